"""Likelihood tables: a cluster's data, reduced to two smooth functions of its covariance.

The n responses y have covariance σ²C, with C = R + κD. R is the Matérn correlation matrix, and κ is the
noise-to-signal ratio. With Z = [y, design], the two functions are a number and a scaled Gram matrix:

    L = mean log eigenvalue of C        S = exp(L) ZᵀC⁻¹Z

With s² = σ² exp(L), and c = [1, −coefficients] so that Z·c is the residual, the log likelihood is

    log p = −n log s − cᵀSc / 2s² − (n/2) log 2π

L and S are interpolated in k = log κ, and in r, the parameters of R: see `gaussian.ranges`. With one scale,
r is u, the log practical range. D is the identity, unless known variances differ. Then it depends on one
more number, x: see `gaussian.known_variances`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.dense import Cluster, with_each_nugget
from spatialzoo.gaussian.known_variances import KnownNoise
from spatialzoo.gaussian.ranges import CorrelationAxes, Correlations
from spatialzoo.gaussian.repeats import Repeats

_SKETCH_RANK = 96
_MOST_RANGE_NODES = 48
_MOST_SHARE_NODES = 32
_MOST_KAPPA_NODES = 64


@dataclass(frozen=True)
class Probe:
    """The Chebyshev polynomials with which a table's series are evaluated at a grid of points.

    The grid is (ranges, others): some values of r, by some values of σ and τ.

    Attributes:
        range: (ranges, range terms).
        noise: (others, noise terms); or (ranges, others, noise terms), where it differs between ranges.
    """

    range: Array
    noise: Array

    def read(self, series: Array) -> Array:
        """Evaluate `series`, (..., range terms, noise terms), at the points: (..., ranges, others)."""
        at_ranges = self.range @ series
        if self.noise.ndim == 2:
            return np.asarray(at_ranges @ self.noise.T)
        stacked = at_ranges.reshape(-1, *at_ranges.shape[-2:])
        values = self.noise @ np.moveaxis(stacked, 0, -1)
        return np.moveaxis(values, -1, 0).reshape(*at_ranges.shape[:-1], -1)

    def weighted(self, weight: Array) -> Array:
        """Sum the polynomials over the points, by `weight`, (ranges, others): (range terms, noise terms)."""
        if self.noise.ndim == 2:
            return np.asarray(self.range.T @ weight @ self.noise)
        return np.asarray(self.range.T @ (weight[:, None] @ self.noise)[:, 0])


@dataclass(frozen=True)
class TableAxes:
    """The Chebyshev nodes at which the tables are computed.

    A series is (range terms, noise terms): a row for each term in r, and a column for each pair of
    terms in x and k.

    Attributes:
        r: The correlation's parameters.
        k: log κ.
        x: The log ratio of the largest noise variance to the smallest.
        noise: Turns σ and τ into k and x.
    """

    r: CorrelationAxes
    k: Axis
    x: Axis
    noise: KnownNoise

    def series(self, values: Array) -> Array:
        """Turn values at the nodes, (..., x, r, k), into their series, (..., range terms, noise terms)."""
        in_r_and_k = self.r.to_series @ values @ self.k.to_series.T
        terms = np.tensordot(in_r_and_k, self.x.to_series, (-3, 1))  # (..., r, k, x)
        return np.asarray(terms.swapaxes(-1, -2).reshape(*terms.shape[:-2], -1))

    def values(self, series: Array) -> Array:
        """Turn series, (..., range terms, noise terms), into their values at the nodes, (..., x, r, k)."""
        r_polynomials = self.r.polynomials(self.r.nodes)
        x_polynomials = self.x.polynomials(self.x.nodes)
        k_polynomials = self.k.polynomials(self.k.nodes)
        at_r = (r_polynomials @ series).reshape(*series.shape[:-1], self.x.size, self.k.size)
        values = x_polynomials @ at_r @ k_polynomials.T  # (..., r, x, k)
        return np.asarray(values.swapaxes(-2, -3))

    def probe(self, correlations: Correlations, sigma: Array, tau: Array) -> Probe:
        """Prepare to evaluate series at a grid of points.

        Args:
            correlations: One for each of the ranges.
            sigma: (others,) or (ranges, others), the process's sd.
            tau: The nugget's sd, of the same shape.
        """
        k, x = self.noise.coordinates(sigma, tau)
        products = self.x.polynomials(x)[..., None] * self.k.polynomials(k)[..., None, :]
        return Probe(self.r.polynomials(correlations), products.reshape(*k.shape, -1))


# `dense_grams` with its locations given, or an approximation to it.
Grams = Callable[[Array, Array, TableAxes], tuple[Array, Array]]


@dataclass(frozen=True)
class LikelihoodTable:
    """One cluster's L and S, where S = Σᵣ wᵣ·matricesᵣ, and L and each weight w are Chebyshev series.

    Attributes:
        rows: n, the number of observations.
        log_det: (range terms, noise terms), the series of L.
        weights: (rank, range terms, noise terms), the series of w.
        matrices: (rank, columns, columns).
    """

    rows: int
    log_det: Array
    weights: Array
    matrices: Array

    def log_likelihood(
        self, nodes: TableAxes, c: Array, sigma: float, tau: float, correlation: Correlation
    ) -> float:
        """Interpolate the log likelihood at one draw.

        Args:
            nodes: The table's axes.
            c: (columns,), [1, −coefficients].
            sigma: The process's sd.
            tau: The nugget's sd.
            correlation: The process's.
        """
        probe = nodes.probe(Correlations.of(correlation), np.array([sigma]), np.array([tau]))
        variance = sigma**2 * np.exp(probe.read(self.log_det)[0, 0])
        squares = probe.read(self.weights)[:, 0, 0] @ self.grams(c)
        return float(-0.5 * (self.rows * np.log(2 * np.pi * variance) + squares / variance))

    def grams(self, c: Array) -> Array:
        """Return the quadratic form cᵀMc of each matrix M: (rank,)."""
        return np.asarray(self.matrices @ c @ c)


def tabulate(
    cluster: Cluster, nodes: TableAxes, effort: int = 0, grams: Grams | None = None
) -> LikelihoodTable:
    """Compute one cluster's likelihood table.

    Args:
        cluster: The observations.
        nodes: Where L and S are computed.
        effort: Each step above 0 doubles the greatest rank, and keeps ten times finer detail.
        grams: If given, it replaces `dense_grams`.
    """
    # An orthonormal basis of Z's span: collinear columns drop out, and scales even out.
    basis, singular_values, right = np.linalg.svd(cluster.columns, full_matrices=False)
    kept = singular_values > 1e-10 * singular_values[0]
    loadings = singular_values[kept, None] * right[kept]
    slices = at_nodes(replace(cluster, columns=basis[:, kept]), nodes, grams)
    return table_of(slices, loadings, len(cluster.xy), nodes, effort)


def table_of(
    slices: Iterator[tuple[Array, Array]], loadings: Array, rows: int, nodes: TableAxes, effort: int
) -> LikelihoodTable:
    """Reduce L and S at the nodes to a table of low rank.

    Args:
        slices: L and S at each x in turn, as `at_nodes` yields them, with S in some basis of Z's span.
        loadings: (basis, columns), such that Z = basis · loadings.
        rows: The number of observations.
        nodes: The table's axes.
        effort: As in `tabulate`.
    """
    rank = _SKETCH_RANK * 2**effort
    tolerance = 10.0 ** (-6 - effort)
    size = len(loadings)
    whiten = None
    restore = loadings
    log_dets = []
    reduced_slices = []
    for log_det, grams in slices:
        if whiten is None:  # Work in a basis in which the central S is the identity.
            values, vectors = np.linalg.eigh(grams[nodes.r.size // 2, nodes.k.size // 2])
            whiten = vectors / np.sqrt(values)
            restore = (vectors * np.sqrt(values)).T @ loadings
        flat = (whiten.T @ grams @ whiten).reshape(-1, size * size)
        normalised = flat / np.linalg.norm(flat, axis=1, keepdims=True)
        singular_values, components = _row_space(normalised, rank, tolerance)
        log_dets.append(log_det)
        reduced_slices.append((singular_values, components, components @ flat.T))

    if len(reduced_slices) > 1:  # One set of components must serve every x.
        stacked = np.vstack([sizes[:, None] * basis for sizes, basis, _ in reduced_slices])
        _, components = _row_space(stacked, 2 * rank, tolerance)
    weights = np.stack([components @ basis.T @ weight for _, basis, weight in reduced_slices], axis=1)
    weights = weights.reshape(-1, nodes.x.size, nodes.r.size, nodes.k.size)
    matrices = restore.T @ components.reshape(-1, size, size) @ restore
    return LikelihoodTable(rows, nodes.series(np.array(log_dets)), nodes.series(weights), matrices)


def at_nodes(cluster: Cluster, nodes: TableAxes, grams: Grams | None = None) -> Iterator[tuple[Array, Array]]:
    """Compute L and S at the nodes. The arguments are those of `tabulate`.

    Yields:
        For each x: L, (r, k), and S, (r, k, columns, columns).
    """
    repeats = Repeats.of(cluster.xy)
    rows = len(cluster.xy)
    repeated_rows = rows - len(repeats.xy)
    grams = grams or partial(dense_grams, repeats.xy)
    for x in nodes.x.nodes:
        precision = nodes.noise.precisions(cluster.variance, x)
        root = np.sqrt(repeats.totals(precision))[:, None]
        scaled_means = root * repeats.means(cluster.columns, precision)
        log_det, gram = grams(root, scaled_means, nodes)

        # The rows' departures from their locations' means are noise alone.
        log_det = log_det + repeated_rows * nodes.k.nodes - np.log(precision).sum()
        if repeats.any:
            gram += repeats.within(cluster.columns, precision) / np.exp(nodes.k.nodes)[:, None, None]
        mean_log_eigenvalue = log_det / rows
        gram *= np.exp(mean_log_eigenvalue)[..., None, None]
        yield mean_log_eigenvalue, gram


def dense_grams(xy: Array, root: Array, columns: Array, nodes: TableAxes) -> tuple[Array, Array]:
    """Compute log |C| and columnsᵀC⁻¹columns at every r and k, where C = root · R · root + κI.

    One reduction of R serves all the k nodes.

    Args:
        xy: (locations, 2), all distinct.
        root: (locations, 1), the roots of the locations' relative precisions.
        columns: (locations, columns), the locations' means of Z, times `root`.
        nodes: The table's axes.

    Returns:
        The log determinants, (r, k), and the Gram matrices, (r, k, columns, columns).
    """
    distances = cdist(xy, xy)
    scales = root * root.T
    log_dets = np.empty((nodes.r.size, nodes.k.size))
    grams = np.empty((*log_dets.shape, columns.shape[1], columns.shape[1]))
    for i, correlation in enumerate(nodes.r.nodes):
        matrix = correlation(distances) * scales
        log_dets[i], grams[i] = with_each_nugget(matrix, columns, np.exp(nodes.k.nodes))
    return log_dets, grams


def _row_space(matrix: Array, rank: int, tolerance: float) -> tuple[Array, Array]:
    """Singular values, and orthonormal rows that span the matrix's, found from a random sketch."""
    if min(matrix.shape) > rank:
        sketch = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], rank))
        matrix = np.linalg.qr(sketch)[0].T @ matrix
    vectors, singular_values, _ = np.linalg.svd(matrix.T, full_matrices=False)
    kept = singular_values > tolerance
    return singular_values[kept], vectors.T[kept]


