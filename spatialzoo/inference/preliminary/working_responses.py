"""A quick normal approximation to a latent model. It shapes the sampler's coordinates and nothing else.

Each row's likelihood is replaced by a working response and weight, as in iteratively reweighted least
squares. Given those, the model is linear, and its few other parameters are found by their marginal
likelihood. The two steps alternate. A site is a location or an area that has its own random effects.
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

_ROUNDS = 4
_STEPS_PER_ROUND = 3
_TRIALS_PER_PARAMETER = 12
_LONGEST_STEP = 1.5
_LARGEST_FREE = 9
_DIFFERENCE_STEP = 0.05
LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class EffectsPrior:
    """The prior of the sites' random effects and the rows' noise, at one value of the parameters.

    Attributes:
        log_density: The log prior of those parameters, plus half the log determinant of `precision`.
        tau: τ, the sd of each row's noise.
        iid_sd: The sd of each site's unstructured (iid) effect: a number, or (sites,).
        precision: (sites, sites), of the spatial effects, if there are any.
        component: (sites,), the groups within which the spatial effects sum to 0, if they do.
    """

    log_density: float
    tau: float = 0.0
    iid_sd: Array | float = 0.0
    precision: sparse.csr_array | None = None
    component: Array | None = None


@dataclass(frozen=True)
class WorkingModel:
    """The linear mixed model of the working responses.

    Attributes:
        columns: (rows, 1 + terms), the working responses and then the design.
        variance: (rows,), the working responses' variances, less τ².
        summing: (sites, rows), which sums the rows at each site.
        prior: That of the random effects.
    """

    columns: Array
    variance: Array
    summing: sparse.csr_array
    prior: EffectsPrior

    @cached_property
    def working_weight(self) -> Array:
        """(rows,): the working weights."""
        return np.asarray(1 / (self.variance + self.prior.tau**2))

    @cached_property
    def kept(self) -> Array:
        """(sites,): the share of a site's precision that is left once its iid effect is integrated out."""
        site_precision = self.summing @ self.working_weight
        return np.asarray(1 / (1 + self.prior.iid_sd**2 * site_precision))

    @cached_property
    def site_likelihood(self) -> tuple[Array, Array]:
        """The likelihood of each site's spatial effect, with its iid effect integrated out.

        Returns:
            Its precision, (sites,), and its score for each column, (sites, columns).
        """
        precision = self.summing @ self.working_weight
        scores = self.summing @ (self.columns * self.working_weight[:, None])
        return self.kept * precision, self.kept[:, None] * scores

    @cached_property
    def _spatial_posterior(self) -> tuple[Array, float]:
        """`spatial`, and the log determinant of the spatial effects' posterior precision."""
        precision, scores = self.site_likelihood
        if self.prior.precision is None:
            return 0 * scores, 0.0
        factor = factorised(self.prior.precision + sparse.diags_array(precision))
        means = factor.solve(scores)
        log_det = np.log(np.abs(factor.U.diagonal())).sum()
        component = self.prior.component
        if component is not None:  # Condition on a sum of 0 within each.
            covariance_with_sum = factor.solve(np.ones(len(component)))
            sum_variance = np.bincount(component, covariance_with_sum)
            sum_means = np.column_stack([np.bincount(component, column) for column in means.T])
            means -= covariance_with_sum[:, None] * (sum_means / sum_variance[:, None])[component]
            log_det += np.log(sum_variance).sum()
        return means, float(log_det)

    @property
    def spatial(self) -> Array:
        """(sites, columns): times [1, −coefficients], this is the posterior mean of the spatial effects."""
        return self._spatial_posterior[0]

    @cached_property
    def gram(self) -> Array:
        """(columns, columns): columnsᵀΣ⁻¹columns, where Σ is the covariance of the effects and noise."""
        _, scores = self.site_likelihood
        iid_weight = (self.prior.iid_sd**2 / self.kept)[:, None]
        without_effects = self.columns.T @ (self.columns * self.working_weight[:, None])
        explained = scores.T @ (iid_weight * scores + self.spatial)
        return np.asarray(without_effects - explained)

    def log_evidence(self, blocks: list[CoefficientBlock]) -> float:
        """Return the log posterior of the parameters of `prior`, up to a constant.

        The effects are integrated out, and so are the coefficients, whose priors are `blocks`.
        """
        prior_precisions = [block.precision / block.scale**2 for block in blocks]
        precision = self.gram[1:, 1:] + linalg.block_diag(*prior_precisions)
        factor = linalg.cholesky(precision, lower=True)
        white_score = linalg.solve_triangular(factor, self.gram[0, 1:], lower=True)
        _, spatial_log_det = self._spatial_posterior
        log_det = spatial_log_det - np.log(self.working_weight).sum() - np.log(self.kept).sum()
        squares = self.gram[0, 0] - white_score @ white_score
        return float(self.prior.log_density - 0.5 * (log_det + squares) - np.log(np.diag(factor)).sum())

    def fitted(self, coefficients: Array) -> Array:
        """Return the linear predictor's posterior mean, (rows,), given the coefficients, (terms,)."""
        precision, scores = self.site_likelihood
        to_residual = np.r_[1, -coefficients]
        spatial = self.spatial @ to_residual
        iid = self.prior.iid_sd**2 * (scores @ to_residual - precision * spatial)
        fixed = self.columns[:, 1:] @ coefficients
        return np.asarray(fixed + self.summing.T @ (spatial + iid))


