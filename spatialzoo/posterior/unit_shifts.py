"""Keeps a row's value where it was fitted, when the fit averaged its units on the model's scale.

Under a log, the Bradley model takes the log of a county's value for the average of its tracts' logs. The
average of the tracts' own values is then higher than the county's. So the tracts are lowered together,
draw by draw, until the two agree.
"""

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.units.finest import FinestUnits

_STEPS = 3  # One is exact for a log over rows that do not overlap.


def needs_shifts(units: FinestUnits, scale: str | None) -> bool:
    """Whether rows span units, and were averaged before the link or transform `scale` was inverted."""
    return bool(scale and units.rows_span_units and not units.rows_sum_rates)


def unit_shifts(units: FinestUnits, on_units: Array, scale: str | None) -> Array:
    """Return what to add to the linear predictor before the transform `scale` is inverted.

    `on_units` is the linear predictor on the finest units. It and the result are (units, draws).
    """
    link = TRANSFORMS[scale]
    shares = units.shares
    fitted = shares @ on_units
    weights = shares
    if units.size is not None:
        weights = _by_rows(shares * np.maximum(units.size / units.area, 1e-12))
    to_units = _by_rows(sparse.csr_array(shares.T))
    seen = shares.sum(axis=0) > 0
    shifts = np.zeros_like(on_units)
    for _ in range(_STEPS):
        averaged = link.forward(link.inside(weights @ link.inverse(on_units + shifts)))
        shifts += to_units @ (fitted - averaged)
    shifts[~seen] = shifts[seen].mean(axis=0)
    return shifts


def _by_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """Each row scaled to sum to 1."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-300)) @ matrix)
