"""From the predicted latent field to a user's columns, and to scores, under any family."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from spatialzoo.base.arrays import Array
from spatialzoo.families.censoring import RANGE_COLUMNS, as_recorded
from spatialzoo.families.continuous import Continuous
from spatialzoo.families.family import BETWEEN, EXACT, Family, Outcomes, randomised_pit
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
    family: Family,
    transform: str | None,
    wanted: Wanted,
    held: tuple[Outcomes, Array] | None = None,
) -> dict[str, Array]:
    """Columns on the user's scale. `held` adds scores: the rows' outcomes, and a uniform value for each."""
    scale, tau = family.link or transform, np.sqrt(np.broadcast_to(surface.nugget, surface.mean.shape))
    shown = wanted.of(surface, transform, family) if isinstance(family, Continuous) else surface
    columns = shown.summary(scale)
    factor = np.ones(len(surface.mean)) if wanted.factor is None else wanted.factor
    if wanted.exceeds is not None:
        columns["exceedance"] = shown.exceedance(wanted.exceeds / np.maximum(factor, 1e-300), scale)
    if transform == "log" and family is not NORMAL:  # exp(t) has no mean, so its noise is taken as normal.
        columns["mean"], columns["sd"] = wanted.of(surface, transform).moments(transform)
    if family.link and not np.isnan(wanted.stated).all():
        counts = _simulated_counts(surface, tau, family, wanted)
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
    given, observed = (surface.mean.T, surface.sd.T, tau.T), link.inverse(rows.y)
    log_density = logsumexp(rows.log_density(*given), axis=0, b=surface.weights[:, None])
    values = counts if family.link else link.inverse(shown.lattice())
    ends = [np.where(rows.side == BETWEEN, link.inverse(end), np.nan) for end in (rows.low, rows.high)]
    if (rows.side == BETWEEN).any():
        columns |= dict(zip(RANGE_COLUMNS, ends, strict=True))
    columns |= {
        "observed": observed,
        "crps": crps_of(observed, as_recorded(values.T, observed, rows.side, *ends).T),
        "pit": randomised_pit(rows, surface.weights @ family.below(rows, *given), log_density, uniform),
        "log_density": log_density,
        "log_score": log_density + np.where(rows.side == EXACT, np.log(link.slope(observed)), 0),
    }
    return columns | ({"observed_rate": rows.rates} if family.link else {})


def _simulated_counts(surface: Mixture, tau: Array, family: Family, wanted: Wanted) -> Array:
    """(rows, counts). Each row has the same seed, so that its result does not depend on the others."""
    fields, component = surface.lattice(_SIMULATED_COUNTS), surface.components(_SIMULATED_COUNTS)
    # Trials that were summed from a raster need not be whole.
    sizes = wanted.stated.round() if family.link == "logit" else wanted.stated
    for i, size in enumerate(sizes):
        if np.isnan(size):
            fields[i] = np.nan
            continue
        counts = family.draw(fields[i], size, tau[i, component], np.random.default_rng(0))
        if wanted.dispersion is not None and wanted.dispersion[i] < 1 - 1e-9:
            expected = size * TRANSFORMS[family.link].inverse(fields[i])
            counts = np.round(expected + np.sqrt(wanted.dispersion[i]) * (counts - expected))
        fields[i] = counts
    return fields
