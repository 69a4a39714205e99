"""Averages over points and polygons, as weighted sums over nodes."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.space.places import is_point, polygonal

_FEWEST_CELLS, _MOST_CELLS, _CELLS_PER_POINT = 16, 250_000, 2


@dataclass(frozen=True)
class Quadrature:
    """Nodes for `count` shapes, ordered by shape.

    Attributes:
        xy: (nodes, 2), the centroid of each node's cell.
        area: (nodes,), the exact area of that cell; 0 for a point.
        owner: (nodes,), the shape that the node belongs to.
    """

    xy: Array
    area: Array
    owner: Array
    count: int

    def averaging(self, mass: Array | None = None) -> sparse.csr_array:
        """(shapes, nodes): each row sums to 1, by area or by `mass`."""
        mass = self.area if mass is None else mass
        mass = np.where(np.bincount(self.owner, mass, self.count)[self.owner] > 0, mass, 1.0)
        weight = mass / np.bincount(self.owner, mass, self.count)[self.owner]
        entries = weight, (self.owner, np.arange(len(weight)))
        return sparse.csr_array(entries, shape=(self.count, len(weight)))


def quadrature(shapes: Array, cells: int | Array = 32) -> Quadrature:
    """Cut each polygon into at least `cells` pieces, and put a node at each piece's centroid.

    Pieces are halved along their longer side, so holes, several parts and slivers need no
    special care. Areas are exact, and so is the average of any linear function. A shape's nodes
    depend on that shape alone.

    >>> rule = quadrature(np.array([shapely.box(0, 0, 4, 1)]), cells=4)
    >>> rule.xy[:, 0].tolist(), rule.area.tolist()
    ([0.5, 1.5, 2.5, 3.5], [1.0, 1.0, 1.0, 1.0])
    """
    points = is_point(shapes)
    largest = shapely.area(shapes) / np.maximum(cells, 1) * (1 + 1e-9)
    xy = [shapely.get_coordinates(shapes[points])]
    areas, owners = [np.zeros(points.sum())], [np.flatnonzero(points)]
    pieces, owner = shapes[~points], np.flatnonzero(~points)
    while len(pieces):
        area, bounds = shapely.area(pieces), shapely.bounds(pieces)
        sides = bounds[:, 2:] - bounds[:, :2]
        # A long thin piece is cut further, even if its area is small.
        thin = (sides.max(axis=1) ** 2 > 6 * largest[owner]) & (area > largest[owner] / 8)
        cut = (area > largest[owner]) | (thin & (np.broadcast_to(cells, len(shapes))[owner] > 1))
        done = ~cut & (area > 0)
        xy.append(shapely.get_coordinates(shapely.centroid(pieces[done])))
        areas.append(area[done])
        owners.append(owner[done])
        pieces, owner = _halves(pieces[cut], bounds[cut], sides[cut]), np.tile(owner[cut], 2)
    nodes, owner = np.concatenate(xy), np.concatenate(owners)
    order = np.lexsort((nodes[:, 1], nodes[:, 0], owner))
    return Quadrature(nodes[order], np.concatenate(areas)[order], owner[order], len(shapes))


def cells_among(shapes: Array, data: Array, scale: float | None) -> Array:
    """Cells enough for each shape's average of a field that was read at the points `data`.

    Cells must be finer than the data's spacing, or the rule's error would outweigh the
    prediction's. They also follow the `scale` of the field's covariance, where that is known.
    """
    cells, areas = np.full(len(shapes), float(_FEWEST_CELLS)), ~is_point(shapes)
    if areas.any():
        within = shapely.STRtree(shapely.points(data)).query(shapes[areas], "intersects")[0]
        for_data = _CELLS_PER_POINT * np.bincount(within, minlength=areas.sum())
        for_scale = np.minimum(shapely.area(shapes[areas]) / (scale / 6) ** 2, 1024) if scale else 0
        cells[areas] = np.clip(np.maximum(for_data, for_scale), _FEWEST_CELLS, _MOST_CELLS)
    return cells


def _halves(pieces: Array, bounds: Array, sides: Array) -> Array:
    rows, axis = np.arange(len(pieces)), (sides[:, 1] > sides[:, 0] * (1 + 1e-9)).astype(int)
    middle = bounds[rows, axis] + sides[rows, axis] / 2
    low, high = bounds.copy(), bounds.copy()
    low[rows, axis + 2], high[rows, axis] = middle, middle
    boxes = shapely.box(*np.concatenate([low, high]).T)
    # A piece that fills its bounds is a box, and so are its halves.
    ragged = np.tile(shapely.area(pieces) < sides.prod(axis=1) * (1 - 1e-12), 2)
    boxes[ragged] = polygonal(shapely.intersection(np.tile(pieces, 2)[ragged], boxes[ragged]))
    return np.asarray(boxes)
