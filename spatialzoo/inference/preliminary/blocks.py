"""Linear coefficients in blocks, each with one prior scale that is estimated as they are."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.priors import PriorShape


@dataclass
class CoefficientBlock:
    """Coefficients with a common prior scale, and the pilot's current estimate of it.

    The scale has a half-normal prior of width `prior`; or its square has an inverse gamma prior
    with `inverse_gamma` = (shape, scale); or, if `fixed`, it equals `prior`.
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
        roots = self.shape.roots
        return np.mean([root.T @ root for root in roots], axis=0) if len(roots) else np.eye(self.shape.size)

    def update(self, mean: Array, covariance: Array) -> None:
        if self.fixed:
            return
        if len(self.shape.roots) > 1:
            self._follow_best_components(mean, covariance)
        self.rescale(mean @ self.precision @ mean, np.sum(self.precision * covariance))

    def rescale(self, length: float, doubt: float) -> None:
        """One step of MacKay's fixed point, from the squared length of the mean and the summed variance."""
        informed = max(self.shape.size - doubt / self.scale**2, 0.0)
        if self.inverse_gamma:
            shape, scale = self.inverse_gamma
            variance = (length + 2 * scale) / (informed + 2 * shape)
        else:
            half = (informed - 1) * self.prior**2 / 2
            variance = np.sqrt(half**2 + length * self.prior**2) - half
        self.scale = float(np.sqrt(max(variance, 1e-8 * self.prior**2)))
        self.log_scale_sd = float(1 / np.sqrt(1.5 * informed + 1))

    def _follow_best_components(self, mean: Array, covariance: Array) -> None:
        moment = covariance + np.outer(mean, mean)
        precisions = self.shape.roots.transpose(0, 2, 1) @ self.shape.roots
        fit = -0.5 * len(mean) * np.log(np.tensordot(precisions, moment, 2))
        weight = np.exp(fit - fit.max())
        self.precision = np.tensordot(weight / weight.sum(), precisions, 1)


def slices_of(blocks: list[CoefficientBlock]) -> list[slice]:
    ends = np.cumsum([block.shape.size for block in blocks]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def update_blocks(blocks: list[CoefficientBlock], information: Array, score: Array) -> tuple[Array, Array]:
    """The posterior mean and covariance under the likelihood exp(pullᵀθ − θᵀ·information·θ / 2).

    Each block's scale then moves one step towards its own posterior mode.
    """
    precision = information.copy()
    for block, at in zip(blocks, slices_of(blocks), strict=True):
        precision[at, at] += block.precision / block.scale**2
    factor = linalg.cholesky(precision, lower=True, overwrite_a=True)
    mean = linalg.cho_solve((factor, True), score)
    lower = linalg.lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
    covariance = lower + np.tril(lower, -1).T
    for block, at in zip(blocks, slices_of(blocks), strict=True):
        block.update(mean[at], covariance[at, at])
    return mean, covariance
