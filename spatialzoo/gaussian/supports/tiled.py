"""Kriging from many points, each part of a target from the points around it.

A target's prediction is the sum of its parts', so a large one draws on all the data within it.
The intercept is local; the slopes are estimated once.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.gaussian.supports.kernel import Kernel
from spatialzoo.gaussian.supports.system import Field, Solution, ordinary_weights
from spatialzoo.space.blocks import compact_groups

# Up to this many neighbours, each node has its own. Above, a tile of nodes shares them.
_MOST_OWN_NEIGHBOURS = 100
_THINNING = 8
_TARGETS_AT_ONCE, _ENTRIES_AT_ONCE = 4_000, 2_000_000
# The errors in pieces of this many nodes are added as independent: they meet only along a border.
_PIECE_NODES = 12_000


def solve_points(
    field: Field, kernel: Kernel, neighbours: int, beta: Array, beta_covariance: Array
) -> Solution:
    layout = field.layout
    targets = layout.target_atoms @ layout.atom_nodes
    data = np.column_stack([field.values - field.source_x @ beta, field.source_x])
    if neighbours <= _MOST_OWN_NEIGHBOURS:
        summed, variance, jitter = _by_node(field, kernel, targets, data, min(neighbours, len(data)))
    else:
        summed, variance, jitter = _by_tile(field, kernel, targets, data, neighbours)
    x = layout.target_atoms @ field.atom_x
    gap = x - summed[:, 1:]
    variance += ((gap @ beta_covariance) * gap).sum(axis=1)
    mean = layout.target_atoms.T @ (x @ beta + summed[:, 0])
    return Solution(mean, np.maximum(variance, 0), beta, jitter)


def _error_variances(
    field: Field, kernel: Kernel, targets: sparse.csr_array, weights: sparse.csr_array
) -> Array:
    """Of the targets' averages less these weighted sums of the sources."""
    return np.asarray(kernel.variances(targets - weights @ field.supports) + weights.power(2) @ field.errors)


def in_pieces(targets: sparse.csr_array, xy: Array) -> tuple[sparse.csr_array, Array]:
    """The targets, with the largest cut into compact pieces; and each piece's target."""
    entries, owner = targets.tocoo(), list(range(targets.shape[0]))
    piece = entries.row.copy()
    for target in np.flatnonzero(np.diff(targets.indptr) > _PIECE_NODES):
        start, end = targets.indptr[target : target + 2]
        for group in compact_groups(xy[entries.col[start:end]], _PIECE_NODES)[1:]:
            piece[start + group] = len(owner)
            owner.append(int(target))
    return sparse.csr_array((entries.data, (piece, entries.col)), (len(owner), len(xy))), np.array(owner)


def _by_node(
    field: Field, kernel: Kernel, targets: sparse.csr_array, data: Array, count: int
) -> tuple[Array, Array, float]:
    """The weighted sums of `data`, the error variances, and the jitter."""
    nodes, used = kernel.nodes, np.unique(targets.indices)
    near = KDTree(field.centres).query(nodes.xy[used], count)[1].reshape(len(used), -1)
    weights = np.empty(near.shape)
    for at in np.array_split(np.arange(len(used)), 1 + near.size * count // _ENTRIES_AT_ONCE):
        around = field.centres[near[at]]
        among = kernel.covariance(np.linalg.norm(around[:, :, None] - around[:, None], axis=-1))
        among += np.eye(count) * (field.errors[near[at]] + 1e-10 * kernel.covariance.sill)[:, None]
        cross = kernel.covariance(nodes.distances_to(used[at], around))
        level, simple = np.moveaxis(np.linalg.solve(among, np.stack([np.ones_like(cross), cross], -1)), -1, 0)
        weights[at] = simple + (1 - simple.sum(1, keepdims=True)) * level / level.sum(1, keepdims=True)
    entries = weights.ravel(), (used.repeat(count), near.ravel())
    pieces, owner = in_pieces(targets, nodes.xy)
    on_sources = pieces @ sparse.csr_array(entries, shape=(len(nodes.xy), len(data)))
    gather = gathering(owner)
    return gather @ (on_sources @ data), gather @ _error_variances(field, kernel, pieces, on_sources), 0.0


def gathering(owner: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))


