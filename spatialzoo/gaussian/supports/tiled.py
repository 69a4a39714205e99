"""Kriging from many points, each part of a target from the points around it.

Unlike `local.py`, it has no source's average to preserve, so its neighbourhoods can follow the targets.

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
_TARGETS_AT_ONCE = 4_000
_ENTRIES_AT_ONCE = 2_000_000
# The errors in pieces of this many nodes are added as independent: they meet only along a border.
_PIECE_NODES = 12_000


def solve_points(
    field: Field, kernel: Kernel, neighbours: int, beta: Array, beta_covariance: Array
) -> Solution:
    """Krige every target from the point sources around it.

    Args:
        field: The observations and the targets, with the nugget already among the errors.
        kernel: The covariance on the field's nodes.
        neighbours: How many sources a neighbourhood holds.
        beta: (terms,), the trend's coefficients.
        beta_covariance: (terms, terms).
    """
    layout = field.layout
    targets = layout.target_atoms @ layout.atom_nodes
    residual = field.values - field.source_x @ beta
    columns = np.column_stack([residual, field.source_x])
    if neighbours <= _MOST_OWN_NEIGHBOURS:
        kriged, variance = _by_node(field, kernel, targets, columns, min(neighbours, len(columns)))
        jitter = 0.0
    else:
        kriged, variance, jitter = _by_tile(field, kernel, targets, columns, neighbours)
    target_x = layout.target_atoms @ field.atom_x
    unmatched_x = target_x - kriged[:, 1:]
    variance += ((unmatched_x @ beta_covariance) * unmatched_x).sum(axis=1)
    target_mean = target_x @ beta + kriged[:, 0]
    return Solution(layout.target_atoms.T @ target_mean, np.maximum(variance, 0), beta, jitter)


def _error_variances(
    field: Field, kernel: Kernel, targets: sparse.csr_array, weights: sparse.csr_array
) -> Array:
    """The variance of each target's average less its weighted sum of the observations."""
    from_field = kernel.variances(targets - weights @ field.supports)
    from_noise = weights.power(2) @ field.errors
    return np.asarray(from_field + from_noise)


def in_pieces(targets: sparse.csr_array, xy: Array) -> tuple[sparse.csr_array, Array]:
    """Cut the targets that have very many nodes into compact pieces. Any other target is one piece.

    Args:
        targets: (targets, nodes), the weights on the nodes.
        xy: (nodes, 2).

    Returns:
        The pieces' weights, (pieces, nodes), and the target of each piece, (pieces,).
    """
    entries = targets.tocoo()
    target_of_piece = list(range(targets.shape[0]))
    piece = entries.row.copy()
    for target in np.flatnonzero(np.diff(targets.indptr) > _PIECE_NODES):
        start, end = targets.indptr[target : target + 2]
        groups = compact_groups(xy[entries.col[start:end]], _PIECE_NODES)
        for group in groups[1:]:  # The first keeps the target's own row.
            piece[start + group] = len(target_of_piece)
            target_of_piece.append(int(target))
    pieces = sparse.csr_array((entries.data, (piece, entries.col)), (len(target_of_piece), len(xy)))
    return pieces, np.array(target_of_piece)


def gathering(owner: Array) -> sparse.csr_array:
    """Return the matrix, (targets, pieces), that sums pieces into targets, given each piece's target."""
    return sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))


