"""How two layers meet, and whether one layer overlaps itself."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural
from spatialzoo.space.adjacency import digitising_error
from spatialzoo.space.places import is_point, polygonal

# Digitised neighbours overlap by slivers. Up to this share of the smaller one, that is no overlap.
SLIVER = 0.01
_LARGEST_SLIVER = 0.25  # The share that a strip no wider than a digitising error may have.


@dataclass(frozen=True)
class Intersections:
    """The intersections of some shapes with a layer of polygons."""

    geometry: Array
    shape: Array
    unit: Array
    area: Array

    def _weights(self) -> Array:
        size = np.where(self.area > 0, self.area, 1.0)
        return np.asarray(size / np.bincount(self.shape, size)[self.shape])

    def averaging(self, shapes: int) -> sparse.csr_array:
        """(shapes, pieces): how the covered part of each shape is split among its pieces."""
        entries = self._weights(), (self.shape, np.arange(len(self.shape)))
        return sparse.csr_array(entries, shape=(shapes, len(self.shape)))

    def shares(self, shapes: int, units: int) -> sparse.csr_array:
        """(shapes, units): the same, among the units."""
        return sparse.csr_array((self._weights(), (self.shape, self.unit)), shape=(shapes, units))


def intersect(shapes: Array, units: Array, negligible: float = 1e-10, thinnest: float = 0.0) -> Intersections:
    """Intersections above a `negligible` share of the smaller parent. A point lies in one unit only.

    A piece narrower than `thinnest` is dropped too, unless it is much of a parent.
    """
    shape, unit = shapely.STRtree(units).query(shapes, predicate="intersects")
    order = np.lexsort((unit, shape))
    shape, unit = shape[order], unit[order]
    points = is_point(shapes[shape])
    geometry = shapes[shape]
    cut = ~points & ~shapely.equals_exact(geometry, units[unit])
    geometry[cut] = polygonal(shapely.intersection(geometry[cut], units[unit[cut]]))
    area = np.nan_to_num(shapely.area(geometry))
    smaller = np.minimum(shapely.area(shapes)[shape], shapely.area(units)[unit])
    keep = np.where(points, np.diff(shape, prepend=-1) > 0, area > negligible * smaller)
    if thinnest:
        keep &= points | (width(geometry) > thinnest) | (area > _LARGEST_SLIVER * smaller)
    return Intersections(geometry[keep], shape[keep], unit[keep], area[keep])


def width(polygons: Array) -> Array:
    """Of a long thin strip with this area and outline."""
    return np.asarray(2 * shapely.area(polygons) / np.maximum(shapely.length(polygons), 1e-300))


def covered_share(shapes: Array, units: Array) -> Array:
    """How much of each shape lies within the units; NaN for a missing shape."""
    pieces = intersect(shapes, units)
    size = np.where(is_point(shapes), 1.0, shapely.area(shapes))
    inside = np.bincount(pieces.shape, np.where(pieces.area > 0, pieces.area, 1.0), len(shapes))
    return np.asarray(np.minimum(inside / size, 1.0).round(9))


def overlaps(polygons: Array, thinnest: float = 0.0) -> tuple[Array, int]:
    """(pairs, 2): the polygons that truly overlap. Also the count of pairs that share only a sliver."""
    first, second = shapely.STRtree(polygons).query(polygons, predicate="intersects")
    pairs = np.column_stack([first, second])[first < second]
    pairs = pairs[~shapely.touches(*polygons[pairs].T)]
    shared = shapely.intersection(*polygons[pairs].T)
    share, across = shapely.area(shared) / shapely.area(polygons)[pairs].min(axis=1), width(shared)
    is_real = (share > _LARGEST_SLIVER) | ((share > SLIVER) & (across > thinnest))
    return pairs[is_real], int((~is_real & (across > thinnest / 500)).sum())


def require_disjoint(polygons: Array, rows: Array, metres: float | None, what: str, remedy: str) -> list[str]:
    """Returns a note on any slivers. `metres` is the length of the polygons' unit."""
    pairs, slivers = overlaps(polygons, digitising_error(polygons, metres))
    if len(pairs):
        first, second = rows[pairs[0]] + 1
        raise InputError(
            f"{what} overlap: rows {first} and {second}, among {plural(len(pairs), 'pair')}. " + remedy
        )
    return [f"{what} overlap by slivers in {plural(slivers, 'pair')}, which were ignored."] if slivers else []


def grid_over(shapes: Array, cells: int) -> Array:
    """Square cells, about `cells` of them over the shapes' hull, that touch that hull."""
    hull = shapely.convex_hull(shapely.multipoints(shapely.get_coordinates(shapes)))
    west, south, east, north = hull.bounds
    side = max(
        np.sqrt(hull.area / cells), np.hypot(east - west, north - south) / cells
    )  # A line has no area.
    # The margin keeps the outermost points off the grid's edge.
    xs, ys = (np.arange(a - side / 100, b + side * 1.01, side) for a, b in ((west, east), (south, north)))
    i, j = (index.ravel() for index in np.indices((len(xs) - 1, len(ys) - 1)))
    boxes = shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1])
    shapely.prepare(hull)
    return np.asarray(boxes[shapely.intersects(hull, boxes)])
