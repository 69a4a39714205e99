"""Pareto-smoothed importance weights (Vehtari et al. 2024), for many rows at once.

ArviZ gives the same figures one row at a time, which would be most of the cost of LOO.
"""

import numpy as np
from scipy.special import exprel, softmax

from spatialzoo.base.arrays import Array

_ROWS_AT_ONCE = 64  # Few enough to stay in the cache.


def pareto_smoothed(log_weights: Array) -> tuple[Array, Array]:
    """Normalised, smoothed log weights along the last axis, and their Pareto k."""
    count = log_weights.shape[-1]
    rows = np.array(log_weights.reshape(-1, count), dtype=float, order="C")
    rows -= rows.max(axis=1, keepdims=True)
    tail, shape = int(min(3 * np.sqrt(count), count / 5)), np.full(len(rows), np.inf)
    for start in range(0, len(rows) if tail >= 5 else 0, _ROWS_AT_ONCE):
        with np.errstate(all="ignore"):
            shape[start : start + _ROWS_AT_ONCE] = _smooth(rows[start : start + _ROWS_AT_ONCE], tail)
    rows -= np.log(np.exp(rows).sum(axis=1, keepdims=True))
    return rows.reshape(log_weights.shape), shape.reshape(log_weights.shape[:-1])


def _smooth(rows: Array, tail: int) -> Array:
    """Replaces each row's largest values by quantiles of a distribution fitted to them; returns its shape."""
    top = np.argpartition(rows, -tail - 1, axis=1)[:, -tail - 1 :]
    top = np.take_along_axis(top, np.argsort(np.take_along_axis(rows, top, 1), axis=1), 1)
    largest = np.take_along_axis(rows, top, 1)
    floor = np.exp(largest[:, :1])
    shape, scale = _generalised_pareto(np.exp(largest[:, 1:]) - floor)
    depth = -np.log1p(-(np.arange(tail) + 0.5) / tail)
    smoothed = np.minimum(np.log(floor + scale[:, None] * depth * exprel(shape[:, None] * depth)), 0)
    fitted = np.isfinite(smoothed).all(axis=1)
    np.put_along_axis(rows, top[:, 1:], np.where(fitted[:, None], smoothed, largest[:, 1:]), 1)
    # No fit is possible where the tail is flat, which is harmless, or where a few draws hold all of it.
    return np.where(fitted, shape, np.where(floor[:, 0] > 0.5, 0, np.inf))


def _generalised_pareto(excess: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) estimate, from sorted rows. The shape is drawn a little towards 0.5."""
    size = excess.shape[1]
    steps = 30 + int(np.sqrt(size))
    quartile, spacing = excess[:, [int(size / 4 + 0.5) - 1]], np.sqrt(steps / (np.arange(steps) + 0.5)) - 1
    slopes = spacing / (3 * quartile) - 1 / excess[:, -1:]
    shapes = np.log(1 + slopes[:, :, None] * excess[:, None]).mean(axis=2)
    slope = (softmax(size * (np.log(slopes / shapes) - shapes), axis=1) * slopes).sum(axis=1)
    shape = np.log1p(slope[:, None] * excess).mean(axis=1)
    return (size * shape + 5) / (size + 10), shape / slope
