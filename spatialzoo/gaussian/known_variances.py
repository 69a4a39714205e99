"""Noise of variance τ² + V, where the nugget τ² is estimated and V is known for each row.

The noise is (τ² + least V) times a pattern over the rows. The pattern depends on τ only through
x = log((τ² + most V) / (τ² + least V)), which lies in a finite interval whatever τ is. So two numbers
describe the noise: x, and the noise-to-signal ratio κ = (τ² + least V) / σ², where σ is the process's sd.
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
    """Raise the known variances, (rows,), to at least `LEAST_KNOWN`, unless they are all 0."""
    return np.maximum(variance, LEAST_KNOWN) if variance.any() else variance


def denoised(xy: Array, values: Array, variance: Array) -> Array:
    """Shrink each value towards its neighbours' mean, as far as its known error warrants.

    Without this, clustering would draw its boundaries around the noisiest observations.

    Args:
        xy: (rows, 2).
        values: (rows,).
        variance: (rows,), the known error variances.

    Returns:
        (rows,), the shrunken values.
    """
    if not variance.any():
        return values
    _, with_itself = KDTree(xy).query(xy, min(_NEIGHBOURS + 1, len(xy)))
    near = with_itself[:, 1:]
    is_precise = variance <= np.median(variance)
    total = values[is_precise].var()
    signal = max(total - variance[is_precise].mean(), 0.1 * total, 1e-300) / 2
    local_mean = np.average(values[near], axis=1, weights=1 / (signal + variance[near]))
    return np.asarray(values + (local_mean - values) * variance / (signal + variance))


@dataclass(frozen=True)
class KnownNoise:
    """The interval that the known variances cover: from `least` to `least + span`."""

    least: float
    span: float

    @classmethod
    def of(cls, variance: Array) -> "KnownNoise":
        """Find the interval of the known variances, (rows,)."""
        return cls(float(variance.min()), float(np.ptp(variance)))

    def coordinates(self, sigma: Array, tau: Array) -> tuple[Array, Array]:
        """Return log κ and x at these values of σ and τ. All four arrays have one shape."""
        least_noise = tau**2 + self.least
        log_kappa = np.log(least_noise / sigma**2)
        x = np.log1p(self.span / least_noise)
        return log_kappa, x

    def precisions(self, variance: Array, x: float) -> Array:
        """Compute each row's noise precision, relative to that of a row with the least V.

        Args:
            variance: (rows,), the known variances V.
            x: The log ratio of the largest noise variance to the smallest.

        Returns:
            (rows,), between exp(−x) and 1.
        """
        position = (variance - self.least) / (self.span or 1.0)
        return np.asarray(1 / (1 + position * np.expm1(x)))

    def axis(self, tolerance: float) -> Axis:
        """Return Chebyshev nodes that interpolate, to this tolerance, over every x that some τ gives."""
        if not self.span:
            return Axis(-_MARGIN, _MARGIN, 1)
        largest_x = np.log1p(self.span / self.least)
        return Axis.covering(-_MARGIN, largest_x + _MARGIN, np.pi, tolerance)
