"""The Bayesian version of change of support."""

from dataclasses import dataclass, replace
from typing import ClassVar

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy import stats

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.fit import Conditional, Setup
from spatialzoo.core.model import Model, Sampled, pooled
from spatialzoo.core.priors import SdPrior
from spatialzoo.core.scaling import Draws
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.engines.run import sample
from spatialzoo.families.mixture import Mixture
from spatialzoo.fields.covariance import SMOOTHNESS
from spatialzoo.fields.supports.estimate import Estimation
from spatialzoo.fields.supports.kernel import Covariance
from spatialzoo.fields.supports.layout import Layout, disjoint_layers
from spatialzoo.fields.supports.pairs import scale_bounds
from spatialzoo.fields.supports.solve import choose_neighbours, solve
from spatialzoo.fields.supports.system import Field
from spatialzoo.observations import Observations
from spatialzoo.space.overlay import require_disjoint
from spatialzoo.space.places import is_point

_ALL_BLOCKS = 10**9


@dataclass(frozen=True, kw_only=True)
class BlockGP(Model):
    """A stationary Gaussian process, seen as averages over areas or at points.

    This is the model of Gotway and Young (2007), with a posterior for its covariance. `tau` is the
    sd of the white noise at a point, or in an area of mean size. For totals and weights, use
    `krige(..., method="bayes")`.

    Attributes:
        covariance: "exponential", "gaussian", "matern32" or "matern52".
        priors: See `Priors`. Here `range` bounds the scale a, whose prior is log-uniform.
    """

    name = "block_gp"
    title = "Block GP"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "sigma", "tau", "scale")},
        "beta": ["covariate"],
    }
    least_rows = 5
    prediction_draws = 32  # Each one is a kriging run of its own.
    uses_known_errors = True

    covariance: str = "exponential"

    def __post_init__(self) -> None:
        require_choice("--covariance", self.covariance, SMOOTHNESS)

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        present = np.flatnonzero(~shapely.is_missing(data.geometry))
        kinds = set(is_point(data.geometry[present]))
        require(len(kinds) == 1, f"{self.title} takes points or areas; the bradley model takes both.")
        if not data.are_points:
            require_disjoint(data.geometry[present], present, "The areas", "Use the bradley model.")
            setup.layers["areas"] = gpd.GeoDataFrame(geometry=data.geometry[present])
            setup.constants["area_of_row"] = "row", np.flatnonzero(data.usable[present])

    def field(self, setup: Setup, targets: Array | None = None, x: Array | None = None) -> Field:
        constants, scaling = setup.constants, self.scaling(setup)
        if "areas" in setup.layers:
            sources, observed = setup.areas, constants["area_of_row"].values
        else:
            sources, observed = shapely.points(constants["xy"].values), np.arange(constants.sizes["row"])
        layout = Layout.build(sources, sources[:0] if targets is None else targets)
        source_x = scaling.design(constants["covariates"].values)
        atom_x = np.zeros((len(layout.source), source_x.shape[1]))
        if x is not None:
            atom_x[layout.target >= 0] = scaling.design(x)[layout.target[layout.target >= 0]]
        values, errors = constants["response"].values, constants["error_variance"].values
        return Field(layout, observed, values, errors, source_x, atom_x)

    def estimation(self, field: Field) -> Estimation:
        return Estimation.of(field, _ALL_BLOCKS)

    def covariances(self, estimation: Estimation, draws: Draws) -> list[Covariance]:
        return [
            estimation.with_noise(self.covariance, sigma**2, scale, tau**2)
            for sigma, scale, tau in zip(draws["sigma"], draws["scale"], draws["tau"], strict=True)
        ]

    def problem(self, setup: Setup, estimation: Estimation) -> Problem:
        field, blocks, scaling = estimation.field, estimation.blocks, self.scaling(setup)
        rows = np.concatenate([block.rows for block in blocks])
        before = np.cumsum([1] + [block.shares.shape[0] for block in blocks])
        bounds = np.log(self.priors.range or scale_bounds(field))
        series = estimation.correlation_series(self.covariance, bounds)
        grain = field.grain * np.mean(1 / field.grain)
        data = {
            **{"K": len(blocks), "P": field.source_x.shape[1], "n": [len(b.rows) for b in blocks]},
            "y": scaling.response(field.values[rows]),
            "X": scaling.design(setup.constants["covariates"].values)[rows],
            **{"error_variance": field.errors[rows] / scaling.y_sd**2, "grain": grain[rows]},
            **{"n_pairs": len(series), "n_nodes": series.shape[1], "R_series": series},
            "pair": np.concatenate([b.index.ravel() + at for b, at in zip(blocks, before, strict=False)]),
            **{"log_scale_bounds": bounds, "coefficient_width": self.priors.coefficients},
            **{"sigma_width": self.priors.sigma, "tau_width": self.priors.tau},
        }
        terms, half = field.source_x.shape[1], np.array(0.5)
        guesses = {
            "beta": Guess(np.zeros(terms), np.r_[0.5, np.full(terms - 1, len(rows) ** -0.5)]),
            "sigma": Guess.positive(0.8, 0.25),
            "tau": Guess.positive(0.3, half),
            "log_scale": Guess(0 * half, half, *bounds),
        }
        return self.problem_from(data, guesses, {"beta": ["term"], "sigma": [], "tau": [], "log_scale": []})

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        estimation = self.estimation(setup.extras.get("field") or self.field(setup))
        tree = sample(self.problem(setup, estimation), sampler)
        return Sampled(self._to_user(setup, pooled(tree)), tree, estimation.notes)

    def _to_user(self, setup: Setup, raw: Draws) -> Draws:
        scaling = self.scaling(setup)
        sds = {name: raw[name] * scaling.y_sd for name in ("sigma", "tau")}
        return scaling.to_user(raw["beta"]) | sds | {"scale": np.exp(raw["log_scale"])}

    def setup_for(self, field: Field) -> Setup:
        """For a field whose weights and covariates `krige` has laid out already."""
        constants = xr.Dataset(
            {
                "xy": (("row", "axis"), field.centres),
                "response": ("row", field.values),
                "covariates": (("row", "covariate"), field.source_x[:, 1:]),
                "error_variance": ("row", field.errors),
            }
        )
        return Setup(constants, extras={"field": field})

    def predictive(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        mean, variance = np.full((2, len(shapes), len(draws["sigma"])), np.nan)
        for layer in disjoint_layers(shapes):
            field = self.field(setup, shapes[layer], x[layer])
            neighbours = choose_neighbours(field, None)
            estimation = Estimation.of(field) if neighbours else Estimation(field, [])
            tasks = [(field, c, neighbours, estimation) for c in self.covariances(estimation, draws)]
            solutions = run_tasks(solve, tasks, "Predicting", light=len(field.layout.nodes.xy) < 1500)
            averaging = field.layout.target_atoms
            inside = np.diff(averaging.indptr) > 0
            mean[layer[inside]] = (averaging @ np.column_stack([s.atom_mean for s in solutions]))[inside]
            variance[layer] = np.column_stack([s.target_variance for s in solutions])
        return Mixture.of_draws(mean, variance)

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        whole, scaling = self.estimation(self.field(setup)), self.scaling(setup)
        beta = scaling.from_user(draws) * scaling.y_sd
        beta[:, 0] += scaling.y_mean
        covariances = self.covariances(whole, draws)
        return [
            Conditional(block.rows, _leave_one_out, (replace(whole, blocks=[block]), covariances, beta))
            for block in whole.blocks
        ]

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        bounds = np.log(self.priors.range or scale_bounds(self.field(setup)))
        raw = {
            "beta": rng.normal(0, self.priors.coefficients, (count, setup.constants.sizes["covariate"] + 1)),
            "sigma": SdPrior(self.priors.sigma).draw(rng, count),
            "tau": SdPrior(self.priors.tau).draw(rng, count),
            "log_scale": rng.uniform(bounds[0], bounds[1], count),
        }
        return self._to_user(setup, raw)

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        estimation = self.estimation(self.field(setup))
        values = draws["alpha"][:, None] + draws["beta"] @ setup.constants["covariates"].values.T
        for row, covariance in zip(values, self.covariances(estimation, draws), strict=True):
            for block in estimation.blocks:
                row[block.rows] += estimation.factor(block, covariance) @ rng.standard_normal(len(block.rows))
        return np.asarray(values[:, rows])

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        scaling = self.scaling(setup)
        total = stats.norm.logpdf(scaling.from_user(draws), 0, self.priors.coefficients).sum(axis=1)
        for name in ("sigma", "tau"):
            total += SdPrior(getattr(self.priors, name)).log_density(draws[name] / scaling.y_sd)
        return np.asarray(total)


def _leave_one_out(estimation: Estimation, covariances: list[Covariance], beta: Array) -> tuple[Array, Array]:
    results = [estimation.leave_one_out(*draw) for draw in zip(covariances, beta, strict=True)]
    observed = estimation.field.values[results[0][0]]
    return np.array([observed - error for _, error, _ in results]), np.array([sd for *_, sd in results])
