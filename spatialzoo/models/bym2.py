"""Areas that resemble their neighbours."""

from dataclasses import dataclass
from typing import Any

from spatialzoo.base.errors import require_choice
from spatialzoo.inference.programs.bym2 import BYM2Program
from spatialzoo.model.data import ModelData
from spatialzoo.model.noise import Noise
from spatialzoo.model.term import Term
from spatialzoo.model.units.build import Units
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.formula import smooths_and_groups
from spatialzoo.terms.groups import refuse_group_of_units
from spatialzoo.terms.icar import ICAR, add_scaling_factors
from spatialzoo.terms.iid import IID
from spatialzoo.terms.levels import UnitLevels


@dataclass(frozen=True, kw_only=True)
class BYM2(Model):
    """BYM2: each area's random effect is part spatial and part unstructured (Riebler et al. 2016).

    y ~ family(α + xβ + σ(√(ρ/s) φ + √(1 − ρ) θ))

    φ is an intrinsic CAR, constrained and scaled by s in each component of the graph. The fit has the two
    parts as `spatial` and `own`. An island has only the second, of sd σ. An area with no response stays in
    the graph, and is predicted.

    Where several components have neighbours, every component also has a level of its own: a random effect
    of sd `component_sd`, which is saved as part of `spatial`.

    Attributes:
        graph: Neighbours, as a frame or a file with two columns of the data's `id`, or a GAL file. By
            default they come from the polygons.
        adjacency: For polygons: "queen" counts a shared corner, and "rook" only a border.
        likelihood: "fast" samples in coordinates that suit NUTS; "plain" runs the plain program.
        priors: See `Priors`.
    """

    name = "bym2"
    title = "BYM2"
    sampled_program = BYM2Program
    prediction_draws = 1000
    needs_places = False
    needs_places_ahead = True
    takes_smooths_and_groups = True

    graph: Any = None
    adjacency: str = "queen"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--adjacency", self.adjacency, ("rook", "queen"))

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        setup = data.setup
        Units.of_rows(observations, self.adjacency, self.graph).add_to(setup)
        refuse_group_of_units(setup, self.title)
        add_scaling_factors(data)
        has_noise = setup.family.link or self.linear_predictor(setup).find(Noise)
        if not (has_noise or observations.has_variance):
            setup.notes.append("No --moe or --variance was given, so the areas' values count as exact.")

    def terms(self, data: ModelData) -> list[Term]:
        spatial = ICAR(data)
        return [
            Fixed(data),
            *smooths_and_groups(data),
            spatial,
            IID(data, UnitLevels(data), spatial.unstructured_sd, name="own"),
        ]
