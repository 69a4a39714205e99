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
from spatialzoo.space.blocks import compact_groups

FEWEST_NEIGHBOURS = 5
# A target of more atoms than this has its error variance worked out on the nodes, and not by pairs.
_MOST_ATOMS_BY_PAIRS = 12
_SOURCES_AT_ONCE = 12
_ROUNDING = 1e-10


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


def _is_large(field: Field) -> Array:
    """(targets,): whether each has so many atoms that the pairs of observations around it are too many."""
    return np.asarray(np.diff(field.layout.target_atoms.indptr) > _MOST_ATOMS_BY_PAIRS)


def _needed_pairs(field: Field, near: Array) -> sparse.csr_array:
    """(sources, observed): not 0 where some prediction or variance needs the pair's covariance."""
    layout = field.layout
    source_neighbours = _by_row(np.ones(near.shape), near, len(field.values))
    atom_sources = _by_row(np.ones((len(layout.source), 1)), layout.source[:, None], layout.sources)
    target_sources = layout.target_atoms[~_is_large(field)] @ atom_sources
    target_neighbours = target_sources @ source_neighbours

    # A source meets its own neighbours, and those of every small target that it touches.
    needed = source_neighbours + target_sources.T @ target_neighbours
    # Two observations meet wherever they are in one neighbourhood.
    neighbourhoods = sparse.vstack([target_neighbours, source_neighbours], format="csr")
    observed_sources = _by_row(np.ones((len(field.values), 1)), field.observed[:, None], layout.sources)
    needed = sparse.csr_array(needed + observed_sources.T @ (neighbourhoods.T @ neighbourhoods))
    needed.sort_indices()
    return needed


def _by_row(values: Array, columns: Array, column_count: int) -> sparse.csr_array:
    """The sparse matrix that has these `values` in these `columns`, each (rows, entries)."""
    row_starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sparse.csr_array((values.ravel(), columns.flatten(), row_starts), (len(columns), column_count))


class _Covariances:
    """Computes each covariance that the job needs once: none for distant sources."""

    def __init__(self, field: Field, kernel: Kernel, near: Array) -> None:
        self.field = field
        layout = field.layout
        needed = _needed_pairs(field, near)
        white_at_points = field.white_at_points(kernel.covariance.white)
        atoms_of = members_of(layout.source, len(near))
        others_of = np.split(needed.indices.astype(int), needed.indptr[1:-1])
        centres = layout.source_atoms @ (layout.atom_nodes @ layout.nodes.xy)

        # For each source: its atoms, the observations that they meet, and the covariances of the two.
        self.blocks: dict[int, tuple[Array, Array, Array]] = {}
        for sources in compact_groups(centres, _SOURCES_AT_ONCE):  # Those near each other meet the same.
            all_atoms = np.concatenate([atoms_of[source] for source in sources])
            all_others = np.unique(np.concatenate([others_of[source] for source in sources]))
            whole = kernel.between(layout.atom_nodes[all_atoms], field.supports[all_others])
            for source in sources.tolist():
                others = others_of[source]
                block = whole[layout.source[all_atoms] == source][:, np.searchsorted(all_others, others)]
                block += np.outer(white_at_points[atoms_of[source]], field.observed[others] == source)
                self.blocks[source] = atoms_of[source], others, block

        # The covariance of observations i and j is kept under the key i × count + j.
        share_in_source = layout.source_atoms.sum(axis=0)
        keys = []
        values = []
        for i, source in enumerate(field.observed.tolist()):
            atoms, others, block = self.blocks[source]
            keys.append(i * len(field.values) + others)
            values.append(share_in_source[atoms] @ block)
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
    on_observations = targets @ _by_row(weights, near[layout.source], len(field.values))
    unmatched_x = targets @ field.atom_x - on_observations @ field.source_x
    variance = ((unmatched_x @ beta_covariance) * unmatched_x).sum(axis=1)
    variance += targets @ field.white_at_points(kernel.covariance.white)

    is_large = _is_large(field)
    variance[is_large] += _errors_on_nodes(field, kernel, targets[is_large], on_observations[is_large])
    variance[~is_large] += kernel.variances(targets[~is_large] @ layout.atom_nodes)
    for target in np.flatnonzero(~is_large & (np.diff(targets.indptr) > 0)).tolist():
        atoms, share = _row(targets, target)
        observations, target_weights = _row(on_observations, target)
        among = covariances.among(observations)
        cross = covariances.cross(atoms, observations)
        variance[target] += target_weights @ (among @ target_weights - 2 * share @ cross)
    return np.asarray(variance)


def _row(matrix: sparse.csr_array, row: int) -> tuple[Array, Array]:
    """The columns and the values of one row's entries."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[entries].astype(int), matrix.data[entries]


def _errors_on_nodes(
    field: Field, kernel: Kernel, targets: sparse.csr_array, weights: sparse.csr_array
) -> Array:
    """The variance of each polygon, (targets, atoms), less its weighted data, (targets, observed).

    An exact source that lies wholly within a target cancels, so a large target costs only its edge.
    """
    on_nodes = targets @ field.layout.atom_nodes
    errors = sparse.csr_array(on_nodes - weights @ field.supports)
    typical_weight = 1 / np.diff(on_nodes.indptr).repeat(np.diff(errors.indptr))
    errors.data[np.abs(errors.data) < _ROUNDING * typical_weight] = 0
    errors.eliminate_zeros()
    return np.asarray(kernel.variances(errors) + weights.power(2) @ field.errors)
