"""The multiscale model of Bradley, Wikle and Holan."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy import optimize, stats
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require, require_choice
from spatialzoo.core.fit import Conditional, Setup
from spatialzoo.core.model import Model, Sampled, pooled
from spatialzoo.core.multiscale import Multiscale, basis_quadrature
from spatialzoo.core.points.model import scale_guess
from spatialzoo.core.points.trend import basis_data
from spatialzoo.core.priors import SdPrior
from spatialzoo.core.scaling import Draws
from spatialzoo.core.units import Units
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.engines.run import sample
from spatialzoo.families.mixture import Mixture
from spatialzoo.fields.basis import givens
from spatialzoo.fields.basis.gridded import GriddedBasis
from spatialzoo.fields.basis.knots import space_filling_basis
from spatialzoo.fields.basis.obled_creutin import gram_matrix, orthonormal_weights
from spatialzoo.fields.basis.priors import PriorShape, shape_on_units
from spatialzoo.fields.basis.radial import PROFILES
from spatialzoo.fields.fine_scale import FineScale, linked_groups
from spatialzoo.fields.whitening import Block, update_blocks, whitening_data
from spatialzoo.observations import Observations
from spatialzoo.space.overlay import intersect
from spatialzoo.space.places import is_point

PRIORS = ("mi", "givens", "wishart")
PAPER_RANK = 75
# An exact value gets this share of the response's variance, so that it has a density.
_LEAST_VARIANCE = 1e-6
_PILOT_STEPS = 12


@dataclass(frozen=True, kw_only=True)
class Bradley(Model):
    """A multiscale model for areas, points or both (Bradley, Wikle and Holan 2017).

    Z(u) ~ N(α + x(u)β + ψ(u)η + δ(u), known variance), with η ~ N(0, Q). The term δ averages the
    finest units' independent effects ξ, whose sd is `sigma`.

    Attributes:
        prior: On Q: "mi", "givens" or "wishart".
        rank: The number of basis functions, r. By default 75, or a sixth of the units if fewer.
        basis: "bisquare", "wendland", or a function from (n, 2) coordinates in the data's own CRS
            to (n, r) values.
        units: The finest units, as polygons in a frame or a file. By default the areas
            themselves, or a grid where there are points.
        adjacency: "rook" or "queen".
        priors: See `Priors`.
    """

    name = "bradley"
    title = "Bradley"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "eta_sd", "sigma", "givens_a", "givens_b")},
        **{"beta": ["covariate"], "eta": ["basis"], "xi": ["unit"]},
    }
    prediction_draws = 1000
    uses_known_errors = True

    prior: str = "mi"
    rank: int | None = None
    basis: str | Callable[[Array], Array] = "bisquare"
    units: Any = None
    adjacency: str = "rook"

    drawn_afterwards = ("xi", "givens_a", "givens_b")

    def __post_init__(self) -> None:
        require_choice("--prior", self.prior, PRIORS)
        require_choice("--adjacency", self.adjacency, ("rook", "queen"))
        if isinstance(self.basis, str) and self.basis != "own":
            require_choice("The Bradley model's basis", self.basis, PROFILES)
        if self.rank is not None:
            require(self.rank >= 2, "--rank must be at least 2.")
            (limits.GIVENS_FUNCTIONS if self.prior == "givens" else limits.RANK).check(self.rank)

    def settings(self) -> dict[str, Any]:
        """The units, and the values of a user's own basis, are saved with the fit's data."""
        basis = self.basis if isinstance(self.basis, str) else "own"
        return {**super().settings(), "basis": basis, "units": None}

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        units = Units.build(data, self.units, self.adjacency)
        limits.LINKED_UNITS.check(max(map(len, linked_groups(units.shares))))
        setup.notes += units.notes
        setup.layers.update(units=units.table, areas=gpd.GeoDataFrame(geometry=units.shapes))
        shares = units.shares.tocoo()
        setup.constants.update(
            {
                "edges": (("edge", "end"), units.edges),
                "unit_x": (("unit", "covariate"), units.x),
                "share": ("piece", shares.data),
                "share_row": ("piece", shares.row),
                "share_unit": ("piece", shares.col),
            }
        )
        if not data.has_variance:
            _assume_errors(setup, data)
        self._add_basis(setup, data, units)

    def _add_basis(self, setup: Setup, data: Observations, units: Units) -> None:
        constants, count = setup.constants, len(units.shapes)
        rank = self.rank or int(np.clip(count // 6, 3, PAPER_RANK))
        area = shapely.area(units.shapes).sum()
        if callable(self.basis):
            own = GriddedBasis.of(_in_input_crs(self.basis, data), shapely.total_bounds(units.shapes))
            rank = own.values.shape[-1]
            constants["gridded_basis"] = ("along_x", "along_y", "function"), own.values
            constants.update({"grid_x": ("along_x", own.xs), "grid_y": ("along_y", own.ys)})
        require(rank < count, f"{rank} basis functions need more than {count} units. Lower --rank.")
        rule = basis_quadrature(units.shapes, area / rank)
        if isinstance(self.basis, str):
            require(self.basis in PROFILES, "To fit with your own basis again, pass its function.")
            radial = space_filling_basis(rule.xy, rule.area, rank, self.basis)
            constants["knots"] = ("function", "axis"), radial.knots
            constants["radius"] = "function", radial.radius
            constants.attrs["profile"] = self.basis
        process = Multiscale(setup)
        values = process.generating(rule.xy)
        if (bare := np.flatnonzero((rule.averaging() @ abs(values)).sum(axis=1) == 0)).size:
            raise InputError(
                f"{plural(len(bare), 'finest unit')} under no basis function, first in row "
                f"{units.table.index[bare[0]] + 1}. Widen the functions, or add some."
            )
        weights = orthonormal_weights(gram_matrix(values, rule.area))
        constants["weights"] = ("function", "basis"), weights
        constants["unit_basis"] = ("unit", "basis"), rule.averaging() @ values @ weights
        constants["row_basis"] = ("row", "basis"), process.basis_over(data.shapes)

    def shape(self, setup: Setup) -> PriorShape:
        process = Multiscale(setup)
        return shape_on_units(self.prior, process["unit_basis"], process.adjacency)

    def scale_priors(self, setup: Setup) -> tuple[SdPrior, SdPrior]:
        """On the scale of η, and on the sd of ξ."""
        priors, wishart = self.priors, self.prior == "wishart"
        # Orthonormal functions with unit variances would add up to a variance of r.
        width = priors.basis / np.sqrt(setup.constants.sizes["basis"] if wishart else 1)
        on_eta = SdPrior.of(width, priors.inverse_gamma, wishart)
        return on_eta, SdPrior.of(priors.sigma, priors.inverse_gamma)

    def linear_model(self, setup: Setup) -> tuple[Array, FineScale]:
        """Standardised: the columns [y, ψ, 1, x], and the fine-scale term."""
        process, scaling = Multiscale(setup), self.scaling(setup)
        response, design = scaling.response(process["response"]), scaling.design(process["covariates"])
        variance = np.maximum(process["error_variance"] / scaling.y_sd**2, _LEAST_VARIANCE)
        columns = np.column_stack([response, process["row_basis"], design])
        return columns, FineScale.build(process.shares, variance)

    def problem(self, setup: Setup, columns: Array, fine: FineScale) -> Problem:
        rows, variance, remainder = fine.reduce(columns)
        terms, on_eta = setup.constants.sizes["covariate"] + 1, self.scale_priors(setup)[0]
        blocks = [
            Block(self.shape(setup), on_eta.width, on_eta.inverse_gamma),
            Block(PriorShape.identity(terms), self.priors.coefficients, fixed=True),
        ]
        form, sigma = _pilot(blocks, rows, variance, remainder, self.scale_priors(setup)[1])
        data = {
            **basis_data(blocks[:1], self.prior, self.priors.inverse_gamma),
            **whitening_data(blocks, form[1:, 1:], form[0, 1:]),
            **{"N": len(rows), "P": terms, "y": rows[:, 0], "design": rows[:, 1:]},
            **{"error_variance": variance, "remainder": remainder},
            **{"coefficient_width": self.priors.coefficients, "sigma_width": self.priors.sigma},
        }
        information = 2 * np.sum((sigma**2 / (sigma**2 + variance)) ** 2)
        guesses = {
            "z": Guess.standard(len(form) - 1),
            "eta_sd": scale_guess(blocks[:1]),
            "sigma": Guess.positive(sigma, 1 / np.sqrt(information + 1)),
        }
        return self.problem_from(data, guesses, {"theta": ["term"], "eta_sd": ["level"], "sigma": []})

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        columns, fine = self.linear_model(setup)
        tree = sample(self.problem(setup, columns, fine), sampler)
        raw, rng = pooled(tree), np.random.default_rng(sampler.seed)
        rank, theta, scale = setup.constants.sizes["basis"], raw["theta"], raw["eta_sd"][:, 0]
        xi = fine.draw(columns, np.column_stack([np.ones(len(theta)), -theta]), raw["sigma"], rng)
        draws = self._to_user(setup, theta[:, :rank], theta[:, rank:], scale, raw["sigma"], xi)
        if self.prior == "givens":
            chances = self.shape(setup).component_probabilities(theta[:, :rank], scale)
            chosen = givens.GRID[rng.multinomial(1, chances).argmax(axis=1)]
            draws |= {"givens_a": chosen[:, 0], "givens_b": chosen[:, 1]}
        return Sampled(draws, tree)

    def _to_user(self, setup: Setup, eta: Array, beta: Array, scale: Array, sigma: Array, xi: Array) -> Draws:
        scaling = self.scaling(setup)
        scaled = {"eta": eta, "eta_sd": scale, "sigma": sigma, "xi": xi}
        return scaling.to_user(beta) | {name: x * scaling.y_sd for name, x in scaled.items()}

    def predictive(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        process, pieces = Multiscale(setup), intersect(shapes, setup.areas, negligible=1e-6)
        mean = np.full((len(shapes), len(draws["alpha"])), np.nan)
        if len(inside := np.unique(pieces.shape)):
            basis = pieces.averaging(len(shapes)) @ process.basis_over(pieces.geometry)
            fine = pieces.shares(len(shapes), len(process.area)) @ draws["xi"].T
            mean[inside] = (process.smooth(draws, basis, x) + fine)[inside]
        return Mixture.of_draws(mean, np.zeros(1))

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        (columns, fine), scaling = self.linear_model(setup), self.scaling(setup)
        theta = np.column_stack([draws["eta"] / scaling.y_sd, scaling.from_user(draws)])
        c = np.column_stack([np.ones(len(theta)), -theta])
        error, sd = fine.leave_one_out(columns, c, draws["sigma"] / scaling.y_sd)
        mean = setup.constants["response"].values - scaling.y_sd * error
        return Conditional.known(mean, scaling.y_sd * sd)

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        sizes, shape = setup.constants.sizes, self.shape(setup)
        scale, sigma = (prior.draw(rng, count) for prior in self.scale_priors(setup))
        eta = np.array([shape.simulate(width, rng) for width in scale])
        beta = rng.normal(0, self.priors.coefficients, (count, sizes["covariate"] + 1))
        xi = rng.normal(0, sigma[:, None], (count, sizes["unit"]))
        return self._to_user(setup, eta, beta, scale, sigma, xi)

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        """With new unit effects: the fitted ones would only hand the data back."""
        process = Multiscale(setup)
        mean = process.smooth(draws, process["row_basis"][rows], process["covariates"][rows])
        mean += process.shares[rows] @ rng.normal(0, draws["sigma"], draws["xi"].shape[::-1])
        return rng.normal(mean.T, np.sqrt(process["error_variance"][rows]))

    def response_given(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Array:
        return rng.normal(self.surface(setup, draws, 0), np.sqrt(setup.constants["error_variance"].values))

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        process = Multiscale(setup)
        smooth = process.smooth(draws, process["row_basis"], process["covariates"])
        return np.asarray(smooth + process.shares @ draws["xi"].T).T

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        scaling, (on_eta, on_xi) = self.scaling(setup), self.scale_priors(setup)
        total = stats.norm.logpdf(scaling.from_user(draws), 0, self.priors.coefficients).sum(axis=1)
        total += on_eta.log_density(draws["eta_sd"] / scaling.y_sd)
        return np.asarray(total + on_xi.log_density(draws["sigma"] / scaling.y_sd))


def _pilot(
    blocks: list[Block], rows: Array, variance: Array, remainder: Array, prior: SdPrior
) -> tuple[Array, float]:
    """A few EM steps. Returns the weighted squares of [y, design], and the sd of ξ."""

    def cost(log_sigma: float, squares: Array) -> float:
        total, sigma = variance + np.exp(2 * log_sigma), np.exp([log_sigma])
        return float(np.sum(np.log(total) + squares / total) / 2 - prior.log_density(sigma)[0] - log_sigma)

    sigma = 0.5
    for _ in range(_PILOT_STEPS):
        form = rows.T @ (rows / (variance + sigma**2)[:, None]) + remainder
        mean, covariance = update_blocks(blocks, form[1:, 1:], form[0, 1:])
        design = rows[:, 1:]
        squares = (rows[:, 0] - design @ mean) ** 2 + ((design @ covariance) * design).sum(axis=1)
        sigma = float(np.exp(optimize.minimize_scalar(cost, bounds=(-9, 5), args=(squares,)).x))
    return form, sigma


def _assume_errors(setup: Setup, data: Observations) -> None:
    points = is_point(data.shapes)
    if not points.all():
        setup.notes.append("No --moe or --variance was given, so the areas' values count as exact.")
    if points.any():
        require(points.sum() >= 10, "So few points need --variance or --moe.")
        xy, y = data.xy[points], data.y[points]
        pair = KDTree(xy).query(xy, k=2)[1]
        variance = np.mean((y[pair[:, 0]] - y[pair[:, 1]]) ** 2) / 2
        setup.constants["error_variance"].values[points] = variance
        setup.notes.append(
            f"No --moe or --variance was given, so the points' error variance is set to "
            f"{variance:.3g}: half the mean squared difference between nearest neighbours."
        )


def _in_input_crs(function: Callable[[Array], Array], data: Observations) -> Callable[[Array], Array]:
    schema = data.schema
    if schema.input_crs is None:
        return function
    back = pyproj.Transformer.from_crs(schema.projection.crs, schema.input_crs, always_xy=True)
    return lambda xy: function(np.column_stack(back.transform(*xy.T)))
