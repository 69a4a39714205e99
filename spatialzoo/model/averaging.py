"""The last steps to an answer: invert the link piece by piece, and sum with the weights, draw by draw.

Given a posterior draw, the linear predictor at the pieces is normal. Its errors that go together from
place to place are simulated. Those that are independent are summed by their moments, which needs no
simulation and leaves each result a density.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.families.transforms import Transform


@dataclass(frozen=True)
class Independent:
    """Errors that are independent from one `source` to the next. Those of source −1 average out.

    Attributes:
        variance: (pieces, draws), on the model's scale.
        source: (pieces,), a number that the pieces which share an error have in common.
    """

    variance: Array
    source: Array


class Averages:
    """Running weighted averages of pieces' values, for some results: each array is (results, draws).

    Args:
        link: Between the model's scale and that of the average.
        results: How many there are.
        draws: How many posterior draws each has.
        is_count: Then the noise is a gamma factor on the mean, and not a normal on the model's scale.
    """

    def __init__(self, link: Transform, results: int, draws: int, is_count: bool = False) -> None:
        self.link = link
        self.is_count = is_count
        self.expected = np.zeros((results, draws))
        self.departure = np.zeros((results, draws))
        # The next two are variances on the response's scale, to first order.
        self.of_effects = np.zeros((results, draws))
        self.of_noise = np.zeros((results, draws))
        self.of_trials = np.zeros(results)

    def add(
        self,
        result: Array,
        share: Array,
        mean: Array,
        effects: list[Independent],
        noise: Independent | None = None,
        with_noise: Array | float = 0.0,
        correlated: tuple[Array, Array, Array] | None = None,
    ) -> None:
        """Add some pieces.

        Args:
            result: (pieces,), the result that each belongs to.
            share: (pieces,), its share of that result's weight.
            mean: (pieces, draws), the linear predictor's mean.
            effects: Independent parts of the linear predictor.
            noise: The observations' own.
            with_noise: The factor on that noise in the values that are averaged: 0 for the surface.
            correlated: The variance of the other errors, (pieces, draws); standard normal draws of
                them; and each piece's share among those pieces that have such draws.
        """
        link = self.link
        count = len(self.expected)
        independent = sum((effect.variance for effect in effects), np.zeros((1, 1)))
        if noise:
            independent = independent + with_noise * noise.variance
        expected = link.mean_of(mean, independent + (correlated[0] if correlated else 0))
        self.expected += _summing(result, share, count) @ expected
        if correlated:
            variance, errors, sampled = correlated
            drawn = link.mean_of(mean + np.sqrt(variance) * errors, independent)
            self.departure += _summing(result, sampled, count) @ (drawn - expected)

        typical = expected.mean(axis=1)
        sensitivity = share / link.slope(link.inside(typical))
        for effect in effects:
            self.of_effects += _variance_caused(result, sensitivity, effect, link.spread, count)
        if noise:
            self.of_noise += _variance_caused(result, sensitivity, noise, self._noise_spread, count)
        if noise and self.is_count:
            source = _numbered(result, noise.source)
            weight = np.bincount(source, share)
            chance = np.bincount(source, share * typical) / weight
            self.of_trials += np.bincount(result, share * (chance * (1 - chance))[source], count)

    def _noise_spread(self, variance: Array) -> Array:
        return variance if self.is_count else self.link.spread(variance)

    def finished(self, with_noise: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """The mean, variance and noise variance of each result, on the model's scale.

        Taken back to the response's scale, each has the mean of its pieces' weighted values exactly.
        `with_noise` is the factor on the noise that will be added before that is done.
        """
        link = self.link
        exact = self.expected.mean(axis=1, keepdims=True)
        values = self.expected + self.departure
        if link.is_identity:
            values += exact - values.mean(axis=1, keepdims=True)
        else:
            values = np.maximum(values, 1e-3 * self.expected)
            values = link.inside(values * exact / np.maximum(values.mean(axis=1, keepdims=True), 1e-300))
        slope = link.slope(link.inside(exact))
        variance = link.variance_for(self.of_effects * slope**2)
        noise = self.of_noise * slope**2
        noise = noise if self.is_count else link.variance_for(noise)
        return link.centre_for(values, variance + with_noise * noise), variance, noise

    @property
    def binomial_dispersion(self) -> Array:
        """(results,): the variance of a sum of binomial counts, over that of one with their mean chance."""
        chance = self.link.inside(self.expected.mean(axis=1))
        return np.asarray(np.minimum(self.of_trials / (chance * (1 - chance)), 1))


def _summing(into: Array, weight: Array, count: int) -> sparse.csr_array:
    return sparse.csr_array((weight, (into, np.arange(len(into)))), shape=(count, len(into)))


def _numbered(result: Array, source: Array) -> Array:
    """A number from 0 for each source within each result."""
    source = np.unique(source, return_inverse=True)[1]
    return np.asarray(np.unique(result * (len(source) + 1) + source, return_inverse=True)[1])


def _variance_caused(
    result: Array, sensitivity: Array, errors: Independent, spread: Callable[[Array], Array], count: int
) -> Array | float:
    """(results, draws): the variance of the results that these errors cause."""
    kept = errors.source >= 0
    if not kept.any() or not errors.variance.any():
        return 0.0
    source = _numbered(result[kept], errors.source[kept])
    sources = source.max() + 1
    variance = np.broadcast_to(errors.variance, (len(result), errors.variance.shape[1]))[kept]
    sd = _summing(source, sensitivity[kept], sources) @ np.sqrt(spread(variance))
    owner = np.zeros(sources, dtype=int)
    owner[source] = result[kept]
    return np.asarray(_summing(owner, np.ones(sources), count) @ sd**2)
