"""Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.convergence import pareto_smoothed
from spatialzoo.core.fit import Conditional, Fit
from spatialzoo.families.transforms import TRANSFORMS

_DRAWS = 1000
_FEWEST_DRAWS = 50


@dataclass(frozen=True, repr=False, eq=False)
class Loo:
    """How well a fit predicts each row from all the others.

    Attributes:
        pointwise: For each row: `elpd`; `pareto_k`; the standardised `residual`; and `pit`, the
            predicted probability of a lower value.
        good_k: A row's estimate is unreliable where its Pareto k is above this.
    """

    pointwise: pd.DataFrame
    good_k: float

    @property
    def elpd(self) -> float:
        """The expected log predictive density, summed over rows, on the response's own scale."""
        return float(self.pointwise["elpd"].sum())

    @property
    def se(self) -> float:
        return float(self.pointwise["elpd"].std(ddof=0) * np.sqrt(len(self.pointwise)))

    @property
    def unreliable(self) -> int:
        """The number of rows whose Pareto k is too high."""
        return int((self.pointwise["pareto_k"] > self.good_k).sum())

    def __repr__(self) -> str:
        return f"<LOO: elpd {self.elpd:,.1f} ± {self.se:,.1f}; unreliable rows: {self.unreliable}>"


def can_loo(fit: Fit) -> bool:
    return bool(fit.idata["sample_stats"].sizes["chain"] * fit.sampler.length >= _FEWEST_DRAWS)


def loo(fit: Fit, *, keep_log_likelihood: bool = False) -> Loo:
    """PSIS-LOO, from p(yᵢ | y₋ᵢ, θ) at 1,000 draws (Bürkner, Gabry and Vehtari 2021).

    With `keep_log_likelihood`, it uses all the draws, and adds the group `log_likelihood` to
    `fit.idata`, for ArviZ's own functions.
    """
    require(isinstance(fit, Fit) and can_loo(fit), f"LOO needs one fit with {_FEWEST_DRAWS} draws or more.")
    chains, length = (fit.idata["posterior"].sizes[name] for name in ("chain", "draw"))
    count = chains * length if keep_log_likelihood else min(_DRAWS, chains * length)
    setup, link = fit._setup, TRANSFORMS[fit.schema.transform]
    y = setup.constants["response"].values
    jacobian = np.log(link.slope(link.inverse(y)))
    parts = fit.model.conditionals(setup, fit._draws(count))
    tasks = [(part, y[part.rows], jacobian[part.rows], keep_log_likelihood) for part in parts]
    results = run_tasks(_smoothed, tasks, "Leaving one out", light=len(y) < 500)
    pointwise = pd.concat([frame for frame, _ in results])
    if keep_log_likelihood:
        values = np.hstack([kept for _, kept in results])[:, np.argsort(pointwise.index)]
        fit.idata["log_likelihood"] = xr.Dataset(
            {"response": (("chain", "draw", "row"), values.reshape(chains, length, -1))},
            {"chain": np.arange(chains), "draw": np.arange(length), "row": setup.constants["row"].values},
        )
    good_k = min(1 - 1 / np.log10(count), 0.7)
    return Loo(pointwise.sort_index().set_axis(setup.constants["row"].values), float(good_k))


def _smoothed(part: Conditional, y: Array, jacobian: Array, keep: bool) -> tuple[pd.DataFrame, Array]:
    mean, sd = part.function(*part.arguments)
    z = (y - mean) / sd
    log_likelihood = jacobian - 0.5 * z**2 - np.log(sd * np.sqrt(2 * np.pi))
    log_weight, shape = pareto_smoothed(-log_likelihood.T)
    weight = np.exp(log_weight.T)
    centre = (weight * mean).sum(axis=0)
    columns = {
        "elpd": np.logaddexp.reduce(log_weight.T + log_likelihood, axis=0),
        "pareto_k": shape,
        "residual": (y - centre) / np.sqrt((weight * (sd**2 + (mean - centre) ** 2)).sum(axis=0)),
        "pit": (weight * ndtr(z)).sum(axis=0),
    }
    return pd.DataFrame(columns, part.rows), log_likelihood if keep else np.zeros(0)
