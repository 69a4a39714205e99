"""Condition one cluster's Gaussian process on its data, for many posterior draws at once.

Unlike `supports/system.py`, it has a known trend and many covariances, so it decomposes and interpolates.

R is the correlation matrix of the distinct locations, σ the process's sd, and τ the nugget's. κ and x
describe the noise: see `known_variances`. One eigendecomposition of R serves every σ, τ and mean.
Results are smooth in R's parameters and in x, so a few decompositions, at interpolation nodes, are
interpolated to each draw.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.dense import Cluster, with_each_nugget
from spatialzoo.gaussian.known_variances import KnownNoise
from spatialzoo.gaussian.kriging.far_field import Tile, tiles_of
from spatialzoo.gaussian.kriging.process_kernel import ProcessKernel
from spatialzoo.gaussian.ranges import TOLERANCE, Correlations
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.supports.kernel import Nodes

_TARGET_CHUNK = 4_000
_ROTATED_AT_ONCE = 250  # Few enough to stay in the cache.
# With more locations than this for each target or column, eigenvectors are not worth their cost.
_LOCATIONS_PER_TARGET = 6
_KAPPA_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Spectrum:
    """The eigendecomposition at one interpolation node.

    At each draw, the inverse correlation of the locations' means is vectors · diag(inverse) · vectorsᵀ.

    Attributes:
        weight: (draws,), this node's interpolation weight in each draw.
        precision: (rows,), of the noise, relative to that of the most precise row.
        vectors: (locations, locations), the eigenvectors, scaled by the roots of the locations' precisions.
        inverse: (locations, draws), 1 / (eigenvalue + κ).
        rotated: (locations, draws), vectorsᵀ times the locations' mean residuals.
        values: (locations,), the eigenvalues.
    """

    weight: Array
    precision: Array
    vectors: Array
    inverse: Array
    rotated: Array
    values: Array


@dataclass(frozen=True)
class ClusterDraws(Cluster):
    """A cluster's data, and posterior draws of what its likelihood depends on.

    Attributes:
        c: (draws, columns), [1, −coefficients], so that the residual is columns · c.
        sigma: (draws,), the process's sd.
        correlations: Its correlation function at each draw.
        tau: (draws,), the nugget's sd.
    """

    c: Array
    sigma: Array
    correlations: Correlations
    tau: Array

    @cached_property
    def repeats(self) -> Repeats:
        """The distinct locations of the rows."""
        return Repeats.of(self.xy)

    @cached_property
    def kappa(self) -> Array:
        """(draws,): κ, the noise variance of the most precise row over the process's variance."""
        return np.asarray((self.tau**2 + self.variance.min()) / self.sigma**2)

    @cached_property
    def _distances(self) -> Array:
        return np.asarray(cdist(self.repeats.xy, self.repeats.xy))

    @property
    def medians(self) -> tuple[float, Correlation, float]:
        """The posterior medians of σ, the correlation's parameters and τ."""
        return float(np.median(self.sigma)), self.correlations.median, float(np.median(self.tau))

    def scaled_correlations(
        self, correlation: Correlation, range_weight: Array
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Scale R so that the noise is κI, at each interpolation node of x.

        Args:
            correlation: One that `correlations.interpolated` yields.
            range_weight: (draws,), its interpolation weight.

        Yields:
            The weight of this range and x in each draw, (draws,); the rows' relative precisions, (rows,);
            the roots of the locations' precisions, (locations, 1); and root · R · root.
        """
        noise = KnownNoise.of(self.variance)
        _, x = noise.coordinates(self.sigma, self.tau)
        axis = Axis.covering(x.min(), x.max(), np.pi, TOLERANCE)
        matrix = correlation(self._distances)
        for node_x, x_weight in zip(axis.nodes, axis.interpolation(x).T, strict=True):
            precision = noise.precisions(self.variance, node_x)
            root = np.sqrt(self.repeats.totals(precision))[:, None]
            yield range_weight * x_weight, precision, root, matrix * root * root.T

    def spectra(self, correlation: Correlation, range_weight: Array) -> Iterator[Spectrum]:
        """Decompose each matrix that `scaled_correlations` yields for the same arguments."""
        for weight, precision, root, matrix in self.scaled_correlations(correlation, range_weight):
            values, vectors = np.linalg.eigh(matrix)
            vectors *= root
            values = np.maximum(values, 0)
            inverse = 1 / (values[:, None] + self.kappa)
            mean_columns = self.repeats.means(self.columns, precision)
            rotated = (vectors.T @ mean_columns) @ self.c.T
            yield Spectrum(weight, precision, vectors, inverse, rotated, values)


def joint_supports(weights: sparse.csr_array, locations: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Write the targets and the data's locations as weights on one list: the nodes, then the locations.

    Args:
        weights: (targets, nodes).
        locations: The number of distinct locations in the data.

    Returns:
        The targets, (targets, nodes + locations), and the locations, (locations, nodes + locations).
    """
    target_count, node_count = weights.shape
    padding = sparse.csr_array((target_count, locations))
    targets = sparse.hstack([weights, padding], format="csr")
    data = sparse.eye_array(locations, node_count + locations, k=node_count, format="csr")
    return targets, data


def condition(cluster: ClusterDraws, nodes: Nodes, weights: sparse.csr_array) -> tuple[Array, Array]:
    """Krige weighted sums of the process at each draw: equation 4 without the trend and the nugget.

    Args:
        cluster: The data and the draws.
        nodes: The points or cells that make up the targets.
        weights: (targets, nodes). A target that is a point has one node.

    Returns:
        The conditional mean and variance, each (targets, draws).
    """
    target_count = weights.shape[0]
    locations = len(cluster.repeats.xy)
    few_targets = target_count + cluster.columns.shape[1] < locations / _LOCATIONS_PER_TARGET
    all_nodes = nodes.with_points(cluster.repeats.xy)
    targets, data = joint_supports(weights, locations)
    tiles = [] if few_targets else _tiles_of_points(nodes, weights, cluster.repeats.xy)
    others = np.setdiff1d(np.arange(target_count), [row for tile in tiles for row in tile.members])

    mean = np.zeros((target_count, len(cluster.sigma)))
    variance = np.zeros(mean.shape)
    for correlation, range_weight in cluster.correlations.interpolated():
        kernel = ProcessKernel(correlation, all_nodes)
        variance += np.outer(kernel.variances(targets), range_weight)
        if few_targets:
            cross = kernel.between(data, targets)
            shift, explained = _condition_few_targets(cluster, correlation, range_weight, cross)
            mean += shift
            variance -= explained
            continue
        spectra = list(cluster.spectra(correlation, range_weight))
        for tile in tiles:
            shift, explained = _condition_tile(cluster, spectra, tile, correlation)
            mean[tile.members] += shift
            variance[tile.members] -= explained
        for start in range(0, len(others), _TARGET_CHUNK):
            chunk = others[start : start + _TARGET_CHUNK]
            cross = kernel.between(data, targets[chunk]).T
            for spectrum in spectra:
                rotated_cross = cross @ spectrum.vectors
                inverse = spectrum.inverse * spectrum.weight
                mean[chunk] += rotated_cross @ (spectrum.rotated * inverse)
                variance[chunk] -= rotated_cross**2 @ inverse
    return mean, np.maximum(variance, 0) * cluster.sigma**2


def _tiles_of_points(nodes: Nodes, weights: sparse.csr_array, locations: Array) -> list[Tile]:
    """Tiles of the targets, if each of those is a whole point."""
    are_points = (np.diff(weights.indptr) == 1).all() and (weights.data == 1).all() and not nodes.area.any()
    return tiles_of(nodes.xy[weights.indices], locations) if are_points else []


def _condition_tile(
    cluster: ClusterDraws, spectra: list[Spectrum], tile: Tile, correlation: Correlation
) -> tuple[Array, Array]:
    """One range's part of the mean, and of the variance explained, each (the tile's points, draws)."""
    left, far = tile.factors(correlation, cluster.repeats.xy)
    log_kappa = np.log(cluster.kappa)
    axis = Axis.covering(log_kappa.min(), log_kappa.max(), np.pi, _KAPPA_TOLERANCE)
    to_draws = axis.interpolation(log_kappa).T
    mean = np.zeros((len(left), len(log_kappa)))
    explained = np.zeros(mean.shape)
    for spectrum in spectra:
        right = np.vstack([spectrum.vectors[tile.near], far @ spectrum.vectors])
        mean += left @ (right @ (spectrum.rotated * spectrum.inverse) * spectrum.weight)
        inverse_at_nodes = 1 / (spectrum.values[:, None] + np.exp(axis.nodes))
        for start in range(0, len(left), _ROTATED_AT_ONCE):
            some = slice(start, start + _ROTATED_AT_ONCE)
            rotated_cross = left[some] @ right
            rotated_cross *= rotated_cross
            explained[some] += rotated_cross @ inverse_at_nodes @ (to_draws * spectrum.weight)
    return mean, explained


def _condition_few_targets(
    cluster: ClusterDraws, correlation: Correlation, range_weight: Array, cross: Array
) -> tuple[Array, Array]:
    """One range's part of the mean, and of the variance explained. `cross` is (locations, targets).

    This interpolates in log κ too, and so needs no eigenvectors, which cost most.
    """
    target_count = cross.shape[1]
    log_kappa = np.log(cluster.kappa)
    axis = Axis.covering(log_kappa.min(), log_kappa.max(), np.pi, TOLERANCE / 1000)
    mean = np.zeros((target_count, len(log_kappa)))
    explained = np.zeros(mean.shape)
    for weight, precision, root, matrix in cluster.scaled_correlations(correlation, range_weight):
        mean_columns = cluster.repeats.means(cluster.columns, precision)
        columns = root * np.hstack([cross, mean_columns])
        _, grams = with_each_nugget(matrix, columns, np.exp(axis.nodes))
        node_weights = axis.interpolation(log_kappa).T * weight
        mean_at_nodes = grams[:, :target_count, target_count:] @ cluster.c.T
        explained_at_nodes = grams.diagonal(axis1=1, axis2=2)[:, :target_count]
        mean += np.einsum("ktd,kd->td", mean_at_nodes, node_weights)
        explained += explained_at_nodes.T @ node_weights
    return mean, explained


def leave_one_out(cluster: ClusterDraws) -> tuple[Array, Array]:
    """Return the mean and sd, each (draws, rows), of each row given the others (Bürkner, Gabry, Vehtari)."""
    error = np.zeros((len(cluster.xy), len(cluster.sigma)))
    log_precision = np.zeros(error.shape)
    for correlation, range_weight in cluster.correlations.interpolated():
        for spectrum in cluster.spectra(correlation, range_weight):
            solved, diagonal = _precision_terms(cluster, spectrum)
            error += solved / diagonal * spectrum.weight
            log_precision += np.log(diagonal) * spectrum.weight
    mean = cluster.columns[:, :1] - error
    sd = cluster.sigma * np.exp(-log_precision / 2)
    return mean.T, sd.T


def _precision_terms(cluster: ClusterDraws, spectrum: Spectrum) -> tuple[Array, Array]:
    """The rows' inverse correlation times their residuals, and its diagonal. Each is (rows, draws)."""
    # Single precision halves the cost, and its error is far below the interpolation's.
    vectors = spectrum.vectors.astype(np.float32)
    inverse = spectrum.inverse.astype(np.float32)
    rotated = spectrum.rotated.astype(np.float32)
    solved = vectors @ (rotated * inverse)
    diagonal = vectors**2 @ inverse
    repeats = cluster.repeats
    if not repeats.any:
        return solved, diagonal

    # A row has a share in its location's mean, and departs from that mean by noise alone.
    location = repeats.place
    precision = spectrum.precision
    share = (precision / repeats.totals(precision)[location])[:, None]
    mean_columns = repeats.means(cluster.columns, precision)
    departure = (cluster.columns - mean_columns[location]) @ cluster.c.T
    noise_precision = precision[:, None] / cluster.kappa
    row_solved = share * solved[location] + noise_precision * departure
    row_diagonal = share**2 * diagonal[location] + noise_precision * (1 - share)
    return row_solved, row_diagonal


def draw_field(cluster: ClusterDraws, seed: int) -> Array:
    """Draw the trend plus the process at all rows jointly, by Matheron's rule.

    Args:
        cluster: The data and the draws.
        seed: For the random numbers.

    Returns:
        (draws, rows), the response without its noise.
    """
    rng = np.random.default_rng(seed)
    repeats = cluster.repeats
    locations = len(repeats.xy)
    distances = cdist(repeats.xy, repeats.xy)
    draws = zip(cluster.c, cluster.sigma, cluster.correlations, cluster.tau, strict=True)
    fields = []
    for c, sigma, correlation, tau in draws:
        residual = cluster.columns @ c
        precision = 1 / (tau**2 + cluster.variance)
        noise = 1 / repeats.totals(precision)
        covariance = sigma**2 * correlation(distances)

        # Simulate data from the prior, and krige their difference from the real data.
        factor = np.linalg.cholesky(covariance + 1e-8 * sigma**2 * np.eye(locations))
        process = factor @ rng.standard_normal(locations)
        simulated = rng.normal(process, np.sqrt(noise))
        difference = repeats.means(residual, precision) - simulated
        process += covariance @ linalg.solve(covariance + np.diag(noise), difference, assume_a="pos")

        trend = cluster.columns[:, 0] - residual
        fields.append(trend + process[repeats.place])
    return np.array(fields)
