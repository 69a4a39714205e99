"""The baseline with no spatial term."""

from dataclasses import dataclass, replace
from typing import Self

from spatialzoo.base.errors import require
from spatialzoo.inference.programs.linear import LinearProgram
from spatialzoo.inference.programs.sampled_linear import SampledLinearProgram, overdispersion
from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.formula import smooths_and_groups
from spatialzoo.terms.groups import group_of_locations, note_on_group_of_locations
from spatialzoo.terms.iid import IID, location_sd
from spatialzoo.terms.levels import LocationLevels, needs_place_effects


@dataclass(frozen=True, kw_only=True)
class Linear(Model):
    """A regression on the covariates alone. Beside a spatial model, it shows whether space matters.

    y ~ family(α + X β + ξ)

    ξ holds any random effects of locations. Fitted to areas without those, the noise τ is an area's own
    departure, and is part of its latent field.

    Attributes:
        place_effects: Whether each location has an unstructured (iid) random effect ξ, of sd `sigma`,
            wherever the family's own noise cannot stand for one: for Poisson and binomial counts, and where
            rows share locations. By default `compare` adds it, and `fit` does not.
        priors: See `Priors`.
    """

    name = "linear"
    title = "Linear"
    integrated_program = LinearProgram
    sampled_program = SampledLinearProgram
    needs_places = False
    takes_smooths_and_groups = True

    place_effects: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.place_effects is None or isinstance(self.place_effects, bool),
            f"--place-effects is true or false; got {self.place_effects!r}.",
        )

    def as_baseline(self, observations: Observations) -> Self:
        """This model for a comparison: with any effects that the data need, unless the user chose."""
        if self.place_effects is None and needs_place_effects(observations.outcomes, observations.place):
            return replace(self, place_effects=True)
        return self

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        setup = data.setup
        setup.constants.attrs["has_areas"] = int(not observations.are_points)
        are_needed = needs_place_effects(observations.outcomes, observations.place)
        if group := group_of_locations(setup):
            setup.notes += [note_on_group_of_locations(group)] if self.place_effects else []
            return
        if self.place_effects and are_needed:
            setup.constants["row_place"] = "row", observations.place
            setup.notes.append("Each location has an unstructured (iid) random effect, of sd `sigma`.")
            return
        if self.place_effects:
            setup.notes.append(
                "--place-effects adds nothing: each location has one row, and its effect cannot be told "
                "from the family's own noise."
            )
        if setup.family.link and are_needed:
            self._warn_if_overdispersed(data, observations)
        # A family's own dispersion can absorb the locations' differences, so that no check sees them.
        if setup.family.link and (setup.family.has_dispersion or not are_needed):
            setup.notes.append(
                "Linear counts all that differs between locations as the family's noise. So `lower` and "
                "`upper` are of the mean rate at a location's covariates, and are too narrow for the "
                "location's own rate."
            )

    def terms(self, data: ModelData) -> list[Term]:
        terms = [Fixed(data), *smooths_and_groups(data)]
        if (location := data.setup.get("row_place")) is not None:
            terms.append(IID(data, LocationLevels(data, location), location_sd(data)))
        return terms

    def _warn_if_overdispersed(self, data: ModelData, observations: Observations) -> None:
        setup = data.setup
        program = SampledLinearProgram(self.name, self.linear_predictor(setup), wants_fast=False)
        dispersion = overdispersion(program, observations.place)
        if dispersion is None:
            return
        other = f", or use --family {setup.family.with_dispersion}" if setup.family.with_dispersion else ""
        finding = (
            f"The counts are overdispersed for Linear: locations vary {dispersion:,.1f} times as much as "
            f"--family {setup.family.name} allows, so its intervals are too narrow. Add --place-effects "
            f"(place_effects=True){other}."
        )
        setup.findings.append(finding)
        setup.notes.append(finding)
