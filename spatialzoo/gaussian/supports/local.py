"""Kriging from areas in an adaptive neighbourhood (section 3.2).

Unlike `tiled.py`, it gives all atoms of a source one neighbourhood, with that source in it, for mass balance.

The intercept is local; the slopes are estimated once.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.gaussian.supports.kernel import Kernel
from spatialzoo.gaussian.supports.system import Field, Solution, ordinary_weights

FEWEST_NEIGHBOURS = 5


def _neighbourhoods(field: Field, count: int) -> Array:
    """(sources, count): the observations nearest to each source, nearest first."""
    layout = field.layout
    count = min(count, len(field.values))
    xy = layout.nodes.xy
    supports = layout.source_atoms @ layout.atom_nodes
    centred = xy - xy.mean(axis=0)
    squared_radius = supports @ (centred**2).sum(axis=1) - ((supports @ centred) ** 2).sum(axis=1)
    between_centres, near = KDTree(field.centres).query(supports @ xy, min(2 * count, len(field.values)))
    between_centres = between_centres.reshape(layout.sources, -1)
    near = near.reshape(layout.sources, -1)

    # The mean square of the distance between the supports' points ranks them, and a source is first.
    mean_square = between_centres**2 + squared_radius[field.observed][near]
    is_itself = field.observed[near] == np.arange(layout.sources)[:, None]
    mean_square[is_itself] = -np.inf
    return np.take_along_axis(near, np.argsort(mean_square, axis=1)[:, :count], axis=1)


def _needed_pairs(field: Field, near: Array) -> sparse.lil_array:
    """(sources, observed): not 0 where some prediction or variance needs the pair's covariance."""
    layout = field.layout
    row_starts = np.arange(len(near) + 1) * near.shape[1]
    shape = len(near), len(field.values)
    source_neighbours = sparse.csr_array((np.ones(near.size), near.ravel(), row_starts), shape)
    atoms = np.arange(len(layout.source))
    atom_sources = sparse.csr_array((np.ones(len(atoms)), (atoms, layout.source)))
    target_sources = layout.target_atoms @ atom_sources
    target_neighbours = target_sources @ source_neighbours

    # A source meets its own neighbours, and those of every target that it touches.
    needed = (source_neighbours + target_sources.T @ target_neighbours).tolil()
    # Two observations meet wherever they are in one neighbourhood.
    neighbourhoods = sparse.vstack([target_neighbours, source_neighbours], format="csr")
    needed[field.observed] = needed[field.observed] + neighbourhoods.T @ neighbourhoods
    return needed


class _Covariances:
    """Computes each covariance that the job needs once: none for distant sources."""

    def __init__(self, field: Field, kernel: Kernel, near: Array) -> None:
        self.field = field
        layout = field.layout
        needed = _needed_pairs(field, near)
        white_at_points = field.white_at_points(kernel.covariance.white)

        # For each source: its atoms, the observations that they meet, and the covariances of the two.
        self.blocks: list[tuple[Array, Array, Array]] = []
        for source, atoms in enumerate(members_of(layout.source, len(near))):
            others = np.array(needed.rows[source])
            block = kernel.between(layout.atom_nodes[atoms], field.supports[others])
            block += np.outer(white_at_points[atoms], field.observed[others] == source)
            self.blocks.append((atoms, others, block))

        # The covariance of observations i and j is kept under the key i × count + j.
        keys = []
        values = []
        for i, source in enumerate(field.observed.tolist()):
            atoms, others, block = self.blocks[source]
            shares = layout.source_atoms[[source]][:, atoms]
            keys.append(i * len(field.values) + others)
            values.append((shares @ block)[0])
        self.keys = np.concatenate(keys)
        self.values = np.concatenate(values)

    def among(self, observations: Array) -> Array:
        """The covariance matrix of these observations, with their measurement errors."""
        keys = observations[:, None] * len(self.field.values) + observations
        matrix = self.values[np.searchsorted(self.keys, keys)]
        return np.asarray(matrix + np.diag(self.field.errors[observations]))

    def cross(self, atoms: Array, observations: Array) -> Array:
        """(atoms, observations)."""
        rows = []
        for atom in atoms:
            source_atoms, others, block = self.blocks[self.field.layout.source[atom]]
            rows.append(block[np.searchsorted(source_atoms, atom), np.searchsorted(others, observations)])
        return np.array(rows)


def solve_local(
    field: Field,
    kernel: Kernel,
    neighbours: int,
    regression: tuple[Array, Array],
    non_negative: bool,
) -> Solution:
    """Krige the atoms of each areal source from the sources nearest to it.

    Args:
        field: The observations and the targets.
        kernel: The covariance on the field's nodes.
        neighbours: How many sources a neighbourhood holds.
        regression: The trend's coefficients β, (terms,), and their covariance, (terms, terms).
        non_negative: Whether a neighbourhood shrinks until no atom's prediction is negative.
    """
    beta, beta_covariance = regression
    near = _neighbourhoods(field, neighbours)
    covariances = _Covariances(field, kernel, near)
    residual = field.values - field.source_x @ beta
    mean = field.atom_x @ beta
    weights = np.zeros((len(mean), near.shape[1]))
    jitter = 0.0
    for observations, atoms in zip(near, members_of(field.layout.source, len(near)), strict=True):
        among = covariances.among(observations)
        cross = covariances.cross(atoms, observations)
        count = len(observations)
        while True:
            atom_weights, added = ordinary_weights(among[:count, :count], cross[:, :count])
            prediction = mean[atoms] + atom_weights @ residual[observations[:count]]
            if not non_negative or count <= FEWEST_NEIGHBOURS or (prediction >= 0).all():
                break
            count = max(FEWEST_NEIGHBOURS, count * 2 // 3)
        mean[atoms] = prediction
        weights[atoms, :count] = atom_weights
        jitter = max(jitter, added)
    variance = _target_variances(field, kernel, covariances, near, weights, beta_covariance)
    return Solution(mean, np.maximum(variance, 0), beta, jitter)


def _target_variances(
    field: Field,
    kernel: Kernel,
    covariances: _Covariances,
    near: Array,
    weights: Array,
    beta_covariance: Array,
) -> Array:
    """(targets,): the error variances, given each atom's `weights` on its source's row of `near`."""
    layout = field.layout
    targets = layout.target_atoms
    variance = kernel.variances(targets @ layout.atom_nodes)
    variance += targets @ field.white_at_points(kernel.covariance.white)
    for target in np.flatnonzero(np.diff(targets.indptr)):
        entries = slice(targets.indptr[target], targets.indptr[target + 1])
        atoms = targets.indices[entries]
        share = targets.data[entries]
        observations, position = np.unique(near[layout.source[atoms]], return_inverse=True)
        target_weights = np.bincount(position.ravel(), (share[:, None] * weights[atoms]).ravel())

        among = covariances.among(observations)
        cross = covariances.cross(atoms, observations)
        variance[target] += target_weights @ (among @ target_weights - 2 * share @ cross)
        unmatched_x = share @ field.atom_x[atoms] - target_weights @ field.source_x[observations]
        variance[target] += unmatched_x @ beta_covariance @ unmatched_x
    return variance
