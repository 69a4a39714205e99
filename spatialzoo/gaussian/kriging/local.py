"""Condition one large Gaussian process cell by cell, each cell on the locations around it.

It runs `dense.py` in each cell, since one decomposition of all the locations would cost too much.

The cells halve the data's bounding square until they are small beside the spacing of the data, so
they do not depend on which other targets were asked for.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.kriging.dense import ClusterDraws, condition, joint_supports
from spatialzoo.gaussian.kriging.process_kernel import ProcessKernel
from spatialzoo.gaussian.supports.kernel import Nodes
from spatialzoo.gaussian.supports.tiled import gathering, in_pieces
from spatialzoo.gaussian.vecchia import max_min_order

_NEAREST = 200
_FROM_EACH_SAMPLE = 40
_THINNING = 8
_MARGIN = 1.3  # The nearest locations extend this far from a cell's centre, in half-diagonals.
_MOST_HALVINGS = 80


def cells_of(targets: Array, xy: Array) -> list[tuple[Array, Array]]:
    """Group the targets into cells, and choose the data locations that each cell is conditioned on.

    Those are the nearest, and some from ever thinner samples, which carry the field across gaps.

    Args:
        targets: (targets, 2).
        xy: (locations, 2), the data's distinct locations.

    Returns:
        For each cell that holds some targets: their indices, and the indices of its locations.
    """
    tree = KDTree(xy)
    samples = _thinned_samples(xy)
    size = np.full(2, 1.000002 * np.ptp(xy, axis=0).max())
    origin = (xy.min(axis=0) + xy.max(axis=0) - size) / 2
    offsets = np.clip(targets - origin, 0, size * (1 - 1e-9))
    pending = np.arange(len(targets))
    cells = []
    for depth in range(_MOST_HALVINGS + 1):
        grid_index, cell = np.unique(offsets[pending] // size, axis=0, return_inverse=True)
        cell = cell.ravel()
        centres = origin + (grid_index + 0.5) * size
        distance, near = tree.query(centres, min(_NEAREST, len(xy)))
        # In a gap, a cell may also grow with its distance from the data.
        allowed_radius = (distance[:, -1] - distance[:, 0]) / _MARGIN + distance[:, 0] / 3
        is_small = np.hypot(*size) / 2 <= allowed_radius
        done = is_small | (len(xy) <= _NEAREST) | (depth == _MOST_HALVINGS)
        for k, members in enumerate(members_of(cell)):
            if done[k]:
                far = _nearest_in_each(samples, centres[k])
                locations = np.unique(np.concatenate([near[k], *far]))
                cells.append((pending[members], locations))
        pending = pending[~done[cell]]
        size[depth % 2] /= 2
        if not len(pending):
            break
    return cells


def _thinned_samples(xy: Array) -> list[tuple[Array, KDTree]]:
    """Ever thinner even samples of the locations: the indices of each, and its tree."""
    order = max_min_order(xy)
    samples = []
    size = len(order) // _THINNING
    while size >= _FROM_EACH_SAMPLE // 2:
        samples.append((order[:size], KDTree(xy[order[:size]])))
        size //= _THINNING
    return samples


def _nearest_in_each(samples: list[tuple[Array, KDTree]], centre: Array) -> list[Array]:
    found = []
    for indices, tree in samples:
        _, nearest = tree.query(centre, min(_FROM_EACH_SAMPLE, len(indices)))
        found.append(indices[nearest])
    return found


def _subset(cluster: ClusterDraws, locations: Array) -> tuple[ClusterDraws, Array]:
    """The cluster with only its rows at these locations, location by location; and those rows' indices."""
    rows = cluster.repeats.summing[locations].indices
    subset = replace(
        cluster, xy=cluster.xy[rows], columns=cluster.columns[rows], variance=cluster.variance[rows]
    )
    return subset, rows


def around_rows(cluster: ClusterDraws) -> list[tuple[Array, ClusterDraws, Array]]:
    """Split a large cluster into overlapping neighbourhoods, one for each cell of its own rows.

    Returns:
        For each cell: the indices of its rows in `cluster`; the neighbourhood, as a smaller cluster; and
        the indices of the same rows in that.
    """
    repeats = cluster.repeats
    neighbourhoods = []
    for inside, around in cells_of(repeats.xy, repeats.xy):
        neighbourhood, rows = _subset(cluster, np.union1d(around, inside))
        inner = np.flatnonzero(np.isin(repeats.place[rows], inside))
        neighbourhoods.append((rows[inner], neighbourhood, inner))
    return neighbourhoods


