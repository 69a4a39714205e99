"""A user's own basis functions, held as values on a grid so that a fit can be saved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require

GRID_SIDE = 200


@dataclass(frozen=True)
class GriddedBasis:
    """Basis functions that are interpolated linearly between the points of a regular grid.

    Attributes:
        xs: The grid's x coordinates.
        ys: Its y coordinates.
        values: (len(xs), len(ys), functions).
    """

    xs: Array
    ys: Array
    values: Array

    @classmethod
    def of(cls, function: Callable[[Array], Array], bounds: Array) -> "GriddedBasis":
        """Evaluate a user's basis on a grid.

        Args:
            function: Maps coordinates, (points, 2), to values, (points, functions).
            bounds: The least x and y of the domain, and then the greatest.
        """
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
        """Evaluate the functions at `xy`, (points, 2): (points, functions)."""
        grid = self.xs, self.ys
        interpolate = scipy.interpolate.RegularGridInterpolator(
            grid, self.values, bounds_error=False, fill_value=None
        )
        return sparse.csr_array(interpolate(xy))
