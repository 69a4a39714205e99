"""What the normal and the Student family share: noise that is a normal, or a mixture of normals."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import EXACT, Family, Outcomes


class Readings(Family):
    """The noise has the variance λ(τ² + known), where λ has a distribution of the family's."""

    @abstractmethod
    def mixing_rule(self) -> tuple[Array, Array]:
        """Values of λ and their weights, for integrating."""

    @abstractmethod
    def mixing_quantiles(self, levels: Array) -> Array: ...

    def log_density(self, rows: Outcomes, mean: Array, sd: Any, tau: Any) -> Array:
        total, bounded = np.array(-np.inf), rows.side != EXACT
        for factor, weight in zip(*self.mixing_rule(), strict=True):
            spread = np.sqrt(sd**2 + factor * (tau**2 + rows.known) + 1e-200)
            z = (rows.y - mean) / spread
            term = -0.5 * z**2 - np.log(spread * np.sqrt(2 * np.pi))
            term[..., bounded] = log_ndtr(-rows.side[bounded] * z[..., bounded])
            total = np.logaddexp(total, term + np.log(weight))
        return total

    def below(self, rows: Outcomes, mean: Array, sd: Array, tau: Any) -> Array:
        total = np.zeros_like(mean)
        for factor, weight in zip(*self.mixing_rule(), strict=True):
            total += weight * ndtr((rows.y - mean) / np.sqrt(sd**2 + factor * (tau**2 + rows.known) + 1e-200))
        return total

    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        return rows.y, rows.known

    def draw(self, field: Array, known: Array, tau: Any, rng: np.random.Generator) -> Array:
        factor = self.mixing_quantiles(rng.uniform(size=field.shape))
        return rng.normal(field, np.sqrt(factor * (tau**2 + known)))
