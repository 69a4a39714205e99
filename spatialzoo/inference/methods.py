"""The methods of inference. Each draws from a program's posterior, and has diagnostics of its own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import xarray as xr

from spatialzoo.base.arrays import Draws
from spatialzoo.engines.protocol import Sampler
from spatialzoo.engines.run import sample
from spatialzoo.inference.diagnostics import Diagnostics, diagnose_chains, diagnose_weights
from spatialzoo.inference.programs.program import Program

# Chains this far apart after a second run are in different modes, and more draws will not help.
_HOPELESS_RHAT = 1.2
_LONG_WARMUP = 1000


@dataclass
class Sampled:
    """A fit's variables in the user's units, and the engine's tree that they came from."""

    draws: Draws
    tree: xr.DataTree


@dataclass(frozen=True)
class Inference(ABC):
    """A method, with its settings. It sees the model's terms as `program.predictor`.

    Attributes:
        refines_tables: Whether an error of the likelihood tables at its draws calls for finer tables.
    """

    refines_tables: ClassVar[bool]
    sampler: Sampler

    def draw(self, program: Program) -> Sampled:
        """One run."""
        tree = sample(program.problem, self.sampler)
        return Sampled(program.to_user(stacked_chains(tree), self.sampler.seed), tree)

    @abstractmethod
    def diagnose(self, posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
        """Of a run's variables, by chain and draw, and the engine's `sample_stats`."""

    def again(self, found: Diagnostics, reruns: int) -> Self | None:
        """The settings for another run after these diagnostics and so many reruns; None if it is finished."""
        return None


class NUTS(Inference):
    """Stan's No-U-Turn sampler."""

    refines_tables = True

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


class Laplace(Inference):
    """A normal approximation near the mode."""

    refines_tables = False  # Its draws stray from the posterior, to where the tables are rough by design.

    def diagnose(self, posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
        return diagnose_weights(statistics)


METHODS: dict[str, type[Inference]] = {"nuts": NUTS, "laplace": Laplace}


def stacked_chains(tree: xr.DataTree) -> Draws:
    """An engine's draws, with the chains end to end."""
    return {
        str(name): array.values.reshape(-1, *array.shape[2:])
        for name, array in tree["posterior"].data_vars.items()
    }
