"""One stationary Gaussian process, at any size."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, child_seed, members_of
from spatialzoo.base.errors import require
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.definition import Sampled
from spatialzoo.core.points.model import rough_guess
from spatialzoo.core.points.process import ProcessModel, left_out
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.gaussian.covariance import RANGE_IN_SCALES
from spatialzoo.gaussian.kriging.dense import draw_field
from spatialzoo.gaussian.kriging.local import around_rows, condition_locally
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.supports.kernel import Nodes
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.inference.programs.tabulation import Tabulation
from spatialzoo.inference.tables.vecchia import gain_from_doubling
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.models.latent.gp import LatentGP
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import count_places

# The default neighbours, for up to so many places. 0 is the dense covariance.
_NEIGHBOURS_UP_TO = {2_000: 0, 200_000: 30, limits.ROWS.most: 15}
_MOST_NEIGHBOURS = 200
_OUTPUTS = ("beta", "sigma", "d0", "tau")


@dataclass(frozen=True, kw_only=True)
class GP(ProcessModel):
    """One stationary Matérn process. Beside a clustered model, it shows whether nonstationarity matters.

    y ~ N(α + X β, σ² R(range) + τ² I + V)

    Under another family, or with censored rows, the process is sampled at each place.

    Attributes:
        neighbours: Vecchia's approximation conditions each place on this many others; 0 is the dense
            covariance. By default dense up to 2,000 places, 30 up to 200,000, and 15 beyond. A sampled
            process has 15, or more if it is smoother.
        covariance: "exponential", "matern32" or "matern52".
        anisotropy: "auto", "none", or the long axis over the short and its bearing, as in "2@45".
        likelihood: "tabulated", or "exact" for the plain program.
        priors: See `Priors`.
    """

    name = "gp"
    title = "GP"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "sigma", "range", "tau")},
        "beta": ["covariate"],
    }

    neighbours: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        valid = 0 <= (self.neighbours or 0) <= _MOST_NEIGHBOURS
        require(valid, f"--neighbours takes 1 to {_MOST_NEIGHBOURS}, or 0 for the dense covariance.")

    def partition(self, data: Observations, seed: int) -> Partition:
        return Partition.whole(data.xy)

    def latent_form(self) -> LatentGP:
        return LatentGP.like(self)

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        places = count_places(setup["xy"])
        usual = next(count for most, count in _NEIGHBOURS_UP_TO.items() if places <= most)
        setup.constants.attrs["neighbours"] = usual if self.neighbours is None else self.neighbours
        super().prepare(setup, data, seed)

    def check_groups(self, setup: Setup) -> None:
        if not _neighbours(setup):
            limits.DENSE_PLACES.check(count_places(setup["xy"]))

    def vecchia(self, setup: Setup) -> Vecchia | None:
        if _neighbours(setup) and "vecchia" not in setup.extras:
            places = Repeats.of(setup.xy[setup.in_own_order]).xy
            setup.extras["vecchia"] = Vecchia.of(places, _neighbours(setup))
        return setup.extras.get("vecchia")

    def plain_entries(self, setup: Setup) -> int:
        rows, places = setup.constants.sizes["row"], count_places(setup["xy"])
        return rows**2 * (_neighbours(setup) + 1) ** 2 // places if _neighbours(setup) else rows**2

    def plain_problem(self, setup: Setup) -> Problem:
        data = self.plain_data(setup)
        given, own = [np.zeros(0, dtype=int)], [np.arange(data["N"])]
        if vecchia := self.vecchia(setup):
            rows_at = [*members_of(Repeats.of(setup.xy[setup.in_own_order]).place), given[0]]  # −1 has none.
            given = [np.concatenate([rows_at[place] for place in near]) for near in vecchia.sets[:, :-1]]
            own = [rows_at[place] for place in vecchia.sets[:, -1]]
        sets = [np.r_[pair] for pair in zip(given, own, strict=True)]
        last = np.cumsum([len(rows) for rows in sets])
        data |= {"K": len(sets), "M": last[-1], "row": np.concatenate(sets) + 1, "last": last}
        data |= {"first": np.r_[0, last[:-1]] + 1, "first_response": last + 1 - [len(rows) for rows in own]}
        guesses = {"beta": rough_guess(0, 0.1, setup.terms)} | self.plain_guesses(data)
        return self.program(data, _OUTPUTS, guesses)

    def fast_problem(self, tabulation: Tabulation) -> Problem:
        guesses = {"z": Guess.standard(tabulation.design.trend.setup.terms)} | tabulation.guesses()
        return self.program(self.fast_data(tabulation), _OUTPUTS, guesses)

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        sampled = super().sample(setup, sampler)
        if count := _neighbours(setup):
            (cluster,) = self.clusters_at(self.trend(setup), sampled.draws)
            sampled.neighbour_error = gain_from_doubling(cluster, count)
        return sampled

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        if not _neighbours(setup):
            return super().field_at(setup, draws, shapes, x)
        trend = self.trend(setup)
        rule, (cluster,) = self.rule_for(trend, draws, shapes), self.clusters_at(trend, draws)
        shift, variance = condition_locally(cluster, Nodes(rule.xy, rule.area, rule.area), rule.averaging())
        mean = draws["alpha"] + x @ draws["beta"].T + trend.scaling.y_sd * shift
        return Mixture.of_draws(mean, trend.scaling.y_sd**2 * variance)

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        if not _neighbours(setup):
            return super().conditionals(setup, draws)
        trend = self.trend(setup)
        return [
            Conditional(trend.groups[0][rows], left_out, (local, trend.scaling, inner))
            for rows, local, inner in around_rows(self.clusters_at(trend, draws)[0])
        ]

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        """By neighbours, the draws are joint within each cell, and independent between cells."""
        if not _neighbours(setup):
            return super().surface(setup, draws, seed)
        trend = self.trend(setup)
        cells = around_rows(self.clusters_at(trend, draws)[0])
        tasks = [(local, child_seed(seed, k)) for k, (_, local, _) in enumerate(cells)]
        fields = np.empty((len(draws["tau"]), len(trend.response)))
        for (rows, _, inner), drawn in zip(
            cells, run_tasks(draw_field, tasks, "Drawing surfaces"), strict=True
        ):
            fields[:, trend.groups[0][rows]] = drawn[:, inner]
        return trend.scaling.y_mean + trend.scaling.y_sd * fields

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        if not _neighbours(setup):
            return super().replicate(setup, draws, rows, rng)
        repeats = Repeats.of(setup.xy[rows])
        vecchia, tiny = Vecchia.of(repeats.xy, _neighbours(setup)), np.full(len(repeats.xy), 1e-8)
        order = vecchia.sets[:, -1]
        values = draws["alpha"][:, None] + draws["beta"] @ setup["covariates"][rows].T
        for row, sigma, reach in zip(values, draws["sigma"], draws["range"], strict=True):
            scale = reach / RANGE_IN_SCALES[self.smoothness]
            whitening, variance = vecchia.regressions(scale, self.smoothness, tiny)
            process = spsolve_triangular(whitening[:, order], rng.normal(0, sigma * np.sqrt(variance)))
            row += process[np.argsort(order)][repeats.place]
        return rng.normal(values, np.sqrt(draws["tau"][:, None] ** 2 + setup.errors[rows]))


def _neighbours(setup: Setup) -> int:
    return int(setup.constants.attrs["neighbours"])
