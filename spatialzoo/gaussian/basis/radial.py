"""Compactly supported radial basis functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array

# Cressie and Johannesson's radius, in knot spacings.
RADIUS_PER_SPACING = 1.5

# Each is a function of t, the distance from the knot over the radius.
PROFILES: dict[str, Callable[[Array], Array]] = {
    "bisquare": lambda t: (1 - t**2) ** 2,
    "wendland": lambda t: (1 - t) ** 6 * (35 * t**2 + 18 * t + 3) / 3,
}


@dataclass(frozen=True)
class RadialBasis:
    """One function at each knot, which falls from 1 to 0 at that knot's radius.

    Attributes:
        knots: (functions, 2).
        radius: (functions,).
        profile: The name of the functions' shape, a key of `PROFILES`.

    >>> basis = RadialBasis(knots=np.zeros((1, 2)), radius=np.array([2.0]))
    >>> basis(np.array([[0.0, 0], [1, 0], [3, 0]])).toarray().ravel().tolist()
    [1.0, 0.5625, 0.0]
    """

    knots: Array
    radius: Array
    profile: str = "bisquare"

    def __len__(self) -> int:
        return len(self.knots)

    def __call__(self, xy: Array) -> sparse.csr_array:
        """Evaluate the functions at `xy`, (points, 2): (points, functions)."""
        shape = len(xy), len(self)
        values = sparse.csr_array(shape)
        points = KDTree(xy)
        for radius in np.unique(self.radius):
            columns = np.flatnonzero(self.radius == radius)
            pairs = points.sparse_distance_matrix(KDTree(self.knots[columns]), radius, output_type="ndarray")
            entries = PROFILES[self.profile](pairs["v"] / radius)
            values += sparse.csr_array((entries, (pairs["i"], columns[pairs["j"]])), shape=shape)
        return values
