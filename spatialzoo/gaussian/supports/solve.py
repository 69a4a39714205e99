"""Choose between one kriging system and many local ones."""

from dataclasses import replace

import numpy as np

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.supports.estimate import Estimation
from spatialzoo.gaussian.supports.kernel import Covariance, Kernel
from spatialzoo.gaussian.supports.local import solve_local
from spatialzoo.gaussian.supports.system import Field, Solution, solve_dense
from spatialzoo.gaussian.supports.tiled import solve_points

_DENSE_AREAS = 600
_DENSE_POINTS = 3_000
_AREA_NEIGHBOURS = 30
_POINT_NEIGHBOURS = 1_000
# Sources say nothing of variation far below their own size. So an average's white noise stops
# growing once the target is this many times smaller than its source.
_LARGEST_SIZE_RATIO = 10


def solve(
    field: Field,
    covariance: Covariance,
    neighbours: int | None,
    estimation: Estimation | None,
    totals: bool = False,
) -> Solution:
    """Krige the latent field to every atom and target, with the solver that suits the sources.

    Args:
        field: The observations and the targets.
        covariance: That of the latent field and the noise.
        neighbours: How many sources each prediction draws on, or None for all of them.
        estimation: Gives the trend. It is needed only with `neighbours`.
        totals: Whether the values are densities of totals, and not averages.
    """
    kernel = Kernel(covariance, field.layout.nodes)
    field = field.with_nugget(covariance.nugget)
    if not neighbours:
        solution = solve_dense(field, kernel)
    else:
        assert estimation
        trend = estimation.regression(covariance)
        if field.are_points:
            return solve_points(field, kernel, neighbours, trend.beta, trend.beta_covariance)
        non_negative = totals and bool((field.values >= 0).all())
        solution = solve_local(field, kernel, neighbours, (trend.beta, trend.beta_covariance), non_negative)
    if totals or field.are_points:
        return solution
    return _with_bounded_white_noise(solution, field, kernel)


def _with_bounded_white_noise(solution: Solution, field: Field, kernel: Kernel) -> Solution:
    """Cap each target's white noise at `_LARGEST_SIZE_RATIO` times that of the sources around it."""
    layout = field.layout
    covariance = kernel.covariance
    squared_targets = (layout.target_atoms @ layout.atom_nodes).power(2)
    squared_sources = (layout.source_atoms @ layout.atom_nodes).power(2)

    def in_sources(node_variance: Array) -> Array:
        """(targets,): the variance that independent nodes give the sources around each target."""
        source_variance = squared_sources @ node_variance
        return np.asarray(layout.target_atoms @ source_variance[layout.source])

    # The bound goes by area, since a tiny weight makes the noise as large as a tiny area does.
    by_area = replace(kernel.nodes, size=kernel.nodes.area)
    with_white = covariance.own(by_area)
    without_white = replace(covariance, white=0.0).own(by_area)
    bound = (_LARGEST_SIZE_RATIO - 1) * in_sources(with_white) + squared_targets @ without_white

    excess = np.maximum(squared_targets @ kernel.own - in_sources(kernel.own), 0)
    allowed = np.minimum(excess, bound)
    variance = np.maximum(solution.target_variance - (excess - allowed), 0)
    at_points = (_LARGEST_SIZE_RATIO - 1) * (layout.target_atoms @ field.white_at_points(covariance.white))
    white_noise = np.minimum(allowed, variance) + at_points
    return replace(solution, target_variance=variance + at_points, white_noise_variance=white_noise)


def choose_neighbours(field: Field, asked: int | None) -> int | None:
    """Decide how many sources each prediction draws on.

    Args:
        field: The observations.
        asked: The user's number: 0 for all the sources, or None to choose by how many there are.

    Returns:
        The number of neighbours, or None for all the sources.
    """
    sources = len(field.repeats.xy) if field.are_points else len(field.values)
    if asked is None:
        if field.are_points:
            return None if sources <= _DENSE_POINTS else _POINT_NEIGHBOURS
        return None if sources <= _DENSE_AREAS else _AREA_NEIGHBOURS
    limits.DENSE_SOURCES.check(min(asked or sources, sources))
    if not asked or (field.are_points and asked >= sources):
        return None
    return asked
