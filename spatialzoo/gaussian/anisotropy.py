"""Estimate a field's geometric anisotropy, and keep it only if the data support it.

The likelihood is Vecchia's. It has four parameters, held in one array: the log scale, the log nugget,
and the two numbers (a, b) of `Anisotropy.from_logs`, which are both 0 for an isotropic field.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.gaussian.covariance import RANGE_IN_SCALES, Correlation
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.blocks import compact_groups, diameter

_FEWEST_LOCATIONS = 30
_MOST_LOCATIONS = 4_000
_PATCH_LOCATIONS = 250
_NEIGHBOURS = 10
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
    sample = _take_sample(
        xy=table[:, :2], errors=table[:, 2], y=table[:, 3], x=table[:, 4:], smoothness=smoothness
    )
    if sample is None:
        return Anisotropy()
    isotropic, isotropic_densities = sample.maximise(np.r_[sample.initial_values, 0, 0], free=2)
    rough, _ = sample.maximise(isotropic, free=4)
    # Nearness has changed, so the neighbours are chosen again.
    best, densities = sample.maximise(rough, free=4)
    found = Anisotropy.from_logs(*best[2:])

    # BIC, with the gain discounted where a few locations account for it: a robust likelihood ratio.
    gains = densities - isotropic_densities
    penalty = np.log(len(densities))
    overdispersion = max(1.0, gains @ gains / (2 * max(gains.sum(), 1e-9)))
    if gains.sum() / overdispersion <= penalty or found.ratio < _LEAST_RATIO:
        return Anisotropy()
    return Anisotropy(round(found.ratio, 2), round(found.bearing) % 180)


@dataclass(frozen=True)
class _Sample:
    """Compact patches of distinct locations, to which the covariance is fitted.

    Attributes:
        xy: (locations, 2), centred, and scaled to a diameter of 1.
        columns: (locations, 1 + terms), the standardised mean residual and then the design.
        noise: (locations,), each one's noise variance, relative to the median.
        smoothness: The Matérn smoothness.
    """

    xy: Array
    columns: Array
    noise: Array
    smoothness: float

    @property
    def initial_values(self) -> Array:
        """The log scale and the log nugget from which the search starts."""
        distances, _ = KDTree(self.xy).query(self.xy, 2)
        spacing = np.median(distances[:, 1])
        return np.log([max(5 * spacing, 1e-5), 0.2])

    def log_densities(self, sets: Array, parameters: Array) -> Array:
        """Return each location's log density given its neighbours, at the best trend and variance."""
        transformed = Anisotropy.from_logs(*parameters[2:]).points(self.xy)
        correlation = Correlation(self.smoothness, np.exp(parameters[0]) * RANGE_IN_SCALES[self.smoothness])
        noise = np.exp(parameters[1]) * self.noise
        whitening, variance = Vecchia(transformed, sets).regressions(correlation, noise)
        white = whitening @ self.columns / np.sqrt(variance)[:, None]
        residual = _least_squares_residual(white[:, 0], white[:, 1:])
        sill = np.mean(residual**2)
        return np.asarray(-0.5 * (np.log(variance * sill) + residual**2 / sill))

    def maximise(self, start: Array, free: int) -> tuple[Array, Array]:
        """Maximise the likelihood over the first `free` parameters, with the rest held at `start`.

        Returns:
            All four parameters, and each location's log density there.
        """
        metric = Anisotropy.from_logs(*start[2:]).matrix
        sets = Vecchia.of(self.xy, _NEIGHBOURS, metric=metric).sets
        held = start[free:]

        def cost(moving: Array) -> float:
            return -self.log_densities(sets, np.r_[moving, held]).mean()

        bounds = [_LOG_SCALE_BOUNDS, _LOG_NUGGET_BOUNDS, _ANISOTROPY_BOUNDS, _ANISOTROPY_BOUNDS]
        options = {"eps": 1e-6, "ftol": 1e-3 / len(sets), "gtol": 1e-4, "maxiter": 40}
        result = optimize.minimize(
            cost, start[:free], method="L-BFGS-B", bounds=bounds[:free], options=options
        )
        parameters = np.r_[result.x, held]
        return parameters, self.log_densities(sets, parameters)


def _take_sample(xy: Array, y: Array, x: Array, errors: Array, smoothness: float) -> _Sample | None:
    """Return None where the locations are too few, lie along a line, or leave nothing to explain."""
    repeats = Repeats.of(xy)
    if len(repeats.xy) < _FEWEST_LOCATIONS + x.shape[1] or not np.ptp(y):
        return None
    weight = 1 / (errors + max(np.median(errors), 0.05 * y.var()))
    kept = _in_some_patches(repeats.xy)
    locations = repeats.xy[kept] - repeats.xy[kept].mean(axis=0)
    means = repeats.means(np.column_stack([y, x]), weight)[kept]
    means = means - means.mean(axis=0)

    design = _orthogonal_design(means[:, 1:])
    residual = _least_squares_residual(means[:, 0], design)
    length, breadth = np.linalg.svd(locations, compute_uv=False)
    if breadth < 1e-3 * length or residual.std() <= 1e-9 * y.std():
        return None
    noise = 1 / repeats.totals(weight)[kept]
    columns = np.column_stack([residual / residual.std(), design])
    return _Sample(locations / diameter(locations), columns, noise / np.median(noise), smoothness)


def _in_some_patches(xy: Array) -> Array:
    """The indices of the locations in an even sample of compact patches."""
    patches = compact_groups(xy, _PATCH_LOCATIONS)
    affordable = int(len(patches) * _MOST_LOCATIONS / len(xy))
    return np.concatenate([patches[k] for k in evenly_spaced(len(patches), affordable)])


def _orthogonal_design(centred: Array) -> Array:
    """An intercept, and an orthonormal basis of the covariates, from which collinear ones drop out."""
    standardised = centred / (centred.std(axis=0) + 1e-300)
    basis, singular_values, _ = np.linalg.svd(standardised, full_matrices=False)
    return np.column_stack([np.ones(len(centred)), basis[:, singular_values > 1e-6]])


def _least_squares_residual(y: Array, design: Array) -> Array:
    return np.asarray(y - design @ np.linalg.lstsq(design, y, rcond=None)[0])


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
    residual = repeats.means(_least_squares_residual(y, design), np.ones(len(y)))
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
