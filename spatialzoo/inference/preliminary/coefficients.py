"""A point model's linear coefficients, given each cluster's ZᵀΣ⁻¹Z. The pilot alternates with these."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, update_blocks


@dataclass(frozen=True)
class SparseCoefficients:
    """How the sampled coefficients θ reach each cluster's columns.

    Attributes:
        blocks: The priors on θ.
        expand: (all columns, θ): the coefficient of every design column of every cluster.
        columns: For each cluster, its rows of `expand`.
    """

    blocks: list[CoefficientBlock]
    expand: sparse.csr_array
    columns: list[Array]

    def normal_equations(self, grams: list[Array]) -> tuple[Array, Array]:
        """The information and the pull on θ, given each cluster's ZᵀΣ⁻¹Z."""
        size = self.expand.shape[0]
        rows = np.concatenate([np.repeat(at, len(at)) for at in self.columns])
        cols = np.concatenate([np.tile(at, len(at)) for at in self.columns])
        entries = np.concatenate([gram[1:, 1:].ravel() for gram in grams])
        stacked = sparse.csr_array((entries, (rows, cols)), shape=(size, size))
        score = np.concatenate([gram[0, 1:] for gram in grams])
        score = np.bincount(np.concatenate(self.columns), score, size)
        return (self.expand.T @ stacked @ self.expand).toarray(), self.expand.T @ score

    @cached_property
    def _reaches(self) -> list[tuple[Array, Array]]:
        """For each cluster: the θ that reach it, and its part of `expand`."""
        parts = [self.expand[at] for at in self.columns]
        used = [np.unique(part.indices) for part in parts]
        return [(at, part[:, at].toarray()) for at, part in zip(used, parts, strict=True)]

    def factors(self, mean: Array, covariance: Array) -> list[Array]:
        """For each cluster, M such that c = M·[1, standard normals]."""
        return [
            _frame(dense @ mean[used], dense @ covariance[np.ix_(used, used)] @ dense.T)
            for used, dense in self._reaches
        ]

    def step(self, grams: list[Array]) -> list[Array]:
        """The frames. Each block's scale then moves one step towards its mode."""
        return self.factors(*update_blocks(self.blocks, *self.normal_equations(grams)))

    def plausible(self, grams: list[Array], count: int) -> Array:
        """(1 + all columns, count): draws of [1, −coefficients]."""
        mean, covariance = update_blocks(self.blocks, *self.normal_equations(grams))
        noise = np.random.default_rng(0).standard_normal((len(mean), count))
        return np.vstack([np.ones(count), -self.expand @ (mean[:, None] + _root(covariance) @ noise)])


@dataclass(frozen=True)
class HierarchicalCoefficients:
    """Each cluster's coefficients about one mean, and no basis. The cost is linear in the clusters.

    Attributes:
        blocks: The prior on each term's departures, or none if the clusters share their coefficients.
        width: The sd of the prior on the mean.
    """

    blocks: list[CoefficientBlock]
    width: float

    def _given_the_mean(self, grams: Array) -> tuple[Array, Array]:
        """For each cluster: its departure's covariance, and the weight of the mean in its coefficients."""
        information, one = grams[:, 1:, 1:], np.eye(grams.shape[1] - 1)
        sd = np.array([block.scale for block in self.blocks]) if self.blocks else np.zeros(len(one))
        covariance = np.outer(sd, sd) * np.linalg.inv(information * np.outer(sd, sd) + one)
        return covariance, one - covariance @ information

    def of_the_mean(self, grams: Array) -> tuple[Array, Array]:
        """Its posterior mean and covariance."""
        weight = self._given_the_mean(grams)[1]
        precision = (grams[:, 1:, 1:] @ weight).sum(axis=0) + np.eye(weight.shape[1]) / self.width**2
        covariance = np.linalg.inv(precision)
        return covariance @ (grams[:, :1, 1:] @ weight).sum(axis=0)[0], covariance

    def typical_error(self, grams: Array) -> Array:
        """The covariance of an average cluster's own estimate."""
        prior = np.eye(grams.shape[1] - 1) / self.width**2 / len(grams)
        error = np.linalg.inv(grams[:, 1:, 1:].mean(axis=0) + prior)
        return np.asarray(error + error.T) / 2

    def step(self, grams: list[Array]) -> list[Array]:
        stacked = np.array(grams)
        if ((spectra := np.linalg.eigvalsh(stacked))[:, 0] < -1e-3 * np.abs(spectra[:, -1])).any():
            raise np.linalg.LinAlgError("A table is not positive definite.")
        (own, weight), (mean, covariance) = self._given_the_mean(stacked), self.of_the_mean(stacked)
        beta, away = (own @ stacked[:, 1:, :1])[..., 0] + weight @ mean, weight - np.eye(len(mean))
        doubt = (own + away @ covariance @ away.swapaxes(1, 2)).sum(axis=0)
        for term, block in enumerate(self.blocks):
            block.rescale(np.sum((beta[:, term] - mean[term]) ** 2), doubt[term, term])
        return list(map(_frame, beta, own + weight @ covariance @ weight.swapaxes(1, 2)))


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def _frame(mean: Array, covariance: Array) -> Array:
    factor_of_c = np.eye(len(mean) + 1)
    factor_of_c[1:, 0], factor_of_c[1:, 1:] = -mean, _root(covariance)
    return factor_of_c
