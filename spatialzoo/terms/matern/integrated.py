"""A Matérn process that is integrated out together with its nugget, and is dense within each block."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array, Draws, child_seed, members_of
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.kriging.dense import ClusterDraws, condition, draw_field, leave_one_out
from spatialzoo.gaussian.kriging.joint_errors import joint_errors
from spatialzoo.gaussian.ranges import Correlations
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.scales import SHARE_BOUNDS, short_smoothness
from spatialzoo.gaussian.supports.kernel import Nodes
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.model.blocks import Blocks
from spatialzoo.model.clusters import Clusters
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.distributions import SdPrior, UniformShare
from spatialzoo.model.effects import Effects
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import UNCHANGED, Parameter
from spatialzoo.model.residuals import Residuals
from spatialzoo.model.scaling import Scaling
from spatialzoo.model.term import IntegratedTerm, JointErrors, Moments
from spatialzoo.terms.matern.effects import effects_of_scales, sigma_and_range
from spatialzoo.terms.matern.prior import CovariancePrior
from spatialzoo.terms.matern.ranges import notes_on_bounds, points_for_average, range_prior
from spatialzoo.terms.matern.scales import long_range_of, notes_on_share


class IntegratedMatern(IntegratedTerm):
    """The residuals of a block are N(0, σ² R(range) + τ² I + V). Clusters each have their own σ, range and τ.

    With two scales, R is the weighted mean of a short-range Matérn and a long-range exponential.

    Args:
        residuals: From the model's other terms.
        smoothness: Of R, if it has one scale.
        blocks: Those that are independent.

    Attributes:
        long_range: The long scale's practical range, which is fixed; or 0.
        smoothness: Of R, or of its short scale.
    """

    blocks: Blocks

    def __init__(self, residuals: Residuals, smoothness: float, blocks: Blocks) -> None:
        super().__init__(residuals.data)
        self.residuals = residuals
        self.long_range = long_range_of(self.data)
        self.scales = 2 if self.long_range else 1
        self.smoothness = short_smoothness(smoothness) if self.long_range else smoothness
        self.blocks = blocks
        self.is_by_cluster = isinstance(blocks, Clusters)

    @property
    def includes_noise(self) -> bool:
        return True

    @property
    def vecchia(self) -> Vecchia | None:
        """The neighbours that replace the dense covariance, if any do."""
        return None

    @cached_property
    def prior(self) -> CovariancePrior:
        """On σ, τ and the range together."""
        priors = self.data.priors
        return CovariancePrior(
            SdPrior(priors.sigma, priors.sigma_gamma),
            SdPrior(priors.tau, priors.tau_gamma),
            range_prior(self.data),
            priors.nugget_ratio,
            float(np.sqrt(self.data.floored_variance.min() / priors.nugget_ratio[1])),
            priors.pooling,
            len(self.blocks) if self.is_by_cluster else None,
        )

    def parameters(self) -> list[Parameter]:
        dims = {"cluster": len(self.blocks)} if self.is_by_cluster else {}
        parameters = [
            Parameter("sigma", self.prior, dims=dims),
            Parameter("tau", self.prior, dims=dims),
            Parameter("range", self.prior, dims=dims, unit=UNCHANGED),
        ]
        if self.long_range:
            meaning = "the long scale's share of σ²"
            prior = UniformShare(SHARE_BOUNDS)
            parameters.append(Parameter("long_share", prior, meaning, unit=UNCHANGED, start=0.0))
        return parameters

    def hyperparameters(self) -> list[Parameter]:
        """The joint prior of σ, the range and τ, as a prior for each within the bounds that tie them."""
        prior = self.prior
        sigma, practical_range = sigma_and_range(prior.on_sigma, prior.on_range, self.smoothness)
        sigma = replace(sigma, ridge=None if self.long_range else sigma.ridge, least=prior.least_sigma)
        least, most = np.sqrt(prior.ratio_bounds)
        tau = Parameter("tau", prior.on_tau, start=0.5, ratio_bounds=("sigma", least, most))
        return [sigma, practical_range, tau, *super().hyperparameters()]

    def effects(self) -> list[Effects] | None:
        """A process that is cut into blocks has none."""
        if self.is_by_cluster or len(self.blocks) > 1:
            return None
        return effects_of_scales(self.data, self.smoothness, self.prior.range_bounds, self.long_range)

    def stan_data(self, order: Array) -> dict[str, Any]:
        return {
            "location": self.data.xy[order],
            "nu": self.smoothness,
            "d0_bounds": list(self.prior.range_bounds),
            "tau_over_sigma": np.sqrt(self.prior.ratio_bounds),
            "least_sigma": self.prior.least_sigma,
        }

    def notes_on(self, draws: Draws) -> list[str]:
        ratio = (draws["tau"] / draws["sigma"]) ** 2
        has_known_errors = bool(self.data.setup.errors.any())
        return [
            *notes_on_bounds("range", "range", draws["range"], self.prior.range_bounds),
            *notes_on_bounds("ratio τ²/σ²", "nugget_ratio", ratio, self.prior.ratio_bounds, has_known_errors),
            *(notes_on_share(draws["long_share"]) if self.long_range else []),
        ]

    def covariance_of(self, draws: Draws, block: int) -> tuple[Array, Correlations, Array]:
        """One block's standardised σ, its correlation function and its standardised τ, at each draw."""
        at = (slice(None), block) if self.is_by_cluster else slice(None)
        y_sd = self.data.scaling.y_sd
        long_share = draws["long_share"] if self.long_range else 0.0
        correlations = Correlations(self.smoothness, draws["range"][at], self.long_range, long_share)
        return draws["sigma"][at] / y_sd, correlations, draws["tau"][at] / y_sd

    def block_draws(self, draws: Draws, rows: dict[int, Array] | None = None) -> list[ClusterDraws]:
        """Each block's data and draws, standardised. `rows` picks some blocks, and the rows of each."""
        found = []
        for block, at in (rows or dict(enumerate(self.blocks.rows))).items():
            columns, c = self.residuals.factors(draws, at, block)
            covariance = self.covariance_of(draws, block)
            variance = self.data.floored_variance[at]
            found.append(ClusterDraws(self.data.xy[at], columns, variance, c, *covariance))
        return found

    def nodes_in(self, draws: Draws, shapes: Array) -> Array:
        return points_for_average(self.data, draws, self.smoothness, shapes)

    def pieces_in(self, draws: Draws, polygons: Array) -> Array:
        return self.nodes_in(draws, polygons)

    def at(self, draws: Draws, locations: Locations) -> Moments:
        """Each block krigs the nodes that lie in it."""
        quadrature = locations.quadrature
        weights = quadrature.averaging().tocsc()
        block_of_node = self.blocks.of_nodes(locations)
        members = {block: at for block, at in enumerate(members_of(block_of_node)) if len(at)}
        rows = self.blocks.conditioning_rows(list(members))
        tasks = []
        touched = []
        for at, block_draws in zip(members.values(), self.block_draws(draws, rows), strict=True):
            touched.append(np.unique(quadrature.owner[at]))
            nodes = Nodes(quadrature.xy[at], quadrature.area[at], quadrature.area[at])
            tasks.append((block_draws, nodes, weights[:, at].tocsr()[touched[-1]]))
        light = sum(len(at) ** 3 for at in rows.values()) < 1e8 and len(quadrature.xy) < 2000

        mean = np.zeros((len(locations), len(draws["tau"])))
        variance = np.zeros_like(mean)
        for at, part in zip(touched, run_tasks(condition, tasks, "Predicting", light=light), strict=True):
            mean[at] += part[0]
            variance[at] += part[1]
        y_sd = self.data.scaling.y_sd
        nugget = draws["tau"].T ** 2
        if self.is_by_cluster:
            first_node = np.searchsorted(quadrature.owner, np.arange(len(locations)))
            nugget = nugget[block_of_node[first_node]]
        return Moments(y_sd * mean, y_sd**2 * variance, locations.is_point[:, None] * nugget)

    def joint_errors(self, draws: Draws) -> JointErrors:
        """At the posterior's median, and independent between blocks."""
        names = [parameter.name for parameter in self.parameters()]
        medians = {name: np.median(draws[name], axis=0, keepdims=True) for name in names}
        processes = []
        for block, rows in enumerate(self.blocks.rows):
            sigma, (correlation,), tau = self.covariance_of(medians, block)
            repeats = Repeats.of(self.data.xy[rows])
            noise = 1 / repeats.totals(sigma**2 / (tau**2 + self.data.floored_variance[rows]))
            processes.append((KDTree(repeats.xy), noise, correlation))

        def errors(xy: Array, count: int, rng: np.random.Generator) -> Array:
            found = np.empty((len(xy), count))
            block_of_point = self.blocks.partition.assign(xy)
            for block in np.unique(block_of_point):
                within = block_of_point == block
                found[within] = joint_errors(xy[within], *processes[block], count, rng)
            return found

        return errors

    def leave_one_out(self, draws: Draws) -> list[Conditional]:
        return [
            Conditional(rows, left_out, (block_draws, self.data.scaling, slice(None)))
            for rows, block_draws in zip(self.blocks.rows, self.block_draws(draws), strict=True)
        ]

    def draw_predictor(self, draws: Draws, seed: int) -> Array:
        tasks = [(each, child_seed(seed, block)) for block, each in enumerate(self.block_draws(draws))]
        fields = run_tasks(draw_field, tasks, "Drawing latent fields", light=self.data.setup.rows < 1000)
        back = np.argsort(np.concatenate(self.blocks.rows))
        return self.data.scaling.restored(np.hstack(fields)[:, back])

    def draw_residuals(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        residuals = np.empty((len(draws["tau"]), len(rows)))
        for block, at in enumerate(members_of(self.blocks.partition.labels[rows])):
            xy = self.data.xy[rows[at]]
            variance = self.data.floored_variance[rows[at]]
            distances = cdist(xy, xy)
            each_draw = zip(residuals, *self.covariance_of(draws, block), strict=True)
            for residual, sigma, correlation, tau in each_draw:
                process = sigma**2 * correlation(distances)
                factor = np.linalg.cholesky(process + np.diag(tau**2 + variance))
                residual[at] = factor @ rng.standard_normal(len(at))
        return self.data.scaling.y_sd * residuals


def left_out(block: ClusterDraws, scaling: Scaling, rows: Array | slice) -> tuple[Array, Array]:
    """The mean and sd, (draws, rows), of each of these rows given the block's others, in the user's units."""
    mean, sd = leave_one_out(block)
    return scaling.restored(mean[:, rows]), scaling.y_sd * sd[:, rows]
