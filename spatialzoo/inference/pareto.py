"""Pareto-smoothed importance weights (Vehtari et al. 2024), for many rows at once.

ArviZ gives the same figures one row at a time, which would be most of the cost of LOO.
"""

import numpy as np
from scipy.special import exprel, softmax

from spatialzoo.base.arrays import Array

_SHORTEST_TAIL = 5
_ROWS_AT_ONCE = 64  # Few enough to stay in the cache.


def pareto_smoothed(log_weights: Array) -> tuple[Array, Array]:
    """Smooth and normalise log importance weights, (..., draws), along their last axis.

    Returns:
        The new log weights, (..., draws), and the Pareto k of each set of them, (...). Above about 0.7,
            estimates from the weights are unreliable. It is infinite if there are too few draws to tell.
    """
    count = log_weights.shape[-1]
    rows = np.array(log_weights.reshape(-1, count), dtype=float, order="C")
    rows -= rows.max(axis=1, keepdims=True)
    tail = int(min(3 * np.sqrt(count), count / 5))
    shape = np.full(len(rows), np.inf)
    if tail >= _SHORTEST_TAIL:
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            batch = slice(start, start + _ROWS_AT_ONCE)
            with np.errstate(all="ignore"):
                shape[batch] = _smooth(rows[batch], tail)
    rows -= np.log(np.exp(rows).sum(axis=1, keepdims=True))
    return rows.reshape(log_weights.shape), shape.reshape(log_weights.shape[:-1])


def _smooth(rows: Array, tail: int) -> Array:
    """Replaces each row's largest values by quantiles of a distribution fitted to them; returns its shape."""
    top = np.argpartition(rows, -tail - 1, axis=1)[:, -tail - 1 :]
    rising = np.argsort(np.take_along_axis(rows, top, 1), axis=1)
    top = np.take_along_axis(top, rising, 1)
    largest = np.take_along_axis(rows, top, 1)
    floor = np.exp(largest[:, :1])
    shape, scale = _generalised_pareto(np.exp(largest[:, 1:]) - floor)
    levels = (np.arange(tail) + 0.5) / tail
    exponential = -np.log1p(-levels)
    quantiles = scale[:, None] * exponential * exprel(shape[:, None] * exponential)
    smoothed = np.minimum(np.log(floor + quantiles), 0)
    fitted = np.isfinite(smoothed).all(axis=1)
    np.put_along_axis(rows, top[:, 1:], np.where(fitted[:, None], smoothed, largest[:, 1:]), 1)
    # No fit is possible where the tail is flat, which is harmless, or where a few draws hold all of it.
    return np.where(fitted, shape, np.where(floor[:, 0] > 0.5, 0, np.inf))


def _generalised_pareto(excess: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) estimate, from sorted rows. The shape is drawn a little towards 0.5."""
    size = excess.shape[1]
    steps = 30 + int(np.sqrt(size))
    quartile = excess[:, [int(size / 4 + 0.5) - 1]]
    spacing = np.sqrt(steps / (np.arange(steps) + 0.5)) - 1
    slopes = spacing / (3 * quartile) - 1 / excess[:, -1:]
    shapes = np.log(1 + slopes[:, :, None] * excess[:, None]).mean(axis=2)
    profile_log_likelihood = size * (np.log(slopes / shapes) - shapes)
    slope = (softmax(profile_log_likelihood, axis=1) * slopes).sum(axis=1)
    shape = np.log1p(slope[:, None] * excess).mean(axis=1)
    scale = shape / slope
    shrunk_shape = (size * shape + 5) / (size + 10)
    return shrunk_shape, scale
