"""A quick normal approximation to a latent model. It shapes the sampler's coordinates and nothing else.

Each row's likelihood gets a normal stand-in. Given those, the model is linear, and its few other
parameters are found by their marginal likelihood. The two steps alternate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, sparse

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import Outcomes
from spatialzoo.gaussian.graphs import factorised
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, update_blocks

_ROUNDS, _STEPS_PER_ROUND, _TRIALS_PER_PARAMETER = 4, 3, 12
_LONGEST_STEP = 1.5
_NUDGE = 0.05
LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class EffectsPrior:
    """Of the sites' effects and the rows' noise, at one value of the parameters.

    Attributes:
        log_density: Of those parameters, plus half the log determinant of `precision`.
        own_sd: Of each site's independent effect.
        precision: Of the sites' spatial effects, if they have any.
        component: The groups of sites within which those sum to 0, if they do.
    """

    log_density: float
    tau: float = 0.0
    iid_sd: Array | float = 0.0
    precision: sparse.csr_array | None = None
    component: Array | None = None


@dataclass(frozen=True)
class WorkingModel:
    """The model, given stand-ins. `columns` is their values, then the design; `summing` is (sites, rows)."""

    columns: Array
    variance: Array  # Beside τ².
    summing: sparse.csr_array
    prior: EffectsPrior

    @cached_property
    def row_precision(self) -> Array:
        return np.asarray(1 / (self.variance + self.prior.tau**2))

    @cached_property
    def kept(self) -> Array:
        """The share of a site's precision that its own effect leaves."""
        return np.asarray(1 / (1 + self.prior.iid_sd**2 * (self.summing @ self.row_precision)))

    @cached_property
    def seen(self) -> tuple[Array, Array]:
        """By each site's spatial effect: the precision, and the pull of each column."""
        scores = self.summing @ (self.columns * self.row_precision[:, None])
        return self.kept * (self.summing @ self.row_precision), self.kept[:, None] * scores

    @cached_property
    def _solved(self) -> tuple[Array, float]:
        (precision, scores), component = self.seen, self.prior.component
        if self.prior.precision is None:
            return 0 * scores, 0.0
        factor = factorised(self.prior.precision + sparse.diags_array(precision))
        means, log_det = factor.solve(scores), np.log(np.abs(factor.U.diagonal())).sum()
        if component is not None:
            level = factor.solve(np.ones(len(component)))
            sums = np.column_stack([np.bincount(component, column) for column in (level, *means.T)])
            means -= level[:, None] * (sums[:, 1:] / sums[:, :1])[component]
            log_det += np.log(sums[:, 0]).sum()
        return means, float(log_det)

    @property
    def spatial(self) -> Array:
        """(sites, columns): times [1, −coefficients], the mean of the spatial effects."""
        return self._solved[0]

    @cached_property
    def gram(self) -> Array:
        """columnsᵀΣ⁻¹columns."""
        scores, own = self.seen[1], (self.prior.iid_sd**2 / self.kept)[:, None]
        whole = self.columns.T @ (self.columns * self.row_precision[:, None])
        return np.asarray(whole - scores.T @ (own * scores + self.spatial))

    def log_evidence(self, blocks: list[CoefficientBlock]) -> float:
        precision = self.gram[1:, 1:] + linalg.block_diag(*(b.precision / b.scale**2 for b in blocks))
        root = linalg.cholesky(precision, lower=True)
        white = linalg.solve_triangular(root, self.gram[0, 1:], lower=True)
        log_det = self._solved[1] - np.log(self.row_precision).sum() - np.log(self.kept).sum()
        fit = self.gram[0, 0] - white @ white
        return float(self.prior.log_density - 0.5 * (log_det + fit) - np.log(np.diag(root)).sum())

    def fitted(self, coefficients: Array) -> Array:
        """The field's mean at each row."""
        c, (precision, scores) = np.r_[1, -coefficients], self.seen
        own = self.prior.iid_sd**2 * (scores @ c - precision * (self.spatial @ c))
        return np.asarray(self.columns[:, 1:] @ coefficients + self.summing.T @ (self.spatial @ c + own))


@dataclass(frozen=True)
class PreliminaryFit:
    """`free` are the parameters on an unbounded scale, and `curvature` is their Hessian."""

    linear: WorkingModel
    free: Array
    curvature: Array
    coefficients: Array
    covariance: Array
    field: Array

    @property
    def spread(self) -> Array:
        return np.asarray(np.clip(np.diag(self.curvature), 2, None) ** -0.5)


def fit_by_working_responses(
    rows: Outcomes,
    centre: float,
    design: Array,
    summing: sparse.csr_array,
    blocks: list[CoefficientBlock],
    prior_at: Callable[[Array], EffectsPrior],
    start: Array,
) -> PreliminaryFit:
    """The field is `centre` + design · coefficients + the sites' effects. `blocks` hold the priors."""
    field, free = rows.family.empirical(rows)[0] - centre, start

    def cost(trial: Array) -> float:
        try:
            return -replace(linear, prior=prior_at(np.clip(trial, -9, 9))).log_evidence(blocks)
        except (ValueError, RuntimeError):  # Not positive definite, by rounding.
            return 1e300

    for turn in range(_ROUNDS + 1):
        prior = prior_at(free)
        for _ in range(_STEPS_PER_ROUND):
            value, variance = rows.working_responses(field + centre, prior.tau)
            beside_tau = np.maximum(variance - prior.tau**2, LEAST_VARIANCE)
            linear = WorkingModel(np.column_stack([value - centre, design]), beside_tau, summing, prior)
            coefficients, covariance = update_blocks(blocks, linear.gram[1:, 1:], linear.gram[0, 1:])
            field = field + np.clip(linear.fitted(coefficients) - field, -_LONGEST_STEP, _LONGEST_STEP)
        if turn < _ROUNDS and len(free):
            simplex = free + np.eye(len(free) + 1, len(free), -1) * 0.7 / (turn + 1)
            options = {
                "initial_simplex": simplex,
                "maxfev": _TRIALS_PER_PARAMETER * len(free),
                "fatol": 0.03,
                "xatol": 1,
            }
            free = np.clip(optimize.minimize(cost, free, method="Nelder-Mead", options=options).x, -9, 9)
    return PreliminaryFit(linear, free, _hessian(cost, free), coefficients, covariance, field)


def _hessian(cost: Callable[[Array], float], point: Array) -> Array:
    steps, here = _NUDGE * np.eye(len(point)), cost(point)
    ahead, hessian = [cost(point + step) for step in steps], np.empty_like(steps)
    for i, j in zip(*np.tril_indices(len(point)), strict=True):
        hessian[i, j] = hessian[j, i] = cost(point + steps[i] + steps[j]) - ahead[i] - ahead[j] + here
    return np.nan_to_num(hessian / _NUDGE**2)
