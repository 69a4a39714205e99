"""What the point models share: points in groups, a linear trend, and perhaps a basis."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import shapely
from scipy import sparse, stats

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import require, require_choice
from spatialzoo.core.directional import Directional
from spatialzoo.core.points.trend import Design, Trend, basis_data
from spatialzoo.engines.protocol import Guess
from spatialzoo.gaussian.basis.multiresolution import FINEST_SIDE, PAPER_SIDES, default_sides, multiresolution
from spatialzoo.gaussian.basis.priors import BASIS_PRIORS, PriorShape, shape_on_knots
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.reparameterisation.whitening import whitening_data
from spatialzoo.model.priors import GAMMA_PRIORS, SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import count_places
from spatialzoo.space.quadrature import Quadrature, quadrature

_CELLS_ACROSS_FUNCTION, _CELL_LIMITS = 8, (128, 100_000)
# What a group contributes to some targets: the group, the targets, its nodes, and their weights.
Part = tuple[int, Array, Array, sparse.csr_array]


@dataclass(frozen=True, kw_only=True)
class PointModel(Directional):
    least_rows = 20
    # Whether its programs can put an inverse gamma on a variance.
    takes_gamma_priors: ClassVar[bool] = False

    @abstractmethod
    def partition(self, data: Observations, seed: int) -> Partition: ...

    @property
    def by_group(self) -> bool:
        """Whether each group has parameters of its own."""
        return "cluster" in self.dims["alpha"]

    @property
    def varying(self) -> bool:
        """Whether the groups' coefficients differ."""
        return False

    def check_support(self, data: Observations) -> None:
        of_areas = "bym2 or bradley" if data.schema.is_latent else "bym2, bradley or block_gp"
        require(
            data.are_points,
            f"{self.title} needs points, and {data.table.name} has polygons. Use the {of_areas} model, "
            "or name point columns with --coords.",
        )

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        self.add_partition(setup, self.partition(data.mapped(setup.anisotropy), seed))
        self.check_groups(setup)
        if not self.takes_gamma_priors and any(getattr(self.priors, name) for name in GAMMA_PRIORS):
            setup.notes.append(
                f"{self.title} keeps its half-normal priors on σ and τ. The inverse gammas are for cGP, "
                "cGP₀, FSA and FR, with exact values and normal noise."
            )

    def sd_prior(self, name: str) -> SdPrior:
        """The prior on "sigma", "tau" or "spread"."""
        gamma = getattr(self.priors, f"{name}_gamma") if self.takes_gamma_priors else None
        return SdPrior(getattr(self.priors, name), gamma)

    def gamma_data(self) -> dict[str, Any]:
        """For stan/include/sds_prior.stan."""
        return {name: getattr(self.priors, name) or (0.0, 0.0) for name in GAMMA_PRIORS}

    def add_partition(self, setup: Setup, partition: Partition) -> None:
        setup.notes += partition.notes
        setup.constants.update(
            {
                "group": ("row", partition.labels),
                "sites": (("site", "axis"), partition.sites),
                "site_group": ("site", partition.site_labels),
            }
        )
        if partition.origin:
            setup.constants.attrs["partition_origin"] = partition.origin

    def check_groups(self, setup: Setup) -> None:
        limits.CLUSTER_SIZE.check(self.trend(setup).places_in_group.max())

    def trend(self, setup: Setup) -> Trend:
        return Trend(setup, self.scaling(setup))

    def levels(self, setup: Setup) -> list[CoefficientBlock]:
        """The prior on each level of the basis."""
        return []

    def design(self, setup: Setup) -> Design:
        levels = self.levels(setup)
        return Design.build(self.trend(setup), levels, self.priors, self.by_group, self.varying)

    def plain_linear_data(self, setup: Setup) -> dict[str, Any]:
        """For the plain program: the rows in the order of their groups."""
        trend, data = self.trend(setup), self.standardised(setup)
        order, last = np.concatenate(trend.groups), np.cumsum(trend.partition.sizes)
        rows = {"y": trend.response, "X": trend.design, "V": trend.variance, "location": setup.xy}
        groups = {"K": len(last), "first": last - trend.partition.sizes + 1, "last": last}
        return data | {name: values[order] for name, values in rows.items()} | groups | self.gamma_data()

    def fast_linear_data(self, design: Design, information: Array, score: Array) -> dict[str, Any]:
        whitening = whitening_data(design.linear.blocks, information, score)
        return design.stan_data(self.priors) | whitening | self.gamma_data()

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        """Where Stan's `beta` has a column for each group, the fit's has a row."""
        scaling = self.scaling(setup)
        draws = scaling.to_user(raw["beta"].swapaxes(1, 2) if self.by_group else raw["beta"])
        if self.varying:
            draws |= scaling.to_user(raw["beta_mean"], "_mean")
            draws |= scaling.spread_to_user(raw["beta_sd"])
        draws |= {name: raw[name] * scaling.y_sd for name in ("eta", "eta_sd", "sigma", "tau") if name in raw}
        draws |= {"range": raw["d0"]} if "d0" in raw else {}
        # Stan may hold a single value as a vector of one.
        return {name: values if self.dims[name] else values.reshape(-1) for name, values in draws.items()}

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        """Prior draws, named as Stan names them."""
        mean = rng.normal(0, self.priors.coefficients, (count, setup.terms))
        if not self.by_group:
            return {"beta": mean}
        spread = self.sd_prior("spread").draw(rng, mean.shape) if self.varying else 0 * mean
        beta = rng.normal(mean[..., None], spread[..., None], (*mean.shape, len(self.trend(setup).groups)))
        return {"beta": beta, "beta_mean": mean, "beta_sd": spread}

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        return self.to_user(setup, self.standardised_prior(setup, count, rng))

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        scaling, priors = self.scaling(setup), self.priors
        beta = scaling.from_user(draws, "_mean" if self.varying else "")
        beta = beta[:, 0] if beta.ndim == 3 else beta
        total = stats.norm.logpdf(beta, 0, priors.coefficients).sum(axis=1)
        if self.varying:
            total += self.sd_prior("spread").log_density(scaling.spread_from_user(draws))
        return np.asarray(total)

    def trend_over(
        self, trend: Trend, draws: Draws, rule: Quadrature, x: Array, groups: Array
    ) -> tuple[Array, list[Part]]:
        """The targets' standardised trend, and each group's part in them. Each node has its group."""
        beta, eta = trend.coefficients(draws)
        weights, design = rule.averaging().tocsc(), trend.scaling.design(x)
        mean = (weights @ trend.basis_at(rule.xy)) @ eta.T
        parts = []
        for k, nodes in enumerate(members_of(groups)):
            if len(nodes):
                targets = np.unique(rule.owner[nodes])
                within = weights[:, nodes].tocsr()[targets]
                mean[targets] += within.sum(axis=1)[:, None] * (design[targets] @ beta[:, k].T)
                parts.append((k, targets, nodes, within))
        return mean, parts