def choose_nodes(patch: Cluster, bounds: TableAxes, tolerance: float) -> TableAxes:
    """Choose the fewest nodes for which the dropped terms of the series are small.

    Args:
        patch: A sample of the data, with one column of residuals.
        bounds: Axes with the right ends. Their sizes do not matter.
        tolerance: The largest term to drop, relative to the least S, since a posterior sits where S is least.
    """
    in_u = _series_of_squares(patch, bounds, bounds.r.resized(_MOST_RANGE_NODES, 3))
    fewest_range_nodes = 8 if bounds.r.u.high - bounds.r.u.low > 1 else 5
    range_nodes = max(fewest_range_nodes, _terms_needed(in_u, 1, tolerance))
    kappa_nodes = max(12, _terms_needed(in_u, 2, tolerance))
    share_nodes = 1
    if bounds.r.long_range:
        in_w = _series_of_squares(patch, bounds, bounds.r.resized(3, _MOST_SHARE_NODES))
        share_nodes = max(4, _terms_needed(in_w, 0, tolerance))
    return TableAxes(
        r=bounds.r.resized(range_nodes, share_nodes),
        k=replace(bounds.k, size=kappa_nodes),
        x=bounds.noise.axis(tolerance),
        noise=bounds.noise,
    )


def _series_of_squares(patch: Cluster, bounds: TableAxes, r: CorrelationAxes) -> Array:
    """(w terms, u terms, k terms): the series of S over its least value, for a patch with one column."""
    fine = TableAxes(r, replace(bounds.k, size=_MOST_KAPPA_NODES), replace(bounds.x, size=1), bounds.noise)
    _, grams = next(at_nodes(patch, fine))
    squares = grams[None, :, :, 0, 0]
    return np.asarray(fine.series(squares).reshape(r.w.size, r.u.size, -1) / squares.min())


def _terms_needed(series: Array, axis: int, tolerance: float) -> int:
    """The number of terms along one axis, up to the last whose norm is above the tolerance."""
    by_term = np.moveaxis(series, axis, 0).reshape(series.shape[axis], -1)
    large = np.flatnonzero(np.linalg.norm(by_term, axis=1) > tolerance)
    return int(large.max(initial=0)) + 1
