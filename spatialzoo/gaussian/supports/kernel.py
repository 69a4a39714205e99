"""Supports as weighted sums over shared quadrature nodes, and the covariances between them."""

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
    """Quadrature nodes. Each stands for a small cell, or for a point if its `area` is 0.

    Attributes:
        xy: (nodes, 2).
        area: (nodes,).
        size: (nodes,), the cell's area, or its weight rescaled to be an area on average.
    """

    xy: Array
    area: Array
    size: Array

    def with_points(self, xy: Array) -> "Nodes":
        """Return these nodes followed by the points `xy`, (points, 2)."""
        zeros = np.zeros(len(xy))
        return Nodes(np.vstack([self.xy, xy]), np.r_[self.area, zeros], np.r_[self.size, zeros])

    def some(self, rows: Array) -> "Nodes":
        """Return the nodes with these indices."""
        return Nodes(self.xy[rows], self.area[rows], self.size[rows])

    def distances(self, rows: Array, columns: Array) -> Array:
        """Compute distances between nodes, lengthened to allow for the cells' extent.

        Adding a term for each node to the squared distance keeps every Matérn and Gaussian
        covariance positive semi-definite, since each is a mixture of Gaussians.

        Args:
            rows: Indices of nodes.
            columns: Indices of nodes.

        Returns:
            (len(rows), len(columns)).
        """
        squared = cdist(self.xy[rows], self.xy[columns], "sqeuclidean")
        if self.area[rows].any():
            squared += _SOFTENING * self.area[rows, None]
        if self.area[columns].any():
            squared += _SOFTENING * self.area[columns]
        return np.asarray(np.sqrt(squared, out=squared))

    def distances_to(self, rows: Array, points: Array) -> Array:
        """Compute the lengthened distance from each of some nodes to each of its own points.

        Args:
            rows: Indices of nodes.
            points: (len(rows), count, 2).

        Returns:
            (len(rows), count).
        """
        squared = ((points - self.xy[rows, None]) ** 2).sum(axis=-1)
        return np.asarray(np.sqrt(squared + _SOFTENING * self.area[rows, None]))

    @property
    def nugget_weight(self) -> Array:
        """(nodes,): the variance that white noise of unit intensity has in each cell; 1 at a point."""
        size = np.maximum(self.size, 1e-6 * self.area)
        return 1 / np.where(self.area > 0, size, 1.0)


def _distance_within(area: Array) -> Array:
    """The lengthened distance from a cell to itself."""
    return np.sqrt(2 * _SOFTENING * area)