@dataclass(frozen=True, kw_only=True)
class WithBasis(PointModel):
    # Beside a process, a finer default gains little and costs much.
    finest_side: ClassVar[int] = 20

    basis: str | Sequence[int] = "auto"
    basis_prior: str = "independent"
    orthogonalise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("The basis prior", self.basis_prior, BASIS_PRIORS)
        if isinstance(self.basis, str):
            require_choice("--basis, if not a list of numbers,", self.basis, ("auto", "fine", "paper"))
        else:
            valid = np.ndim(self.basis) == 1 and len(self.basis) and min(self.basis) >= 2
            require(valid, "--basis takes each level's knots a side, from 2: for example 4,10,15.")
            object.__setattr__(self, "basis", tuple(map(int, self.basis)))

    @property
    def basis_prior_name(self) -> str:
        return self.basis_prior

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        usual = default_sides(
            count_places(data.xy), self.finest_side if self.basis == "auto" else FINEST_SIDE
        )
        sides: Sequence[int] = PAPER_SIDES if self.basis == "paper" else usual
        sides = sides if isinstance(self.basis, str) else self.basis
        basis, level = multiresolution(setup.xy, sides, fit_shape=self.basis != "paper")
        if self.basis_prior == "givens":
            limits.GIVENS_FUNCTIONS.check(np.bincount(level).max())
        super().prepare(setup, data, seed)
        limits.COEFFICIENTS.check((setup["group"].max() + 1 if self.varying else 1) * setup.terms)
        setup.constants.update(
            {
                "knots": (("basis", "axis"), basis.knots),
                "radius": ("basis", basis.radius),
                "knot_level": ("basis", level),
            }
        )
        if self.basis_prior == "givens":  # On a grid, rounding decides between equal eigenvalues.
            for k, shape in enumerate(self._shapes(setup)):
                setup.constants[f"prior_roots_{k}"] = (
                    ("rotation", f"root_row_{k}", f"root_column_{k}"),
                    shape.roots,
                )
        if self.orthogonalise:
            trend = self.trend(setup)
            regression = np.linalg.solve(trend.design.T @ trend.design, trend.design.T @ trend.basis)
            setup.constants["confounding"] = ("term", "basis"), regression

    @property
    def _level_prior(self) -> SdPrior:
        wishart = self.basis_prior == "wishart"
        return SdPrior.of(self.priors.basis, self.priors.inverse_gamma, wishart)

    def levels(self, setup: Setup) -> list[CoefficientBlock]:
        prior = self._level_prior
        return [CoefficientBlock(shape, prior.width, prior.inverse_gamma) for shape in self._shapes(setup)]

    def _shapes(self, setup: Setup) -> list[PriorShape]:
        return [
            PriorShape(len(at), setup[f"prior_roots_{k}"])
            if f"prior_roots_{k}" in setup.constants
            else shape_on_knots(self.basis_prior, setup["knots"][at])
            for k, at in enumerate(members_of(setup["knot_level"]))
        ]

    def smooth_over(self, trend: Trend, draws: Draws, shapes: Array, x: Array) -> Array:
        """(shapes, draws): the standardised α + xβ + Hη, in a model whose groups share it."""
        cells = shapely.area(shapes) * (_CELLS_ACROSS_FUNCTION / trend.setup["radius"].min()) ** 2
        rule = quadrature(shapes, np.clip(cells, *_CELL_LIMITS))
        return self.trend_over(trend, draws, rule, x, np.zeros(len(rule.xy), dtype=int))[0]

    def plain_linear_data(self, setup: Setup) -> dict[str, Any]:
        trend = self.trend(setup)
        basis = (trend.basis.toarray() - trend.design @ trend.confounding)[np.concatenate(trend.groups)]
        own = {"G": basis.shape[1], "H": basis, "level": setup["knot_level"] + 1}
        return (
            super().plain_linear_data(setup) | own | basis_data(self.levels(setup), self.priors.inverse_gamma)
        )

    def fast_linear_data(self, design: Design, information: Array, score: Array) -> dict[str, Any]:
        return {
            **super().fast_linear_data(design, information, score),
            **basis_data(design.levels, self.priors.inverse_gamma),
            "confounding": design.trend.confounding,
        }

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        levels = self.levels(setup)
        scales = self._level_prior.draw(rng, (count, len(levels)))
        eta = [
            np.concatenate([b.shape.simulate(s, rng) for b, s in zip(levels, row, strict=True)])
            for row in scales
        ]
        return super().standardised_prior(setup, count, rng) | {"eta": np.array(eta), "eta_sd": scales}

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        own = self._level_prior.log_density(draws["eta_sd"] / self.scaling(setup).y_sd)
        return np.asarray(super().log_prior(setup, draws) + own)


def scale_guess(blocks: list[CoefficientBlock]) -> Guess:
    return Guess.positive([b.scale for b in blocks], [b.log_scale_sd for b in blocks])


def rough_guess(centre: float, spread: float, *shape: int, **bounds: Any) -> Guess:
    """For a plain program, which has no pilot."""
    return Guess(np.full(shape, centre), np.full(shape, spread), **bounds)


def rough_basis_guesses(data: dict[str, Any]) -> dict[str, Guess]:
    """For a program that declares η with `multiplier=eta_sd[level]`."""
    eta = rough_guess(0, 0.5, data["G"], times="eta_sd", times_at=data["level"] - 1)
    return {"eta_sd": rough_guess(-1.2, 0.3, data["L"], lower=0.0), "eta": eta}
