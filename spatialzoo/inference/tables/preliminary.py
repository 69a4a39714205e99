"""A quick variational fit to the tables. It shapes the sampler's coordinates and nothing else.

`likelihood` defines Z, c, C, L, S and s². Σ = σ²C is the covariance of a cluster's responses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import log_expit

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.ranges import CorrelationAxes
from spatialzoo.inference.preliminary.coefficients import HierarchicalCoefficients, SparseCoefficients
from spatialzoo.inference.tables.compression import MergedTable, compress, merge
from spatialzoo.inference.tables.likelihood import LikelihoodTable, Probe, TableAxes
from spatialzoo.terms.matern.prior import CovariancePrior

_GRID_U_NODES = 40
_GRID_W_NODES = 24
_GRID_V_NODES = 48
_RIDGE_U_TERMS = 16
_RIDGE_W_TERMS = 8
_RIDGE_V_TERMS = 24
_MOST_STEPS = 25
_MOST_GRID_POSTERIORS = 15_000
_PLAUSIBLE_DRAWS = 300
_ROWS_THAT_THE_GRID_RESOLVES = 1_000
_FIRST_NEWTON_STEPS = 10
_LATER_NEWTON_STEPS = 2
_DIFFERENCE_STEP = 0.01


@dataclass(frozen=True)
class CovarianceGrid:
    """The grid on which the posterior of a covariance is computed.

    Its methods take `free`, (r, v), which sets σ at each point: σ² is its least value plus exp(2 free).

    Attributes:
        r: The correlation's parameters.
        v: log(τ²/σ²), the log ratio of the nugget's variance to the process's.
        nodes: The tables' own axes.
        prior: The prior on the covariance.
    """

    r: CorrelationAxes
    v: Axis
    nodes: TableAxes
    prior: CovariancePrior

    def logs(self, free: Array) -> Array:
        """Return log σ, log τ and the log practical range at each point: (r, v, 3)."""
        log_sigma = 0.5 * np.log(self.prior.least_sigma**2 + np.exp(2 * free))
        log_tau = log_sigma + self.v.nodes / 2
        log_range = self.r.nodes.u[:, None]
        return np.stack(np.broadcast_arrays(log_sigma, log_tau, log_range), axis=-1)

    def probe(self, free: Array) -> Probe:
        """Prepare to evaluate the tables at each point."""
        if not self.nodes.noise.least:
            return self._common_probe
        sigma, tau, _ = np.exp(np.moveaxis(self.logs(free), -1, 0))
        return self.nodes.probe(self.r.nodes, sigma, tau)

    @cached_property
    def _common_probe(self) -> Probe:
        """Without known variances, σ does not move the point at which a table is read."""
        return self.nodes.probe(self.r.nodes, np.ones(self.v.size), np.exp(self.v.nodes / 2))

    @cached_property
    def cell_areas(self) -> Array:
        """(r, v): the area that each point stands for, since the points are unevenly spaced."""
        w_steps = np.gradient(self.r.w.nodes) if self.r.long_range else 1.0
        return np.outer(np.outer(w_steps, np.gradient(self.r.u.nodes)), np.gradient(self.v.nodes))

    @cached_property
    def log_prior_of_w(self) -> Array:
        """(r, 1), where the long scale's share is uniform. With one scale it is constant."""
        w = self.r.nodes.w[:, None]
        return np.asarray(log_expit(w) + log_expit(-w))


@dataclass(frozen=True)
class GridPosterior:
    """The approximate posterior of one covariance, which one cluster has or several share.

    Attributes:
        grid: The points at which it is computed.
        free: (r, v), the best σ at each point, in the form that `CovarianceGrid` takes.
        free_variance: (r, v), the conditional variance of `free`.
        log_density: (r, v), with σ integrated out, and with its maximum at 0.
    """

    grid: CovarianceGrid
    free: Array
    free_variance: Array
    log_density: Array

    @cached_property
    def probability(self) -> Array:
        """(r, v): the posterior probability of each point."""
        mass = np.exp(self.log_density) * self.grid.cell_areas
        return np.asarray(mass / mass.sum())

    @property
    def mean_logs(self) -> Array:
        """(3,): the posterior means of log σ, log τ and the log practical range."""
        return np.tensordot(self.probability, self.grid.logs(self.free), 2)

    @property
    def ridge(self) -> Array:
        """(w terms, u terms, v terms): the leading series of `free`, the ridge along which σ is best."""
        r = self.grid.r
        series = (r.to_series @ self.free @ self.grid.v.to_series.T).reshape(r.w.size, r.u.size, -1)
        return np.asarray(series[:_RIDGE_W_TERMS, :_RIDGE_U_TERMS, :_RIDGE_V_TERMS])

    def variances(self, table: LikelihoodTable, probe: Probe) -> Array:
        """Return one table's s² = σ² exp(L) at each point, (r, v), given the grid's probe at `free`."""
        log_sigma = self.grid.logs(self.free)[..., 0]
        return np.asarray(np.exp(2 * log_sigma + probe.read(table.log_det)))

    def grams(self, tables: list[LikelihoodTable]) -> list[Array]:
        """Return the posterior mean of each table's Gram matrix ZᵀΣ⁻¹Z, (columns, columns)."""
        probe = self.grid.probe(self.free)
        grams = []
        for table in tables:
            mean_polynomials = probe.weighted(self.probability / self.variances(table, probe))
            mean_weights = np.tensordot(table.weights, mean_polynomials, 2)
            grams.append(np.tensordot(mean_weights, table.matrices, 1))
        return grams