@dataclass(frozen=True)
class Covariance:
    """The covariance of the latent field at a distance d: sill × correlation(d / scale).

    Attributes:
        name: "exponential", "gaussian", "matern32" or "matern52".
        sill: The variance of the correlated part.
        scale: The a of exp(−d/a), in the fit's unit of length.
        nugget: The variance of an observation at a point, about the latent field.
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
        """Return the covariance at these distances, without the nugget or the white noise."""
        return self.sill * correlation(distance / self.scale, SMOOTHNESS[self.name])

    def own(self, nodes: Nodes) -> Array:
        """Compute the variance, (nodes,), that each node shares with no other.

        A point has none. For a cell, this is white noise, and what the lengthened distance leaves out
        of its true variance. As the scale shrinks, only that is left, and kriging becomes proportional
        allocation.
        """
        if not nodes.area.any():
            return np.zeros(len(nodes.area))
        area, area_index = np.unique(nodes.area, return_inverse=True)
        approximated = area * self(_distance_within(area))
        missed = np.maximum(self._area_times_variance(area) - approximated, 0)[area_index]
        return np.where(nodes.area > 0, (missed + self.white) * nodes.nugget_weight, 0.0)

    def _area_times_variance(self, area: Array) -> Array:
        """For the average over a disc of each area, by integrating over the distance between two points."""
        radius = np.sqrt(area / np.pi)
        longest = np.minimum(2 * radius, 30 * self.scale)
        integral = np.zeros(len(radius))
        for abscissa, weight in zip(*_GAUSS_LEGENDRE, strict=True):
            distance = longest * (abscissa + 1) / 2
            s = distance / np.maximum(2 * radius, 1e-300)
            overlap = 2 * (np.arccos(s) - s * np.sqrt(1 - s**2)) / np.pi  # Of two discs this far apart.
            integral += weight * longest * np.pi * distance * overlap * self(distance)
        return integral


class Kernel:
    """Covariances between supports, each of which is a row of weights on the nodes.

    Attributes:
        covariance: That of the latent field.
        nodes: The quadrature nodes.
        own: (nodes,), the variance that each node shares with no other.
    """

    def __init__(self, covariance: Covariance, nodes: Nodes) -> None:
        self.covariance = covariance
        self.nodes = nodes
        self.own = covariance.own(nodes)

    def between(self, a: sparse.csr_array, b: sparse.csr_array) -> Array:
        """Compute the covariances between two sets of supports.

        Args:
            a: (m, nodes).
            b: (n, nodes).

        Returns:
            (m, n).
        """
        a_nodes = np.unique(a.indices)
        b_nodes = np.unique(b.indices)
        if len(a_nodes) * b.shape[0] > _ENTRIES_IN_MEMORY and len(a_nodes) > 1:
            entries = a.tocoo()
            in_first_half = entries.col < a_nodes[len(a_nodes) // 2]
            first = self._between_some(entries, in_first_half, b)
            second = self._between_some(entries, ~in_first_half, b)
            return first + second

        b_weights = _restricted(b, b_nodes)
        common, in_b, in_a = np.intersect1d(b_nodes, a_nodes, assume_unique=True, return_indices=True)
        nodes_with_b = np.empty((len(a_nodes), b.shape[0]))
        step = max(1, _ENTRIES_AT_ONCE // max(len(b_nodes), 1))
        for start in range(0, len(a_nodes), step):
            end = start + step
            block = self.covariance(self.nodes.distances(b_nodes, a_nodes[start:end]))
            in_block = slice(*np.searchsorted(in_a, [start, end]))
            block[in_b[in_block], in_a[in_block] - start] += self.own[common[in_block]]
            nodes_with_b[start:end] = (b_weights @ block).T
        return np.asarray(_restricted(a, a_nodes) @ nodes_with_b)

    def _between_some(self, a: sparse.coo_array, kept: Array, b: sparse.csr_array) -> Array:
        """What the `kept` entries of `a` contribute to `between`."""
        rows, renumbered = np.unique(a.row[kept], return_inverse=True)
        part = sparse.csr_array((a.data[kept], (renumbered, a.col[kept])), (len(rows), a.shape[1]))
        result = np.zeros((a.shape[0], b.shape[0]))
        result[rows] = self.between(part, b)
        return result

    def variances(self, supports: sparse.csr_array) -> Array:
        """Compute the variance, (supports,), of each row of weights in `supports`, (supports, nodes)."""
        result = np.asarray(supports.power(2) @ self.own)
        starts = supports.indptr
        counts = np.diff(starts)

        single = starts[:-1][counts == 1]
        distance = _distance_within(self.nodes.area[supports.indices[single]])
        result[counts == 1] += supports.data[single] ** 2 * self.covariance(distance)

        for i in np.flatnonzero(counts > 1):
            nodes = supports.indices[starts[i] : starts[i + 1]]
            weight = supports.data[starts[i] : starts[i + 1]]
            step = max(1, _ENTRIES_AT_ONCE // len(nodes))
            for start in range(0, len(nodes), step):
                chunk = slice(start, start + step)
                later_weight = 2 * weight[start:]  # Each pair of different chunks is met once.
                later_weight[:step] /= 2
                block = self.covariance(self.nodes.distances(nodes[chunk], nodes[start:]))
                result[i] += weight[chunk] @ block @ later_weight
        return result


def _restricted(weights: sparse.csr_array, columns: Array) -> sparse.csr_array:
    """`weights[:, columns]`, where `columns` is sorted and holds every column that is used."""
    entries = weights.data, np.searchsorted(columns, weights.indices), weights.indptr
    return sparse.csr_array(entries, shape=(weights.shape[0], len(columns)))
