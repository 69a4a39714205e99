"""Overdispersed counts: Poisson, with a gamma factor on each mean whose sd is τ."""

from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, betaln, expit, log_expit

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import BELOW, TAU, Outcomes, Psi, tau_in
from spatialzoo.families.poisson import Poisson


def _shape(psi: Psi) -> Any:
    return 1 / (tau_in(psi) ** 2 + 1e-8)  # As in stan/include/family_negbin.stan.


class NegativeBinomial(Poisson):
    name = "negbin"
    parameters = (TAU,)
    has_dispersion = True
    with_dispersion = None
    with_zeros = "zinb"

    def log_mass(self, y: Array, field: Array, size: Array, psi: Psi) -> Array:
        shape = _shape(psi)
        log_odds = field + np.log(size / shape)
        ways = -betaln(y + 1, shape) - np.log(y + shape)
        return np.asarray(ways + y * log_expit(log_odds) + shape * log_expit(-log_odds))

    def tail(self, y: Array, field: Array, size: Array, psi: Psi, side: int) -> Array:
        chance = expit(field + np.log(size / _shape(psi)))
        return np.asarray(
            betaincc(y + 1, _shape(psi), chance) if side == BELOW else betainc(y, _shape(psi), chance)
        )

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        mean = rows.known * np.exp(np.clip(field, -100, 100))
        tau = tau_in(psi)
        ratio = (1 + tau**2 * mean) / (1 + tau**2 * rows.y)  # Of the expected curvature to this row's.
        return field + (rows.y / mean - 1) * ratio, (1 / mean + tau**2) * ratio

    def draw_total(self, field: Array, known: Array, psi: Psi, rows: Any, rng: np.random.Generator) -> Array:
        return self.draw(field, known, {"tau": tau_in(psi) / np.sqrt(rows)}, rng)

    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array:
        factor = rng.gamma(_shape(psi), 1 / _shape(psi), field.shape)
        return super().draw(field, known * factor, psi, rng)
