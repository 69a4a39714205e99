"""Predict a Gaussian process from draws of its values at some places."""

import numpy as np
from scipy import linalg

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.covariance import correlation, range_distances
from spatialzoo.gaussian.kriging.local import cells_of
from spatialzoo.gaussian.ranges import ranges_between
from spatialzoo.gaussian.vecchia_process import JITTER


def krige_draws(
    targets: Array, xy: Array, values: Array, practical_range: Array, smoothness: float
) -> tuple[Array, Array]:
    """(targets, draws): the mean, and the variance at a σ of 1. `values` is (draws, places)."""
    cells = cells_of(targets, xy)
    tasks = [
        (targets[at], xy[places], values[:, places], practical_range, smoothness) for at, places in cells
    ]
    results = run_tasks(_in_cell, tasks, "Predicting", light=len(tasks) < 30 and len(targets) < 5000)
    mean, variance = np.empty((2, len(targets), len(practical_range)))
    for (at, _), result in zip(cells, results, strict=True):
        mean[at], variance[at] = result
    return mean, variance


def _in_cell(
    targets: Array, xy: Array, values: Array, practical_range: Array, smoothness: float
) -> tuple[Array, Array]:
    among, across = (range_distances(xy, other, smoothness) for other in (xy, targets))
    nodes, parts = map(np.array, zip(*ranges_between(practical_range, smoothness), strict=True))
    mean, log_variance = np.zeros((len(targets), len(practical_range))), []
    for node, part in zip(nodes, parts, strict=True):
        matrix, cross = (
            correlation(among / node, smoothness) + JITTER * np.eye(len(xy)),
            correlation(across / node, smoothness),
        )
        weights = linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), cross, check_finite=False)
        mean += weights.T @ (values.T * part)
        log_variance.append(np.log(np.maximum(1 + JITTER - (weights * cross).sum(axis=0), JITTER)))
    return mean, np.exp(np.transpose(log_variance) @ parts)
