"""The methods of inference. Each draws from a program's posterior, and has diagnostics of its own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from spatialzoo.base import limits
from spatialzoo.base.arrays import Draws
from spatialzoo.base.errors import InputError, listed
from spatialzoo.base.progress import say, working
from spatialzoo.base.workers import single_threaded
from spatialzoo.engines.protocol import USUAL_DRAWS, Sampler
from spatialzoo.engines.run import sample
from spatialzoo.inference.diagnostics import (
    Diagnostics,
    diagnose_chains,
    diagnose_propagation,
    diagnose_weights,
)
from spatialzoo.inference.ep.fit import check_suits_ep, fit_by_ep
from spatialzoo.inference.programs.observed import ObservedRows
from spatialzoo.inference.programs.program import Checks, Program
from spatialzoo.model.parameter import SITE_DIMS

# Chains this far apart after a second run are in different modes, and more draws will not help.
_HOPELESS_RHAT = 1.2
_LONG_WARMUP = 1000
_MANY_EFFECTS = 2000  # With so many, NUTS takes about a minute.
_MANY_DRAWS = 4000
_MOST_FOR_MANY_DRAWS = 10_000
_OF_STAN = "engine", "chains", "warmup", "threads_per_chain", "adapt_delta", "extensions"


@dataclass
class Sampled:
    """A fit's variables in the user's units, and a tree with the run's `sample_stats`."""

    draws: Draws
    tree: xr.DataTree
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Inference(ABC):
    """A method, with its settings. It sees the model's terms as `program.predictor`.

    Attributes:
        refines_tables: Whether an error of the likelihood tables at its draws calls for finer tables.
    """

    refines_tables: ClassVar[bool]
    sampler: Sampler

    @classmethod
    def of(cls, sampler: Sampler, program: Program) -> Self:
        """With any setting that depends on the data filled in."""
        return cls(sampler)

    @classmethod
    @abstractmethod
    def check(cls, program: Program, title: str) -> None:
        """Refuse a model, whose `title` this is, or data that the method cannot take."""

    @abstractmethod
    def draw(self, program: Program) -> Sampled:
        """One run."""

    @abstractmethod
    def checks(self, program: Program, draws: Draws) -> Checks:
        """Of the approximations to the likelihood that it used, at a run's draws."""

    @abstractmethod
    def diagnose(self, posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
        """Of a run's variables, by chain and draw, and its `sample_stats`."""

    def again(self, found: Diagnostics, reruns: int) -> Self | None:
        """The settings for another run after these diagnostics and so many reruns; None if it is finished."""
        return None


class _ByStan(Inference):
    """A method that an engine runs on the model's Stan program."""

    @classmethod
    def check(cls, program: Program, title: str) -> None:
        if units := program.predictor.units:
            limits.STAN_UNITS.check(units.count)
        program.check_size()

    def draw(self, program: Program) -> Sampled:
        tree = sample(program.problem, self.sampler)
        return Sampled(program.to_user(stacked_chains(tree), self.sampler.seed), tree)

    def checks(self, program: Program, draws: Draws) -> Checks:
        return program.checks(draws)


class NUTS(_ByStan):
    """Stan's No-U-Turn sampler."""

    refines_tables = True

    @classmethod
    def of(cls, sampler: Sampler, program: Program) -> Self:
        effects = _sampled_effects(program)
        if effects >= _MANY_EFFECTS and _suits_ep(program):
            say(f"NUTS has {effects:,} random effects to sample, which is slow. --method ep is far faster.")
        return cls(sampler)

    def diagnose(self, posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
        return diagnose_chains(posterior, statistics)

    def again(self, found: Diagnostics, reruns: int) -> Self | None:
        """The rule never sees the clock, so one seed still gives one answer."""
        sampler = self.sampler
        if found.converged or sampler.chains == 1 or reruns >= (sampler.extensions or 0):
            return None
        if reruns and not found.max_rhat < _HOPELESS_RHAT:
            return None
        if found.divergences:
            sampler = replace(sampler, adapt_delta=round(1 - (1 - sampler.adapt_delta) / 4, 6))
        if not found.has_mixed:
            sampler = replace(sampler, draws=2 * sampler.length, warmup=max(sampler.warmup, _LONG_WARMUP))
        return replace(self, sampler=sampler)


class Laplace(_ByStan):
    """A normal approximation near the mode."""

    refines_tables = False  # Its draws stray from the posterior, to where the tables are rough by design.

    def diagnose(self, posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
        return diagnose_weights(statistics)

    def checks(self, program: Program, draws: Draws) -> Checks:
        checks = super().checks(program, draws)
        if _sampled_effects(program):
            better = "--method ep, which is about as fast" if _suits_ep(program) else "--method nuts"
            checks.warnings.append(
                "The Laplace approximation is poor where random effects are sampled: means can be off by "
                f"more than their sd, and sds by a third. Use {better}."
            )
        return checks


class EP(Inference):
    """Nested expectation propagation. It works from the terms' precisions, and runs no Stan."""

    refines_tables = False

    @classmethod
    def of(cls, sampler: Sampler, program: Program) -> Self:
        """Every draw holds every effect, so large data get fewer."""
        is_large = max(program.data.setup.rows, _sampled_effects(program)) > _MOST_FOR_MANY_DRAWS
        return cls(replace(sampler, draws=sampler.draws or (USUAL_DRAWS if is_large else _MANY_DRAWS)))

    @classmethod
    def check(cls, program: Program, title: str) -> None:
        check_suits_ep(program.predictor, title)

    def draw(self, program: Program) -> Sampled:
        predictor = program.predictor
        seed = self.sampler.seed
        rows = ObservedRows.of(predictor.data, has_noise="tau" in predictor.parameters)
        with working("Ordering the effects"):
            model = rows.latent_model(predictor)
        standardised, tree = single_threaded(
            fit_by_ep, model, predictor.data.scaling, self.sampler.length, seed
        )
        for term in predictor.terms:
            standardised |= term.completed(standardised, np.random.default_rng(seed))
        return Sampled(predictor.as_kept(standardised), tree, model.notes)

    def checks(self, program: Program, draws: Draws) -> Checks:
        checks = Checks(neighbour_error=program.neighbour_error(draws))
        if unused := self.sampler.changed(_OF_STAN):
            checks.notes.append(f"--method ep runs no Stan, so it does not use {listed(unused)}.")
        return checks

    def diagnose(self, posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
        return diagnose_propagation(statistics)


METHODS: dict[str, type[Inference]] = {"nuts": NUTS, "laplace": Laplace, "ep": EP}


def _sampled_effects(program: Program) -> int:
    """The number of random effects of locations or units among Stan's parameters."""
    parameters = program.predictor.parameters.values()
    sampled = [each for each in parameters if not each.is_drawn_afterwards]
    return sum(size for each in sampled for dim, size in each.dims.items() if dim in SITE_DIMS)


def _suits_ep(program: Program) -> bool:
    try:
        check_suits_ep(program.predictor, program.name)
    except InputError:
        return False
    return True


def stacked_chains(tree: xr.DataTree) -> Draws:
    """An engine's draws, with the chains end to end."""
    return {
        str(name): array.values.reshape(-1, *array.shape[2:])
        for name, array in tree["posterior"].data_vars.items()
    }
