"""Areas that resemble their neighbours."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require_choice
from spatialzoo.core.latent.areal import Areal
from spatialzoo.core.latent.model import trend_of
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.core.points.model import rough_guess
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.gaussian.graphs import Car
from spatialzoo.inference.preliminary.working_responses import EffectsPrior, PreliminaryFit
from spatialzoo.inference.programs.observed import Rows, beta_guess, of_log_sd
from spatialzoo.inference.reparameterisation.bym import ScaledCar
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.build import Units
from spatialzoo.observations import Observations

# Among fewer areas, a component's constraint all but fixes one area's spatial effect, given the others'.
_FEWEST_TO_FREE = 20


@dataclass(frozen=True, kw_only=True)
class BYM2(Areal):
    """BYM2: each area's effect is part spatial and part its own (Riebler et al. 2016), under any family.

    field = α + xβ + σ(√(ρ/s) φ + √(1 − ρ) θ)

    φ is an intrinsic CAR, constrained and scaled by s in each component of the graph. An island has
    only an effect of its own, of sd σ. An area with no response stays in the graph, and is predicted.

    Where several components have neighbours, every component also has a level of its own: a random effect
    of sd `component_sd`, which is saved as part of `spatial`.

    Attributes:
        graph: Neighbours, as a frame or a file with two columns of the data's `id`, or a GAL file. By
            default they come from the polygons.
        adjacency: For polygons: "queen" counts a shared corner, and "rook" only a border.
        likelihood: "tabulated" samples in coordinates that suit NUTS; "exact" runs the plain program.
        priors: See `Priors`.
    """

    name = "bym2"
    title = "BYM2"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "sigma", "rho", "component_sd", "tau")},
        **{"beta": ["covariate"], "spatial": ["unit"], "own": ["unit"]},
    }
    needs_places = False
    plain_program = "bym2"
    fast_program = "fast/bym2"

    graph: Any = None
    adjacency: str = "queen"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--adjacency", self.adjacency, ("rook", "queen"))

    def settings(self) -> dict[str, Any]:
        """The graph is saved with the fit's data."""
        return {**super().settings(), "graph": None}

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        Units.of_rows(data, self.adjacency, self.graph).add_to(setup)
        car, order = self._sorted(setup)
        setup.constants["scaling_factor"] = "unit", car.scale[np.argsort(order)]
        sizes, islands = np.bincount(car.component), int((car.neighbours == 0).sum())
        note = f"The graph has {plural(car.count, 'area')} and {plural(len(car.edges), 'pair')} of neighbours"
        if len(sizes) > 1:
            note += f", in {len(sizes):,} components"
        if car.linked_components > 1:
            setup.constants.attrs["component_levels"] = 1
            note += ", each with a level of its own"
        if islands and len(sizes) > 1:
            note += f". That includes {plural(islands, 'island')}"
            note += "" if _has_levels(setup) else ", with no spatial effect"
        setup.notes.append(f"{note}.")
        if not (setup.family.link or self.has_tau(setup) or data.has_variance):
            setup.notes.append("No --moe or --variance was given, so the areas' values count as exact.")

    def check_size(self, setup: Setup) -> None:
        """Both programs are sparse."""

    def _sorted(self, setup: Setup) -> tuple[Car, Array]:
        """The graph with its areas by component and then by position, and that order."""
        order, count = Multiscale(setup).unit_order, setup.constants.sizes["unit"]
        order = order[np.argsort(Car(np.argsort(order)[setup["edges"]], count).component, kind="stable")]
        return Car(np.unique(np.sort(np.argsort(order)[setup["edges"]], axis=1), axis=0), count), order

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        priors = {"sigma": SdPrior(self.priors.sigma)} | super().sd_priors(setup)
        if _has_levels(setup):
            priors["component_sd"] = SdPrior(self.priors.sigma)
        return priors

    def _pilot(self, rows: Rows, field: ScaledCar, area: Array) -> PreliminaryFit:
        """Its parameters are log σ and the logit of ρ."""

        def prior_at(free: Array) -> EffectsPrior:
            sigma, rho = np.exp(free[0]), 1 / (1 + np.exp(-free[1]))
            on_rho = float(np.log([rho, 1 - rho]) @ self.priors.rho)
            return field.prior(sigma, rho, of_log_sd(sigma, self.priors.sigma) + on_rho)

        return rows.preliminary(rows.summing(area, field.car.count), prior_at, [-0.7, 0.0])

    def problem(self, setup: Setup) -> Problem:
        (car, order), rows = self._sorted(setup), self.rows(setup)
        field, area = (
            ScaledCar(car, setup["scaling_factor"][order]),
            np.argsort(order)[_area_of_row(setup)][rows.order],
        )
        if "pilot" not in setup.extras:
            setup.extras["pilot"] = self._pilot(rows, field, area)
        preliminary = setup.extras["pilot"]
        data = rows.stan_data() | field.stan_data() | {"area": area + 1, "rho_shapes": list(self.priors.rho)}
        own = {
            "sigma": Guess(preliminary.free[0], preliminary.spread[0], lower=0.0),
            "rho": Guess(preliminary.free[1], preliminary.spread[1], 0.0, 1.0),
        }
        if self.is_tabulated:
            data |= rows.stand_in_data(preliminary) | field.fast_data(
                rows.as_imputed(preliminary), preliminary
            )
            guesses = {
                "z_beta": Guess.standard(setup.terms),
                **own,
                "z": Guess.standard(car.count),
                "z_iid": Guess.standard(car.count),
            }
        else:
            effects = {name: rough_guess(0, 0.5, car.count) for name in ("unconstrained", "theta")}
            guesses = {"beta": beta_guess(preliminary, setup.terms), **own, **effects}
        has_levels = int(_has_levels(setup))
        data["has_levels"] = has_levels
        guesses["component_sd"] = rough_guess(-1.0, 0.7, has_levels, lower=0.0)
        guesses["z_level"] = Guess.standard(has_levels * (car.component.max() + 1))
        return self.latent_problem(setup, data, guesses | rows.guesses(preliminary))

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        back = np.argsort(self._sorted(setup)[1])
        draws = super().to_user(setup, raw | {name: raw[name][:, back] for name in ("spatial", "own")})
        if _has_levels(setup):
            draws["component_sd"] = raw["component_sd"].reshape(-1) * self.scaling(setup).y_sd
        return draws

    def _own_sd(self, setup: Setup, draws: Draws) -> Array:
        """(draws, units)."""
        linked = _car(setup).neighbours > 0
        return np.asarray(draws["sigma"][:, None] * np.sqrt(1 - np.outer(draws["rho"], linked)))

    def unit_effects(self, setup: Setup, draws: Draws) -> tuple[Array, Array, Array]:
        return (
            trend_of(draws, setup["unit_x"]) + draws["spatial"].T,
            draws["own"].T,
            self._own_sd(setup, draws).T,
        )

    def at_rows(self, setup: Setup, draws: Draws) -> Array:
        effect = (draws["spatial"] + draws["own"])[:, _area_of_row(setup)]
        return np.asarray(trend_of(draws, setup["covariates"]).T + effect)

    def given_the_others(self, setup: Setup, draws: Draws) -> tuple[Array, Array]:
        """The intercept takes up a large component's level, so an area there follows only its neighbours."""
        (field, sd), area, car = super().given_the_others(setup, draws), _area_of_row(setup), _car(setup)
        free, count = (
            np.bincount(car.component)[car.component] >= _FEWEST_TO_FREE,
            np.maximum(car.neighbours, 1),
        )
        spatial = np.where(free, (car.adjacency @ draws["spatial"].T).T / count, draws["spatial"])
        variance = np.outer(draws["sigma"] ** 2 * draws["rho"], free / (setup["scaling_factor"] * count))
        if _has_levels(setup):  # An island's level is its own too.
            spatial[:, car.neighbours == 0] = 0
            variance[:, car.neighbours == 0] = draws["component_sd"][:, None] ** 2
        alone = np.bincount(area)[area] == 1
        field[:, alone] = trend_of(draws, setup["covariates"][alone]).T + spatial[:, area[alone]]
        sd[:, alone] = np.sqrt(variance + self._own_sd(setup, draws) ** 2)[:, area[alone]]
        return field, sd

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        return super().standardised_prior(setup, count, rng) | {"rho": rng.beta(*self.priors.rho, count)}

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        draws = super().prior_draws(setup, count, rng)
        if _has_levels(setup):
            sd = self.sd_priors(setup)["component_sd"].draw(rng, count)
            draws["component_sd"] = sd * self.scaling(setup).y_sd
            draws |= self.fresh_effects(setup, draws, rng)
        return draws

    def fresh_effects(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Draws:
        car, sds = _car(setup), draws["sigma"] * np.sqrt(draws["rho"])
        spatial = np.array([sd * car.simulate(rng) for sd in sds]) / np.sqrt(setup["scaling_factor"])
        if "component_sd" in draws:
            spatial += draws["component_sd"][:, None] * car.simulate_levels(len(sds), rng)
        return {"spatial": spatial, "own": rng.normal(0, self._own_sd(setup, draws))}

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        rho = np.clip(draws["rho"], 1e-12, 1 - 1e-12)
        return np.asarray(super().log_prior(setup, draws) + stats.beta.logpdf(rho, *self.priors.rho))


def _has_levels(setup: Setup) -> bool:
    return bool(setup.constants.attrs.get("component_levels"))


def _car(setup: Setup) -> Car:
    return Car(setup["edges"], setup.constants.sizes["unit"])


def _area_of_row(setup: Setup) -> Array:
    return setup["share_unit"][np.argsort(setup["share_row"])]
