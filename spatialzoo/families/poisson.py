"""Counts of events, with the mean exposure × exp(field)."""

from typing import ClassVar

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from spatialzoo.base.arrays import Array
from spatialzoo.families.counts import Counts
from spatialzoo.families.family import BELOW, FamilyParameter, Outcomes, Psi

_LARGEST_MEAN = 1e15  # NumPy draws no larger count. Only a prior's draw comes near it.


class Poisson(Counts):
    name = "poisson"
    link = "log"
    size_setting = "exposure"
    parameters: ClassVar[tuple[FamilyParameter, ...]] = ()
    has_dispersion = False
    with_dispersion: ClassVar[str | None] = "negbin"
    with_zeros = "zip"

    def log_mass(self, y: Array, field: Array, size: Array, psi: Psi) -> Array:
        return np.asarray(y * (field + np.log(size)) - size * np.exp(field) - gammaln(y + 1))

    def tail(self, y: Array, field: Array, size: Array, psi: Psi, side: int) -> Array:
        mean = size * np.exp(field)
        return np.asarray(gammaincc(y + 1, mean) if side == BELOW else gammainc(y, mean))

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        mean = rows.known * np.exp(np.clip(field, -100, 100))
        return field + rows.y / mean - 1, 1 / mean

    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        return np.log((rows.y + 0.5) / rows.known), 1 / (rows.y + 0.5)

    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(known * np.exp(np.minimum(field, 100)), _LARGEST_MEAN)).astype(float)
