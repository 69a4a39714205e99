"""A user's own basis functions, held as values on a grid so that a fit can be saved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require

GRID_SIDE = 200


@dataclass(frozen=True)
class GriddedBasis:
    """`values` is (len(xs), len(ys), functions), and is interpolated linearly."""

    xs: Array
    ys: Array
    values: Array

    @classmethod
    def of(cls, function: Callable[[Array], Array], bounds: Array) -> "GriddedBasis":
        xs, ys = np.linspace(bounds[:2], bounds[2:], GRID_SIDE).T
        points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
        values = np.asarray(function(points), dtype=float)
        require(
            values.ndim == 2 and len(values) == len(points) and np.isfinite(values).all(),
            "A basis function must map (n, 2) coordinates to (n, r) finite values, everywhere "
            "within the domain's bounding box.",
        )
        return cls(xs, ys, values.reshape(GRID_SIDE, GRID_SIDE, -1))

    def __call__(self, xy: Array) -> sparse.csr_array:
        interpolate = RegularGridInterpolator(
            (self.xs, self.ys), self.values, bounds_error=False, fill_value=None
        )
        return sparse.csr_array(interpolate(xy))
