"""Choose between one kriging system and many local ones."""

from spatialzoo.base import limits
from spatialzoo.fields.supports.estimate import Estimation
from spatialzoo.fields.supports.kernel import Covariance
from spatialzoo.fields.supports.local import solve_local
from spatialzoo.fields.supports.system import Field, Solution, solve_dense

DEFAULT_NEIGHBOURS = 20
_DENSE_AREAS, _DENSE_POINTS = 600, 3_000


def solve(
    field: Field,
    covariance: Covariance,
    neighbours: int | None,
    estimation: Estimation | None,
    non_negative: bool = False,
) -> Solution:
    """From all sources, or from `neighbours` of them; the latter needs the `estimation`."""
    if not neighbours:
        return solve_dense(field, covariance)
    assert estimation
    regression = estimation.regression(covariance)
    return solve_local(
        field, covariance, neighbours, (regression.beta, regression.beta_covariance), non_negative
    )


def choose_neighbours(field: Field, asked: int | None) -> int | None:
    """None stands for all sources."""
    if asked is None:
        dense = len(field.values) <= (_DENSE_POINTS if field.are_points else _DENSE_AREAS)
        return None if dense else DEFAULT_NEIGHBOURS
    limits.DENSE_SOURCES.check(min(asked or len(field.values), len(field.values)))
    return asked or None
