"""Vecchia's approximation: each place is conditioned on its nearest earlier places, in max-min order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import core_count
from spatialzoo.gaussian.covariance import correlation

_FINEST_GRID = 24  # Halvings of the domain.
_QUERIES_AT_ONCE = 50_000
_ENTRIES_AT_ONCE = 200_000  # Few enough to stay in the cache.


def max_min_order(xy: Array) -> Array:
    """An order in which every first part is spread evenly. Ever finer grids each add a place a cell."""
    rng, left, chosen = np.random.default_rng(0), np.lexsort(xy.T), np.zeros(0, dtype=int)
    unit = (xy - xy.min(axis=0)) / (1.000001 * np.ptp(xy, axis=0).max() or 1.0)
    for level in range(_FINEST_GRID):
        within, cell = np.modf(unit * 2**level)
        key = (cell[:, 0] * 2**level + cell[:, 1]).astype(np.int64)
        free = left[~np.isin(key[left], key[chosen])]
        central_first = free[np.argsort(((within[free] - 0.5) ** 2).sum(axis=1), kind="stable")]
        added = central_first[np.unique(key[central_first], return_index=True)[1]]
        chosen, left = np.r_[chosen, rng.permutation(added)], left[~np.isin(left, added)]
        if len(left) <= len(xy) / 10:
            break
    return np.r_[chosen, rng.permutation(left)]


def _nearest_earlier(ordered: Array, wanted: Array, count: int) -> Array:
    """(wanted, count): positions in the order, nearest first, and −1 where there are too few."""
    near, start = np.full((len(wanted), count), -1), 1
    while start < len(ordered):
        end = min(len(ordered), start + start // 2 + count)
        tree, pending = KDTree(ordered[:end]), np.flatnonzero((wanted >= start) & (wanted < end))
        reach = 2 * count
        while len(pending):
            for at in np.array_split(pending, -(-len(pending) // _QUERIES_AT_ONCE)):
                found = tree.query(ordered[wanted[at]], reach, workers=core_count())[1]
                found[found >= wanted[at, None]] = -1
                earlier_first = np.argsort(found < 0, axis=1, kind="stable")[:, :count]
                near[at] = np.take_along_axis(found, earlier_first, axis=1)
            pending = pending[(near[pending] >= 0).sum(axis=1) < np.minimum(count, wanted[pending])]
            reach *= 2
        start = end
    return near


@dataclass(frozen=True)
class Vecchia:
    """Each row of `sets` indexes `xy`: a place's neighbours, with −1 for none, and last the place itself."""

    xy: Array
    sets: Array

    @classmethod
    def of(
        cls, xy: Array, neighbours: int, most_sets: int | None = None, metric: Array | None = None
    ) -> "Vecchia":
        """The sets are in max-min order. `most_sets` keeps only an even sample of them.

        Nearness is measured after the linear map `metric`, which leaves the order as it is.
        """
        order = max_min_order(xy)
        ordered = xy[order] if metric is None else xy[order] @ metric
        wanted = np.arange(0, len(xy), -(-len(xy) // (most_sets or len(xy))))
        near = _nearest_earlier(ordered, wanted, max(1, min(neighbours, len(xy) - 1)))
        return cls(xy, np.column_stack([np.where(near < 0, -1, order[near]), order[wanted]]))

    def parts(self, size: int) -> Iterator[tuple["Vecchia", Array]]:
        """Strips of at most `size` sets, each with only the places that it uses, and their indices here."""
        by_position = np.argsort(self.xy[self.sets[:, -1], 0], kind="stable")
        for at in np.array_split(by_position, -(-len(self.sets) // size)):
            sets = self.sets[at]
            used = np.unique(sets[sets >= 0])
            yield Vecchia(self.xy[used], np.where(sets < 0, -1, np.searchsorted(used, sets))), used

    def distances(self) -> Iterator[tuple[Array, Array]]:
        """Some sets at a time, and the distances within each."""
        for sets in np.array_split(self.sets, 1 + self.sets.size * self.sets.shape[1] // _ENTRIES_AT_ONCE):
            x, y = np.moveaxis(self.xy[sets], -1, 0)
            squared = (x[:, :, None] - x[:, None]) ** 2
            squared += (y[:, :, None] - y[:, None]) ** 2
            yield sets, np.sqrt(squared, out=squared)

    def regressions(self, scale: float, smoothness: float, noise: Array) -> tuple[sparse.csr_array, Array]:
        """B and D of (R + diag(noise))⁻¹ ≈ BᵀD⁻¹B: each place's regression on its neighbours."""
        slopes, variances, diagonal = [], [], np.arange(self.sets.shape[1])
        for sets, distances in self.distances():
            matrix = among(sets, distances, scale, smoothness)
            matrix[:, diagonal, diagonal] += noise[sets]
            slopes.append(np.linalg.solve(matrix[:, :-1, :-1], matrix[:, :-1, -1:])[..., 0])
            variances.append(matrix[:, -1, -1] - (slopes[-1] * matrix[:, -1, :-1]).sum(axis=1))
        weights = np.column_stack([-np.vstack(slopes), np.ones(len(self.sets))])
        # SciPy 1.15's triangular solver takes only 32-bit indices.
        starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        entries = weights.ravel(), np.maximum(self.sets, 0).ravel().astype(np.int32), starts
        return sparse.csr_array(entries, shape=(len(self.sets), len(self.xy))), np.concatenate(variances)


def among(sets: Array, distances: Array, scale: float, smoothness: float) -> Array:
    """The correlations within each set. A missing neighbour is correlated with nothing."""
    matrix, present = correlation(distances / scale, smoothness), sets >= 0
    return matrix if present.all() else matrix * present[:, :, None] * present[:, None]
