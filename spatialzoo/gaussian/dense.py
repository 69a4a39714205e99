"""The normal likelihood of one block of rows, by dense linear algebra.

Z = [y, design] holds the response and the design side by side, and c = [1, −coefficients], so that
Z·c is the residual. The process has sd σ, the nugget has sd τ, and κ is a noise-to-signal ratio.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.repeats import Repeats

_MOST_FACTORISED = 4  # So many Cholesky factors cost less than one tridiagonal reduction.
_MOST_FOR_EIGENVECTORS = 60  # Up to this size, one call beats a loop over cheaper ones.


@dataclass(frozen=True)
class Cluster:
    """The observations of one cluster.

    Attributes:
        xy: (rows, 2).
        columns: (rows, columns), Z.
        variance: (rows,), the known error variances.
    """

    xy: Array
    columns: Array
    variance: Array


def exact_log_likelihood(
    cluster: Cluster, c: Array, sigma: float, tau: float, correlation: Correlation
) -> float:
    """Compute a cluster's log likelihood at one draw, by a Cholesky factor over its distinct locations.

    Args:
        cluster: The observations.
        c: (columns,), [1, −coefficients].
        sigma: The process's sd.
        tau: The nugget's sd.
        correlation: The process's.
    """
    repeats = Repeats.of(cluster.xy)
    residual = cluster.columns @ c
    row_precision = 1 / (tau**2 + cluster.variance)
    precision = repeats.totals(row_precision)

    covariance = sigma**2 * correlation(cdist(repeats.xy, repeats.xy))
    covariance[np.diag_indices(len(covariance))] += 1 / precision
    factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    mean_residual = repeats.means(residual, row_precision)
    white = linalg.solve_triangular(factor, mean_residual, lower=True, check_finite=False)

    log_det = 2 * np.log(np.diag(factor)).sum() + np.log(precision).sum()
    log_det -= np.log(row_precision / (2 * np.pi)).sum()
    within_locations = repeats.within(residual[:, None], row_precision)[0, 0]
    return float(-0.5 * (log_det + white @ white + within_locations))


def with_each_nugget(matrix: Array, columns: Array, kappa: Array) -> tuple[Array, Array]:
    """Compute the log determinant of matrix + κI, and the Gram matrix under it, for several κ.

    Args:
        matrix: (n, n), positive semi-definite. It may be overwritten.
        columns: (n, columns), Z.
        kappa: (nuggets,).

    Returns:
        log |matrix + κI|, (nuggets,); and Zᵀ(matrix + κI)⁻¹Z, (nuggets, columns, columns).
    """
    if len(matrix) <= _MOST_FOR_EIGENVECTORS:
        return _by_eigenvectors(matrix, columns, kappa)
    if len(kappa) <= _MOST_FACTORISED:
        return _by_cholesky_factors(matrix, columns, kappa)
    return _by_tridiagonal_reduction(matrix, columns, kappa)


def _by_eigenvectors(matrix: Array, columns: Array, kappa: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    shifted = np.maximum(values, 0) + kappa[:, None]
    rotated = vectors.T @ columns
    log_dets = np.log(shifted).sum(axis=1)
    grams = rotated.T @ (rotated / shifted[:, :, None])
    return log_dets, grams


def _by_cholesky_factors(matrix: Array, columns: Array, kappa: Array) -> tuple[Array, Array]:
    log_dets = []
    grams = []
    for ratio in kappa:
        shifted = matrix.copy()
        np.fill_diagonal(shifted, matrix.diagonal() + ratio)
        factor, failed = lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise FitError("A correlation matrix is not positive definite.")
        white = lapack.dtrtrs(factor, columns, lower=1)[0]
        log_dets.append(2 * np.log(factor.diagonal()).sum())
        grams.append(white.T @ white)
    return np.array(log_dets), np.array(grams)


def _by_tridiagonal_reduction(matrix: Array, columns: Array, kappa: Array) -> tuple[Array, Array]:
    """Qᵀ·matrix·Q is tridiagonal. Finding it costs a third as much as an eigendecomposition."""
    work = 64 * max(columns.shape) + 8192
    reduction = lapack.dsytrd(matrix.T, lower=1, lwork=work, overwrite_a=1)
    reflectors, diagonal, off_diagonal, scalars, _ = reduction
    rotated = np.array(columns, order="F")  # It becomes QᵀZ.
    rotated[1:] = lapack.dormqr("L", "T", reflectors[1:, :-1], scalars, columns[1:], work)[0]

    log_dets = np.empty(len(kappa))
    grams = np.empty((len(kappa), columns.shape[1], columns.shape[1]))
    for j, ratio in enumerate(kappa):
        pivots, _, solved, failed = lapack.dptsv(diagonal + ratio, off_diagonal, rotated)
        if failed:
            raise FitError("A correlation matrix is not positive definite.")
        log_dets[j] = np.log(pivots).sum()
        grams[j] = rotated.T @ solved
    return log_dets, grams
