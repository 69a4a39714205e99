"""The Matérn term as a model lists it. Unless it is integrated out, its value at each location is sampled."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.kriging.joint_errors import joint_errors
from spatialzoo.gaussian.kriging.noise_free import krige_draws
from spatialzoo.gaussian.repeats import place_among
from spatialzoo.gaussian.vecchia_process import VecchiaProcess
from spatialzoo.model.blocks import Blocks
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import SdPrior, UniformLength
from spatialzoo.model.effects import Effects, Precision, Values
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.residuals import Residuals
from spatialzoo.model.term import EVERY_ROW, JointErrors, Moments, SpatialEffects, Term
from spatialzoo.terms.matern.effects import process_effects, sigma_and_range, vecchia_precision
from spatialzoo.terms.matern.integrated import IntegratedMatern
from spatialzoo.terms.matern.nearest_neighbour import NearestNeighbourMatern, neighbours_of
from spatialzoo.terms.matern.ranges import notes_on_bounds, points_for_average, range_prior


class Matern(SpatialEffects):
    """A Gaussian process with covariance σ² R(range).

    Args:
        data: The fitted rows.
        smoothness: Of R: 0.5, 1.5 or 2.5.
        blocks: Makes it independent between these. Such a process can only be integrated out.
    """

    allows_integrated_form = True

    def __init__(self, data: ModelData, smoothness: float, blocks: Blocks | None = None) -> None:
        super().__init__(data)
        self.smoothness = smoothness
        self.blocks = blocks

    def integrated_out(self, earlier: list[Term]) -> Term:
        kind = NearestNeighbourMatern if neighbours_of(self.data) else IntegratedMatern
        return kind(Residuals(self.data, earlier), self.smoothness, self.blocks or Blocks(self.data))

    @cached_property
    def range_prior(self) -> UniformLength:
        """On the practical range."""
        return range_prior(self.data)

    @cached_property
    def process(self) -> VecchiaProcess:
        """At the distinct locations."""
        count = neighbours_of(self.data)
        return VecchiaProcess.of(self.data.repeats.xy, count, self.smoothness, self.range_prior.bounds)

    @property
    def order(self) -> Array:
        return self.process.order

    @property
    def shares(self) -> sparse.csr_array:
        return sparse.csr_array(self.data.repeats.summing.T)

    def parameters(self) -> list[Parameter]:
        return [
            *sigma_and_range(SdPrior(self.data.priors.sigma), self.range_prior, self.smoothness),
            Parameter("spatial", dims={"place": len(self.data.repeats.xy)}),
        ]

    def precision(self, values: Values) -> Precision:
        return vecchia_precision(self.process, values["sigma"], values["range"])

    def effects(self) -> list[Effects]:
        return [process_effects(self.data, self.process)]

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        standard = [self.process.simulate(practical_range, rng) for practical_range in draws["range"]]
        return {"spatial": draws["sigma"][:, None] * standard}

    def notes_on(self, draws: Draws) -> list[str]:
        return notes_on_bounds("range", "range", draws["range"], self.range_prior.bounds)

    @property
    def averages_in_closed_form(self) -> bool:
        return False

    def pieces_in(self, draws: Draws, polygons: Array) -> Array:
        return points_for_average(self.data, draws, self.smoothness, polygons)

    def at(self, draws: Draws, locations: Locations) -> Moments:
        """At points alone."""
        xy = locations.xy
        fitted = self.data.repeats.xy
        location = place_among(xy, fitted)
        is_new = location < 0
        mean = np.zeros((len(xy), len(draws["sigma"])))
        variance = np.zeros_like(mean)
        mean[~is_new] = draws["spatial"].T[location[~is_new]]
        if is_new.any():
            kriged, share = krige_draws(xy[is_new], fitted, draws["spatial"], draws["range"], self.smoothness)
            mean[is_new] = kriged
            variance[is_new] = draws["sigma"] ** 2 * share
        return Moments(mean, variance)

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return np.asarray(draws["spatial"].T[self.data.repeats.place[rows]])

    def left_out(self, draws: Draws) -> Moments:
        location = self.data.repeats.place
        is_alone = (np.bincount(location)[location] == 1)[:, None]
        mean, sd = self.process.given_the_others(draws["spatial"], draws["range"])
        variance = (draws["sigma"] * sd.T[location]) ** 2
        return Moments(np.where(is_alone, mean.T[location], self.at_rows(draws)), is_alone * variance)

    def joint_errors(self, draws: Draws) -> JointErrors:
        """At the posterior's median."""
        tree = KDTree(self.data.repeats.xy)
        process = tree, np.zeros(tree.n), Correlation(self.smoothness, float(np.median(draws["range"])))
        return lambda xy, count, rng: joint_errors(xy, *process, count, rng)
