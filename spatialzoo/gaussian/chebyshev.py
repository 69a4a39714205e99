"""Chebyshev interpolation on an interval."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from spatialzoo.base.arrays import Array


@cache
def _to_series(size: int) -> Array:
    matrix = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(size), size - 1))
    matrix.flags.writeable = False
    return matrix


@dataclass(frozen=True)
class Axis:
    """`size` Chebyshev nodes between `low` and `high`.

    >>> axis = Axis(0.0, 2.0, 12)
    >>> round(float((axis.interpolation(np.array([1.0])) @ np.exp(axis.nodes))[0]), 8)
    2.71828183
    """

    low: float
    high: float
    size: int

    @classmethod
    def covering(cls, low: float, high: float, strip: float, tolerance: float) -> "Axis":
        """Choose enough nodes to interpolate a smooth function, by Bernstein's bound.

        Args:
            low: The start of the interval.
            high: Its end.
            strip: The function is analytic within this distance of the real axis.
            tolerance: The relative error to aim at.
        """
        if high - low < 1e-9:
            return cls(low, high, 1)
        decay_per_term = np.arcsinh(2 * strip / (high - low))
        size = int(np.ceil(-np.log(tolerance) / decay_per_term))
        return cls(low, high, max(2, size))

    @property
    def nodes(self) -> Array:
        """(size,): the nodes, in increasing order."""
        return np.asarray(self.low + (self.high - self.low) * (chebyshev.chebpts1(self.size) + 1) / 2)

    def polynomials(self, x: Array) -> Array:
        """Evaluate the Chebyshev polynomials T₀, T₁, ... at x: (*x.shape, size)."""
        length = (self.high - self.low) or 1.0
        standardised = 2 * (x - self.low) / length - 1
        return np.asarray(chebyshev.chebvander(standardised, self.size - 1))

    @property
    def to_series(self) -> Array:
        """(size, size): the matrix that turns values at the nodes into the coefficients of their series."""
        return _to_series(self.size)

    def interpolation(self, x: Array) -> Array:
        """Return the matrix, (len(x), size), that turns values at the nodes into values at x."""
        return self.polynomials(x) @ self.to_series
