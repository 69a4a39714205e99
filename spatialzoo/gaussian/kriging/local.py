"""Condition one large Gaussian process cell by cell, each cell on the places around it.

The cells halve the data's bounding square until they are small beside the spacing of the data, so
they do not depend on which other targets were asked for.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.covariance import NAMES, RANGE_IN_SCALES
from spatialzoo.gaussian.kriging.dense import ClusterDraws, condition
from spatialzoo.gaussian.supports.kernel import Covariance, Kernel, Nodes
from spatialzoo.gaussian.supports.tiled import gathering, in_pieces
from spatialzoo.gaussian.vecchia import max_min_order

_NEAREST, _FROM_EACH_SAMPLE, _THINNING = 200, 40, 8
_MARGIN = 1.3  # The nearest places reach this far from a cell's centre, in half-diagonals.
_MOST_HALVINGS = 80


def cells_of(targets: Array, xy: Array) -> list[tuple[Array, Array]]:
    """For each cell that holds some targets: which they are, and the places that they draw on.

    Those are the nearest, and some from ever thinner samples, which carry the field across gaps.
    """
    tree, order, samples = KDTree(xy), max_min_order(xy), []
    while len(order := order[: len(order) // _THINNING]) >= _FROM_EACH_SAMPLE // 2:
        samples.append((order, KDTree(xy[order])))
    size = np.full(2, 1.000002 * np.ptp(xy, axis=0).max())
    origin = (xy.min(axis=0) + xy.max(axis=0) - size) / 2
    offsets, pending, cells = np.clip(targets - origin, 0, size * (1 - 1e-9)), np.arange(len(targets)), []
    for depth in range(_MOST_HALVINGS + 1):
        index, cell = np.unique(offsets[pending] // size, axis=0, return_inverse=True)
        centres = origin + (index + 0.5) * size
        distance, near = tree.query(centres, min(_NEAREST, len(xy)))
        # In a gap, a cell may also grow with its distance from the data.
        room = (distance[:, -1] - distance[:, 0]) / _MARGIN + distance[:, 0] / 3
        done = (np.hypot(*size) / 2 <= room) | (len(xy) <= _NEAREST) | (depth == _MOST_HALVINGS)
        for k, members in enumerate(members_of(cell.ravel())):
            if done[k]:
                far = [at[own.query(centres[k], min(_FROM_EACH_SAMPLE, len(at)))[1]] for at, own in samples]
                cells.append((pending[members], np.unique(np.concatenate([near[k], *far]))))
        pending = pending[~done[cell.ravel()]]
        size[depth % 2] /= 2
        if not len(pending):
            break
    return cells


def at_places(cluster: ClusterDraws, places: Array) -> tuple[ClusterDraws, Array]:
    """The cluster's rows at these places, place by place, and their indices."""
    rows = cluster.repeats.summing[places].indices
    return replace(
        cluster, xy=cluster.xy[rows], columns=cluster.columns[rows], variance=cluster.variance[rows]
    ), rows


def around_rows(cluster: ClusterDraws) -> list[tuple[Array, ClusterDraws, Array]]:
    """For each cell of the data: its rows, the cluster around them, and their positions within that."""
    repeats, found = cluster.repeats, []
    for own, places in cells_of(repeats.xy, repeats.xy):
        local, rows = at_places(cluster, np.union1d(places, own))
        inner = np.flatnonzero(np.isin(repeats.place[rows], own))
        found.append((rows[inner], local, inner))
    return found


def condition_locally(cluster: ClusterDraws, nodes: Nodes, weights: sparse.csr_array) -> tuple[Array, Array]:
    """As `condition`. A target that spans cells is the sum of its parts, and so draws on all their data."""
    pieces, owner = in_pieces(weights, nodes.xy)
    by_node, cells = pieces.tocsc(), cells_of(nodes.xy, cluster.repeats.xy)
    touched = [np.unique(by_node[:, at].indices) for at, _ in cells]
    is_split = np.bincount(np.concatenate(touched), minlength=len(owner)) > 1
    tasks = [
        (at_places(cluster, places)[0], nodes.some(at), by_node[:, at].tocsr()[targets], is_split[targets])
        for (at, places), targets in zip(cells, touched, strict=True)
    ]
    mean, variance = np.zeros((2, len(owner), len(cluster.sigma)))
    shares, results = [], run_tasks(_in_cell, tasks, "Predicting", light=len(tasks) < 8)
    for (_, places), targets, (shift, spread, on_places) in zip(cells, touched, results, strict=True):
        mean[targets] += shift
        variance[targets] += spread
        split = targets[is_split[targets]]
        shares.append(np.array([on_places.ravel(), split.repeat(len(places)), np.tile(places, len(split))]))
    if is_split.any():
        # The parts' errors are correlated, so their sum's is worked out whole, at the median draw.
        share, piece, place = np.hstack(shares)
        shape = len(owner), len(cluster.repeats.xy)
        on_places = sparse.csr_array((share, (piece.astype(int), place.astype(int))), shape)[is_split]
        whole = _error_variances(cluster, nodes, pieces[is_split], on_places)
        variance[is_split] *= (whole / np.maximum(np.median(variance[is_split], axis=1), 1e-300))[:, None]
    gather = gathering(owner)
    return gather @ mean, gather @ variance


def _typical(cluster: ClusterDraws, nodes: Nodes) -> tuple[Kernel, Array]:
    """At the median draw: the kernel on the nodes and then the places, and the places' noise."""
    sigma, practical_range, tau = cluster.medians
    covariance = Covariance(
        NAMES[cluster.smoothness], sigma**2, practical_range / RANGE_IN_SCALES[cluster.smoothness]
    )
    noise = 1 / cluster.repeats.totals(1 / (tau**2 + cluster.variance))
    return Kernel(covariance, nodes.with_points(cluster.repeats.xy)), noise


def _in_cell(
    cluster: ClusterDraws, nodes: Nodes, weights: sparse.csr_array, is_split: Array
) -> tuple[Array, Array, Array]:
    """The parts' means and variances, and for parts of split targets their weights on the places."""
    mean, variance = condition(cluster, nodes, weights)
    if not is_split.any():
        return mean, variance, np.zeros(0)
    kernel, noise = _typical(cluster, nodes)
    places = sparse.eye_array(len(noise), len(kernel.nodes.xy), k=len(nodes.xy), format="csr")
    parts = sparse.hstack([weights, sparse.csr_array((len(mean), len(noise)))], format="csr")[is_split]
    among = kernel.between(places, places) + np.diag(noise)
    return mean, variance, linalg.solve(among, kernel.between(places, parts), assume_a="pos").T


def _error_variances(
    cluster: ClusterDraws, nodes: Nodes, targets: sparse.csr_array, on_places: sparse.csr_array
) -> Array:
    kernel, noise = _typical(cluster, nodes)
    errors = sparse.hstack([targets, -on_places], format="csr")
    return np.asarray(kernel.variances(errors) + on_places.power(2) @ noise)
