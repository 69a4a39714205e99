"""What the normal and the Student family share: noise that is a normal, or a mixture of normals."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, Family, Outcomes, Psi, tau_in


class Continuous(Family):
    """The noise has the variance λ(τ² + known), where λ has a distribution of the family's."""

    @abstractmethod
    def mixing_rule(self) -> tuple[Array, Array]:
        """Values of λ and their weights, for integrating."""

    @abstractmethod
    def mixing_quantiles(self, levels: Array) -> Array: ...

    def log_density(self, rows: Outcomes, mean: Array, sd: Any, psi: Psi) -> Array:
        total = np.array(-np.inf)
        bounded = np.isin(rows.side, (BELOW, ABOVE))
        ranged = rows.side == BETWEEN
        for factor, weight in zip(*self.mixing_rule(), strict=True):
            spread = np.sqrt(sd**2 + factor * (tau_in(psi) ** 2 + rows.known) + 1e-200)
            z = (rows.y - mean) / spread
            term = -0.5 * z**2 - np.log(spread * np.sqrt(2 * np.pi))
            term[..., bounded] = log_ndtr(-rows.side[bounded] * z[..., bounded])
            if ranged.any():
                half_width = np.broadcast_to(rows.half_width / spread, z.shape)
                term[..., ranged] = _log_normal_range(z[..., ranged], half_width[..., ranged])
            total = np.logaddexp(total, term + np.log(weight))
        return total

    def below(self, rows: Outcomes, mean: Array, sd: Array, psi: Psi) -> Array:
        total = np.zeros_like(mean)
        least = rows.y - rows.half_width
        for factor, weight in zip(*self.mixing_rule(), strict=True):
            total += weight * ndtr(
                (least - mean) / np.sqrt(sd**2 + factor * (tau_in(psi) ** 2 + rows.known) + 1e-200)
            )
        return total

    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        return rows.y, rows.known + rows.half_width**2 / 3

    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array:
        factor = self.mixing_quantiles(rng.uniform(size=field.shape))
        return rng.normal(field, np.sqrt(factor * (tau_in(psi) ** 2 + known)))


def _log_normal_range(middle: Array, half_width: Array) -> Array:
    """The log probability of a standard normal's range, mirrored to the left to keep its digits."""
    up_to = log_ndtr(half_width - np.abs(middle))
    under = log_ndtr(-half_width - np.abs(middle))
    return np.asarray(up_to + np.log(-np.expm1(np.minimum(under - up_to, -1e-15))))
