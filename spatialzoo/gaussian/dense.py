"""The likelihood of one block of rows, by dense linear algebra."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.gaussian.covariance import correlation, range_distances
from spatialzoo.gaussian.repeats import Repeats

_MOST_FACTORISED = 4  # So many Cholesky factors cost less than one reduction.
_MOST_FOR_EIGENVECTORS = 60  # Up to this size, one call beats a loop over cheaper ones.


@dataclass(frozen=True)
class Cluster:
    """The rows of one group: their places, Z, and known variances."""

    xy: Array
    columns: Array
    variance: Array


def exact_log_likelihood(
    cluster: Cluster, smoothness: float, c: Array, sigma: float, tau: float, practical_range: float
) -> float:
    """By a dense Cholesky factor over the cluster's places."""
    repeats, weight = Repeats.of(cluster.xy), 1 / (tau**2 + cluster.variance)
    residual, total = cluster.columns @ c, repeats.totals(weight)
    matrix = sigma**2 * correlation(
        range_distances(repeats.xy, repeats.xy, smoothness) / practical_range, smoothness
    )
    matrix.flat[:: len(matrix) + 1] += 1 / total
    factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    white = linalg.solve_triangular(factor, repeats.means(residual, weight), lower=True, check_finite=False)
    log_det = 2 * np.log(np.diag(factor)).sum() + np.log(total).sum() - np.log(weight / (2 * np.pi)).sum()
    return float(-0.5 * (log_det + white @ white + repeats.within(residual[:, None], weight)[0, 0]))


def with_each_nugget(matrix: Array, columns: Array, kappa: Array) -> tuple[Array, Array]:
    """log |matrix + κI| and columnsᵀ(matrix + κI)⁻¹columns, for each κ."""
    if len(matrix) <= _MOST_FOR_EIGENVECTORS:
        values, vectors = np.linalg.eigh(matrix)
        shifted, rotated = np.maximum(values, 0) + kappa[:, None], vectors.T @ columns
        return np.log(shifted).sum(axis=1), rotated.T @ (rotated / shifted[:, :, None])
    if len(kappa) <= _MOST_FACTORISED:
        each = [_factorised(matrix, columns, ratio) for ratio in kappa]
        return np.array([log_det for log_det, _ in each]), np.array([form for _, form in each])
    diagonal, beside, rotated = _tridiagonalise(matrix, columns)
    log_dets, forms = np.empty(len(kappa)), np.empty((len(kappa), columns.shape[1], columns.shape[1]))
    for j, ratio in enumerate(kappa):
        pivots, _, solved, failed = lapack.dptsv(diagonal + ratio, beside, rotated)
        if failed:
            raise FitError("A correlation matrix is not positive definite.")
        log_dets[j], forms[j] = np.log(pivots).sum(), rotated.T @ solved
    return log_dets, forms


def _factorised(matrix: Array, columns: Array, ratio: float) -> tuple[float, Array]:
    shifted = matrix.copy()
    np.fill_diagonal(shifted, matrix.diagonal() + ratio)
    factor, failed = lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise FitError("A correlation matrix is not positive definite.")
    whitened = lapack.dtrtrs(factor, columns, lower=1)[0]
    return 2 * np.log(factor.diagonal()).sum(), whitened.T @ whitened


def _tridiagonalise(matrix: Array, columns: Array) -> tuple[Array, Array, Array]:
    """The diagonals of T = QᵀRQ, and QᵀZ: a third of the cost of an eigendecomposition."""
    work = 64 * max(columns.shape) + 8192
    reflectors, diagonal, beside, scalars, _ = lapack.dsytrd(matrix.T, lower=1, lwork=work, overwrite_a=1)
    rotated = np.array(columns, order="F")
    rotated[1:] = lapack.dormqr("L", "T", reflectors[1:, :-1], scalars, columns[1:], work)[0]
    return diagonal, beside, rotated
