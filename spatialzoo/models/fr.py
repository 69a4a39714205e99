"""The fixed-rank model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatialzoo.base.arrays import Array, flatten
from spatialzoo.core.fit import Conditional, Setup
from spatialzoo.core.model import Sampled, pooled
from spatialzoo.core.points.model import WithBasis, scale_guess
from spatialzoo.core.priors import SdPrior
from spatialzoo.core.scaling import Draws, Scaling
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.engines.run import sample
from spatialzoo.families.mixture import Mixture
from spatialzoo.fields.whitening import update_blocks
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import is_point
from spatialzoo.space.quadrature import quadrature

_TILE_ROWS = 2_000
_PILOT_STEPS = 15


@dataclass(frozen=True, kw_only=True)
class FR(WithBasis):
    """FR: a basis and independent noise.

    y ~ N(α + X β + H η, τ² I)

    Its attributes are `basis`, `basis_prior`, `orthogonalise`, `likelihood` and `priors`, as in
    `CGP`. Its table is ZᵀZ, which has no error.
    """

    name = "fr"
    title = "FR"
    dims: ClassVar[dict[str, list[str]]] = {
        **{"alpha": [], "beta": ["covariate"], "tau": []},
        **{"eta": ["basis"], "eta_sd": ["level"]},
    }

    def partition(self, data: Observations, seed: int) -> Partition:
        """Tiles keep the basis sparse and share out the work. They do not change the model."""
        return Partition.of_blocks(data.xy, _TILE_ROWS, side=2)

    def problem(self, setup: Setup) -> Problem:
        design, rows = self.design(setup), setup.constants.sizes["row"]
        linear, grams = design.linear, [matrix.T @ matrix for matrix in design.matrices]
        information, pull = linear.normal_equations(grams)
        total, noise = sum(gram[0, 0] for gram in grams), 0.25
        for _ in range(_PILOT_STEPS):
            mean, covariance = update_blocks(linear.blocks, information / noise, pull / noise)
            squares = total + mean @ (information @ mean - 2 * pull) + np.sum(information * covariance)
            noise = max(squares / rows, 1e-10)
        data = self.linear_data(design, information / noise, pull / noise) | {"ZtZ": flatten(grams)}
        guesses = {
            "z": Guess.standard(len(pull)),
            "eta_sd": scale_guess(linear.blocks[:-1]),
            "tau": Guess.positive(np.sqrt(noise), np.sqrt(0.5 / rows)),
        }
        outputs = {"beta": ["term"], "eta": ["basis"], "eta_sd": ["level"], "tau": []}
        return self.problem_from(data, guesses, outputs)

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        tree = sample(self.problem(setup), sampler)
        return Sampled(self.coefficients_to_user(self.trend(setup), pooled(tree)), tree)

    def predictive(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        trend = self.trend(setup)
        mean, _ = self.trend_over(trend, draws, quadrature(shapes, 128), x)
        noise = np.outer(is_point(shapes), draws["tau"] ** 2)
        return Mixture.of_draws(trend.scaling.y_mean + trend.scaling.y_sd * mean, noise)

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        trend = self.trend(setup)
        beta, eta = trend.coefficients(draws)
        conditionals = []
        for rows in trend.groups:
            columns, touching = trend.columns_of(rows)
            coefficients = np.column_stack([beta[:, 0], eta[:, touching]])
            arguments = columns[:, 1:], coefficients, draws["tau"], trend.scaling
            conditionals.append(Conditional(rows, _independent_rows, arguments))
        return conditionals

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        tau = SdPrior(self.priors.tau).draw(rng, count)
        return super().standardised_prior(setup, count, rng) | {"tau": tau}

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        trend = self.trend(setup)
        mean = trend.at_rows(np.arange(len(trend.response)), *trend.coefficients(draws))
        return trend.scaling.y_mean + trend.scaling.y_sd * mean

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        return rng.normal(self.surface(setup, draws, 0)[:, rows], draws["tau"][:, None])


def _independent_rows(
    design: Array, coefficients: Array, tau: Array, scaling: Scaling
) -> tuple[Array, Array]:
    mean = scaling.y_mean + scaling.y_sd * (coefficients @ design.T)
    return mean, np.broadcast_to(tau[:, None], mean.shape)
