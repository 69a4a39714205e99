"""A latent model's rows, as Stan and the pilot take them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.core.priors import Priors
from spatialzoo.core.scaling import Scaling
from spatialzoo.core.setup import Setup
from spatialzoo.engines.protocol import Guess
from spatialzoo.families.family import ABOVE, BELOW, EXACT, Outcomes
from spatialzoo.fields.basis.priors import PriorShape
from spatialzoo.fields.latent_pilot import LEAST_VARIANCE, LatentPilot, Linearised, Prior, run_latent_pilot
from spatialzoo.fields.whitening import Block

# An exact value gets this share of the response's variance, so that it has a density.
EXACT_VARIANCE = 1e-6


@dataclass(frozen=True)
class Rows:
    """Standardised, and in Stan's `order`: those below a bound, those above one, and the exact."""

    outcomes: Outcomes
    design: Array
    order: Array
    centre: float
    has_tau: bool
    priors: Priors

    @classmethod
    def of(cls, setup: Setup, scaling: Scaling, priors: Priors, has_tau: bool) -> "Rows":
        order, rows = setup.in_own_order, setup.outcomes
        order = order[
            np.argsort(np.select([rows.side == BELOW, rows.side == ABOVE], [0, 1], 2)[order], kind="stable")
        ]
        if not rows.family.link:
            variance = np.maximum(rows.known / scaling.y_sd**2, 0 if has_tau else EXACT_VARIANCE)
            rows = replace(rows, y=scaling.response(rows.y), known=variance)
        centre = scaling.y_mean if rows.family.link else 0.0
        return cls(
            rows.rows(order), scaling.design(setup["covariates"])[order], order, centre, has_tau, priors
        )

    @property
    def imputed(self) -> Array:
        """The censored readings, which are parameters."""
        return (self.outcomes.side != EXACT) & (not self.outcomes.family.link)

    def stan_data(self) -> dict[str, Any]:
        """The data of stan/include/observed_data.stan."""
        rows, priors = self.outcomes, self.priors
        return {
            **{
                "N": len(rows.y),
                "P": self.design.shape[1],
                "y": rows.y,
                "known": rows.known,
                "X": self.design,
            },
            **{"centre": self.centre, "has_tau": int(self.has_tau), "n_beyond": int(self.imputed.sum())},
            "n_bounded": [int((rows.side == side).sum()) for side in (BELOW, ABOVE)],
            **{
                "coefficient_width": priors.coefficients,
                "sigma_width": priors.sigma,
                "tau_width": priors.tau,
            },
        }

    def summing(self, site: Array, sites: int) -> sparse.csr_array:
        """(sites, rows), from each row's site or −1."""
        sited = np.flatnonzero(site >= 0)
        return sparse.csr_array((np.ones(len(sited)), (site[sited], sited)), shape=(sites, len(site)))

    def pilot(
        self,
        summing: sparse.csr_array,
        prior_at: Callable[[Array], Prior],
        start: list[float],
        basis: tuple[Array, list[Block]] | None = None,
    ) -> LatentPilot:
        """Any log τ comes after the model's own parameters, and a basis before the covariates."""

        def with_tau(free: Array) -> Prior:
            prior, tau = prior_at(free[: len(start)]), np.exp(free[len(start) :])
            return replace(
                prior, tau=tau.sum(), log_density=prior.log_density + of_log_sd(tau, self.priors.tau)
            )

        functions, blocks = basis or (self.design[:, :0], [])
        design, first = (
            np.hstack([functions, self.design]),
            np.array([*start, -1.0][: len(start) + self.has_tau]),
        )
        return run_latent_pilot(
            self.outcomes, self.centre, design, summing, [*blocks, self.fixed], with_tau, first
        )

    @property
    def fixed(self) -> Block:
        return Block(PriorShape.identity(self.design.shape[1]), self.priors.coefficients, fixed=True)

    def stand_in_data(self, pilot: LatentPilot) -> dict[str, Any]:
        """The data of stan/tabulated/include/stand_in_data.stan. An imputed reading stands in for itself."""
        linear, rows = pilot.linear, self.outcomes
        return {
            "stand_in": np.where(self.imputed, rows.y, linear.columns[:, 0]),
            "stand_in_variance": np.where(self.imputed, rows.known, linear.variance),
            "beyond_side": rows.side[self.imputed].astype(float),
            "n_sited": linear.summing.nnz + 1,
            "by_site": np.r_[linear.summing.indices + 1, 1],  # Stan cannot index by nothing.
            "site_starts": linear.summing.indptr + 1,
        }

    def as_imputed(self, pilot: LatentPilot) -> Linearised:
        """The pilot's linear model, as it is once the censored readings are given."""
        linear, columns = pilot.linear, pilot.linear.columns.copy()
        columns[self.imputed, 0] = self.outcomes.y[self.imputed] + self.outcomes.side[
            self.imputed
        ] * self._beyond(pilot)
        variance = np.where(self.imputed, self.outcomes.known + LEAST_VARIANCE, linear.variance)
        return replace(linear, columns=columns, variance=variance)

    def _beyond(self, pilot: LatentPilot) -> Array:
        rows = self.outcomes.rows(self.imputed)
        return np.maximum(rows.side * (pilot.field[self.imputed] - rows.y), 0) + 0.3

    def guesses(self, pilot: LatentPilot) -> dict[str, Guess]:
        """For the family's parameters, which every program declares last."""
        at, beyond = slice(len(pilot.free) - self.has_tau, None), self._beyond(pilot)
        return {
            "tau": Guess(pilot.free[at], pilot.spread[at], lower=0.0),
            "beyond": Guess.positive(beyond, np.full(len(beyond), 0.5)),
        }


def of_log_sd(sd: Array | float, width: float) -> float:
    """The log density of the logarithm of a half-normal."""
    return float(np.sum(np.log(sd) - 0.5 * (sd / width) ** 2))


def beta_guess(pilot: LatentPilot, terms: int) -> Guess:
    """For a program that samples β itself."""
    return Guess(pilot.coefficients[-terms:], np.sqrt(np.diag(pilot.covariance)[-terms:]))
