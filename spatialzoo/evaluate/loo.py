"""Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.errors import require
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.fit import Fit
from spatialzoo.core.pareto import pareto_smoothed
from spatialzoo.core.setup import Conditional
from spatialzoo.families import normal
from spatialzoo.families.family import EXACT, Outcomes, randomised_pit, uniforms_for
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.space.places import place_numbers

_DRAWS = 1000
# Among so many rows, none moves the posterior much, so the weights are nearly even.
_MANY_ROWS, _DRAWS_IF_LARGE = 20_000, 200
_FEWEST_DRAWS = 50
_ROWS_IN_A_REPORT = 5_000


@dataclass(frozen=True, repr=False, eq=False)
class Loo:
    """How well a fit predicts each row from all the others.

    Attributes:
        pointwise: For each row: `elpd`; `pareto_k`; the standardised `residual`; and `pit`, the
            predicted probability of a lower value. For a count or a bound, `pit` is randomised. Under
            a family, `residual` is its normal quantile.
        good_k: A row's estimate is unreliable where its Pareto k is above this.
        notes: What the estimate does not show.
        scored: The positions of those rows among the fitted ones.
    """

    pointwise: pd.DataFrame
    good_k: float
    notes: list[str] = field(default_factory=list)
    scored: Array | slice = field(default_factory=lambda: slice(None))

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
        notes = "".join(f". {note.removesuffix('.')}" for note in self.notes)
        return f"<LOO: elpd {self.elpd:,.1f} ± {self.se:,.1f}; unreliable rows: {self.unreliable}{notes}>"


def can_loo(fit: Fit) -> bool:
    return bool(fit.idata["sample_stats"].sizes["chain"] * fit.sampler.length >= _FEWEST_DRAWS)


def loo(fit: Fit, *, keep_log_likelihood: bool = False) -> Loo:
    """PSIS-LOO, from p(yᵢ | y₋ᵢ, θ) at 1,000 draws (Bürkner, Gabry and Vehtari 2021).

    Past 20,000 rows it takes 200 draws. Where the field is sampled, a row's own latent value is
    integrated out (Vehtari et al. 2016).

    With `keep_log_likelihood`, it uses all the draws, and adds the group `log_likelihood` to
    `fit.idata`, for ArviZ's own functions.
    """
    require(isinstance(fit, Fit) and can_loo(fit), f"LOO needs one fit with {_FEWEST_DRAWS} draws or more.")
    return _loo(fit, keep_log_likelihood, may_sample=False)


def loo_for_report(fit: Fit) -> Loo | None:
    """A report's checks need no more than a sample of a large fit's groups of rows."""
    return _loo(fit, keep_log_likelihood=False, may_sample=True) if can_loo(fit) else None


def _loo(fit: Fit, keep_log_likelihood: bool, may_sample: bool) -> Loo:
    chains, length = (fit.idata["posterior"].sizes[name] for name in ("chain", "draw"))
    is_small = fit.setup.constants.sizes["row"] <= _MANY_ROWS
    count = (
        chains * length
        if keep_log_likelihood
        else min(_DRAWS if is_small else _DRAWS_IF_LARGE, chains * length)
    )
    setup, y = fit.setup, fit.setup["response"]
    parts = fit.model.conditionals(setup, fit.some_draws(count))
    if may_sample and not is_small:
        parts = [parts[k] for k in evenly_spaced(len(parts), -(-len(parts) * _ROWS_IN_A_REPORT // len(y)))]
    rows = setup.outcomes if fit.schema.is_latent else replace(setup.outcomes, known=setup.errors)
    uniform, stated = uniforms_for(rows), setup.stated
    tasks = [
        (
            part,
            rows.rows(part.rows),
            uniform[part.rows],
            stated[part.rows],
            setup.transform,
            keep_log_likelihood,
        )
        for part in parts
    ]
    results = run_tasks(_smoothed, tasks, "Leaving one out", light=len(y) < 500)
    pointwise = pd.concat([frame for frame, _ in results])
    if keep_log_likelihood:
        values = np.hstack([kept for _, kept in results])[:, np.argsort(pointwise.index)]
        fit.idata["log_likelihood"] = xr.Dataset(
            {"response": (("chain", "draw", "row"), values.reshape(chains, length, -1))},
            {"chain": np.arange(chains), "draw": np.arange(length), "row": setup.constants["row"].values},
        )
    good_k = min(1 - 1 / np.log10(count), 0.7)
    scored, notes = np.sort(pointwise.index), _shared_places(setup["xy"])
    if len(scored) < len(y):
        notes.append(
            f"Leave-one-out and its checks are of a sample: {len(scored):,} of the {len(y):,} rows, in "
            "patches. spatialzoo.loo and compare take every row."
        )
    return Loo(pointwise.sort_index().set_axis(setup["row"][scored]), float(good_k), notes, scored)


def _shared_places(xy: Array) -> list[str]:
    place = place_numbers(xy)
    if not (shared := int((np.bincount(place)[place] > 1).sum())):
        return []
    return [
        f"{shared:,} of the {len(xy):,} rows share their places with other rows, so leave-one-out scores "
        "another reading at a known place. For new places, use --holdout or --folds."
    ]


def _smoothed(
    part: Conditional, rows: Outcomes, uniform: Array, stated: Array, transform: str | None, keep: bool
) -> tuple[pd.DataFrame, Array]:
    mean, sd = part.function(*part.arguments)
    if part.tau is None:
        columns, log_likelihood = _of_normals(mean, sd, rows.y, rows.known, stated, transform)
    else:
        columns, log_likelihood = _through_family(mean, sd, part.tau, rows, uniform, stated, transform)
    return pd.DataFrame(columns, part.rows), log_likelihood if keep else np.zeros(0)


def _through_family(
    mean: Array, sd: Array, tau: Array, rows: Outcomes, uniform: Array, stated: Array, transform: str | None
) -> tuple[dict[str, Array], Array]:
    link = TRANSFORMS[transform]
    jacobian = np.where(rows.side == EXACT, np.log(link.slope(link.inverse(rows.y))), 0)
    log_likelihood = log_density = rows.log_density(mean, sd, tau)
    log_weight, shape = pareto_smoothed(-log_likelihood.T)
    weight = np.exp(log_weight.T)
    if transform and rows.known.any():  # The fit took each row's variance at its own value.
        rows = replace(rows, known=normal.unseen_variance((weight * mean).sum(axis=0), stated, transform))
        log_density = rows.log_density(mean, sd, tau)
    elpd = np.logaddexp.reduce(log_weight.T + log_density, axis=0)
    pit = randomised_pit(rows, (weight * rows.family.below(rows, mean, sd, tau)).sum(axis=0), elpd, uniform)
    residual = ndtri(np.clip(pit, 1e-12, 1 - 1e-12))
    columns = {"elpd": elpd + jacobian, "pareto_k": shape, "residual": residual, "pit": pit}
    return columns, log_likelihood + jacobian


def _of_normals(
    mean: Array, sd: Array, y: Array, errors: Array, stated: Array, transform: str | None
) -> tuple[dict[str, Array], Array]:
    link = TRANSFORMS[transform]
    jacobian = np.log(link.slope(link.inverse(y)))
    z = (y - mean) / sd
    log_likelihood = log_density = jacobian - 0.5 * z**2 - np.log(sd * np.sqrt(2 * np.pi))
    log_weight, shape = pareto_smoothed(-log_likelihood.T)
    weight = np.exp(log_weight.T)
    centre = (weight * mean).sum(axis=0)
    if transform and errors.any():  # The fit took each row's variance at its own value.
        unseen = normal.unseen_variance(centre, stated, transform)
        sd = np.sqrt(np.maximum(sd**2 - errors, 1e-6 * sd**2) + unseen)
        z = (y - mean) / sd
        log_density = jacobian - 0.5 * z**2 - np.log(sd * np.sqrt(2 * np.pi))
    columns = {
        "elpd": np.logaddexp.reduce(log_weight.T + log_density, axis=0),
        "pareto_k": shape,
        "residual": (y - centre) / np.sqrt((weight * (sd**2 + (mean - centre) ** 2)).sum(axis=0)),
        "pit": (weight * ndtr(z)).sum(axis=0),
    }
    return columns, log_likelihood
