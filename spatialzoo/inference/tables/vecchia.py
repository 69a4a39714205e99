"""Vecchia's likelihood of one large cluster: at the tables' nodes, at one draw, and its own error.

`likelihood` defines Z, r, k and κ.
"""

import numpy as np
from scipy.linalg import lapack

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.kriging.dense import ClusterDraws
from spatialzoo.gaussian.ranges import Correlations
from spatialzoo.gaussian.vecchia import Vecchia, among
from spatialzoo.inference.tables.likelihood import TableAxes

_FEWEST_SETS_PER_TASK = 500
_MOST_SETS_PER_TASK = 4_000
_CHECKED_SETS = 3_000


def _parts(vecchia: Vecchia) -> list[tuple[Vecchia, Array]]:
    """One strip of the sets for each task, with the indices of the locations that it uses."""
    size = np.clip(len(vecchia.sets) / 8, _FEWEST_SETS_PER_TASK, _MOST_SETS_PER_TASK)
    return list(vecchia.parts(int(size)))


def vecchia_grams(vecchia: Vecchia, root: Array, columns: Array, nodes: TableAxes) -> tuple[Array, Array]:
    """Compute what `likelihood.dense_grams` does, under Vecchia's approximation.

    Args:
        vecchia: The distinct locations, and their conditioning sets.
        root: (locations, 1), the roots of the locations' relative precisions.
        columns: (locations, columns), the locations' means of Z, times `root`.
        nodes: The table's axes.

    Returns:
        The log determinants, (r, k), and the Gram matrices, (r, k, columns, columns).
    """
    tasks = [(part, root[used], columns[used], nodes) for part, used in _parts(vecchia)]
    results = run_tasks(grams_of_sets, tasks, "Tabulating the likelihood", light=len(tasks) == 1)
    log_dets = np.sum([part_log_dets for part_log_dets, _ in results], axis=0)
    grams = np.sum([part_grams for _, part_grams in results], axis=0)
    return log_dets, grams


def grams_of_sets(vecchia: Vecchia, root: Array, columns: Array, nodes: TableAxes) -> tuple[Array, Array]:
    """Do as `vecchia_grams` does, in one task. One tridiagonal reduction of a set serves every κ."""
    kappa = np.exp(nodes.k.nodes)
    log_dets = np.zeros((nodes.r.size, nodes.k.size))
    grams = np.zeros((*log_dets.shape, columns.shape[1], columns.shape[1]))
    location_first = Vecchia(vecchia.xy, vecchia.sets[:, ::-1])
    for sets, distances in location_first.distances():
        root_products = root[sets] * root[sets].swapaxes(1, 2)
        in_sets = columns[sets]
        for i, correlation in enumerate(nodes.r.nodes):
            matrices = among(sets, distances, correlation) * root_products
            diagonal, off_diagonal, rotated = _tridiagonal(matrices, in_sets)
            weights, variance = _first_given_the_rest(diagonal, off_diagonal, kappa)
            white = weights @ rotated / np.sqrt(variance)[..., None]  # (sets, k, columns)
            log_dets[i] += np.log(variance).sum(axis=0)
            grams[i] += white.transpose(1, 2, 0) @ white.transpose(1, 0, 2)
    return log_dets, grams


