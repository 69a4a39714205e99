"""Likelihood tables: a cluster's data, reduced to two smooth functions of u and v.

With covariance σ²(R + κI), u = log range, v = log κ, and Z = [y, design]:

    L = mean log eigenvalue of R + κI        S = exp(L) Zᵀ(R + κI)⁻¹Z

and with s² = σ² exp(L) and c = [1, −coefficients]:

    log p = −n log s − cᵀSc / 2s² − (n/2) log 2π
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.fields.chebyshev import Axis, Box
from spatialzoo.fields.covariance import correlation, range_distances

_SKETCH_RANK = 96
_MOST_NODES = 48, 64


@dataclass(frozen=True)
class Table:
    """S(u, v) = Σᵣ wᵣ(u, v) matricesᵣ, with L and each w as Chebyshev series.

    Attributes:
        log_det: (u nodes, v nodes), the series of L.
        weights: (rank, u nodes, v nodes), the series of w.
        matrices: (rank, columns, columns).
    """

    rows: int
    log_det: Array
    weights: Array
    matrices: Array

    def log_likelihood(self, box: Box, c: Array, sigma: float, u: float, v: float) -> float:
        variance = sigma**2 * np.exp(box.at(self.log_det, u, v))
        form = box.at(self.weights, u, v) @ (self.matrices @ c @ c)
        return float(-0.5 * (self.rows * np.log(2 * np.pi * variance) + form / variance))


def exact_log_likelihood(
    distances: Array, residual: Array, smoothness: float, sigma: float, u: float, v: float
) -> float:
    """By a dense Cholesky factor. `distances` come from `range_distances`."""
    matrix = correlation(distances * np.exp(-u), smoothness)
    matrix.flat[:: len(matrix) + 1] += np.exp(v)
    factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    white = linalg.solve_triangular(factor, residual, lower=True, check_finite=False) / sigma
    log_det = 2 * np.log(np.diag(factor)).sum() + len(white) * np.log(2 * np.pi * sigma**2)
    return float(-0.5 * (log_det + white @ white))


def tabulate(xy: Array, columns: Array, smoothness: float, box: Box, effort: int = 0) -> Table:
    """The table of one cluster, whose Z is `columns`. Each step of `effort` keeps more detail."""
    # An orthonormal basis of Z's span: collinear columns drop out, and scales even out.
    span, strength, directions = np.linalg.svd(columns, full_matrices=False)
    kept = strength > 1e-10 * strength[0]
    log_det, forms = _at_nodes(xy, span[:, kept], smoothness, box)
    values, vectors = np.linalg.eigh(forms[box.u.size // 2, box.v.size // 2])
    whiten = vectors / np.sqrt(values)
    restore = (vectors * np.sqrt(values)).T @ (strength[kept, None] * directions[kept])
    size = len(values)
    flat = (whiten.T @ forms @ whiten).reshape(-1, size * size)
    norms = np.linalg.norm(flat, axis=1, keepdims=True)
    components = _row_space(flat / norms, _SKETCH_RANK << effort, 10.0 ** (-6 - effort))
    weights = (components @ flat.T).reshape(-1, box.u.size, box.v.size)
    matrices = restore.T @ components.reshape(-1, size, size) @ restore
    return Table(len(xy), box.series(log_det), box.series(weights), matrices)


def _at_nodes(xy: Array, columns: Array, smoothness: float, box: Box) -> tuple[Array, Array]:
    """L and S at every node. One tridiagonal reduction of R serves all the v nodes."""
    rows, size = columns.shape
    distances = range_distances(xy, xy, smoothness)
    log_det = np.empty((box.u.size, box.v.size))
    forms = np.empty((box.u.size, box.v.size, size, size))
    for i, u in enumerate(box.u.nodes):
        matrix = correlation(distances * np.exp(-u), smoothness)
        diagonal, beside, rotated = _tridiagonalise(matrix, columns)
        for j, ratio in enumerate(np.exp(box.v.nodes)):
            pivots, _, solved, failed = lapack.dptsv(diagonal + ratio, beside, rotated)
            if failed:
                raise FitError("A correlation matrix is not positive definite.")
            log_det[i, j] = np.log(pivots[:rows]).mean()
            forms[i, j] = np.exp(log_det[i, j]) * (rotated.T @ solved)
    return log_det, forms


def _tridiagonalise(matrix: Array, columns: Array) -> tuple[Array, Array, Array]:
    """The diagonals of T = QᵀRQ, and QᵀZ: a third of the cost of an eigendecomposition."""
    if len(matrix) == 1:  # LAPACK's wrappers need two rows; the second one adds nothing.
        return np.ones(2), np.zeros(1), np.vstack([columns, 0 * columns])
    work = 64 * max(columns.shape) + 8192
    reflectors, diagonal, beside, scalars, _ = lapack.dsytrd(matrix.T, lower=1, lwork=work, overwrite_a=1)
    rotated = np.array(columns, order="F")
    rotated[1:] = lapack.dormqr("L", "T", reflectors[1:, :-1], scalars, columns[1:], work)[0]
    return diagonal, beside, rotated


def _row_space(matrix: Array, rank: int, tolerance: float) -> Array:
    """Orthonormal rows that span the matrix's rows, found from a random sketch."""
    if min(matrix.shape) > rank:
        sketch = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], rank))
        matrix = np.linalg.qr(sketch)[0].T @ matrix
    directions, strength, _ = np.linalg.svd(matrix.T, full_matrices=False)
    return np.asarray(directions.T[strength > tolerance])


