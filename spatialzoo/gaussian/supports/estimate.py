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
from spatialzoo.gaussian.supports.system import Field, factorised

ESTIMATORS = ("reml", "equations")
MOST_BLOCKS = 8
_MOST_ITERATIONS = 50
_CURVE_BINS = 20
_SERIES_NODES, _SERIES_ERROR = 96, 1e-7


@dataclass(frozen=True)
class Regression:
    """Generalised least squares under one covariance, with blocks taken as independent."""

    beta: Array
    beta_covariance: Array
    restricted_deviance: float


@dataclass(frozen=True)
class Estimation:
    """`blocks` index the sources of `field`. Where that merges readings by place, `readings` has them all."""

    field: Field
    blocks: list[Pairs]
    readings: Field | None = None

    @classmethod
    def of(cls, field: Field) -> "Estimation":
        """From a sample of blocks, with one source at each place."""
        if field.has_nugget and field.repeats.any:
            return replace(cls.of_rows(field.with_nugget(field.values.var()), MOST_BLOCKS), readings=field)
        return cls.of_rows(field, MOST_BLOCKS)

    @classmethod
    def of_rows(cls, field: Field, most_blocks: int | None = None) -> "Estimation":
        groups = source_blocks(field)
        chosen = [groups[i] for i in evenly_spaced(len(groups), most_blocks or len(groups))]
        tasks = [(field.layout.nodes, field.supports[rows], rows) for rows in chosen]
        light = field.are_points or len(tasks) == 1
        return cls(field, run_tasks(bin_pairs, tasks, "Binning distances", light=light))

    @property
    def notes(self) -> list[str]:
        used, sources = sum(len(block.rows) for block in self.blocks), len(self.field.values)
        if len(self.blocks) == 1:
            return []
        return [
            f"The covariance was fitted to {len(self.blocks)} blocks, taken as independent, that "
            f"hold {used:,} of the {sources:,} sources."
        ]

    def noisy(self, covariance: Covariance) -> Field:
        """The sources, with the nugget or the white noise among their errors."""
        field = self.field
        if self.readings:
            return self.readings.with_nugget(covariance.nugget)
        noise = covariance.nugget if field.has_nugget else covariance.white
        return replace(field, errors=field.errors + noise * field.nugget_weight)

    def factors(self, covariance: Covariance, errors: Array) -> list[Array]:
        """Each block's lower Cholesky factor, given the `noisy` errors."""
        diagonal = errors + self.binning_error(covariance.name) * covariance.sill
        return [
            factorised(block.matrix(covariance) + np.diag(diagonal[block.rows]))[0] for block in self.blocks
        ]

    def binning_error(self, name: str) -> float:
        """What a smooth correlation matrix needs on its diagonal to stay positive definite."""
        return 0.0 if name == "exponential" or self.field.are_points else 2e-4

    def correlation_series(self, name: str, log_scale_bounds: Array) -> Array:
        """(pairs, terms): each pair's correlation as a Chebyshev series in the log scale."""
        axis, parts = Axis(log_scale_bounds[0], log_scale_bounds[1], _SERIES_NODES), []
        for block in self.blocks:
            in_bins = correlation(block.distance[:, None] / np.exp(axis.nodes), SMOOTHNESS[name])
            series = block.shares @ (in_bins @ axis.to_series.T)
            series[np.diag(block.index), 0] += self.binning_error(name)
            parts.append(series)
        size = np.max([np.abs(series).max(axis=0) for series in parts], axis=0)
        terms = np.flatnonzero(size > _SERIES_ERROR).max() + 1
        return np.vstack([series[:, :terms] for series in parts])

    def regression(self, covariance: Covariance) -> Regression:
        field = self.noisy(covariance)
        columns, factors = (
            np.column_stack([field.values, field.source_x]),
            self.factors(covariance, field.errors),
        )
        white = np.vstack(
            [
                linalg.solve_triangular(factor, columns[block.rows], lower=True)
                for factor, block in zip(factors, self.blocks, strict=True)
            ]
        )
        products = field.normal_equations(white)
        beta_covariance = np.linalg.pinv(products[1:, 1:])
        beta = beta_covariance @ products[1:, 0]
        log_det = 2 * sum(np.log(np.diag(factor)).sum() for factor in factors) + field.within_log_det
        squares = np.sum((white @ (c := np.r_[1, -beta])) ** 2) + (
            0 if field.within is None else c @ field.within @ c
        )
        return Regression(beta, beta_covariance, log_det + squares - np.linalg.slogdet(beta_covariance)[1])

    def with_noise(self, name: str, sill: float, scale: float, noise: float) -> Covariance:
        """`noise` is the variance that it adds to a point, or to an area of mean size."""
        if self.field.has_nugget:
            return Covariance(name, sill, scale, nugget=noise)
        return Covariance(name, sill, scale, white=noise * float(np.mean(1 / self.field.nugget_weight)))

    def reml(self, name: str, nugget: float | None) -> Covariance:
        variance, bounds = (self.readings or self.field).values.var(), np.log(scale_bounds(self.field))
        fixed_noise = nugget is not None and self.field.are_points

        def candidate(free: Array) -> Covariance:
            sill, scale, noise = np.exp(free) * [variance, 1, variance]
            found = self.with_noise(name, sill, scale, noise)
            return found if nugget is None else replace(found, nugget=nugget)

        def deviance(free: Array) -> float:
            return self.regression(candidate(free)).restricted_deviance

        starts = [np.array([0, u, -2]) for u in np.linspace(bounds[0], bounds[1], 7)[1:-1]]
        box = [(-12, 12), tuple(bounds), (-2, -2) if fixed_noise else (-16, 3)]
        best = optimize.minimize(deviance, min(starts, key=deviance), bounds=box, options={"eps": 1e-6})
        return candidate(best.x)

    def equations(self, name: str, nugget: float | None) -> Covariance:
        """Iterate equations 2.21 and 2.23: GLS for β, least squares on the residuals' products."""
        field, bounds = self.field, np.log(scale_bounds(self.field))
        beta, covariance = np.linalg.lstsq(field.source_x, field.values, rcond=None)[0], None
        for _ in range(_MOST_ITERATIONS):
            residual = field.values - field.source_x @ beta
            products = self._off_diagonal([np.outer(residual[b.rows], residual[b.rows]) for b in self.blocks])

            def fitted(u: float, products: Array = products) -> tuple[float, float]:
                """The loss and the best sill at a log scale."""
                shape = self._off_diagonal([b.matrix(Covariance(name, 1, np.exp(u))) for b in self.blocks])
                sill = max(float(shape @ products), 0) / max(float(shape @ shape), 1e-300)
                return float(np.sum((products - sill * shape) ** 2)), sill

            grid = np.linspace(bounds[0], bounds[1], 25)
            i = int(np.argmin([fitted(u)[0] for u in grid]))
            bracket = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
            u = optimize.minimize_scalar(lambda u: fitted(u)[0], bounds=bracket).x
            sill = fitted(u)[1]
            require(sill > 0, "The residuals show no spatial covariance. Use --estimator reml.")
            rows = self.readings or field
            unexplained = np.var(rows.values - rows.source_x @ beta) - rows.errors.mean() - sill
            spare = max(float(unexplained), 0) if field.are_points else 0
            previous, covariance = (
                covariance,
                Covariance(name, sill, np.exp(u), spare if nugget is None else nugget),
            )
            if previous and np.allclose(
                [previous.sill, previous.scale], [sill, covariance.scale], rtol=1e-4, atol=0
            ):
                return covariance
            beta = self.regression(covariance).beta
        raise InputError("The estimating equations did not settle. Use --estimator reml.")

    def _off_diagonal(self, matrices: list[Array]) -> Array:
        return np.concatenate([matrix[np.tril_indices(len(matrix), -1)] for matrix in matrices])

    def curve(self, covariance: Covariance) -> pd.DataFrame:
        """Mean products of residuals, and the model's covariance, by support-averaged distance."""
        residual = self.field.values - self.field.source_x @ self.regression(covariance).beta
        pairs = pd.DataFrame(
            {
                "distance": self._off_diagonal([b.mean_distance for b in self.blocks]),
                "empirical": self._off_diagonal(
                    [np.outer(residual[b.rows], residual[b.rows]) for b in self.blocks]
                ),
                "fitted": self._off_diagonal([b.matrix(covariance) for b in self.blocks]),
            }
        )
        if pairs.empty:
            return pairs
        return pairs.groupby(pd.cut(np.sqrt(pairs["distance"]), _CURVE_BINS, labels=False)).mean()

    def leave_one_out(self, covariance: Covariance, beta: Array) -> tuple[Array, Array, Array]:
        """The blocks' rows, and each one's error and sd given the rest of its block."""
        residual, errors, sds = self.field.values - self.field.source_x @ beta, [], []
        for block, factor in zip(
            self.blocks, self.factors(covariance, self.noisy(covariance).errors), strict=True
        ):
            precision = linalg.cho_solve((factor, True), np.eye(len(block.rows)))
            errors.append(precision @ residual[block.rows] / np.diag(precision))
            sds.append(np.diag(precision) ** -0.5)
        return np.concatenate([b.rows for b in self.blocks]), np.concatenate(errors), np.concatenate(sds)


def variation_at_points(
    xy: Array, values: Array, errors: Array, design: Array, area: float
) -> tuple[float, float]:
    """By REML: the variance of the surface within a square of this area, and the nugget."""
    covariance = Estimation.of(Field.of_points(xy, values, errors, design)).reml("exponential", None)
    inside = np.random.default_rng(0).uniform(0, np.sqrt(area), (300, 2))
    return float(covariance.sill - covariance(pdist(inside)).mean()), covariance.nugget
