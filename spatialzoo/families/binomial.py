"""Successes among some trials, whose log odds are the field."""

from typing import ClassVar

import numpy as np
from scipy.special import betainc, betaln, expit, log_expit

from spatialzoo.base.arrays import Array
from spatialzoo.families.counts import Counts
from spatialzoo.families.family import BELOW, FamilyParameter, Outcomes, Psi


class Binomial(Counts):
    name = "binomial"
    link = "logit"
    size_setting = "trials"
    parameters: ClassVar[tuple[FamilyParameter, ...]] = ()
    has_dispersion = False
    with_dispersion = "betabinomial"
    with_zeros = "betabinomial"

    def log_mass(self, y: Array, field: Array, size: Array, psi: Psi) -> Array:
        ways = -betaln(y + 1, size - y + 1) - np.log(size + 1)
        return np.asarray(ways + y * field + size * log_expit(-field))

    def tail(self, y: Array, field: Array, size: Array, psi: Psi, side: int) -> Array:
        if side == BELOW:
            return np.asarray(betainc(size - y, y + 1, expit(-field)))
        return np.asarray(betainc(y, size - y + 1, expit(field)))

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        chance = expit(np.clip(field, -30, 30))
        variance = 1 / (rows.known * chance * (1 - chance))
        return field + (rows.y - rows.known * chance) * variance, variance

    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        successes, failures = rows.y + 0.5, rows.known - rows.y + 0.5
        return np.log(successes / failures), 1 / successes + 1 / failures

    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array:
        return rng.binomial(np.asarray(known).astype(np.int64), expit(field)).astype(float)
