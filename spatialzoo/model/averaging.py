"""The last steps to an answer: invert the link piece by piece, and sum with the weights, draw by draw.

Given a posterior draw, the linear predictor at the pieces is normal. Its spatially correlated errors are
simulated. Those that are independent are summed by their moments, which needs no simulation and leaves
each result a density.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.families.transforms import Transform

AVERAGES_OUT = -1  # The source of a piece that holds so many independent errors that their mean is 0.


@dataclass(frozen=True)
class Independent:
    """Errors that are independent from one source to the next: a location, a unit or an observation.

    Attributes:
        variance: (pieces, draws), on the model's scale.
        source: (pieces,), the number of each piece's source, or `AVERAGES_OUT`. Pieces with the same
            number share one error.
    """

    variance: Array
    source: Array


@dataclass(frozen=True)
class Correlated:
    """Spatially correlated errors, which are simulated at all of a result's pieces or at a sample of them.

    Attributes:
        variance: (pieces, draws), on the model's scale.
        errors: (pieces, draws), joint draws with standard normal margins.
        share: (pieces,), each piece's share of its result within the sample; 0 outside the sample.
    """

    variance: Array
    errors: Array
    share: Array


class Averages:
    """Running weighted averages of pieces' values, for some results: each array is (results, draws).

    Args:
        link: The link or transform, whose inverse is applied before averaging.
        results: How many averages there are.
        draws: How many posterior draws each has.
    """

    def __init__(self, link: Transform, results: int, draws: int) -> None:
        self.link = link
        self.expected = np.zeros((results, draws))
        self.departure = np.zeros((results, draws))
        # The next two are variances on the response's scale, to first order.
        self.of_effects = np.zeros((results, draws))
        self.of_noise = np.zeros((results, draws))

    def add(
        self,
        result: Array,
        share: Array,
        mean: Array,
        effects: list[Independent],
        noise: Independent | None = None,
        with_noise: Array | float = 0.0,
        correlated: Correlated | None = None,
    ) -> Array:
        """Add some pieces to the averages that they belong to. Return each one's posterior mean, (pieces,).

        Args:
            result: (pieces,), the result that each belongs to.
            share: (pieces,), its share of that result's weight.
            mean: (pieces, draws), the linear predictor's mean.
            effects: The independent errors of the linear predictor.
            noise: The observation noise.
            with_noise: The factor on that noise in the values that are averaged: 0 for the latent field.
            correlated: The other errors of the linear predictor.
        """
        link = self.link
        count = len(self.expected)
        independent = sum((effect.variance for effect in effects), np.zeros((1, 1)))
        if noise:
            independent = independent + with_noise * noise.variance
        expected = link.mean_of(mean, independent + (correlated.variance if correlated else 0))
        self.expected += _summing(result, share, count) @ expected
        if correlated:
            drawn = link.mean_of(mean + np.sqrt(correlated.variance) * correlated.errors, independent)
            self.departure += _summing(result, correlated.share, count) @ (drawn - expected)

        typical = expected.mean(axis=1)
        sensitivity = share / link.slope(link.inside(typical))
        for effect in effects:
            self.of_effects += _variance_caused(result, sensitivity, effect, link.spread, count)
        if noise:
            self.of_noise += _variance_caused(result, sensitivity, noise, link.spread, count)
        return np.asarray(typical)

    def finished(self, with_noise: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """Return the mean, the variance and the noise variance, each (results, draws), on the model's scale.

        Taken back to the response's scale, each result has the mean of its pieces' weighted values exactly.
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
        noise = link.variance_for(self.of_noise * slope**2)
        return link.centre_for(values, variance + with_noise * noise), variance, noise


def _summing(into: Array, weight: Array, count: int) -> sparse.csr_array:
    """(count, pieces): the matrix that adds each piece, times its weight, `into` its sum."""
    return sparse.csr_array((weight, (into, np.arange(len(into)))), shape=(count, len(into)))


def numbered(result: Array, source: Array) -> Array:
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
    source = numbered(result[kept], errors.source[kept])
    sources = source.max() + 1
    variance = np.broadcast_to(errors.variance, (len(result), errors.variance.shape[1]))[kept]
    sd = _summing(source, sensitivity[kept], sources) @ np.sqrt(spread(variance))
    owner = np.zeros(sources, dtype=int)
    owner[source] = result[kept]
    return np.asarray(_summing(owner, np.ones(sources), count) @ sd**2)
