"""The locations that are clustered: the distinct points, or the occupied cells of a lattice."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.space.adjacency import voronoi_edges
from spatialzoo.space.blocks import Grid

PAPER_LATTICE = 20
ROWS_PER_CELL = 25


@dataclass(frozen=True)
class Sites:
    """Sites are sorted by position, so nothing depends on the order of the rows.

    Attributes:
        xy: (sites, 2).
        of_row: (rows,), the site of each row.
        edges: (edges, 2), the Voronoi neighbours.
    """

    xy: Array
    of_row: Array
    edges: Array

    @classmethod
    def build(cls, xy: Array, lattice: int) -> "Sites":
        """`lattice` cells a side, or the raw points if it is 0."""
        if lattice:
            grid = Grid.over(xy, lattice, square_cells=True)
            cells, of_row = np.unique(grid.cell_of(xy), return_inverse=True)
            places = grid.centres(cells)
        else:
            places, of_row = np.unique(xy, axis=0, return_inverse=True)
        return cls(places, of_row.ravel(), voronoi_edges(places))

    @property
    def rows(self) -> Array:
        return np.bincount(self.of_row)

    @property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(np.subtract(*self.xy[self.edges.T]), axis=1))

    def average(self, values: Array) -> Array:
        order = np.argsort(values)  # Sums round in the same way for any order of rows.
        return np.bincount(self.of_row[order], values[order]) / self.rows

    def differences(self, averages: Array) -> Array:
        """The finite difference along each edge (equation 5)."""
        return np.asarray(np.abs(np.subtract(*averages[self.edges.T])) / self.lengths)


def default_lattice(xy: Array, clusters: int, max_size: int | None) -> int:
    """The paper's 20 a side, finer for large data or where one cell would crowd a cluster."""
    side = max(PAPER_LATTICE, round(np.sqrt(len(xy) / ROWS_PER_CELL)))
    for _ in range(5):
        _, rows = np.unique(Grid.over(xy, side, square_cells=True).cell_of(xy), return_counts=True)
        if rows.max() <= (max_size or np.inf) / 4 and len(rows) >= 4 * clusters:
            return side
        side = round(side * 1.5)
    return 0
