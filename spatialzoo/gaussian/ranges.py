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
    """A few ranges that stand in for these draws, and each one's part in each draw."""
    u = np.log(practical_range)
    axis = Axis.covering(u.min(), u.max(), _STRIP[smoothness], TOLERANCE)
    return zip(np.exp(axis.nodes), axis.interpolation(u).T, strict=True)
