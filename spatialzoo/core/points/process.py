"""What cGP, cGP₀ and FSA share: an independent Gaussian process within each group."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, child_seed, members_of
from spatialzoo.base.errors import FitError, plural, require, require_choice
from spatialzoo.base.progress import say
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.convergence import MAX_TABLE_ERROR
from spatialzoo.core.fit import Conditional, Setup
from spatialzoo.core.model import Sampled, pooled
from spatialzoo.core.points.model import PointModel
from spatialzoo.core.points.tabulation import CHECKED_DRAWS, Tabulation
from spatialzoo.core.points.trend import Trend
from spatialzoo.core.priors import SdPrior
from spatialzoo.core.scaling import Draws, Scaling
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.engines.run import sample
from spatialzoo.families.mixture import Mixture
from spatialzoo.fields.chebyshev import Axis, Box
from spatialzoo.fields.conditioning import ClusterDraws, condition, draw_field, leave_one_out
from spatialzoo.fields.covariance import RANGE_IN_SCALES, correlation, range_distances
from spatialzoo.observations import Observations
from spatialzoo.space.blocks import diameter
from spatialzoo.space.places import is_point
from spatialzoo.space.quadrature import quadrature

_MOST_REFINEMENTS = 2
# A posterior leans on an edge when this share of it lies in the outer twentieth of the box.
_LEANING = 0.3


@dataclass(frozen=True, kw_only=True)
class ProcessModel(PointModel):
    smoothness: float = 0.5
    max_cluster_size: int = 1000
    borrow: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--smoothness", self.smoothness, RANGE_IN_SCALES)
        require(self.max_cluster_size >= 10, "--max-cluster-size must be at least 10.")
        require(self.borrow >= 0, "--borrow cannot be negative.")
        limits.CLUSTER_SIZE.check(self.borrow)

    @abstractmethod
    def problem(self, tabulation: Tabulation) -> Problem: ...

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        super().prepare(setup, data, seed)
        if self.likelihood == "exact":
            limits.EXACT_ENTRIES.check(int((self.trend(setup).partition.sizes ** 2).sum()))

    def bounds(self, setup: Setup) -> Box:
        ranges = self.priors.range or diameter(setup.constants["xy"].values) * np.array([0.01, 0.99])
        (shortest, longest), (least, most) = np.log(ranges), np.log(self.priors.nugget_ratio)
        return Box(Axis(shortest, longest, 0), Axis(least, most, 0))

    def tabulation(self, setup: Setup, effort: int = 0) -> Tabulation:
        design, bounds = self.design(setup), self.bounds(setup)
        return Tabulation.build(design, self.smoothness, bounds, self.priors, not self.by_group, effort)

    def covariance_guesses(self, tabulation: Tabulation) -> dict[str, Guess]:
        pilot, box = tabulation.pilot, tabulation.box
        mass, sizes = pilot.probability, tabulation.design.trend.partition.sizes
        log_s = (mass * pilot.log_s).sum(axis=(1, 2))
        variance = (mass * (pilot.log_s - log_s[:, None, None]) ** 2).sum(axis=(1, 2))
        variance += 0.5 / (sizes if self.by_group else sizes.sum())
        at = slice(None) if self.by_group else 0
        return {
            "log_s": Guess(log_s[at], np.sqrt(variance[at])),
            "u": Guess.between(box.u.low, box.u.high, pilot.grid.u.nodes, mass.sum(axis=2)[at]),
            "v": Guess.between(box.v.low, box.v.high, pilot.grid.v.nodes, mass.sum(axis=1)[at]),
        }

    def process_data(self, tabulation: Tabulation) -> dict[str, object]:
        pilot = tabulation.pilot
        return {
            **self.linear_data(tabulation.design, pilot.information, pilot.pull),
            **tabulation.stan_data(self.likelihood == "exact"),
            "sigma_width": self.priors.sigma,
        }

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        for effort in range(_MOST_REFINEMENTS + 1):
            try:
                tabulation = self.tabulation(setup, effort)
            except np.linalg.LinAlgError as error:  # A table too coarse to be positive definite.
                if effort < _MOST_REFINEMENTS:
                    continue
                raise FitError("The likelihood cannot be tabulated. Narrow the range prior.") from error
            tree = sample(self.problem(tabulation), sampler)
            raw, trend = pooled(tree), tabulation.design.trend
            draws = self.coefficients_to_user(trend, raw) | {"range": raw["d0"]}
            sampled = Sampled(draws, tree, _edge_notes(draws, tabulation.box))
            if self.likelihood == "exact":
                break
            sampled.table_error = self._table_error(tabulation, draws)
            if effort:
                sampled.notes.append(f"The likelihood tables were refined {plural(effort, 'time')}.")
            # Normal draws stray from the posterior, to where the tables are rough by design.
            if sampled.table_error <= MAX_TABLE_ERROR or sampler.method == "laplace":
                break
            say(f"The tables are off by {sampled.table_error:.2f} in the log-likelihood.")
        return sampled

    def _table_error(self, tabulation: Tabulation, draws: Draws) -> float:
        step = max(1, len(draws["tau"]) // CHECKED_DRAWS)
        some = {name: values[step // 2 :: step] for name, values in draws.items()}
        clusters = self.clusters_at(tabulation.design.trend, some)
        sigma, ranges, tau = (
            np.column_stack([getattr(cluster, name) for cluster in clusters])
            for name in ("sigma", "range", "tau")
        )
        c = [cluster.c for cluster in clusters]
        return tabulation.largest_error(c, sigma, np.log(ranges), 2 * np.log(tau / sigma))

    def clusters_at(
        self, trend: Trend, draws: Draws, rows: dict[int, Array] | None = None
    ) -> list[ClusterDraws]:
        """Each group's data and draws, standardised. `rows` picks groups, and their rows."""
        beta, eta = trend.coefficients(draws)
        shape, sd = beta.shape[:2], trend.scaling.y_sd
        sigma, ranges, tau = (
            np.broadcast_to(draws[name].reshape(len(beta), -1), shape) for name in ("sigma", "range", "tau")
        )
        clusters = []
        for k, at in (rows or dict(enumerate(trend.groups))).items():
            columns, touching = trend.columns_of(at)
            c = np.column_stack([np.ones(len(beta)), -beta[:, k], -eta[:, touching]])
            covariance = sigma[:, k] / sd, ranges[:, k], tau[:, k] / sd
            clusters.append(ClusterDraws(trend.partition.xy[at], columns, c, *covariance, self.smoothness))
        return clusters

    def predictive(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        trend = self.trend(setup)
        cells = shapely.area(shapes) / (np.median(draws["range"]) / 20) ** 2
        mean, parts = self.trend_over(trend, draws, quadrature(shapes, np.clip(cells, 16, 256)), x)
        rows = self._conditioning_rows(trend, [k for k, *_ in parts])
        clusters = self.clusters_at(trend, draws, rows)
        tasks = [(cluster, *part[2:]) for cluster, part in zip(clusters, parts, strict=True)]
        light = sum(len(at) ** 3 for at in rows.values()) < 1e8 and len(shapes) < 2000
        results = run_tasks(condition, tasks, "Predicting", light=light)
        variance, points = np.zeros_like(mean), is_point(shapes)
        for cluster, (_, targets, *_), (shift, spread) in zip(clusters, parts, results, strict=True):
            mean[targets] += shift
            variance[targets] += spread + np.outer(points[targets], cluster.tau**2)
        scaling = trend.scaling
        return Mixture.of_draws(scaling.y_mean + scaling.y_sd * mean, scaling.y_sd**2 * variance)

    def _conditioning_rows(self, trend: Trend, wanted: list[int]) -> dict[int, Array]:
        """A group's own rows, and the `borrow` other rows nearest to its territory."""
        if not self.borrow:
            return {k: trend.groups[k] for k in wanted}
        partition = trend.partition
        xy, side = partition.xy, 30 * int(np.sqrt(len(trend.groups)) + 1)
        probes = xy.min(axis=0) + np.ptp(xy, axis=0) * np.indices((side, side)).reshape(2, -1).T / (side - 1)
        territories = members_of(partition.assign(probes), len(trend.groups))
        everywhere, rows = KDTree(xy), {}
        for k in wanted:
            own = trend.groups[k]
            territory = np.vstack([xy[own], probes[territories[k]]])
            reach = min(len(xy), 12 * (len(own) + self.borrow))
            near = np.setdiff1d(everywhere.query(territory.mean(axis=0), reach)[1], own)
            order = np.argsort(KDTree(territory).query(xy[near])[0], kind="stable")
            rows[k] = np.r_[own, near[order[: self.borrow]]]
        return rows

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        trend = self.trend(setup)
        return [
            Conditional(rows, _leave_one_out, (cluster, trend.scaling))
            for rows, cluster in zip(trend.groups, self.clusters_at(trend, draws), strict=True)
        ]

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        trend = self.trend(setup)
        tasks = [(cluster, child_seed(seed, k)) for k, cluster in enumerate(self.clusters_at(trend, draws))]
        fields = np.hstack(run_tasks(draw_field, tasks, "Drawing surfaces", light=len(trend.response) < 1000))
        return trend.scaling.y_mean + trend.scaling.y_sd * fields[:, np.argsort(np.concatenate(trend.groups))]

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        shape = (count, len(self.trend(setup).groups)) if self.by_group else (count,)
        box, priors = self.bounds(setup), self.priors
        sigma, tau, outside = np.ones(shape), np.ones(shape), np.ones(shape, dtype=bool)
        while redraw := int(outside.sum()):  # The bounds on τ²/σ² truncate their joint prior.
            sigma[outside] = SdPrior(priors.sigma).draw(rng, redraw)
            tau[outside] = SdPrior(priors.tau).draw(rng, redraw)
            v = 2 * np.log(tau / sigma)
            outside = (v < box.v.low) | (v > box.v.high)
        ranges = rng.uniform(np.exp(box.u.low), np.exp(box.u.high), shape)
        return super().standardised_prior(setup, count, rng) | {"sigma": sigma, "tau": tau, "d0": ranges}

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        trend = self.trend(setup)
        values = trend.at_rows(rows, *trend.coefficients(draws))
        members = {k: at for k, at in enumerate(members_of(trend.partition.labels[rows])) if len(at)}
        clusters = self.clusters_at(trend, draws, {k: rows[at] for k, at in members.items()})
        for at, cluster in zip(members.values(), clusters, strict=True):
            distances = range_distances(cluster.xy, cluster.xy, self.smoothness)
            for d, row in enumerate(values):
                process = correlation(distances / cluster.range[d], self.smoothness)
                covariance = cluster.sigma[d] ** 2 * process + cluster.tau[d] ** 2 * np.eye(len(at))
                row[at] += np.linalg.cholesky(covariance) @ rng.standard_normal(len(at))
        return trend.scaling.y_mean + trend.scaling.y_sd * values


def _leave_one_out(cluster: ClusterDraws, scaling: Scaling) -> tuple[Array, Array]:
    mean, sd = leave_one_out(cluster)
    return scaling.y_mean + scaling.y_sd * mean, scaling.y_sd * sd


def _edge_notes(draws: Draws, box: Box) -> list[str]:
    notes = []
    for what, setting, values, axis in (
        ("range", "range", np.log(draws["range"]), box.u),
        ("ratio τ²/σ²", "nugget_ratio", 2 * np.log(draws["tau"] / draws["sigma"]), box.v),
    ):
        position = (values.reshape(len(values), -1) - axis.low) / (axis.high - axis.low)
        for edge, bound, near in (
            ("lower", axis.low, position < 0.05),
            ("upper", axis.high, position > 0.95),
        ):
            if count := int((near.mean(axis=0) > _LEANING).sum()):
                where = f" in {plural(count, 'cluster')}" if values.ndim > 1 else ""
                notes.append(
                    f"The {what} leans on its {edge} bound of {np.exp(bound):,.4g}{where}, so the "
                    f"bound shapes its estimate. --priors {setting}=LOW:HIGH moves it."
                )
    return notes
