"""Matérn correlation functions.

Each is a function of d/a, the distance d over the scale a. The practical range is the distance at which
the correlation has fallen to 0.05.
"""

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
