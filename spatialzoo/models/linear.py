"""The baseline with no spatial term."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.core.model import Model
from spatialzoo.core.scaling import Draws
from spatialzoo.core.setup import Setup
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.families.mixture import Mixture
from spatialzoo.models.latent.linear import LatentLinear
from spatialzoo.observations import Observations
from spatialzoo.space.places import is_point


@dataclass(frozen=True, kw_only=True)
class Linear(Model):
    """A regression on the covariates alone. Beside a spatial model, it shows whether space matters.

    y ~ N(α + X β, τ² I + V)

    V holds any known variances. Fitted to areas, τ is the sd of an area's own departure, and is part
    of its surface.

    Attributes:
        priors: See `Priors`.
    """

    name = "linear"
    title = "Linear"
    needs_places = False

    def latent_form(self) -> LatentLinear:
        return LatentLinear.like(self)

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        setup.constants.attrs["has_areas"] = int(not data.are_points)

    def problem(self, setup: Setup) -> Problem:
        data = self.standardised(setup)
        data |= {name: data[name][setup.in_own_order] for name in ("y", "X", "V")}
        y, design = data["y"], data["X"]
        beta = np.linalg.lstsq(design, y, rcond=None)[0]
        variance = max(np.mean((y - design @ beta) ** 2), 1e-12)
        guesses = {
            "beta": Guess(beta, np.sqrt(variance * np.diag(np.linalg.pinv(design.T @ design)))),
            "tau": Guess.positive(np.sqrt(max(variance - data["V"].mean(), variance / 10)), len(y) ** -0.5),
        }
        return self.program(data, list(guesses), guesses)

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        scaling = self.scaling(setup)
        return scaling.to_user(raw["beta"]) | {"tau": raw["tau"] * scaling.y_sd}

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        departs = ~is_point(shapes) & bool(setup.constants.attrs["has_areas"])
        return Mixture.of_draws(draws["alpha"] + x @ draws["beta"].T, np.outer(departs, draws["tau"] ** 2))