class _Tiles:
    """Compact groups of sources. Each has a margin, and ever thinner samples of the rest.

    The thin samples carry the field across gaps, and to the overall mean far from all data.
    """

    def __init__(self, xy: Array, size: int) -> None:
        self.xy, self.size, self.cores = xy, size, compact_groups(xy, size // 5)
        self.of_source = np.empty(len(xy), dtype=int)
        for tile, rows in enumerate(self.cores):
            self.of_source[rows] = tile
        sample = np.concatenate([rows[np.lexsort(xy[rows].T)] for rows in self.cores])
        self.samples = [(np.arange(len(xy)), KDTree(xy))]
        while len(sample := sample[::_THINNING]) >= size // 20:
            self.samples.append((sample, KDTree(xy[sample])))

    def nearest(self, xy: Array) -> Array:
        return np.asarray(self.samples[0][1].query(xy)[1])

    def around(self, tile: int) -> Array:
        """Nearest first."""
        core, chosen = self.xy[self.cores[tile]], np.zeros(0, dtype=int)
        for level, (rows, tree) in enumerate(self.samples):
            near = rows[np.atleast_1d(tree.query(core.mean(axis=0), min(len(rows), 3 * self.size))[1])]
            near = np.setdiff1d(np.r_[near, self.cores[tile]], chosen)
            order = np.argsort(KDTree(core).query(self.xy[near])[0], kind="stable")
            chosen = np.r_[chosen, near[order[: self.size // 8 if level else self.size]]]
        return chosen


def _by_tile(
    field: Field, kernel: Kernel, targets: sparse.csr_array, data: Array, count: int
) -> tuple[Array, Array, float]:
    """A piece that lies well within one tile's neighbourhood is kriged whole."""
    tiles, (pieces, owner) = _Tiles(field.centres, count), in_pieces(targets, kernel.nodes.xy)
    entries = pieces.tocoo()
    source = tiles.nearest(kernel.nodes.xy[entries.col])
    home = tiles.of_source[tiles.nearest((pieces @ kernel.nodes.xy) / pieces.sum(axis=1)[:, None])][
        entries.row
    ]
    around = {tile: tiles.around(tile) for tile in np.unique(np.r_[home, tiles.of_source[source]])}
    strayed = np.zeros(len(source), dtype=bool)
    for tile, at in enumerate(members_of(home)):
        if len(at):
            strayed[at] = ~np.isin(source[at], around[tile][: count // 2])
    split = np.bincount(entries.row, strayed, len(owner)) > 0
    tile_of = np.where(split[entries.row], tiles.of_source[source], home)

    summed, variance, jitter = np.zeros((len(owner), data.shape[1])), np.zeros(len(owner)), 0.0
    spread_out = sparse.csr_array((len(owner), len(data)))
    for tile, at in enumerate(members_of(tile_of)):
        if not len(at):
            continue
        rows, local = np.unique(entries.row[at], return_inverse=True)
        parts = sparse.csr_array((entries.data[at], (local, entries.col[at])), (len(rows), pieces.shape[1]))
        near, supports = around[tile], field.supports[around[tile]]
        among = kernel.between(supports, supports) + np.diag(field.errors[near])
        for start in range(0, len(rows), _TARGETS_AT_ONCE):
            some, part = rows[start : start + _TARGETS_AT_ONCE], parts[start : start + _TARGETS_AT_ONCE]
            cross = kernel.between(part, supports)
            weights, added = ordinary_weights(among, cross, part.sum(axis=1))
            summed[some] += weights @ data[near]
            jitter, whole = max(jitter, added), ~split[some]
            explained = ((2 * cross[whole] - weights[whole] @ among) * weights[whole]).sum(axis=1)
            variance[some[whole]] = kernel.variances(part[np.flatnonzero(whole)]) - explained
            indices = some[~whole].repeat(len(near)), np.tile(near, (~whole).sum())
            spread_out += sparse.csr_array((weights[~whole].ravel(), indices), shape=spread_out.shape)
    at = np.flatnonzero(split)
    variance[at] = _error_variances(field, kernel, pieces[at], spread_out[at])
    return gathering(owner) @ summed, gathering(owner) @ variance, jitter
