"""The base of the models whose field is sampled. The family does the rest, in the same way for all."""

import copy
from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.core.definition import Definition
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.engines.source import stan_source, with_family, with_includes, with_prior
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.inference.programs.observed import EXACT_VARIANCE, Rows
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Conditional, Setup
from spatialzoo.models.model import Model
from spatialzoo.observations.schema import Schema
from spatialzoo.space.places import is_point

_SCALED = ("sigma", "tau", "nugget", "eta", "eta_sd")
_FIELDS = ("spatial", "own", "xi")  # Many numbers, so they are kept in single precision.


@dataclass(frozen=True, kw_only=True)
class Latent(Model):
    # Under stan/, without the extension.
    plain_program: ClassVar[str]
    fast_program: ClassVar[str]
    # The family that `stan_source` shows. It is the data's and no setting, so `form_for` sets it.
    family_shown: ClassVar[str] = "poisson"

    @classmethod
    def like(cls, model: Definition) -> Self:
        return cls(**{item.name: getattr(model, item.name) for item in fields(model)})

    def latent_form(self) -> Self:
        return self

    def form_for(self, schema: Schema) -> Self:
        if schema.family == self.family_shown:
            return self
        form = copy.copy(self)
        object.__setattr__(form, "family_shown", schema.family)
        return form

    @abstractmethod
    def at_rows(self, setup: Setup, draws: Draws) -> Array:
        """(draws, rows): the field."""

    @abstractmethod
    def fresh_effects(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Draws:
        """The sites' effects, drawn from their prior given the other parameters."""

    def given_the_others(self, setup: Setup, draws: Draws) -> tuple[Array, Array]:
        """(draws, rows): the field's mean and sd, with any effect of a row's own integrated out."""
        field = self.at_rows(setup, draws)
        return field, np.zeros_like(field)

    def has_tau(self, setup: Setup) -> bool:
        return setup.family.has_tau

    def rows(self, setup: Setup) -> Rows:
        return Rows.of(setup, self.scaling(setup), self.priors, self.has_tau(setup))

    @property
    def is_tabulated(self) -> bool:
        return self.likelihood == "tabulated" and self.fast_program != self.plain_program

    def latent_problem(self, setup: Setup, data: dict[str, Any], guesses: dict[str, Guess]) -> Problem:
        source = stan_source(self.fast_program if self.is_tabulated else self.plain_program)
        source = with_includes(with_family(with_prior(source, self.basis_prior_name), setup.family.name))
        outputs = ["d0" if name == "range" else name for name in self.dims if name != "alpha"]
        return Problem(self.name, source, data, guesses, outputs, heavy=not self.is_tabulated)

    def stan_source(self, includes: bool = False) -> str:
        source = with_prior(stan_source(self.plain_program), self.basis_prior_name)
        source = with_family(source, self.family_shown)
        return with_includes(source) if includes else source

    def to_user(self, setup: Setup, raw: Draws) -> Draws:
        scaling = self.scaling(setup)
        draws = scaling.to_user(raw["beta"]) | {x: raw[x] for x in ("rho", "range") if x in raw}
        draws |= {"range": raw["d0"]} if "d0" in raw else {}
        draws |= {x: raw[x] * scaling.y_sd for x in _SCALED if x in raw}
        draws |= {x: (raw[x] * scaling.y_sd).astype(np.float32) for x in _FIELDS if x in raw}
        return {name: values if self.dims[name] else values.reshape(-1) for name, values in draws.items()}

    def nugget(self, setup: Setup, draws: Draws, shapes: Array) -> Array:
        applies = is_point(shapes) | bool(setup.family.link) | self.needs_places_ahead
        return np.outer(applies, tau_of(draws) ** 2)

    def usual_target(self, setup: Setup) -> str:
        return SURFACE if setup.family.link or self.needs_places_ahead else READING

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        return self.at_rows(setup, draws)

    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        tau = tau_of(draws)[:, None]
        if not (self.has_tau(setup) or setup.family.link):
            tau = tau + np.sqrt(EXACT_VARIANCE) * self.scaling(setup).y_sd
        return Conditional.known(*self.given_the_others(setup, draws), tau)

    def response_given(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Array:
        return setup.family.draw(
            self.at_rows(setup, draws), setup.outcomes.known, tau_of(draws)[:, None], rng
        )

    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        """With new effects: the fitted ones would only hand the data back."""
        return self.response_given(setup, draws | self.fresh_effects(setup, draws, rng), rng)[:, rows]

    def standardised_prior(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        """Prior draws of all but the sites' effects, named as Stan names them."""
        raw = {"beta": rng.normal(0, self.priors.coefficients, (count, setup.terms))}
        return raw | {name: prior.draw(rng, count) for name, prior in self.sd_priors(setup).items()}

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        return {"tau": SdPrior(self.priors.tau)} if self.has_tau(setup) else {}

    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        draws = Latent.to_user(self, setup, self.standardised_prior(setup, count, rng))
        return draws | self.fresh_effects(setup, draws, rng)

    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        scaling = self.scaling(setup)
        total = -0.5 * ((scaling.from_user(draws) / self.priors.coefficients) ** 2).sum(axis=1)
        for name, prior in self.sd_priors(setup).items():
            total += prior.log_density(draws[name] / scaling.y_sd)
        return np.asarray(total)


def tau_of(draws: Draws) -> Array:
    return draws.get("tau", np.zeros(len(draws["alpha"])))


def trend_of(draws: Draws, x: Array) -> Array:
    """(shapes, draws)."""
    return np.asarray(draws["alpha"] + x @ draws["beta"].T)
