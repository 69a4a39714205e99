"""Rectangular blocks, chosen without regard to the response."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.distance import pdist

from spatialzoo.base.arrays import Array


def diameter(xy: Array) -> float:
    """The greatest distance between two points."""
    corners = shapely.get_coordinates(shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]]))))
    return float(pdist(corners).max(initial=0))


@dataclass(frozen=True)
class Grid:
    """`shape` equal rectangles over the bounds of some points."""

    origin: Array
    step: Array
    shape: Array

    @classmethod
    def over(cls, xy: Array, side: int, square_cells: bool = False) -> "Grid":
        """`side` by `side` rectangles, or about as many near-squares."""
        extent = np.ptp(xy, axis=0)
        extent = np.maximum(extent, 1e-9 * (extent.max() or 1.0))
        aspect = np.sqrt(extent / extent[::-1]) if square_cells else np.ones(2)
        shape = np.clip(np.round(side * aspect), 1, side**2).astype(int)
        # The uneven margins keep gridded data off the cells' edges, where nearness would tie.
        return cls(xy.min(axis=0) - 1.37e-6 * extent, extent * (1 + 3.01e-6) / shape, shape)

    def cell_of(self, xy: Array) -> Array:
        index = np.clip(np.floor((xy - self.origin) / self.step), 0, self.shape - 1)
        return np.asarray(np.ravel_multi_index(tuple(index.astype(int).T), tuple(self.shape)))

    def centres(self, cells: Array) -> Array:
        index = np.column_stack(np.unravel_index(cells, tuple(self.shape)))
        return np.asarray(self.origin + (index + 0.5) * self.step)


def compact_groups(xy: Array, most: int) -> list[Array]:
    """Halve the points along their longer side until no group has more than `most`."""
    pending, groups = [np.arange(len(xy))], []
    while pending:
        rows = pending.pop()
        if len(rows) <= most:
            groups.append(np.sort(rows))
            continue
        axis = np.ptp(xy[rows], axis=0).argmax()
        pending.extend(np.array_split(rows[np.lexsort((xy[rows, 1 - axis], xy[rows, axis]))], 2))
    return groups
