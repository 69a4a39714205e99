"""The exact posterior of the effects, given the hyperparameters and the normal sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import logsumexp, softmax

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.cholesky.factor import Factor
from spatialzoo.inference.ep.covariance import Covariance
from spatialzoo.inference.ep.latent_model import LatentModel, LatentPrior


@dataclass(frozen=True)
class Sites:
    """Each site's likelihood as exp(score · η − precision · η²/2), where η lacks the centre."""

    precision: Array
    score: Array


@dataclass(frozen=True)
class _DenseNormal:
    """The dense effects' posterior, whose covariance is rootᵀroot; and its log normalising constant."""

    mean: Array
    root: Array
    log_total: float

    @classmethod
    def of(cls, precision: Array, score: Array) -> "_DenseNormal":
        lower = np.linalg.cholesky(precision)
        root = linalg.lapack.dtrtri(lower, lower=1)[0]
        white = root @ score
        return cls(root.T @ white, root, float(white @ white / 2 + np.log(root.diagonal()).sum()))


class LinearPosterior:
    """The sparse effects are factorised, constrained by kriging, and then integrated out of the dense ones.

    Attributes:
        effects: (effects,), their posterior mean.
        mean: (sites,), that of the linear predictor, less its centre.
        log_density: The log of prior over posterior at `effects`, up to a constant. The log likelihood
            there completes the evidence.
    """

    def __init__(self, model: LatentModel, prior: LatentPrior, sites: Sites) -> None:
        self.model = model
        pattern = model.pattern
        design = model.sparse_design
        self._factor = Factor(pattern, prior.entries + model.pairs.T @ sites.precision)
        weighted = model.dense_design * sites.precision[:, None]
        site_score = sites.score - sites.precision * model.offsets
        right = design.T @ np.column_stack([site_score, weighted])
        solved = self._factor.solve(np.hstack([right, model.constraints.T]))
        solved, with_constraints = np.hsplit(solved, [right.shape[1]])
        self._constraint_root = np.linalg.inv(np.linalg.cholesky(model.constraints @ with_constraints))
        self._lost = with_constraints @ self._constraint_root.T  # The covariance loses lost · lostᵀ.
        solved = solved - self._lost @ (self._constraint_root @ (model.constraints @ solved))

        # The sparse effects' mean is solved[:, 0] − slopes · the dense effects.
        self._slopes = solved[:, 1:]
        self._net_design = model.dense_design - design @ self._slopes
        information = weighted.T @ self._net_design
        score = self._net_design.T @ site_score
        self._components = [_DenseNormal.of(information + precision, score) for precision in prior.dense]
        log_totals = [component.log_total for component in self._components]
        self._chances = softmax(log_totals)
        dense_prior = np.tensordot(self._chances, prior.dense, 1)
        is_mixture = len(self._components) > 1
        self._dense = _DenseNormal.of(information + dense_prior, score) if is_mixture else self._components[0]

        of_dense = self._dense.mean
        of_sparse = solved[:, 0] - self._slopes @ of_dense
        self.effects = np.concatenate([of_sparse, of_dense])
        self.mean = model.at_sites(self.effects)

        squares = pattern.quadratic_form(prior.entries, of_sparse) + of_dense @ dense_prior @ of_dense
        log_roots = np.log(self._dense.root.diagonal()).sum() + np.log(self._constraint_root.diagonal()).sum()
        self.log_density = float(prior.log_density - (squares + self._factor.log_det) / 2 + log_roots)
        if is_mixture:
            self.log_density += logsumexp(log_totals) - self._dense.log_total

    @cached_property
    def variance(self) -> Array:
        """(sites,): that of the linear predictor."""
        model = self.model
        inverse = 2 * self._factor.selected_inverse()
        inverse[model.pattern.diagonal] /= 2
        lost = model.sparse_design @ self._lost
        of_sparse = np.maximum(model.pairs @ inverse - np.einsum("ij,ij->i", lost, lost), 0)
        white = self._net_design @ self._dense.root.T
        return np.asarray(of_sparse + np.einsum("ij,ij->i", white, white))

    @property
    def sparse_variance(self) -> Array:
        """(sparse effects,): their variances, given the dense effects."""
        pattern = self.model.pattern
        each = np.arange(pattern.size)
        return np.asarray(
            self._factor.selected_inverse()[pattern.find(each, each)] - (self._lost**2).sum(axis=1)
        )

    @property
    def regression_on_dense(self) -> Array:
        """(effects, dense effects): how the mean of each follows the dense ones."""
        return np.vstack([-self._slopes, np.eye(self._slopes.shape[1])])

    def covariance(self, in_single_precision: bool) -> Covariance:
        """That of the effects, in the form that draws need."""
        kind = np.float32 if in_single_precision else np.float64
        return Covariance(
            self._factor.in_single_precision() if in_single_precision else self._factor,
            self.model.sparse_design.astype(kind),
            self._net_design.astype(kind),
            self._slopes.astype(kind),
            self._lost.astype(kind),
            (self._constraint_root @ self.model.constraints).astype(kind),
            self._dense.root.astype(kind),
            [(component.mean - self._dense.mean, component.root) for component in self._components],
            self._chances,
        )
