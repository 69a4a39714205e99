"""The multiscale model of Bradley, Wikle and Holan."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice
from spatialzoo.gaussian.basis.knots import RADII
from spatialzoo.gaussian.basis.radial import PROFILES
from spatialzoo.gaussian.unit_effects import linked_groups
from spatialzoo.inference.programs.bradley import MultiscaleProgram
from spatialzoo.inference.programs.sampled_basis import SampledBasisProgram
from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.model.units.build import Units
from spatialzoo.models.model import Model
from spatialzoo.models.presets import model_with_preset
from spatialzoo.observations import Observations
from spatialzoo.terms.basis.multiscale import PRIORS, Multiscale, add_basis_at_rows, add_multiscale_basis
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.formula import smooths_and_groups
from spatialzoo.terms.groups import refuse_group_of_units
from spatialzoo.terms.iid import IID, unit_sd
from spatialzoo.terms.levels import UnitLevels
from spatialzoo.terms.penalised import Penalised
from spatialzoo.terms.within_unit import WithinUnit, add_point_variation, has_point_variation


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class Bradley(Model):
    """A multiscale model for areas, points or both (Bradley, Wikle and Holan 2017).

    Z(u) ~ N(α + x(u)β + ψ(u)η + δ(u), known variance), with η ~ N(0, Q). The term δ averages the
    finest units' independent random effects ξ, whose sd is `sigma`.

    Under another family, each finest unit has the linear predictor α + xβ + ψη + ξ. A count that spans
    several units has the average of their rates.

    Attributes:
        prior: On Q: "mi", "givens" or "wishart".
        rank: The number of basis functions, r. By default 75, or a sixth of the units if fewer.
        basis: "bisquare", "wendland", or a function from (n, 2) coordinates in the data's own CRS
            to (n, r) values.
        radius: The basis functions' radius follows the "median" distance between neighbouring knots,
            or the "least", as in the paper.
        point_variance: "reml" adds the variation of points about their finest unit to their stated
            variances. "none" takes those as they are, as the paper does.
        units: The finest units, as polygons in a frame or a file. By default the areas
            themselves, or a grid where there are points.
        adjacency: "rook" or "queen".
        graph: The units' neighbours, in place of their borders: see `BYM2`.
        likelihood: "fast" integrates ξ out; "plain" samples it in the plain program.
        priors: See `Priors`.
        preset: "paper" takes the paper's choice for each setting that you leave out.
    """

    name = "bradley"
    title = "Bradley"
    integrated_program = MultiscaleProgram
    sampled_program = SampledBasisProgram
    prediction_draws = 1000
    needs_places_ahead = True
    takes_smooths_and_groups = True

    prior: str = "mi"
    rank: int | None = None
    basis: str | Callable[[Array], Array] = "bisquare"
    units: Any = None
    adjacency: str = "rook"
    graph: Any = None
    radius: str = "median"
    point_variance: str = "reml"

    if TYPE_CHECKING:
        preset: str | None = None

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
            limit = limits.GIVENS_FUNCTIONS if self.prior == "givens" else limits.RANK
            limit.check(self.rank)

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        Units.build(observations, self.units, self.adjacency, self.graph).add_to(data.setup)
        refuse_group_of_units(data.setup, self.title)
        add_multiscale_basis(data, observations, self.basis, self.rank, self.radius, self.prior)
        is_sampled = self.is_sampled(data)
        add_basis_at_rows(data, observations.shapes, self.prior, varies_within_units=not is_sampled)
        if not is_sampled:
            limits.LINKED_UNITS.check(max(map(len, linked_groups(data.units.shares))))
            add_point_variation(data, observations, self.point_variance)

    def terms(self, data: ModelData) -> list[Term]:
        terms = [
            Fixed(data),
            *smooths_and_groups(data),
            Penalised(data, Multiscale(data, self.prior)),
            IID(data, UnitLevels(data), unit_sd(data)),
        ]
        if has_point_variation(data):
            terms.append(WithinUnit(data))
        return terms