def _tridiagonal(matrices: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Rotate each set's neighbours until its matrix is tridiagonal. No regression's residual changes.

    Args:
        matrices: (sets, size, size), with the location first. They are overwritten.
        columns: (sets, size, columns).

    Returns:
        The diagonals, (sets, size); the entries beside them, (sets, size − 1); and the rotated columns.
    """
    diagonals = []
    off_diagonals = []
    rotated = columns.copy()
    work = columns.shape[2]
    for matrix, of_neighbours in zip(matrices, rotated[:, 1:], strict=True):
        reflectors, diagonal, off_diagonal, scalars, _ = lapack.dsytrd(matrix.T, lower=1, overwrite_a=1)
        of_neighbours[:] = lapack.dormqr("L", "T", reflectors[1:, :-1], scalars, of_neighbours, work)[0]
        diagonals.append(diagonal)
        off_diagonals.append(off_diagonal)
    return np.array(diagonals), np.array(off_diagonals), rotated


def _first_given_the_rest(diagonal: Array, off_diagonal: Array, kappa: Array) -> tuple[Array, Array]:
    """Regress the first entry on the rest, under each tridiagonal covariance plus each κI.

    Returns:
        The weights that give the regression's residual, (sets, k, size), and its variance, (sets, k).
    """
    count, size = diagonal.shape
    weights = np.ones((size, count, len(kappa)))
    variance = diagonal[:, -1:] + kappa
    for j in range(size - 1, 0, -1):
        beside = off_diagonal[:, j - 1 : j]
        weights[j] = -beside / variance
        variance = diagonal[:, j - 1 : j] + kappa + beside * weights[j]
    for j in range(2, size):  # Several times as fast as `cumprod` along this axis.
        weights[j] *= weights[j - 1]
    return np.ascontiguousarray(weights.transpose(1, 2, 0)), variance


def log_likelihoods(vecchia: Vecchia, cluster: ClusterDraws) -> Array:
    """Compute Vecchia's log likelihood at each draw, with no table.

    Args:
        vecchia: The cluster's distinct locations, and their conditioning sets.
        cluster: The observations and the draws.

    Returns:
        (draws,).
    """
    repeats = cluster.repeats
    residuals = cluster.c @ cluster.columns.T
    row_precisions = 1 / (cluster.tau[:, None] ** 2 + cluster.variance)
    means = np.empty((len(residuals), len(repeats.xy)))
    precisions = np.empty(means.shape)
    within_locations = np.empty(len(residuals))
    for draw, (residual, working_weight) in enumerate(zip(residuals, row_precisions, strict=True)):
        means[draw] = repeats.means(residual, working_weight)
        precisions[draw] = repeats.totals(working_weight)
        log_det = np.log(precisions[draw]).sum() - np.log(working_weight / (2 * np.pi)).sum()
        within_locations[draw] = log_det + repeats.within(residual[:, None], working_weight)[0, 0]

    covariances = cluster.sigma, cluster.correlations
    tasks = [(part, means[:, used], precisions[:, used], *covariances) for part, used in _parts(vecchia)]
    by_part = run_tasks(_deviances, tasks, "Checking the tables", light=len(tasks) == 1)
    return np.asarray(-0.5 * (within_locations + np.sum(by_part, axis=0)))


def _deviances(
    vecchia: Vecchia, means: Array, precisions: Array, sigmas: Array, correlations: Correlations
) -> list[float]:
    """At each draw, −2 times the log density of the locations' mean residuals, without its constant."""
    deviances = []
    for mean, precision, sigma, correlation in zip(means, precisions, sigmas, correlations, strict=True):
        whitening, variance = vecchia.regressions(correlation, 1 / (precision * sigma**2))
        variance *= sigma**2
        deviances.append(np.sum(np.log(variance) + (whitening @ mean) ** 2 / variance))
    return deviances


def gain_from_doubling(cluster: ClusterDraws, neighbours: int) -> float:
    """Return what `gain_at` does, for a cluster at its median draw and with this many neighbours."""
    sigma, correlation, tau = cluster.medians
    noise = 1 / cluster.repeats.totals(sigma**2 / (tau**2 + cluster.variance))
    return gain_at(cluster.repeats.xy, noise, correlation, neighbours)


def gain_at(xy: Array, noise: Array, correlation: Correlation, neighbours: int) -> float:
    """Measure the approximation's error by how much twice the neighbours would lower a conditional sd.

    Args:
        xy: (locations, 2), all distinct.
        noise: (locations,), the noise variance over the process's variance.
        correlation: The process's.
        neighbours: The number in use.

    Returns:
        The mean fall in the log sd, which is also the expected gain in log likelihood for each location.
    """
    doubled = Vecchia.of(xy, 2 * neighbours, _CHECKED_SETS)
    nearest = doubled.sets[:, :-1][:, :neighbours]
    current = Vecchia(doubled.xy, np.column_stack([nearest, doubled.sets[:, -1]]))
    _, current_variance = current.regressions(correlation, noise)
    _, doubled_variance = doubled.regressions(correlation, noise)
    return float(np.log(current_variance / doubled_variance).mean() / 2)