def choose_nodes(xy: Array, residual: Array, smoothness: float, bounds: Box, tolerance: float) -> Box:
    """The fewest nodes whose dropped coefficients, relative to S, stay under `tolerance`.

    `xy` and `residual` are a sample patch of the data. S is weighed where it is smallest,
    because that is where a posterior sits.
    """
    fine = Box(*(Axis(a.low, a.high, n) for a, n in zip((bounds.u, bounds.v), _MOST_NODES, strict=True)))
    form = _at_nodes(xy, residual[:, None], smoothness, fine)[1][:, :, 0, 0]
    series = np.abs(fine.series(form)) / form.min()
    sizes = []
    for axis, least in ((1, 8), (0, 12)):
        large = np.flatnonzero(np.sqrt((series**2).sum(axis=axis)) > tolerance)
        sizes.append(max(least, int(large.max(initial=0)) + 1))
    return Box(Axis(fine.u.low, fine.u.high, sizes[0]), Axis(fine.v.low, fine.v.high, sizes[1]))


def compress(table: Table, box: Box, frame: Array, grid: Box, allowed: Array) -> Table:
    """The table of least rank whose error at each node of `grid` is within `allowed`.

    `frame` maps [1, standard normals] to plausible vectors c, so errors are measured where the
    sampler will be. `allowed` bounds the error of cᵀSc there.
    """
    seen = frame.T @ table.matrices @ frame
    # The trace is the error's mean. It would add up over clusters, so it counts for more.
    features = np.column_stack([30 * np.trace(seen, axis1=1, axis2=2), seen.reshape(len(seen), -1)])
    metric = np.linalg.qr(features.T, mode="r")
    weights = box.on_grid(table.weights, grid.u.nodes, grid.v.nodes)
    scaled = metric @ (weights / allowed).reshape(len(weights), -1)
    directions, strength, loadings = np.linalg.svd(scaled, full_matrices=False)
    dropped = np.cumsum(((strength[:, None] * loadings) ** 2)[::-1], axis=0)[::-1].max(axis=1)
    rank = max(1, int((dropped > 1).sum()))
    # Each kept direction is itself a combination of the table's own matrices.
    mix = (weights / allowed).reshape(len(weights), -1) @ loadings[:rank].T / strength[:rank]
    return Table(
        table.rows,
        table.log_det,
        np.tensordot(directions[:, :rank].T @ metric, table.weights, 1),
        np.tensordot(mix.T, table.matrices, 1),
    )
