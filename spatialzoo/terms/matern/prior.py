"""The joint prior on each cluster's σ, τ and practical range, where the process is integrated out."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.words import number
from spatialzoo.families.family import NOISE_SD
from spatialzoo.model.distributions import JointPrior, SdPrior, UniformLength

NAMES = "sigma", "tau", "range"
_MOST_REDRAWS = 200


@dataclass(frozen=True)
class CovariancePrior(JointPrior):
    """Each of the three has its own prior, within bounds on τ²/σ² that tie two of them together.

    With a `pooling` above 0, those priors are on the clusters' geometric means, and each cluster's
    logarithms are normal about them with that sd. Where a method takes `logs`, they are (..., 3).

    Attributes:
        ratio_bounds: On τ²/σ².
        least_sigma: Keeps the ratio of the known variances to σ² within the same bound.
        clusters: The number of covariances, or None where there is one for all the rows.
    """

    on_sigma: SdPrior
    on_tau: SdPrior
    on_range: UniformLength
    ratio_bounds: tuple[float, float]
    least_sigma: float
    pooling: float
    clusters: int | None

    @property
    def range_bounds(self) -> tuple[float, float]:
        """The least and the greatest practical range."""
        return self.on_range.bounds

    def alone(self, logs: Array) -> Array:
        """The log density of one cluster's log σ, log τ and log range."""
        of_sigma = self.on_sigma.log_density_of_log(logs[..., 0])
        of_tau = self.on_tau.log_density_of_log(logs[..., 1])
        return np.asarray(of_sigma + of_tau + logs[..., 2])

    def given_others(self, logs: Array, centre: Array | None, clusters: int) -> Array:
        """Roughly one cluster's log density, when the clusters' mean is near `centre`."""
        if centre is None or not self.pooling:
            return self.alone(logs)
        tie = 0.5 * (1 - 1 / clusters) * ((logs - centre) ** 2).sum(axis=-1) / self.pooling**2
        return np.asarray(self.alone(centre + (logs - centre) / clusters) - tie)

    def log_density(self, draws: Draws) -> Array:
        values = np.stack([draws[name] for name in NAMES], axis=-1)
        logs = np.log(values).reshape(len(values), -1, 3)
        jacobian = logs.sum(axis=(1, 2))
        if not self.pooling:
            return np.asarray(self.alone(logs).sum(axis=-1) - jacobian)
        centre = logs.mean(axis=1)
        tie = 0.5 * ((logs - centre[:, None]) ** 2).sum(axis=(1, 2)) / self.pooling**2
        return np.asarray(self.alone(centre) - tie - jacobian)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        clusters = self.clusters or 1
        if self.pooling:
            logs = self._draw_logs(rng, count, clusters)
        else:
            logs = self._draw_logs(rng, count * clusters, 1).reshape(count, clusters, 3)
        return {name: np.exp(logs[..., i]) for i, name in enumerate(NAMES)}

    def _draw_logs(self, rng: np.random.Generator, count: int, clusters: int) -> Array:
        """By rejection. Hundreds of clusters never all fall within the bounds, so the last try is clipped."""
        logs = np.empty((count, clusters, 3))
        pending = np.arange(count)
        for _ in range(_MOST_REDRAWS):
            priors = self.on_sigma, self.on_tau, self.on_range
            centre = np.log(np.column_stack([prior.draw(rng, len(pending)) for prior in priors]))
            apart = rng.normal(0, self.pooling, (len(pending), clusters, 3))
            logs[pending] = centre[:, None] + apart - apart.mean(axis=1, keepdims=True)
            pending = pending[(self._clipped(logs[pending]) != logs[pending]).any(axis=(1, 2))]
            if not len(pending):
                break
        return self._clipped(logs)

    def _clipped(self, logs: Array) -> Array:
        log_sigma = np.maximum(logs[..., 0], np.log(self.least_sigma or 1e-300))
        low, high = np.log(self.ratio_bounds) / 2
        log_tau = np.clip(logs[..., 1], log_sigma + low, log_sigma + high)
        log_range = np.clip(logs[..., 2], *np.log(self.range_bounds))
        return np.stack([log_sigma, log_tau, log_range], axis=-1)

    def in_words(self) -> list[str]:
        clauses = [
            self.on_sigma.in_words("the spatial sd σ"),
            self.on_tau.in_words(NOISE_SD),
            self.on_range.in_words("the range"),
        ]
        if self.clusters and self.pooling:
            clauses.append(
                f"normal with sd {number(self.pooling)} for the log of each cluster's sds and range about "
                "their mean"
            )
        return clauses
