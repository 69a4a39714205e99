"""Values that are zero or positive, such as rain or catch: the sum of a Poisson number of gamma amounts.

The mean is μ = exposure × exp(field), and the variance φ μ^p, for the `dispersion` φ and the `power` p.
"""

from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln, ndtri

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import FamilyParameter, Outcomes, Psi, psi_at, spread_levels
from spatialzoo.families.linked import Linked

# The density's series is summed over _TERMS terms, if its largest is before the term _LAST_PEAK. As in
# stan/include/family_tweedie.stan. With the power's bounds, they hold the log density to 1e-4.
_TERMS, _LAST_PEAK = 56, 24.0
_POWERS = 1.05, 1.95
_NEARLY_GAMMA = 1 / 15  # With a smaller squared coefficient of variation, three moments give the quantiles.
_NEGLIGIBLE = 1e-7
_LARGEST_COUNT = 1e15  # NumPy draws no larger one.


def _unit_of_dispersion(psi: Psi) -> Any:
    return 2 - psi["power"]


class Tweedie(Linked):
    name = "tweedie"
    link = "log"
    size_setting = "exposure"
    parameters = (
        FamilyParameter("power", "the Tweedie power", 0.0, _POWERS),
        FamilyParameter(
            "dispersion",
            "the Tweedie dispersion, whose prior is for the response divided by its mean",
            0.0,
            prior_scale=25.0,
            unit_power=_unit_of_dispersion,
        ),
    )
    most_censored_counts = 0

    def has_mass(self, rows: Outcomes) -> Array:
        return np.asarray(rows.y == 0)

    def log_density(self, rows: Outcomes, mean: Array, sd: Any, psi: Psi) -> Array:
        def log_kernel(field: Array) -> Array:
            of_value, of_mean = _parts(rows, field, psi)
            return np.asarray(of_value / (1 - psi["power"]) - of_mean / (2 - psi["power"]))

        total = self.integral(rows, mean, sd, psi, log_kernel)
        positive = rows.y > 0
        total[..., positive] += _log_normaliser(rows.y[positive], psi_at(psi, positive))
        return total

    def below(self, rows: Outcomes, mean: Array, sd: Array, psi: Psi) -> Array:
        """Each draw takes one quantile of its normal, so only the mean over draws is accurate."""
        field = mean + sd * ndtri(spread_levels(len(mean)))[:, None]
        given = np.broadcast_arrays(rows.y, _mean(field, rows.known), psi["power"], psi["dispersion"])
        positive = given[0] > 0
        chance = np.zeros(field.shape)
        chance[positive] = _distribution(*(x[positive] for x in given))
        return chance

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        of_value, of_mean = _parts(rows, field, psi)
        variance = 1 / ((psi["power"] - 1) * of_value + (2 - psi["power"]) * of_mean)
        return field + (of_value - of_mean) * variance, variance

    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        """A zero counts as a share of the mean, as it does as half a case among counts."""
        typical = rows.y.mean() or 1.0
        value = rows.y + typical / 10
        return np.log(value / rows.known), np.sqrt(typical / value)

    def peak(self, rows: Outcomes, psi: Psi) -> tuple[Array, Array]:
        """A zero has no peak. It takes the mean at which its probability has fallen to exp(−1/2)."""
        rest = 2 - psi["power"]
        log_fall = np.log(rest * psi["dispersion"] / 2) / rest
        log_mean = np.where(rows.y > 0, np.log(np.maximum(rows.y, 1e-300)), log_fall)
        variance = psi["dispersion"] * np.exp(-rest * log_mean) / np.where(rows.y > 0, 1, rest)
        return log_mean - np.log(rows.known), variance

    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array:
        expected, shape, scale = _compound(_mean(field, known), psi["power"], psi["dispersion"])
        return rng.gamma(shape * rng.poisson(np.minimum(expected, _LARGEST_COUNT)), scale)

    def variance_function(self, rate: Array, known: Array, psi: Psi) -> Array:
        return np.asarray(psi["dispersion"] * (rate * known) ** psi["power"])

    def effective_rows(self, total: Array, share: Array, rate: Array, psi: Psi) -> Array:
        part = share * rate / np.bincount(total, share * rate)[total]
        return np.asarray(np.bincount(total, part ** psi["power"]) ** (1 / (1 - psi["power"])))

    def draw_total(self, field: Array, known: Array, psi: Psi, rows: Any, rng: np.random.Generator) -> Array:
        dispersion = psi["dispersion"] * rows ** (1 - psi["power"])
        return self.draw(field, known, {"power": psi["power"], "dispersion": dispersion}, rng)


