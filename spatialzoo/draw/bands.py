"""The band within which a calibration curve should stay. The plot and the verdict share it."""

import numpy as np
import scipy

from spatialzoo.base.arrays import Array

LEVELS = np.linspace(0, 1, 101)
# At each level, so that independent uniform values leave the band anywhere about one time in twenty.
_TAIL = 0.0015


def calibration_curve(pit: Array) -> tuple[Array, Array, Array]:
    """At `LEVELS`: the excess share of values below, and the band's two edges."""
    pit = np.sort(pit[np.isfinite(pit)])
    low, high = (
        scipy.stats.binom.ppf(tail, len(pit), LEVELS) / len(pit) - LEVELS for tail in (_TAIL, 1 - _TAIL)
    )
    excess = np.searchsorted(pit, LEVELS, "right") / len(pit) - LEVELS
    excess[0] = 0
    return excess, low, high
