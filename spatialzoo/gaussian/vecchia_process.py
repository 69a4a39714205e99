"""A Gaussian process whose values at the locations are sampled, under Vecchia's approximation.

Its correlation matrix R has R⁻¹ ≈ BᵀD⁻¹B, where B holds each location's regression on its neighbours,
and D the conditional variances. Both are smooth in the log practical range, and are interpolated in it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.ranges import ranges_between
from spatialzoo.gaussian.vecchia import Vecchia

JITTER = 1e-6  # Of the variance. It keeps a smooth correlation invertible.
_MOST_NODES = 28
_FEWEST_NODES = 8
_SERIES_ERROR = 1e-3  # Over the root of the number of locations.


@dataclass(frozen=True)
class VecchiaProcess:
    """A Matérn process of unit variance, with its locations renumbered in waves.

    Each location's neighbours lie in earlier waves, so a whole wave can be computed at once.

    Attributes:
        vecchia: The renumbered locations, and their conditioning sets.
        order: (locations,), each renumbered location's index among the given ones.
        wave_ends: (waves + 1,). It starts with 0, and then holds the end of each wave.
        smoothness: The Matérn smoothness.
        log_ranges: The bounds of the log practical range.
    """

    vecchia: Vecchia
    order: Array
    wave_ends: Array
    smoothness: float
    log_ranges: tuple[float, float]

    @classmethod
    def of(
        cls, xy: Array, neighbours: int, smoothness: float, ranges: tuple[float, float]
    ) -> "VecchiaProcess":
        """Find the conditioning sets, and sort them into waves.

        Args:
            xy: (locations, 2), all distinct.
            neighbours: How many each location is conditioned on.
            smoothness: The Matérn smoothness.
            ranges: The least and the greatest practical range.
        """
        sets = Vecchia.of(xy, neighbours).sets
        wave = np.full(len(xy) + 1, -1)  # A missing neighbour, −1, reads the extra entry.
        for row in sets:
            wave[row[-1]] = wave[row[:-1]].max() + 1
        sets = sets[np.argsort(wave[sets[:, -1]], kind="stable")]
        order = sets[:, -1]
        renumbered = np.where(sets < 0, -1, np.argsort(order)[sets])
        wave_ends = np.r_[0, np.cumsum(np.bincount(wave[:-1]))]
        log_ranges = np.log(ranges[0]), np.log(ranges[1])
        return cls(Vecchia(xy[order], renumbered), order, wave_ends, smoothness, log_ranges)

    def direct(self, practical_range: float) -> tuple[sparse.csr_array, Array]:
        """Compute B, (locations, locations), and D's diagonal, in wave order and with no interpolation."""
        jitter = np.full(len(self.order), JITTER)
        return self.vecchia.regressions(Correlation(self.smoothness, practical_range), jitter)

    def _slopes_and_log_variance(self, log_range: float) -> Array:
        whitening, variance = self.direct(np.exp(log_range))
        slopes = -whitening.data.reshape(len(variance), -1)[:, :-1]
        return np.column_stack([slopes, np.log(variance)])

    @cached_property
    def series(self) -> Array:
        """(locations, neighbours + 1, terms): Chebyshev series of each slope, and last of log D."""
        axis = Axis(*self.log_ranges, _MOST_NODES)
        tasks = [(log_range,) for log_range in axis.nodes]
        light = self.vecchia.sets.size < 1e5
        values = run_tasks(self._slopes_and_log_variance, tasks, "Tabulating", light=light)
        series = np.tensordot(values, axis.to_series, (0, 1))

        locations = len(self.order)
        term_sizes = np.sqrt((series**2).sum(axis=(0, 1)) / locations)
        large = np.flatnonzero(term_sizes > _SERIES_ERROR / np.sqrt(locations))
        terms = max(_FEWEST_NODES, large.max(initial=0) + 1)
        return series[..., :terms]

    def interpolated(self, practical_range: float) -> tuple[sparse.csr_array, Array]:
        """Return what `direct` does, interpolated from `series`."""
        axis = Axis(*self.log_ranges, self.series.shape[-1])
        values = self.series @ axis.polynomials(np.log([practical_range]))[0]
        sets = self.vecchia.sets
        weights = np.column_stack([-values[:, :-1], np.ones(len(sets))])
        columns = np.maximum(sets, 0).ravel()
        row_starts = np.arange(0, sets.size + 1, sets.shape[1])
        whitening = sparse.csr_array((weights.ravel(), columns, row_starts), shape=(len(sets), len(sets)))
        return whitening, np.exp(values[:, -1])

    def table_error(self, values: Array, sigma: Array, practical_range: Array) -> float:
        """Find the largest error that interpolation causes in the log density, over some draws.

        Args:
            values: (draws, locations), the process at the given locations.
            sigma: (draws,), its sd.
            practical_range: (draws,).
        """
        errors = []
        for field, sd, one_range in zip(values[:, self.order], sigma, practical_range, strict=True):
            direct = _negative_log_density(field, sd, *self.direct(one_range))
            interpolated = _negative_log_density(field, sd, *self.interpolated(one_range))
            errors.append(abs(direct - interpolated))
        return float(max(errors))

    def simulate(self, practical_range: float, rng: np.random.Generator) -> Array:
        """Draw the process once, with unit variance, at the given locations: (locations,)."""
        whitening, variance = self.direct(practical_range)
        innovations = rng.normal(0, np.sqrt(variance))
        in_wave_order = spsolve_triangular(whitening, innovations)
        return np.asarray(in_wave_order[np.argsort(self.order)])

    def given_the_others(self, values: Array, practical_range: Array) -> tuple[Array, Array]:
        """Find the distribution of each location's value given all the others.

        Args:
            values: (draws, locations), the process at the given locations.
            practical_range: (draws,).

        Returns:
            The conditional mean, and the conditional sd at a σ of 1. Each is (draws, locations).
        """
        field = values[:, self.order].T.astype(float)
        error = np.zeros(field.shape)
        log_precision = np.zeros(field.shape)
        for node_range, weight in ranges_between(practical_range, self.smoothness):
            whitening, variance = self.direct(node_range)
            precision = whitening.T @ (whitening / variance[:, None])
            error += precision @ field / precision.diagonal()[:, None] * weight
            log_precision += np.outer(np.log(precision.diagonal()), weight)
        given_order = np.argsort(self.order)
        mean = (field - error)[given_order]
        sd = np.exp(-log_precision / 2)[given_order]
        return mean.T, sd.T


def _negative_log_density(field: Array, sd: float, whitening: sparse.csr_array, variance: Array) -> float:
    """Up to terms that do not depend on B and D."""
    return np.sum(np.log(variance) + (whitening @ field / sd) ** 2 / variance) / 2
