"""The Bradley model's process Y = α + xβ + ψη + δ, on any support."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.gridded import GriddedBasis
from spatialzoo.gaussian.basis.radial import RadialBasis
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.posterior.strata import unit_areas
from spatialzoo.space.adjacency import graph_of
from spatialzoo.space.places import centres
from spatialzoo.space.quadrature import Quadrature, quadrature

# Nodes in the area that one basis function has to itself.
_NODES_PER_FUNCTION = 100


def basis_quadrature(shapes: Array, area_per_function: float, fineness: int = 1) -> Quadrature:
    cells = shapely.area(shapes) / area_per_function * _NODES_PER_FUNCTION
    return quadrature(shapes, fineness * np.clip(cells, 4, 1024))


@dataclass(frozen=True)
class Multiscale:
    """Reads a Bradley model's setup; and the units of any areal model's."""

    setup: Setup

    def __getitem__(self, name: str) -> Array:
        return self.setup.constants[name].values

    @cached_property
    def generating(self) -> RadialBasis | GriddedBasis:
        if "knots" in self.setup.constants:
            return RadialBasis(self["knots"], self["radius"], self.setup.constants.attrs["profile"])
        return GriddedBasis(self["grid_x"], self["grid_y"], self["gridded_basis"])

    @cached_property
    def area(self) -> Array:
        return unit_areas(self.setup.areas)

    @cached_property
    def unit_order(self) -> Array:
        """The units by position, whatever order their file had."""
        return np.lexsort(centres(self.setup.areas).T)

    @property
    def adjacency(self) -> sparse.csr_array:
        return graph_of(self["edges"], len(self.area))

    @property
    def shares(self) -> sparse.csr_array:
        """(rows, units)."""
        entries = self["share"], (self["share_row"], self["share_unit"])
        return sparse.csr_array(entries, shape=(len(self["response"]), len(self.area)))

    @property
    def within_unit(self) -> float:
        """The variance of the surface at a point about its unit's, where points were fitted."""
        return float(self.setup.constants.get("within_unit", 0.0))

    @property
    def nugget(self) -> float:
        return float(self.setup.constants.get("nugget", 0.0))

    @property
    def row_variance(self) -> Array:
        """Each row's variance about Y."""
        return self.setup.errors + np.asarray(self.setup.constants.get("point_variance", 0.0))

    def rule(self, shapes: Array, fineness: int = 1) -> Quadrature:
        return basis_quadrature(shapes, self.area.sum() / len(self["weights"]), fineness)

    def basis_over(self, shapes: Array) -> Array:
        """(shapes, r): ψ* of equation 28, averaged over each shape."""
        rule = self.rule(shapes)
        return np.asarray(rule.averaging() @ self.generating(rule.xy) @ self["weights"])

    @staticmethod
    def smooth(draws: Draws, basis: Array, x: Array) -> Array:
        """(shapes, draws): Y without its fine-scale term."""
        return np.asarray(draws["alpha"] + x @ draws["beta"].T + basis @ draws["eta"].T)

    def on_units(self, draws: Draws) -> Array:
        """(units, draws)."""
        return np.asarray(self.smooth(draws, self["unit_basis"], self["unit_x"]) + draws["xi"].T)
