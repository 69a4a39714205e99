"""A point model's linear coefficients, given each cluster's ZᵀΣ⁻¹Z. The pilot alternates with these."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.inference.preliminary.blocks import Block, update_blocks


@dataclass(frozen=True)
class LinearPart:
    """How the sampled coefficients θ reach each cluster's columns.

    Attributes:
        blocks: The priors on θ.
        expand: (all columns, θ): the coefficient of every design column of every cluster.
        columns: For each cluster, its rows of `expand`.
    """

    blocks: list[Block]
    expand: sparse.csr_array
    columns: list[Array]

    def normal_equations(self, forms: list[Array]) -> tuple[Array, Array]:
        """The information and the pull on θ, given each cluster's ZᵀΣ⁻¹Z."""
        size = self.expand.shape[0]
        rows = np.concatenate([np.repeat(at, len(at)) for at in self.columns])
        cols = np.concatenate([np.tile(at, len(at)) for at in self.columns])
        entries = np.concatenate([form[1:, 1:].ravel() for form in forms])
        stacked = sparse.csr_array((entries, (rows, cols)), shape=(size, size))
        pull = np.concatenate([form[0, 1:] for form in forms])
        pull = np.bincount(np.concatenate(self.columns), pull, size)
        return (self.expand.T @ stacked @ self.expand).toarray(), self.expand.T @ pull

    @cached_property
    def _reaches(self) -> list[tuple[Array, Array]]:
        """For each cluster: the θ that reach it, and its part of `expand`."""
        parts = [self.expand[at] for at in self.columns]
        used = [np.unique(part.indices) for part in parts]
        return [(at, part[:, at].toarray()) for at, part in zip(used, parts, strict=True)]

    def frames(self, mean: Array, covariance: Array) -> list[Array]:
        """For each cluster, M such that c = M·[1, standard normals]."""
        return [
            _frame(dense @ mean[used], dense @ covariance[np.ix_(used, used)] @ dense.T)
            for used, dense in self._reaches
        ]

    def step(self, forms: list[Array]) -> list[Array]:
        """The frames. Each block's scale then moves one step towards its mode."""
        return self.frames(*update_blocks(self.blocks, *self.normal_equations(forms)))

    def plausible(self, forms: list[Array], count: int) -> Array:
        """(1 + all columns, count): draws of [1, −coefficients]."""
        mean, covariance = update_blocks(self.blocks, *self.normal_equations(forms))
        noise = np.random.default_rng(0).standard_normal((len(mean), count))
        return np.vstack([np.ones(count), -self.expand @ (mean[:, None] + _root(covariance) @ noise)])


@dataclass(frozen=True)
class Hierarchy:
    """Each cluster's coefficients about one mean, and no basis. The cost is linear in the clusters.

    Attributes:
        blocks: The prior on each term's departures, or none if the clusters share their coefficients.
        width: The sd of the prior on the mean.
    """

    blocks: list[Block]
    width: float

    def _given_the_mean(self, forms: Array) -> tuple[Array, Array]:
        """For each cluster: its departure's covariance, and the weight of the mean in its coefficients."""
        information, one = forms[:, 1:, 1:], np.eye(forms.shape[1] - 1)
        sd = np.array([block.scale for block in self.blocks]) if self.blocks else np.zeros(len(one))
        covariance = np.outer(sd, sd) * np.linalg.inv(information * np.outer(sd, sd) + one)
        return covariance, one - covariance @ information

    def of_the_mean(self, forms: Array) -> tuple[Array, Array]:
        """Its posterior mean and covariance."""
        weight = self._given_the_mean(forms)[1]
        precision = (forms[:, 1:, 1:] @ weight).sum(axis=0) + np.eye(weight.shape[1]) / self.width**2
        covariance = np.linalg.inv(precision)
        return covariance @ (forms[:, :1, 1:] @ weight).sum(axis=0)[0], covariance

    def typical_error(self, forms: Array) -> Array:
        """The covariance of an average cluster's own estimate."""
        prior = np.eye(forms.shape[1] - 1) / self.width**2 / len(forms)
        error = np.linalg.inv(forms[:, 1:, 1:].mean(axis=0) + prior)
        return np.asarray(error + error.T) / 2

    def step(self, forms: list[Array]) -> list[Array]:
        stacked = np.array(forms)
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
    frame = np.eye(len(mean) + 1)
    frame[1:, 0], frame[1:, 1:] = -mean, _root(covariance)
    return frame
