"""Predicted and simulated values, as a censored row would have recorded them."""

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import ABOVE, BELOW

# The ends of a held-out row's range. Its `observed` is their middle, on the model's scale.
RANGE_COLUMNS = ("observed_lower", "observed_upper")


def as_recorded(values: Array, observed: Array, side: Array, low: Array, high: Array) -> Array:
    """Each value that a row cannot tell from its own becomes its `observed`. Rows lie along the last axis.

    `low` and `high` are the ends of each range, and NaN in other rows.

    >>> as_recorded(np.array([3.0, 3, 9]), np.array([5, 2.5, 2.5]), np.array([-1, 2, 2]), 1, 4).tolist()
    [5.0, 2.5, 9.0]
    """
    hidden = (side == BELOW) & (values < observed)
    hidden |= (side == ABOVE) & (values > observed)
    hidden |= (low <= values) & (values <= high)
    return np.where(hidden, observed, values)
