"""Adjustments after kriging: exact balance, no negative totals, and errors that follow the level."""

import numpy as np
from scipy import optimize

from spatialzoo.base.arrays import Array
from spatialzoo.fields.supports.estimate import Estimation
from spatialzoo.fields.supports.kernel import Covariance
from spatialzoo.fields.supports.system import Field

LEAST_SOURCES_FOR_LOCAL_ERRORS = 30


def balanced(field: Field, mean: Array, non_negative: bool) -> Array:
    """The atoms' means, moved as little as possible to average to their source.

    A source with measurement error keeps its filtered value. With `non_negative`, each source's
    atoms drop by one common amount and stop at zero, which is the least-squares adjustment.
    """
    layout, averaging = field.layout, field.layout.source_atoms
    goal = averaging @ mean
    exact = field.errors == 0
    goal[field.observed[exact]] = field.values[exact]
    if not non_negative:
        return np.asarray(mean + (goal - averaging @ mean)[layout.source])
    goal = np.maximum(goal, 0)
    active = np.ones(len(mean), dtype=bool)
    while True:
        drop = (averaging @ (mean * active) - goal) / np.maximum(averaging @ active, 1e-300)
        moved = mean - drop[layout.source]
        if not (negative := active & (moved < 0)).any():
            return np.where(active & (goal[layout.source] > 0), moved, 0.0)
        active &= ~negative


def local_variance(estimation: Estimation, covariance: Covariance) -> tuple[Array, float]:
    """A factor on each atom's error variance, and the power of the level that it follows.

    Counts vary more where they are dense, which one stationary covariance cannot say. The power
    is fitted to the sources' standardised leave-one-out errors.
    """
    field = estimation.field
    rows, error, sd = estimation.leave_one_out(covariance, estimation.regression(covariance).beta)
    level = np.full(field.layout.sources, np.median(field.values))
    level[field.observed] = field.values
    log_level = np.log(np.maximum(level, 0.01 * field.values.mean()))
    log_level -= log_level[field.observed[rows]].mean()

    def spread(power: float) -> float:
        return float(np.mean((error / sd) ** 2 * np.exp(-power * log_level[field.observed[rows]])))

    power = float(optimize.minimize_scalar(spread, bounds=(0, 2)).x)
    return spread(power) * np.exp(power * log_level[field.layout.source]), power
