"""A quick variational fit to the tables. It shapes the sampler's coordinates and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance_prior import CovariancePrior
from spatialzoo.inference.preliminary.coefficients import HierarchicalCoefficients, SparseCoefficients
from spatialzoo.inference.tables.compression import Merged, compress, merge
from spatialzoo.inference.tables.likelihood import LikelihoodTable, Probe, TableAxes

_GRID_NODES = 40, 48
_RIDGE_TERMS = 16, 24
_MOST_STEPS, _MOST_WEIGHINGS = 25, 15_000
_PLAUSIBLE_DRAWS = 300
_ROWS_THAT_THE_GRID_RESOLVES = 1_000
_FIRST_NEWTON_STEPS, _LATER_NEWTON_STEPS, _NUDGE = 10, 2, 0.01


@dataclass(frozen=True)
class CovarianceGrid:
    """The values of u = log range and v = log(τ²/σ²) at which the pilot weighs a covariance."""

    u: Axis
    v: Axis
    nodes: TableAxes
    prior: CovariancePrior

    def logs(self, free: Array) -> Array:
        """(u, v, 3): log σ, log τ and u, where σ² is its least value plus exp(2 free)."""
        log_sigma = 0.5 * np.log(self.prior.least_sigma**2 + np.exp(2 * free))
        return np.stack(
            np.broadcast_arrays(log_sigma, log_sigma + self.v.nodes / 2, self.u.nodes[:, None]), -1
        )

    def probe(self, free: Array) -> Probe:
        if not self.nodes.noise.least:
            return self._common_probe
        sigma, tau, _ = np.exp(np.moveaxis(self.logs(free), -1, 0))
        return self.nodes.probe(self.u.nodes, sigma, tau)

    @cached_property
    def _common_probe(self) -> Probe:
        """Without known variances, σ does not move the point at which a table is read."""
        return self.nodes.probe(self.u.nodes, np.ones(self.v.size), np.exp(self.v.nodes / 2))

    @cached_property
    def cell_areas(self) -> Array:
        return np.outer(np.gradient(self.u.nodes), np.gradient(self.v.nodes))


@dataclass(frozen=True)
class GridPosterior:
    """The pilot's answer for some clusters that share one covariance.

    Attributes:
        free: (u, v), the best log σ at each node of the grid, as `Grid.logs` takes it.
        free_variance: Its variance there.
        log_density: (u, v), with its maximum at 0.
    """

    grid: CovarianceGrid
    free: Array
    free_variance: Array
    log_density: Array

    @cached_property
    def probability(self) -> Array:
        mass = np.exp(self.log_density) * self.grid.cell_areas
        return np.asarray(mass / mass.sum())

    @property
    def mean_logs(self) -> Array:
        return np.tensordot(self.probability, self.grid.logs(self.free), 2)

    @property
    def ridge(self) -> Array:
        """The series of `free` in u and v."""
        series = self.grid.u.to_series @ self.free @ self.grid.v.to_series.T
        return np.asarray(series[: _RIDGE_TERMS[0], : _RIDGE_TERMS[1]])

    def variances(self, table: LikelihoodTable, probe: Probe) -> Array:
        """s² at each node."""
        return np.asarray(np.exp(2 * self.grid.logs(self.free)[..., 0] + probe.read(table.log_det)))

    def grams(self, tables: list[LikelihoodTable]) -> list[Array]:
        """Each table's expected ZᵀΣ⁻¹Z."""
        probe = self.grid.probe(self.free)
        averages = (probe.weighted(self.probability / self.variances(table, probe)) for table in tables)
        return [
            np.tensordot(np.tensordot(table.weights, average, 2), table.matrices, 1)
            for table, average in zip(tables, averages, strict=True)
        ]


@dataclass(frozen=True)
class TableFit:
    """`posteriors` has one entry for each cluster, or one in all where they share a covariance."""

    grams: list[Array]
    factors: list[Array]
    posteriors: list[GridPosterior]

    def compressed(self, tables: list[LikelihoodTable], tolerance: float) -> list[LikelihoodTable]:
        """Tables that are accurate where the posterior is, and only roughly right far from it."""
        result = []
        for table, factor_of_c, on_grid in zip(tables, self.factors, self.posteriors, strict=True):
            probe = on_grid.grid.probe(on_grid.free)
            allowed = _allowed(-on_grid.log_density, tolerance, len(tables)) * on_grid.variances(table, probe)
            result.append(compress(table, factor_of_c, probe, allowed))
        return result

    def merged(self, tables: list[LikelihoodTable], linear: SparseCoefficients, tolerance: float) -> Merged:
        """The same for tables that share a covariance, as one."""
        (on_grid,), rows = self.posteriors, sum(table.rows for table in tables)
        grid, columns = on_grid.grid, [np.r_[0, at + 1] for at in linear.columns]
        # A posterior may fit between the grid's points, so their neighbours must be right too.
        drop = -on_grid.log_density / max(1, rows / _ROWS_THAT_THE_GRID_RESOLVES)
        allowed = _allowed(drop, tolerance, 1) * np.exp(2 * grid.logs(on_grid.free)[..., 0])
        plausible = linear.plausible(self.grams, _PLAUSIBLE_DRAWS)
        return merge(tables, columns, grid.nodes, plausible, grid.probe(on_grid.free), allowed)


