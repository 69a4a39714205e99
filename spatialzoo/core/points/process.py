"""What cGP, cGP₀, FSA and GP share: an independent Gaussian process within each group."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, child_seed, evenly_spaced, members_of
from spatialzoo.base.errors import FitError, plural
from spatialzoo.base.progress import say
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.definition import JointErrors, Sampled
from spatialzoo.core.points.matern import Matern, edge_notes
from spatialzoo.core.points.model import rough_guess
from spatialzoo.core.points.trend import Trend
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.gaussian.covariance import correlation, range_distances
from spatialzoo.gaussian.covariance_prior import CovariancePrior
from spatialzoo.gaussian.kriging.dense import ClusterDraws, condition, draw_field, leave_one_out
from spatialzoo.gaussian.kriging.joint_errors import joint_errors
from spatialzoo.gaussian.supports.kernel import Nodes
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.inference.diagnostics import MAX_TABLE_ERROR
from spatialzoo.inference.programs.tabulation import Tabulation
from spatialzoo.model.scaling import Draws, Scaling
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.space.quadrature import Quadrature, quadrature

_MOST_REFINEMENTS = 2
_CHECKED_DRAWS, _MANY_ROWS, _CHECKED_IF_LARGE = 8, 200_000, 3


@dataclass(frozen=True, kw_only=True)
class ProcessModel(Matern):
    raster_draws = 100
    pinned_by_many_rows = ("sigma", "range", "tau")

    @abstractmethod
    def plain_problem(self, setup: Setup) -> Problem: ...

    @abstractmethod
    def fast_problem(self, tabulation: Tabulation) -> Problem: ...

    def problem(self, setup: Setup) -> Problem:
        return self.fast_problem(self.tabulation(setup)) if self.is_tabulated else self.plain_problem(setup)

    def plain_entries(self, setup: Setup) -> int:
        return max(super().plain_entries(setup), int((self.trend(setup).partition.sizes ** 2).sum()))

    def covariance_prior(self, setup: Setup) -> CovariancePrior:
        priors, ranges = self.priors, self.range_bounds(setup)
        least_sigma = float(np.sqrt(self.trend(setup).variance.min() / priors.nugget_ratio[1]))
        return CovariancePrior(
            priors.sigma,
            priors.tau,
            ranges,
            priors.nugget_ratio,
            least_sigma,
            priors.pooling,
            sigma_gamma=self.sd_prior("sigma").inverse_gamma,
            tau_gamma=self.sd_prior("tau").inverse_gamma,
        )

    def plain_data(self, setup: Setup) -> dict[str, Any]:
        prior = self.covariance_prior(setup)
        bounds = {"d0_bounds": prior.range_bounds, "tau_over_sigma": np.sqrt(prior.ratio_bounds)}
        return (
            self.plain_linear_data(setup) | bounds | {"nu": self.smoothness, "least_sigma": prior.least_sigma}
        )

    @staticmethod
    def plain_guesses(data: dict[str, Any], *shape: int) -> dict[str, Guess]:
        (least, most), (shortest, longest) = data["tau_over_sigma"], data["d0_bounds"]
        return {
            "sigma": rough_guess(-0.5, 0.15, *shape, lower=data["least_sigma"]),
            "tau": rough_guess(-3, 0.3, *shape, lower=least, upper=most, times="sigma"),
            "d0": rough_guess(-1.5, 0.4, *shape, lower=shortest, upper=longest),
        }

    def fast_data(self, tabulation: Tabulation) -> dict[str, Any]:
        design = tabulation.design
        information, score = design.linear.normal_equations(tabulation.preliminary.grams)
        return self.fast_linear_data(design, information, score) | tabulation.stan_data()

    def vecchia(self, setup: Setup) -> Vecchia | None:
        """The neighbours that stand in for the dense covariance, in a model of one large group."""
        return None

    def tabulation(self, setup: Setup) -> Tabulation:
        """Built once for each level of effort, so that a fit that runs again reuses it."""
        while "tabulation" not in setup.extras:
            design, prior, effort = (
                self.design(setup),
                self.covariance_prior(setup),
                setup.extras.get("effort", 0),
            )
            try:
                setup.extras["tabulation"] = Tabulation.build(
                    design, self.smoothness, prior, not self.by_group, effort, self.vecchia(setup)
                )
            except np.linalg.LinAlgError as error:  # A table too coarse to be positive definite.
                if not _refine(setup):
                    raise FitError("The likelihood cannot be tabulated. Narrow the range prior.") from error
        tabulation: Tabulation = setup.extras["tabulation"]
        return tabulation

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        sampled = super().sample(setup, sampler)
        draws, prior = sampled.draws, self.covariance_prior(setup)
        sampled.notes += edge_notes("range", "range", draws["range"], prior.range_bounds)
        ratio, errors_known = (draws["tau"] / draws["sigma"]) ** 2, bool(setup.errors.any())
        sampled.notes += edge_notes("ratio τ²/σ²", "nugget_ratio", ratio, prior.ratio_bounds, errors_known)
        if not self.is_tabulated:
            return sampled
        is_large = setup.constants.sizes["row"] > _MANY_ROWS
        chosen = evenly_spaced(len(draws["tau"]), _CHECKED_IF_LARGE if is_large else _CHECKED_DRAWS)
        some = {name: values[chosen] for name, values in sampled.draws.items()}
        sampled.table_error = self.tabulation(setup).largest_error(self.clusters_at(self.trend(setup), some))
        if effort := setup.extras.get("effort"):
            sampled.notes.append(f"The likelihood tables were refined {plural(effort, 'time')}.")
        # Normal draws stray from the posterior, to where the tables are rough by design.
        if sampled.table_error <= MAX_TABLE_ERROR or sampler.method == "laplace" or not _refine(setup):
            return sampled
        say(f"The tables are off by {sampled.table_error:.2f} in the log-likelihood.")
        return self.sample(setup, sampler)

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
            covariance = sigma[:, k] / sd, ranges[:, k], tau[:, k] / sd, self.smoothness
            clusters.append(ClusterDraws(trend.partition.xy[at], columns, trend.variance[at], c, *covariance))
        return clusters

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        return self.field_in_groups(setup, draws, shapes, x, np.full(len(shapes), -1))

    def rule_for(self, trend: Trend, draws: Draws, shapes: Array) -> Quadrature:
        return quadrature(shapes, self.cells_in(trend.setup, draws, shapes))

    def field_in_groups(self, setup: Setup, draws: Draws, shapes: Array, x: Array, group: Array) -> Mixture:
        """Each shape as part of its `group`. Where that is −1, each node takes its nearest site's."""
        trend = self.trend(setup)
        rule = self.rule_for(trend, draws, shapes)
        groups = np.where(group[rule.owner] < 0, trend.partition.assign(rule.xy), group[rule.owner])
        mean, parts = self.trend_over(trend, draws, rule, x, groups)
        rows = self.conditioning_rows(trend, [k for k, *_ in parts])
        tasks = [
            (cluster, Nodes(rule.xy[nodes], rule.area[nodes], rule.area[nodes]), weights)
            for cluster, (_, _, nodes, weights) in zip(
                self.clusters_at(trend, draws, rows), parts, strict=True
            )
        ]
        light = sum(len(at) ** 3 for at in rows.values()) < 1e8 and len(rule.xy) < 2000
        results, variance = run_tasks(condition, tasks, "Predicting", light=light), np.zeros_like(mean)
        for (_, targets, *_), (shift, spread) in zip(parts, results, strict=True):
            mean[targets] += shift
            variance[targets] += spread
        scaling = trend.scaling
        return Mixture.of_draws(scaling.y_mean + scaling.y_sd * mean, scaling.y_sd**2 * variance)

    def joint_errors(self, setup: Setup, draws: Draws) -> JointErrors:
        """At the posterior's median, and independent between groups."""
        trend = self.trend(setup)
        medians = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
        clusters = self.clusters_at(trend, medians)
        trees = [KDTree(cluster.repeats.xy) for cluster in clusters]
        noises = [1 / c.repeats.totals(c.sigma**2 / (c.tau**2 + c.variance)) for c in clusters]

        def errors(xy: Array, count: int, rng: np.random.Generator) -> Array:
            found = np.empty((len(xy), count))
            group = trend.partition.assign(xy)
            for k in np.unique(group):
                process = trees[k], noises[k], clusters[k].range[0], self.smoothness
                found[group == k] = joint_errors(xy[group == k], *process, count, rng)
            return found

        return errors

    def conditioning_rows(self, trend: Trend, wanted: list[int]) -> dict[int, Array]:
        """For each of these groups, the rows that its predictions draw on."""
        return {k: trend.groups[k] for k in wanted}

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        trend = self.trend(setup)
        return [
            Conditional(rows, left_out, (cluster, trend.scaling, slice(None)))
            for rows, cluster in zip(trend.groups, self.clusters_at(trend, draws), strict=True)
        ]

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        trend = self.trend(setup)
        tasks = [(cluster, child_seed(seed, k)) for k, cluster in enumerate(self.clusters_at(trend, draws))]
        fields = np.hstack(run_tasks(draw_field, tasks, "Drawing surfaces", light=len(trend.response) < 1000))
        return trend.scaling.y_mean + trend.scaling.y_sd * fields[:, np.argsort(np.concatenate(trend.groups))]

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        covariances = len(self.trend(setup).groups) if self.by_group else 1
        values = np.exp(self.covariance_prior(setup).draw(rng, count, covariances))
        own = {name: values[..., i] for i, name in enumerate(("sigma", "tau", "d0"))}
        return super().standardised_prior(setup, count, rng) | own

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        sd = self.scaling(setup).y_sd
        values = np.stack([draws["sigma"] / sd, draws["tau"] / sd, draws["range"]], axis=-1)
        own = self.covariance_prior(setup).log_density(np.log(values).reshape(len(values), -1, 3))
        return np.asarray(super().log_prior(setup, draws) + own)

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        trend = self.trend(setup)
        values = trend.at_rows(rows, *trend.coefficients(draws))
        members = {k: at for k, at in enumerate(members_of(trend.partition.labels[rows])) if len(at)}
        clusters = self.clusters_at(trend, draws, {k: rows[at] for k, at in members.items()})
        for at, cluster in zip(members.values(), clusters, strict=True):
            distances = range_distances(cluster.xy, cluster.xy, self.smoothness)
            for d, row in enumerate(values):
                process = correlation(distances / cluster.range[d], self.smoothness)
                covariance = cluster.sigma[d] ** 2 * process + np.diag(cluster.tau[d] ** 2 + cluster.variance)
                row[at] += np.linalg.cholesky(covariance) @ rng.standard_normal(len(at))
        return trend.scaling.y_mean + trend.scaling.y_sd * values


def _refine(setup: Setup) -> bool:
    """Ask for finer tables, unless they are at their finest."""
    effort = setup.extras.get("effort", 0)
    if effort < _MOST_REFINEMENTS:
        setup.extras["effort"] = effort + 1
        setup.extras.pop("tabulation", None)
    return bool(effort < _MOST_REFINEMENTS)


def left_out(cluster: ClusterDraws, scaling: Scaling, rows: Array | slice) -> tuple[Array, Array]:
    """The mean and sd of each of these rows given the cluster's others, in the user's units."""
    mean, sd = leave_one_out(cluster)
    return scaling.y_mean + scaling.y_sd * mean[:, rows], scaling.y_sd * sd[:, rows]
