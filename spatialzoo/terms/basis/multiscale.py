"""Bradley, Wikle and Holan's basis ψ: orthonormal over the finest units, and averaged over any support."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyproj
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require
from spatialzoo.gaussian.basis.gridded import GriddedBasis
from spatialzoo.gaussian.basis.knots import space_filling_basis
from spatialzoo.gaussian.basis.obled_creutin import gram_matrix, orthonormal_weights
from spatialzoo.gaussian.basis.priors import PriorShape, shape_of_format_1, shape_on_units
from spatialzoo.gaussian.basis.radial import PROFILES, RadialBasis
from spatialzoo.model.data import ModelData
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import UNCHANGED, Parameter
from spatialzoo.observations import Observations
from spatialzoo.space.quadrature import Quadrature, quadrature
from spatialzoo.terms.basis.basis import Basis

PRIORS = ("mi", "givens", "wishart")
PAPER_RANK = 75
_NODES_PER_FUNCTION = 100  # In the area that one function has to itself.

Functions = Callable[[Array], Array]


def _nodes(shapes: Array, area_per_function: float, fineness: int = 1) -> Quadrature:
    count = shapely.area(shapes) / area_per_function * _NODES_PER_FUNCTION
    return quadrature(shapes, fineness * np.clip(count, 4, 1024))


def add_multiscale_basis(
    data: ModelData,
    observations: Observations,
    kind: str | Functions,
    rank: int | None,
    radius: str,
    prior: str,
) -> None:
    """Add the basis to the setup of `data`, which has its finest units already.

    Args:
        data: The fitted rows.
        observations: The same rows, with their shapes and their CRS.
        kind: "bisquare", "wendland", or the user's function of coordinates in the data's own CRS.
        rank: The number of functions. By default 75, or a sixth of the units if fewer.
        radius: "median" or "least": the spacing of knots that the radius follows.
        prior: One of `PRIORS`.
    """
    constants = data.setup.constants
    units = data.units
    rank = rank or int(np.clip(units.count // 6, 3, PAPER_RANK))
    if callable(kind):
        gridded = GriddedBasis.of(_in_input_crs(kind, observations), shapely.total_bounds(units.shapes))
        rank = gridded.values.shape[-1]
        constants["gridded_basis"] = ("along_x", "along_y", "function"), gridded.values
        constants["grid_x"] = "along_x", gridded.xs
        constants["grid_y"] = "along_y", gridded.ys
    require(rank < units.count, f"{rank} basis functions need more than {units.count} units. Lower --rank.")

    # Rounding can decide a knot or a rotation, so the units are taken in an order of their own.
    order = units.order
    nodes = _nodes(units.shapes[order], shapely.area(units.shapes[order]).sum() / rank)
    if isinstance(kind, str):
        require(kind in PROFILES, "To fit with your own basis again, pass its function.")
        radial = space_filling_basis(nodes.xy, nodes.area, rank, kind, radius)
        constants["knots"] = ("function", "axis"), radial.knots
        constants["radius"] = "function", radial.radius
        constants.attrs["profile"] = kind
    basis = Multiscale(data, prior)
    values = basis.generating(nodes.xy)
    bare = np.flatnonzero((nodes.averaging() @ abs(values)).sum(axis=1) == 0)
    if bare.size:
        raise InputError(
            f"{plural(len(bare), 'finest unit')} under no basis function, first in row "
            f"{data.setup.layers['units'].index[order[bare].min()] + 1}. Widen the functions, or add some."
        )

    weights = orthonormal_weights(gram_matrix(values, nodes.area))
    on_units = nodes.averaging() @ values @ weights
    shape = shape_on_units(prior, on_units, units.adjacency[order][:, order].sorted_indices())
    constants["weights"] = ("function", "basis"), weights
    constants["unit_basis"] = ("unit", "basis"), on_units[np.argsort(order)]
    constants["prior_roots"] = ("rotation", "basis", "other_basis"), shape.roots


def add_basis_at_rows(data: ModelData, shapes: Array, prior: str, varies_within_units: bool) -> None:
    """Add ψ at the fitted rows, whose `shapes` these are. A row sees the basis as predictions do."""
    basis = Multiscale(data, prior)
    if varies_within_units:
        order = data.sorted_rows
        values = basis.averages(shapes[order])[np.argsort(order)]
    else:
        values = data.units.shares @ basis.on_units
    data.setup.constants["row_basis"] = ("row", "basis"), values


def _in_input_crs(function: Functions, observations: Observations) -> Functions:
    schema = observations.schema
    if schema.input_crs is None:
        return function
    back = pyproj.Transformer.from_crs(schema.projection.crs, schema.input_crs, always_xy=True)
    return lambda xy: function(np.column_stack(back.transform(*xy.T)))


class Multiscale(Basis):
    """Reads what `add_multiscale_basis` added. It has one level."""

    is_on_units = True

    @cached_property
    def generating(self) -> RadialBasis | GriddedBasis:
        """The functions that `weights` make orthonormal. A user's own were saved on a grid."""
        setup = self.data.setup
        if profile := setup.constants.attrs.get("profile"):
            return RadialBasis(setup["knots"], setup["radius"], profile)
        return GriddedBasis(setup["grid_x"], setup["grid_y"], setup["gridded_basis"])

    @property
    def weights(self) -> Array:
        """(generating functions, functions)."""
        return self.data.setup["weights"]

    @property
    def on_units(self) -> Array:
        """(units, functions)."""
        return self.data.setup["unit_basis"]

    @cached_property
    def shapes(self) -> list[PriorShape]:
        if (roots := self.data.setup.get("prior_roots")) is not None:
            return [PriorShape(self.size, roots)]
        return [shape_of_format_1(self.prior, self.on_units, self.data.units.adjacency)]

    @property
    def level_dims(self) -> dict[str, int]:
        return {}

    @property
    def scale_factor(self) -> float:
        """Orthonormal functions with unit variances would add up to a variance of r."""
        return float(1 / np.sqrt(self.size)) if self.prior == "wishart" else 1.0

    @property
    def at_rows(self) -> Array:
        return self.data.setup["row_basis"]

    def parameters(self) -> list[Parameter]:
        """Under the Givens prior, the two numbers that pick a rotation. Stan sums over them."""
        names = ("givens_a", "givens_b") if self.prior == "givens" else ()
        return [Parameter(name, unit=UNCHANGED, is_drawn_afterwards=True) for name in names]

    def nodes(self, shapes: Array, fineness: int = 1) -> Quadrature:
        """A quadrature over these shapes that follows the functions."""
        return _nodes(shapes, self.data.units.area.sum() / len(self.weights), fineness)

    def averages(self, shapes: Array) -> Array:
        """(shapes, functions): ψ* of the paper's equation 28, averaged over each shape."""
        nodes = self.nodes(shapes)
        return np.asarray(nodes.averaging() @ self.generating(nodes.xy) @ self.weights)

    def at(self, locations: Locations) -> Array:
        assert locations.unit is not None
        values = self.on_units[locations.unit]
        is_part = shapely.area(locations.shapes) < self.data.units.area[locations.unit] * (1 - 1e-9)
        if is_part.any():
            values[is_part] = self.averages(locations.shapes[is_part])
        return values