def _by_node(
    field: Field, kernel: Kernel, targets: sparse.csr_array, columns: Array, count: int
) -> tuple[Array, Array]:
    """Krige each node from its own `count` nearest sources.

    Returns:
        The kriged `columns`, (targets, columns), and the error variances, (targets,).
    """
    nodes = kernel.nodes
    used = np.unique(targets.indices)
    near = KDTree(field.centres).query(nodes.xy[used], count)[1].reshape(len(used), -1)
    weights = np.empty(near.shape)
    for chunk in np.array_split(np.arange(len(used)), 1 + near.size * count // _ENTRIES_AT_ONCE):
        weights[chunk] = _node_weights(field, kernel, used[chunk], near[chunk])
    entries = weights.ravel(), (used.repeat(count), near.ravel())
    node_weights = sparse.csr_array(entries, shape=(len(nodes.xy), len(columns)))

    pieces, target_of_piece = in_pieces(targets, nodes.xy)
    piece_weights = pieces @ node_weights
    kriged = piece_weights @ columns
    variance = _error_variances(field, kernel, pieces, piece_weights)
    gather = gathering(target_of_piece)
    return gather @ kriged, gather @ variance


def _node_weights(field: Field, kernel: Kernel, nodes: Array, near: Array) -> Array:
    """(nodes, count): `ordinary_weights` for many small systems at once, each node on its row of `near`."""
    around = field.centres[near]
    among = kernel.covariance(np.linalg.norm(around[:, :, None] - around[:, None], axis=-1))
    noise = field.errors[near] + 1e-10 * kernel.covariance.sill
    among += np.eye(near.shape[1]) * noise[:, None]
    cross = kernel.covariance(kernel.nodes.distances_to(nodes, around))
    solved = np.linalg.solve(among, np.stack([np.ones_like(cross), cross], axis=-1))
    for_mean = solved[..., 0]
    simple_weights = solved[..., 1]
    shortfall = 1 - simple_weights.sum(axis=1, keepdims=True)
    return np.asarray(simple_weights + shortfall * for_mean / for_mean.sum(axis=1, keepdims=True))


class _Tiles:
    """Compact groups of sources. Each has a margin, and ever thinner samples of the rest.

    The thin samples carry the field across gaps, and to the overall mean far from all data.
    """

    def __init__(self, xy: Array, neighbours: int) -> None:
        self.xy = xy
        self.neighbours = neighbours
        self.cores = compact_groups(xy, neighbours // 5)
        self.tile_of_source = np.empty(len(xy), dtype=int)
        for tile, rows in enumerate(self.cores):
            self.tile_of_source[rows] = tile

        self.tree = KDTree(xy)
        self.samples = [(np.arange(len(xy)), self.tree)]
        tile_by_tile = np.concatenate([rows[np.lexsort(xy[rows].T)] for rows in self.cores])
        sample = tile_by_tile[::_THINNING]
        while len(sample) >= neighbours // 20:
            self.samples.append((sample, KDTree(xy[sample])))
            sample = sample[::_THINNING]

    def nearest_source(self, xy: Array) -> Array:
        return np.asarray(self.tree.query(xy)[1])

    def neighbourhood(self, tile: int) -> Array:
        """The sources that a tile draws on, nearest first."""
        core = self.xy[self.cores[tile]]
        core_tree = KDTree(core)
        taken = np.zeros(0, dtype=int)
        for level, (rows, tree) in enumerate(self.samples):
            _, nearest = tree.query(core.mean(axis=0), min(len(rows), 3 * self.neighbours))
            candidates = np.r_[rows[np.atleast_1d(nearest)], self.cores[tile]]
            candidates = np.setdiff1d(candidates, taken)
            to_core, _ = core_tree.query(self.xy[candidates])
            nearest_first = candidates[np.argsort(to_core, kind="stable")]
            quota = self.neighbours if level == 0 else self.neighbours // 8
            taken = np.r_[taken, nearest_first[:quota]]
        return taken


def _assign_to_tiles(
    tiles: _Tiles, pieces: sparse.csr_array, node_xy: Array
) -> tuple[Array, Array, dict[int, Array]]:
    """Give a piece whole to one tile if it lies well within that tile's neighbourhood, or else split it.

    Returns:
        The tile of each entry of `pieces`; whether each piece is split; and the tiles' neighbourhoods.
    """
    entries = pieces.tocoo()
    nearest_source = tiles.nearest_source(node_xy[entries.col])
    nearest_tile = tiles.tile_of_source[nearest_source]
    piece_centres = (pieces @ node_xy) / pieces.sum(axis=1)[:, None]
    home_tile = tiles.tile_of_source[tiles.nearest_source(piece_centres)][entries.row]
    neighbourhoods = {tile: tiles.neighbourhood(tile) for tile in np.unique(np.r_[home_tile, nearest_tile])}

    is_far = np.zeros(len(nearest_source), dtype=bool)
    for tile, members in enumerate(members_of(home_tile)):
        if len(members):
            inner_half = neighbourhoods[tile][: tiles.neighbours // 2]
            is_far[members] = ~np.isin(nearest_source[members], inner_half)
    is_split = np.bincount(entries.row, is_far, pieces.shape[0]) > 0
    return np.where(is_split[entries.row], nearest_tile, home_tile), is_split, neighbourhoods


def _by_tile(
    field: Field, kernel: Kernel, targets: sparse.csr_array, columns: Array, count: int
) -> tuple[Array, Array, float]:
    """Krige all the nodes in a tile from one neighbourhood of about `count` sources.

    Returns:
        The kriged `columns`, (targets, columns); the error variances, (targets,); and the jitter.
    """
    pieces, target_of_piece = in_pieces(targets, kernel.nodes.xy)
    piece_count, node_count = pieces.shape
    tiles = _Tiles(field.centres, count)
    tile_of_entry, is_split, neighbourhoods = _assign_to_tiles(tiles, pieces, kernel.nodes.xy)
    entries = pieces.tocoo()

    kriged = np.zeros((piece_count, columns.shape[1]))
    variance = np.zeros(piece_count)
    jitter = 0.0
    split_weights = sparse.csr_array((piece_count, len(columns)))
    for tile, members in enumerate(members_of(tile_of_entry)):
        if not len(members):
            continue
        in_tile, renumbered = np.unique(entries.row[members], return_inverse=True)
        tile_entries = entries.data[members], (renumbered, entries.col[members])
        tile_parts = sparse.csr_array(tile_entries, (len(in_tile), node_count))
        near = neighbourhoods[tile]
        supports = field.supports[near]
        among = kernel.between(supports, supports) + np.diag(field.errors[near])
        for start in range(0, len(in_tile), _TARGETS_AT_ONCE):
            rows = in_tile[start : start + _TARGETS_AT_ONCE]
            parts = tile_parts[start : start + _TARGETS_AT_ONCE]
            cross = kernel.between(parts, supports)
            weights, added = ordinary_weights(among, cross, parts.sum(axis=1))
            jitter = max(jitter, added)
            kriged[rows] += weights @ columns[near]

            whole = np.flatnonzero(~is_split[rows])
            explained = ((2 * cross[whole] - weights[whole] @ among) * weights[whole]).sum(axis=1)
            variance[rows[whole]] = kernel.variances(parts[whole]) - explained

            # A split piece's variance needs its weights from every tile, so they are kept.
            split = np.flatnonzero(is_split[rows])
            indices = rows[split].repeat(len(near)), np.tile(near, len(split))
            split_weights += sparse.csr_array((weights[split].ravel(), indices), shape=split_weights.shape)

    split = np.flatnonzero(is_split)
    variance[split] = _error_variances(field, kernel, pieces[split], split_weights[split])
    gather = gathering(target_of_piece)
    return gather @ kriged, gather @ variance, jitter
