"""Negative predictions of a response that is never negative."""

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural
from spatialzoo.base.words import number

_FAR_FROM_ZERO = 2.0  # In sds. If the least observation is above this, nothing suggests a bound at 0.
_MANY_ZEROS = 0.05  # With this share of observations at 0, even a negative lower bound is a finding.
_ROUNDING = 1e-6  # In sds.


def negative_predictions(
    observed: Array, mean: Array, lower: Array, response: str, among: int | None = None
) -> list[str]:
    """Warn of predictions below 0, where the observations come near 0 and none is negative.

    A normal interval about a small positive mean often reaches below 0. That alone is reported
    only where many observations are exactly 0, which shows that the response is bounded there.

    Args:
        observed: The fitted rows' values, on the user's scale. NaN is ignored, here and below.
        mean: The predictions' means, on the same scale, in any shape.
        lower: The lower ends of their intervals.
        response: The response's name.
        among: How many predictions there are, if only the negative ones are given.

    Returns:
        One sentence that counts the negative results and names a remedy, or none.
    """
    observed = observed[~np.isnan(observed)]
    if not len(observed) or not 0 <= observed.min() <= _FAR_FROM_ZERO * observed.std():
        return []
    rounding = _ROUNDING * observed.std()
    negative_means = int((mean < -rounding).sum())
    negative_bounds = int((lower < -rounding).sum())
    zero_share = np.mean(observed == 0)
    if not (negative_means or (negative_bounds and zero_share >= _MANY_ZEROS)):
        return []
    counts = []
    if negative_means:
        counts.append(f"{negative_means:,} with a negative mean (down to {number(np.nanmin(mean))})")
    if negative_bounds:
        counts.append(f"{negative_bounds:,} with a negative lower bound")
    remedy = "--transform log --zeros half" if zero_share else "--transform log"
    predictions = plural(among or int((~np.isnan(mean)).sum()), "prediction")
    return [
        f"No observation of {response!r} is negative, yet of {predictions} there are {' and '.join(counts)}. "
        f"A normal model knows no bound at 0. If {response!r} cannot be negative, use {remedy}."
    ]
