"""Which boundaries exist only to save time, so that a prediction may condition across them."""

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.partition.partition import Partition
from spatialzoo.partition.regression import ClusterRegression

_NEIGHBOURS = 8
# A boundary is a step if neighbours' squared differences are this many times larger across it.
_STEP = 4.0


def crossable(partition: Partition, values: Array, covariates: Array) -> Array:
    """(clusters, clusters): whether the boundary between each pair exists only to save time.

    It does if the two would be one cluster without the cap on size. Where the cap also raised K, it
    has shaped every boundary, and only those at which the values step are taken as true.
    """
    clusters = len(partition.sizes)
    if partition.uncapped is None:
        return np.eye(clusters, dtype=bool)
    parent = np.array(
        [np.bincount(partition.uncapped[at]).argmax() for at in members_of(partition.site_labels)]
    )
    joined = parent[:, None] == parent
    if joined.all() or clusters <= partition.uncapped.max() + 1:
        return np.asarray(joined)
    repeats = Repeats.of(partition.xy)
    residuals = repeats.means(ClusterRegression(covariates).residuals(values), np.ones(len(values)))
    continuous = _continuous(repeats.xy, residuals, parent[partition.labels[repeats.first_rows]])
    return np.asarray(joined | continuous[np.ix_(parent, parent)])


def _continuous(xy: Array, values: Array, labels: Array) -> Array:
    """(clusters, clusters): whether two clusters touch, and show no step where they do.

    Each pair of neighbours across a boundary is set against its first location's neighbours on its own
    side, so that a steep but smooth slope is no step.
    """
    neighbours = KDTree(xy).query(xy, min(_NEIGHBOURS + 1, len(xy)))[1][:, 1:]
    squares = (values[:, None] - values[neighbours]) ** 2
    same_side = labels[:, None] == labels[neighbours]
    beside = (squares * same_side).sum(axis=1) / np.maximum(same_side.sum(axis=1), 1)
    place, rank = np.nonzero(~same_side & same_side.any(axis=1)[:, None])
    pairs = labels[place], labels[neighbours[place, rank]]
    across, within = np.zeros((2, labels.max() + 1, labels.max() + 1))
    np.add.at(across, pairs, squares[place, rank])
    np.add.at(within, pairs, beside[place])
    return np.asarray(across + across.T < _STEP * (within + within.T))
