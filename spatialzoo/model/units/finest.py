"""Reads the finest units that `build` added to a setup."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.model.setup import Setup
from spatialzoo.space.adjacency import graph_of
from spatialzoo.space.places import centres, is_point


def unit_areas(shapes: Array) -> Array:
    """Each one's area; 1 for a unit that has no outline."""
    return np.where(is_point(shapes), 1.0, shapely.area(shapes))


@dataclass(frozen=True)
class FinestUnits:
    """The smallest areas that a model knows. A piece is the part of one fitted row in one unit."""

    setup: Setup

    @property
    def count(self) -> int:
        """The number of units."""
        return self.setup.constants.sizes["unit"]

    @cached_property
    def shapes(self) -> Array:
        """(units,), projected. They are points where the units have only names and a graph."""
        return self.setup.areas

    @cached_property
    def centres(self) -> Array:
        """(units, 2)."""
        return centres(self.shapes)

    @cached_property
    def area(self) -> Array:
        """(units,)."""
        return unit_areas(self.shapes)

    @property
    def x(self) -> Array:
        """(units, variables)."""
        return self.setup["unit_x"]

    @property
    def size(self) -> Array | None:
        """(units,): their exposures or trials, under a family that has some."""
        size: Array | None = self.setup.get("unit_size")
        return size

    @cached_property
    def order(self) -> Array:
        """The units by position, whatever order their file had."""
        return np.lexsort(self.centres.T)

    @property
    def edges(self) -> Array:
        """(pairs, 2), the neighbours."""
        return self.setup["edges"]

    @property
    def adjacency(self) -> sparse.csr_array:
        """(units, units)."""
        return graph_of(self.edges, self.count)

    @property
    def pieces(self) -> tuple[Array, Array, Array]:
        """Each piece's row, its unit, and its share of the row."""
        return self.setup["share_row"], self.setup["share_unit"], self.setup["share"]

    @cached_property
    def shares(self) -> sparse.csr_array:
        """(rows, units)."""
        row, unit, share = self.pieces
        return sparse.csr_array((share, (row, unit)), shape=(self.setup.rows, self.count))

    @property
    def rows_in_unit(self) -> Array:
        """(units,): how many fitted rows touch each."""
        return np.bincount(self.pieces[1], minlength=self.count)

    @property
    def rows_span_units(self) -> bool:
        """Whether any row lies in more than one unit."""
        return bool(np.bincount(self.pieces[0]).max() > 1)

    @property
    def rows_sum_rates(self) -> bool:
        """Whether the fit averaged such a row's rates, as counts need, and not its linear predictors."""
        return self.setup.get("piece_x") is not None

    @property
    def piece_x(self) -> Array:
        """(pieces, variables), in such a fit."""
        return self.setup["piece_x"]
