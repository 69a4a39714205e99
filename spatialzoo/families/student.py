"""Continuous observations with outliers: Student's t about the latent field."""

import numpy as np
from scipy.special import gammainccinv

from spatialzoo.base.arrays import Array
from spatialzoo.families.continuous import Continuous
from spatialzoo.families.family import Outcomes, Psi, tau_in

DEGREES = 4  # As in stan/include/family_student.stan.


class Student(Continuous):
    name = "student"
    is_log_concave = False

    def mixing_rule(self) -> tuple[Array, Array]:
        """λ is inverse gamma. Even steps in its logarithm reach an observation 10,000 scales away."""
        factor = np.exp(np.arange(-3, 19, 0.6))
        weight = factor ** (-DEGREES / 2) * np.exp(-DEGREES / 2 / factor)
        return factor, weight / weight.sum()

    def mixing_quantiles(self, levels: Array) -> Array:
        return np.asarray(DEGREES / 2 / gammainccinv(DEGREES / 2, levels))

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        return rows.y, (DEGREES * (tau_in(psi) ** 2 + rows.known) + (rows.y - field) ** 2) / (DEGREES + 1)
