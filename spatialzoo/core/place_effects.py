"""Where a model needs an independent (iid) random effect for each place."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.engines.protocol import Problem
from spatialzoo.families.family import Outcomes
from spatialzoo.gaussian.repeats import Repeats, place_among
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations
from spatialzoo.space.places import centres, is_point


def needs_place_effects(rows: Outcomes, place: Array) -> bool:
    """Whether places can differ in a way that the family's own noise cannot stand for.

    Args:
        rows: The fitted rows.
        place: Each row's place, numbered from 0.
    """
    if np.bincount(place).max() > 1:
        return True
    if rows.family.link == "logit":
        # One trial shows no overdispersion, whatever its place's effect.
        return bool(rows.known.max() > 1)
    return not rows.family.has_tau


def grouped_by_place(problem: Problem) -> Problem:
    """Marks each `z_iid` as a group, so that Laplace's method needs no matrix of places by places."""
    groups = []
    for name, guess in problem.guesses.items():
        size = np.size(guess.centre)
        groups.append(np.arange(size) if name == "z_iid" else np.full(size, -1))
    return replace(problem, group=np.concatenate(groups))


@dataclass(frozen=True, kw_only=True)
class NonSpatial(Model):
    """What Linear shares with its form under a family. A fit with effects has the constant `row_place`."""

    name = "linear"
    title = "Linear"
    needs_places = False

    place_effects: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.place_effects is None or isinstance(self.place_effects, bool),
            f"--place-effects is true or false; got {self.place_effects!r}.",
        )

    def as_baseline(self, data: Observations) -> Self:
        """This model for a comparison on `data`: with any effects that it needs, unless the user chose."""
        if self.place_effects is None and needs_place_effects(data.outcomes, data.place):
            return replace(self, place_effects=True)
        return self

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        setup.constants.attrs["has_areas"] = int(not data.are_points)
        if not self.place_effects:
            return
        if needs_place_effects(data.outcomes, data.place):
            setup.constants["row_place"] = "row", data.place
            setup.notes.append("Each place has an independent random effect, of sd `sigma`.")
        else:
            setup.notes.append(
                "--place-effects adds nothing: each place has one row, and its effect cannot be told from "
                "the family's own noise."
            )

    def has_effects(self, setup: Setup) -> bool:
        return "row_place" in setup.constants

    def fitted_place(self, setup: Setup, shapes: Array) -> Array:
        """The fitted place that each shape is, or −1. Only a point can be one, in a fit to points."""
        found = np.full(len(shapes), -1)
        points = is_point(shapes)
        if points.any() and not setup.constants.attrs["has_areas"]:
            repeats = Repeats.of(setup.xy)
            among = place_among(centres(shapes[points]), repeats.xy)
            place = setup["row_place"][repeats.first_rows]
            found[points] = np.where(among >= 0, place[among], -1)
        return found

    def fresh_place_effects(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Array:
        """(draws, places), from their prior."""
        sigma = draws["sigma"][:, None]
        return sigma * rng.standard_normal((len(sigma), setup["row_place"].max() + 1))

    def nugget(self, setup: Setup, draws: Draws, shapes: Array) -> Array:
        """Where areas have effects, τ is the noise of a row about its area."""
        if self.has_effects(setup) and setup.constants.attrs["has_areas"] and "tau" in draws:
            return np.tile(draws["tau"] ** 2, (len(shapes), 1))
        return super().nugget(setup, draws, shapes)
