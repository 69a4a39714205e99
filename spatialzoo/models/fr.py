"""The fixed-rank model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spatialzoo.inference.programs.fr import FixedRankProgram
from spatialzoo.inference.programs.sampled_basis import SampledBasisProgram
from spatialzoo.model.anisotropy import add_anisotropy
from spatialzoo.model.blocks import add_partition
from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.models.model import Model
from spatialzoo.models.presets import model_with_preset
from spatialzoo.models.settings import check_basis
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.terms.basis.bisquare import Bisquare, add_bisquare_basis
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.formula import smooths_and_groups
from spatialzoo.terms.groups import group_of_locations, note_on_group_of_locations
from spatialzoo.terms.iid import IID, location_sd
from spatialzoo.terms.levels import LocationLevels, needs_place_effects
from spatialzoo.terms.penalised import Penalised

_LOCATIONS_IN_A_TILE = 2_000


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class FR(Model):
    """FR: a basis and independent noise, under any family.

    y ~ family(α + X β + H η + ξ)

    ξ is an independent random effect of each location, of sd `sigma`, for detail that is finer than the
    basis. It is left out where the family's own noise stands for it. The attributes are `basis`,
    `basis_prior`, `orthogonalise`, `anisotropy`, `likelihood`, `priors` and `preset`, as in `CGP`.
    """

    name = "fr"
    title = "FR"
    integrated_program = FixedRankProgram
    sampled_program = SampledBasisProgram
    least_rows = 20
    needs_points = True
    takes_gamma_priors = True
    takes_smooths_and_groups = True

    anisotropy: str = "auto"
    basis: str | Sequence[int] = "auto"
    basis_prior: str = "independent"
    orthogonalise: bool = False

    if TYPE_CHECKING:
        preset: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        Anisotropy.parse(self.anisotropy)
        check_basis(self)

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        setup = data.setup
        add_anisotropy(data, observations, self.anisotropy)
        add_bisquare_basis(data, self.basis, self.basis_prior, self.orthogonalise)
        # Tiles only share out the integrated program's work.
        add_partition(setup, Partition.of_blocks(data.xy, _LOCATIONS_IN_A_TILE, side=2))
        has_effects = needs_place_effects(setup.outcomes, observations.place)
        group = group_of_locations(setup)
        setup.constants.attrs["place_effects"] = int(has_effects and not group)
        if has_effects and group:
            setup.notes.append(note_on_group_of_locations(group))
        if setup.family.link and not has_effects:
            setup.notes.append(
                "FR counts detail finer than its basis as the family's noise. So `lower` and `upper` are of "
                "the smooth latent field, and are too narrow for a location's own rate. The gp model has "
                "that detail."
            )

    def terms(self, data: ModelData) -> list[Term]:
        terms = [Fixed(data), *smooths_and_groups(data), Penalised(data, Bisquare(data, self.basis_prior))]
        has_effects = data.setup.constants.attrs.get("place_effects")
        if has_effects is None:  # A fit that does not say has them where rows share locations.
            has_effects = data.repeats.any
        if has_effects:
            terms.append(IID(data, LocationLevels(data), location_sd(data)))
        return terms
