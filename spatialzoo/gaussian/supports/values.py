"""Averages of the values themselves, where their transform is what is kriged.

Each node is kriged and inverted, and then the nodes are averaged. The result is given as the normal,
on the model's scale, whose inverse transform has that average's mean and spread.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.supports.estimate import Estimation
from spatialzoo.gaussian.supports.kernel import Covariance, Kernel
from spatialzoo.gaussian.supports.layout import Layout
from spatialzoo.gaussian.supports.moments import (
    centre_with_mean,
    hermite_coefficients,
    increasing_root,
    moments,
    normal_with_moments,
)
from spatialzoo.gaussian.supports.solve import solve
from spatialzoo.gaussian.supports.system import Field, Solution, ordinary_weights
from spatialzoo.space.blocks import compact_groups

# Terms of second and higher order need the errors' correlations, which are found for this many
# nodes at a time, from this many sources near each node.
_GROUP_NODES = 1_100
_NEAREST_SOURCES = 8
_MOST_SOURCES = 1_000
_SEPARATE_TERMS = 5  # The later Hermite terms are taken as one.

Solver = Callable[[Field], Solution]


@dataclass(frozen=True)
class Average:
    """For each target, a normal on the model's scale; NaN for a target outside the sources.

    Attributes:
        centre: (targets,), the normal's mean.
        variance: (targets,).
        jitter: As in `Solution`.
        source_mean: (sources,), each areal source's average of its parts, on the user's scale.
    """

    centre: Array
    variance: Array
    jitter: float
    source_mean: Array | None = None


def average_values(
    field: Field,
    covariance: Covariance,
    neighbours: int | None,
    estimation: Estimation | None,
    transform: str,
    with_nugget: bool,
) -> Average:
    """Krige each target's average of the inverse-transformed field.

    Args:
        field: The sources, on the model's scale, and the targets.
        covariance: As for `solve`, and so are `neighbours` and `estimation`.
        transform: The name of the response's transform.
        with_nugget: Whether the values are observations, whose nugget moves their mean.
    """
    solver = partial(solve, covariance=covariance, neighbours=neighbours, estimation=estimation)
    nugget = covariance.nugget if with_nugget else 0.0
    if field.are_points:
        return _from_points(field, solver, covariance, transform, nugget)
    return _from_areas(field.with_nugget(covariance.nugget), solver, transform, nugget)


def _cell_centres(nodes: Field, solution: Solution) -> Array:
    """Each raster cell has its node's residual, and its own trend."""
    assert nodes.cells
    residual = solution.atom_mean - nodes.atom_x @ solution.beta
    return np.asarray(residual[nodes.cells.node] + nodes.cells.x @ solution.beta)


def _from_points(
    field: Field, solver: Solver, covariance: Covariance, transform: str, nugget: float
) -> Average:
    """Krige every node of a target, and sum the moments of the nodes' inverse transforms."""
    layout = field.layout
    target = layout.target[layout.rule.owner]
    wanted = np.flatnonzero(target >= 0)
    node_as_target = np.full(len(target), -1)
    node_as_target[wanted] = np.arange(len(wanted))
    nodes = field.by_node(node_as_target, len(wanted))
    solution = solver(nodes)
    variance = np.zeros(len(target))
    variance[wanted] = solution.target_variance

    # A node stands for its cell's average. The points within the cell vary about that.
    kernel = Kernel(covariance, nodes.layout.nodes)
    smoothing = nugget + np.maximum(covariance.sill - kernel.variances(nodes.layout.atom_nodes), 0)
    total = variance + smoothing
    centre = solution.atom_mean
    node_mean = moments(centre, total, transform)[0]
    cells = nodes.cells
    if cells:
        cell_mean = moments(_cell_centres(nodes, solution), total[cells.node], transform)[0]
        node_mean = cells.node_means(cell_mean, node_mean)
        centre = centre_with_mean(node_mean, total, transform)
    share = field.node_shares
    mean = layout.target_atoms @ np.bincount(layout.rule.owner, share * node_mean)

    # The first Hermite term is linear in the field, so kriging gives its variance exactly.
    terms = share[:, None] * hermite_coefficients(centre, variance, smoothing, transform)
    slope = np.maximum(terms[:, 0], 0) / np.sqrt(np.maximum(variance, 1e-300))
    by_slope = replace(nodes.layout, target=target, targets=layout.targets, target_mass=slope)
    linearised = replace(nodes, layout=by_slope)
    first_order = solver(linearised).target_variance * by_slope.target_sums(slope) ** 2
    higher_order = _higher_order_variance(linearised.with_nugget(covariance.nugget), kernel, terms)
    normal_centre, normal_variance = normal_with_moments(mean, first_order + higher_order, transform)
    return Average(normal_centre, normal_variance, solution.jitter)


def _higher_order_variance(nodes: Field, kernel: Kernel, terms: Array) -> Array:
    """What the Hermite terms after the first add to the variance of each target's sum of nodes."""
    layout = nodes.layout
    last = np.linalg.norm(terms[:, _SEPARATE_TERMS:], axis=1)
    terms = np.column_stack([terms[:, 1:_SEPARATE_TERMS], last])
    xy = layout.rule.xy
    tree = KDTree(nodes.centres)
    variance = np.zeros(layout.targets)
    atoms_of_targets = members_of(layout.target + 1, layout.targets + 1)[1:]  # Less those of no target.
    for target, members in enumerate(atoms_of_targets):
        groups = compact_groups(xy[members], _GROUP_NODES) if len(members) > _GROUP_NODES else [slice(None)]
        for group in groups:
            atoms = members[group]
            correlation = _error_correlation(nodes, kernel, atoms, _sources_near(tree, xy[atoms]))
            power = correlation.copy()
            for term in terms[atoms].T:
                power *= correlation
                variance[target] += term @ power @ term
    return np.maximum(variance, 0)


