"""Rows that share a place. They see one value of the field, so only their weighted mean bears on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.space.places import place_numbers


@dataclass(frozen=True)
class Repeats:
    """`xy` holds the distinct places, in order of appearance, and `place` each row's.

    >>> repeats = Repeats.of(np.array([[5.0, 5], [0, 0], [5, 5]]))
    >>> repeats.means(np.array([1.0, 7, 4]), weight=np.array([2.0, 1, 1])).tolist()
    [2.0, 7.0]
    """

    xy: Array
    place: Array

    @classmethod
    def of(cls, xy: Array) -> "Repeats":
        place = place_numbers(xy)
        return cls(xy[np.unique(place, return_index=True)[1]], place)

    @property
    def any(self) -> bool:
        return len(self.xy) < len(self.place)

    @cached_property
    def first_rows(self) -> Array:
        return np.unique(self.place, return_index=True)[1]

    @cached_property
    def summing(self) -> sparse.csr_array:
        """(places, rows)."""
        return sparse.csr_array((np.ones(len(self.place)), (self.place, np.arange(len(self.place)))))

    def totals(self, weight: Array) -> Array:
        return np.bincount(self.place, weight)

    def means(self, values: Array, weight: Array) -> Array:
        """Over the first axis."""
        if not self.any:
            return values
        share = weight / self.totals(weight)[self.place]
        return np.asarray(self.summing @ (values.T * share).T)

    def within(self, columns: Array, weight: Array) -> Array:
        """The weighted squares and products of the rows' departures from their places' means."""
        departures = columns - self.means(columns, weight)[self.place]
        return np.asarray(departures.T @ (departures * weight[:, None]))


def place_among(xy: Array, places: Array) -> Array:
    """The place that each point lies at, or −1. Rounding may move it by a thousandth of their spacing."""
    tree = KDTree(places)
    gap, nearest = tree.query(xy)
    spacing = np.median(tree.query(places[evenly_spaced(len(places), 500)], 2)[0][:, 1])
    return np.where(gap <= 1e-3 * np.nan_to_num(spacing, posinf=0), nearest, -1)
