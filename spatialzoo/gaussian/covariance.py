"""Matérn correlation functions.

Each is a function of d/a, the distance d over the scale a. The practical range is the distance at which
the correlation has fallen to 0.05.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array

# Matérn smoothness by name. The Gaussian is the limit of infinite smoothness.
SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5, "gaussian": np.inf}
NAMES = {smoothness: name for name, smoothness in SMOOTHNESS.items()}
# The practical range over the scale, by smoothness.
RANGE_IN_SCALES = {0.5: 2.995732273553991, 1.5: 4.743864518390579, 2.5: 5.918649346310187}


def correlation(scaled: Array, smoothness: float) -> Array:
    """Return the Matérn correlation at the scaled distances d/a, an array of any shape.

    >>> [round(float(correlation(np.array(t), nu)), 9) for nu, t in RANGE_IN_SCALES.items()]
    [0.05, 0.05, 0.05]
    """
    # Past 1e-100 a correlation is zero for all purposes, and subnormal numbers are very slow.
    decay = np.exp(-np.minimum(scaled * scaled if smoothness == np.inf else scaled, 230.0))
    if smoothness == 1.5:
        decay *= 1 + scaled
    elif smoothness == 2.5:
        decay *= 1 + scaled * (1 + scaled / 3)
    return np.asarray(decay)


@dataclass(frozen=True)
class Correlation:
    """One Matérn correlation function; or, with two scales, its weighted mean with a long exponential one.

    Attributes:
        smoothness: Of the Matérn.
        range: Its practical range.
        long_range: The exponential's practical range, or 0 where there is one scale.
        long_share: The exponential's share of the variance.

    >>> Correlation(1.5, 2.0, long_range=100.0, long_share=0.4)(np.array([0.0, 100.0])).round(9).tolist()
    [1.0, 0.02]
    """

    smoothness: float
    range: float
    long_range: float = 0.0
    long_share: float = 0.0

    @property
    def parts(self) -> list[tuple[float, float, float]]:
        """For each scale: its share of the variance, its smoothness, and the a of d/a."""
        parts = [(1 - self.long_share, self.smoothness, self.range / RANGE_IN_SCALES[self.smoothness])]
        if self.long_range:
            parts.append((self.long_share, 0.5, self.long_range / RANGE_IN_SCALES[0.5]))
        return parts

    def __call__(self, distance: Array) -> Array:
        """Return the correlation at these distances, an array of any shape."""
        (share, smoothness, scale), *others = self.parts
        total = correlation(distance / scale, smoothness)
        if others:
            total *= share
        for share, smoothness, scale in others:
            total += share * correlation(distance / scale, smoothness)
        return total


def range_distances(a: Array, b: Array, smoothness: float) -> Array:
    """Compute distances that need only be divided by the practical range to suit `correlation`.

    Args:
        a: (m, 2), coordinates.
        b: (n, 2), coordinates.
        smoothness: The Matérn smoothness.

    Returns:
        (m, n), the distances times the ratio of the practical range to the scale.
    """
    return np.asarray(cdist(a, b) * RANGE_IN_SCALES[smoothness])
