"""The baseline with no spatial term, under any family."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.model import Latent, trend_of
from spatialzoo.core.place_effects import NonSpatial, grouped_by_place, needs_place_effects
from spatialzoo.core.points.model import rough_guess
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.families.family import spread_levels
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.readings import Readings
from spatialzoo.inference.preliminary.working_responses import EffectsPrior, PreliminaryFit
from spatialzoo.inference.programs.observed import Rows, beta_guess, of_log_sd
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.observations import Observations
from spatialzoo.space.places import is_point

# Beyond this dispersion, a 95% interval holds under 92%. It must also be this unlikely by chance.
_MOST_DISPERSION = 1.25
_BY_CHANCE = 0.001


@dataclass(frozen=True, kw_only=True)
class LatentLinear(NonSpatial, Latent):
    """A generalised linear model. With `place_effects`, each place has an effect `xi`, of sd `sigma`."""

    dims: ClassVar[dict[str, list[str]]] = {
        "alpha": [],
        "beta": ["covariate"],
        "tau": [],
        "sigma": [],
        "xi": ["place"],
    }
    plain_program = "latent/linear"
    fast_program = "fast/latent_linear"

    @property
    def is_tabulated(self) -> bool:
        return bool(self.place_effects) and super().is_tabulated

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        super().prepare(setup, data, seed)
        if self.has_effects(setup) or not setup.family.link:
            return
        if needs_place_effects(data.outcomes, data.place):
            findings = self._overdispersion(setup, data.place)
            setup.findings += findings
            setup.notes += findings
        else:
            setup.notes.append(
                "Linear counts all that differs between places as the family's noise. So `lower` and `upper` "
                "are of the mean rate at a place's covariates, and are too narrow for the place's own rate."
            )

    def _overdispersion(self, setup: Setup, place: Array) -> list[str]:
        """By Pearson's statistic of the places' totals, about a preliminary fit."""
        rows = self.rows(setup)
        preliminary = self._pilot(rows, np.full(len(place), -1))
        value, variance = rows.outcomes.working_responses(
            preliminary.field + rows.centre, preliminary.linear.prior.tau
        )
        place = place[rows.order]
        score = np.bincount(place, (value - rows.centre - preliminary.field) / variance)
        information = np.bincount(place, 1 / variance)
        dispersion = np.sum(score**2 / information) / max(len(score) - setup.terms, 1)
        # Small expected counts make the statistic vary more than a χ² does, so they count for less.
        degrees = 2 * max(len(score) - setup.terms, 1) / np.mean(2 + 1 / information)
        if dispersion < _MOST_DISPERSION or stats.chi2.sf(dispersion * degrees, degrees) > _BY_CHANCE:
            return []
        other = ", or use --family negbin" if setup.family.name == "poisson" else ""
        return [
            f"The counts are overdispersed for Linear: places vary {dispersion:,.1f} times as much as "
            f"--family {setup.family.name} allows, so its intervals are too narrow. Add --place-effects "
            f"(place_effects=True){other}."
        ]

    def _sites(self, setup: Setup, rows: Rows) -> tuple[Array, Array]:
        """Each of Stan's rows' site or −1, and each site's place. No file's order changes the sites."""
        if not self.has_effects(setup):
            return np.full(len(rows.order), -1), np.zeros(0, dtype=int)
        site, place = pd.factorize(setup["row_place"][rows.order])
        return site, place

    def _pilot(self, rows: Rows, site: Array) -> PreliminaryFit:
        """Its parameter is log σ, if there are sites."""
        summing = rows.summing(site, site.max() + 1)
        if site.max() < 0:
            return rows.preliminary(summing, lambda free: EffectsPrior(0.0), [])

        def prior_at(free: Array) -> EffectsPrior:
            sigma = np.exp(free[0])
            return EffectsPrior(of_log_sd(sigma, self.priors.sigma), iid_sd=sigma)

        return rows.preliminary(summing, prior_at, [-1.0])

    def problem(self, setup: Setup) -> Problem:
        rows = self.rows(setup)
        site, places = self._sites(setup, rows)
        if self.is_tabulated and not len(places):
            return replace(self, place_effects=False).problem(setup)
        preliminary = self._pilot(rows, site)
        data = rows.stan_data()
        data["S"] = len(places)
        data["location"] = site + 1
        own = slice(min(len(places), 1))
        sigma = Guess(preliminary.free[own], preliminary.spread[own], lower=0.0)
        if not self.is_tabulated:
            guesses = {"beta": beta_guess(preliminary, setup.terms), "sigma": sigma}
            guesses["xi"] = rough_guess(0, 0.1, len(places))
            return self.latent_problem(setup, data, guesses | rows.guesses(preliminary))
        data |= rows.stand_in_data(preliminary)
        data["beta_estimate"] = preliminary.coefficients
        data["beta_root"] = np.linalg.cholesky(preliminary.covariance)
        guesses = {"z_beta": Guess.standard(setup.terms), "sigma": sigma}
        guesses["z_iid"] = Guess.standard(len(places))
        return grouped_by_place(self.latent_problem(setup, data, guesses | rows.guesses(preliminary)))

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        if self.has_effects(setup):
            places = self._sites(setup, self.rows(setup))[1]
            raw = raw | {"xi": raw["xi"][:, np.argsort(places)]}
        return super().to_user(setup, raw)

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        priors = super().sd_priors(setup)
        if self.has_effects(setup):
            priors["sigma"] = SdPrior(self.priors.sigma)
        return priors

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        mean = trend_of(draws, x)
        if self.has_effects(setup):
            place = self.fitted_place(setup, shapes)
            fitted = place >= 0
            mean[fitted] += draws["xi"].T[place[fitted]]
            return Mixture.of_draws(mean, np.outer(~fitted, draws["sigma"] ** 2))
        # Fitted to readings of areas, τ is the scale of an area's own departure, as under the normal.
        departs = ~is_point(shapes) & bool(setup.constants.attrs["has_areas"]) & (not setup.family.link)
        if not departs.any():
            return Mixture.of_draws(mean)
        assert isinstance(setup.family, Readings)
        factor = setup.family.mixing_quantiles(spread_levels(len(draws["tau"])))
        return Mixture.of_draws(mean, np.outer(departs, factor * draws["tau"] ** 2))

    def at_rows(self, setup: Setup, draws: Draws) -> Array:
        field = trend_of(draws, setup["covariates"]).T
        if self.has_effects(setup):
            field += draws["xi"][:, setup["row_place"]]
        return field

    def given_the_others(self, setup: Setup, draws: Draws) -> tuple[Array, Array]:
        field, sd = super().given_the_others(setup, draws)
        if self.has_effects(setup):
            place = setup["row_place"]
            alone = np.bincount(place)[place] == 1
            field[:, alone] = trend_of(draws, setup["covariates"][alone]).T
            sd[:, alone] = draws["sigma"][:, None]
        return field, sd

    def fresh_effects(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Draws:
        if not self.has_effects(setup):
            return {}
        return {"xi": self.fresh_place_effects(setup, draws, rng)}
