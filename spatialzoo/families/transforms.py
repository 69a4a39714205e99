"""Transforms of the response: the model works on their scale, and users on their own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from spatialzoo.base.arrays import Array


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
