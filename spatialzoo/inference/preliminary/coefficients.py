"""A point model's linear coefficients, in the preliminary fit's step that holds the covariances fixed.

A cluster's Gram matrix is ZᵀΣ⁻¹Z, where Z = [y, design] and Σ is the covariance of y. With
c = [1, −coefficients], its residual is Z·c. A factor of c is a square matrix M such that
c = M·[1, standard normals] under the coefficients' posterior, and so E[ccᵀ] = MMᵀ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, update_blocks


@dataclass(frozen=True)
class SparseCoefficients:
    """Sampled coefficients θ, of which each cluster's own coefficients are a sparse linear map.

    Attributes:
        blocks: The priors on θ.
        expand: (all columns, θ), which gives the coefficient of every design column of every cluster.
        columns: For each cluster, its rows of `expand`.
    """

    blocks: list[CoefficientBlock]
    expand: sparse.csr_array
    columns: list[Array]

    def normal_equations(self, grams: list[Array]) -> tuple[Array, Array]:
        """Return the information, (θ, θ), and the score, (θ,), given each cluster's Gram matrix."""
        size = self.expand.shape[0]
        rows = np.concatenate([np.repeat(indices, len(indices)) for indices in self.columns])
        columns = np.concatenate([np.tile(indices, len(indices)) for indices in self.columns])
        entries = np.concatenate([gram[1:, 1:].ravel() for gram in grams])
        column_information = sparse.csr_array((entries, (rows, columns)), shape=(size, size))
        information = self.expand.T @ column_information @ self.expand

        cluster_scores = np.concatenate([gram[0, 1:] for gram in grams])
        column_score = np.bincount(np.concatenate(self.columns), cluster_scores, size)
        return information.toarray(), self.expand.T @ column_score

    @cached_property
    def _cluster_maps(self) -> list[tuple[Array, Array]]:
        """For each cluster: the indices of the θ that it uses, and its part of `expand`, dense."""
        maps = []
        for indices in self.columns:
            part = self.expand[indices]
            used = np.unique(part.indices)
            maps.append((used, part[:, used].toarray()))
        return maps

    def factors(self, mean: Array, covariance: Array) -> list[Array]:
        """Return each cluster's factor of c, given the mean, (θ,), and covariance, (θ, θ), of θ."""
        factors = []
        for used, expand in self._cluster_maps:
            cluster_mean = expand @ mean[used]
            cluster_covariance = expand @ covariance[np.ix_(used, used)] @ expand.T
            factors.append(_factor_of_c(cluster_mean, cluster_covariance))
        return factors

    def step(self, grams: list[Array]) -> list[Array]:
        """Return each cluster's factor of c, given its Gram matrix, and move the prior scales one step."""
        information, score = self.normal_equations(grams)
        mean, covariance = update_blocks(self.blocks, information, score)
        return self.factors(mean, covariance)

    def plausible(self, grams: list[Array], count: int) -> Array:
        """Draw [1, −coefficients] for all clusters together, and move the prior scales one step.

        Args:
            grams: Each cluster's Gram matrix.
            count: The number of draws.

        Returns:
            (1 + all columns, count).
        """
        information, score = self.normal_equations(grams)
        mean, covariance = update_blocks(self.blocks, information, score)
        noise = np.random.default_rng(0).standard_normal((len(mean), count))
        draws = mean[:, None] + _square_root(covariance) @ noise
        return np.vstack([np.ones(count), -self.expand @ draws])


@dataclass(frozen=True)
class HierarchicalCoefficients:
    """Each cluster's coefficients vary about one mean, with no basis. The cost is linear in the clusters.

    Where its methods take `grams` as an array, that is (clusters, 1 + terms, 1 + terms).

    Attributes:
        blocks: The prior on each term's departures, or none if the clusters share their coefficients.
        prior_sd: The sd of the prior on the mean.
    """

    blocks: list[CoefficientBlock]
    prior_sd: float

    def _given_the_mean(self, grams: Array) -> tuple[Array, Array]:
        """For each cluster: its departure's covariance, and the weight of the mean in its coefficients."""
        information = grams[:, 1:, 1:]
        identity = np.eye(grams.shape[1] - 1)
        sd = np.array([block.scale for block in self.blocks]) if self.blocks else np.zeros(len(identity))
        sd_products = np.outer(sd, sd)
        covariance = sd_products * np.linalg.inv(information * sd_products + identity)
        return covariance, identity - covariance @ information

    def mean_posterior(self, grams: Array) -> tuple[Array, Array]:
        """Return the posterior mean, (terms,), and covariance, (terms, terms), of the clusters' mean."""
        _, weight = self._given_the_mean(grams)
        information = (grams[:, 1:, 1:] @ weight).sum(axis=0)
        score = (grams[:, :1, 1:] @ weight).sum(axis=0)[0]
        prior_precision = np.eye(len(score)) / self.prior_sd**2
        covariance = np.linalg.inv(information + prior_precision)
        return covariance @ score, covariance

    def typical_error(self, grams: Array) -> Array:
        """Return the covariance, (terms, terms), of an average cluster's estimate from its own data."""
        prior_precision = np.eye(grams.shape[1] - 1) / self.prior_sd**2 / len(grams)
        covariance = np.linalg.inv(grams[:, 1:, 1:].mean(axis=0) + prior_precision)
        return np.asarray(covariance + covariance.T) / 2

    def step(self, grams: list[Array]) -> list[Array]:
        """Return each cluster's factor of c, given its Gram matrix, and move the prior scales one step."""
        stacked = np.array(grams)
        eigenvalues = np.linalg.eigvalsh(stacked)
        if (eigenvalues[:, 0] < -1e-3 * np.abs(eigenvalues[:, -1])).any():
            raise np.linalg.LinAlgError("A table is not positive definite.")
        conditional, weight = self._given_the_mean(stacked)
        mean, mean_covariance = self.mean_posterior(stacked)
        betas = (conditional @ stacked[:, 1:, :1])[..., 0] + weight @ mean
        covariances = conditional + weight @ mean_covariance @ weight.swapaxes(1, 2)

        departure_weight = weight - np.eye(len(mean))
        from_the_mean = departure_weight @ mean_covariance @ departure_weight.swapaxes(1, 2)
        departure_variance = (conditional + from_the_mean).sum(axis=0)
        for term, block in enumerate(self.blocks):
            squared_length = np.sum((betas[:, term] - mean[term]) ** 2)
            block.rescale(squared_length, departure_variance[term, term])
        return [_factor_of_c(beta, covariance) for beta, covariance in zip(betas, covariances, strict=True)]


def _square_root(covariance: Array) -> Array:
    """A matrix A with AAᵀ = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def _factor_of_c(mean: Array, covariance: Array) -> Array:
    """The factor of c for coefficients with this mean and covariance."""
    factor = np.eye(len(mean) + 1)
    factor[1:, 0] = -mean
    factor[1:, 1:] = _square_root(covariance)
    return factor
