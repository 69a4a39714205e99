"""The prior on each cluster's σ, τ and range, as stan/include/covariance_prior.stan has it."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array

_MOST_REDRAWS = 200
_LARGEST_SD = 1e6  # An inverse gamma of a small shape would overflow.

Gamma = tuple[float, float] | None  # The shape and scale of an inverse gamma on a variance.


def draw_sds(rng: np.random.Generator, width: float, gamma: Gamma, size: int | tuple[int, ...]) -> Array:
    """Draws of a standard deviation: half-normal of this `width`, or with its square from `gamma`."""
    if gamma is None:
        return np.abs(rng.normal(0, width, size))
    shape, scale = gamma
    precision = rng.gamma(shape, size=size) / scale
    return np.asarray(np.maximum(precision, _LARGEST_SD**-2) ** -0.5)


def _density_of_log(log_sd: Array, width: float, gamma: Gamma) -> Array:
    """The log density of log sd under that prior, up to a constant."""
    if gamma is None:
        return np.asarray(log_sd - 0.5 * (np.exp(log_sd) / width) ** 2)
    shape, scale = gamma
    return np.asarray(-2 * shape * log_sd - scale * np.exp(-2 * log_sd))


@dataclass(frozen=True)
class CovariancePrior:
    """σ and τ are half-normal, or their squares inverse gamma, and the range is uniform, within the bounds.

    With a `pooling` above 0, that holds for the clusters' geometric means, and each cluster's
    logarithms are normal about them with that sd. Methods take logs: (..., clusters, 3).
    """

    sigma_width: float
    tau_width: float
    range_bounds: tuple[float, float]
    ratio_bounds: tuple[float, float]
    least_sigma: float
    pooling: float
    sigma_gamma: Gamma = None
    tau_gamma: Gamma = None

    def alone(self, logs: Array) -> Array:
        """The log density of one cluster's (log σ, log τ, log range)."""
        of_sigma = _density_of_log(logs[..., 0], self.sigma_width, self.sigma_gamma)
        of_tau = _density_of_log(logs[..., 1], self.tau_width, self.tau_gamma)
        return np.asarray(of_sigma + of_tau + logs[..., 2])

    def given_others(self, logs: Array, centre: Array | None, clusters: int) -> Array:
        """Roughly one cluster's log density, when the clusters' mean is near `centre`."""
        if centre is None or not self.pooling:
            return self.alone(logs)
        tie = 0.5 * (1 - 1 / clusters) * ((logs - centre) ** 2).sum(axis=-1) / self.pooling**2
        return np.asarray(self.alone(centre + (logs - centre) / clusters) - tie)

    def log_density(self, logs: Array) -> Array:
        """Of σ, τ and the range themselves, up to a constant."""
        jacobian = logs.sum(axis=(-2, -1))
        if not self.pooling:
            return np.asarray(self.alone(logs).sum(axis=-1) - jacobian)
        centre = logs.mean(axis=-2, keepdims=True)
        tie = 0.5 * ((logs - centre) ** 2).sum(axis=(-2, -1)) / self.pooling**2
        return np.asarray(self.alone(centre[..., 0, :]) - tie - jacobian)

    def draw(self, rng: np.random.Generator, count: int, clusters: int) -> Array:
        """(count, clusters, 3), by rejection.

        Hundreds of pooled clusters never all fall within the bounds, so the last try is clipped.
        """
        if not self.pooling and clusters > 1:
            return self.draw(rng, count * clusters, 1).reshape(count, clusters, 3)
        logs, pending = np.empty((count, clusters, 3)), np.arange(count)
        for _ in range(_MOST_REDRAWS):
            sigma = draw_sds(rng, self.sigma_width, self.sigma_gamma, len(pending))
            tau = draw_sds(rng, self.tau_width, self.tau_gamma, len(pending))
            centre = np.log(np.column_stack([sigma, tau, rng.uniform(*self.range_bounds, len(pending))]))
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
        return np.stack([log_sigma, log_tau, np.clip(logs[..., 2], *np.log(self.range_bounds))], axis=-1)
