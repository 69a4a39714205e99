"""A natural cubic spline with a penalty on its curvature, as a mixed model (Wood 2017, 5.3.1 and 5.4.3)."""

from dataclasses import dataclass

import numpy as np
import scipy

from spatialzoo.base.arrays import Array

_LEAST_GAP = 1e-4  # Between knots, as a share of the range. Closer ones would swamp the penalty.


def knots_for(x: Array, most: int) -> Array:
    """At `most` so many knots, at evenly spaced quantiles of the distinct values of `x`."""
    wanted = np.quantile(np.unique(x), np.linspace(0, 1, most))
    gap = _LEAST_GAP * np.ptp(wanted)
    knots = [wanted[0]]
    for knot in wanted[1:-1]:
        if min(knot - knots[-1], wanted[-1] - knot) > gap:
            knots.append(knot)
    return np.array([*knots, wanted[-1]])


@dataclass(frozen=True)
class Spline:
    """Basis functions for a smooth's departure from a straight line. Beyond the knots they are straight.

    Independent normal coefficients on them have the log density −∫f″² / 2, up to a scale.

    Attributes:
        knots: (knots,), rising.
        values: (knots, knots − 2), each function's value at each knot.
    """

    knots: Array
    values: Array

    @classmethod
    def of(cls, x: Array, knots: Array) -> "Spline":
        """Over the rows `x`, they have no straight-line part, and their squares sum to 1 on average."""
        x = np.sort(x)
        strength, directions = np.linalg.eigh(_penalty(knots))
        curved = directions[:, 2:] / np.sqrt(strength[2:])
        at_rows = cls(knots, curved).at(x)
        line = np.linalg.lstsq(_line(x, knots), at_rows, rcond=None)[0]
        at_rows -= _line(x, knots) @ line
        scale = np.sqrt(np.sum(at_rows**2) / len(x))
        return cls(knots, (curved - _line(knots, knots) @ line) / scale)

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self.values.shape[1])

    def at(self, x: Array) -> Array:
        """(rows, functions), at these values of the covariate."""
        spline = scipy.interpolate.CubicSpline(self.knots, self.values, bc_type="natural")
        within = np.clip(x, self.knots[0], self.knots[-1])
        return np.asarray(spline(within) + (x - within)[:, None] * spline(within, 1))


def _line(x: Array, knots: Array) -> Array:
    return np.column_stack([np.ones(len(x)), (x - knots[0]) / np.ptp(knots)])


def _penalty(knots: Array) -> Array:
    """(knots, knots): ∫f″², as a quadratic form in the values at the knots. f″ is straight between them."""
    scaled = (knots - knots[0]) / np.ptp(knots)
    curvature = scipy.interpolate.CubicSpline(scaled, np.eye(len(knots)), bc_type="natural")(scaled, 2)
    left = curvature[:-1]
    right = curvature[1:]
    width = np.diff(scaled)[:, None]
    return np.asarray(left.T @ (width * (2 * left + right)) + right.T @ (width * (left + 2 * right))) / 6
