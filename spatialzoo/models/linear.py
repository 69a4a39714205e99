"""The baseline with no spatial term."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.model import trend_of
from spatialzoo.core.place_effects import NonSpatial
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.engines.source import stan_source, with_includes
from spatialzoo.families.mixture import Mixture
from spatialzoo.gaussian.stations import Stations, Tile, best_sds
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.models.latent.linear import LatentLinear
from spatialzoo.space.places import is_point

_WITH_EFFECTS = "linear_iid"


@dataclass(frozen=True, kw_only=True)
class Linear(NonSpatial):
    """A regression on the covariates alone. Beside a spatial model, it shows whether space matters.

    y ~ N(α + X β + δ, τ² I + V)

    V holds any known variances, and δ any effects of places. Fitted to areas without those, τ is the sd
    of an area's own departure, and is part of its surface.

    Attributes:
        place_effects: Whether each place has an independent random effect δ, of sd `sigma`, wherever the
            family's own noise cannot stand for one: for Poisson and binomial counts, and where rows
            share places. By default `compare` adds it, and `fit` does not.
        priors: See `Priors`.
    """

    dims: ClassVar[dict[str, list[str]]] = {"alpha": [], "beta": ["covariate"], "tau": [], "sigma": []}

    def latent_form(self) -> LatentLinear:
        return LatentLinear.like(self)

    def problem(self, setup: Setup) -> Problem:
        if self.has_effects(setup):
            return self._problem_with_effects(setup)
        data = self._in_order(setup, setup.in_own_order)
        y, design = data["y"], data["X"]
        beta = np.linalg.lstsq(design, y, rcond=None)[0]
        variance = max(np.mean((y - design @ beta) ** 2), 1e-12)
        guesses = {
            "beta": Guess(beta, np.sqrt(variance * np.diag(np.linalg.pinv(design.T @ design)))),
            "tau": Guess.positive(np.sqrt(max(variance - data["V"].mean(), variance / 10)), len(y) ** -0.5),
        }
        return self.program(data, list(guesses), guesses)

    def _in_order(self, setup: Setup, order: Array) -> dict[str, Any]:
        data = self.standardised(setup)
        return data | {name: data[name][order] for name in ("y", "X", "V")}

    def _problem_with_effects(self, setup: Setup) -> Problem:
        order = setup.in_own_order
        place = pd.factorize(setup["row_place"][order])[0]
        data = self._in_order(setup, order[np.argsort(place, kind="stable")])
        counts = np.bincount(place)
        data["S"] = len(counts)
        data["location"] = np.sort(place) + 1
        data["location_starts"] = np.r_[0, np.cumsum(counts)] + 1

        tile = Tile(_on_a_line(data["location"]), np.column_stack([data["y"], data["X"]]), data["V"])
        sigma = tau = 0.5
        for _ in range(3):
            form = tile.form(sigma, tau)
            covariance = np.linalg.inv(form[1:, 1:] + np.eye(setup.terms) / self.priors.coefficients**2)
            beta = covariance @ form[0, 1:]
            sigma, tau = best_sds([tile], [np.r_[1, -beta][:, None]], sigma, tau)
        total = np.hypot(sigma, tau)
        spread = min(len(counts), len(place) - len(counts)) ** -0.5
        guesses = {
            "beta": Guess(beta, np.sqrt(np.diag(covariance))),
            "total": Guess.positive(total, len(counts) ** -0.5),
            "share": Guess(2 * np.log(sigma / tau), np.array(2 * spread), 0.0, 1.0),
        }
        problem = self.program(data, ("beta", "tau", "sigma"), guesses)
        return replace(problem, source=with_includes(stan_source(_WITH_EFFECTS)))

    def stan_source(self, includes: bool = False) -> str:
        source = stan_source(_WITH_EFFECTS if self.place_effects else self.name)
        return with_includes(source) if includes else source

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        scaling = self.scaling(setup)
        draws = scaling.to_user(raw["beta"])
        draws["tau"] = raw["tau"] * scaling.y_sd
        if self.has_effects(setup):
            draws["sigma"] = raw["sigma"] * scaling.y_sd
        return draws

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        mean = trend_of(draws, x)
        if not self.has_effects(setup):
            departs = ~is_point(shapes) & bool(setup.constants.attrs["has_areas"])
            return Mixture.of_draws(mean, np.outer(departs, draws["tau"] ** 2))
        variance = np.tile(draws["sigma"] ** 2, (len(shapes), 1))
        place = self.fitted_place(setup, shapes)
        if (fitted := place >= 0).any():
            effect, spread = _stations(setup, draws).effects()
            mean[fitted] += effect[place[fitted]]
            variance[fitted] = spread[place[fitted]]
        return Mixture.of_draws(mean, variance)

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        mean = trend_of(draws, setup["covariates"])
        if self.has_effects(setup):
            effect, variance = _stations(setup, draws).effects()
            mean += np.random.default_rng(seed).normal(effect, np.sqrt(variance))[setup["row_place"]]
        return mean.T

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        if self.has_effects(setup):
            return Conditional.known(*_stations(setup, draws).leave_one_out())
        return super().conditionals(setup, draws)

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        mean = trend_of(draws, setup["covariates"][rows]).T
        if self.has_effects(setup):
            mean += self.fresh_place_effects(setup, draws, rng)[:, setup["row_place"][rows]]
        return rng.normal(mean, np.sqrt(draws["tau"][:, None] ** 2 + setup.errors[rows]))

    @property
    def _plain_sds(self) -> list[str]:
        return ["tau", "sigma"] if self.place_effects else ["tau"]


def _on_a_line(place: Array) -> Array:
    """Coordinates that tell places apart, as the centres of nested areas may not."""
    return np.column_stack([place, np.zeros(len(place))])


def _stations(setup: Setup, draws: Draws) -> Stations:
    """In the user's units."""
    y = setup["response"]
    columns = np.column_stack([y, np.ones(len(y)), setup["covariates"]])
    c = np.column_stack([np.ones(len(draws["alpha"])), -draws["alpha"], -draws["beta"]])
    return Stations(_on_a_line(setup["row_place"]), columns, setup.errors, c, draws["sigma"], draws["tau"])
