"""The fixed-rank model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from spatialzoo.base.arrays import Array, flatten
from spatialzoo.core.points.model import WithBasis, rough_basis_guesses, rough_guess, scale_guess
from spatialzoo.core.points.trend import Design, Trend
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.families.mixture import Mixture
from spatialzoo.gaussian.basis.multiresolution import FINEST_SIDE
from spatialzoo.gaussian.repeats import place_among
from spatialzoo.gaussian.stations import Stations, Tile, best_sds
from spatialzoo.inference.preliminary.blocks import update_blocks
from spatialzoo.model.scaling import Draws, Scaling
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.models.latent.fr import LatentFR
from spatialzoo.models.presets import model_with_preset
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import centres, is_point

_TILE_PLACES = 2_000
_PILOT_STEPS = 15
_OUTPUTS = ("beta", "eta", "eta_sd", "tau", "sigma")


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class FR(WithBasis):
    """FR: a basis and independent noise.

    y ~ N(α + X β + H η + δ, τ² I + V)

    V holds any known variances. Where places were read more than once, each has an effect δ, of sd
    `sigma`. The attributes are `basis`, `basis_prior`, `orthogonalise`, `anisotropy`, `likelihood`,
    `priors` and `preset`, as in `CGP`.
    """

    name = "fr"
    title = "FR"
    finest_side = FINEST_SIDE
    takes_gamma_priors = True
    dims: ClassVar[dict[str, list[str]]] = {
        **{"alpha": [], "beta": ["covariate"], "tau": [], "sigma": []},
        **{"eta": ["basis"], "eta_sd": ["level"]},
    }

    if TYPE_CHECKING:
        preset: str | None = None

    def latent_form(self) -> LatentFR:
        return LatentFR.like(self)

    def partition(self, data: Observations, seed: int) -> Partition:
        """Tiles keep the basis sparse and share out the work. They do not change the model."""
        return Partition.of_blocks(data.xy, _TILE_PLACES, side=2)

    def problem(self, setup: Setup) -> Problem:
        return self._fast_problem(setup) if self.is_tabulated else self._plain_problem(setup)

    def _plain_problem(self, setup: Setup) -> Problem:
        trend, data = self.trend(setup), self.plain_linear_data(setup)
        stations = len(trend.repeats.xy) if trend.repeats.any else 0
        station = trend.repeats.place[np.concatenate(trend.groups)] + 1
        data |= {"S": stations, "station": np.minimum(station, stations)}
        guesses = rough_basis_guesses(data) | {
            "eta": rough_guess(0, 0.2, data["G"]),  # It is well determined, so it has no multiplier.
            "beta": rough_guess(0, 0.1, setup.terms),
            "tau": rough_guess(-0.7, 0.1, lower=0.0),
            "sigma": rough_guess(-0.7, 0.2, min(stations, 1), lower=0.0),
            "delta": rough_guess(0, 0.2, stations),
        }
        return self.program(data, _OUTPUTS, guesses)

    def _fast_problem(self, setup: Setup) -> Problem:
        design = self.design(setup)
        trend, (information, score, tau, sigma) = design.trend, _pilot(design)
        data = self.fast_linear_data(design, information, score) | _tile_data(design)
        places, rows = len(trend.repeats.xy), len(trend.response)
        informative = np.sum((tau**2 / (tau**2 + trend.variance)) ** 2) * (1 - places / rows if sigma else 1)
        sigmas = [sigma] if sigma else []
        guesses = {
            "z": Guess.standard(len(score)),
            "eta_sd": scale_guess(design.levels),
            "tau": Guess.positive(tau, np.sqrt(0.5 / (informative + 0.5))),
            "sigma": Guess.positive(sigmas, np.full(len(sigmas), places**-0.5)),
        }
        return self.program(data, _OUTPUTS, guesses)

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        trend = self.trend(setup)
        mean = self.smooth_over(trend, draws, shapes, x)
        variance = np.zeros_like(mean)
        if "sigma" in draws:  # A new place has an effect of its own; a station's is partly known.
            points = np.flatnonzero(is_point(shapes))
            variance[points] = (draws["sigma"] / trend.scaling.y_sd) ** 2
            place = place_among(centres(shapes[points]), trend.repeats.xy)
            if (same := place >= 0).any():
                effect, spread = _stations(trend, draws, np.arange(len(trend.response))).effects()
                mean[points[same]] += effect[place[same]]
                variance[points[same]] = spread[place[same]]
        scaling = trend.scaling
        return Mixture.of_draws(scaling.y_mean + scaling.y_sd * mean, scaling.y_sd**2 * variance)

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        trend = self.trend(setup)
        return [
            Conditional(rows, _leave_one_out, (_stations(trend, draws, rows), trend.scaling))
            for rows in trend.groups
        ]

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        names = ("tau", "sigma") if self.trend(setup).repeats.any else ("tau",)
        sds = {name: self.sd_prior(name).draw(rng, count) for name in names}
        return super().standardised_prior(setup, count, rng) | sds

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        total, sd = super().log_prior(setup, draws), self.scaling(setup).y_sd
        for name in {"sigma", "tau"} & set(draws):
            total += self.sd_prior(name).log_density(draws[name] / sd)
        return total

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        trend, rows = self.trend(setup), np.arange(setup.constants.sizes["row"])
        effect, variance = _stations(trend, draws, rows).effects()
        effect = np.random.default_rng(seed).normal(effect, np.sqrt(variance))[trend.repeats.place]
        mean = trend.at_rows(rows, *trend.coefficients(draws)) + effect.T
        return trend.scaling.y_mean + trend.scaling.y_sd * mean

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        trend = self.trend(setup)
        mean = trend.scaling.y_mean + trend.scaling.y_sd * trend.at_rows(rows, *trend.coefficients(draws))
        if "sigma" in draws:
            effects = rng.normal(0, draws["sigma"][:, None], (len(mean), len(trend.repeats.xy)))
            mean += effects[:, trend.repeats.place[rows]]
        return rng.normal(mean, np.sqrt(draws["tau"][:, None] ** 2 + setup.errors[rows]))


def _stations(trend: Trend, draws: Draws, rows: Array) -> Stations:
    """For rows of one tile, or of all: the tiles share their coefficients."""
    (beta, eta), (columns, touching) = trend.coefficients(draws), trend.columns_of(rows)
    c = np.column_stack([np.ones(len(beta)), -beta[:, 0], -eta[:, touching]])
    sigma, tau = (draws.get(name, np.zeros(len(c))) / trend.scaling.y_sd for name in ("sigma", "tau"))
    return Stations(trend.partition.xy[rows], columns, trend.variance[rows], c, sigma, tau)


def _leave_one_out(stations: Stations, scaling: Scaling) -> tuple[Array, Array]:
    mean, sd = stations.leave_one_out()
    return scaling.y_mean + scaling.y_sd * mean, scaling.y_sd * sd


def _pilot(design: Design) -> tuple[Array, Array, float, float]:
    """A few EM steps: the information and the pull on the coefficients, τ, and σ or 0."""
    trend, linear = design.trend, design.linear
    tau, sigma = 0.5, 0.5 if trend.repeats.any else 0.0
    tiles = [
        Tile(trend.partition.xy[rows], matrix, trend.variance[rows])
        for rows, matrix in zip(trend.groups, design.matrices, strict=True)
    ]
    for _ in range(_PILOT_STEPS):
        information, score = linear.normal_equations([tile.form(sigma, tau) for tile in tiles])
        factors = linear.factors(*update_blocks(linear.blocks, information, score))
        sigma, tau = best_sds(tiles, factors, sigma, tau)
    return information, score, tau, sigma


def _tile_data(design: Design) -> dict[str, Any]:
    trend = design.trend
    data: dict[str, Any] = {"rowwise": 0, "ZtZ": [], "Z": [], "V": []}
    data |= {
        "stations": np.zeros(len(trend.groups), dtype=int),
        "first": np.zeros(0, int),
        "after": np.zeros(0, int),
    }
    if not (trend.repeats.any or trend.variance.any()):
        return data | {"ZtZ": flatten([matrix.T @ matrix for matrix in design.matrices])}
    places = [trend.repeats.place[rows] for rows in trend.groups]
    orders = [np.argsort(place, kind="stable") for place in places]
    data["rowwise"] = 1
    data["Z"] = flatten([matrix[order] for matrix, order in zip(design.matrices, orders, strict=True)])
    data["V"] = flatten(
        [trend.variance[rows[order]] for rows, order in zip(trend.groups, orders, strict=True)]
    )
    if trend.repeats.any:
        counts = [np.unique(place, return_counts=True)[1] for place in places]
        data["stations"] = [len(count) for count in counts]
        data["after"] = np.concatenate([np.cumsum(count) + 1 for count in counts])
        data["first"] = data["after"] - np.concatenate(counts)
    return data
