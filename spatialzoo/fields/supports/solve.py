"""Choose between one kriging system and many local ones."""

from dataclasses import replace

import numpy as np

from spatialzoo.base import limits
from spatialzoo.fields.supports.estimate import Estimation
from spatialzoo.fields.supports.kernel import Covariance, Kernel
from spatialzoo.fields.supports.local import solve_local
from spatialzoo.fields.supports.system import Field, Solution, solve_dense
from spatialzoo.fields.supports.tiled import solve_points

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
    layout = field.layout
    of_target, of_source = (
        (averaging @ layout.atom_nodes).power(2) @ kernel.own
        for averaging in (layout.target_atoms, layout.source_atoms)
    )
    around = layout.target_atoms @ of_source[layout.source]
    allowed = np.minimum(of_target, np.maximum(_FINEST_GRAIN * around, kernel.covariance.sill))
    variance = np.maximum(solution.target_variance - (of_target - allowed), 0)
    return replace(solution, target_variance=variance, grain_variance=np.clip(allowed - around, 0, variance))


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
