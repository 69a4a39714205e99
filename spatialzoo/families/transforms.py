"""Transforms of the response: the model works on their scale, and users on their own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from spatialzoo.base.arrays import Array

_MOST_STEPS = 30


@dataclass(frozen=True)
class Transform:
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # Of `forward`, for the delta method.
    bounds: tuple[float, float]
    requirement: str = ""

    def inside(self, values: Array) -> Array:
        """Off the bounds, which rounding can reach."""
        return np.clip(values, self.bounds[0] + 1e-300, self.bounds[1] - 1e-16)

    @property
    def is_identity(self) -> bool:
        return self.forward is np.asarray

    def mean_of(self, mean: Array, variance: Array) -> Array:
        """The mean on the response's scale, of a normal with these moments on the model's."""
        if self.is_identity or self.forward is np.log:
            return self.inverse(mean - self.shift_keeping_mean(variance))
        sd = np.sqrt(variance)
        largest = np.max(sd, initial=0, where=np.isfinite(sd))
        count = int(min(2 + 7 * largest, 40)) if largest else 1  # Gauss-Hermite nodes, for five digits.
        nodes, masses = np.polynomial.hermite_e.hermegauss(count)
        total = np.zeros(np.broadcast_shapes(mean.shape, sd.shape))
        for node, mass in zip(nodes, masses / masses.sum(), strict=True):
            total += mass * self.inverse(mean + node * sd)
        return total

    def centre_for(self, value: Array, variance: Array) -> Array:
        """The inverse of `mean_of`: the mean on the model's scale that gives this one on the response's."""
        target = self.forward(value)
        centre = target + self.shift_keeping_mean(variance)
        if self.forward is not logit or not variance.any():
            return np.asarray(centre)
        for _ in range(_MOST_STEPS):
            gap = target - self.forward(self.inside(self.mean_of(centre, variance)))
            centre = centre + gap * (1 + np.pi * variance / 8) ** 0.25
            if np.max(np.abs(gap), initial=0, where=np.isfinite(gap)) < 1e-6:
                break
        return np.asarray(centre)

    def spread(self, variance: Array) -> Array:
        """The variance of the response, times the squared `slope` at its mean. For logit, to first order."""
        return np.expm1(np.minimum(variance, 300)) if self.forward is np.log else variance

    def variance_for(self, spread: Array) -> Array:
        """The inverse of `spread`. So a sum of lognormals is taken as one (Fenton 1960)."""
        return np.log1p(spread) if self.forward is np.log else spread

    def shift_keeping_mean(self, variance: Array | float) -> Array | float:
        """Parts that vary this much about a whole must centre lower, if their exponentials are to
        average to the whole's."""
        return -variance / 2 if self.forward is np.log else 0 * variance


TRANSFORMS: dict[str | None, Transform] = {
    None: Transform(np.asarray, np.asarray, np.ones_like, (-np.inf, np.inf)),
    "log": Transform(np.log, np.exp, np.reciprocal, (0, np.inf), "values above 0"),
    "logit": Transform(
        logit, expit, lambda p: 1 / (p * (1 - p)), (0, 1), "proportions strictly between 0 and 1"
    ),
}
