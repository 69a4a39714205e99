"""Linear coefficients in blocks, each with one prior scale that is estimated as they are."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.priors import PriorShape


@dataclass
class CoefficientBlock:
    """Coefficients with a common prior scale, and the preliminary fit's current estimate of that scale.

    Attributes:
        shape: The coefficients' prior at a scale of 1.
        prior: The scale has a half-normal prior with this sd parameter.
        inverse_gamma: If given, the scale's square has instead an inverse gamma prior: (shape, scale).
        fixed: If true, the scale equals `prior` and is not estimated.
        scale: The current estimate.
        log_scale_sd: Roughly, the posterior sd of its logarithm.
    """

    shape: PriorShape
    prior: float
    inverse_gamma: tuple[float, float] | None = None
    fixed: bool = False
    scale: float = field(init=False)
    log_scale_sd: float = field(init=False, default=1.0)

    def __post_init__(self) -> None:
        self.scale = self.prior if self.fixed else 0.3 * self.prior

    @cached_property
    def precision(self) -> Array:
        """(size, size): the prior precision at a scale of 1. A mixture's is averaged over its components."""
        roots = self.shape.roots
        if not len(roots):
            return np.eye(self.shape.size)
        return np.mean([root.T @ root for root in roots], axis=0)

    def update(self, mean: Array, covariance: Array) -> None:
        """Move the scale one step towards its posterior mode.

        Args:
            mean: (size,), the coefficients' posterior mean.
            covariance: (size, size), their posterior covariance.
        """
        if self.fixed:
            return
        if len(self.shape.roots) > 1:
            self._reweight_components(mean, covariance)
        self.rescale(mean @ self.precision @ mean, np.sum(self.precision * covariance))

    def rescale(self, length: float, total_variance: float) -> None:
        """Take one step of MacKay's fixed-point iteration for the scale.

        Args:
            length: The squared length of the coefficients' posterior mean, in the metric of `precision`.
            total_variance: The sum of their posterior variances, in the same metric.
        """
        effective_size = max(self.shape.size - total_variance / self.scale**2, 0.0)
        if self.inverse_gamma:
            shape, scale = self.inverse_gamma
            variance = (length + 2 * scale) / (effective_size + 2 * shape)
        else:
            half_slope = (effective_size - 1) * self.prior**2 / 2  # Of the quadratic that the mode solves.
            variance = np.sqrt(half_slope**2 + length * self.prior**2) - half_slope
        self.scale = float(np.sqrt(max(variance, 1e-8 * self.prior**2)))
        self.log_scale_sd = float(1 / np.sqrt(1.5 * effective_size + 1))

    def _reweight_components(self, mean: Array, covariance: Array) -> None:
        """Average `precision` over the mixture's components, by how well each fits the posterior."""
        second_moment = covariance + np.outer(mean, mean)
        precisions = self.shape.roots.transpose(0, 2, 1) @ self.shape.roots
        log_weight = -0.5 * len(mean) * np.log(np.tensordot(precisions, second_moment, 2))
        weight = np.exp(log_weight - log_weight.max())
        self.precision = np.tensordot(weight / weight.sum(), precisions, 1)


def slices_of(blocks: list[CoefficientBlock]) -> list[slice]:
    """Return where each block lies in the vector of all the coefficients."""
    slices = []
    start = 0
    for block in blocks:
        slices.append(slice(start, start + block.shape.size))
        start += block.shape.size
    return slices


def update_blocks(blocks: list[CoefficientBlock], information: Array, score: Array) -> tuple[Array, Array]:
    """Find the posterior of the coefficients θ, and then move each block's scale one step towards its mode.

    The log likelihood is scoreᵀθ − θᵀ·information·θ / 2.

    Args:
        blocks: The priors on θ. Their scales are changed in place.
        information: (coefficients, coefficients).
        score: (coefficients,).

    Returns:
        The posterior mean and covariance of θ, at the scales before that step.
    """
    precision = information.copy()
    for block, part in zip(blocks, slices_of(blocks), strict=True):
        precision[part, part] += block.precision / block.scale**2
    factor = linalg.cholesky(precision, lower=True, overwrite_a=True)
    mean = linalg.cho_solve((factor, True), score)
    lower_triangle = linalg.lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
    covariance = lower_triangle + np.tril(lower_triangle, -1).T
    for block, part in zip(blocks, slices_of(blocks), strict=True):
        block.update(mean[part], covariance[part, part])
    return mean, covariance
