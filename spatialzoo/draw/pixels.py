"""Many locations as one image."""

from functools import lru_cache

import numpy as np
import shapely
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.draw.views import Layer
from spatialzoo.space.places import centres

_MOST_A_SIDE = 520


@lru_cache(maxsize=4)
def _nearest(layer: Layer) -> tuple[Array, tuple[float, float, float, float]]:
    present = np.flatnonzero(~shapely.is_missing(layer.shapes))
    xy, first = np.unique(centres(layer.shapes[present]), axis=0, return_index=True)
    tree, low, extent = KDTree(xy), xy.min(axis=0), np.ptp(xy, axis=0)
    # On a grid, the nearest and the fourth nearest lie a cell's shorter and longer side away.
    shorter, longer = np.nan_to_num(
        np.median(tree.query(xy[evenly_spaced(len(xy), 2000)], [2, 5])[0], axis=0), posinf=1
    )
    side = max(shorter, extent.max() / _MOST_A_SIDE)
    columns, rows = np.round(extent / side).astype(int) + 1
    pixels = low + side * np.indices((rows, columns)).reshape(2, -1)[::-1].T
    found = tree.query(pixels, distance_upper_bound=0.75 * max(longer, side))[1]
    west, south = low - side / 2
    return np.r_[present[first], -1][found].reshape(rows, columns), (
        west,
        west + columns * side,
        south,
        south + rows * side,
    )


def as_image(layer: Layer, values: Array) -> tuple[Array, tuple[float, float, float, float]]:
    """Each pixel's nearest location's value, or NaN, in rows from the south; and west, east, south, north."""
    nearest, extent = _nearest(layer)
    return np.append(values.astype(float), np.nan)[nearest], extent
