"""The baseline with no spatial term, under any family."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.model import Latent, trend_of
from spatialzoo.core.latent.rows import beta_guess
from spatialzoo.core.scaling import Draws
from spatialzoo.core.setup import Setup
from spatialzoo.engines.protocol import Problem
from spatialzoo.families.family import spread_levels
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.readings import Readings
from spatialzoo.fields.latent_pilot import Prior
from spatialzoo.observations import Observations
from spatialzoo.space.places import is_point


@dataclass(frozen=True, kw_only=True)
class LatentLinear(Latent):
    name = "linear"
    title = "Linear"
    needs_places = False
    plain_program = fast_program = "latent/linear"

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        setup.constants.attrs["has_areas"] = int(not data.are_points)

    def problem(self, setup: Setup) -> Problem:
        rows = self.rows(setup)
        pilot = rows.pilot(rows.summing(np.full(len(rows.order), -1), 0), lambda free: Prior(0.0), [])
        return self.latent_problem(
            setup, rows.stan_data(), {"beta": beta_guess(pilot, setup.terms)} | rows.guesses(pilot)
        )

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        """Fitted to readings of areas, τ is the scale of an area's own departure, as under the normal."""
        departs = ~is_point(shapes) & bool(setup.constants.attrs["has_areas"]) & (not setup.family.link)
        if not departs.any():
            return Mixture.of_draws(trend_of(draws, x))
        assert isinstance(setup.family, Readings)
        factor = setup.family.mixing_quantiles(spread_levels(len(draws["tau"])))
        return Mixture.of_draws(trend_of(draws, x), np.outer(departs, factor * draws["tau"] ** 2))

    def at_rows(self, setup: Setup, draws: Draws) -> Array:
        return trend_of(draws, setup["covariates"]).T

    def fresh_effects(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Draws:
        return {}
