"""Rows that share a location. They see one value of the field, so only their weighted mean bears on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.space.places import place_numbers


@dataclass(frozen=True)
class Repeats:
    """The distinct locations of some rows.

    Attributes:
        xy: (locations, 2), in order of appearance.
        place: (rows,), each row's index in `xy`.

    >>> repeats = Repeats.of(np.array([[5.0, 5], [0, 0], [5, 5]]))
    >>> repeats.means(np.array([1.0, 7, 4]), weight=np.array([2.0, 1, 1])).tolist()
    [2.0, 7.0]
    """

    xy: Array
    place: Array

    @classmethod
    def of(cls, xy: Array) -> "Repeats":
        """Find the distinct locations among the rows' coordinates, (rows, 2)."""
        location = place_numbers(xy)
        _, first_rows = np.unique(location, return_index=True)
        return cls(xy[first_rows], location)

    @property
    def any(self) -> bool:
        """Whether some location has more than one row."""
        return len(self.xy) < len(self.place)

    @cached_property
    def first_rows(self) -> Array:
        """(locations,): the first row at each location."""
        return np.unique(self.place, return_index=True)[1]

    @cached_property
    def summing(self) -> sparse.csr_array:
        """(locations, rows): the matrix that sums the rows at each location."""
        rows = np.arange(len(self.place))
        return sparse.csr_array((np.ones(len(rows)), (self.place, rows)))

    def totals(self, weight: Array) -> Array:
        """Sum `weight`, (rows,), at each location: (locations,)."""
        return np.bincount(self.place, weight)

    def means(self, values: Array, weight: Array) -> Array:
        """Average the rows at each location.

        Args:
            values: (rows,) or (rows, columns).
            weight: (rows,).

        Returns:
            (locations,) or (locations, columns).
        """
        if not self.any:
            return values
        share = weight / self.totals(weight)[self.place]
        return np.asarray(self.summing @ (values.T * share).T)

    def within(self, columns: Array, weight: Array) -> Array:
        """Compute the weighted Gram matrix of the rows' departures from their locations' means.

        Args:
            columns: (rows, columns).
            weight: (rows,).

        Returns:
            (columns, columns).
        """
        departures = columns - self.means(columns, weight)[self.place]
        return np.asarray(departures.T @ (departures * weight[:, None]))


def place_among(xy: Array, places: Array) -> Array:
    """Match points to known locations, allowing a thousandth of those locations' spacing for rounding.

    Args:
        xy: (points, 2).
        places: (locations, 2), the known locations.

    Returns:
        (points,), the index of the location at which each point lies, or −1.
    """
    tree = KDTree(places)
    distance, nearest = tree.query(xy)
    sample = places[evenly_spaced(len(places), 500)]
    to_two_nearest, _ = tree.query(sample, 2)
    spacing = np.nan_to_num(np.median(to_two_nearest[:, 1]), posinf=0)
    return np.where(distance <= 1e-3 * spacing, nearest, -1)
