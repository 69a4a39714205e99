"""Estimate the point-level covariance from aggregated data (section 2.5)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize
from scipy.spatial.distance import pdist

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.errors import InputError, require
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import SMOOTHNESS, correlation
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.gaussian.supports.pairs import Pairs, bin_pairs, scale_bounds, source_blocks
from spatialzoo.gaussian.supports.system import Field, jittered_cholesky

ESTIMATORS = ("reml", "equations")
MOST_BLOCKS = 8
_MOST_ITERATIONS = 50
_CURVE_BINS = 20
_SERIES_NODES = 96
_SERIES_ERROR = 1e-7


@dataclass(frozen=True)
class Regression:
    """Generalised least squares under one covariance, with blocks taken as independent.

    Attributes:
        beta: (terms,), the trend's coefficients β.
        beta_covariance: (terms, terms).
        restricted_deviance: −2 times the restricted log likelihood, up to a constant.
    """

    beta: Array
    beta_covariance: Array
    restricted_deviance: float


@dataclass(frozen=True)
class Estimation:
    """The data from which a covariance is estimated, in blocks that are taken as independent.

    Attributes:
        field: The observations.
        blocks: Compact groups of them, with their distances.
        readings: Where `field` merges observations by location: the field before that.
    """

    field: Field
    blocks: list[Pairs]
    readings: Field | None = None

    @classmethod
    def of(cls, field: Field) -> "Estimation":
        """Prepare a sample of blocks, with the observations that share a location merged."""
        if field.has_nugget and field.repeats.any:
            merged = field.with_nugget(field.values.var())
            return replace(cls.of_rows(merged, MOST_BLOCKS), readings=field)
        return cls.of_rows(field, MOST_BLOCKS)

    @classmethod
    def of_rows(cls, field: Field, most_blocks: int | None = None) -> "Estimation":
        """Prepare blocks of the observations as they are: all blocks, or a sample of `most_blocks`."""
        groups = source_blocks(field)
        sample = [groups[i] for i in evenly_spaced(len(groups), most_blocks or len(groups))]
        tasks = [(field.layout.nodes, field.supports[rows], rows) for rows in sample]
        light = field.are_points or len(tasks) == 1
        return cls(field, run_tasks(bin_pairs, tasks, "Binning distances", light=light))

    @property
    def notes(self) -> list[str]:
        """A note for the user if there are several blocks, and otherwise none."""
        if len(self.blocks) == 1:
            return []
        used = sum(len(block.rows) for block in self.blocks)
        sources = len(self.field.values)
        return [
            f"The covariance was fitted to {len(self.blocks)} blocks, taken as independent, that "
            f"hold {used:,} of the {sources:,} sources."
        ]

    def noisy(self, covariance: Covariance) -> Field:
        """Return the observations, with this covariance's nugget or white noise among their errors."""
        if self.readings:
            return self.readings.with_nugget(covariance.nugget)
        field = self.field
        noise = covariance.nugget if field.has_nugget else covariance.white
        return replace(field, errors=field.errors + noise * field.nugget_weight)

    def factors(self, covariance: Covariance, errors: Array) -> list[Array]:
        """Factorise each block's covariance matrix.

        Args:
            covariance: That of the latent field.
            errors: (observed,), the error variances of the `noisy` field.

        Returns:
            Each block's lower Cholesky factor.
        """
        diagonal = errors + self.binning_error(covariance.name) * covariance.sill
        factors = []
        for block in self.blocks:
            factor, _ = jittered_cholesky(block.matrix(covariance) + np.diag(diagonal[block.rows]))
            factors.append(factor)
        return factors

    def binning_error(self, name: str) -> float:
        """Return what the named correlation needs on its diagonal to stay positive definite once binned."""
        return 0.0 if name == "exponential" or self.field.are_points else 2e-4

    def correlation_series(self, name: str, log_scale_bounds: Array) -> Array:
        """Write the correlation of each pair of sources as a Chebyshev series in the log scale.

        Args:
            name: The correlation function's name.
            log_scale_bounds: The least and the greatest log scale.

        Returns:
            (pairs, terms), with the pairs of one block after those of another.
        """
        axis = Axis(log_scale_bounds[0], log_scale_bounds[1], _SERIES_NODES)
        by_block = []
        for block in self.blocks:
            in_bins = correlation(block.distance[:, None] / np.exp(axis.nodes), SMOOTHNESS[name])
            series = block.shares @ (in_bins @ axis.to_series.T)
            series[np.diag(block.index), 0] += self.binning_error(name)
            by_block.append(series)
        term_sizes = np.max([np.abs(series).max(axis=0) for series in by_block], axis=0)
        terms = np.flatnonzero(term_sizes > _SERIES_ERROR).max() + 1
        return np.vstack([series[:, :terms] for series in by_block])

    def regression(self, covariance: Covariance) -> Regression:
        """Fit the trend by generalised least squares under this covariance."""
        field = self.noisy(covariance)
        columns = np.column_stack([field.values, field.source_x])
        factors = self.factors(covariance, field.errors)
        white_blocks = []
        for factor, block in zip(factors, self.blocks, strict=True):
            white_blocks.append(linalg.solve_triangular(factor, columns[block.rows], lower=True))
        white = np.vstack(white_blocks)
        gram = field.normal_equations(white)
        beta_covariance = np.linalg.pinv(gram[1:, 1:])
        beta = beta_covariance @ gram[1:, 0]

        to_residual = np.r_[1, -beta]
        squares = np.sum((white @ to_residual) ** 2)
        if field.within is not None:
            squares += to_residual @ field.within @ to_residual
        log_det = 2 * sum(np.log(np.diag(factor)).sum() for factor in factors) + field.within_log_det
        _, beta_log_det = np.linalg.slogdet(beta_covariance)
        return Regression(beta, beta_covariance, log_det + squares - beta_log_det)

    def with_noise(self, name: str, sill: float, scale: float, noise: float) -> Covariance:
        """Build a covariance with a nugget or with white noise, whichever these observations have.

        Args:
            name: The correlation function's name.
            sill: The variance of the correlated part.
            scale: The correlation's scale.
            noise: The variance that is added to a point, or to an area of mean size.
        """
        if self.field.has_nugget:
            return Covariance(name, sill, scale, nugget=noise)
        mean_size = float(np.mean(1 / self.field.nugget_weight))
        return Covariance(name, sill, scale, white=noise * mean_size)

    def reml(self, name: str, nugget: float | None) -> Covariance:
        """Estimate the covariance by restricted maximum likelihood.

        Args:
            name: The correlation function's name.
            nugget: The nugget variance, or None to estimate it.
        """
        variance = (self.readings or self.field).values.var()
        log_scale_bounds = np.log(scale_bounds(self.field))

        def covariance_at(logs: Array) -> Covariance:
            """From the logs of the sill, the scale and the noise. Variances are relative to the data's."""
            sill, scale, noise = np.exp(logs) * [variance, 1, variance]
            covariance = self.with_noise(name, sill, scale, noise)
            return covariance if nugget is None else replace(covariance, nugget=nugget)

        def deviance(logs: Array) -> float:
            return self.regression(covariance_at(logs)).restricted_deviance

        log_scales = np.linspace(log_scale_bounds[0], log_scale_bounds[1], 7)[1:-1]
        starts = [np.array([0, log_scale, -2]) for log_scale in log_scales]
        noise_is_fixed = nugget is not None and self.field.are_points
        log_noise_bounds = (-2, -2) if noise_is_fixed else (-16, 3)
        bounds = [(-12, 12), tuple(log_scale_bounds), log_noise_bounds]
        best = optimize.minimize(deviance, min(starts, key=deviance), bounds=bounds, options={"eps": 1e-6})
        return covariance_at(best.x)

    def equations(self, name: str, nugget: float | None) -> Covariance:
        """Estimate the covariance by iterating the estimating equations 2.21 and 2.23.

        They alternate between generalised least squares for β, and least squares on the products of
        the residuals for the covariance.

        Args:
            name: The correlation function's name.
            nugget: The nugget variance, or None to estimate it.
        """
        field = self.field
        log_scale_bounds = np.log(scale_bounds(field))
        beta = np.linalg.lstsq(field.source_x, field.values, rcond=None)[0]
        previous = None
        for _ in range(_MOST_ITERATIONS):
            sill, scale = self._fit_to_products(name, self._residual_products(beta), log_scale_bounds)
            require(sill > 0, "The residuals show no spatial covariance. Use --estimator reml.")
            current_nugget = self._leftover_nugget(beta, sill) if nugget is None else nugget
            covariance = Covariance(name, sill, scale, current_nugget)
            if previous and np.allclose(previous, (sill, scale), rtol=1e-4, atol=0):
                return covariance
            previous = sill, scale
            beta = self.regression(covariance).beta
        raise InputError("The estimating equations did not settle. Use --estimator reml.")

    def _residual_products(self, beta: Array) -> Array:
        """The product of the residuals of each pair of different sources within a block."""
        residual = self.field.values - self.field.source_x @ beta
        return _below_diagonals([np.outer(residual[b.rows], residual[b.rows]) for b in self.blocks])

    def _pair_covariances(self, covariance: Covariance) -> Array:
        """The covariance of the same pairs."""
        return _below_diagonals([block.matrix(covariance) for block in self.blocks])

    def _fit_to_products(self, name: str, products: Array, log_scale_bounds: Array) -> tuple[float, float]:
        """The sill and the scale whose covariances are nearest to `products`, by least squares."""

        def loss_and_sill(log_scale: float) -> tuple[float, float]:
            correlations = self._pair_covariances(Covariance(name, 1, np.exp(log_scale)))
            sill = max(float(correlations @ products), 0) / max(float(correlations @ correlations), 1e-300)
            return float(np.sum((products - sill * correlations) ** 2)), sill

        def loss(log_scale: float) -> float:
            return loss_and_sill(log_scale)[0]

        grid = np.linspace(log_scale_bounds[0], log_scale_bounds[1], 25)
        best = int(np.argmin([loss(log_scale) for log_scale in grid]))
        below = grid[max(best - 1, 0)]
        above = grid[min(best + 1, len(grid) - 1)]
        log_scale = optimize.minimize_scalar(loss, bounds=(below, above)).x
        _, sill = loss_and_sill(log_scale)
        return sill, np.exp(log_scale)

    def _leftover_nugget(self, beta: Array, sill: float) -> float:
        """At points, the residuals' variance that neither the sill nor the known errors explain."""
        if not self.field.are_points:
            return 0
        rows = self.readings or self.field
        unexplained = np.var(rows.values - rows.source_x @ beta) - rows.errors.mean() - sill
        return max(float(unexplained), 0)

    def curve(self, covariance: Covariance) -> pd.DataFrame:
        """Set the empirical covariance beside the fitted one, in bins of support-averaged distance.

        Returns:
            One row for each bin: its mean `distance`, the `empirical` mean product of residuals, and the
            mean `fitted` covariance.
        """
        beta = self.regression(covariance).beta
        distance = _below_diagonals([block.mean_distance for block in self.blocks])
        empirical = self._residual_products(beta)
        fitted = self._pair_covariances(covariance)
        pairs = pd.DataFrame({"distance": distance, "empirical": empirical, "fitted": fitted})
        if pairs.empty:
            return pairs
        distance_bin = pd.cut(np.sqrt(pairs["distance"]), _CURVE_BINS, labels=False)
        return pairs.groupby(distance_bin).mean()

    def leave_one_out(self, covariance: Covariance, beta: Array) -> tuple[Array, Array, Array]:
        """Predict each observation in the blocks from the rest of its block.

        Args:
            covariance: That of the latent field and the noise.
            beta: (terms,), the trend's coefficients.

        Returns:
            The observations' indices, their values less their predictions, and the predictive sds.
        """
        residual = self.field.values - self.field.source_x @ beta
        factors = self.factors(covariance, self.noisy(covariance).errors)
        errors = []
        sds = []
        for block, factor in zip(self.blocks, factors, strict=True):
            precision = linalg.cho_solve((factor, True), np.eye(len(block.rows)))
            errors.append(precision @ residual[block.rows] / np.diag(precision))
            sds.append(np.diag(precision) ** -0.5)
        rows = np.concatenate([block.rows for block in self.blocks])
        return rows, np.concatenate(errors), np.concatenate(sds)


def _below_diagonals(matrices: list[Array]) -> Array:
    return np.concatenate([matrix[np.tril_indices(len(matrix), -1)] for matrix in matrices])


def variation_at_points(
    xy: Array, values: Array, errors: Array, design: Array, area: float
) -> tuple[float, float]:
    """Estimate by REML, under an exponential covariance, how much point data vary within a small square.

    Args:
        xy: (rows, 2).
        values: (rows,).
        errors: (rows,), the known error variances.
        design: (rows, terms), with the intercept first.
        area: The square's area.

    Returns:
        The variance of the latent field within the square, and the nugget variance.
    """
    field = Field.of_points(xy, values, errors, design)
    covariance = Estimation.of(field).reml("exponential", None)
    inside = np.random.default_rng(0).uniform(0, np.sqrt(area), (300, 2))
    variance_of_average = covariance(pdist(inside)).mean()
    return float(covariance.sill - variance_of_average), covariance.nugget
