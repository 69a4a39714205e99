"""Noise of variance τ² + V, where V is known for each row, in the two numbers that tables use.

The noise is (τ² + least V) times a pattern over the rows. The pattern depends on τ only through
x = log((τ² + most V) / (τ² + least V)), which lies in a finite interval whatever τ is.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis

# In units of the response's variance. A floor keeps the interval of x finite.
LEAST_KNOWN = 1e-5
_MARGIN = 1e-3
_NEIGHBOURS = 8


def floored(variance: Array) -> Array:
    return np.maximum(variance, LEAST_KNOWN) if variance.any() else variance


def denoised(xy: Array, values: Array, variance: Array) -> Array:
    """Each value drawn towards its neighbours' as far as its known error warrants.

    Without this, clustering would draw its boundaries around the noisiest readings.
    """
    if not variance.any():
        return values
    near = KDTree(xy).query(xy, min(_NEIGHBOURS + 1, len(xy)))[1][:, 1:]
    quiet = variance <= np.median(variance)
    signal = max(values[quiet].var() - variance[quiet].mean(), 0.1 * values[quiet].var(), 1e-300) / 2
    around = np.average(values[near], axis=1, weights=1 / (signal + variance[near]))
    return np.asarray(values + (around - values) * variance / (signal + variance))


@dataclass(frozen=True)
class KnownNoise:
    least: float
    span: float

    @classmethod
    def of(cls, variance: Array) -> "KnownNoise":
        return cls(float(variance.min()), float(np.ptp(variance)))

    def coordinates(self, sigma: Array, tau: Array) -> tuple[Array, Array]:
        """log κ = log((τ² + least V) / σ²), and x."""
        quietest = tau**2 + self.least
        return np.log(quietest / sigma**2), np.log1p(self.span / quietest)

    def precisions(self, variance: Array, x: float) -> Array:
        """Each row's precision, relative to that of a row with the least V."""
        position = (variance - self.least) / (self.span or 1.0)
        return np.asarray(1 / (1 + position * np.expm1(x)))

    def axis(self, tolerance: float) -> Axis:
        """Nodes for every x that some τ gives."""
        if not self.span:
            return Axis(-_MARGIN, _MARGIN, 1)
        return Axis.covering(-_MARGIN, np.log1p(self.span / self.least) + _MARGIN, np.pi, tolerance)
