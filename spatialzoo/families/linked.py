"""What the families with a link share: an integral over the field, and totals of several rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import Family, Outcomes, Psi

LEAST_SD = 1e-6
_NEWTON_STEPS, _NODES = 5, 13


class Linked(Family):
    """`field` is on the link's scale, and `size` or `known` is the exposure or the trials."""

    def integral(
        self, rows: Outcomes, mean: Array, sd: Any, psi: Psi, log_likelihood: Callable[[Array], Array]
    ) -> Array:
        """The log of the likelihood's mean over a normal field.

        It is by Gauss-Hermite quadrature about the integrand's own mode, which a large count makes narrow.
        """
        if not np.any(sd):
            return log_likelihood(mean)
        prior = np.maximum(sd, LEAST_SD) ** 2
        value, variance = self.peak(rows, psi)
        mode = mean + (value - mean) * prior / (prior + variance)
        for _ in range(_NEWTON_STEPS):
            value, variance = rows.working_responses(mode, psi)
            mode = mode + np.clip(mean + (value - mean) * prior / (prior + variance) - mode, -1.5, 1.5)
        width = np.sqrt(prior * variance / (prior + variance))
        total = np.array(-np.inf)
        for node, weight in zip(*np.polynomial.hermite_e.hermegauss(_NODES), strict=True):
            field = mode + node * width
            term = log_likelihood(field) - 0.5 * (field - mean) ** 2 / prior
            total = np.logaddexp(total, term + np.log(weight) + node**2 / 2)
        return np.asarray(total + np.log(width / np.sqrt(2 * np.pi * prior)))

    def variance_function(self, rate: Array, known: Array, psi: Psi) -> Array:
        """What Pearson's residuals are scaled by. For counts it is Poisson's variance, or the binomial's."""
        return np.asarray(rate * known * (1 - rate if self.link == "logit" else 1) + 1e-12)

    def effective_rows(self, total: Array, share: Array, rate: Array, psi: Psi) -> Array:
        """(totals,): how many equal rows would give each total of unequal ones its variance.

        Args:
            total: (rows,), the one that each row belongs to.
            share: (rows,), the row's share of that total's exposure or trials.
            rate: (rows,), its expected rate.
            psi: Typical values.
        """
        expected = share * rate
        return np.asarray(np.bincount(total, expected) ** 2 / np.bincount(total, expected**2))

    def draw_total(self, field: Array, known: Array, psi: Psi, rows: Any, rng: np.random.Generator) -> Array:
        """The total of so many equal and independent `rows`, which share out `known`. They need not be whole.

        With no parameters of its own, a family's total is like one of its rows.
        """
        assert not self.parameters
        return self.draw(field, known, psi, rng)