@dataclass(frozen=True)
class TableFit:
    """The preliminary fit to the tables.

    Attributes:
        grams: Each cluster's expected Gram matrix ZᵀΣ⁻¹Z.
        factors: For each cluster, the matrix that maps [1, standard normals] to plausible vectors c.
        posteriors: One for each cluster, or one in all where they share a covariance.
    """

    grams: list[Array]
    factors: list[Array]
    posteriors: list[GridPosterior]

    def compressed(self, tables: list[LikelihoodTable], tolerance: float) -> list[LikelihoodTable]:
        """Lower the tables' ranks, so that they are accurate where the posterior is, and rough far from it.

        Args:
            tables: One for each cluster, each with a covariance of its own.
            tolerance: The error allowed in the total log likelihood, near the mode.
        """
        compressed = []
        for table, factor_of_c, posterior in zip(tables, self.factors, self.posteriors, strict=True):
            probe = posterior.grid.probe(posterior.free)
            error = _allowed_error(-posterior.log_density, tolerance, len(tables))
            allowed = error * posterior.variances(table, probe)
            compressed.append(compress(table, factor_of_c, probe, allowed))
        return compressed

    def merged(
        self, tables: list[LikelihoodTable], linear: SparseCoefficients, tolerance: float
    ) -> MergedTable:
        """Do as `compressed` does for tables that share a covariance, and sum them into one.

        Args:
            tables: One for each cluster.
            linear: The coefficients of all the clusters.
            tolerance: The error allowed in the total log likelihood, near the mode.
        """
        (posterior,) = self.posteriors
        grid = posterior.grid
        rows = sum(table.rows for table in tables)
        # A posterior may fit between the grid's points, so their neighbours must be right too.
        drop = -posterior.log_density / max(1, rows / _ROWS_THAT_THE_GRID_RESOLVES)
        log_sigma = grid.logs(posterior.free)[..., 0]
        allowed = _allowed_error(drop, tolerance, 1) * np.exp(2 * log_sigma)
        columns = [np.r_[0, indices + 1] for indices in linear.columns]  # The response comes first.
        plausible = linear.plausible(self.grams, _PLAUSIBLE_DRAWS)
        return merge(tables, columns, grid.nodes, plausible, grid.probe(posterior.free), allowed)


def _allowed_error(drop: Array, tolerance: float, table_count: int) -> Array:
    """The error allowed in one table's cᵀSc / s², where the log posterior is `drop` below its mode."""
    error = tolerance / np.sqrt(table_count) * (1 + (drop / 6) ** 3)
    return np.asarray(np.sqrt(2) * np.minimum(error, tolerance + drop / 20))


def fit_to_tables(
    tables: list[LikelihoodTable],
    nodes: TableAxes,
    linear: SparseCoefficients | HierarchicalCoefficients,
    shared: bool,
    prior: CovariancePrior,
) -> TableFit:
    """Alternate between the posteriors of the coefficients and of the covariances, until neither moves.

    Args:
        tables: One for each cluster.
        nodes: Their axes.
        linear: The coefficients. Their prior scales are changed in place.
        shared: Whether the clusters share one covariance.
        prior: The prior on the covariances.
    """
    least_ratio, greatest_ratio = prior.ratio_bounds
    r = nodes.r.resized(_GRID_U_NODES, _GRID_W_NODES)
    v = Axis(np.log(least_ratio), np.log(greatest_ratio), _GRID_V_NODES)
    grid = CovarianceGrid(r, v, nodes, prior)
    # A group is the clusters that have one covariance.
    groups = [slice(None)] if shared else [slice(k, k + 1) for k in range(len(tables))]

    grams = _initial_grams(tables, nodes, prior)
    starts: list[Array | None] = [None] * len(groups)
    centre = None
    previous = np.array(np.inf)
    for step in range(1, _MOST_STEPS + 1):
        factors = linear.step(grams)
        log_prior = partial(prior.given_others, centre=centre, clusters=len(groups))
        posteriors = []
        grams = []
        for group, start in zip(groups, starts, strict=True):
            posterior = _grid_posterior(tables[group], factors[group], grid, log_prior, start)
            posteriors.append(posterior)
            grams.extend(posterior.grams(tables[group]))
        starts = [posterior.free for posterior in posteriors]
        mean_logs = np.array([posterior.mean_logs for posterior in posteriors])
        centre = mean_logs.mean(axis=0)

        log_scales = np.log([block.scale for block in linear.blocks])
        state = np.r_[log_scales, mean_logs[:, 2]]
        if np.abs(state - previous).max() < 0.01 or step * len(groups) > _MOST_GRID_POSTERIORS:
            break
        previous = state
    return TableFit(grams, factors, posteriors)


