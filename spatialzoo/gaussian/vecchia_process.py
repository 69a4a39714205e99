"""A Gaussian process whose values at the places are sampled: its regressions, tabulated in the range."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import RANGE_IN_SCALES
from spatialzoo.gaussian.ranges import ranges_between
from spatialzoo.gaussian.vecchia import Vecchia

JITTER = 1e-6  # Of the variance. It keeps a smooth correlation invertible.
_MOST_NODES, _FEWEST_NODES = 28, 8
_SERIES_ERROR = 1e-3  # Over the root of the number of places.


@dataclass(frozen=True)
class VecchiaProcess:
    """The places are numbered wave by wave, and each one's neighbours lie in earlier waves.

    Attributes:
        order: Each of those places' index among the given ones.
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
        sets, wave = (
            Vecchia.of(xy, neighbours).sets,
            np.full(len(xy) + 1, -1),
        )  # The last is for no neighbour.
        for row in sets:
            wave[row[-1]] = wave[row[:-1]].max() + 1
        sets = sets[np.argsort(wave[sets[:, -1]], kind="stable")]
        order = sets[:, -1]
        vecchia = Vecchia(xy[order], np.where(sets < 0, -1, np.argsort(order)[sets]))
        ends = np.r_[0, np.cumsum(np.bincount(wave[:-1]))]
        return cls(vecchia, order, ends, smoothness, (np.log(ranges[0]), np.log(ranges[1])))

    def direct(self, practical_range: float) -> tuple[sparse.csr_array, Array]:
        """B and D of R⁻¹ ≈ BᵀD⁻¹B, with no table."""
        jitter = np.full(len(self.order), JITTER)
        return self.vecchia.regressions(
            practical_range / RANGE_IN_SCALES[self.smoothness], self.smoothness, jitter
        )

    def _at_node(self, u: float) -> Array:
        whitening, variance = self.direct(np.exp(u))
        return np.column_stack([-whitening.data.reshape(len(variance), -1)[:, :-1], np.log(variance)])

    @cached_property
    def series(self) -> Array:
        """(places, neighbours + 1, terms): of each slope, and last of the log variance."""
        axis, places = Axis(*self.log_ranges, _MOST_NODES), len(self.order)
        values = run_tasks(
            self._at_node, [(u,) for u in axis.nodes], "Tabulating", light=self.vecchia.sets.size < 1e5
        )
        series = np.tensordot(values, axis.to_series, (0, 1))
        large = np.flatnonzero(
            np.sqrt((series**2).sum(axis=(0, 1)) / places) > _SERIES_ERROR / np.sqrt(places)
        )
        return series[..., : max(_FEWEST_NODES, large.max(initial=0) + 1)]

    def tabulated(self, practical_range: float) -> tuple[sparse.csr_array, Array]:
        """What `direct` gives, from the series."""
        axis, sets = Axis(*self.log_ranges, self.series.shape[-1]), self.vecchia.sets
        values = self.series @ axis.polynomials(np.log([practical_range]))[0]
        weights = np.column_stack([-values[:, :-1], np.ones(len(sets))])
        entries = weights.ravel(), np.maximum(sets, 0).ravel(), np.arange(0, sets.size + 1, sets.shape[1])
        return sparse.csr_array(entries, shape=(len(sets),) * 2), np.exp(values[:, -1])

    def table_error(self, values: Array, sigma: Array, practical_range: Array) -> float:
        """The largest error of the log density, at these draws of the given places' values."""
        errors = []
        for w, sd, at in zip(values[:, self.order], sigma, practical_range, strict=True):
            forms = self.direct(at), self.tabulated(at)
            errors.append(np.ptp([np.sum(np.log(d) + (b @ w / sd) ** 2 / d) / 2 for b, d in forms]))
        return float(max(errors))

    def simulate(self, practical_range: float, rng: np.random.Generator) -> Array:
        """One draw of unit variance, at the given places."""
        whitening, variance = self.direct(practical_range)
        return np.asarray(
            spsolve_triangular(whitening, rng.normal(0, np.sqrt(variance)))[np.argsort(self.order)]
        )

    def given_the_others(self, values: Array, practical_range: Array) -> tuple[Array, Array]:
        """(draws, places): each value's mean given all the others, and its sd at a σ of 1."""
        w = values[:, self.order].T.astype(float)
        error, log_precision = np.zeros((2, *w.shape))
        for node, part in ranges_between(practical_range, self.smoothness):
            whitening, variance = self.direct(node)
            precision = whitening.T @ (whitening / variance[:, None])
            error += precision @ w / precision.diagonal()[:, None] * part
            log_precision += np.outer(np.log(precision.diagonal()), part)
        back = np.argsort(self.order)
        return (w - error)[back].T, np.exp(-log_precision / 2)[back].T
