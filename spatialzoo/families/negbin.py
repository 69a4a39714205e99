"""Overdispersed counts: Poisson, with a gamma factor on each mean whose sd is τ."""

from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, betaln, expit, log_expit

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import BELOW, Outcomes
from spatialzoo.families.poisson import Poisson


def _shape(tau: Any) -> Any:
    return 1 / (tau**2 + 1e-8)  # As in stan/include/family_negbin.stan.


class NegativeBinomial(Poisson):
    name = "negbin"
    has_tau = True

    def log_mass(self, y: Array, field: Array, size: Array, tau: Any) -> Array:
        shape = _shape(tau)
        log_odds = field + np.log(size / shape)
        ways = -betaln(y + 1, shape) - np.log(y + shape)
        return np.asarray(ways + y * log_expit(log_odds) + shape * log_expit(-log_odds))

    def tail(self, y: Array, field: Array, size: Array, tau: Any, side: int) -> Array:
        chance = expit(field + np.log(size / _shape(tau)))
        return np.asarray(
            betaincc(y + 1, _shape(tau), chance) if side == BELOW else betainc(y, _shape(tau), chance)
        )

    def working_responses(self, rows: Outcomes, field: Array, tau: Any) -> tuple[Array, Array]:
        mean = rows.known * np.exp(np.clip(field, -100, 100))
        ratio = (1 + tau**2 * mean) / (1 + tau**2 * rows.y)  # Of the expected curvature to this row's.
        return field + (rows.y / mean - 1) * ratio, (1 / mean + tau**2) * ratio

    def draw(self, field: Array, known: Array, tau: Any, rng: np.random.Generator) -> Array:
        factor = rng.gamma(_shape(tau), 1 / _shape(tau), field.shape)
        return super().draw(field, known * factor, tau, rng)