def _mean(field: Array, exposure: Array) -> Array:
    return np.asarray(exposure * np.exp(np.clip(field, -200, 200)))


def _parts(rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
    """y μ^(1 − p) / φ and μ^(2 − p) / φ, whose difference is the score."""
    mean = _mean(field, rows.known)
    factor = mean ** (1 - psi["power"]) / psi["dispersion"]
    return rows.y * factor, mean * factor


def _compound(mean: Array, power: Any, dispersion: Any) -> tuple[Array, Array, Array]:
    """The expected number of amounts, and the shape and scale of each one's gamma distribution."""
    expected = mean ** (2 - power) / ((2 - power) * dispersion)
    return expected, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def _log_normaliser(y: Array, psi: Psi) -> Array:
    """The part of a positive value's log density that the mean has no part in (Dunn and Smyth 2005).

    It is a series over the number of amounts. Where that peaks late, a saddlepoint expansion continues it.
    """
    power = psi["power"]
    peak, shape, _ = _compound(y, power, psi["dispersion"])
    ratio = np.minimum(peak / _LAST_PEAK, 1) ** (1 + shape)
    log_last_ratio = (1 + shape) * np.log(_LAST_PEAK) + shape * np.log(shape)
    j = np.arange(1, _TERMS + 1).reshape(-1, *[1] * np.ndim(shape))
    total = np.zeros(peak.shape)
    for term in np.exp(j * log_last_ratio - gammaln(j + 1) - gammaln(j * shape))[::-1]:
        total *= ratio
        total += term
    series = (1 + shape) * np.log(np.minimum(peak / _LAST_PEAK, 1)) + np.log(total)
    beyond = _saddlepoint(np.maximum(peak, _LAST_PEAK), power) - _saddlepoint(_LAST_PEAK, power)
    return np.asarray(series + beyond - np.log(y))


def _saddlepoint(peak: Any, power: Any) -> Any:
    """The log of the series, up to a constant. It is explained in stan/include/tweedie_series.stan."""
    x = (2 - power) / (power - 1) * (peak - power * (3 - power) / 4)
    stirling_error = gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    corrections = (power + 1) / 24 + 3 * (power - 1) * (stirling_error - 1 / (12 * x))
    return peak / (power - 1) + np.log(peak) / 2 - stirling_error - corrections / peak


def _distribution(y: Array, mean: Array, power: Array, dispersion: Array) -> Array:
    """The probability of at most `y`. All are vectors of one length."""
    expected, shape, scale = _compound(mean, power, dispersion)
    relative_variance = 1 / ((2 - power) * expected)
    matched_shape = 4 / (power**2 * relative_variance)
    chance = gammainc(matched_shape, matched_shape * np.maximum(1 + power / 2 * (y / mean - 1), 0))
    at = np.flatnonzero(relative_variance > _NEARLY_GAMMA)
    mass = np.exp(-expected[at])
    chance[at] = mass
    count = 0
    while len(at):
        count += 1
        mass = mass * expected[at] / count
        under = gammainc(count * shape[at], y[at] / scale[at])
        chance[at] += mass * under
        goes_on = (under > _NEGLIGIBLE) & ((count < expected[at]) | (mass > _NEGLIGIBLE))
        at = at[goes_on]
        mass = mass[goes_on]
    return np.asarray(chance)