def _allowed(drop: Array, tolerance: float, tables: int) -> Array:
    """The error of one table, where the log posterior is `drop` below its mode."""
    error = tolerance / np.sqrt(tables) * (1 + (drop / 6) ** 3)
    return np.asarray(np.sqrt(2) * np.minimum(error, tolerance + drop / 20))


def fit_to_tables(
    tables: list[LikelihoodTable],
    nodes: TableAxes,
    linear: SparseCoefficients | HierarchicalCoefficients,
    shared: bool,
    prior: CovariancePrior,
) -> TableFit:
    """Alternate between the coefficients and the covariances, until neither moves."""
    u, v = (
        replace(nodes.u, size=_GRID_NODES[0]),
        Axis(np.log(prior.ratio_bounds[0]), np.log(prior.ratio_bounds[1]), _GRID_NODES[1]),
    )
    grid = CovarianceGrid(u, v, nodes, prior)
    groups = [slice(None)] if shared else [slice(k, k + 1) for k in range(len(tables))]
    grams = _first_forms(tables, nodes, prior)
    starts: list[Array | None] = [None] * len(groups)
    centre, previous = None, np.array(np.inf)
    for step in range(1, _MOST_STEPS + 1):
        factors = linear.step(grams)
        on_logs = partial(prior.given_others, centre=centre, clusters=len(groups))
        posteriors = [
            _weigh(tables[at], factors[at], grid, on_logs, start)
            for at, start in zip(groups, starts, strict=True)
        ]
        grams = [
            gram for at, on_grid in zip(groups, posteriors, strict=True) for gram in on_grid.grams(tables[at])
        ]
        means = np.array([on_grid.mean_logs for on_grid in posteriors])
        starts, centre = [on_grid.free for on_grid in posteriors], means.mean(axis=0)
        state = np.r_[np.log([block.scale for block in linear.blocks]), means[:, 2]]
        if np.abs(state - previous).max() < 0.01 or step * len(groups) > _MOST_WEIGHINGS:
            break
        previous = state
    return TableFit(grams, factors, posteriors)


def _first_forms(tables: list[LikelihoodTable], nodes: TableAxes, prior: CovariancePrior) -> list[Array]:
    """At a short range and a small nugget, within the bounds."""
    sigma = np.array([max(0.5, 2 * prior.least_sigma)])
    tau = sigma * np.sqrt(np.clip(0.1, *prior.ratio_bounds))
    probe = nodes.probe(np.array([0.8 * nodes.u.low + 0.2 * nodes.u.high]), sigma, tau)
    return [np.tensordot(probe.read(t.weights)[:, 0, 0], t.matrices, 1) / 0.2 for t in tables]


def _weigh(
    tables: list[LikelihoodTable],
    factors: list[Array],
    grid: CovarianceGrid,
    log_prior: Callable[[Array], Array],
    start: Array | None,
) -> GridPosterior:
    """One covariance's posterior on the grid, with σ at its best value at each node."""
    rows = np.array([table.rows for table in tables], dtype=float)
    expected = [
        np.tensordot(np.tensordot(t.matrices, f @ f.T, 2), t.weights, 1)
        for t, f in zip(tables, factors, strict=True)
    ]
    series = np.array([[table.log_det for table in tables], expected])

    def sums(free: Array) -> tuple[Array, Array]:
        """log |C| and the expected residualsᵀC⁻¹residuals, over all the tables."""
        log_det, spread = grid.probe(free).read(series)
        squares = (spread * np.exp(-log_det)).sum(axis=0)
        return np.tensordot(rows, log_det, 1), np.maximum(squares, 1e-12 * rows.sum())

    def density(free: Array) -> Array:
        logs, (log_det, squares) = grid.logs(free), sums(free)
        log_sigma = logs[..., 0]
        likelihood = -rows.sum() * log_sigma - 0.5 * (log_det + squares * np.exp(-2 * log_sigma))
        return np.asarray(likelihood + log_prior(logs) + 2 * (free - log_sigma))

    free, curvature = start, np.full(grid.cell_areas.shape, 2 * rows.sum())
    if free is None or not grid.nodes.noise.least:
        free = 0.5 * np.log(sums(0 * curvature)[1] / rows.sum())  # Exact, if no variance is known.
    steps = _FIRST_NEWTON_STEPS if start is None else _LATER_NEWTON_STEPS
    for _ in range(steps if grid.nodes.noise.least else 0):
        below, here, above = (density(free + step) for step in (-_NUDGE, 0, _NUDGE))
        curvature = np.maximum((2 * here - below - above) / _NUDGE**2, 1.0)
        free = free + np.clip((above - below) / (2 * _NUDGE) / curvature, -0.7, 0.7)
    log_density = density(free) - 0.5 * np.log(curvature)
    return GridPosterior(grid, free, 1 / curvature, log_density - log_density.max())