@dataclass(frozen=True)
class PreliminaryFit:
    """The result of `fit_by_working_responses`.

    Attributes:
        working_model: The last working model.
        free: (parameters,), the effects' parameters at their mode, on an unbounded scale.
        curvature: (parameters, parameters), the Hessian of their negative log posterior there.
        coefficients: (terms,), the coefficients' posterior mean.
        covariance: (terms, terms), their posterior covariance.
        linear_predictor: (rows,), the linear predictor, less its centre.
    """

    working_model: WorkingModel
    free: Array
    curvature: Array
    coefficients: Array
    covariance: Array
    linear_predictor: Array

    @property
    def spread(self) -> Array:
        """(parameters,): roughly the conditional sd of each of `free`, and at most 1/√2."""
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
    """Fit a model whose linear predictor is centre + design · coefficients + the sites' random effects.

    Args:
        rows: The responses, with their family.
        centre: A constant in the linear predictor.
        design: (rows, terms).
        summing: (sites, rows), which sums the rows at each site.
        blocks: The priors on the coefficients. Their scales are changed in place.
        prior_at: Gives the effects' prior from its parameters, on an unbounded scale.
        start: (parameters,), the initial values of those.
    """
    field = rows.family.empirical(rows)[0] - centre
    free = start

    def cost(trial: Array) -> float:
        """The negative log posterior, under the latest working model."""
        try:
            trial_prior = prior_at(np.clip(trial, -_LARGEST_FREE, _LARGEST_FREE))
            return -replace(linear, prior=trial_prior).log_evidence(blocks)
        except (ValueError, RuntimeError):  # Not positive definite, by rounding.
            return 1e300

    for rounds_done in range(_ROUNDS + 1):
        prior = prior_at(free)
        for _ in range(_STEPS_PER_ROUND):
            response, variance = rows.working_responses(field + centre, prior.tau)
            columns = np.column_stack([response - centre, design])
            variance_less_noise = np.maximum(variance - prior.tau**2, LEAST_VARIANCE)
            linear = WorkingModel(columns, variance_less_noise, summing, prior)
            coefficients, covariance = update_blocks(blocks, linear.gram[1:, 1:], linear.gram[0, 1:])
            change = linear.fitted(coefficients) - field
            field = field + np.clip(change, -_LONGEST_STEP, _LONGEST_STEP)
        if rounds_done < _ROUNDS and len(free):
            free = _improve(cost, free, simplex_size=0.7 / (rounds_done + 1))
    return PreliminaryFit(linear, free, _hessian(cost, free), coefficients, covariance, field)


def _improve(cost: Callable[[Array], float], start: Array, simplex_size: float) -> Array:
    """Lower the cost by a few steps of Nelder and Mead's search."""
    simplex = start + np.eye(len(start) + 1, len(start), -1) * simplex_size
    options = {
        "initial_simplex": simplex,
        "maxfev": _TRIALS_PER_PARAMETER * len(start),
        "fatol": 0.03,
        "xatol": 1,
    }
    result = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    return np.clip(result.x, -_LARGEST_FREE, _LARGEST_FREE)


def _hessian(cost: Callable[[Array], float], point: Array) -> Array:
    """By forward differences."""
    steps = _DIFFERENCE_STEP * np.eye(len(point))
    here = cost(point)
    ahead = [cost(point + step) for step in steps]
    differences = np.empty_like(steps)
    for i, j in zip(*np.tril_indices(len(point)), strict=True):
        both_ahead = cost(point + steps[i] + steps[j])
        differences[i, j] = differences[j, i] = both_ahead - ahead[i] - ahead[j] + here
    return np.nan_to_num(differences / _DIFFERENCE_STEP**2)
