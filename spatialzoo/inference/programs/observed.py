"""A latent model's rows, as Stan and the pilot take them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.engines.protocol import Guess
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, EXACT, Outcomes
from spatialzoo.gaussian.basis.priors import PriorShape
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.preliminary.working_responses import (
    LEAST_VARIANCE,
    EffectsPrior,
    PreliminaryFit,
    WorkingModel,
    fit_by_working_responses,
)
from spatialzoo.model.priors import Priors
from spatialzoo.model.scaling import Scaling
from spatialzoo.model.setup import Setup

# An exact value gets this share of the response's variance, so that it has a density.
EXACT_VARIANCE = 1e-6
# Stan sums a range of counts term by term, if its ends are no farther apart than this.
WIDEST_SUMMED = 15
# The groups of rows in stan/include/observed_data.stan.
_AT_MOST, _AT_LEAST, _RANGE, _SHORT_RANGE, _PLAIN = range(5)


@dataclass(frozen=True)
class Rows:
    """Standardised, and in Stan's `order`: the censored ones by their kind, and then the exact."""

    outcomes: Outcomes
    design: Array
    order: Array
    centre: float
    has_tau: bool
    priors: Priors

    @classmethod
    def of(cls, setup: Setup, scaling: Scaling, priors: Priors, has_tau: bool) -> "Rows":
        order, rows = setup.in_own_order, setup.outcomes
        order = order[np.argsort(_groups(rows)[order], kind="stable")]
        if not rows.family.link:
            variance = np.maximum(rows.known / scaling.y_sd**2, 0 if has_tau else EXACT_VARIANCE)
            half_width = rows.half_width / scaling.y_sd
            rows = replace(rows, y=scaling.response(rows.y), known=variance, half_width=half_width)
        centre = scaling.y_mean if rows.family.link else 0.0
        return cls(
            rows.rows(order), scaling.design(setup["covariates"])[order], order, centre, has_tau, priors
        )

    @property
    def imputed(self) -> Array:
        """The censored readings, which are parameters."""
        return (self.outcomes.side != EXACT) & (not self.outcomes.family.link)

    @property
    def n_beyond(self) -> int:
        """The parameters of the censored rows. A wide range of counts has one for each end."""
        group = _groups(self.outcomes)
        second_ends = (group == _RANGE).sum() if self.outcomes.family.link else 0
        return int((group < _SHORT_RANGE).sum() + second_ends)

    def stan_data(self) -> dict[str, Any]:
        """The data of stan/include/observed_data.stan."""
        rows = self.outcomes
        group = _groups(rows)
        high = rows.y + rows.half_width
        low = np.where((group == _SHORT_RANGE) & (rows.side == BELOW), 0, rows.y - rows.half_width)
        widest = (high - low)[group == _SHORT_RANGE].max(initial=0)
        return {
            "N": len(rows.y),
            "P": self.design.shape[1],
            "y": np.array([low, high]),
            "size_or_variance": rows.known,
            "X": self.design,
            "centre": self.centre,
            "has_tau": int(self.has_tau),
            "n_excess": self.n_beyond,
            "n_bounded": [*(int((group == k).sum()) for k in range(_PLAIN)), int(widest)],
            "coefficient_scale": self.priors.coefficients,
            "sigma_scale": self.priors.sigma,
            "tau_scale": self.priors.tau,
        }

    def summing(self, site: Array, sites: int) -> sparse.csr_array:
        """(sites, rows), from each row's site or −1."""
        sited = np.flatnonzero(site >= 0)
        return sparse.csr_array((np.ones(len(sited)), (site[sited], sited)), shape=(sites, len(site)))

    def preliminary(
        self,
        summing: sparse.csr_array,
        prior_at: Callable[[Array], EffectsPrior],
        start: list[float],
        basis: tuple[Array, list[CoefficientBlock]] | None = None,
    ) -> PreliminaryFit:
        """Any log τ comes after the model's own parameters, and a basis before the covariates."""

        def with_tau(free: Array) -> EffectsPrior:
            prior, tau = prior_at(free[: len(start)]), np.exp(free[len(start) :])
            return replace(
                prior, tau=tau.sum(), log_density=prior.log_density + of_log_sd(tau, self.priors.tau)
            )

        functions, blocks = basis or (self.design[:, :0], [])
        design, first = (
            np.hstack([functions, self.design]),
            np.array([*start, -1.0][: len(start) + self.has_tau]),
        )
        return fit_by_working_responses(
            self.outcomes, self.centre, design, summing, [*blocks, self.fixed], with_tau, first
        )

    @property
    def fixed(self) -> CoefficientBlock:
        return CoefficientBlock(
            PriorShape.identity(self.design.shape[1]), self.priors.coefficients, fixed=True
        )

    def stand_in_data(self, preliminary: PreliminaryFit) -> dict[str, Any]:
        """The data of stan/fast/include/working_data.stan. An imputed reading stands in for itself."""
        linear, rows = preliminary.linear, self.outcomes
        return {
            "working_response": np.where(self.imputed, rows.y - rows.half_width, linear.columns[:, 0]),
            "working_variance": np.where(self.imputed, rows.known, linear.variance),
            "n_sited": linear.summing.nnz + 1,
            "by_site": np.r_[linear.summing.indices + 1, 1],  # Stan cannot index by nothing.
            "site_starts": linear.summing.indptr + 1,
        }

    def as_imputed(self, preliminary: PreliminaryFit) -> WorkingModel:
        """The pilot's linear model, as it is once the censored readings are given."""
        linear, columns = preliminary.linear, preliminary.linear.columns.copy()
        rows = self.outcomes.rows(self.imputed)
        excess = np.where(rows.side == BETWEEN, 0, rows.side * self._excess(preliminary))
        columns[self.imputed, 0] = rows.y + excess
        variance = np.where(self.imputed, self.outcomes.known + LEAST_VARIANCE, linear.variance)
        return replace(linear, columns=columns, variance=variance)

    def _excess(self, preliminary: PreliminaryFit) -> Array:
        """Roughly how far each censored reading lies beyond its bound; for a range, even odds."""
        rows = self.outcomes.rows(self.imputed)
        excess = np.maximum(rows.side * (preliminary.field[self.imputed] - rows.y), 0) + 0.3
        return np.where(rows.side == BETWEEN, 1, excess)

    def guesses(self, preliminary: PreliminaryFit) -> dict[str, Guess]:
        """For the family's parameters, which every program declares last."""
        at = slice(len(preliminary.free) - self.has_tau, None)
        if self.outcomes.family.link:
            beyond = Guess.positive(np.full(self.n_beyond, 0.5), np.ones(self.n_beyond))
        else:
            is_range = self.outcomes.side[self.imputed] == BETWEEN
            beyond = Guess.positive(self._excess(preliminary), np.where(is_range, 1.5, 0.5))
        return {"tau": Guess(preliminary.free[at], preliminary.spread[at], lower=0.0), "excess": beyond}


def _groups(rows: Outcomes) -> Array:
    """Each row's group in Stan. A count of at most 4 is the short range from 0 to 4."""
    sides = [rows.side == side for side in (BELOW, ABOVE, BETWEEN)]
    group = np.select(sides, [_AT_MOST, _AT_LEAST, _RANGE], _PLAIN)
    if rows.family.link:
        is_short = rows.high - np.maximum(rows.low, 0) <= WIDEST_SUMMED
        group[is_short & (rows.side != EXACT)] = _SHORT_RANGE
    return group


def of_log_sd(sd: Array | float, width: float) -> float:
    """The log density of the logarithm of a half-normal."""
    return float(np.sum(np.log(sd) - 0.5 * (sd / width) ** 2))


def beta_guess(preliminary: PreliminaryFit, terms: int) -> Guess:
    """For a program that samples β itself."""
    return Guess(preliminary.coefficients[-terms:], np.sqrt(np.diag(preliminary.covariance)[-terms:]))
