"""Rotations as products of Givens rotators (Bradley, Wikle and Holan, supplement II.ii).

A rotator turns the plane of two axes by one angle. The prior perturbs a rotation by replacing each of
its angles θ with π·(expit(a + bθ) − ½).
"""

from itertools import combinations, product

import numpy as np
from scipy.special import expit

from spatialzoo.base.arrays import Array

# The values of (a, b) that the prior sums over. (0, 4/π) nearly returns the angles unchanged.
GRID = np.array(list(product((-0.5, -0.1, 0, 0.1, 0.5), (0, 0.75, 1, 4 / np.pi, 1.5, 2, 4))))


def angles_of(orthogonal: Array) -> Array:
    """Find the angles whose rotators multiply to a matrix, (size, size), up to its columns' signs.

    Returns:
        (pairs,), one angle in [−π/2, π/2] for each pair of axes.
    """
    rest = orthogonal.copy()
    angles = []
    for i, j in combinations(range(len(rest)), 2):
        sign = -1 if rest[i, i] < 0 else 1
        angle = np.arctan2(rest[j, i] * sign, abs(rest[i, i]))
        _rotate(rest, i, j, np.cos(angle), np.sin(angle))
        angles.append(angle)
    return np.array(angles)


def rotations_from(angles: Array, size: int) -> Array:
    """Multiply the rotators of each set of angles.

    Args:
        angles: (sets, pairs), each row as `angles_of` gives it.
        size: The number of axes.

    Returns:
        (sets, size, size).
    """
    columns = np.tile(np.eye(size)[:, None, :], (1, len(angles), 1))
    cosines = np.cos(angles).T[:, :, None]
    sines = np.sin(angles).T[:, :, None]
    for (i, j), cos, sin in zip(combinations(range(size), 2), cosines, sines, strict=True):
        _rotate(columns, i, j, cos, sin)
    return columns.transpose(1, 2, 0)


def _rotate(vectors: Array, i: int, j: int, cos: Array, sin: Array) -> None:
    """Turn vectors[i] and vectors[j] in their plane, in place."""
    first = cos * vectors[i] + sin * vectors[j]
    second = cos * vectors[j] - sin * vectors[i]
    vectors[i] = first
    vectors[j] = second


def perturbed_rotations(orthogonal: Array) -> Array:
    """Perturb a matrix, (size, size), by equation 2.2 at each (a, b) of `GRID`: (len(GRID), size, size)."""
    a = GRID[:, :1]
    b = GRID[:, 1:]
    angles = np.pi * (expit(a + b * angles_of(orthogonal)) - 0.5)
    return rotations_from(angles, len(orthogonal))
