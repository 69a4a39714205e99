"""Predict a Gaussian process from draws of its values at some places, and draw its errors jointly."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import run_tasks
from spatialzoo.fields.conditioning import ranges_between
from spatialzoo.fields.covariance import RANGE_IN_SCALES, correlation, range_distances
from spatialzoo.fields.latent_process import JITTER
from spatialzoo.fields.neighbourhoods import cells_of
from spatialzoo.fields.repeats import Repeats
from spatialzoo.fields.vecchia import Vecchia

_EARLIER_NODES, _NEAREST_PLACES = 12, 12


def krige_draws(
    targets: Array, xy: Array, values: Array, reach: Array, smoothness: float
) -> tuple[Array, Array]:
    """(targets, draws): the mean, and the variance at a σ of 1. `values` is (draws, places)."""
    cells = cells_of(targets, xy)
    tasks = [(targets[at], xy[places], values[:, places], reach, smoothness) for at, places in cells]
    results = run_tasks(_in_cell, tasks, "Predicting", light=len(tasks) < 30 and len(targets) < 5000)
    mean, variance = np.empty((2, len(targets), len(reach)))
    for (at, _), result in zip(cells, results, strict=True):
        mean[at], variance[at] = result
    return mean, variance


def _in_cell(
    targets: Array, xy: Array, values: Array, reach: Array, smoothness: float
) -> tuple[Array, Array]:
    among, across = (range_distances(xy, other, smoothness) for other in (xy, targets))
    nodes, parts = map(np.array, zip(*ranges_between(reach, smoothness), strict=True))
    mean, log_variance = np.zeros((len(targets), len(reach))), []
    for node, part in zip(nodes, parts, strict=True):
        matrix, cross = (
            correlation(among / node, smoothness) + JITTER * np.eye(len(xy)),
            correlation(across / node, smoothness),
        )
        weights = linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), cross, check_finite=False)
        mean += weights.T @ (values.T * part)
        log_variance.append(np.log(np.maximum(1 + JITTER - (weights * cross).sum(axis=0), JITTER)))
    return mean, np.exp(np.transpose(log_variance) @ parts)


def joint_errors(
    nodes: Array,
    places: KDTree,
    noise: Array,
    reach: float,
    smoothness: float,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """(nodes, draws): standard normals, correlated as the errors of kriging from `places` are.

    `noise` is each place's variance over the process's.
    Each node is drawn given its nearest places and its nearest earlier nodes.
    """
    repeats = Repeats.of(nodes)
    among, count = Vecchia.of(repeats.xy, _EARLIER_NODES), len(repeats.xy)
    order = among.sets[:, -1]
    near = places.query(repeats.xy[order], range(1, min(_NEAREST_PLACES, places.n) + 1))[1]
    used, near = np.unique(near, return_inverse=True)
    sets = np.column_stack([near.reshape(count, -1) + count, among.sets])
    whitening, variance = Vecchia(np.vstack([repeats.xy, places.data[used]]), sets).regressions(
        reach / RANGE_IN_SCALES[smoothness], smoothness, np.r_[np.zeros(count), noise[used]] + JITTER
    )
    white = rng.standard_normal((count, draws)) * np.sqrt(np.maximum(variance, JITTER))[:, None]
    errors = spsolve_triangular(sparse.csr_array(whitening[:, order]), white, overwrite_b=True)
    errors /= np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
    return np.asarray(errors[np.argsort(order)[repeats.place]])