def _initial_grams(tables: list[LikelihoodTable], nodes: TableAxes, prior: CovariancePrior) -> list[Array]:
    """Each table's Gram matrix at a short range and a small nugget, within the bounds."""
    sigma = np.array([max(0.5, 2 * prior.least_sigma)])
    tau = sigma * np.sqrt(np.clip(0.1, *prior.ratio_bounds))
    u = np.array([0.8 * nodes.r.u.low + 0.2 * nodes.r.u.high])
    w = np.array([nodes.r.w.low + nodes.r.w.high]) / 2
    probe = nodes.probe(nodes.r.at(u, w), sigma, tau)
    variance = 0.2  # A first value for s².
    grams = []
    for table in tables:
        weights = probe.read(table.weights)[:, 0, 0]
        grams.append(np.tensordot(weights, table.matrices, 1) / variance)
    return grams


def _expected_squares(table: LikelihoodTable, factor_of_c: Array) -> Array:
    """The series of cᵀSc, averaged over the coefficients' posterior."""
    second_moment = factor_of_c @ factor_of_c.T
    quadratic_forms = np.tensordot(table.matrices, second_moment, 2)
    return np.tensordot(quadratic_forms, table.weights, 1)


def _grid_posterior(
    tables: list[LikelihoodTable],
    factors: list[Array],
    grid: CovarianceGrid,
    log_prior: Callable[[Array], Array],
    start: Array | None,
) -> GridPosterior:
    """One covariance's posterior on the grid, with σ integrated out about its best value at each point."""
    rows = np.array([table.rows for table in tables], dtype=float)
    log_det_series = [table.log_det for table in tables]
    squares_series = [_expected_squares(table, factor) for table, factor in zip(tables, factors, strict=True)]
    series = np.array([log_det_series, squares_series])

    def log_det_and_squares(free: Array) -> tuple[Array, Array]:
        """log |C| and the expected residualsᵀC⁻¹residuals, summed over the tables."""
        mean_log_eigenvalue, scaled_squares = grid.probe(free).read(series)
        log_det = np.tensordot(rows, mean_log_eigenvalue, 1)
        squares = (scaled_squares * np.exp(-mean_log_eigenvalue)).sum(axis=0)
        return log_det, np.maximum(squares, 1e-12 * rows.sum())

    def log_posterior(free: Array) -> Array:
        logs = grid.logs(free)
        log_sigma = logs[..., 0]
        log_det, squares = log_det_and_squares(free)
        log_likelihood = -rows.sum() * log_sigma - 0.5 * (log_det + squares * np.exp(-2 * log_sigma))
        log_jacobian = 2 * (free - log_sigma)
        return np.asarray(log_likelihood + log_prior(logs) + grid.log_prior_of_w + log_jacobian)

    has_known_variances = bool(grid.nodes.noise.least)
    shape = grid.cell_areas.shape
    curvature = np.full(shape, 2 * rows.sum())
    if start is not None and has_known_variances:
        free = start
    else:
        _, squares = log_det_and_squares(np.zeros(shape))
        free = 0.5 * np.log(squares / rows.sum())  # Exact, if no variance is known.
    if has_known_variances:
        for _ in range(_FIRST_NEWTON_STEPS if start is None else _LATER_NEWTON_STEPS):
            free, curvature = _newton_step(log_posterior, free)
    log_density = log_posterior(free) - 0.5 * np.log(curvature)
    return GridPosterior(grid, free, 1 / curvature, log_density - log_density.max())


def _newton_step(log_density: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """One bounded step uphill in each entry, by central differences; and the curvature before it."""
    below = log_density(point - _DIFFERENCE_STEP)
    here = log_density(point)
    above = log_density(point + _DIFFERENCE_STEP)
    slope = (above - below) / (2 * _DIFFERENCE_STEP)
    curvature = np.maximum((2 * here - below - above) / _DIFFERENCE_STEP**2, 1.0)
    return point + np.clip(slope / curvature, -0.7, 0.7), curvature
