"""The hyperparameters' posterior between the nodes: an interpolated evidence, times the exact prior."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.spatial.distance import cdist
from scipy.special import ndtri, softmax

from spatialzoo.base.arrays import Array
from spatialzoo.inference.ep.hyperparameters import Hyperparameters
from spatialzoo.inference.ep.propagation import Node

_LARGEST_DROP = 100.0  # In the log density, below the best node's.
_DEGREES = 4  # Of the importance sampler's t distribution. It must be even.
_WIDENING = 1.15
_LARGEST_FREE = 25.0


@dataclass(frozen=True)
class Ellipsoid:
    """A `centre`, (coordinates,), and a `root` of a covariance about it."""

    centre: Array
    root: Array

    @classmethod
    def of(cls, points: Array, weights: Array) -> "Ellipsoid":
        """The mean and covariance of weighted `points`. A few heavy ones must not collapse it."""
        weights = np.minimum(weights, np.sort(weights)[-10 * points.shape[1]]) + 1e-300
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
        covariance += 1e-9 * np.diag(covariance.diagonal()) + 1e-30 * np.eye(len(covariance))
        return cls(np.average(points, axis=0, weights=weights), np.linalg.cholesky(covariance))

    def whitened(self, points: Array) -> Array:
        """Standard scores of `points`, (points, coordinates)."""
        return np.asarray((points - self.centre) @ np.linalg.inv(self.root).T)


class Surface:
    """A cubic spline with a quadratic trend, through the nodes' log evidence.

    Args:
        hyperparameters: The model's.
        nodes: Where EP ran. The first is the mode.
        metric: Roughly the posterior, on the scale of `Hyperparameters.for_interpolation`.
    """

    def __init__(self, hyperparameters: Hyperparameters, nodes: list[Node], metric: Ellipsoid) -> None:
        self._hyperparameters = hyperparameters
        self._metric = metric
        self._mode = nodes[0].free
        free = np.array([node.free for node in nodes])
        log_density = np.array([node.log_density for node in nodes])
        drops = np.minimum(log_density.max() - log_density, _LARGEST_DROP)
        evidence = -drops - hyperparameters.constrained(free)[1]
        self.node_scores = self.scores(free)
        # A node deep in a tail need only be passed near, so that it does not ripple through the rest.
        self._spline = scipy.interpolate.RBFInterpolator(
            self.node_scores, evidence, kernel="cubic", degree=2, smoothing=0.002 + (drops / 10) ** 4
        )

    def scores(self, free: Array) -> Array:
        """Coordinates in which the posterior is round, from unconstrained ones."""
        return self._metric.whitened(self._hyperparameters.for_interpolation(free, self._mode))

    def log_density(self, free: Array) -> Array:
        """(points,). Far from every node a spline may rise, so there it is made to fall."""
        scores = self.scores(free)
        beyond = cdist(scores, self.node_scores).min(axis=1) - 1 - np.sqrt(scores.shape[1])
        log_prior = self._hyperparameters.constrained(free)[1]
        return np.asarray(self._spline(scores) + log_prior - np.maximum(beyond, 0) ** 3)


class ImportanceSampler:
    """Quasi-random points of a multivariate t, which can be moved to any ellipsoid."""

    def __init__(self, coordinates: int, log2_count: int, seed: int) -> None:
        from scipy.stats import qmc  # It is slow to load.

        sobol = qmc.Sobol(coordinates + _DEGREES // 2, rng=np.random.default_rng(seed))
        uniform = np.clip(sobol.random_base2(log2_count), 1e-9, 1 - 1e-9)
        chi_squared = -2 * np.log(uniform[:, coordinates:]).sum(axis=1, keepdims=True)
        self._standard = ndtri(uniform[:, :coordinates]) / np.sqrt(chi_squared / _DEGREES)
        squares = (self._standard**2).sum(axis=1)
        self._log_volume = (_DEGREES + coordinates) / 2 * np.log1p(squares / _DEGREES)

    def about(self, ellipsoid: Ellipsoid) -> tuple[Array, Array]:
        """The points, (points, coordinates), and the log of the volume that each stands for."""
        points = ellipsoid.centre + _WIDENING * self._standard @ ellipsoid.root.T
        is_kept = np.abs(points).max(axis=1) < _LARGEST_FREE
        return points[is_kept], self._log_volume[is_kept]

    def adapted(self, surface: Surface, ellipsoid: Ellipsoid) -> Ellipsoid:
        """The surface's mean and covariance, by sampling about an earlier `ellipsoid`."""
        points, log_volume = self.about(ellipsoid)
        return Ellipsoid.of(points, softmax(surface.log_density(points) + log_volume))
