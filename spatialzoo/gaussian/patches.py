"""A sample of the data in compact patches, on which covariances are fitted quickly and compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.space.blocks import compact_groups, diameter

NEIGHBOURS = 10
_FEWEST_LOCATIONS = 30
_MOST_LOCATIONS = 4_000
_PATCH_LOCATIONS = 250


@dataclass(frozen=True)
class Sample:
    """Compact patches of distinct locations.

    Attributes:
        xy: (locations, 2), centred, and scaled to a diameter of 1.
        columns: (locations, 1 + terms), the standardised mean residual and then the design.
        noise: (locations,), each one's noise variance, relative to the median.
    """

    xy: Array
    columns: Array
    noise: Array

    @property
    def spacing(self) -> float:
        """The median distance from a location to the nearest other."""
        distances, _ = KDTree(self.xy).query(self.xy, 2)
        return float(np.median(distances[:, 1]))

    def log_densities(self, vecchia: Vecchia, correlation: Correlation, nugget: float) -> Array:
        """Return each location's log density given its neighbours, at the best trend and variance."""
        whitening, variance = vecchia.regressions(correlation, nugget * self.noise)
        white = whitening @ self.columns / np.sqrt(variance)[:, None]
        residual = least_squares_residual(white[:, 0], white[:, 1:])
        sill = np.mean(residual**2)
        return np.asarray(-0.5 * (np.log(variance * sill) + residual**2 / sill))

    def maximise(
        self, log_densities: Callable[[Array], Array], start: Array, bounds: Sequence[Sequence[float]]
    ) -> Array:
        """Return the parameters, within `bounds`, that maximise the sum of the `log_densities`."""
        options = {"eps": 1e-6, "ftol": 1e-3 / len(self.xy), "gtol": 1e-4, "maxiter": 40}
        result = optimize.minimize(
            lambda x: -log_densities(x).mean(), start, method="L-BFGS-B", bounds=bounds, options=options
        )
        return np.asarray(result.x)


def is_clear(gains: Array) -> bool:
    """Whether these gains in each location's log density pay for two parameters.

    It is BIC, with the gain discounted where a few locations account for it: a robust likelihood ratio.
    """
    penalty = np.log(len(gains))
    overdispersion = max(1.0, gains @ gains / (2 * max(gains.sum(), 1e-9)))
    return bool(gains.sum() / overdispersion > penalty)


def take_sample(xy: Array, y: Array, x: Array, errors: Array) -> Sample | None:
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
    residual = least_squares_residual(means[:, 0], design)
    length, breadth = np.linalg.svd(locations, compute_uv=False)
    if breadth < 1e-3 * length or residual.std() <= 1e-9 * y.std():
        return None
    noise = 1 / repeats.totals(weight)[kept]
    columns = np.column_stack([residual / residual.std(), design])
    return Sample(locations / diameter(locations), columns, noise / np.median(noise))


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


def least_squares_residual(y: Array, design: Array) -> Array:
    """Return what is left of `y`, (rows,), after its regression on `design`, (rows, terms)."""
    return np.asarray(y - design @ np.linalg.lstsq(design, y, rcond=None)[0])
