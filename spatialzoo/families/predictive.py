"""From the predicted latent field to a user's columns, and to scores, under any family."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from spatialzoo.base.arrays import Array
from spatialzoo.families.censoring import RANGE_COLUMNS, as_recorded
from spatialzoo.families.continuous import Continuous
from spatialzoo.families.family import (
    BETWEEN,
    EXACT,
    Family,
    Outcomes,
    psi_of_draws,
    randomised_pit,
    spread_levels,
)
from spatialzoo.families.linked import Linked
from spatialzoo.families.members import Member, with_columns
from spatialzoo.families.mixture import INTERVAL, Mixture, crps_of
from spatialzoo.families.normal import NORMAL, Wanted
from spatialzoo.families.transforms import TRANSFORMS

COUNT_COLUMNS = ("count_mean", "count_lower", "count_upper")
_SIMULATED_COUNTS = 4_000


def column_names(family: Family, wanted: Wanted) -> list[str]:
    has_counts = family.link and not np.isnan(wanted.stated).all()
    exceedance = [] if wanted.exceeds is None else ["exceedance"]
    return ["mean", "sd", "lower", "upper", *exceedance, *(COUNT_COLUMNS if has_counts else ())]


def summary(
    surface: Mixture,
    members: Sequence[Member],
    transform: str | None,
    wanted: Wanted,
    held: tuple[Outcomes, Array] | None = None,
) -> dict[str, Array]:
    """Columns on the user's scale. `held` adds scores: the rows' outcomes, and a uniform value for each."""
    family = members[0].family  # All members have one link.
    scale = family.link or transform
    shown = surface if family.link else wanted.of(surface, transform, _mixing(members))
    columns = shown.summary(scale)
    factor = np.ones(len(surface.mean)) if wanted.factor is None else wanted.factor
    if wanted.exceeds is not None:
        columns["exceedance"] = shown.exceedance(wanted.exceeds / np.maximum(factor, 1e-300), scale)
    if transform == "log" and any(member.family.name != NORMAL.name for member in members):
        # exp(t) has no mean, so its noise is taken as normal.
        columns["mean"], columns["sd"] = wanted.of(surface, transform).moments(transform)
    if family.link and not np.isnan(wanted.stated).all():
        counts = _simulated_counts(surface, members, wanted)
        lower, upper = np.quantile(
            counts, (1 + np.array([-1, 1]) * INTERVAL) / 2, axis=1, method="inverted_cdf"
        )
        columns |= dict(zip(COUNT_COLUMNS, (columns["mean"] * wanted.stated, lower, upper), strict=True))
    if held is None:
        for name in ("mean", "sd", "lower", "upper"):
            columns[name] = columns[name] * factor
        return columns
    (rows, uniform), link = held, TRANSFORMS[transform]
    if not family.link:
        rows = replace(rows, known=wanted.errors(surface, transform))
    observed = link.inverse(rows.y)
    log_density, below = _log_density_and_below(surface, members, rows)
    values = counts if family.link else link.inverse(shown.lattice())
    ends = [np.where(rows.side == BETWEEN, link.inverse(end), np.nan) for end in (rows.low, rows.high)]
    if (rows.side == BETWEEN).any():
        columns |= dict(zip(RANGE_COLUMNS, ends, strict=True))
    columns |= {
        "observed": observed,
        "crps": crps_of(observed, as_recorded(values.T, observed, rows.side, *ends).T),
        "pit": randomised_pit(rows, below, log_density, uniform),
        "log_density": log_density,
        "log_score": log_density + np.where(rows.side == EXACT, np.log(link.slope(observed)), 0),
    }
    return columns | ({"observed_rate": rows.rates} if family.link else {})


def _mixing(members: Sequence[Member]) -> Array:
    """(components,): the factor on each one's noise variance, which makes Student's t of a normal."""
    factors = []
    for member in members:
        assert isinstance(member.family, Continuous)
        factors.append(member.family.mixing_quantiles(spread_levels(member.components)))
    return np.concatenate(factors)


def _log_density_and_below(
    surface: Mixture, members: Sequence[Member], rows: Outcomes
) -> tuple[Array, Array]:
    """Each (rows,): the mixture's log density, and its probability of a lower value."""
    nugget = np.broadcast_to(surface.nugget, surface.mean.shape)
    log_densities = []
    below = np.zeros(len(rows.y))
    for member, columns in with_columns(members):
        family = member.family
        psi = psi_of_draws(member.psi, np.s_[:, None]) if family.link else {"tau": np.sqrt(nugget.T[columns])}
        given = replace(rows, family=family), surface.mean.T[columns], surface.sd.T[columns], psi
        log_densities.append(family.log_density(*given))
        below += surface.weights[columns] @ family.below(*given)
    return logsumexp(np.vstack(log_densities), axis=0, b=surface.weights[:, None]), below


def _simulated_counts(surface: Mixture, members: Sequence[Member], wanted: Wanted) -> Array:
    """(rows, counts). Each row has the same seed, so that its result does not depend on the others."""
    values = surface.lattice(_SIMULATED_COUNTS)
    component = surface.components(_SIMULATED_COUNTS)
    values[np.isnan(wanted.stated)] = np.nan
    for member, columns in with_columns(members):
        family = member.family
        assert isinstance(family, Linked)
        own = slice(*np.searchsorted(component, [columns.start, columns.stop]))
        psi = psi_of_draws(member.psi, component[own] - columns.start)
        # Trials that were summed from a raster need not be whole.
        sizes = wanted.stated.round() if family.link == "logit" else wanted.stated
        for i in np.flatnonzero(~np.isnan(sizes)):
            field = values[i, own]
            rng = np.random.default_rng(0)
            counts = family.draw_total(field, sizes[i], psi, member.effective_rows[i], rng)
            if member.dispersion[i] < 1 - 1e-9:
                expected = sizes[i] * TRANSFORMS[family.link].inverse(field)
                counts = np.round(expected + np.sqrt(member.dispersion[i]) * (counts - expected))
            values[i, own] = counts
    return values