def _sources_near(tree: KDTree, xy: Array) -> Array:
    """The sources nearest to any of these nodes, or only the very nearest if those are too many."""
    nearest = tree.query(xy, min(_NEAREST_SOURCES, tree.n))[1].reshape(len(xy), -1)
    sources = np.unique(nearest)
    return sources if len(sources) <= _MOST_SOURCES else np.unique(nearest[:, 0])


def _error_correlation(nodes: Field, kernel: Kernel, atoms: Array, sources: Array) -> Array:
    """The correlation matrix of these nodes' errors, under ordinary kriging from these point sources."""
    covariance = kernel.covariance
    distances = kernel.nodes.distances
    here = nodes.layout.atom_nodes.indices[atoms]
    there = nodes.supports.indices[sources]
    among = covariance(distances(there, there)) + np.diag(nodes.errors[sources] + 1e-8 * covariance.sill)
    cross = covariance(distances(here, there))
    weights = ordinary_weights(among, cross)[0]
    explained = (cross - weights @ among / 2) @ weights.T
    errors = covariance(distances(here, here)) + np.diag(kernel.own[here]) - explained - explained.T
    sd = np.sqrt(np.maximum(np.diag(errors), 1e-12 * covariance.sill))
    return np.asarray(np.clip(errors / np.outer(sd, sd), -1, 1))


def _from_areas(field: Field, solver: Solver, transform: str, nugget: float) -> Average:
    """A source's value is an average of values too, so its nodes all move until they give it back."""
    layout = field.layout
    link = TRANSFORMS[transform]
    owner = layout.rule.owner
    nodes = field.by_node(layout.source[owner], layout.sources)
    solution = solver(nodes)
    is_exact = np.zeros(layout.sources, dtype=bool)
    is_exact[field.observed] = field.errors == 0
    # Targets may give a source other covariates than it was fitted with.
    x_from_atoms = (layout.source_atoms @ field.atom_x)[field.observed]
    change = (x_from_atoms - field.source_x) @ solution.beta
    level = nodes.layout.source_atoms @ solution.atom_mean
    level[is_exact] = (field.values + change)[field.errors == 0]
    goal = moments(level, solution.target_variance, transform)[0]

    node_mean = _balanced_values(field, nodes, solution, goal, transform)
    atom_mean = np.bincount(owner, field.node_shares * node_mean)
    atom_slope = np.bincount(owner, field.node_shares / link.slope(link.inside(node_mean)))

    # The delta method gives the variance.
    atom_slope *= _balance_factor(layout, atom_slope, is_exact)
    slope = layout.target_atoms.sum(axis=0) * atom_slope
    linearised = solver(replace(field, layout=replace(layout, target_mass=slope)))

    inside = np.diff(layout.target_atoms.indptr) > 0
    mean = link.inside((layout.target_atoms @ atom_mean)[inside])
    to_model_scale = layout.target_sums(slope)[inside] * link.slope(mean)
    variance = np.full(layout.targets, np.nan)
    variance[inside] = linearised.target_variance[inside] * to_model_scale**2
    centre = np.full(layout.targets, np.nan)
    is_point = layout.target_sums(layout.area)[inside] == 0
    centre[inside] = centre_with_mean(mean, variance[inside] + nugget * is_point, transform)
    return Average(centre, variance, solution.jitter, layout.source_atoms @ atom_mean)


def _balance_factor(layout: Layout, atom_slope: Array, is_exact: Array) -> Array:
    """(atoms,): a factor on each slope, since what a part of an exact source gains, the rest loses."""
    source_slope = (layout.source_atoms @ atom_slope)[layout.source]
    share = layout.source_atoms.sum(axis=0)
    rest_slope = np.maximum(source_slope - share * atom_slope, 0) / np.maximum(1 - share, 1e-9)
    is_part_of_exact = is_exact[layout.source] & (share < 1 - 1e-6)
    return np.where(is_part_of_exact, rest_slope / source_slope, 1)


def _balanced_values(field: Field, nodes: Field, solution: Solution, goal: Array, transform: str) -> Array:
    """The nodes' values, after one shift on the model's scale that brings each source to its goal."""
    layout = nodes.layout
    link = TRANSFORMS[transform]
    cells = nodes.cells
    centre = solution.atom_mean
    cell_centre = _cell_centres(nodes, solution) if cells else centre
    wanted = link.forward(link.inside(goal))

    def values(shift: Array) -> Array:
        plain = link.inverse(centre + shift[layout.source])
        if not cells:
            return plain
        in_cells = link.inverse(cell_centre + shift[layout.source[cells.node]])
        return cells.node_means(in_cells, plain)

    def excess(shift: Array) -> Array:
        of_atoms = np.bincount(field.layout.rule.owner, field.node_shares * values(shift))
        average = field.layout.source_atoms @ of_atoms
        return np.asarray(link.forward(link.inside(average)) - wanted)

    highest = max(centre.max(), cell_centre.max())
    lowest = min(centre.min(), cell_centre.min())
    return values(increasing_root(excess, wanted - highest, wanted - lowest))
