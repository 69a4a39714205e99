"""Sets predicted and simulated values beside censored ones, for scores and checks."""

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, EXACT, Outcomes, Psi, psi_of_draws

# The ends of a held-out row's range. Its `observed` is their middle, on the model's scale.
RANGE_COLUMNS = ("observed_lower", "observed_upper")
_TRIES = 50


def as_recorded(values: Array, observed: Array, side: Array, low: Array, high: Array) -> Array:
    """Each value that a row cannot tell from its own becomes its `observed`. Rows lie along the last axis.

    `low` and `high` are the ends of each range, and NaN in other rows.

    >>> as_recorded(np.array([3.0, 3, 9]), np.array([5, 2.5, 2.5]), np.array([-1, 2, 2]), 1, 4).tolist()
    [5.0, 2.5, 9.0]
    """
    hidden = (side == BELOW) & (values < observed)
    hidden |= (side == ABOVE) & (values > observed)
    hidden |= (low <= values) & (values <= high)
    return np.where(hidden, observed, values)


def in_ranges(simulated: Array, rows: Outcomes) -> Array:
    """(replicates, rows) of simulated values, with those in a range moved to its middle, as the data are.

    A range that holds no exact value is the table's rule, and applies to every row.
    """
    exact = rows.y[rows.side == EXACT]
    ranged = rows.side == BETWEEN
    recorded = simulated.copy()
    for low, high in np.unique(np.column_stack([rows.low, rows.high])[ranged], axis=0):
        is_rule = not ((low <= exact) & (exact <= high)).any()
        applies = is_rule | ((rows.low == low) & (rows.high == high))
        recorded[applies & (low <= simulated) & (simulated <= high)] = (low + high) / 2
    return recorded


def completed(rows: Outcomes, field: Array, psi: Psi, rng: np.random.Generator) -> Array:
    """(draws, rows): the responses, with each censored one drawn within its bounds, given that draw's field.

    Draws are tried until one fits. If none does, the bounds are far in a tail, and the nearer end is taken.
    """
    values = np.broadcast_to(rows.y, field.shape).copy()
    psi = {name: np.broadcast_to(x, field.shape) for name, x in psi.items()}
    draw, row = np.nonzero(np.broadcast_to(rows.side != EXACT, field.shape))
    for _ in range(_TRIES):
        tried = rows.family.draw(field[draw, row], rows.known[row], psi_of_draws(psi, (draw, row)), rng)
        values[draw, row] = np.clip(tried, rows.low[row], rows.high[row])
        missed = values[draw, row] != tried
        draw, row = draw[missed], row[missed]
    return values
