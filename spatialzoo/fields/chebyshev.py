"""Chebyshev interpolation on an interval."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from spatialzoo.base.arrays import Array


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

    @property
    def nodes(self) -> Array:
        return np.asarray(self.low + (self.high - self.low) * (chebyshev.chebpts1(self.size) + 1) / 2)

    def polynomials(self, x: Array) -> Array:
        """(len(x), size): T₀(x), T₁(x), ..."""
        unit = 2 * (x - self.low) / ((self.high - self.low) or 1.0) - 1
        return np.asarray(chebyshev.chebvander(unit, self.size - 1))

    @property
    def to_series(self) -> Array:
        """Turns values at the nodes into the coefficients of their series."""
        return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.size), self.size - 1))

    def interpolation(self, x: Array) -> Array:
        """(len(x), size): turns values at the nodes into values at x."""
        return self.polynomials(x) @ self.to_series


@dataclass(frozen=True)
class Box:
    """Nodes for u = log range and v = log(τ²/σ²)."""

    u: Axis
    v: Axis

    def series(self, values: Array) -> Array:
        """Coefficients from values at the nodes, over the last two axes."""
        return np.asarray(self.u.to_series @ values @ self.v.to_series.T)

    def on_grid(self, series: Array, u: Array, v: Array) -> Array:
        """(..., len(u), len(v))."""
        return np.asarray(self.u.polynomials(u) @ series @ self.v.polynomials(v).T)

    def at(self, series: Array, u: float, v: float) -> Array:
        return self.on_grid(series, np.array([u]), np.array([v]))[..., 0, 0]
