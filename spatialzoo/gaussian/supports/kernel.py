"""Supports as weighted sums over shared nodes, and the covariances between them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice
from spatialzoo.gaussian.covariance import SMOOTHNESS, correlation

# Two random points of a square cell are on average sqrt(2 * 0.136 * area) apart.
_SOFTENING = 0.136
_ENTRIES_AT_ONCE = 150_000  # Few enough to stay in the cache.
_ENTRIES_IN_MEMORY = 30_000_000
_GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class Nodes:
    """Each node stands for a cell, or for a point if its `area` is 0.

    `size` is the cell's area, or its weight rescaled to be an area on average.
    """

    xy: Array
    area: Array
    size: Array

    def with_points(self, xy: Array) -> "Nodes":
        none = np.zeros(len(xy))
        return Nodes(np.vstack([self.xy, xy]), np.r_[self.area, none], np.r_[self.size, none])

    def some(self, rows: Array) -> "Nodes":
        return Nodes(self.xy[rows], self.area[rows], self.size[rows])

    def distances(self, rows: Array, columns: Array) -> Array:
        """Distances, lengthened to allow for the cells' extent.

        Adding a term for each node to the squared distance keeps every Matérn and Gaussian
        covariance positive semi-definite, since each is a mixture of Gaussians.
        """
        squared = cdist(self.xy[rows], self.xy[columns], "sqeuclidean")
        if self.area[rows].any():
            squared += _SOFTENING * self.area[rows, None]
        if self.area[columns].any():
            squared += _SOFTENING * self.area[columns]
        return np.asarray(np.sqrt(squared, out=squared))

    def distances_to(self, rows: Array, points: Array) -> Array:
        """From each of these nodes to its own points, (rows, count, 2)."""
        squared = ((points - self.xy[rows, None]) ** 2).sum(axis=-1)
        return np.asarray(np.sqrt(squared + _SOFTENING * self.area[rows, None]))

    @property
    def nugget_weight(self) -> Array:
        """The variance that white noise of unit intensity has at each node."""
        return 1 / np.where(self.area > 0, np.maximum(self.size, 1e-6 * self.area), 1.0)


@dataclass(frozen=True)
class Covariance:
    """The covariance of the underlying point process: sill × correlation(d / scale).

    Attributes:
        name: "exponential", "gaussian", "matern32" or "matern52".
        sill: The variance of the correlated part.
        scale: The a of exp(−d/a), in the fit's unit of length.
        nugget: The variance of a reading at a point, about the surface.
        white: White noise on areas: it adds white / area to the variance of an area's average.
    """

    name: str
    sill: float
    scale: float
    nugget: float = 0.0
    white: float = 0.0

    def __post_init__(self) -> None:
        require_choice("--covariance", self.name, SMOOTHNESS)
        require(0 < self.sill < np.inf and 0 < self.scale < np.inf, "--sill and --scale must be above 0.")
        require(0 <= self.nugget < np.inf and self.white >= 0, "--nugget cannot be negative.")

    def __call__(self, distance: Array) -> Array:
        return self.sill * correlation(distance / self.scale, SMOOTHNESS[self.name])

    def own(self, nodes: Nodes) -> Array:
        """The variance at each node that it shares with no other.

        A point has none. For a cell, this is white noise, and what the softened distance leaves out
        of its true variance. As the scale shrinks, only that is left, and kriging becomes proportional
        allocation.
        """
        if not nodes.area.any():
            return np.zeros(len(nodes.area))
        area, of_node = np.unique(nodes.area, return_inverse=True)
        radius = np.sqrt(area / np.pi)
        reach = np.minimum(2 * radius, 30 * self.scale)
        inner = np.zeros(len(radius))
        for t, weight in zip(*_GAUSS_LEGENDRE, strict=True):
            distance = reach * (t + 1) / 2
            s = distance / np.maximum(2 * radius, 1e-300)
            lens = 2 * (np.arccos(s) - s * np.sqrt(1 - s**2)) / np.pi  # Of two discs, d apart.
            inner += weight * reach * np.pi * distance * lens * self(distance)
        missed = np.maximum(inner - area * self(np.sqrt(2 * _SOFTENING * area)), 0)[of_node]
        return np.where(nodes.area > 0, (missed + self.white) * nodes.nugget_weight, 0.0)


class Kernel:
    """Covariances between supports, each of which is a row of weights on the nodes."""

    def __init__(self, covariance: Covariance, nodes: Nodes) -> None:
        self.covariance, self.nodes, self.own = covariance, nodes, covariance.own(nodes)

    def between(self, a: sparse.csr_array, b: sparse.csr_array) -> Array:
        """(len(a), len(b))."""
        rows, columns = np.unique(a.indices), np.unique(b.indices)
        if len(rows) * b.shape[0] > _ENTRIES_IN_MEMORY and len(rows) > 1:
            entries = a.tocoo()
            early = entries.col < rows[len(rows) // 2]
            return np.add(*(self._between_some(entries, half, b) for half in (early, ~early)))
        right = _restricted(b, columns)
        at_nodes = np.empty((len(rows), b.shape[0]))
        step = max(1, _ENTRIES_AT_ONCE // max(len(columns), 1))
        shared, i, j = np.intersect1d(columns, rows, assume_unique=True, return_indices=True)
        for start in range(0, len(rows), step):
            block = self.covariance(self.nodes.distances(columns, rows[start : start + step]))
            here = slice(*np.searchsorted(j, [start, start + step]))
            block[i[here], j[here] - start] += self.own[shared[here]]
            at_nodes[start : start + step] = (right @ block).T
        return np.asarray(_restricted(a, rows) @ at_nodes)

    def _between_some(self, a: sparse.coo_array, kept: Array, b: sparse.csr_array) -> Array:
        rows, row = np.unique(a.row[kept], return_inverse=True)
        result = np.zeros((a.shape[0], b.shape[0]))
        result[rows] = self.between(
            sparse.csr_array((a.data[kept], (row, a.col[kept])), (len(rows), a.shape[1])), b
        )
        return result

    def variances(self, supports: sparse.csr_array) -> Array:
        result = np.asarray(supports.power(2) @ self.own)
        counts, starts = np.diff(supports.indptr), supports.indptr
        lone = starts[:-1][counts == 1]
        apart = np.sqrt(2 * _SOFTENING * self.nodes.area[supports.indices[lone]])
        result[counts == 1] += supports.data[lone] ** 2 * self.covariance(apart)
        for i in np.flatnonzero(counts > 1):
            at, weight = (values[starts[i] : starts[i + 1]] for values in (supports.indices, supports.data))
            step = max(1, _ENTRIES_AT_ONCE // len(at))
            for start in range(0, len(at), step):
                part = slice(start, start + step)
                later = 2 * weight[start:]  # Each pair of different parts is met once.
                later[:step] /= 2
                result[i] += (
                    weight[part] @ self.covariance(self.nodes.distances(at[part], at[start:])) @ later
                )
        return result


def _restricted(weights: sparse.csr_array, columns: Array) -> sparse.csr_array:
    entries = weights.data, np.searchsorted(columns, weights.indices), weights.indptr
    return sparse.csr_array(entries, shape=(weights.shape[0], len(columns)))
