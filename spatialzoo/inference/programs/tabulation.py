"""Build the likelihood tables of all a process's blocks, and check them against the exact likelihood."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logit

from spatialzoo.base.arrays import Array, flatten
from spatialzoo.base.progress import working
from spatialzoo.base.workers import run_tasks
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.dense import Cluster, exact_log_likelihood
from spatialzoo.gaussian.known_variances import KnownNoise
from spatialzoo.gaussian.kriging.dense import ClusterDraws
from spatialzoo.gaussian.ranges import CorrelationAxes
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.scales import SHARE_BOUNDS
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.inference.programs.coefficients import BlockDesign
from spatialzoo.inference.programs.program import InitialValues, StanData
from spatialzoo.inference.tables import vecchia as vecchia_tables
from spatialzoo.inference.tables.compression import MergedTable
from spatialzoo.inference.tables.likelihood import LikelihoodTable, TableAxes, choose_nodes, tabulate
from spatialzoo.inference.tables.preliminary import TableFit, fit_to_tables
from spatialzoo.inference.tables.window import likely_window, widened
from spatialzoo.terms.matern.integrated import IntegratedMatern

_PATCH_LOCATIONS = 250
# Shares of the 0.05 that the log-likelihood may be off by.
_SERIES_ERROR = 0.004
_RANK_ERROR = 0.005
# Past so many locations, by the number of scales, a table covers only a window. With two it has more nodes.
_MOST_FOR_A_WHOLE_TABLE = {1: 200_000, 2: 300}
_NEIGHBOURS_FOR_A_WINDOW = 30  # Where the likelihood itself is dense.
_NEGLIGIBLE = -15.0  # In log density, below the mode.
_MARGIN = 1e-6  # Keeps a rounded value of k inside its axis.


def _is_light(process: IntegratedMatern) -> bool:
    return bool(np.sum(process.blocks.sizes**3.0) < 3e7)


@dataclass(frozen=True)
class Tabulation:
    """The tables of a `process`, with the preliminary fit that they were compressed around."""

    process: IntegratedMatern
    design: BlockDesign
    axes: TableAxes
    tables: list[LikelihoodTable]
    preliminary: TableFit

    @classmethod
    def build(
        cls,
        process: IntegratedMatern,
        design: BlockDesign,
        effort: int,
        window: CorrelationAxes | None = None,
    ) -> "Tabulation":
        """Each step of `effort` makes the tables about ten times as accurate.

        Many locations pin the correlation down, so their table covers only a `window` about it. If the
        preliminary fit then finds any mass at an edge of that, the table is made again on a wider one.
        """
        data = process.data
        is_light = _is_light(process)
        is_shared = not process.is_by_cluster
        # Small data have wide posteriors, and tables that are cheap to make finer.
        strictness = 0.1**effort * (0.1 if is_light else 1)
        clusters = [
            Cluster(data.xy[rows], matrix, data.floored_variance[rows])
            for rows, matrix in zip(process.blocks.rows, design.matrices, strict=True)
        ]
        bounds = _table_bounds(process, KnownNoise.of(data.floored_variance))
        window = window or _first_window(process, clusters, bounds)
        axes = _axes(process, clusters, replace(bounds, r=window), strictness)
        if process.vecchia:
            grams = partial(vecchia_tables.vecchia_grams, process.vecchia)
            tables = [tabulate(clusters[0], axes, effort, grams)]
        else:
            tasks = [(cluster, axes, effort) for cluster in clusters]
            tables = run_tasks(tabulate, tasks, "Tabulating the likelihood", light=is_light)

        with working("Placing the sampler", light=is_light):
            linear = design.linear if design.levels else design.hierarchy
            preliminary = fit_to_tables(tables, axes, linear, is_shared, process.prior)
            first = preliminary.posteriors[0]  # Only a process in one block has a window.
            if wider := widened(first.grid.r, first.log_density.max(axis=1) > _NEGLIGIBLE, bounds.r):
                return cls.build(process, design, effort, wider)
            tolerance = _RANK_ERROR * strictness
            if is_shared and design.levels:
                tables = [preliminary.merged(tables, design.linear, tolerance)]
            else:
                tables = preliminary.compressed(tables, tolerance)
        return cls(process, design, axes, tables, preliminary)

    def stan_data(self) -> StanData:
        """The data of stan/fast/include/gp_data.stan; or its like, for one merged table."""
        prior = self.process.prior
        ridges = np.array([posterior.ridge for posterior in self.preliminary.posteriors])
        w_terms, u_terms, v_terms = ridges.shape[1:]
        data: StanData = {
            "v_bounds": np.log(prior.ratio_bounds),
            "least_variance": self.axes.noise.least,
            "variance_span": self.axes.noise.span,
            "least_sigma": prior.least_sigma,
            "L_series": np.array([table.log_det for table in self.tables]),
            "C": len(ridges),
            "ridge_terms": [w_terms * u_terms, v_terms],
            "ridge": ridges.reshape(len(ridges), -1, v_terms),
        }
        for name, axis in (("u", self.axes.r.u), ("k", self.axes.k), ("x", self.axes.x)):
            data[f"{name}_bounds"] = [axis.low, axis.high]
            data[f"{name}_nodes"] = axis.size
        data["u_nodes"] = self.axes.r.size
        first = self.tables[0]
        return data | (_merged_data(first) if isinstance(first, MergedTable) else _separate_data(self.tables))

    def long_scale_data(self) -> StanData:
        """What stan/fast/gp.stan takes for w, the axis of a second scale."""
        w = self.axes.r.w
        return {
            "scales": self.process.scales,
            "w_bounds": [w.low, w.high] if w.low < w.high else [0.0, 1.0],  # CmdStan checks unused bounds.
            "w_nodes": w.size,
            "ridge_w_terms": len(self.preliminary.posteriors[0].ridge),
        }

    def long_scale_initial_value(self) -> InitialValue:
        """For w, which has no entry where there is one scale."""
        (posterior,) = self.preliminary.posteriors
        r = posterior.grid.r
        if not r.long_range:
            return InitialValue.standard(0)
        return InitialValue.between(r.w.low, r.w.high, r.nodes.w, posterior.probability.sum(axis=1)[None])

    def initial_values(self) -> InitialValues:
        """For stan/fast/include/gp_parameters.stan."""
        posteriors = self.preliminary.posteriors
        r = posteriors[0].grid.r
        v = posteriors[0].grid.v
        mass = np.array([posterior.probability for posterior in posteriors])
        variance = (mass * [posterior.free_variance for posterior in posteriors]).sum(axis=(1, 2))
        return {
            "off_ridge": InitialValue(np.zeros(len(posteriors)), np.sqrt(variance)),
            "u": InitialValue.between(r.u.low, r.u.high, r.nodes.u, mass.sum(axis=2)),
            "v": InitialValue.between(v.low, v.high, v.nodes, mass.sum(axis=1)),
        }

    def largest_error(self, blocks: list[ClusterDraws]) -> float:
        """Of the total log-likelihood, over the draws that these `blocks` hold."""
        if vecchia := self.process.vecchia:
            exact = vecchia_tables.log_likelihoods(vecchia, blocks[0])
        else:
            tasks = [(block,) for block in blocks]
            exact = np.sum(
                run_tasks(_exact, tasks, "Checking the tables", light=_is_light(self.process)), axis=0
            )
        if isinstance(self.tables[0], MergedTable):
            linear = self.design.linear
            c = np.zeros((len(exact), 1 + linear.expand.shape[0]))
            for block, at in zip(blocks, linear.columns, strict=True):
                c[:, np.r_[0, at + 1]] = block.c
            blocks = [replace(blocks[0], c=c)]
        pairs = zip(self.tables, blocks, strict=True)
        interpolated = np.sum([_interpolated(table, self.axes, block) for table, block in pairs], axis=0)
        return float(np.abs(interpolated - exact).max())


def _first_window(process: IntegratedMatern, clusters: list[Cluster], bounds: TableAxes) -> CorrelationAxes:
    if len(clusters) > 1 or process.blocks.sizes[0] <= _MOST_FOR_A_WHOLE_TABLE[process.scales]:
        return bounds.r
    (whole,) = clusters
    vecchia = process.vecchia or Vecchia.of(Repeats.of(whole.xy).xy, _NEIGHBOURS_FOR_A_WINDOW)
    return likely_window(vecchia, whole, bounds)


def _axes(
    process: IntegratedMatern, clusters: list[Cluster], bounds: TableAxes, strictness: float
) -> TableAxes:
    """The nodes that the tables need, judged on a patch of the largest block."""
    # A relative error e in S moves the log-likelihood by n e / 2. The errors of separate
    # clusters partly cancel; those of blocks with one covariance do not.
    sizes = process.blocks.partition.sizes
    rows = np.linalg.norm(sizes) if process.is_by_cluster else sizes.sum()
    patch = _patch_of(clusters[int(process.blocks.sizes.argmax())])
    axes = choose_nodes(patch, bounds, tolerance=2 * _SERIES_ERROR * strictness / rows)
    if not process.vecchia:
        return axes
    # The first sets span the whole map, and need more terms in k than a patch shows. Those cost little.
    return replace(axes, k=replace(axes.k, size=3 * axes.k.size // 2))


def _separate_data(tables: list[LikelihoodTable]) -> StanData:
    return {
        "n_terms": [len(table.weights) for table in tables],
        "w_series": flatten([table.weights.transpose(0, 2, 1) for table in tables]),
        "S_matrices": flatten([table.matrices for table in tables]),
    }


def _merged_data(table: MergedTable) -> StanData:
    terms, entries = table.matrices.shape
    left, right = table.pairs + 1
    return {
        "N": table.rows,
        "n_terms": terms,
        "n_entries": entries,
        "w_series": table.weights.transpose(2, 0, 1).reshape(-1, table.weights.shape[1]),
        "left": left,
        "right": right,
        "S_entries": table.matrices,
    }


def _table_bounds(process: IntegratedMatern, noise: KnownNoise) -> TableAxes:
    """The least σ is such that the least known variance can at most double the largest κ."""
    prior = process.prior
    low, high = np.log(prior.ratio_bounds)
    if noise.least:
        high += np.log(2)
    shortest, longest = np.log(prior.range_bounds)
    r = CorrelationAxes(process.smoothness, Axis(shortest, longest, 0))
    if process.long_range:
        least, most = logit(SHARE_BOUNDS)
        r = replace(r, long_range=process.long_range, w=Axis(least, most, 0))
    return TableAxes(r, Axis(low - _MARGIN, high + _MARGIN, 0), noise.axis(0.1), noise)


def _patch_of(cluster: Cluster) -> Cluster:
    """The rows at the most central locations, with their centred response as the one column."""
    repeats = Repeats.of(cluster.xy)
    from_centre = np.linalg.norm(repeats.xy - repeats.xy.mean(axis=0), axis=1)
    rows = np.isin(repeats.place, np.argsort(from_centre)[:_PATCH_LOCATIONS])
    residual = cluster.columns[rows, 0] - cluster.columns[rows, 0].mean()
    if np.ptp(residual) <= 1e-9:
        residual = np.cos(np.arange(len(residual)))
    return Cluster(cluster.xy[rows], residual[:, None], cluster.variance[rows])


def _interpolated(table: LikelihoodTable, axes: TableAxes, block: ClusterDraws) -> Array:
    draws = zip(block.c, block.sigma, block.tau, block.correlations, strict=True)
    return np.array([table.log_likelihood(axes, *draw) for draw in draws])


def _exact(block: ClusterDraws) -> list[float]:
    draws = zip(block.c, block.sigma, block.tau, block.correlations, strict=True)
    return [exact_log_likelihood(block, *draw) for draw in draws]
