"""Rotations as products of Givens rotators (Bradley, Wikle and Holan, supplement II.ii)."""

from itertools import combinations, product

import numpy as np
from scipy.special import expit

from spatialzoo.base.arrays import Array

# The values of (a, b) that the prior sums over. (0, 4/π) nearly returns the angles unchanged.
GRID = np.array(list(product((-0.5, -0.1, 0, 0.1, 0.5), (0, 0.75, 1, 4 / np.pi, 1.5, 2, 4))))


def angles_of(orthogonal: Array) -> Array:
    """Angles in [−π/2, π/2] whose rotators multiply to this matrix, up to its columns' signs."""
    rest, angles = orthogonal.copy(), []
    for i, j in combinations(range(len(rest)), 2):
        angle = np.arctan2(rest[j, i] * (-1 if rest[i, i] < 0 else 1), abs(rest[i, i]))
        cos, sin = np.cos(angle), np.sin(angle)
        rest[i], rest[j] = cos * rest[i] + sin * rest[j], cos * rest[j] - sin * rest[i]
        angles.append(angle)
    return np.array(angles)


def rotations_from(angles: Array, size: int) -> Array:
    """(sets, size, size): the product of rotators for each row of `angles`."""
    columns = np.tile(np.eye(size)[:, None, :], (1, len(angles), 1))
    cosines, sines = np.cos(angles).T[:, :, None], np.sin(angles).T[:, :, None]
    for (i, j), cos, sin in zip(combinations(range(size), 2), cosines, sines, strict=True):
        a, b = columns[i], columns[j]
        columns[i], columns[j] = cos * a + sin * b, cos * b - sin * a
    return columns.transpose(1, 2, 0)


def perturbed_rotations(orthogonal: Array) -> Array:
    """The rotation that equation 2.2 gives at each (a, b) of the grid."""
    logits = GRID[:, :1] + GRID[:, 1:] * angles_of(orthogonal)
    return rotations_from(np.pi * (expit(logits) - 0.5), len(orthogonal))
