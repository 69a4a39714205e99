"""Condition one cluster's Gaussian process on its data, for many posterior draws at once.

One eigendecomposition of R serves every σ, τ and mean. Results are smooth in the log range, so a
few decompositions across the draws' ranges are interpolated to each draw.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from spatialzoo.base.arrays import Array
from spatialzoo.fields.chebyshev import Axis
from spatialzoo.fields.covariance import RANGE_IN_SCALES, correlation, range_distances

_TARGET_CHUNK = 4_000
# The interpolation aims at this error, relative to the quantity's own size.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class ClusterDraws:
    """A cluster's data, and posterior draws of what its likelihood depends on.

    Attributes:
        columns: (rows, m), the response and then the design.
        c: (draws, m), so that the residual is columns · c.
        sigma: (draws,), as are `range` and `tau`.
    """

    xy: Array
    columns: Array
    c: Array
    sigma: Array
    range: Array
    tau: Array
    smoothness: float

    def spectra(self) -> Iterator[tuple[Array, float, Array, Array, Array]]:
        """At each node: its weight in each draw, its range, Q, 1/(λ + κ) and Qᵀ·residual."""
        u = np.log(self.range)
        axis = Axis(u.min(), u.max(), _nodes_needed(np.ptp(u), self.smoothness))
        distances = range_distances(self.xy, self.xy, self.smoothness)
        for weight, at in zip(axis.interpolation(u).T, np.exp(axis.nodes), strict=True):
            values, vectors = np.linalg.eigh(correlation(distances / at, self.smoothness))
            inverse = 1 / (np.maximum(values, 0)[:, None] + (self.tau / self.sigma) ** 2)
            yield weight, at, vectors, inverse, (vectors.T @ self.columns) @ self.c.T


def _nodes_needed(width: float, smoothness: float) -> int:
    """From Bernstein's bound: the functions are analytic in a strip around the real u axis."""
    if width < 1e-9:
        return 1
    strip = {0.5: 2.0, 1.5: 1.0, 2.5: 0.7}[smoothness]
    return max(2, int(np.ceil(-np.log(_TOLERANCE) / np.arcsinh(2 * strip / width))))


def condition(cluster: ClusterDraws, nodes: Array, weights: sparse.csr_array) -> tuple[Array, Array]:
    """Mean and variance, (targets, draws), of weighted sums of the process at `nodes`.

    This is equation 4 without the trend and the nugget. A point is a sum of one node.
    """
    shape = weights.shape[0], len(cluster.sigma)
    mean, variance = np.zeros(shape), np.zeros(shape)
    owner, products, gaps = _pairs_within(nodes, weights)
    for weight, at, vectors, inverse, rotated in cluster.spectra():
        solved = rotated * inverse * weight
        inverse *= weight
        within = correlation(gaps * RANGE_IN_SCALES[cluster.smoothness] / at, cluster.smoothness)
        variance += np.outer(np.bincount(owner, products * within, shape[0]), weight)
        step = max(1, _TARGET_CHUNK * shape[0] // weights.nnz)
        for start in range(0, shape[0], step):
            part = weights[start : start + step]
            used = np.unique(part.indices)
            distances = range_distances(nodes[used], cluster.xy, cluster.smoothness)
            cross = (part[:, used] @ correlation(distances / at, cluster.smoothness)) @ vectors
            mean[start : start + step] += cross @ solved
            variance[start : start + step] -= cross**2 @ inverse
    return mean, np.maximum(variance, 0) * cluster.sigma**2


def _pairs_within(nodes: Array, weights: sparse.csr_array) -> tuple[Array, Array, Array]:
    """Each pair of nodes in one target: the target, the product of weights, the distance."""
    counts = np.diff(weights.indptr)
    owner = np.repeat(np.arange(len(counts)), counts**2)
    position = np.arange(len(owner)) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
    a, b = (weights.indptr[owner] + offset for offset in np.divmod(position, counts[owner]))
    gaps = np.linalg.norm(nodes[weights.indices[a]] - nodes[weights.indices[b]], axis=1)
    return owner, weights.data[a] * weights.data[b], gaps


def leave_one_out(cluster: ClusterDraws) -> tuple[Array, Array]:
    """Mean and sd, (draws, rows), of each row given the others (Bürkner, Gabry and Vehtari)."""
    shape = len(cluster.xy), len(cluster.sigma)
    error, log_precision = np.zeros(shape), np.zeros(shape)
    for weight, _, vectors, inverse, rotated in cluster.spectra():
        # Single precision halves the cost, and its error is far below the interpolation's.
        vectors, solved, inverse = (x.astype(np.float32) for x in (vectors, rotated * inverse, inverse))
        diagonal = vectors**2 @ inverse
        error += vectors @ solved / diagonal * weight
        log_precision += np.log(diagonal) * weight
    return (cluster.columns[:, :1] - error).T, (cluster.sigma * np.exp(-log_precision / 2)).T


def draw_field(cluster: ClusterDraws, seed: int) -> Array:
    """(draws, rows): joint draws of the response without its nugget, by Matheron's rule."""
    rng = np.random.default_rng(seed)
    distances = range_distances(cluster.xy, cluster.xy, cluster.smoothness)
    identity, fields = np.eye(len(distances)), []
    for c, sigma, at, tau in zip(cluster.c, cluster.sigma, cluster.range, cluster.tau, strict=True):
        covariance = sigma**2 * correlation(distances / at, cluster.smoothness)
        factor = linalg.cho_factor(covariance + tau**2 * identity, lower=True)
        jittered = np.linalg.cholesky(covariance + 1e-8 * sigma**2 * identity)
        process, noise = rng.standard_normal((2, len(identity)))
        gap = cluster.columns @ c - jittered @ process - tau * noise
        fields.append(cluster.columns[:, 0] - tau * noise - tau**2 * linalg.cho_solve(factor, gap))
    return np.array(fields)
