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

_DENSE_AREAS, _DENSE_POINTS = 600, 3_000
_AREA_NEIGHBOURS, _POINT_NEIGHBOURS = 30, 1_000
# Sources say nothing of variation far below their own size. So an average's white noise stops
# growing once the target is this many times smaller than its source.
_FINEST_GRAIN = 10


def solve(
    field: Field,
    covariance: Covariance,
    neighbours: int | None,
    estimation: Estimation | None,
    totals: bool = False,
) -> Solution:
    """The surface, from all sources or from `neighbours` of them; the latter needs the `estimation`."""
    field, kernel = field.with_nugget(covariance.nugget), Kernel(covariance, field.layout.nodes)
    if not neighbours:
        solution = solve_dense(field, kernel)
    else:
        assert estimation
        found = estimation.regression(covariance)
        if field.are_points:
            return solve_points(field, kernel, neighbours, found.beta, found.beta_covariance)
        non_negative = totals and bool((field.values >= 0).all())
        solution = solve_local(field, kernel, neighbours, (found.beta, found.beta_covariance), non_negative)
    return solution if totals or field.are_points else _with_bounded_grain(solution, field, kernel)


def _with_bounded_grain(solution: Solution, field: Field, kernel: Kernel) -> Solution:
    layout, nodes = field.layout, kernel.nodes
    targets, sources = ((x @ layout.atom_nodes).power(2) for x in (layout.target_atoms, layout.source_atoms))

    def around(own: Array) -> Array:
        """The variance that the sources around each target have from these nodes' own."""
        return np.asarray(layout.target_atoms @ (sources @ own)[layout.source])

    # The bound goes by area, since a tiny weight makes the noise as large as a tiny area does.
    by_area = replace(nodes, size=nodes.area)
    own, correlated = kernel.covariance.own(by_area), replace(kernel.covariance, white=0.0).own(by_area)
    excess = np.maximum(targets @ kernel.own - around(kernel.own), 0)
    allowed = np.minimum(excess, (_FINEST_GRAIN - 1) * around(own) + targets @ correlated)
    variance = np.maximum(solution.target_variance - (excess - allowed), 0)
    at_points = (_FINEST_GRAIN - 1) * (layout.target_atoms @ field.white_at_points(kernel.covariance.white))
    nugget_weight = np.minimum(allowed, variance) + at_points
    return replace(solution, target_variance=variance + at_points, white_noise_variance=nugget_weight)


def choose_neighbours(field: Field, asked: int | None) -> int | None:
    """None stands for all sources."""
    sources = len(field.repeats.xy) if field.are_points else len(field.values)
    if asked is None:
        most, neighbours = (
            (_DENSE_POINTS, _POINT_NEIGHBOURS) if field.are_points else (_DENSE_AREAS, _AREA_NEIGHBOURS)
        )
        return None if sources <= most else neighbours
    limits.DENSE_SOURCES.check(min(asked or sources, sources))
    return None if not asked or (field.are_points and asked >= sources) else asked
