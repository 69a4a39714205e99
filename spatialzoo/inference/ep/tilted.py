"""A site's tilted distribution: the linear predictor's posterior, with the true likelihood in its place."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import hermite_e, legendre

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import EXACT, Outcomes, Psi
from spatialzoo.inference.ep.linear_posterior import Sites
from spatialzoo.inference.ep.site_rows import SiteRows, is_normal

_HERMITE_NODES, _HERMITE_WEIGHTS = hermite_e.hermegauss(16)
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = legendre.leggauss(5)
# Beside a posterior with a larger sd, the likelihood of a count of 0 is a step.
_WIDEST_FOR_HERMITE = 1.6
_ROWS_AT_ONCE = 2500  # Few enough to stay in the cache.
_BREAKS_IN_SDS = np.array([-12, -6, -3, -1, 1, 3, 6, 12])
_BREAKS_ABOUT_AN_EDGE = np.array([-4, 0, 4])


@dataclass(frozen=True)
class Tilted:
    """Each is (sites,). The moments are those of the standard score under the current normal posterior.

    Attributes:
        log_total: The log of the mean of likelihood over site, with the site scaled to 1 at the mean.
    """

    log_total: Array
    mean: Array
    variance: Array
    skewness: Array


def tilted_moments(
    site_rows: SiteRows, centre: float, psi: Psi, sites: Sites, mean: Array, sd: Array
) -> Tilted:
    """By quadrature. `mean`, which lacks the `centre`, and `sd` are the linear predictor's, (sites,)."""
    rows = site_rows.totals
    found = np.zeros((4, len(mean)))
    found[2] = 1
    exact = is_normal(rows)
    if exact.any():
        found[0, exact] = rows.rows(exact).log_density(mean[exact] + centre, 0, psi)
    has_step = ~exact & ((rows.side != EXACT) | (sd > _WIDEST_FOR_HERMITE))
    slope = (sites.score - sites.precision * mean) * sd
    curvature = sites.precision * sd**2
    for is_taken, is_stepped in ((~exact & ~has_step, False), (has_step, True)):
        taken = np.flatnonzero(is_taken)
        for start in range(0, len(taken), _ROWS_AT_ONCE):
            at = taken[start : start + _ROWS_AT_ONCE]
            field = mean[at] + centre
            z, log_weight = _about_steps(rows.rows(at), field, sd[at], psi) if is_stepped else _hermite()
            log_site = z * (slope[at] - curvature[at] / 2 * z)
            log_likelihood = site_rows.log_likelihood(at, field + sd[at] * z, psi)
            found[:, at] = _moments(z, log_weight + log_likelihood - log_site)
    return Tilted(*found)


def _hermite() -> tuple[Array, Array]:
    """Nodes for a standard normal, and their log weights: (nodes, 1)."""
    return _HERMITE_NODES[:, None], np.log(_HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum())[:, None]


def _about_steps(rows: Outcomes, field: Array, sd: Array, psi: Psi) -> tuple[Array, Array]:
    """The same for each row, (nodes, rows), in panels that break where its likelihood rises and falls."""
    breaks = [np.repeat(_BREAKS_IN_SDS[:, None], len(field), axis=1)]
    for sign in (-1, 1) if rows.half_width.any() else (0,):
        at_end = replace(rows, y=rows.y + sign * rows.half_width, half_width=np.zeros(()))
        edge, variance = rows.family.peak(at_end, psi)
        breaks.append((edge + np.sqrt(variance) * _BREAKS_ABOUT_AN_EDGE[:, None] - field) / sd)
    ends = np.sort(np.clip(np.vstack(breaks), _BREAKS_IN_SDS[0], _BREAKS_IN_SDS[-1]), axis=0)[:, None]
    half = (ends[1:] - ends[:-1]) / 2
    z = (ends[:-1] + half * (1 + _LEGENDRE_NODES[:, None])).reshape(-1, len(field))
    weight = (half * _LEGENDRE_WEIGHTS[:, None]).reshape(z.shape)
    return z, np.log(np.maximum(weight, 1e-300) / np.sqrt(2 * np.pi)) - z**2 / 2


def _moments(z: Array, log_mass: Array) -> tuple[Array, Array, Array, Array]:
    largest = log_mass.max(axis=0)
    mass = np.exp(log_mass - largest)
    total = mass.sum(axis=0)
    mean = (mass * z).sum(axis=0) / total
    departure = z - mean
    mass *= departure**2
    variance = np.maximum(mass.sum(axis=0) / total, 1e-12)
    skewness = (mass * departure).sum(axis=0) / total / variance**1.5
    return largest + np.log(total), mean, variance, skewness
