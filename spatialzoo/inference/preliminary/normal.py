"""The preliminary fit of a normal model with no process: FR, Linear and Bradley.

A process needs a grid over its range (`tables.preliminary`), and another family needs working responses.
"""

from collections.abc import Callable
from dataclasses import dataclass

from spatialzoo.base.arrays import Array
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, update_blocks

Sds = tuple[float, ...]


@dataclass(frozen=True)
class NormalFit:
    """The coefficients' likelihood and posterior at the last step, and the sds that followed from those."""

    information: Array
    score: Array
    mean: Array
    covariance: Array
    sds: Sds


def fit_by_em(
    blocks: list[CoefficientBlock],
    normal_equations: Callable[[Sds], tuple[Array, Array]],
    best_sds: Callable[[Array, Array, Sds], Sds],
    sds: Sds,
    steps: int,
) -> NormalFit:
    """Alternate between the coefficients and the sds of the noise and of any iid effect.

    Args:
        blocks: The coefficients' priors. Their scales are updated in place.
        normal_equations: From the sds to the coefficients' information and score.
        best_sds: From the coefficients' mean and covariance, and the present sds, to better sds.
        sds: Where to start.
        steps: How often to alternate.
    """
    for _ in range(steps):
        information, score = normal_equations(sds)
        mean, covariance = update_blocks(blocks, information, score)
        sds = best_sds(mean, covariance, sds)
    return NormalFit(information, score, mean, covariance, sds)
