"""Supports as weighted sums over shared nodes, and the covariances between them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice
from spatialzoo.fields.covariance import SMOOTHNESS, correlation

# Two random points of a square cell are on average sqrt(2 * 0.136 * area) apart.
_SOFTENING = 0.136
_ENTRIES_AT_ONCE = 150_000  # Few enough to stay in the cache.


@dataclass(frozen=True)
class Nodes:
    """Each node stands for a cell, or for a point if its `area` is 0.

    `size` is the cell's area, or its weight rescaled to be an area on average.
    """

    xy: Array
    area: Array
    size: Array

    def distances(self, rows: Array, columns: Array) -> Array:
        """Distances, lengthened to allow for the cells' extent.

        Adding a term for each node to the squared distance keeps every Matérn and Gaussian
        covariance positive semi-definite, since each is a mixture of Gaussians.
        """
        squared = cdist(self.xy[rows], self.xy[columns], "sqeuclidean")
        squared += _SOFTENING * self.area[rows, None]
        squared += _SOFTENING * self.area[columns]
        return np.asarray(np.sqrt(squared, out=squared))

    @property
    def grain(self) -> Array:
        """The variance that white noise of unit intensity has at each node."""
        return 1 / np.where(self.area > 0, np.maximum(self.size, 1e-30 * self.area), 1.0)


@dataclass(frozen=True)
class Covariance:
    """The covariance of the underlying point process: sill × correlation(d / scale).

    Attributes:
        name: "exponential", "gaussian", "matern32" or "matern52".
        sill: The variance of the correlated part.
        scale: The a of exp(−d/a), in the fit's unit of length.
        nugget: Extra variance at a point. It has no effect on an area's average.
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

        For a cell, this is white noise, and what the softened distance leaves out of its true
        variance. As the scale shrinks, only that is left, and kriging becomes proportional
        allocation.
        """
        radius = np.sqrt(nodes.area / np.pi)
        reach = np.minimum(2 * radius, 30 * self.scale)
        inner = np.zeros(len(radius))
        for t, weight in zip(*np.polynomial.legendre.leggauss(24), strict=True):
            distance = reach * (t + 1) / 2
            s = distance / np.maximum(2 * radius, 1e-300)
            lens = 2 * (np.arccos(s) - s * np.sqrt(1 - s**2)) / np.pi  # Of two discs, d apart.
            inner += weight * reach * np.pi * distance * lens * self(distance)
        missed = np.maximum(inner - nodes.area * self(np.sqrt(2 * _SOFTENING * nodes.area)), 0)
        return np.where(nodes.area > 0, (missed + self.white) * nodes.grain, self.nugget)


class Kernel:
    """Covariances between supports, each of which is a row of weights on the nodes."""

    def __init__(self, covariance: Covariance, nodes: Nodes) -> None:
        self.covariance, self.nodes, self.own = covariance, nodes, covariance.own(nodes)

    def between(self, a: sparse.csr_array, b: sparse.csr_array) -> Array:
        """(len(a), len(b))."""
        rows, columns = np.unique(a.indices), np.unique(b.indices)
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

    def variances(self, supports: sparse.csr_array) -> Array:
        result = np.asarray(supports.power(2) @ self.own)
        for i, (start, end) in enumerate(zip(supports.indptr, supports.indptr[1:], strict=False)):
            at, weight = supports.indices[start:end], supports.data[start:end]
            for part in range(0, len(at), 1000):
                block = self.covariance(self.nodes.distances(at[part : part + 1000], at))
                result[i] += weight[part : part + 1000] @ block @ weight
        return result


def _restricted(weights: sparse.csr_array, columns: Array) -> sparse.csr_array:
    entries = weights.data, np.searchsorted(columns, weights.indices), weights.indptr
    return sparse.csr_array(entries, shape=(weights.shape[0], len(columns)))
