"""Likelihood tables: a cluster's data, reduced to two smooth functions of its covariance.

With covariance σ²C, C = R + κD, u = log range, k = log κ, and Z = [y, design]:

    L = mean log eigenvalue of C        S = exp(L) ZᵀC⁻¹Z

and with s² = σ² exp(L) and c = [1, −coefficients]:

    log p = −n log s − cᵀSc / 2s² − (n/2) log 2π

D is the identity, unless known variances differ. Then it depends on x: see `noise`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import correlation, range_distances
from spatialzoo.gaussian.dense import Cluster, with_each_nugget
from spatialzoo.gaussian.known_variances import KnownNoise
from spatialzoo.gaussian.repeats import Repeats

_SKETCH_RANK = 96
_MOST_NODES = 48, 64


@dataclass(frozen=True)
class Probe:
    """The polynomials with which to read a table at some points: (ranges, others).

    `noise` is (others, terms), or (ranges, others, terms) where it differs between ranges.
    """

    range: Array
    noise: Array

    def read(self, series: Array) -> Array:
        """(..., ranges, others), from (..., range terms, noise terms)."""
        along = self.range @ series
        if self.noise.ndim == 2:
            return np.asarray(along @ self.noise.T)
        flat = np.moveaxis(along.reshape(-1, *along.shape[-2:]), 0, -1)
        return np.moveaxis(self.noise @ flat, -1, 0).reshape(*along.shape[:-1], -1)

    def weighted(self, weight: Array) -> Array:
        """The polynomials, summed over the points with these weights."""
        if self.noise.ndim == 2:
            return np.asarray(self.range.T @ weight @ self.noise)
        return np.asarray(self.range.T @ (weight[:, None] @ self.noise)[:, 0])


@dataclass(frozen=True)
class TableAxes:
    """Where the tables are evaluated. A series has a row for each term in u, and a column for
    each pair of terms in x and k."""

    u: Axis
    k: Axis
    x: Axis
    noise: KnownNoise

    def series(self, values: Array) -> Array:
        """From values at the nodes: (..., x, u, k)."""
        terms = np.tensordot(self.u.to_series @ values @ self.k.to_series.T, self.x.to_series, (-3, 1))
        return np.asarray(terms.swapaxes(-1, -2).reshape(*terms.shape[:-2], -1))

    def values(self, series: Array) -> Array:
        """The inverse of `series`."""
        u, x, k = (axis.polynomials(axis.nodes) for axis in (self.u, self.x, self.k))
        terms = (u @ series).reshape(*series.shape[:-1], self.x.size, self.k.size)
        return np.asarray((x @ terms @ k.T).swapaxes(-2, -3))

    def probe(self, u: Array, sigma: Array, tau: Array) -> Probe:
        """`sigma` and `tau` are (others,), or (len(u), others)."""
        k, x = self.noise.coordinates(sigma, tau)
        pairs = self.x.polynomials(x)[..., None] * self.k.polynomials(k)[..., None, :]
        return Probe(self.u.polynomials(u), pairs.reshape(*k.shape, -1))


Grams = Callable[[Array, Array, float, TableAxes], tuple[Array, Array]]


@dataclass(frozen=True)
class LikelihoodTable:
    """S = Σᵣ wᵣ matricesᵣ, with L and each w as Chebyshev series.

    Attributes:
        log_det: The series of L.
        weights: (rank, ...), the series of w.
        matrices: (rank, columns, columns).
    """

    rows: int
    log_det: Array
    weights: Array
    matrices: Array

    def log_likelihood(
        self, nodes: TableAxes, c: Array, sigma: float, tau: float, practical_range: float
    ) -> float:
        probe = nodes.probe(np.log([practical_range]), np.array([sigma]), np.array([tau]))
        variance = sigma**2 * np.exp(probe.read(self.log_det)[0, 0])
        gram = probe.read(self.weights)[:, 0, 0] @ self.grams(c)
        return float(-0.5 * (self.rows * np.log(2 * np.pi * variance) + gram / variance))

    def grams(self, c: Array) -> Array:
        """cᵀMc for each of the matrices."""
        return np.asarray(self.matrices @ c @ c)


def tabulate(
    cluster: Cluster, smoothness: float, nodes: TableAxes, effort: int = 0, grams: Grams | None = None
) -> LikelihoodTable:
    """Each step of `effort` keeps more detail. `grams` stands in for `dense_grams`."""
    # An orthonormal basis of Z's span: collinear columns drop out, and scales even out.
    span, strength, directions = np.linalg.svd(cluster.columns, full_matrices=False)
    kept = strength > 1e-10 * strength[0]
    slices = at_nodes(replace(cluster, columns=span[:, kept]), smoothness, nodes, grams)
    return table_of(slices, strength[kept, None] * directions[kept], len(cluster.xy), nodes, effort)


def table_of(
    slices: Iterator[tuple[Array, Array]], loadings: Array, rows: int, nodes: TableAxes, effort: int
) -> LikelihoodTable:
    """From L and S at each x in turn. S is in a basis that `loadings` takes back to Z's columns."""
    rank, tolerance, size = _SKETCH_RANK << effort, 10.0 ** (-6 - effort), len(loadings)
    log_dets, parts, whiten, restore = [], [], None, loadings
    for log_det, grams in slices:
        if whiten is None:
            values, vectors = np.linalg.eigh(grams[nodes.u.size // 2, nodes.k.size // 2])
            whiten, restore = vectors / np.sqrt(values), (vectors * np.sqrt(values)).T @ loadings
        flat = (whiten.T @ grams @ whiten).reshape(-1, size * size)
        strength, components = _row_space(flat / np.linalg.norm(flat, axis=1, keepdims=True), rank, tolerance)
        log_dets.append(log_det)
        parts.append((strength, components, components @ flat.T))
    if len(parts) > 1:
        stacked = np.vstack([strength[:, None] * own for strength, own, _ in parts])
        components = _row_space(stacked, 2 * rank, tolerance)[1]
    weights = np.stack([components @ own.T @ weight for _, own, weight in parts], axis=1)
    weights = weights.reshape(-1, nodes.x.size, nodes.u.size, nodes.k.size)
    matrices = restore.T @ components.reshape(-1, size, size) @ restore
    return LikelihoodTable(rows, nodes.series(np.array(log_dets)), nodes.series(weights), matrices)


def at_nodes(
    cluster: Cluster, smoothness: float, nodes: TableAxes, grams: Grams | None = None
) -> Iterator[tuple[Array, Array]]:
    """For each x, L and S at every u and k."""
    repeats, rows = Repeats.of(cluster.xy), len(cluster.xy)
    grams = grams or partial(dense_grams, repeats.xy)
    for x in nodes.x.nodes:
        weight = nodes.noise.precisions(cluster.variance, x)
        root = np.sqrt(repeats.totals(weight))[:, None]
        log_dets, products = grams(root, root * repeats.means(cluster.columns, weight), smoothness, nodes)
        log_det = (log_dets + (rows - len(repeats.xy)) * nodes.k.nodes - np.log(weight).sum()) / rows
        if repeats.any:
            products += repeats.within(cluster.columns, weight) / np.exp(nodes.k.nodes)[:, None, None]
        products *= np.exp(log_det)[..., None, None]
        yield log_det, products


def dense_grams(
    xy: Array, root: Array, columns: Array, smoothness: float, nodes: TableAxes
) -> tuple[Array, Array]:
    """log |C| and columnsᵀC⁻¹columns at every u and k, where C = root R rootᵀ + κI.

    One reduction of R serves all the k nodes.
    """
    distances, scales = range_distances(xy, xy, smoothness), root * root.T
    log_dets = np.empty((nodes.u.size, nodes.k.size))
    products = np.empty((*log_dets.shape, columns.shape[1], columns.shape[1]))
    for i, u in enumerate(nodes.u.nodes):
        matrix = correlation(distances * np.exp(-u), smoothness) * scales
        log_dets[i], products[i] = with_each_nugget(matrix, columns, np.exp(nodes.k.nodes))
    return log_dets, products


def _row_space(matrix: Array, rank: int, tolerance: float) -> tuple[Array, Array]:
    """Singular values, and orthonormal rows that span the matrix's, found from a random sketch."""
    if min(matrix.shape) > rank:
        sketch = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], rank))
        matrix = np.linalg.qr(sketch)[0].T @ matrix
    directions, strength, _ = np.linalg.svd(matrix.T, full_matrices=False)
    return strength[strength > tolerance], directions.T[strength > tolerance]


def choose_nodes(patch: Cluster, smoothness: float, bounds: TableAxes, tolerance: float) -> TableAxes:
    """The fewest nodes whose dropped coefficients, relative to S, stay under `tolerance`.

    `patch` is a sample of the data, with one column of residuals. S is weighed where it is
    smallest, because that is where a posterior sits.
    """
    u, k = (replace(axis, size=size) for axis, size in zip((bounds.u, bounds.k), _MOST_NODES, strict=True))
    fine = TableAxes(u, k, replace(bounds.x, size=1), bounds.noise)
    gram = next(at_nodes(patch, smoothness, fine))[1][None, :, :, 0, 0]
    series = np.abs(fine.series(gram)) / gram.min()
    sizes = []
    for axis, least in ((1, 8 if bounds.u.high - bounds.u.low > 1 else 5), (0, 12)):
        large = np.flatnonzero(np.sqrt((series**2).sum(axis=axis)) > tolerance)
        sizes.append(max(least, int(large.max(initial=0)) + 1))
    return TableAxes(
        replace(u, size=sizes[0]), replace(k, size=sizes[1]), bounds.noise.axis(tolerance), bounds.noise
    )
