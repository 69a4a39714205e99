"""Overdispersed successes: binomial, with a beta-distributed chance whose mean has the field as log odds."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import betainc, betaln, digamma, expit, ndtri

from spatialzoo.base.arrays import Array
from spatialzoo.families.binomial import Binomial
from spatialzoo.families.family import (
    WIDEST_SUMMED,
    FamilyParameter,
    Outcomes,
    Psi,
    psi_at,
    spread_levels,
)
from spatialzoo.families.linked import Linked

# The distribution function is summed over this many counts at most. Past that, a beta is within 0.005 of it.
_MOST_TERMS = 256


def _shapes(field: Array, psi: Psi) -> tuple[Array, Array]:
    """Of the beta distribution, as in stan/include/family_betabinomial.stan."""
    total = (1 - psi["correlation"]) / (psi["correlation"] + 1e-8)
    field = np.clip(field, -100, 100)
    return total * expit(field), total * expit(-field)


def _log_mass(y: Array, trials: Array, psi: Psi, field: Array) -> Array:
    a, b = _shapes(field, psi)
    ways = -betaln(y + 1, trials - y + 1) - np.log(trials + 1)
    return np.asarray(ways + betaln(y + a, trials - y + b) - betaln(a, b))


class BetaBinomial(Linked):
    name = "betabinomial"
    link = "logit"
    size_setting = "trials"
    is_discrete = True
    is_log_concave = False
    parameters = (FamilyParameter("correlation", "the correlation between a row's trials", -3.0, (0.0, 1.0)),)
    most_censored_counts = WIDEST_SUMMED + 1

    def log_density(self, rows: Outcomes, mean: Array, sd: Any, psi: Psi) -> Array:
        """A censored row's is summed over the few counts that it can be."""
        least = np.maximum(rows.low, 0)
        total = np.full(mean.shape, -np.inf)
        for step in range(int((rows.most - least).max()) + 1):
            at = least + step <= rows.most
            exact = Outcomes(self, least[at] + step, rows.known[at], np.zeros(at.sum()))
            its_psi = psi_at(psi, at)
            log_mass = partial(_log_mass, exact.y, exact.known, its_psi)
            its_sd = np.broadcast_to(sd, mean.shape)[..., at]
            term = self.integral(exact, mean[..., at], its_sd, its_psi, log_mass)
            total[..., at] = np.logaddexp(total[..., at], term)
        return total

    def below(self, rows: Outcomes, mean: Array, sd: Array, psi: Psi) -> Array:
        """Each draw takes one quantile of its normal, so only the mean over draws is accurate."""
        a, b = _shapes(mean + sd * ndtri(spread_levels(len(mean)))[:, None], psi)
        least = rows.y - rows.half_width
        # By symmetry, the shorter sum will do.
        flips = least > rows.known + 1 - least
        count = np.where(flips, rows.known + 1 - least, least)
        chance = _under(count, rows.known, np.where(flips, b, a), np.where(flips, a, b))
        return np.clip(np.where(flips, 1 - chance, chance), 0, 1)

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        a, b = _shapes(field, psi)
        failures = rows.known - rows.y
        slope = a * b / (a + b)  # Of `a` in the field.
        score = slope * (digamma(a + rows.y) - digamma(a) - digamma(b + failures) + digamma(b))
        bend = _trigamma(a) - _trigamma(a + rows.y) + _trigamma(b) - _trigamma(b + failures)
        curvature = slope**2 * bend - score * (b - a) / (a + b)
        # Where the likelihood is not concave, a share of the quasi-likelihood's information stands in.
        quasi = rows.known * slope / (a + b) / (1 + (rows.known - 1) * psi["correlation"])
        variance = 1 / np.maximum(curvature, quasi / 4)
        return field + score * variance, variance

    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        return Binomial().empirical(rows)

    def peak(self, rows: Outcomes, psi: Psi) -> tuple[Array, Array]:
        value, variance = self.empirical(rows)
        return value, variance * (1 + (rows.known - 1) * psi["correlation"])

    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array:
        chance = rng.beta(*_shapes(field, psi))
        return rng.binomial(np.asarray(known).astype(np.int64), chance).astype(float)

    def effective_rows(self, total: Array, share: Array, rate: Array, psi: Psi) -> Array:
        variance = share * rate * (1 - rate)
        return np.asarray(np.bincount(total, variance) / np.bincount(total, share * variance))

    def draw_total(self, field: Array, known: Array, psi: Psi, rows: Any, rng: np.random.Generator) -> Array:
        """Only the pairs of trials that lie in one row are correlated."""
        in_one_row = np.maximum(known / rows - 1, 0) / np.maximum(known - 1, 1)
        return self.draw(field, known, {"correlation": psi["correlation"] * in_one_row}, rng)


def _trigamma(x: Array) -> Array:
    """To 2%, which a working weight can bear. SciPy's is many times slower."""
    return 1 / x**2 + 1 / (x + 0.6)


def _under(count: Array, trials: Array, a: Array, b: Array) -> Array:
    """(draws, rows): the probability of fewer successes than `count`."""
    total = np.zeros(a.shape)
    term = np.exp(betaln(a, trials + b) - betaln(a, b))
    is_summed = count <= _MOST_TERMS
    for k in range(int(count[is_summed].max(initial=0))):
        at = is_summed & (k < count)
        total[:, at] += term[:, at]
        left = trials[at] - k
        term[:, at] *= left * (a[:, at] + k) / ((k + 1) * (b[:, at] + np.maximum(left - 1, 0)))
    # The beta distribution with the mean and the variance of the share of successes.
    at = ~is_summed
    kept = (trials[at] - 1) / (a[:, at] + b[:, at] + trials[at])
    total[:, at] = betainc(kept * a[:, at], kept * b[:, at], (count[at] - 0.5) / trials[at])
    return total
