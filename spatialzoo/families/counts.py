"""What the families of counts share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, Outcomes, Psi, psi_at, spread_levels, tau_in
from spatialzoo.families.linked import LEAST_SD, Linked

_TINY = 1e-300
_WIDE = 1.5  # A range's half width, in sds of a count.


class Counts(Linked):
    """A family of whole numbers."""

    is_discrete = True

    @abstractmethod
    def log_mass(self, y: Array, field: Array, size: Array, psi: Psi) -> Array: ...

    @abstractmethod
    def tail(self, y: Array, field: Array, size: Array, psi: Psi, side: int) -> Array:
        """The probability of at most `y` if `side` is `BELOW`, and of at least `y` if it is `ABOVE`."""

    def log_tail(self, y: Array, field: Array, size: Array, psi: Psi, side: int) -> Array:
        """The logarithm of `tail`. Where that underflows, its terms fall like a geometric series."""
        chance = self.tail(y, field, size, psi, side)
        found = np.log(np.maximum(chance, _TINY))
        if not (is_far := chance < _TINY).any():
            return found
        first = self.log_mass(y, field, size, psi)
        with np.errstate(all="ignore"):  # The next count may be impossible.
            ratio = np.nan_to_num(np.exp(self.log_mass(y + side, field, size, psi) - first))
            return np.where(is_far, first - np.log1p(-ratio), found)

    def _at(self, rows: Outcomes, field: Array, psi: Psi) -> Array:
        """Each row's log likelihood at `field`."""
        field = np.clip(field, -100, 100)
        found = self.log_mass(rows.y, field, rows.known, psi)
        for side in (BELOW, ABOVE):
            if (at := rows.side == side).any():
                found[..., at] = self.log_tail(
                    rows.y[at], field[..., at], rows.known[at], psi_at(psi, at), side
                )
        if (at := rows.side == BETWEEN).any():
            found[..., at] = _log_range(
                rows.rows(at),
                lambda bound, side: self.log_tail(
                    bound, field[..., at], rows.known[at], psi_at(psi, at), side
                ),
            )
        return found

    def log_density(self, rows: Outcomes, mean: Array, sd: Any, psi: Psi) -> Array:
        if not np.any(sd):
            return self._at(rows, mean, psi)
        found = self._integrated(rows, mean, sd, psi)
        # The likelihood of a wide range is a plateau, which suits no quadrature. Its two tails do.
        count_sd = np.sqrt(rows.y + (np.mean(tau_in(psi)) * rows.y) ** 2)
        if (at := rows.half_width > _WIDE * count_sd).any():
            wide = rows.rows(at)
            given = mean[..., at], np.broadcast_to(sd, mean.shape)[..., at], psi_at(psi, at)

            def log_tail(bound: Array, side: int) -> Array:
                return self._integrated(Outcomes(self, bound, wide.known, np.full(len(bound), side)), *given)

            found[..., at] = _log_range(wide, log_tail)
        return found

    def _integrated(self, rows: Outcomes, mean: Array, sd: Any, psi: Psi) -> Array:
        total = self.integral(rows, mean, sd, psi, lambda field: self._at(rows, field, psi))
        for side in (BELOW, ABOVE):
            if (at := rows.side == side).any():
                spread = np.broadcast_to(np.maximum(sd, LEAST_SD), mean.shape)[..., at]
                chance, is_step = self._past_a_step(
                    rows.rows(at), mean[..., at], spread, psi_at(psi, at), side
                )
                total[..., at] = np.where(is_step, np.log(chance + _TINY), total[..., at])
        return np.asarray(total)

    def _past_a_step(
        self, rows: Outcomes, mean: Array, sd: Array, psi: Psi, side: int
    ) -> tuple[Array, Array]:
        """A bound's tail can be a step beside the field's spread. Then the integral is over the step."""
        value, variance = self.peak(rows, psi)
        width, chance = np.sqrt(variance), np.zeros_like(mean)
        edges = [value + side * k * width for k in np.linspace(-6, 6, 37)]
        tails = [self.tail(rows.y, edge, rows.known, psi, side) for edge in edges]
        for k in range(1, len(edges)):
            chance += (tails[k] - tails[k - 1]) * ndtr(side * (mean - (edges[k] + edges[k - 1]) / 2) / sd)
        return chance, np.broadcast_to(1.5 * width < sd, mean.shape)

    def below(self, rows: Outcomes, mean: Array, sd: Array, psi: Psi) -> Array:
        """Each draw takes one quantile of its normal, so only the mean over draws is accurate."""
        field = mean + sd * ndtri(spread_levels(len(mean)))[:, None]
        least = rows.y - rows.half_width
        return np.where(least > 0, self.tail(np.maximum(least - 1, 0), field, rows.known, psi, BELOW), 0)


def _log_range(rows: Outcomes, log_tail: Callable[[Array, int], Array]) -> Array:
    """The log probability of each range. A difference of the two smaller tails keeps its digits."""
    up_to = log_tail(rows.high, BELOW)
    onward = log_tail(rows.low, ABOVE)
    whole = np.minimum(up_to, onward)
    outside = np.where(up_to < onward, log_tail(rows.low - 1, BELOW), log_tail(rows.high + 1, ABOVE))
    return np.asarray(whole + np.log(-np.expm1(np.minimum(outside - whole, -1e-15))))
