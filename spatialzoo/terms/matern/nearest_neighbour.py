"""One large Matérn process, integrated out under Vecchia's approximation."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, Draws, child_seed
from spatialzoo.base.errors import require
from spatialzoo.base.workers import run_tasks
from spatialzoo.gaussian.kriging.dense import draw_field
from spatialzoo.gaussian.kriging.local import around_rows, condition_locally
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.supports.kernel import Nodes
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.data import ModelData
from spatialzoo.model.locations import Locations
from spatialzoo.model.term import Moments
from spatialzoo.space.places import count_places
from spatialzoo.terms.matern.integrated import IntegratedMatern, left_out

# The default neighbours, for up to so many locations. 0 is the dense covariance.
_NEIGHBOURS_UP_TO = {2_000: 0, 200_000: 30, limits.ROWS.most: 15}
_NEIGHBOURS_IF_SAMPLED = {0.5: 15, 1.5: 25, 2.5: 30}  # By smoothness.
_MOST_DENSE_IF_SAMPLED = 200


def add_neighbours(data: ModelData, chosen: int | None, smoothness: float, is_sampled: bool) -> None:
    """Add the number of neighbours that each location is conditioned on: the `chosen`, or the default."""
    locations = count_places(data.setup["xy"])
    if is_sampled:
        limits.LATENT_PLACES.check(locations)
        require(
            chosen != 0 or locations <= _MOST_DENSE_IF_SAMPLED,
            f"A sampled process is dense at up to {_MOST_DENSE_IF_SAMPLED} locations; here are "
            f"{locations:,}. Use --neighbours 30.",
        )
        wanted = _NEIGHBOURS_IF_SAMPLED[smoothness] if chosen is None else chosen or locations
        count = min(wanted, locations - 1)
    else:
        usual = next(count for most, count in _NEIGHBOURS_UP_TO.items() if locations <= most)
        count = usual if chosen is None else chosen
        if not count:
            limits.DENSE_PLACES.check(locations)
    data.setup.constants.attrs["neighbours"] = count


def neighbours_of(data: ModelData) -> int:
    """What `add_neighbours` added. 0 is the dense covariance."""
    return int(data.setup.constants.attrs.get("neighbours", 0))


class NearestNeighbourMatern(IntegratedMatern):
    """It has one block, too large to factorise. So it krigs cell by cell, each from the rows around it."""

    @cached_property
    def vecchia(self) -> Vecchia:
        locations = Repeats.of(self.data.xy[self.data.sorted_rows]).xy
        return Vecchia.of(locations, neighbours_of(self.data))

    def at(self, draws: Draws, locations: Locations) -> Moments:
        quadrature = locations.quadrature
        (whole,) = self.block_draws(draws)
        nodes = Nodes(quadrature.xy, quadrature.area, quadrature.area)
        mean, variance = condition_locally(whole, nodes, quadrature.averaging())
        y_sd = self.data.scaling.y_sd
        return Moments(y_sd * mean, y_sd**2 * variance, np.outer(locations.is_point, draws["tau"] ** 2))

    def leave_one_out(self, draws: Draws) -> list[Conditional]:
        (whole,) = self.block_draws(draws)
        return [
            Conditional(self.data.sorted_rows[rows], left_out, (around, self.data.scaling, inner))
            for rows, around, inner in around_rows(whole)
        ]

    def draw_predictor(self, draws: Draws, seed: int) -> Array:
        """The draws are joint within each cell, and independent between cells."""
        (whole,) = self.block_draws(draws)
        cells = around_rows(whole)
        tasks = [(around, child_seed(seed, k)) for k, (_, around, _) in enumerate(cells)]
        fields = run_tasks(draw_field, tasks, "Drawing latent fields")
        found = np.empty((len(draws["tau"]), self.data.setup.rows))
        for (rows, _, inner), field in zip(cells, fields, strict=True):
            found[:, self.data.sorted_rows[rows]] = field[:, inner]
        return self.data.scaling.restored(found)

    def draw_residuals(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        repeats = Repeats.of(self.data.xy[rows])
        vecchia = Vecchia.of(repeats.xy, neighbours_of(self.data))
        order = vecchia.sets[:, -1]
        position_of_row = np.argsort(order)[repeats.place]
        jitter = np.full(len(repeats.xy), 1e-8)
        processes = []
        _, correlations, _ = self.covariance_of(draws, 0)
        for sigma, correlation in zip(draws["sigma"], correlations, strict=True):
            whitening, variance = vecchia.regressions(correlation, jitter)
            process = spsolve_triangular(whitening[:, order], rng.normal(0, sigma * np.sqrt(variance)))
            processes.append(process[position_of_row])
        return rng.normal(processes, np.sqrt(draws["tau"][:, None] ** 2 + self.data.setup.errors[rows]))
