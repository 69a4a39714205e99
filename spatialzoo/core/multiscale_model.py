"""The settings, units and basis of the Bradley model, which all its families share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require, require_choice
from spatialzoo.core.multiscale import Multiscale, basis_quadrature
from spatialzoo.gaussian.basis.gridded import GriddedBasis
from spatialzoo.gaussian.basis.knots import RADII, space_filling_basis
from spatialzoo.gaussian.basis.obled_creutin import gram_matrix, orthonormal_weights
from spatialzoo.gaussian.basis.priors import PriorShape, shape_of_format_1, shape_on_units
from spatialzoo.gaussian.basis.radial import PROFILES
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.build import Units
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations

PRIORS = ("mi", "givens", "wishart")
PAPER_RANK = 75


@dataclass(frozen=True, kw_only=True)
class MultiscaleModel(Model):
    name = "bradley"
    title = "Bradley"
    prediction_draws = 1000
    needs_places_ahead = True

    prior: str = "mi"
    rank: int | None = None
    basis: str | Callable[[Array], Array] = "bisquare"
    units: Any = None
    adjacency: str = "rook"
    graph: Any = None
    radius: str = "median"
    point_variance: str = "reml"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--prior", self.prior, PRIORS)
        require_choice("--adjacency", self.adjacency, ("rook", "queen"))
        require_choice("--radius", self.radius, RADII)
        require_choice("--point-variance", self.point_variance, ("reml", "none"))
        if isinstance(self.basis, str) and self.basis != "own":
            require_choice("The Bradley model's basis", self.basis, PROFILES)
        if self.rank is not None:
            require(self.rank >= 2, "--rank must be at least 2.")
            (limits.GIVENS_FUNCTIONS if self.prior == "givens" else limits.RANK).check(self.rank)

    @property
    def basis_prior_name(self) -> str:
        return self.prior

    def settings(self) -> dict[str, Any]:
        """The units, their graph, and the values of a user's own basis, are saved with the fit's data."""
        basis = self.basis if isinstance(self.basis, str) else "own"
        return {**super().settings(), "basis": basis, "units": None, "graph": None}

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        units = Units.build(data, self.units, self.adjacency, self.graph)
        units.add_to(setup)
        self._add_basis(setup, data, units)

    def _add_basis(self, setup: Setup, data: Observations, units: Units) -> None:
        constants, count = setup.constants, len(units.shapes)
        rank = self.rank or int(np.clip(count // 6, 3, PAPER_RANK))
        # Rounding can decide a knot or a rotation, so the units are taken in an order of their own.
        order = Multiscale(setup).unit_order
        area = shapely.area(units.shapes[order]).sum()
        if callable(self.basis):
            own = GriddedBasis.of(_in_input_crs(self.basis, data), shapely.total_bounds(units.shapes))
            rank = own.values.shape[-1]
            constants["gridded_basis"] = ("along_x", "along_y", "function"), own.values
            constants.update({"grid_x": ("along_x", own.xs), "grid_y": ("along_y", own.ys)})
        require(rank < count, f"{rank} basis functions need more than {count} units. Lower --rank.")
        rule = basis_quadrature(units.shapes[order], area / rank)
        if isinstance(self.basis, str):
            require(self.basis in PROFILES, "To fit with your own basis again, pass its function.")
            radial = space_filling_basis(rule.xy, rule.area, rank, self.basis, self.radius)
            constants["knots"] = ("function", "axis"), radial.knots
            constants["radius"] = "function", radial.radius
            constants.attrs["profile"] = self.basis
        process = Multiscale(setup)
        values = process.generating(rule.xy)
        if (bare := np.flatnonzero((rule.averaging() @ abs(values)).sum(axis=1) == 0)).size:
            raise InputError(
                f"{plural(len(bare), 'finest unit')} under no basis function, first in row "
                f"{units.table.index[order[bare].min()] + 1}. Widen the functions, or add some."
            )
        weights = orthonormal_weights(gram_matrix(values, rule.area))
        constants["weights"] = ("function", "basis"), weights
        on_units = rule.averaging() @ values @ weights
        constants["unit_basis"] = ("unit", "basis"), on_units[np.argsort(order)]
        roots = shape_on_units(
            self.prior, on_units, process.adjacency[order][:, order].sorted_indices()
        ).roots
        constants["prior_roots"] = ("rotation", "basis", "other_basis"), roots
        rows = setup.in_own_order
        constants["row_basis"] = ("row", "basis"), process.basis_over(data.shapes[rows])[np.argsort(rows)]

    def shape(self, setup: Setup) -> PriorShape:
        if "prior_roots" in setup.constants:
            return PriorShape(setup.constants.sizes["basis"], setup["prior_roots"])
        return shape_of_format_1(self.prior, setup["unit_basis"], Multiscale(setup).adjacency)

    def scale_priors(self, setup: Setup) -> tuple[SdPrior, SdPrior]:
        """On the scale of η, and on the sd of ξ."""
        priors, wishart = self.priors, self.prior == "wishart"
        # Orthonormal functions with unit variances would add up to a variance of r.
        width = priors.basis / np.sqrt(setup.constants.sizes["basis"] if wishart else 1)
        on_eta = SdPrior.of(width, priors.inverse_gamma, wishart)
        return on_eta, SdPrior.of(priors.sigma, priors.inverse_gamma)


def _in_input_crs(function: Callable[[Array], Array], data: Observations) -> Callable[[Array], Array]:
    schema = data.schema
    if schema.input_crs is None:
        return function
    back = pyproj.Transformer.from_crs(schema.projection.crs, schema.input_crs, always_xy=True)
    return lambda xy: function(np.column_stack(back.transform(*xy.T)))
