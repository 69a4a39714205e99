"""Vecchia's likelihood of one large cluster: at the tables' nodes, at one draw, and its own error."""

from itertools import pairwise

import numpy as np

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.covariance import RANGE_IN_SCALES
from spatialzoo.gaussian.dense import Cluster
from spatialzoo.gaussian.kriging.dense import ClusterDraws
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia, among
from spatialzoo.inference.tables.likelihood import TableAxes

_SETS_PER_TASK = 500, 4_000
_CHECKED_SETS, _SAMPLED_SETS = 3_000, 2_000


def _parts(vecchia: Vecchia) -> list[tuple[Vecchia, Array]]:
    return list(vecchia.parts(int(np.clip(len(vecchia.sets) / 8, *_SETS_PER_TASK))))


def with_each_covariance(
    vecchia: Vecchia, root: Array, columns: Array, smoothness: float, nodes: TableAxes
) -> tuple[Array, Array]:
    """What `tables.dense_forms` gives, under the approximation."""
    tasks = [(part, root[used], columns[used], smoothness, nodes) for part, used in _parts(vecchia)]
    results = run_tasks(_forms, tasks, "Tabulating the likelihood", light=len(tasks) == 1)
    return np.sum([x for x, _ in results], axis=0), np.sum([x for _, x in results], axis=0)


def _forms(
    vecchia: Vecchia, root: Array, columns: Array, smoothness: float, nodes: TableAxes
) -> tuple[Array, Array]:
    """One eigendecomposition of a set's neighbours serves every κ."""
    kappa, size = np.exp(nodes.k.nodes), columns.shape[1]
    log_dets = np.zeros((nodes.u.size, nodes.k.size))
    grams = np.zeros((*log_dets.shape, size, size))
    for sets, distances in vecchia.distances():
        scales, near, own = (
            root[sets] * root[sets].swapaxes(1, 2),
            columns[sets[:, :-1]],
            columns[sets[:, -1:]],
        )
        for i, practical_range in enumerate(np.exp(nodes.u.nodes)):
            matrix = (
                among(sets, distances, practical_range / RANGE_IN_SCALES[smoothness], smoothness) * scales
            )
            values, vectors = np.linalg.eigh(matrix[:, :-1, :-1])
            cross = matrix[:, -1:, :-1] @ vectors
            slopes = cross / (np.maximum(values, 0)[:, None] + kappa[:, None])
            variance = matrix[:, -1, -1:] + kappa - (slopes @ cross.swapaxes(1, 2))[..., 0]
            white = (own - slopes @ (vectors.swapaxes(1, 2) @ near)) / np.sqrt(variance)[..., None]
            log_dets[i] += np.log(variance).sum(axis=0)
            grams[i] += white.transpose(1, 2, 0) @ white.transpose(1, 0, 2)
    return log_dets, grams


def likely_log_range(vecchia: Vecchia, cluster: Cluster, smoothness: float, nodes: TableAxes) -> float:
    """Roughly where the likelihood peaks, from a sample of the sets at each scale."""
    repeats, ones = Repeats.of(cluster.xy), np.ones(len(cluster.xy))
    root = np.sqrt(repeats.totals(ones))[:, None]
    columns, count = root * repeats.means(cluster.columns, ones), len(vecchia.sets)
    edges, log_det, gram = np.r_[0, np.geomspace(_SAMPLED_SETS, count, 5).round().astype(int)], 0, 0
    for start, end in pairwise(edges):
        sample = Vecchia(vecchia.xy, vecchia.sets[start:end][evenly_spaced(end - start, _SAMPLED_SETS)])
        own, weight = (
            with_each_covariance(sample, root, columns, smoothness, nodes),
            (end - start) / len(sample.sets),
        )
        log_det, gram = log_det + weight * own[0], gram + weight * own[1]
    profile = -log_det + count * np.log(np.linalg.pinv(gram)[..., 0, 0])
    u, k = (np.linspace(axis.low, axis.high, 200) for axis in (nodes.u, nodes.k))
    return float(u[(nodes.u.interpolation(u) @ profile @ nodes.k.interpolation(k).T).max(axis=1).argmax()])


def log_likelihoods(vecchia: Vecchia, cluster: ClusterDraws) -> Array:
    """At each draw, with no table."""
    repeats, totals = cluster.repeats, []
    weights = 1 / (cluster.tau[:, None] ** 2 + cluster.variance)
    residuals = cluster.c @ cluster.columns.T
    means = np.array([repeats.means(*draw) for draw in zip(residuals, weights, strict=True)])
    precisions = np.array([repeats.totals(weight) for weight in weights])
    for residual, weight, precision in zip(residuals, weights, precisions, strict=True):
        log_det = np.log(precision).sum() - np.log(weight / (2 * np.pi)).sum()
        totals.append(log_det + repeats.within(residual[:, None], weight)[0, 0])
    covariances = cluster.sigma, cluster.range, cluster.smoothness
    tasks = [(part, means[:, used], precisions[:, used], *covariances) for part, used in _parts(vecchia)]
    between = run_tasks(_deviances, tasks, "Checking the tables", light=len(tasks) == 1)
    return np.asarray(-0.5 * (totals + np.sum(between, axis=0)))


def _deviances(
    vecchia: Vecchia, means: Array, precisions: Array, sigmas: Array, ranges: Array, smoothness: float
) -> list[float]:
    found = []
    for mean, precision, sigma, practical_range in zip(means, precisions, sigmas, ranges, strict=True):
        scale = practical_range / RANGE_IN_SCALES[smoothness]
        whitening, variance = vecchia.regressions(scale, smoothness, 1 / (precision * sigma**2))
        variance *= sigma**2
        found.append(np.sum(np.log(variance) + (whitening @ mean) ** 2 / variance))
    return found


def gain_from_doubling(cluster: ClusterDraws, neighbours: int) -> float:
    """How much twice the neighbours would lower a place's conditional sd, as a share, at the median draw.

    That is also the expected gain in log-likelihood for each place.
    """
    sigma, practical_range, tau = cluster.medians
    noise = 1 / cluster.repeats.totals(sigma**2 / (tau**2 + cluster.variance))
    return gain_at(cluster.repeats.xy, noise, practical_range, cluster.smoothness, neighbours)


def gain_at(xy: Array, noise: Array, practical_range: float, smoothness: float, neighbours: int) -> float:
    wide = Vecchia.of(xy, 2 * neighbours, _CHECKED_SETS)
    narrow = Vecchia(wide.xy, np.column_stack([wide.sets[:, :-1][:, :neighbours], wide.sets[:, -1]]))
    covariance = practical_range / RANGE_IN_SCALES[smoothness], smoothness, noise
    return float(np.log(narrow.regressions(*covariance)[1] / wide.regressions(*covariance)[1]).mean() / 2)
