"""A latent model as a linear mixed model of working responses. It shapes NUTS's coordinates and nothing else.

The working responses and weights are expectation propagation's, at the hyperparameters' mode. Here a site is
a location or an area that has its own random effects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import Psi, tau_in
from spatialzoo.gaussian.cholesky.factor import factorised
from spatialzoo.inference.ep.cavities import shares_of_sites
from spatialzoo.inference.ep.hyperparameters import Hyperparameters
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.mode import Mode

LEAST_VARIANCE = 1e-8
_LEAST_WEIGHT = 1e-3  # As a share of the posterior precision of a row's linear predictor.
_NUDGE = 1e-5


@dataclass(frozen=True)
class EffectsPrior:
    """The prior of the sites' random effects and the rows' noise, at one value of the parameters.

    Attributes:
        tau: τ, the sd of each row's noise.
        iid_sd: The sd of each site's unstructured (iid) effect: a number, or (sites,).
        precision: (sites, sites), of the spatial effects, if there are any.
        component: (sites,), the groups within which the spatial effects sum to 0, if they do.
    """

    tau: float = 0.0
    iid_sd: Array | float = 0.0
    precision: sparse.csr_array | None = None
    component: Array | None = None


@dataclass(frozen=True)
class SparseLevels:
    """The effects of a formula's groupings that have many levels, given the working model's coefficients.

    Attributes:
        design: (rows, levels).
        sd: (levels,), of their prior.
        regression: (levels, columns). Times [1, −coefficients], this is their posterior mean.
        variance: (levels,), their posterior variance.
    """

    design: sparse.csr_array
    sd: Array
    regression: Array
    variance: Array


@dataclass(frozen=True)
class WorkingModel:
    """The linear mixed model of the working responses.

    Attributes:
        columns: (rows, 1 + terms), the working responses less any offset, and then the design.
        variance: (rows,), the working responses' variances, less τ².
        summing: (sites, rows), which sums the rows at each site.
        prior: That of the random effects.
        levels: They are integrated out, as the sites' effects are.
    """

    columns: Array
    variance: Array
    summing: sparse.csr_array
    prior: EffectsPrior
    levels: SparseLevels

    @cached_property
    def _net_columns(self) -> Array:
        """Less what the levels explain of each."""
        return np.asarray(self.columns - self.levels.design @ self.levels.regression)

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
        scores = self.summing @ (self._net_columns * self.working_weight[:, None])
        return self.kept * precision, self.kept[:, None] * scores

    @cached_property
    def spatial(self) -> Array:
        """(sites, columns): times [1, −coefficients], this is the posterior mean of the spatial effects."""
        precision, scores = self.site_likelihood
        if self.prior.precision is None:
            return 0 * scores
        factor = factorised(self.prior.precision + sparse.diags_array(precision))
        means = factor.solve(scores)
        component = self.prior.component
        if component is not None:  # Condition on a sum of 0 within each.
            covariance_with_sum = factor.solve(np.ones((len(component), 1)))
            sum_variance = np.bincount(component, covariance_with_sum[:, 0])
            sum_means = np.column_stack([np.bincount(component, column) for column in means.T])
            means -= covariance_with_sum * (sum_means / sum_variance[:, None])[component]
        return means

    @cached_property
    def gram(self) -> Array:
        """(columns, columns): columnsᵀΣ⁻¹columns, where Σ is the covariance of the effects and noise."""
        _, scores = self.site_likelihood
        iid_weight = (self.prior.iid_sd**2 / self.kept)[:, None]
        without_effects = self._net_columns.T @ (self._net_columns * self.working_weight[:, None])
        explained = scores.T @ (iid_weight * scores + self.spatial)
        of_levels = self.levels.regression / self.levels.sd[:, None]
        return np.asarray(without_effects - explained + of_levels.T @ of_levels)


@dataclass(frozen=True)
class PreliminaryFit:
    """A normal approximation at the hyperparameters' mode.

    Attributes:
        working_model: The linear mixed model there.
        hyperparameters: Which coordinates belong to which.
        free: (parameters,), the mode, with each on its prior's own unconstrained scale.
        curvature: (parameters, parameters), the Hessian of their negative log posterior there.
        coefficients: The posterior mean of any basis's coefficients, and then of the fixed effects.
        covariance: Their posterior covariance, given the formula's dense effects.
        linear_predictor: (rows,), the linear predictor, less its centre.
        psi: The family's own parameters.
        term_effects: The mean of the formula's effects, in Stan's order.
        offsets: (rows,), the formula's.
    """

    working_model: WorkingModel
    hyperparameters: Hyperparameters
    free: Array
    curvature: Array
    coefficients: Array
    covariance: Array
    linear_predictor: Array
    psi: Psi
    term_effects: Array
    offsets: Array

    @property
    def dense_effects(self) -> Array:
        """Those of the formula's effects that come before the coefficients among the working columns."""
        return self.term_effects[: len(self.term_effects) - len(self.working_model.levels.sd)]

    @property
    def spatial(self) -> Array:
        """(sites,): the posterior mean of the spatial effects."""
        return np.asarray(self.working_model.spatial @ np.r_[1, -self.dense_effects, -self.coefficients])

    @property
    def spread(self) -> Array:
        """(parameters,): roughly the conditional sd of each of `free`, and at most 1/√2."""
        return np.asarray(np.clip(np.diag(self.curvature), 2, None) ** -0.5)


def working_responses_at(model: LatentModel, mode: Mode, psi: Psi) -> tuple[Array, Array]:
    """Each row's working response, less the centre; and its variance, less τ². Both are (rows,)."""
    rows = model.site_rows.rows
    field, precision, slope = shares_of_sites(model, mode.node)
    if rows.family.is_log_concave:
        in_site = np.diff(model.site_rows.summing.indptr)
        least = (_LEAST_WEIGHT / in_site / mode.node.variance)[model.site_rows.site]
        variance = 1 / np.maximum(precision, least)
        response = field + variance * slope
    else:  # An outlier's site has no precision, and so no working response.
        response, variance = rows.working_responses(field + model.centre, psi)
        response = response - model.centre
        if rows.family.link:  # As τ vanishes, a count keeps its own variance.
            own_variance = np.minimum(variance, rows.family.empirical(rows)[1])
            variance = np.maximum(variance, own_variance + tau_in(psi) ** 2)
    return response, np.maximum(variance - tau_in(psi) ** 2, LEAST_VARIANCE)


def mode_on_own_scales(hyperparameters: Hyperparameters, mode: Mode) -> tuple[Array, Array]:
    """The mode and the curvature there, with each hyperparameter on its prior's own unconstrained scale."""
    steps = _NUDGE * np.eye(len(hyperparameters) + 1, len(hyperparameters), -1)
    own, _ = hyperparameters.on_own_scales(mode.node.free + steps)
    back = np.linalg.inv((own[1:] - own[0]) / _NUDGE)
    return own[0], back @ mode.curvature @ back.T
