"""Predict a Gaussian process from posterior draws of its values at some locations.

Unlike `dense.py`, the values change with each draw and have no noise, so one Cholesky factor serves a range.
"""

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
    """Krige each draw of a zero-mean process to new points, cell by cell.

    Args:
        targets: (targets, 2), the new points.
        xy: (locations, 2), where the process was sampled.
        values: (draws, locations), the process there.
        practical_range: (draws,).
        smoothness: The Matérn smoothness.

    Returns:
        The conditional mean, and the conditional variance at a process sd of 1. Each is (targets, draws).
    """
    cells = cells_of(targets, xy)
    tasks = []
    for inside, locations in cells:
        tasks.append((targets[inside], xy[locations], values[:, locations], practical_range, smoothness))
    light = len(tasks) < 30 and len(targets) < 5000
    results = run_tasks(_krige_in_cell, tasks, "Predicting", light=light)

    mean = np.empty((len(targets), len(practical_range)))
    variance = np.empty(mean.shape)
    for (inside, _), (cell_mean, cell_variance) in zip(cells, results, strict=True):
        mean[inside] = cell_mean
        variance[inside] = cell_variance
    return mean, variance


def _krige_in_cell(
    targets: Array, xy: Array, values: Array, practical_range: Array, smoothness: float
) -> tuple[Array, Array]:
    distances = range_distances(xy, xy, smoothness)
    cross_distances = range_distances(xy, targets, smoothness)
    mean = np.zeros((len(targets), len(practical_range)))
    log_variances = []
    range_weights = []
    for node_range, range_weight in ranges_between(practical_range, smoothness):
        matrix = correlation(distances / node_range, smoothness) + JITTER * np.eye(len(xy))
        cross = correlation(cross_distances / node_range, smoothness)
        factor = linalg.cho_factor(matrix, check_finite=False)
        kriging_weights = linalg.cho_solve(factor, cross, check_finite=False)
        mean += kriging_weights.T @ (values.T * range_weight)
        explained = (kriging_weights * cross).sum(axis=0)
        log_variances.append(np.log(np.maximum(1 + JITTER - explained, JITTER)))
        range_weights.append(range_weight)
    log_variance = np.transpose(log_variances) @ np.array(range_weights)
    return mean, np.exp(log_variance)
