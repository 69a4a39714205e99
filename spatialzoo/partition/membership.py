"""Uncertainty about which cluster a new location belongs to.

A boundary is known only to pass somewhere between the data on its two sides. So a cluster's chance
falls as a power of the distance to its nearest row.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.families.family import spread_levels

_POWER = 3.0
_LEAST_ODDS = 0.02  # Against the nearest cluster. Lower odds count as none.


def chances(xy: Array, data: Array, labels: Array) -> sparse.csr_array:
    """(locations, clusters), each row summing to 1. `labels` are those of the points `data`.

    >>> ends = np.array([[0.0, 0], [2, 0]])
    >>> chances(ends / 2, ends, np.array([0, 1])).toarray().tolist()
    [[1.0, 0.0], [0.5, 0.5]]
    """
    nearest = KDTree(data).query(xy)[0]
    radius, rows, odds = nearest * _LEAST_ODDS ** (-1 / _POWER), [], []
    for own in (data[at] for at in members_of(labels)):
        outside = np.maximum(np.maximum(own.min(axis=0) - xy, xy - own.max(axis=0)), 0)
        near = np.flatnonzero(np.hypot(*outside.T) <= radius)
        distance = KDTree(own).query(xy[near])[0]
        kept = distance <= radius[near]
        ratio = np.divide(nearest[near], distance, out=np.ones(len(near)), where=distance > 0)
        rows.append(near[kept])
        odds.append(ratio[kept] ** _POWER)
    row, weight = np.concatenate(rows), np.concatenate(odds)
    cluster = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return sparse.csr_array((weight / np.bincount(row, weight)[row], (row, cluster)), (len(xy), len(rows)))


def by_draw(chances: sparse.csr_array, draws: int) -> Array:
    """(locations, draws): which stored entry of `chances` each draw takes, in evenly spread shares."""
    levels = np.arange(chances.shape[0])[:, None] + spread_levels(draws)
    return np.searchsorted(np.cumsum(chances.data), levels)
