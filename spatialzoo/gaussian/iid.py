"""An unstructured (iid) random effect, integrated out of normal rows that each see one of its levels.

`unit_effects` does the same for rows that span several levels. It needs their variances to be known.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from spatialzoo.base.arrays import Array


def effect_given(variance: Array | float, precision: Array, score: Array) -> tuple[Array, Array]:
    """The posterior mean and variance of effects with this prior `variance`.

    Args:
        variance: Of each effect.
        precision: The sum of the precisions of each effect's rows.
        score: The sum of those rows' residuals, each times its precision.
    """
    posterior_variance = variance / (1 + variance * precision)
    return posterior_variance * score, posterior_variance


@dataclass(frozen=True)
class GroupedRows:
    """Rows with independent noise of variance τ² + `variance`, and an effect of sd σ for each `level`.

    Attributes:
        level: (rows,), numbered from 0.
        columns: (rows, columns), Z: the response, and then the design.
        variance: (rows,), the known error variances.
    """

    level: Array
    columns: Array
    variance: Array

    @cached_property
    def summing(self) -> sparse.csr_array:
        """(levels, rows)."""
        count = len(self.level)
        return sparse.csr_array((np.ones(count), (self.level, np.arange(count))))

    def level_means(self, values: Array, weight: Array) -> Array:
        """(levels, columns): the weighted means of (rows, columns)."""
        share = weight / (self.summing @ weight)[self.level]
        return np.asarray(self.summing @ (values * share[:, None]))

    def gram(self, sigma: float, tau: float) -> Array:
        """ZᵀΣ⁻¹Z, as the sum of its parts between and within the levels."""
        weight = 1 / (tau**2 + self.variance)
        means = self.level_means(self.columns, weight)
        variance_of_mean = sigma**2 + 1 / (self.summing @ weight)
        gram = means.T @ (means / variance_of_mean[:, None])
        if len(means) < len(weight):
            departures = self.columns - means[self.level]
            gram += departures.T @ (departures * weight[:, None])
        return np.asarray(gram)


def best_sds(parts: list[GroupedRows], factors: list[Array], sigma: float, tau: float) -> tuple[float, float]:
    """The likeliest σ and τ, searched from these. A σ of 0 stays 0.

    Each part's residuals are its columns · its factor · [1, standard normals].
    """
    squares = []
    for part, factor in zip(parts, factors, strict=True):
        residuals = part.columns @ factor
        means = part.level_means(residuals, 1 / (tau**2 + part.variance))
        within = ((residuals - means[part.level]) ** 2).sum(axis=1)
        between = (means**2).sum(axis=1)
        squares.append((within, between))

    def deviance(logs: Array) -> float:
        total = float(np.sum(np.exp(2 * logs) - 2 * logs))  # Half-normal priors keep both off 0.
        for part, (within, between) in zip(parts, squares, strict=True):
            weight = 1 / (np.exp(2 * logs[0]) + part.variance)
            precision = np.bincount(part.level, weight)
            variance_of_mean = np.exp(2 * logs[1:]).sum() + 1 / precision
            total += weight @ within - np.log(weight).sum()
            total += np.sum(between / variance_of_mean + np.log(variance_of_mean * precision))
        return total

    start = np.log([tau, sigma] if sigma else [tau])
    found = np.exp(optimize.minimize(deviance, start, bounds=[(-12, 8)] * len(start), tol=1e-6).x)
    return float(found[1:].sum()), float(found[0])


@dataclass(frozen=True)
class IndependentRows(GroupedRows):
    """The same with posterior draws.

    Attributes:
        c: (draws, columns), so that the residual is columns · c.
        sigma: (draws,), as is `tau`. It may be 0.
    """

    c: Array
    sigma: Array
    tau: Array

    def _precisions_and_scores(self) -> tuple[Array, Array]:
        precision = 1 / (self.tau**2 + self.variance[:, None])
        return precision, precision * (self.columns @ self.c.T)

    def effects(self) -> tuple[Array, Array]:
        """The mean and variance, (levels, draws), of each level's effect."""
        precision, score = self._precisions_and_scores()
        return effect_given(self.sigma**2, self.summing @ precision, self.summing @ score)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and sd, (draws, rows), of each row given the others."""
        precision, score = self._precisions_and_scores()
        others_precision = (self.summing @ precision)[self.level] - precision
        others_score = (self.summing @ score)[self.level] - score
        effect, variance = effect_given(self.sigma**2, others_precision, others_score)
        mean = self.columns[:, :1] - score / precision + effect
        return mean.T, np.sqrt(variance + 1 / precision).T
