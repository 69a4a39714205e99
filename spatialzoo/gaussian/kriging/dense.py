"""Condition one cluster's Gaussian process on its data, for many posterior draws at once.

One eigendecomposition of R serves every σ, τ and mean. Results are smooth in the log range, and in
the x of known variances, so a few decompositions are interpolated to each draw.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import NAMES, RANGE_IN_SCALES, correlation, range_distances
from spatialzoo.gaussian.dense import Cluster, with_each_nugget
from spatialzoo.gaussian.known_variances import KnownNoise
from spatialzoo.gaussian.ranges import TOLERANCE, ranges_between
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.supports.kernel import Covariance, Kernel, Nodes

_TARGET_CHUNK, _PLACES_PER_FEW = 4_000, 6


@dataclass(frozen=True)
class Spectrum:
    """At one node, the inverse correlation of the places' means is vectors · inverse · vectorsᵀ.

    Attributes:
        weight: (draws,), this node's part in each draw.
        precision: (rows,), relative to that of the quietest row.
        inverse: (places, draws), as is `rotated`: vectorsᵀ times the places' mean residuals.
    """

    weight: Array
    precision: Array
    vectors: Array
    inverse: Array
    rotated: Array


@dataclass(frozen=True)
class ClusterDraws(Cluster):
    """A cluster's data, and posterior draws of what its likelihood depends on.

    Attributes:
        c: (draws, columns), so that the residual is columns · c.
        sigma: (draws,), as are `range` and `tau`.
    """

    c: Array
    sigma: Array
    range: Array
    tau: Array
    smoothness: float

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.xy)

    @cached_property
    def kappa(self) -> Array:
        return np.asarray((self.tau**2 + self.variance.min()) / self.sigma**2)

    @cached_property
    def _distances(self) -> Array:
        return range_distances(self.repeats.xy, self.repeats.xy, self.smoothness)

    @property
    def medians(self) -> tuple[float, float, float]:
        """Of σ, the range and τ."""
        return float(np.median(self.sigma)), float(np.median(self.range)), float(np.median(self.tau))

    def ranges(self) -> Iterator[tuple[float, Array]]:
        return ranges_between(self.range, self.smoothness)

    def scaled_correlations(
        self, practical_range: float, part: Array
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """At each node of x: its part in each draw, the rows' precisions, places' roots, and root R root."""
        noise, repeats = KnownNoise.of(self.variance), self.repeats
        x = noise.coordinates(self.sigma, self.tau)[1]
        axis = Axis.covering(x.min(), x.max(), np.pi, TOLERANCE)
        matrix = correlation(self._distances / practical_range, self.smoothness)
        for at, weight in zip(axis.nodes, axis.interpolation(x).T, strict=True):
            precision = noise.precisions(self.variance, at)
            root = np.sqrt(repeats.totals(precision))[:, None]
            yield part * weight, precision, root, matrix * root * root.T

    def spectra(self, practical_range: float, part: Array) -> Iterator[Spectrum]:
        for weight, precision, root, matrix in self.scaled_correlations(practical_range, part):
            values, vectors = np.linalg.eigh(matrix)
            vectors *= root
            inverse = 1 / (np.maximum(values, 0)[:, None] + self.kappa)
            rotated = (vectors.T @ self.repeats.means(self.columns, precision)) @ self.c.T
            yield Spectrum(weight, precision, vectors, inverse, rotated)


def condition(cluster: ClusterDraws, nodes: Nodes, weights: sparse.csr_array) -> tuple[Array, Array]:
    """Mean and variance, (targets, draws), of weighted sums of the process at `nodes`.

    This is equation 4 without the trend and the nugget. A point is a sum of one node.
    """
    count, places = weights.shape[0], len(cluster.repeats.xy)
    mean, variance = np.zeros((2, count, len(cluster.sigma)))
    everything = nodes.with_points(cluster.repeats.xy)
    targets = sparse.hstack([weights, sparse.csr_array((count, places))], format="csr")
    data = sparse.eye_array(places, len(everything.xy), k=len(nodes.xy), format="csr")
    for practical_range, part in cluster.ranges():
        scale = practical_range / RANGE_IN_SCALES[cluster.smoothness]
        kernel = Kernel(Covariance(NAMES[cluster.smoothness], 1.0, scale), everything)
        variance += np.outer(kernel.variances(targets), part)
        if count + cluster.columns.shape[1] < places / _PLACES_PER_FEW:
            shift, explained = _for_few(cluster, practical_range, part, kernel.between(data, targets))
            mean, variance = mean + shift, variance - explained
            continue
        spectra = list(cluster.spectra(practical_range, part))
        for start in range(0, count, _TARGET_CHUNK):
            at = slice(start, start + _TARGET_CHUNK)
            cross = kernel.between(data, targets[at]).T
            for spectrum in spectra:
                turned, inverse = cross @ spectrum.vectors, spectrum.inverse * spectrum.weight
                mean[at] += turned @ (spectrum.rotated * inverse)
                variance[at] -= turned**2 @ inverse
    return mean, np.maximum(variance, 0) * cluster.sigma**2


def _for_few(cluster: ClusterDraws, practical_range: float, part: Array, cross: Array) -> tuple[Array, Array]:
    """The mean, and the variance explained. A few targets need no eigenvectors, which cost most."""
    count, k = cross.shape[1], np.log(cluster.kappa)
    axis = Axis.covering(k.min(), k.max(), np.pi, TOLERANCE / 1000)
    mean, explained = np.zeros((2, count, len(k)))
    for weight, precision, root, matrix in cluster.scaled_correlations(practical_range, part):
        columns = root * np.hstack([cross, cluster.repeats.means(cluster.columns, precision)])
        forms = with_each_nugget(matrix, columns, np.exp(axis.nodes))[1]
        shares = axis.interpolation(k).T * weight
        mean += np.einsum("ktd,kd->td", forms[:, :count, count:] @ cluster.c.T, shares)
        explained += forms.diagonal(axis1=1, axis2=2)[:, :count].T @ shares
    return mean, explained


def leave_one_out(cluster: ClusterDraws) -> tuple[Array, Array]:
    """Mean and sd, (draws, rows), of each row given the others (Bürkner, Gabry and Vehtari)."""
    error, log_precision = np.zeros((2, len(cluster.xy), len(cluster.sigma)))
    for practical_range, part in cluster.ranges():
        for spectrum in cluster.spectra(practical_range, part):
            solved, diagonal = _precision_terms(cluster, spectrum)
            error += solved / diagonal * spectrum.weight
            log_precision += np.log(diagonal) * spectrum.weight
    return (cluster.columns[:, :1] - error).T, (cluster.sigma * np.exp(-log_precision / 2)).T


def _precision_terms(cluster: ClusterDraws, spectrum: Spectrum) -> tuple[Array, Array]:
    """The rows' inverse correlation times their residuals, and its diagonal."""
    # Single precision halves the cost, and its error is far below the interpolation's.
    vectors, inverse, rotated = (
        x.astype(np.float32) for x in (spectrum.vectors, spectrum.inverse, spectrum.rotated)
    )
    solved, diagonal = vectors @ (rotated * inverse), vectors**2 @ inverse
    if not (repeats := cluster.repeats).any:
        return solved, diagonal
    place, precision = repeats.place, spectrum.precision
    share = (precision / repeats.totals(precision)[place])[:, None]
    departure = (cluster.columns - repeats.means(cluster.columns, precision)[place]) @ cluster.c.T
    own = precision[:, None] / cluster.kappa
    return share * solved[place] + own * departure, share**2 * diagonal[place] + own * (1 - share)


def draw_field(cluster: ClusterDraws, seed: int) -> Array:
    """(draws, rows): joint draws of the response without its noise, by Matheron's rule."""
    rng, repeats, fields = np.random.default_rng(seed), cluster.repeats, []
    distances = range_distances(repeats.xy, repeats.xy, cluster.smoothness)
    for c, sigma, at, tau in zip(cluster.c, cluster.sigma, cluster.range, cluster.tau, strict=True):
        precision, residual = 1 / (tau**2 + cluster.variance), cluster.columns @ c
        noise = 1 / repeats.totals(precision)
        covariance = sigma**2 * correlation(distances / at, cluster.smoothness)
        jittered = np.linalg.cholesky(covariance + 1e-8 * sigma**2 * np.eye(len(noise)))
        process = jittered @ rng.standard_normal(len(noise))
        gap = repeats.means(residual, precision) - rng.normal(process, np.sqrt(noise))
        process += covariance @ linalg.solve(covariance + np.diag(noise), gap, assume_a="pos")
        fields.append(cluster.columns[:, 0] - residual + process[repeats.place])
    return np.array(fields)
