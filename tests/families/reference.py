"""Each family's distribution given the field, from SciPy and direct sums. It uses none of the product."""

import numpy as np
from scipy import special, stats


class ZeroInflated:
    """With the methods of SciPy's frozen distributions that the tests use."""

    def __init__(self, counts, extra):
        self.counts = counts
        self.extra = extra

    def logpmf(self, y):
        return np.logaddexp(
            np.where(y == 0, np.log(self.extra), -np.inf), np.log1p(-self.extra) + self.counts.logpmf(y)
        )

    def pmf(self, y):
        return np.exp(self.logpmf(y))

    def cdf(self, y):
        return self.extra * (y >= 0) + (1 - self.extra) * self.counts.cdf(y)

    def sf(self, y):
        return self.extra * (y < 0) + (1 - self.extra) * self.counts.sf(y)

    def mean(self):
        return (1 - self.extra) * self.counts.mean()

    def std(self):
        second_moment = (1 - self.extra) * (self.counts.var() + self.counts.mean() ** 2)
        return np.sqrt(second_moment - self.mean() ** 2)

    def rvs(self, random_state):
        counts = self.counts.rvs(random_state=random_state)
        return counts * (random_state.uniform(size=np.shape(counts)) > self.extra)


class Tweedie:
    """A Poisson number of gamma amounts, summed over that number. `logpdf` gives a zero's probability."""

    def __init__(self, mu, power, dispersion, terms=400):
        self.mu = mu
        self.variance = dispersion * mu**power
        self.shape = (2 - power) / (power - 1)
        # The amounts' scale and number follow from the first two cumulants.
        self.scale = self.variance / mu / (1 + self.shape)
        self.number = stats.poisson(mu / self.shape / self.scale)
        self.terms = terms

    def _counts(self, y):
        return np.arange(1, self.terms + 1).reshape(-1, *[1] * np.broadcast(y, self.mu).ndim)

    def logpdf(self, y):
        n = self._counts(y)
        terms = self.number.logpmf(n) + stats.gamma.logpdf(
            np.where(y > 0, y, 1), n * self.shape, 0, self.scale
        )
        return np.where(y > 0, special.logsumexp(terms, axis=0), self.number.logpmf(0))

    def pdf(self, y):
        return np.exp(self.logpdf(y))

    def cdf(self, y):
        n = self._counts(y)
        terms = self.number.pmf(n) * stats.gamma.cdf(y, n * self.shape, 0, self.scale)
        return self.number.pmf(0) + terms.sum(axis=0)

    def mean(self):
        return self.mu

    def std(self):
        return np.sqrt(self.variance)

    def rvs(self, random_state):
        return random_state.gamma(self.shape * self.number.rvs(random_state=random_state), self.scale)


def distribution(family, field, size, psi):
    """Of a response. `psi` holds the family's parameters, and `size` is an error variance without a link."""
    tau = psi.get("tau", 0)
    if family in ("normal", "student"):
        scale = np.sqrt(tau**2 + size)
        return stats.norm(field, scale) if family == "normal" else stats.t(4, field, scale)
    if family == "binomial":
        return stats.binom(np.asarray(size, int), special.expit(field))
    if family == "betabinomial":
        total = 1 / psi["correlation"] - 1
        return stats.betabinom(
            np.asarray(size, int), total * special.expit(field), total * special.expit(-field)
        )
    mean = size * np.exp(field)
    if family == "tweedie":
        return Tweedie(mean, psi["power"], psi["dispersion"])
    if family in ("zip", "zinb"):
        extra = psi["zero_probability"]
        return ZeroInflated(
            distribution({"zip": "poisson", "zinb": "negbin"}[family], field, size / (1 - extra), psi), extra
        )
    return stats.poisson(mean) if family == "poisson" else stats.nbinom(tau**-2, 1 / (1 + tau**2 * mean))
