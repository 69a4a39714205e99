"""Each row given all the others, p(yᵢ | y₋ᵢ, θ): its density at the data, and draws from it.

LOO, the reports' checks and `Fit.to_arviz` all rest on this one distribution.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Array, Draws, child_seed, evenly_spaced
from spatialzoo.base.workers import run_tasks
from spatialzoo.families.family import EXACT, Outcomes, Psi
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.setup import Setup

MANY_ROWS = 20_000
REPLICATES_IN_A_REPORT = 20
_ROWS_IN_A_REPORT = 5_000
_FEW_ROWS = 500


def fitted_outcomes(setup: Setup) -> Outcomes:
    """Return the fitted rows' outcomes, with the error variances that the model was fitted with."""
    return setup.outcomes if setup.family.link else replace(setup.outcomes, known=setup.errors)


def each_given_the_others(predictor: LinearPredictor, idata: xr.DataTree, draws: Draws) -> list[Conditional]:
    """Return each row's distribution at these evenly spaced `draws` of a fit. EP's are its cavities."""
    if "cavities" not in idata.children or not predictor.is_sampled:
        return predictor.leave_one_out(draws)
    cavities = idata["cavities"].to_dataset()
    weights = cavities["weight"].values[evenly_spaced(cavities.sizes["draw"], len(draws["alpha"]))]
    psi = predictor.psi_for_density(draws)
    return Conditional.interpolated(weights, cavities["mean"].values, cavities["log_sd"].values, psi)


def parts_for_report(parts: list[Conditional]) -> list[Conditional]:
    """Return all the `parts`, or of a large fit an even sample, since a report's checks need no more."""
    rows = sum(len(part.rows) for part in parts)
    if rows <= MANY_ROWS:
        return parts
    wanted = int(np.ceil(len(parts) * _ROWS_IN_A_REPORT / rows))
    return [parts[k] for k in evenly_spaced(len(parts), wanted)]


def log_jacobian(rows: Outcomes, transform: str | None) -> Array:
    """Return what to add to each row's log density to take it to the response's own scale, (rows,).

    It is 0 for a censored row, whose probability is the same on any scale.
    """
    link = TRANSFORMS[transform]
    return np.where(rows.side == EXACT, np.log(link.slope(link.inverse(rows.y))), 0)


def log_density(rows: Outcomes, mean: Array, sd: Array, psi: Psi | None) -> Array:
    """Return each row's log density given the others, (draws, rows), on the model's scale.

    `mean` and `sd` are a `Conditional`'s, (draws, rows). Without `psi` they describe the observation,
    which is normal. With it they describe the linear predictor, and `psi` holds the family's parameters.
    """
    if psi is None:
        return -0.5 * ((rows.y - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
    return rows.log_density(mean, sd, psi)


def replicate(rows: Outcomes, mean: Array, sd: Array, psi: Psi | None, seed: int) -> Array:
    """Draw one value from each distribution that `log_density` describes, to give (draws, rows)."""
    rng = np.random.default_rng(seed)
    drawn = rng.normal(mean, sd)
    return drawn if psi is None else rows.family.draw(drawn, rows.known, psi, rng)


def likelihood_and_replicates(
    setup: Setup, parts: list[Conditional], rows: Array, seed: int
) -> tuple[Array, Array]:
    """Return the log likelihood on the response's scale and replicates on the model's, each (draws, rows).

    `rows` are rising positions among the fitted rows, and `parts` must hold them all.
    """
    outcomes = fitted_outcomes(setup)
    is_wanted = np.zeros(len(outcomes.y), dtype=bool)
    is_wanted[rows] = True
    tasks = []
    found = []
    for k, part in enumerate(parts):
        kept = is_wanted[part.rows]
        if kept.any():
            tasks.append((part, kept, outcomes.rows(part.rows[kept]), child_seed(seed, k)))
            found.append(part.rows[kept])
    results = run_tasks(_of_part, tasks, "Replicating the data", light=len(outcomes.y) < _FEW_ROWS)
    order = np.argsort(np.concatenate(found))
    log_likelihood = np.hstack([density for density, _ in results])[:, order]
    log_likelihood += log_jacobian(outcomes.rows(rows), setup.transform)
    replicates = np.hstack([drawn for _, drawn in results])[:, order]
    return log_likelihood, replicates


def _of_part(part: Conditional, kept: Array, rows: Outcomes, seed: int) -> tuple[Array, Array]:
    mean, sd = part.function(*part.arguments)
    mean = mean[:, kept]
    sd = sd[:, kept]
    return log_density(rows, mean, sd, part.psi), replicate(rows, mean, sd, part.psi, seed)
