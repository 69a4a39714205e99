"""Adjustments after kriging: exact balance, no negative totals, and errors that follow the level."""

import numpy as np
import scipy
from scipy import optimize

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.supports.estimate import Estimation
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.gaussian.supports.system import Field

LEAST_SOURCES_FOR_LOCAL_ERRORS = 30


def balanced(field: Field, mean: Array, non_negative: bool, keep_sum: bool = False) -> Array:
    """The atoms' means, moved as little as possible to average to their source.

    A source with measurement error keeps its filtered value, scaled with the others' if they are
    to `keep_sum`. With `non_negative`, each source's
    atoms drop by one common amount and stop at zero, which is the least-squares adjustment.
    """
    layout, averaging = field.layout, field.layout.source_atoms
    goal = averaging @ mean
    exact = field.errors == 0
    goal[field.observed[exact]] = field.values[exact]
    goal = np.maximum(goal, 0) if non_negative else goal
    if keep_sum and not exact.all():
        rows, mass = field.observed[~exact], layout.source_sums(layout.mass)[field.observed[~exact]]
        room = np.abs(goal[rows]) if goal[rows].any() else np.ones(len(rows))
        goal[rows] += room * (mass @ (field.values[~exact] - goal[rows])) / (mass @ room)
    if not non_negative:
        return np.asarray(mean + (goal - averaging @ mean)[layout.source])
    active = np.ones(len(mean), dtype=bool)
    while True:
        drop = (averaging @ (mean * active) - goal) / np.maximum(averaging @ active, 1e-300)
        moved = mean - drop[layout.source]
        if not (negative := active & (moved < 0)).any():
            return np.where(active & (goal[layout.source] > 0), moved, 0.0)
        active &= ~negative


def level_power(level: Array, z: Array) -> tuple[float, float]:
    """The likeliest c and p, for errors z of variance c · (level / its geometric mean)^p."""
    log_level = np.log(level) - np.log(level).mean()

    def spread(power: float) -> float:
        return float(np.mean(z**2 * np.exp(-power * log_level)))

    power = float(optimize.minimize_scalar(spread, bounds=(0, 2)).x)
    return spread(power), power


def local_variance(estimation: Estimation, covariance: Covariance, density: Array) -> tuple[Array, float]:
    """A factor on each atom's error variance, and the power of the level that it follows.

    Counts vary more where they are dense, which one stationary covariance cannot say. The power
    is fitted to the sources' standardised leave-one-out errors. An atom's level is its source's,
    or its own `density` where a covariate or its neighbours put that higher.
    """
    field = estimation.field
    rows, error, sd = estimation.leave_one_out(covariance, estimation.regression(covariance).beta)
    level = np.full(field.layout.sources, np.median(field.values))
    level[field.observed] = field.values
    level = np.maximum(level, 0.01 * field.values.mean())
    typical, (spread, power) = (
        scipy.stats.gmean(level[field.observed[rows]]),
        level_power(level[field.observed[rows]], error / sd),
    )
    return spread * (np.maximum(level[field.layout.source], density) / typical) ** power, power
