"""Keeps a row's value where it was fitted, when the fit averaged its units on the model's scale.

Under a log, the Bradley model takes the log of a county's value for the average of its tracts' logs. The
average of the tracts' own values is then higher than the county's. So the tracts are lowered together,
draw by draw, until the two agree.
"""

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.setup import Setup

_STEPS = 3  # One is exact for a log over rows that do not overlap.


def needs_offsets(setup: Setup, scale: str | None) -> bool:
    spans_units = np.bincount(setup["share_row"]).max() > 1
    return bool(scale and spans_units and "piece_x" not in setup.constants)


def unit_offsets(setup: Setup, on_units: Array, scale: str | None) -> Array:
    """(units, draws): what to add to the linear predictor `on_units`, before it is inverted."""
    process, link = Multiscale(setup), TRANSFORMS[scale]
    shares = process.shares
    fitted = shares @ on_units
    weights = shares
    if "unit_size" in setup.constants:
        weights = _by_rows(shares * np.maximum(setup["unit_size"] / process.area, 1e-12))
    to_units = _by_rows(sparse.csr_array(shares.T))
    seen = shares.sum(axis=0) > 0
    offsets = np.zeros_like(on_units)
    for _ in range(_STEPS):
        averaged = link.forward(link.inside(weights @ link.inverse(on_units + offsets)))
        offsets += to_units @ (fitted - averaged)
    offsets[~seen] = offsets[seen].mean(axis=0)
    return offsets


def _by_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """Each row scaled to sum to 1."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), 1e-300)) @ matrix)