def condition_locally(cluster: ClusterDraws, nodes: Nodes, weights: sparse.csr_array) -> tuple[Array, Array]:
    """Krige weighted sums of the process at each draw, as `condition` does, but cell by cell.

    A target that spans cells is the sum of its parts, and so draws on all their data.

    Args:
        cluster: The data and the draws.
        nodes: The points or small areas that make up the targets.
        weights: (targets, nodes).

    Returns:
        The conditional mean and variance, each (targets, draws).
    """
    pieces, target_of_piece = in_pieces(weights, nodes.xy)
    piece_count = len(target_of_piece)
    by_node = pieces.tocsc()
    cells = cells_of(nodes.xy, cluster.repeats.xy)
    pieces_in_cells = [np.unique(by_node[:, cell_nodes].indices) for cell_nodes, _ in cells]
    is_split = np.bincount(np.concatenate(pieces_in_cells), minlength=piece_count) > 1

    tasks = []
    for (cell_nodes, locations), in_cell in zip(cells, pieces_in_cells, strict=True):
        neighbourhood, _ = _subset(cluster, locations)
        parts = by_node[:, cell_nodes].tocsr()[in_cell]
        tasks.append((neighbourhood, nodes.some(cell_nodes), parts, is_split[in_cell]))
    results = run_tasks(_condition_in_cell, tasks, "Predicting", light=len(tasks) < 8)

    mean = np.zeros((piece_count, len(cluster.sigma)))
    variance = np.zeros(mean.shape)
    split_weights = []
    for (_, locations), in_cell, result in zip(cells, pieces_in_cells, results, strict=True):
        part_mean, part_variance, part_weights = result
        mean[in_cell] += part_mean
        variance[in_cell] += part_variance
        split_weights.append((in_cell[is_split[in_cell]], locations, part_weights))

    if is_split.any():
        # The parts' errors are correlated, so their sum's is worked out whole, at the median draw.
        kriging_weights = _sum_of_blocks(split_weights, (piece_count, len(cluster.repeats.xy)))
        whole = _error_variances(cluster, nodes, pieces[is_split], kriging_weights[is_split])
        if_independent = np.maximum(np.median(variance[is_split], axis=1), 1e-300)
        variance[is_split] *= (whole / if_independent)[:, None]
    gather = gathering(target_of_piece)
    return gather @ mean, gather @ variance


def _sum_of_blocks(blocks: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> sparse.csr_array:
    """Add dense blocks into one sparse matrix. Each is given as its rows, its columns and its entries."""
    all_rows = np.concatenate([rows.repeat(len(columns)) for rows, columns, _ in blocks])
    all_columns = np.concatenate([np.tile(columns, len(rows)) for rows, columns, _ in blocks])
    all_entries = np.concatenate([entries.ravel() for _, _, entries in blocks])
    return sparse.csr_array((all_entries, (all_rows, all_columns)), shape)


def _at_median_draw(cluster: ClusterDraws, nodes: Nodes) -> tuple[ProcessKernel, Array]:
    """The kernel on the nodes and then the locations, and the locations' noise variances."""
    sigma, correlation, tau = cluster.medians
    noise = 1 / cluster.repeats.totals(1 / (tau**2 + cluster.variance))
    return ProcessKernel(correlation, nodes.with_points(cluster.repeats.xy), sigma**2), noise


def _condition_in_cell(
    cluster: ClusterDraws, nodes: Nodes, weights: sparse.csr_array, is_split: Array
) -> tuple[Array, Array, Array]:
    """The parts' means and variances; and for parts of split pieces, (split, locations) kriging weights."""
    mean, variance = condition(cluster, nodes, weights)
    if not is_split.any():
        return mean, variance, np.zeros(0)
    kernel, noise = _at_median_draw(cluster, nodes)
    parts, data = joint_supports(weights, len(noise))
    covariance = kernel.between(data, data) + np.diag(noise)
    cross = kernel.between(data, parts[is_split])
    return mean, variance, linalg.solve(covariance, cross, assume_a="pos").T


def _error_variances(
    cluster: ClusterDraws, nodes: Nodes, targets: sparse.csr_array, kriging_weights: sparse.csr_array
) -> Array:
    """The variance of each target less its weighted sum of the data, at the median draw."""
    kernel, noise = _at_median_draw(cluster, nodes)
    errors = sparse.hstack([targets, -kriging_weights], format="csr")
    return np.asarray(kernel.variances(errors) + kriging_weights.power(2) @ noise)
