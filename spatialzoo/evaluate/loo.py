"""Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from spatialzoo.base.arrays import Array, child_seed, evenly_spaced
from spatialzoo.base.errors import require
from spatialzoo.base.workers import run_tasks
from spatialzoo.families import normal
from spatialzoo.families.family import Outcomes, Psi, psi_of_draws, randomised_pit, uniforms_for
from spatialzoo.inference.pareto import pareto_smoothed
from spatialzoo.model.conditional import Conditional
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.pointwise import (
    MANY_ROWS,
    REPLICATES_IN_A_REPORT,
    each_given_the_others,
    fitted_outcomes,
    log_density,
    log_jacobian,
    parts_for_report,
    replicate,
)
from spatialzoo.space.places import place_numbers

_DRAWS = 1000
# Among very many rows, none moves the posterior much, so the weights are nearly even.
_DRAWS_IF_LARGE = 200
_FEWEST_DRAWS = 50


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
        replicates: For a report's checks, a few draws of each of those rows, on the model's scale.
    """

    pointwise: pd.DataFrame
    good_k: float
    notes: list[str] = field(default_factory=list)
    scored: Array | slice = field(default_factory=lambda: slice(None))
    replicates: Array | None = None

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
    integrated out (Vehtari et al. 2016). Under `--method ep`, all the effects are: it takes the cavities.

    With `keep_log_likelihood`, it uses all the draws, and adds the group `log_likelihood` to
    `fit.idata`. For ArviZ's own functions, `fit.to_arviz()` gives that group and the others.
    """
    require(isinstance(fit, Fit) and can_loo(fit), f"LOO needs one fit with {_FEWEST_DRAWS} draws or more.")
    return _loo(fit, keep_log_likelihood, may_sample=False)


def loo_for_report(fit: Fit) -> Loo | None:
    """A report's checks need no more than a sample of a large fit's groups of rows."""
    return _loo(fit, keep_log_likelihood=False, may_sample=True) if can_loo(fit) else None


def _loo(fit: Fit, keep_log_likelihood: bool, may_sample: bool) -> Loo:
    chains, length = (fit.idata["posterior"].sizes[name] for name in ("chain", "draw"))
    is_small = fit.setup.constants.sizes["row"] <= MANY_ROWS
    count = (
        chains * length
        if keep_log_likelihood
        else min(_DRAWS if is_small else _DRAWS_IF_LARGE, chains * length)
    )
    setup, y = fit.setup, fit.setup["response"]
    parts = each_given_the_others(fit.linear_predictor, fit.idata, fit.some_draws(count))
    if may_sample:
        parts = parts_for_report(parts)
    rows = fitted_outcomes(setup)
    uniform, stated = uniforms_for(rows), setup.stated
    with_replicates = is_small or may_sample  # Of all a large fit's rows, they would only fill memory.
    tasks = [
        (
            part,
            rows.rows(part.rows),
            uniform[part.rows],
            stated[part.rows],
            setup.transform,
            keep_log_likelihood,
            child_seed(fit.sampler.seed, k) if with_replicates else None,
        )
        for k, part in enumerate(parts)
    ]
    results = run_tasks(_smoothed, tasks, "Leaving one out", light=len(y) < 500)
    pointwise = pd.concat([frame for frame, _, _ in results])
    order = np.argsort(pointwise.index)
    replicates = np.hstack([drawn for _, _, drawn in results])[:, order] if with_replicates else None
    if keep_log_likelihood:
        values = np.hstack([kept for _, kept, _ in results])[:, order]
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
    return Loo(
        pointwise.sort_index().set_axis(setup["row"][scored]), float(good_k), notes, scored, replicates
    )


def _shared_places(xy: Array) -> list[str]:
    place = place_numbers(xy)
    if not (shared := int((np.bincount(place)[place] > 1).sum())):
        return []
    return [
        f"{shared:,} of the {len(xy):,} rows share their locations with other rows, so leave-one-out scores "
        "another observation at a known location. For new locations, use --holdout or --folds."
    ]


def _smoothed(
    part: Conditional,
    rows: Outcomes,
    uniform: Array,
    stated: Array,
    transform: str | None,
    keep: bool,
    seed: int | None,
) -> tuple[pd.DataFrame, Array, Array]:
    mean, sd = part.function(*part.arguments)
    if part.psi is None:
        columns, log_likelihood = _of_normals(mean, sd, rows, stated, transform)
    else:
        columns, log_likelihood = _through_family(mean, sd, part.psi, rows, uniform, stated, transform)
    drawn = np.zeros(0)
    if seed is not None:
        few = evenly_spaced(len(mean), REPLICATES_IN_A_REPORT)
        drawn = replicate(rows, mean[few], sd[few], part.psi and psi_of_draws(part.psi, few), seed)
    return pd.DataFrame(columns, part.rows), log_likelihood if keep else np.zeros(0), drawn


def _through_family(
    mean: Array, sd: Array, psi: Psi, rows: Outcomes, uniform: Array, stated: Array, transform: str | None
) -> tuple[dict[str, Array], Array]:
    jacobian = log_jacobian(rows, transform)
    log_likelihood = scored = log_density(rows, mean, sd, psi)
    log_weight, shape = pareto_smoothed(-log_likelihood.T)
    weight = np.exp(log_weight.T)
    if transform and rows.known.any():  # The fit took each row's variance at its own value.
        rows = replace(rows, known=normal.unseen_variance((weight * mean).sum(axis=0), stated, transform))
        scored = log_density(rows, mean, sd, psi)
    elpd = np.logaddexp.reduce(log_weight.T + scored, axis=0)
    pit = randomised_pit(rows, (weight * rows.family.below(rows, mean, sd, psi)).sum(axis=0), elpd, uniform)
    residual = ndtri(np.clip(pit, 1e-12, 1 - 1e-12))
    columns = {"elpd": elpd + jacobian, "pareto_k": shape, "residual": residual, "pit": pit}
    return columns, log_likelihood + jacobian


def _of_normals(
    mean: Array, sd: Array, rows: Outcomes, stated: Array, transform: str | None
) -> tuple[dict[str, Array], Array]:
    jacobian = log_jacobian(rows, transform)
    log_likelihood = scored = jacobian + log_density(rows, mean, sd, None)
    log_weight, shape = pareto_smoothed(-log_likelihood.T)
    weight = np.exp(log_weight.T)
    centre = (weight * mean).sum(axis=0)
    if transform and rows.known.any():  # The fit took each row's variance at its own value.
        unseen = normal.unseen_variance(centre, stated, transform)
        sd = np.sqrt(np.maximum(sd**2 - rows.known, 1e-6 * sd**2) + unseen)
        scored = jacobian + log_density(rows, mean, sd, None)
    columns = {
        "elpd": np.logaddexp.reduce(log_weight.T + scored, axis=0),
        "pareto_k": shape,
        "residual": (rows.y - centre) / np.sqrt((weight * (sd**2 + (mean - centre) ** 2)).sum(axis=0)),
        "pit": (weight * ndtr((rows.y - mean) / sd)).sum(axis=0),
    }
    return columns, log_likelihood
