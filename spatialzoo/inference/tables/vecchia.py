"""Vecchia's likelihood of one large cluster: at the tables' nodes, at one draw, and its own error.

`likelihood` defines Z, r, k and κ.
"""

from itertools import pairwise

import numpy as np

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.dense import Cluster
from spatialzoo.gaussian.kriging.dense import ClusterDraws
from spatialzoo.gaussian.ranges import Correlations
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia, among
from spatialzoo.inference.tables.likelihood import TableAxes

_FEWEST_SETS_PER_TASK = 500
_MOST_SETS_PER_TASK = 4_000
_CHECKED_SETS = 3_000
_SAMPLED_SETS = 2_000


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
    results = run_tasks(_grams_of_part, tasks, "Tabulating the likelihood", light=len(tasks) == 1)
    log_dets = np.sum([part_log_dets for part_log_dets, _ in results], axis=0)
    grams = np.sum([part_grams for _, part_grams in results], axis=0)
    return log_dets, grams


def _grams_of_part(vecchia: Vecchia, root: Array, columns: Array, nodes: TableAxes) -> tuple[Array, Array]:
    """One eigendecomposition of a set's neighbours serves every κ."""
    kappa = np.exp(nodes.k.nodes)
    log_dets = np.zeros((nodes.r.size, nodes.k.size))
    grams = np.zeros((*log_dets.shape, columns.shape[1], columns.shape[1]))
    for sets, distances in vecchia.distances():
        root_products = root[sets] * root[sets].swapaxes(1, 2)
        at_neighbours = columns[sets[:, :-1]]
        at_location = columns[sets[:, -1:]]
        for i, correlation in enumerate(nodes.r.nodes):
            matrix = among(sets, distances, correlation) * root_products
            values, vectors = np.linalg.eigh(matrix[:, :-1, :-1])
            cross = matrix[:, -1:, :-1] @ vectors
            slopes = cross / (np.maximum(values, 0)[:, None] + kappa[:, None])  # (sets, k, neighbours)
            explained = (slopes @ cross.swapaxes(1, 2))[..., 0]
            variance = matrix[:, -1, -1:] + kappa - explained
            predicted = slopes @ (vectors.swapaxes(1, 2) @ at_neighbours)
            white = (at_location - predicted) / np.sqrt(variance)[..., None]  # (sets, k, columns)
            log_dets[i] += np.log(variance).sum(axis=0)
            grams[i] += white.transpose(1, 2, 0) @ white.transpose(1, 0, 2)
    return log_dets, grams


def likely_log_range(vecchia: Vecchia, cluster: Cluster, nodes: TableAxes) -> float:
    """Find roughly the log practical range at which the profile likelihood peaks.

    The sets are sampled in strata of the max-min order, so that every spacing is represented.

    Args:
        vecchia: The cluster's distinct locations, and their conditioning sets.
        cluster: The observations. Their known variances are ignored.
        nodes: The axes within which to search.
    """
    repeats = Repeats.of(cluster.xy)
    equal_weights = np.ones(len(cluster.xy))
    root = np.sqrt(repeats.totals(equal_weights))[:, None]
    columns = root * repeats.means(cluster.columns, equal_weights)
    count = len(vecchia.sets)
    strata_ends = np.r_[0, np.geomspace(_SAMPLED_SETS, count, 5).round().astype(int)]

    log_det = np.zeros((nodes.r.size, nodes.k.size))
    gram = np.zeros((*log_det.shape, columns.shape[1], columns.shape[1]))
    for start, end in pairwise(strata_ends):
        sets = vecchia.sets[start:end][evenly_spaced(end - start, _SAMPLED_SETS)]
        sample = Vecchia(vecchia.xy, sets)
        sample_log_det, sample_gram = vecchia_grams(sample, root, columns, nodes)
        weight = (end - start) / len(sets)
        log_det += weight * sample_log_det
        gram += weight * sample_gram
    inverse_squares = np.linalg.pinv(gram)[..., 0, 0]  # 1 / the residual sum of squares.
    profile = -log_det + count * np.log(inverse_squares)

    u = np.linspace(nodes.r.u.low, nodes.r.u.high, 200)
    k = np.linspace(nodes.k.low, nodes.k.high, 200)
    fine_profile = nodes.r.u.interpolation(u) @ profile @ nodes.k.interpolation(k).T
    return float(u[fine_profile.max(axis=1).argmax()])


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
