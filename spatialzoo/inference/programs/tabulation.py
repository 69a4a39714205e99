"""Build the likelihood tables of all groups, and check them against the exact likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spatialzoo.base.arrays import Array, flatten
from spatialzoo.base.progress import working
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.points.trend import Design
from spatialzoo.engines.protocol import Guess
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance_prior import CovariancePrior
from spatialzoo.gaussian.dense import Cluster, exact_log_likelihood
from spatialzoo.gaussian.known_variances import KnownNoise
from spatialzoo.gaussian.kriging.dense import ClusterDraws
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.inference.tables import vecchia as vecchia_tables
from spatialzoo.inference.tables.compression import Merged
from spatialzoo.inference.tables.likelihood import LikelihoodTable, TableAxes, choose_nodes, tabulate
from spatialzoo.inference.tables.preliminary import TableFit, fit_to_tables

_PATCH_PLACES = 250
# Shares of the 0.05 that the log-likelihood may be off by.
_SERIES_ERROR, _RANK_ERROR = 0.004, 0.005
_PLACES_THAT_PIN_THE_RANGE, _NEAR = 200_000, 0.4
_NEGLIGIBLE = -15.0  # In log density, below the mode.
_MARGIN = 1e-6  # Keeps a rounded value of k inside its axis.


def is_light(design: Design) -> bool:
    return bool(np.sum(design.trend.places_in_group**3.0) < 3e7)


@dataclass(frozen=True)
class Tabulation:
    design: Design
    prior: CovariancePrior
    nodes: TableAxes
    tables: list[LikelihoodTable]
    preliminary: TableFit
    vecchia: Vecchia | None

    @classmethod
    def build(
        cls,
        design: Design,
        smoothness: float,
        prior: CovariancePrior,
        shared: bool,
        effort: int,
        vecchia: Vecchia | None,
        may_narrow: bool = True,
    ) -> "Tabulation":
        """Each step of `effort` makes the tables about ten times as accurate.

        Very many places pin the range down, so their table covers only its surroundings. If the pilot
        then finds any mass at an edge of those, the table is made again in full.
        """
        # Small data have wide posteriors, and tables that are cheap to make finer.
        trend, strictness = design.trend, 0.1**effort * (0.1 if is_light(design) else 1)
        clusters = [
            Cluster(trend.partition.xy[at], matrix, trend.variance[at])
            for at, matrix in zip(trend.groups, design.matrices, strict=True)
        ]
        # A relative error e in S moves the log-likelihood by n e / 2. The errors of separate
        # clusters partly cancel; those of blocks with one covariance do not.
        rows = len(trend.response) if shared else np.linalg.norm(trend.partition.sizes)
        patch = patch_of(clusters[int(trend.places_in_group.argmax())])
        bounds = table_bounds(prior, KnownNoise.of(trend.variance))
        choose = partial(choose_nodes, patch, smoothness, tolerance=2 * _SERIES_ERROR * strictness / rows)
        nodes = choose(bounds)
        if vecchia and may_narrow and len(vecchia.sets) > _PLACES_THAT_PIN_THE_RANGE:
            mode = vecchia_tables.likely_log_range(vecchia, clusters[0], smoothness, nodes)
            near = Axis(max(mode - _NEAR, bounds.u.low), min(mode + _NEAR, bounds.u.high), 0)
            nodes = choose(replace(bounds, u=near))
        if vecchia:
            grams = partial(vecchia_tables.with_each_covariance, vecchia)
            tables = [tabulate(clusters[0], smoothness, nodes, effort, grams)]
        else:
            tasks = [(cluster, smoothness, nodes, effort) for cluster in clusters]
            tables = run_tasks(tabulate, tasks, "Tabulating the likelihood", light=is_light(design))
        with working("Placing the sampler", light=is_light(design)):
            linear = design.linear if design.levels else design.hierarchy
            preliminary, tolerance = (
                fit_to_tables(tables, nodes, linear, shared, prior),
                _RANK_ERROR * strictness,
            )
            cut = [0] * bool(nodes.u.low > bounds.u.low) + [-1] * bool(nodes.u.high < bounds.u.high)
            if (preliminary.posteriors[0].log_density[cut] > _NEGLIGIBLE).any():
                return cls.build(design, smoothness, prior, shared, effort, vecchia, may_narrow=False)
            if shared and design.levels:
                tables = [preliminary.merged(tables, design.linear, tolerance)]
            else:
                tables = preliminary.compressed(tables, tolerance)
        return cls(design, prior, nodes, tables, preliminary, vecchia)

    def stan_data(self) -> dict[str, Any]:
        """The data of stan/fast/include/gp_data.stan; or its like, for one merged table."""
        nodes, tables, axes = self.nodes, self.tables, {name: getattr(self.nodes, name) for name in "ukx"}
        ridges = np.array([on_grid.ridge for on_grid in self.preliminary.posteriors])
        return {
            **{f"{name}_bounds": [axis.low, axis.high] for name, axis in axes.items()},
            **{f"{name}_nodes": axis.size for name, axis in axes.items()},
            "v_bounds": np.log(self.prior.ratio_bounds),
            "least_variance": nodes.noise.least,
            "variance_span": nodes.noise.span,
            "least_sigma": self.prior.least_sigma,
            "L_series": np.array([table.log_det for table in tables]),
            **(_merged_data(tables[0]) if isinstance(tables[0], Merged) else _separate_data(tables)),
            "C": len(ridges),
            "ridge_terms": ridges.shape[1:],
            "ridge": ridges,
        }

    def guesses(self) -> dict[str, Guess]:
        """For stan/fast/include/gp_parameters.stan."""
        posteriors, grid = self.preliminary.posteriors, self.preliminary.posteriors[0].grid
        mass = np.array([on_grid.probability for on_grid in posteriors])
        variance = (mass * [on_grid.free_variance for on_grid in posteriors]).sum(axis=(1, 2))
        return {
            "off_ridge": Guess(np.zeros(len(posteriors)), np.sqrt(variance)),
            "u": Guess.between(grid.u.low, grid.u.high, grid.u.nodes, mass.sum(axis=2)),
            "v": Guess.between(grid.v.low, grid.v.high, grid.v.nodes, mass.sum(axis=1)),
        }

    def largest_error(self, clusters: list[ClusterDraws]) -> float:
        """Of the total log-likelihood, at these draws."""
        if self.vecchia:
            direct = vecchia_tables.log_likelihoods(self.vecchia, clusters[0])
            return float(np.abs(_tabulated(self.tables[0], self.nodes, clusters[0]) - direct).max())
        tasks = [(cluster,) for cluster in clusters]
        exact = np.sum(run_tasks(_exact, tasks, "Checking the tables", light=is_light(self.design)), axis=0)
        if isinstance(self.tables[0], Merged):
            c = np.zeros((len(exact), 1 + self.design.linear.expand.shape[0]))
            for cluster, at in zip(clusters, self.design.linear.columns, strict=True):
                c[:, np.r_[0, at + 1]] = cluster.c
            clusters = [replace(clusters[0], c=c)]
        tabulated = [_tabulated(table, self.nodes, x) for table, x in zip(self.tables, clusters, strict=True)]
        return float(np.abs(np.sum(tabulated, axis=0) - exact).max())


def _separate_data(tables: list[LikelihoodTable]) -> dict[str, Any]:
    return {
        "n_terms": [len(table.weights) for table in tables],
        "w_series": flatten([table.weights.transpose(0, 2, 1) for table in tables]),
        "S_matrices": flatten([table.matrices for table in tables]),
    }


def _merged_data(table: Merged) -> dict[str, Any]:
    (terms, entries), (left, right) = table.matrices.shape, table.pairs + 1
    series = table.weights.transpose(2, 0, 1).reshape(-1, table.weights.shape[1])
    sizes = {"N": table.rows, "n_terms": terms, "n_entries": entries}
    return sizes | {"w_series": series, "left": left, "right": right, "S_entries": table.matrices}


def table_bounds(prior: CovariancePrior, noise: KnownNoise) -> TableAxes:
    """The least σ is such that the least known variance can at most double the largest κ."""
    low, high = np.log(prior.ratio_bounds) + np.array([0, np.log(2) if noise.least else 0])
    shortest, longest = np.log(prior.range_bounds)
    u, k = Axis(shortest, longest, 0), Axis(low - _MARGIN, high + _MARGIN, 0)
    return TableAxes(u, k, noise.axis(0.1), noise)


def patch_of(cluster: Cluster) -> Cluster:
    """The rows at the most central places, with their centred response as the one column."""
    repeats = Repeats.of(cluster.xy)
    from_centre = np.linalg.norm(repeats.xy - repeats.xy.mean(axis=0), axis=1)
    rows = np.isin(repeats.place, np.argsort(from_centre)[:_PATCH_PLACES])
    residual = cluster.columns[rows, 0] - cluster.columns[rows, 0].mean()
    residual = residual if np.ptp(residual) > 1e-9 else np.cos(np.arange(len(residual)))
    return Cluster(cluster.xy[rows], residual[:, None], cluster.variance[rows])


def _tabulated(table: LikelihoodTable, nodes: TableAxes, cluster: ClusterDraws) -> Array:
    draws = zip(cluster.c, cluster.sigma, cluster.tau, cluster.range, strict=True)
    return np.array([table.log_likelihood(nodes, *draw) for draw in draws])


def _exact(cluster: ClusterDraws) -> list[float]:
    draws = zip(cluster.c, cluster.sigma, cluster.tau, cluster.range, strict=True)
    return [exact_log_likelihood(cluster, cluster.smoothness, *draw) for draw in draws]
