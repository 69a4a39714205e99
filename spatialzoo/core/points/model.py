"""What cGP, cGP₀, FR and FSA share: points in groups, a linear trend, and perhaps a basis."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, stats

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import require, require_choice
from spatialzoo.core.fit import Setup
from spatialzoo.core.model import Model
from spatialzoo.core.points.trend import Design, Trend, basis_data
from spatialzoo.core.priors import SdPrior
from spatialzoo.core.scaling import Draws
from spatialzoo.engines.protocol import Guess
from spatialzoo.fields.basis.multiresolution import PAPER_SIDES, default_sides, multiresolution
from spatialzoo.fields.basis.priors import BASIS_PRIORS, shape_on_knots
from spatialzoo.fields.whitening import Block, whitening_data
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.quadrature import Quadrature


@dataclass(frozen=True, kw_only=True)
class PointModel(Model):
    least_rows = 20

    likelihood: str = "tabulated"

    def __post_init__(self) -> None:
        require_choice("--likelihood", self.likelihood, ("tabulated", "exact"))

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

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        require(
            data.are_points,
            f"{self.title} needs points, and {data.table.name} has polygons. Use the bradley or "
            "block_gp model, or name point columns with --coords.",
        )
        if data.has_variance:
            setup.notes.append(f"{self.title} estimates its own noise and ignores given variances.")
        partition = self.partition(data, seed)
        limits.CLUSTER_SIZE.check(partition.sizes.max())
        limits.COEFFICIENTS.check((data.x.shape[1] + 1) * len(partition.sizes) ** self.varying)
        setup.notes += partition.notes
        setup.constants.update(
            {
                "group": ("row", partition.labels),
                "sites": (("site", "axis"), partition.sites),
                "site_group": ("site", partition.site_labels),
            }
        )

    def trend(self, setup: Setup) -> Trend:
        return Trend(setup.constants, self.scaling(setup))

    def levels(self, setup: Setup) -> list[Block]:
        """The prior on each level of the basis."""
        return []

    def design(self, setup: Setup) -> Design:
        levels = self.levels(setup)
        return Design.build(self.trend(setup), levels, self.priors, self.by_group, self.varying)

    def linear_data(self, design: Design, information: Array, pull: Array) -> dict[str, Any]:
        return {
            **design.stan_data(self.priors, self.likelihood == "exact"),
            **whitening_data(design.linear.blocks, information, pull),
        }

    def coefficients_to_user(self, trend: Trend, raw: Draws) -> Draws:
        scaling = trend.scaling
        draws = scaling.to_user(raw["beta"])
        if self.varying:
            draws |= scaling.to_user(raw["beta_mean"], "_mean")
            draws |= scaling.spread_to_user(raw["beta_sd"])
        scaled = [name for name in ("eta", "eta_sd", "sigma", "tau") if name in raw]
        return draws | {name: raw[name] * scaling.y_sd for name in scaled}

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        """Prior draws, named as Stan names them."""
        terms, groups = setup.constants.sizes["covariate"] + 1, len(self.trend(setup).groups)
        raw = {"beta": rng.normal(0, self.priors.coefficients, (count, terms))}
        if self.by_group:
            spread = SdPrior(self.priors.spread).draw(rng, (count, terms)) * self.varying
            beta = rng.normal(raw["beta"][:, None], spread[:, None], (count, groups, terms))
            raw = {"beta": beta, "beta_mean": raw["beta"], "beta_sd": spread}
        return raw

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        raw = self.standardised_prior(setup, count, rng)
        draws = self.coefficients_to_user(self.trend(setup), raw)
        return draws | ({"range": raw["d0"]} if "d0" in raw else {})

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        scaling, priors = self.scaling(setup), self.priors
        beta = scaling.from_user(draws, "_mean" if self.varying else "")
        beta = beta[:, 0] if beta.ndim == 3 else beta
        total = stats.norm.logpdf(beta, 0, priors.coefficients).sum(axis=1)
        if self.varying:
            total += SdPrior(priors.spread).log_density(scaling.spread_from_user(draws))
        for name in {"sigma", "tau"} & set(draws):
            total += SdPrior(getattr(priors, name)).log_density(draws[name] / scaling.y_sd)
        return np.asarray(total)

    def trend_over(
        self, trend: Trend, draws: Draws, rule: Quadrature, x: Array
    ) -> tuple[Array, list[tuple[int, Array, Array, sparse.csr_array]]]:
        """The targets' standardised trend, and each group's part: targets, nodes and weights."""
        beta, eta = trend.coefficients(draws)
        weights, design = rule.averaging().tocsc(), trend.scaling.design(x)
        mean = (weights @ trend.basis_at(rule.xy)) @ eta.T
        parts = []
        for k, nodes in enumerate(members_of(trend.partition.assign(rule.xy))):
            if len(nodes):
                targets = np.unique(rule.owner[nodes])
                within = weights[:, nodes].tocsr()[targets]
                mean[targets] += within.sum(axis=1)[:, None] * (design[targets] @ beta[:, k].T)
                parts.append((k, targets, rule.xy[nodes], within))
        return mean, parts


@dataclass(frozen=True, kw_only=True)
class WithBasis(PointModel):
    basis: str | Sequence[int] = "auto"
    basis_prior: str = "independent"
    orthogonalise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("The basis prior", self.basis_prior, BASIS_PRIORS)
        if isinstance(self.basis, str):
            require_choice("--basis, if not a list of numbers,", self.basis, ("auto", "paper"))
        else:
            valid = np.ndim(self.basis) == 1 and len(self.basis) and min(self.basis) >= 2
            require(valid, "--basis takes each level's knots a side, from 2: for example 4,10,15.")
            object.__setattr__(self, "basis", tuple(map(int, self.basis)))

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        sides: Sequence[int] = PAPER_SIDES if self.basis == "paper" else default_sides(len(data))
        sides = sides if isinstance(self.basis, str) else self.basis
        basis, level = multiresolution(data.xy, sides, fit_shape=self.basis != "paper")
        if self.basis_prior == "givens":
            limits.GIVENS_FUNCTIONS.check(np.bincount(level).max())
        super().prepare(setup, data, seed)
        setup.constants.update(
            {
                "knots": (("basis", "axis"), basis.knots),
                "radius": ("basis", basis.radius),
                "knot_level": ("basis", level),
            }
        )
        if self.orthogonalise:
            trend = self.trend(setup)
            regression = np.linalg.solve(trend.design.T @ trend.design, trend.design.T @ trend.basis)
            setup.constants["confounding"] = ("term", "basis"), regression

    @property
    def _level_prior(self) -> SdPrior:
        wishart = self.basis_prior == "wishart"
        return SdPrior.of(self.priors.basis, self.priors.inverse_gamma, wishart)

    def levels(self, setup: Setup) -> list[Block]:
        knots, prior = setup.constants["knots"].values, self._level_prior
        return [
            Block(shape_on_knots(self.basis_prior, knots[at]), prior.width, prior.inverse_gamma)
            for at in members_of(setup.constants["knot_level"].values)
        ]

    def linear_data(self, design: Design, information: Array, pull: Array) -> dict[str, Any]:
        levels = design.linear.blocks[: len(np.unique(design.trend.constants["knot_level"]))]
        return {
            **super().linear_data(design, information, pull),
            **basis_data(levels, self.basis_prior, self.priors.inverse_gamma),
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


def scale_guess(blocks: list[Block]) -> Guess:
    return Guess.positive([b.scale for b in blocks], [b.log_scale_sd for b in blocks])
