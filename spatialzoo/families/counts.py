"""What the families of counts share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, Family, Outcomes, spread_levels, tau_at

_NEWTON_STEPS, _NODES = 5, 13
_TINY = 1e-300
_WIDE = 1.5  # A range's half width, in sds of a count.


class Counts(Family):
    """`field` is on the link's scale, and `size` is the exposure or the trials."""

    is_discrete = True

    @abstractmethod
    def log_mass(self, y: Array, field: Array, size: Array, tau: Any) -> Array: ...

    @abstractmethod
    def tail(self, y: Array, field: Array, size: Array, tau: Any, side: int) -> Array:
        """The probability of at most `y` if `side` is `BELOW`, and of at least `y` if it is `ABOVE`."""

    def log_tail(self, y: Array, field: Array, size: Array, tau: Any, side: int) -> Array:
        """The logarithm of `tail`. Where that underflows, its terms fall like a geometric series."""
        chance = self.tail(y, field, size, tau, side)
        found = np.log(np.maximum(chance, _TINY))
        if not (is_far := chance < _TINY).any():
            return found
        first = self.log_mass(y, field, size, tau)
        with np.errstate(all="ignore"):  # The next count may be impossible.
            ratio = np.nan_to_num(np.exp(self.log_mass(y + side, field, size, tau) - first))
            return np.where(is_far, first - np.log1p(-ratio), found)

    def _at(self, rows: Outcomes, field: Array, tau: Any) -> Array:
        """Each row's log likelihood at `field`."""
        field = np.clip(field, -100, 100)
        found = self.log_mass(rows.y, field, rows.known, tau)
        for side in (BELOW, ABOVE):
            if (at := rows.side == side).any():
                found[..., at] = self.log_tail(
                    rows.y[at], field[..., at], rows.known[at], tau_at(tau, at), side
                )
        if (at := rows.side == BETWEEN).any():
            found[..., at] = _log_range(
                rows.rows(at),
                lambda bound, side: self.log_tail(
                    bound, field[..., at], rows.known[at], tau_at(tau, at), side
                ),
            )
        return found

    def log_density(self, rows: Outcomes, mean: Array, sd: Any, tau: Any) -> Array:
        if not np.any(sd):
            return self._at(rows, mean, tau)
        found = self._integrated(rows, mean, sd, tau)
        # The likelihood of a wide range is a plateau, which suits no quadrature. Its two tails do.
        count_sd = np.sqrt(rows.y + (np.mean(tau) * rows.y) ** 2)
        if (at := rows.half_width > _WIDE * count_sd).any():
            wide = rows.rows(at)
            given = mean[..., at], np.broadcast_to(sd, mean.shape)[..., at], tau_at(tau, at)

            def log_tail(bound: Array, side: int) -> Array:
                return self._integrated(Outcomes(self, bound, wide.known, np.full(len(bound), side)), *given)

            found[..., at] = _log_range(wide, log_tail)
        return found

    def _integrated(self, rows: Outcomes, mean: Array, sd: Any, tau: Any) -> Array:
        """By Gauss-Hermite quadrature about the integrand's own mode, which a large count makes narrow."""
        prior, (value, variance) = np.maximum(sd, 1e-6) ** 2, self.empirical(rows)
        mode = mean + (value - mean) * prior / (prior + variance + tau**2)
        for _ in range(_NEWTON_STEPS):
            value, variance = rows.working_responses(mode, tau)
            mode = mode + np.clip(mean + (value - mean) * prior / (prior + variance) - mode, -1.5, 1.5)
        width, total = np.sqrt(prior * variance / (prior + variance)), np.array(-np.inf)
        for node, weight in zip(*np.polynomial.hermite_e.hermegauss(_NODES), strict=True):
            field = mode + node * width
            term = self._at(rows, field, tau) - 0.5 * (field - mean) ** 2 / prior
            total = np.logaddexp(total, term + np.log(weight) + node**2 / 2)
        total = total + np.log(width / np.sqrt(2 * np.pi * prior))
        for side in (BELOW, ABOVE):
            if (at := rows.side == side).any():
                spread = np.broadcast_to(np.sqrt(prior), mean.shape)[..., at]
                chance, is_step = self._past_a_step(
                    rows.rows(at), mean[..., at], spread, tau_at(tau, at), side
                )
                total[..., at] = np.where(is_step, np.log(chance + _TINY), total[..., at])
        return np.asarray(total)

    def _past_a_step(
        self, rows: Outcomes, mean: Array, sd: Array, tau: Any, side: int
    ) -> tuple[Array, Array]:
        """A bound's tail can be a step beside the field's spread. Then the integral is over the step."""
        value, variance = self.empirical(rows)
        width, chance = np.sqrt(variance + tau**2), np.zeros_like(mean)
        edges = [value + side * k * width for k in np.linspace(-6, 6, 37)]
        tails = [self.tail(rows.y, edge, rows.known, tau, side) for edge in edges]
        for k in range(1, len(edges)):
            chance += (tails[k] - tails[k - 1]) * ndtr(side * (mean - (edges[k] + edges[k - 1]) / 2) / sd)
        return chance, np.broadcast_to(1.5 * width < sd, mean.shape)

    def below(self, rows: Outcomes, mean: Array, sd: Array, tau: Any) -> Array:
        """Each draw takes one quantile of its normal, so only the mean over draws is accurate."""
        field = mean + sd * ndtri(spread_levels(len(mean)))[:, None]
        least = rows.y - rows.half_width
        return np.where(least > 0, self.tail(np.maximum(least - 1, 0), field, rows.known, tau, BELOW), 0)


def _log_range(rows: Outcomes, log_tail: Callable[[Array, int], Array]) -> Array:
    """The log probability of each range. A difference of the two smaller tails keeps its digits."""
    up_to = log_tail(rows.high, BELOW)
    onward = log_tail(rows.low, ABOVE)
    whole = np.minimum(up_to, onward)
    outside = np.where(up_to < onward, log_tail(rows.low - 1, BELOW), log_tail(rows.high + 1, ABOVE))
    return np.asarray(whole + np.log(-np.expm1(np.minimum(outside - whole, -1e-15))))
