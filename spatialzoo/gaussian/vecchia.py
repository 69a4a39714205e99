"""Vecchia's approximation: each location is conditioned on its nearest earlier ones, in max-min order."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import core_count
from spatialzoo.gaussian.covariance import Correlation

_FINEST_GRID = 24  # Halvings of the domain.
_QUERIES_AT_ONCE = 50_000
_ENTRIES_AT_ONCE = 200_000  # Few enough to stay in the cache.


def max_min_order(xy: Array) -> Array:
    """Order the locations `xy`, (locations, 2), so that the first n are spread evenly for every n.

    This approximates the max-min order: ever finer grids each add one location to every empty cell.
    """
    rng = np.random.default_rng(0)
    remaining = np.lexsort(xy.T)
    order = np.zeros(0, dtype=int)
    side = 1.000001 * np.ptp(xy, axis=0).max() or 1.0
    in_unit_square = (xy - xy.min(axis=0)) / side
    for level in range(_FINEST_GRID):
        within_cell, cell = np.modf(in_unit_square * 2**level)
        cell_number = (cell[:, 0] * 2**level + cell[:, 1]).astype(np.int64)
        in_empty_cell = remaining[~np.isin(cell_number[remaining], cell_number[order])]
        off_centre = ((within_cell[in_empty_cell] - 0.5) ** 2).sum(axis=1)
        central_first = in_empty_cell[np.argsort(off_centre, kind="stable")]
        _, first_in_cell = np.unique(cell_number[central_first], return_index=True)
        added = central_first[first_in_cell]
        order = np.r_[order, rng.permutation(added)]
        remaining = remaining[~np.isin(remaining, added)]
        if len(remaining) <= len(xy) / 10:
            break
    return np.r_[order, rng.permutation(remaining)]


def _nearest_earlier(ordered: Array, wanted: Array, count: int) -> Array:
    """(wanted, count): positions in the order, nearest first, and −1 where there are too few."""
    near = np.full((len(wanted), count), -1)
    start = 1
    while start < len(ordered):
        end = min(len(ordered), start + start // 2 + count)
        tree = KDTree(ordered[:end])
        pending = np.flatnonzero((wanted >= start) & (wanted < end))
        candidates = 2 * count
        while len(pending):
            for chunk in np.array_split(pending, ceil(len(pending) / _QUERIES_AT_ONCE)):
                _, found = tree.query(ordered[wanted[chunk]], candidates, workers=core_count())
                found[found >= wanted[chunk, None]] = -1
                earlier_first = np.argsort(found < 0, axis=1, kind="stable")[:, :count]
                near[chunk] = np.take_along_axis(found, earlier_first, axis=1)
            found_count = (near[pending] >= 0).sum(axis=1)
            pending = pending[found_count < np.minimum(count, wanted[pending])]
            candidates *= 2
        start = end
    return near


@dataclass(frozen=True)
class Vecchia:
    """Locations, and the conditioning set of each.

    Attributes:
        xy: (locations, 2).
        sets: (sets, neighbours + 1), indices into `xy`. A row holds a location's neighbours, with −1
            for a missing one, and last the location itself.
    """

    xy: Array
    sets: Array

    @classmethod
    def of(
        cls, xy: Array, neighbours: int, most_sets: int | None = None, metric: Array | None = None
    ) -> "Vecchia":
        """Find each location's nearest earlier neighbours. The sets come in max-min order.

        Args:
            xy: (locations, 2), all distinct.
            neighbours: How many each location is conditioned on.
            most_sets: If given, only an even sample of the sets is kept, of at most this size.
            metric: (2, 2). If given, nearness is measured in `xy @ metric`. The order does not change.
        """
        order = max_min_order(xy)
        ordered = xy[order] if metric is None else xy[order] @ metric
        stride = ceil(len(xy) / (most_sets or len(xy)))
        wanted = np.arange(0, len(xy), stride)
        count = max(1, min(neighbours, len(xy) - 1))
        positions = _nearest_earlier(ordered, wanted, count)
        near = np.where(positions < 0, -1, order[positions])
        return cls(xy, np.column_stack([near, order[wanted]]))

    def parts(self, size: int) -> Iterator[tuple["Vecchia", Array]]:
        """Split the sets into strips of at most `size`, from west to east.

        Yields:
            A strip, with only the locations that it uses, and those locations' indices in `xy`.
        """
        west_to_east = np.argsort(self.xy[self.sets[:, -1], 0], kind="stable")
        for strip in np.array_split(west_to_east, ceil(len(self.sets) / size)):
            sets = self.sets[strip]
            used = np.unique(sets[sets >= 0])
            renumbered = np.where(sets < 0, -1, np.searchsorted(used, sets))
            yield Vecchia(self.xy[used], renumbered), used

    def distances(self) -> Iterator[tuple[Array, Array]]:
        """Yield some sets at a time, (sets, size), and the distances within each, (sets, size, size)."""
        entries = self.sets.size * self.sets.shape[1]
        for sets in np.array_split(self.sets, 1 + entries // _ENTRIES_AT_ONCE):
            x, y = np.moveaxis(self.xy[sets], -1, 0)
            squared = (x[:, :, None] - x[:, None]) ** 2
            squared += (y[:, :, None] - y[:, None]) ** 2
            yield sets, np.sqrt(squared, out=squared)

    def regressions(self, correlation: Correlation, noise: Array) -> tuple[sparse.csr_array, Array]:
        """Regress each location on its neighbours, so that (R + diag(noise))⁻¹ ≈ BᵀD⁻¹B.

        Args:
            correlation: It gives the matrix R.
            noise: (locations,), the noise variance over the process's variance.

        Returns:
            B, (sets, locations), which turns values into the regressions' residuals; and the diagonal
            of D, (sets,), which holds the conditional variances.
        """
        slopes = []
        variances = []
        diagonal = np.arange(self.sets.shape[1])
        for sets, distances in self.distances():
            matrix = among(sets, distances, correlation)
            matrix[:, diagonal, diagonal] += noise[sets]
            slope = np.linalg.solve(matrix[:, :-1, :-1], matrix[:, :-1, -1:])[..., 0]
            explained = (slope * matrix[:, -1, :-1]).sum(axis=1)
            slopes.append(slope)
            variances.append(matrix[:, -1, -1] - explained)
        weights = np.column_stack([-np.vstack(slopes), np.ones(len(self.sets))])
        # SciPy 1.15's triangular solver takes only 32-bit indices.
        columns = np.maximum(self.sets, 0).ravel().astype(np.int32)
        row_starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        shape = len(self.sets), len(self.xy)
        whitening = sparse.csr_array((weights.ravel(), columns, row_starts), shape=shape)
        return whitening, np.concatenate(variances)


def among(sets: Array, distances: Array, correlation: Correlation) -> Array:
    """Compute the correlation matrix of each conditioning set.

    Args:
        sets: (sets, size), as `Vecchia.distances` yields them.
        distances: (sets, size, size), within each set.
        correlation: The process's.

    Returns:
        (sets, size, size). The row and the column of a missing neighbour are 0.
    """
    matrix = correlation(distances)
    present = sets >= 0
    if present.all():
        return matrix
    return matrix * present[:, :, None] * present[:, None]
