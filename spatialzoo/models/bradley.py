"""The multiscale model of Bradley, Wikle and Holan."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np
import shapely
from scipy import optimize, stats

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.base.words import number
from spatialzoo.core.definition import Sampled, pooled
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.core.multiscale_model import MultiscaleModel
from spatialzoo.core.points.departures import departures
from spatialzoo.core.points.model import rough_guess, scale_guess
from spatialzoo.core.points.trend import basis_data
from spatialzoo.engines.protocol import Guess, Problem, Sampler
from spatialzoo.engines.run import sample
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.gaussian.basis import givens
from spatialzoo.gaussian.basis.priors import PriorShape
from spatialzoo.gaussian.supports.estimate import variation_at_points
from spatialzoo.gaussian.unit_effects import UnitEffects, linked_groups
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, update_blocks
from spatialzoo.inference.programs.observed import EXACT_VARIANCE
from spatialzoo.inference.reparameterisation.rotations import rotation_data
from spatialzoo.inference.reparameterisation.whitening import whitening_data
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.models.latent.bradley import LatentBradley
from spatialzoo.models.presets import model_with_preset
from spatialzoo.observations import Observations
from spatialzoo.observations.pieces import MODEL_SCALE, Cut, Pieces, Targets
from spatialzoo.observations.schema import Schema
from spatialzoo.posterior.answer import answer
from spatialzoo.posterior.offsets import needs_offsets, unit_offsets
from spatialzoo.posterior.strata import cut_along_units
from spatialzoo.space.places import count_places, is_point

_PILOT_STEPS = 12
_FEWEST_POINTS = 10


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class Bradley(MultiscaleModel):
    """A multiscale model for areas, points or both (Bradley, Wikle and Holan 2017).

    Z(u) ~ N(α + x(u)β + ψ(u)η + δ(u), known variance), with η ~ N(0, Q). The term δ averages the
    finest units' independent effects ξ, whose sd is `sigma`.

    Attributes:
        prior: On Q: "mi", "givens" or "wishart".
        rank: The number of basis functions, r. By default 75, or a sixth of the units if fewer.
        basis: "bisquare", "wendland", or a function from (n, 2) coordinates in the data's own CRS
            to (n, r) values.
        radius: The basis functions' radius follows the "median" distance between neighbouring knots,
            or the "least", as in the paper.
        point_variance: "reml" adds the variation of points about their finest unit to their stated
            variances. "none" takes those as they are, as the paper does.
        units: The finest units, as polygons in a frame or a file. By default the areas
            themselves, or a grid where there are points.
        adjacency: "rook" or "queen".
        graph: The units' neighbours, in place of their borders: see `BYM2`.
        likelihood: "tabulated" integrates ξ out; "exact" samples it in the plain program.
        priors: See `Priors`.
        preset: "paper" takes the paper's choice for each setting that you leave out.
    """

    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "eta_sd", "sigma", "givens_a", "givens_b")},
        **{"beta": ["covariate"], "eta": ["basis"], "xi": ["unit"]},
    }
    drawn_afterwards = ("xi", "givens_a", "givens_b")

    if TYPE_CHECKING:
        preset: str | None = None

    def latent_form(self) -> LatentBradley:
        return LatentBradley.like(self)

    def form_for(self, schema: Schema) -> Self:
        """Several rows of one area differ by a noise τ, which only the sampled form has."""
        return cast(Self, self.latent_form()) if schema.shares_areas else super().form_for(schema)

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        super().prepare(setup, data, seed)
        limits.LINKED_UNITS.check(max(map(len, linked_groups(Multiscale(setup).shares))))
        _add_point_variation(setup, data, self.point_variance)

    def linear_model(self, setup: Setup) -> tuple[Array, UnitEffects]:
        """Standardised: the columns [y, ψ, 1, x], and the fine-scale term. Rows and units are sorted."""
        process, scaling = Multiscale(setup), self.scaling(setup)
        response, design = scaling.response(process["response"]), scaling.design(process["covariates"])
        variance = np.maximum(process.row_variance / scaling.y_sd**2, EXACT_VARIANCE)
        columns = np.column_stack([response, process["row_basis"], design])
        rows = setup.in_own_order
        shares = process.shares[rows][:, process.unit_order].sorted_indices()
        return columns[rows], UnitEffects.build(shares, variance[rows])

    def problem(self, setup: Setup) -> Problem:
        columns, fine = self.linear_model(setup)
        rows, variance, remainder = fine.reduce(columns)
        terms, on_eta = setup.constants.sizes["covariate"] + 1, self.scale_priors(setup)[0]
        blocks = [
            CoefficientBlock(self.shape(setup), on_eta.width, on_eta.inverse_gamma),
            CoefficientBlock(PriorShape.identity(terms), self.priors.coefficients, fixed=True),
        ]
        gram, sigma = _pilot(blocks, rows, variance, remainder, self.scale_priors(setup)[1])
        if not self.is_tabulated:
            return self._plain_problem(setup, columns, fine, blocks[0], sigma)
        data = {
            **basis_data(blocks[:1], self.priors.inverse_gamma),
            **{"N": len(rows), "P": terms, "y": rows[:, 0], "design": rows[:, 1:]},
            **{"error_variance": variance, "remainder": remainder},
            **{"coefficient_scale": self.priors.coefficients, "sigma_scale": self.priors.sigma},
        }
        information = 2 * np.sum((sigma**2 / (sigma**2 + variance)) ** 2)
        z, sd = Guess.standard(len(gram) - 1), Guess.positive(sigma, 1 / np.sqrt(information + 1))
        if self.prior == "givens":
            data |= rotation_data(blocks[0], self.priors.coefficients, gram[1:, 1:], gram[0, 1:])
            guesses = {"z": z, "sd_factor": Guess.positive(1.0, blocks[0].log_scale_sd), "sigma": sd}
            return self.program(data, ["theta", "eta_sd", "sigma", "log_p"], guesses, "bradley_givens")
        data |= whitening_data(blocks, gram[1:, 1:], gram[0, 1:])
        guesses = {"z": z, "eta_sd": scale_guess(blocks[:1]), "sigma": sd}
        return self.program(data, ["eta", "beta", "eta_sd", "sigma"], guesses)

    def _plain_problem(
        self, setup: Setup, columns: Array, fine: UnitEffects, block: CoefficientBlock, sigma: float
    ) -> Problem:
        rank, units = block.shape.size, fine.shares.shape[1]
        data = self.standardised(setup) | basis_data([block], self.priors.inverse_gamma)
        data |= {
            "Z": columns[:, 0],
            "X": columns[:, rank + 1 :],
            "V": fine.variance,
            "r": rank,
            "Psi": columns[:, 1 : rank + 1],
        }
        data |= {"n_B": units, "H": fine.shares.toarray(), "root": block.shape.roots.reshape(-1, rank)}
        guesses = {
            "beta": rough_guess(0, 0.1, setup.terms),
            "eta_sd": Guess.positive(block.scale, block.log_scale_sd),
            "eta": rough_guess(0, 0.1, rank),
            "sigma": Guess.positive(sigma, 0.2),
            "xi": Guess(np.zeros(units), (fine.precision + sigma**-2) ** -0.5),
        }
        return self.program(data, list(guesses), guesses)

    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        """What Stan summed or integrated out is drawn here, given the rest."""
        tree, rng = sample(self.problem(setup), sampler), np.random.default_rng(sampler.seed)
        raw = pooled(tree)
        if "log_p" in raw:
            raw = _under_one_rotation(raw, setup.terms, rng)
        raw["eta_sd"] = raw["eta_sd"].ravel()
        if "xi" not in raw:
            (columns, fine), ones = self.linear_model(setup), np.ones(len(raw["eta"]))
            raw["xi"] = fine.draw(
                columns, np.column_stack([ones, -raw["eta"], -raw["beta"]]), raw["sigma"], rng
            )
        draws = self.to_user(setup, raw | {"xi": raw["xi"][:, np.argsort(Multiscale(setup).unit_order)]})
        if self.prior == "givens":
            chances = self.shape(setup).component_probabilities(raw["eta"], raw["eta_sd"])
            chosen = givens.GRID[rng.multinomial(1, chances).argmax(axis=1)]
            draws |= {"givens_a": chosen[:, 0], "givens_b": chosen[:, 1]}
        return Sampled(draws, tree)

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        scaling = self.scaling(setup)
        scaled = {name: raw[name] * scaling.y_sd for name in ("eta", "eta_sd", "sigma", "xi")}
        return scaling.to_user(raw["beta"]) | scaled

    def cut(self, setup: Setup, draws: Draws, targets: Targets) -> Cut:
        """The nugget is that of a reading at a point, so it averages out over a polygon."""
        cut = cut_along_units(setup, targets, varies_within=True)
        source = np.where(cut.pieces.is_spread, -1, cut.pieces.row)
        return replace(cut, pieces=replace(cut.pieces, source=source))

    def at_pieces(self, setup: Setup, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        """A unit that no row informs keeps its prior on ξ, so a held-out area has a density."""
        process, unit, shapes = Multiscale(setup), pieces.unit, pieces.shapes
        assert unit is not None
        basis = setup["unit_basis"][unit]
        is_part = shapely.area(shapes) < process.area[unit] * (1 - 1e-9)
        if is_part.any():
            basis[is_part] = process.basis_over(shapes[is_part])
        seen = np.isin(unit, setup["share_unit"])[:, None]
        mean = process.smooth(draws, basis, pieces.x) + seen * draws["xi"].T[unit]
        variance = ~seen * draws["sigma"] ** 2

        at_points = ~pieces.is_spread
        shift, spread = departures(process, draws, shapes[at_points])
        mean[at_points] += shift
        variance[at_points] += spread
        variance[pieces.is_spread] += process.within_unit
        scale = self.averaging_scale(setup, targets.average_scale)
        if needs_offsets(setup, scale):
            mean += unit_offsets(setup, process.on_units(draws), scale)[unit]
        return Mixture.of_draws(mean, variance).with_nugget(np.full((1, 1), process.nugget))

    def place_variance(self, setup: Setup, draws: Draws) -> Array:
        return np.full(len(draws["alpha"]), Multiscale(setup).within_unit)

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        targets = replace(Targets.of_surface(shapes, x), average_scale=MODEL_SCALE)
        return answer(self, setup, draws, targets).mixture

    def on_units(self, setup: Setup, draws: Draws) -> Array:
        return Multiscale(setup).on_units(draws)

    def nugget(self, setup: Setup, draws: Draws, shapes: Array) -> Array:
        return Multiscale(setup).nugget * is_point(shapes)[:, None]

    def usual_target(self, setup: Setup) -> str:
        return READING if "nugget" in setup.constants and not setup.errors.any() else SURFACE

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        (columns, fine), scaling = self.linear_model(setup), self.scaling(setup)
        theta = np.column_stack([draws["eta"] / scaling.y_sd, scaling.from_user(draws)])
        c = np.column_stack([np.ones(len(theta)), -theta])
        error, sd = fine.leave_one_out(columns, c, draws["sigma"] / scaling.y_sd)
        back = np.argsort(setup.in_own_order)
        return Conditional.known(
            setup["response"] - scaling.y_sd * error[:, back], scaling.y_sd * sd[:, back]
        )

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        sizes, shape = setup.constants.sizes, self.shape(setup)
        scale, sigma = (prior.draw(rng, count) for prior in self.scale_priors(setup))
        eta = np.array([shape.simulate(width, rng) for width in scale])
        beta = rng.normal(0, self.priors.coefficients, (count, sizes["covariate"] + 1))
        xi = rng.normal(0, sigma[:, None], (count, sizes["unit"]))
        return self.to_user(setup, {"eta": eta, "beta": beta, "eta_sd": scale, "sigma": sigma, "xi": xi})

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        """With new unit effects: the fitted ones would only hand the data back."""
        process = Multiscale(setup)
        mean = process.smooth(draws, process["row_basis"][rows], process["covariates"][rows])
        mean += process.shares[rows] @ rng.normal(0, draws["sigma"], draws["xi"].shape[::-1])
        return rng.normal(mean.T, np.sqrt(process.row_variance[rows]))

    def response_given(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Array:
        return rng.normal(self.surface(setup, draws, 0), np.sqrt(Multiscale(setup).row_variance))

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        process = Multiscale(setup)
        smooth = process.smooth(draws, process["row_basis"], process["covariates"])
        return np.asarray(smooth + process.shares @ draws["xi"].T).T

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        scaling, (on_eta, on_xi) = self.scaling(setup), self.scale_priors(setup)
        total = stats.norm.logpdf(scaling.from_user(draws), 0, self.priors.coefficients).sum(axis=1)
        total += on_eta.log_density(draws["eta_sd"] / scaling.y_sd)
        return np.asarray(total + on_xi.log_density(draws["sigma"] / scaling.y_sd))


def _under_one_rotation(raw: Draws, terms: int, rng: np.random.Generator) -> Draws:
    """For each draw of the fast Givens program, the coefficients of a rotation drawn by its odds."""
    draws = np.arange(len(raw["sigma"]))
    chosen = (raw["log_p"] + rng.gumbel(size=raw["log_p"].shape)).argmax(axis=1)
    theta, scale = raw["theta"][draws, :, chosen], raw["eta_sd"][draws, chosen]
    return {"eta": theta[:, :-terms], "beta": theta[:, -terms:], "eta_sd": scale, "sigma": raw["sigma"]}


def _pilot(
    blocks: list[CoefficientBlock], rows: Array, variance: Array, remainder: Array, prior: SdPrior
) -> tuple[Array, float]:
    """A few EM steps. Returns the weighted squares of [y, design], and the sd of ξ."""

    def cost(log_sigma: float, squares: Array) -> float:
        total, sigma = variance + np.exp(2 * log_sigma), np.exp([log_sigma])
        return float(np.sum(np.log(total) + squares / total) / 2 - prior.log_density(sigma)[0] - log_sigma)

    sigma = 0.5
    for _ in range(_PILOT_STEPS):
        gram = rows.T @ (rows / (variance + sigma**2)[:, None]) + remainder
        mean, covariance = update_blocks(blocks, gram[1:, 1:], gram[0, 1:])
        design = rows[:, 1:]
        squares = (rows[:, 0] - design @ mean) ** 2 + ((design @ covariance) * design).sum(axis=1)
        sigma = float(np.exp(optimize.minimize_scalar(cost, bounds=(-9, 5), args=(squares,)).x))
    return gram, sigma


def _add_point_variation(setup: Setup, data: Observations, method: str) -> None:
    """The model is nearly constant within a finest unit, and a field read at points is not."""
    points, xy = is_point(data.shapes), data.xy
    if not (points.all() or data.has_variance):
        setup.notes.append("No --moe or --variance was given, so the areas' values count as exact.")
    if method == "none":
        require(
            (setup.errors[points] > 0).all(),
            "Under --point-variance none, which --preset paper sets, every point needs a variance above 0. "
            "Give --variance or --moe, or use --point-variance reml.",
        )
        if points.any():
            setup.notes.append(
                "Points have only their stated variances. If the field varies within a finest unit, "
                "intervals are too narrow; --point-variance reml allows for that."
            )
        return
    if count_places(xy[points]) < _FEWEST_POINTS + setup.terms:
        require(data.has_variance or not points.any(), "So few points need --variance or --moe.")
        return
    design = np.column_stack([np.ones(len(xy)), stats.zscore(data.x) if data.x.size else data.x])
    area = float(np.median(Multiscale(setup).shares[points] @ shapely.area(setup.areas)))
    within, nugget = variation_at_points(
        xy[points], data.y[points], setup.errors[points], design[points], area
    )
    # Readings at one place share its departure, so together they weigh as one.
    readings = np.bincount(data.place)[data.place]
    setup.constants.update(
        {
            "within_unit": within,
            "nugget": nugget,
            "point_variance": ("row", points * (readings * within + nugget)),
        }
    )
    setup.notes.append(
        f"By REML, the surface at a point has a variance of {number(within)} about its finest unit's, and a "
        f"reading has a nugget of {number(nugget)}. The fit takes both as known."
    )
