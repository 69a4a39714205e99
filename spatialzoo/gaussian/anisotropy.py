"""Estimate a field's geometric anisotropy, and keep it only if the data support it.

The likelihood is Vecchia's. It has four parameters, held in one array: the log scale, the log nugget,
and the two numbers (a, b) of `Anisotropy.from_logs`, which are both 0 for an isotropic field.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.gaussian.covariance import RANGE_IN_SCALES, Correlation
from spatialzoo.gaussian.patches import NEIGHBOURS, Sample, is_clear, least_squares_residual, take_sample
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.blocks import diameter

_LEAST_RATIO = 1.15
_LOG_SCALE_BOUNDS = np.log(1e-5), np.log(3.0)
_LOG_NUGGET_BOUNDS = np.log(1e-4), np.log(1e2)
_ANISOTROPY_BOUNDS = -1.15, 1.15  # On a and b. They allow a ratio of at least 10, at any bearing.
_VARIOGRAM_LOCATIONS = 1_500
_VARIOGRAM_PARTNERS = 300
_VARIOGRAM_BINS = 10
_FEWEST_PAIRS = 15


def choose_anisotropy(
    setting: str, xy: Array, y: Array, x: Array, errors: Array, smoothness: float
) -> tuple[Anisotropy, list[str]]:
    """Return the anisotropy that `--anisotropy` asks for, estimating it if none is given.

    Args:
        setting: The value of `--anisotropy`.
        xy: (rows, 2), the observations' coordinates.
        y: (rows,), the response.
        x: (rows, covariates), without an intercept.
        errors: (rows,), the known error variances.
        smoothness: The Matérn smoothness.

    Returns:
        The anisotropy, and notes for the user: one if an anisotropy was estimated, and otherwise none.
    """
    given = Anisotropy.parse(setting)
    if given is not None:
        return given, []
    table = np.column_stack([xy, errors, y, x]).astype(float)
    sorted_rows = table[np.lexsort(table.T[::-1])]
    found = _estimate(sorted_rows.tobytes(), table.shape[1], smoothness)
    if found.is_isotropic:
        return found, []
    note = (
        f"{found.in_words} This anisotropy was estimated first and then taken as known, so intervals "
        "leave out its error. --anisotropy none turns it off."
    )
    return found, [note]


@lru_cache(maxsize=1)  # The models of a comparison ask in turn about the same rows.
def _estimate(sorted_rows: bytes, column_count: int, smoothness: float) -> Anisotropy:
    """Fit with and without anisotropy, and choose between the two fits."""
    table = np.frombuffer(sorted_rows).reshape(-1, column_count)
    sample = take_sample(xy=table[:, :2], errors=table[:, 2], y=table[:, 3], x=table[:, 4:])
    if sample is None:
        return Anisotropy()
    start = np.r_[np.log([max(5 * sample.spacing, 1e-5), 0.2]), 0, 0]
    isotropic, isotropic_densities = _maximise(sample, smoothness, start, free=2)
    rough, _ = _maximise(sample, smoothness, isotropic, free=4)
    # Nearness has changed, so the neighbours are chosen again.
    best, densities = _maximise(sample, smoothness, rough, free=4)
    found = Anisotropy.from_logs(*best[2:])
    if not is_clear(densities - isotropic_densities) or found.ratio < _LEAST_RATIO:
        return Anisotropy()
    return Anisotropy(round(found.ratio, 2), round(found.bearing) % 180)


def _maximise(sample: Sample, smoothness: float, start: Array, free: int) -> tuple[Array, Array]:
    """Maximise the likelihood over the first `free` parameters, with the rest held at `start`.

    Returns:
        All four parameters, and each location's log density there.
    """
    sets = Vecchia.of(sample.xy, NEIGHBOURS, metric=Anisotropy.from_logs(*start[2:]).matrix).sets
    held = start[free:]

    def log_densities(moving: Array) -> Array:
        log_scale, log_nugget, a, b = np.r_[moving, held]
        vecchia = Vecchia(Anisotropy.from_logs(a, b).points(sample.xy), sets)
        correlation = Correlation(smoothness, np.exp(log_scale) * RANGE_IN_SCALES[smoothness])
        return sample.log_densities(vecchia, correlation, np.exp(log_nugget))

    bounds = [_LOG_SCALE_BOUNDS, _LOG_NUGGET_BOUNDS, _ANISOTROPY_BOUNDS, _ANISOTROPY_BOUNDS]
    best = sample.maximise(log_densities, start[:free], bounds[:free])
    return np.r_[best, held], log_densities(best)


def directional_variograms(xy: Array, y: Array, x: Array, bearing: float) -> pd.DataFrame:
    """Compute empirical variograms of the least-squares residuals in four directions, 45° apart.

    Args:
        xy: (rows, 2), the observations' coordinates.
        y: (rows,), the response.
        x: (rows, covariates), without an intercept.
        bearing: The first direction, in degrees clockwise from north.

    Returns:
        One row for each direction and bin, with the columns `distance`, `semivariance` and `bearing`.
    """
    design = np.column_stack([np.ones(len(y)), x - x.mean(axis=0)])
    repeats = Repeats.of(xy)
    residual = repeats.means(least_squares_residual(y, design), np.ones(len(y)))
    xy = repeats.xy

    sample = evenly_spaced(len(xy), _VARIOGRAM_LOCATIONS)
    distance, partners = KDTree(xy).query(xy[sample], min(_VARIOGRAM_PARTNERS, len(xy)))
    east, north = np.moveaxis(xy[partners] - xy[sample, None], -1, 0)
    turns = np.round((np.degrees(np.arctan2(east, north)) - bearing) / 45) % 4
    semivariance = (residual[partners] - residual[sample, None]) ** 2 / 2

    cutoff = min(np.median(distance[:, -1]), diameter(xy) / 3)
    kept = (distance > 0) & (distance <= cutoff)
    pairs = pd.DataFrame(
        {"turns": turns[kept], "distance": distance[kept], "semivariance": semivariance[kept]}
    )
    distance_bin = np.ceil(_VARIOGRAM_BINS * distance[kept] / cutoff)
    groups = pairs.groupby([turns[kept], distance_bin])
    table = groups.mean()[groups.size() >= _FEWEST_PAIRS].reset_index(drop=True)
    bearings = (bearing + 45 * table["turns"]) % 180
    return table.assign(bearing=bearings).drop(columns="turns")
