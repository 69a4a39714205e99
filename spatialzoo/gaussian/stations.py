"""Independent rows, but for an effect of sd σ that the rows at one place share. σ may be 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.dense import Cluster
from spatialzoo.gaussian.repeats import Repeats


@dataclass(frozen=True)
class Tile(Cluster):
    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.xy)

    def form(self, sigma: float, tau: float) -> Array:
        """ZᵀΣ⁻¹Z."""
        weight = 1 / (tau**2 + self.variance)
        means, spread = self.repeats.means(self.columns, weight), sigma**2 + 1 / self.repeats.totals(weight)
        between = means.T @ (means / spread[:, None])
        return np.asarray(
            between + self.repeats.within(self.columns, weight) if self.repeats.any else between
        )


def best_sds(tiles: list[Tile], frames: list[Array], sigma: float, tau: float) -> tuple[float, float]:
    """The likeliest σ and τ, where a tile's residuals are its columns · frame · [1, normals]."""
    moments = []
    for tile, frame in zip(tiles, frames, strict=True):
        residuals, weight = tile.columns @ frame, 1 / (tau**2 + tile.variance)
        means = tile.repeats.means(residuals, weight)
        moments.append((((residuals - means[tile.repeats.place]) ** 2).sum(axis=1), (means**2).sum(axis=1)))

    def deviance(logs: Array) -> float:
        total = float(np.sum(np.exp(2 * logs) - 2 * logs))  # Half-normal priors keep both off 0.
        for tile, (within, between) in zip(tiles, moments, strict=True):
            weight = 1 / (np.exp(2 * logs[0]) + tile.variance)
            at_place = tile.repeats.totals(weight)
            spread = np.exp(2 * logs[1:]).sum() + 1 / at_place
            total += (
                weight @ within - np.log(weight).sum() + np.sum(between / spread + np.log(spread * at_place))
            )
        return total

    start = np.log([tau, sigma] if sigma else [tau])
    found = np.exp(optimize.minimize(deviance, start, bounds=[(-12, 8)] * len(start), tol=1e-6).x)
    return float(found[1:].sum()), float(found[0])


@dataclass(frozen=True)
class Stations(Tile):
    """With draws: `c` is (draws, columns), so that the residual is columns · c."""

    c: Array
    sigma: Array
    tau: Array

    def _sums(self) -> tuple[Array, Array, Array, Array]:
        """Each row's precision, and that times its residual; then their sums by place."""
        weight = 1 / (self.tau**2 + self.variance[:, None])
        pull = weight * (self.columns @ self.c.T)
        return weight, pull, self.repeats.summing @ weight, self.repeats.summing @ pull

    def effects(self) -> tuple[Array, Array]:
        """Mean and variance, (places, draws), of each place's effect."""
        _, _, weights, pulls = self._sums()
        variance = self.sigma**2 / (1 + self.sigma**2 * weights)
        return variance * pulls, variance

    def leave_one_out(self) -> tuple[Array, Array]:
        """Mean and sd, (draws, rows), of each row given the others."""
        (weight, pull, weights, pulls), place = self._sums(), self.repeats.place
        variance = self.sigma**2 / (1 + self.sigma**2 * (weights[place] - weight))
        mean = self.columns[:, :1] - pull / weight + variance * (pulls[place] - pull)
        return mean.T, np.sqrt(variance + 1 / weight).T
