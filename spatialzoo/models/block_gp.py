"""The Bayesian version of change of support."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require, require_choice
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.definition import Sampled
from spatialzoo.core.directional import Directional
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.covariance import SMOOTHNESS
from spatialzoo.gaussian.supports.estimate import Estimation
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.gaussian.supports.layout import Layout, disjoint_layers
from spatialzoo.gaussian.supports.pairs import scale_bounds
from spatialzoo.gaussian.supports.solve import choose_neighbours, solve
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.gaussian.supports.values import average_values
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.observations import Observations
from spatialzoo.observations.pieces import Cut, Pieces, Targets
from spatialzoo.posterior.cutting import left_whole
from spatialzoo.space.overlay import covered_share, require_disjoint
from spatialzoo.space.places import is_point, shape_numbers


@dataclass(frozen=True, kw_only=True)
class BlockGP(Directional):
    """A stationary Gaussian process, seen as averages over areas or at points.

    This is the model of Gotway and Young (2007), with a posterior for its covariance. `tau` is the
    sd of the white noise at a point, or in an area of mean size; where areas have several rows, it is
    that of each row. For totals and weights, use
    `krige(..., method="bayes")`.

    Attributes:
        covariance: "exponential", "gaussian", "matern32" or "matern52".
        anisotropy: "auto", "none", or RATIO@DEGREES. For areas, "auto" is "none".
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
    needs_places_ahead = True

    covariance: str = "exponential"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--covariance", self.covariance, SMOOTHNESS)

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        present = np.flatnonzero(~shapely.is_missing(data.geometry))
        kinds = set(is_point(data.geometry[present]))
        require(len(kinds) == 1, f"{self.title} takes points or areas; the bradley model takes both.")
        if not data.are_points:
            area = shape_numbers(data.geometry[present])
            first = present[np.unique(area, return_index=True)[1]]
            metres = data.schema.projection.metres
            setup.notes += require_disjoint(
                data.geometry[first], first, metres, "The areas", "Use the bradley model."
            )
            setup.layers["areas"] = gpd.GeoDataFrame(geometry=data.geometry[first])
            setup.constants["area_of_row"] = "row", area[data.usable[present]]

    def field(
        self, setup: Setup, targets: Array | None = None, x: Array | None = None, scale: float | None = None
    ) -> Field:
        scaling = self.scaling(setup)
        if "areas" in setup.layers:
            sources, observed = setup.anisotropy.shapes(setup.areas), setup["area_of_row"]
        else:
            sources, observed = shapely.points(setup.xy), np.arange(len(setup["xy"]))
        layout = Layout.build(sources, sources[:0] if targets is None else targets, scale)
        source_x = scaling.design(setup["covariates"])
        # What no target covers keeps its source's covariates, or the mean ones if that was not fitted.
        own_x = np.tile(source_x.mean(axis=0), (layout.sources, 1))
        own_x[observed] = source_x
        atom_x = own_x[layout.source]
        if x is not None:
            atom_x[layout.target >= 0] = scaling.design(x)[layout.target[layout.target >= 0]]
        field = Field(layout, observed, setup["response"], setup.errors, source_x, atom_x)
        return replace(field, points_share_noise=not setup.constants.attrs.get("smooth_at_points"))

    def estimation(self, setup: Setup) -> Estimation:
        if "estimation" not in setup.extras:
            setup.extras["estimation"] = Estimation.of_rows(setup.extras.get("field") or self.field(setup))
        estimation: Estimation = setup.extras["estimation"]
        return estimation

    def covariances(self, estimation: Estimation, draws: Draws) -> list[Covariance]:
        return [
            estimation.with_noise(self.covariance, sigma**2, scale, tau**2)
            for sigma, scale, tau in zip(draws["sigma"], draws["scale"], draws["tau"], strict=True)
        ]

    def problem(self, setup: Setup) -> Problem:
        estimation = self.estimation(setup)
        field, blocks = estimation.field, estimation.blocks
        rows, sizes = np.concatenate([block.rows for block in blocks]), [len(block.rows) for block in blocks]
        before = np.cumsum([1] + [block.shares.shape[0] for block in blocks])
        pairs = [block.index + at for block, at in zip(blocks, before, strict=False)]
        bounds = np.log(self.priors.range or scale_bounds(field))
        data = self.standardised(setup) | {
            "nugget_weight": field.nugget_weight * np.mean(1 / field.nugget_weight)
        }
        data |= {name: data[name][rows] for name in ("y", "X", "V", "nugget_weight")}
        data |= {"K": len(blocks), "n_pairs": before[-1] - 1, "log_a_bounds": bounds}
        if self.is_tabulated:
            series = estimation.correlation_series(self.covariance, bounds)
            data |= {"n": sizes, "n_nodes": series.shape[1], "R_series": series}
            data["pair"] = np.concatenate([index.ravel() for index in pairs])
        else:
            data |= {
                "first": np.cumsum(sizes) - sizes + 1,
                "last": np.cumsum(sizes),
                "largest_block": max(sizes),
            }
            data["pair"] = np.vstack(
                [np.pad(index, [(0, 0), (0, max(sizes) - len(index))]) for index in pairs]
            )
            data |= _distance_data(estimation, self.covariance)
        half = np.array(0.5)
        guesses = {
            "beta": Guess(np.zeros(setup.terms), np.r_[0.5, np.full(setup.terms - 1, len(rows) ** -0.5)]),
            "sigma": Guess.positive(0.8, 0.25),
            "tau": Guess.positive(0.3, half),
            "log_a": Guess(0 * half, half, *bounds),
        }
        return self.program(data, list(guesses), guesses)

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        return replace(super().sample(setup, sampler), notes=self.estimation(setup).notes)

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        scaling = self.scaling(setup)
        sds = {name: raw[name] * scaling.y_sd for name in ("sigma", "tau")}
        return scaling.to_user(raw["beta"]) | sds | {"scale": np.exp(raw["log_a"])}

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

    def _kriging_runs(
        self, setup: Setup, draws: Draws, shapes: Array, x: Array
    ) -> Iterator[tuple[Array, Field, list[tuple[Any, ...]]]]:
        """For each set of shapes that do not overlap: its rows, its field, and each draw's task."""
        for layer in disjoint_layers(shapes):
            field = self.field(setup, shapes[layer], x[layer], float(np.median(draws["scale"])))
            neighbours = choose_neighbours(field, None)
            estimation = Estimation.of(field) if neighbours else Estimation(field, [])
            tasks = [(field, c, neighbours, estimation) for c in self.covariances(estimation, draws)]
            yield layer, field, tasks

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        mean, variance = np.full((2, len(shapes), len(draws["sigma"])), np.nan)
        for layer, field, tasks in self._kriging_runs(setup, draws, shapes, x):
            solutions = run_tasks(solve, tasks, "Predicting", light=len(field.layout.nodes.xy) < 1500)
            averaging, shift = field.layout.target_atoms, TRANSFORMS[setup.transform].shift_keeping_mean
            inside = np.diff(averaging.indptr) > 0
            means = [averaging @ s.atom_mean + shift(s.white_noise_variance) for s in solutions]
            mean[layer[inside]] = np.column_stack(means)[inside]
            variance[layer] = np.column_stack([s.target_variance for s in solutions])
        return Mixture.of_draws(mean, variance)

    def average_of_values(
        self, setup: Setup, draws: Draws, polygons: Array, x: Array, with_nugget: bool
    ) -> Mixture:
        """Each polygon's average of the values themselves, where `field_at` averages their transforms.

        Args:
            setup: The fit's.
            draws: Posterior draws. Each is a component of the result.
            polygons: As `field_at` takes them. They may overlap. A fit to areas takes points here
                too, and their means then average to their area's.
            x: (polygons, terms), the covariates.
            with_nugget: Whether the values are readings, or the surface's.

        Returns:
            A mixture on the model's scale, whose inverse transform has the average's mean and
            variance. The mean is NaN outside the fit's areas.
        """
        if setup.transform is None:
            return self.field_at(setup, draws, polygons, x)
        mean, variance = np.full((2, len(polygons), len(draws["sigma"])), np.nan)
        for layer, field, runs in self._kriging_runs(setup, draws, polygons, x):
            tasks = [(*run, setup.transform, with_nugget) for run in runs]
            averages = run_tasks(average_values, tasks, "Predicting", light=len(field.layout.nodes.xy) < 1500)
            mean[layer] = np.column_stack([average.centre for average in averages])
            variance[layer] = np.column_stack([average.variance for average in averages])
        return Mixture.of_draws(mean, variance)

    def cut(self, setup: Setup, draws: Draws, targets: Targets) -> Cut:
        """Its own equations give each polygon's average."""
        require(
            targets.group is None,
            f"{self.title} has no joint draws of its surface, so it takes no --by. Dissolve each group into "
            "one polygon, or use the gp or the bradley model.",
        )
        cut = left_whole(targets)
        if "areas" in setup.layers:
            cut.coverage.covered[:] = covered_share(targets.shapes, setup.areas)
        return cut

    def at_pieces(self, setup: Setup, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        of_values = ~is_point(pieces.shapes) | ("areas" in setup.layers)
        of_values &= self.averaging_scale(setup, targets.average_scale) is not None
        found = Mixture.unknown(len(pieces), len(draws["alpha"]))
        if len(rows := np.flatnonzero(~of_values)):
            found = found.with_rows(rows, self.predictive(setup, draws, pieces.shapes[rows], pieces.x[rows]))
        if len(rows := np.flatnonzero(of_values)):
            shapes = setup.anisotropy.shapes(pieces.shapes[rows])
            with_nugget = targets.with_nugget and "areas" not in setup.layers
            averages = self.average_of_values(setup, draws, shapes, pieces.x[rows], with_nugget)
            found = found.with_rows(rows, averages.with_nugget(self.nugget(setup, draws, shapes)))
        return found

    def why_no_weights(self, setup: Setup) -> str:
        return f"{self.title} averages by area alone, unlike gp and krige --method bayes"

    def nugget(self, setup: Setup, draws: Draws, shapes: Array) -> Array:
        """On areas with one row each, τ is white noise, which is part of the surface."""
        if "areas" not in setup.layers:
            return super().nugget(setup, draws, shapes)
        has_repeats = np.bincount(setup["area_of_row"]).max() > 1
        return has_repeats * draws["tau"][None] ** 2

    def usual_target(self, setup: Setup) -> str:
        return SURFACE if "areas" in setup.layers or setup.errors.any() else READING

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        raise InputError(f"A {self.title} fit has no joint draws of its surface.")

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        whole, scaling = self.estimation(setup), self.scaling(setup)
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
            "log_a": rng.uniform(bounds[0], bounds[1], count),
        }
        return self.to_user(setup, raw)

    @property
    def other_coefficients(self) -> list[str]:
        return []  # The scale's prior is flat in its logarithm.

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        estimation = self.estimation(setup)
        values = draws["alpha"][:, None] + draws["beta"] @ setup.constants["covariates"].values.T
        for row, covariance in zip(values, self.covariances(estimation, draws), strict=True):
            factors = estimation.factors(covariance, estimation.noisy(covariance).errors)
            for block, factor in zip(estimation.blocks, factors, strict=True):
                row[block.rows] += factor @ rng.standard_normal(len(block.rows))
        return np.asarray(values[:, rows])


def _distance_data(estimation: Estimation, name: str) -> dict[str, Any]:
    """What the plain program computes R from."""
    shares = sparse.block_diag([block.shares for block in estimation.blocks], format="csr")
    return {
        "n_distances": shares.shape[1],
        "d": np.concatenate([block.distance for block in estimation.blocks]),
        "n_shares": shares.nnz,
        "share": shares.data,
        "share_column": shares.indices + 1,
        "share_row_start": shares.indptr + 1,
        "nu": min(SMOOTHNESS[name], 100.0),  # JSON has no infinity.
        "jitter": estimation.binning_error(name),
    }


def _leave_one_out(estimation: Estimation, covariances: list[Covariance], beta: Array) -> tuple[Array, Array]:
    results = [estimation.leave_one_out(*draw) for draw in zip(covariances, beta, strict=True)]
    observed = estimation.field.values[results[0][0]]
    return np.array([observed - error for _, error, _ in results]), np.array([sd for *_, sd in results])
