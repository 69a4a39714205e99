"""Results are smooth in the log range, so a few ranges can be interpolated to many posterior draws."""

from collections.abc import Iterator

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis

# The interpolation aims at this error, relative to the quantity's own size.
TOLERANCE = 1e-3
# The functions are analytic within this distance of the real axis of the log range.
_STRIP = {0.5: 2.0, 1.5: 1.0, 2.5: 0.7}


def ranges_between(practical_range: Array, smoothness: float) -> Iterator[tuple[float, Array]]:
    """Choose a few practical ranges from which a result can be interpolated to every draw.

    Args:
        practical_range: (draws,).
        smoothness: The Matérn smoothness.

    Returns:
        Pairs of a range and its interpolation weight in each draw, (draws,).
    """
    log_range = np.log(practical_range)
    axis = Axis.covering(log_range.min(), log_range.max(), _STRIP[smoothness], TOLERANCE)
    weights = axis.interpolation(log_range).T
    return zip(np.exp(axis.nodes), weights, strict=True)
