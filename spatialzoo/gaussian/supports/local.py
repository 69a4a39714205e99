"""Kriging from areas in an adaptive neighbourhood (section 3.2).

All atoms of a source share one neighbourhood that includes that source, so balance holds. The
intercept is local; the slopes are estimated once.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.gaussian.supports.kernel import Kernel
from spatialzoo.gaussian.supports.system import Field, Solution, ordinary_weights

FEWEST_NEIGHBOURS = 5


def _neighbourhoods(field: Field, count: int) -> tuple[Array, Array]:
    """Each atom's group, and each group's nearest observed sources, nearest first."""
    layout, count = field.layout, min(count, len(field.values))
    xy = layout.nodes.xy
    supports = layout.source_atoms @ layout.atom_nodes
    centred = xy - xy.mean(axis=0)
    spread = supports @ (centred**2).sum(axis=1) - ((supports @ centred) ** 2).sum(axis=1)
    gap, near = KDTree(field.centres).query(supports @ xy, min(2 * count, len(field.values)))
    gap, near = gap.reshape(len(gap), -1), near.reshape(len(near), -1)
    # The root mean square of the distance between the supports' points ranks them.
    distance = gap**2 + spread[field.observed][near]
    distance[field.observed[near] == np.arange(len(near))[:, None]] = -np.inf
    return layout.source, np.take_along_axis(near, np.argsort(distance, axis=1)[:, :count], axis=1)


class _Covariances:
    """Computes each covariance that the job needs once: none for distant sources."""

    def __init__(self, field: Field, kernel: Kernel, group: Array, near: Array) -> None:
        self.field, self.group = field, group
        self.rows: list[tuple[Array, Array, Array]] = []
        layout, count = field.layout, len(field.values)
        starts = np.arange(len(near) + 1) * near.shape[1]
        reach = sparse.csr_array((np.ones(near.size), near.ravel(), starts), (len(near), count))
        in_group = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
        touched = layout.target_atoms @ in_group
        used = sparse.vstack([touched @ reach, reach], format="csr")
        needed = (reach + touched.T @ (touched @ reach)).tolil()
        needed[field.observed] = needed[field.observed] + used.T @ used
        among, position = {}, {source: i for i, source in enumerate(field.observed.tolist())}
        shared = field.white_at_points(kernel.covariance.white)
        for source, atoms in enumerate(members_of(group, len(near))):
            others = np.array(needed.rows[source])
            block = kernel.between(layout.atom_nodes[atoms], field.supports[others])
            block += np.outer(shared[atoms], field.observed[others] == source)
            self.rows.append((atoms, others, block))
            if source in position:
                among[position[source]] = others, (layout.source_atoms[[source]][:, atoms] @ block)[0]
        self.keys = np.concatenate([i * count + among[i][0] for i in range(count)])
        self.values = np.concatenate([among[i][1] for i in range(count)])

    def among(self, sources: Array) -> Array:
        """With their measurement errors."""
        field = self.field
        matrix = self.values[np.searchsorted(self.keys, sources[:, None] * len(field.values) + sources)]
        return np.asarray(matrix + np.diag(field.errors[sources]))

    def cross(self, atoms: Array, sources: Array) -> Array:
        found = []
        for atom in atoms:
            own, others, block = self.rows[self.group[atom]]
            found.append(block[np.searchsorted(own, atom), np.searchsorted(others, sources)])
        return np.array(found)


def solve_local(
    field: Field,
    kernel: Kernel,
    neighbours: int,
    regression: tuple[Array, Array],
    non_negative: bool,
) -> Solution:
    """`regression` is β and its covariance. With `non_negative`, neighbourhoods shrink to get it."""
    layout = field.layout
    group, near = _neighbourhoods(field, neighbours)
    known = _Covariances(field, kernel, group, near)
    beta, beta_covariance = regression
    residual, mean = field.values - field.source_x @ beta, field.atom_x @ beta
    weights, jitter = np.zeros((len(mean), near.shape[1])), 0.0
    for sources, atoms in zip(near, members_of(group, len(near)), strict=True):
        among, cross = known.among(sources), known.cross(atoms, sources)
        count = len(sources)
        while True:
            found, added = ordinary_weights(among[:count, :count], cross[:, :count])
            shift = found @ residual[sources[:count]]
            if not non_negative or count <= FEWEST_NEIGHBOURS or (mean[atoms] + shift >= 0).all():
                break
            count = max(FEWEST_NEIGHBOURS, count * 2 // 3)
        mean[atoms] += shift
        weights[atoms, :count], jitter = found, max(jitter, added)
    targets = layout.target_atoms
    variance = kernel.variances(targets @ layout.atom_nodes)
    variance += targets @ field.white_at_points(kernel.covariance.white)
    for target in np.flatnonzero(np.diff(targets.indptr)):
        span = slice(*targets.indptr[target : target + 2])
        atoms, share = targets.indices[span], targets.data[span]
        sources, slot = np.unique(near[group[atoms]], return_inverse=True)
        total = np.bincount(slot.ravel(), (share[:, None] * weights[atoms]).ravel())
        gap = share @ field.atom_x[atoms] - total @ field.source_x[sources]
        variance[target] += total @ (known.among(sources) @ total - 2 * share @ known.cross(atoms, sources))
        variance[target] += gap @ beta_covariance @ gap
    return Solution(mean, np.maximum(variance, 0), beta, jitter)
