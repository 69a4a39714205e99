"""Many locations pin a correlation's parameters down, so a table need cover only a window about them.

Coarse tables of samples of Vecchia's sets find it. `gaussian.ranges` defines u and w.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.dense import Cluster
from spatialzoo.gaussian.ranges import CorrelationAxes
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.inference.tables.likelihood import TableAxes
from spatialzoo.inference.tables.vecchia import grams_of_sets

_STRATA = 5
_FEWEST_NODES = 4
_KAPPA_NODES = 24
_GRID_NODES = 100
_DROP = 20.0  # In log likelihood, below the peak.


@dataclass(frozen=True)
class _Pass:
    """One step of the search.

    Attributes:
        sets: The most from one stratum.
        samples: They are dealt into so many samples. The window holds what each finds likely.
        neighbours: The most that are kept in each set.
        tolerance: The table's relative error.
        margin: The share of each axis that is added to both sides of what is found.
    """

    sets: int
    samples: int
    neighbours: int | None
    tolerance: float
    margin: float


def likely_window(vecchia: Vecchia, cluster: Cluster, bounds: TableAxes) -> CorrelationAxes:
    """Find intervals of u and w outside which the profile likelihood is negligible.

    Args:
        vecchia: The cluster's distinct locations, and their conditioning sets.
        cluster: The observations. Their known variances set only their relative weights.
        bounds: The axes within which to search.
    """
    repeats = Repeats.of(cluster.xy)
    weight = bounds.noise.precisions(cluster.variance, (bounds.x.low + bounds.x.high) / 2)
    root = np.sqrt(repeats.totals(weight))[:, None]
    columns = root * repeats.means(cluster.columns, weight)
    most_sets = int(np.clip(len(vecchia.sets) / 20, 600, 3_600))
    passes = (
        _Pass(400, 1, 10, 3e-2, 0.1),
        _Pass(600, 1, None, 3e-3, 0.35),
        _Pass(most_sets, 6, None, 3e-3, 0.02),
    )

    window = bounds.r
    for step in passes:
        while True:
            needed = window.covering(step.tolerance)
            r = window.resized(max(needed.u.size, _FEWEST_NODES), max(needed.w.size, _FEWEST_NODES))
            nodes = replace(bounds, r=r, k=replace(bounds.k, size=_KAPPA_NODES))
            grid = window.resized(_GRID_NODES, _GRID_NODES)
            is_likely = _likely_nodes(_profiles(vecchia, root, columns, nodes, step), nodes, grid)
            wider = widened(grid, is_likely, bounds.r)
            if wider is None:
                break
            window = wider
        u = _around(grid.nodes.u[is_likely], step.margin * (window.u.high - window.u.low), bounds.r.u)
        w = _around(grid.nodes.w[is_likely], step.margin * (window.w.high - window.w.low), bounds.r.w)
        window = replace(window, u=u, w=w)
    return window


def widened(window: CorrelationAxes, is_likely: Array, bounds: CorrelationAxes) -> CorrelationAxes | None:
    """Move out each edge of a `window` at which a node `is_likely`, (nodes,). None means that none moves."""
    by_w_and_u = is_likely.reshape(window.w.size, window.u.size)
    u = _extended(window.u, by_w_and_u.max(axis=0), bounds.u)
    w = _extended(window.w, by_w_and_u.max(axis=1), bounds.w)
    wider = replace(window, u=u, w=w)
    return None if wider == window else wider


def _extended(axis: Axis, is_likely: Array, bounds: Axis) -> Axis:
    step = (axis.high - axis.low) / 2
    low = axis.low - step if is_likely[0] else axis.low
    high = axis.high + step if is_likely[-1] else axis.high
    return replace(axis, low=max(low, bounds.low), high=min(high, bounds.high))


def _around(values: Array, margin: float, bounds: Axis) -> Axis:
    low = max(values.min() - margin, bounds.low)
    high = min(values.max() + margin, bounds.high)
    return replace(bounds, low=low, high=high)


def _likely_nodes(profiles: Array, nodes: TableAxes, grid: CorrelationAxes) -> Array:
    """(nodes of the finer `grid`,): whether each is near the peak of any of the `profiles`, at its best κ."""
    to_grid = nodes.r.interpolation(grid.nodes)
    to_kappas = nodes.k.interpolation(replace(nodes.k, size=_GRID_NODES).nodes)
    at_best_kappa = (to_grid @ profiles @ to_kappas.T).max(axis=2)
    peaks = at_best_kappa.max(axis=1, keepdims=True)
    return np.asarray((at_best_kappa > peaks - _DROP).any(axis=0))


def _profiles(vecchia: Vecchia, root: Array, columns: Array, nodes: TableAxes, step: _Pass) -> Array:
    """(samples, r, k): each sample's estimate of the whole profile log likelihood, at the nodes.

    The sets are sampled in strata of the max-min order, so that every spacing is represented. The samples
    share a stratum that is small enough to take whole.
    """
    count = len(vecchia.sets)
    nearest = np.column_stack([vecchia.sets[:, :-1][:, : step.neighbours], vecchia.sets[:, -1]])
    ends = np.geomspace(min(step.sets, count), count, _STRATA).round().astype(int)
    tasks = []
    weights = []  # Of each task's sets, in each sample.
    for start, end in pairwise(np.unique([0, *ends])):
        chosen = nearest[start:end][evenly_spaced(end - start, step.sets)]
        for sample in range(min(step.samples, len(chosen))):
            sets = chosen[sample :: step.samples]
            part, used = next(Vecchia(vecchia.xy, sets).parts(len(sets)))
            tasks.append((part, root[used], columns[used], nodes))
            alone = np.eye(step.samples)[sample] * (end - start) / len(sets)
            weights.append(np.ones(step.samples) if len(chosen) == end - start else alone)
    results = run_tasks(grams_of_sets, tasks, "Finding the likely ranges")
    log_dets = np.tensordot(weights, [log_det for log_det, _ in results], (0, 0))
    grams = np.tensordot(weights, [gram for _, gram in results], (0, 0))
    inverse_squares = np.linalg.pinv(grams, hermitian=True)[..., 0, 0]  # 1 / the residual sum of squares.
    return np.asarray((count * np.log(inverse_squares) - log_dets) / 2)
