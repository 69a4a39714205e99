"""What a model hands to an engine, and what an engine must be able to do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy.special import expit, logit

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice

ENGINES = ("auto", "cmdstan", "embedded")
# Stan's names for the sampler's statistics, and ArviZ's.
STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
MAX_TREE_DEPTH = 10
USUAL_DRAWS, USUAL_EXTENSIONS = 1000, 3
_FEWEST_LAPLACE_DRAWS = 25  # Pareto smoothing needs a tail.


@dataclass(frozen=True)
class Sampler:
    """How to draw from a posterior. Every `fit` takes these as keywords.

    Attributes:
        seed: One seed gives one answer, on one engine and machine.
        engine: "cmdstan", "embedded", or "auto": CmdStan where its threads pay, and otherwise embedded.
        method: "nuts", or "laplace" for a fast normal approximation.
        chains: The number of chains.
        warmup: Warm-up iterations in each chain.
        draws: Draws kept from each chain. By default 1,000.
        threads_per_chain: Threads for `reduce_sum`. By default, cores go to chains first.
        adapt_delta: The acceptance rate that warm-up aims at.
        extensions: How often a fit that has not converged may run again, with more draws or a
            smaller step. By default 3, or 0 if `warmup`, `draws` or `adapt_delta` is changed.
    """

    seed: int = 1
    engine: str = "auto"
    method: str = "nuts"
    chains: int = 4
    warmup: int = 500
    draws: int | None = None
    threads_per_chain: int | None = None
    adapt_delta: float = 0.9
    extensions: int | None = None

    def __post_init__(self) -> None:
        require_choice("--engine", self.engine, ENGINES)
        require_choice("--method", self.method, ("nuts", "laplace"))
        for name, least in (("seed", 0), ("chains", 1), ("warmup", 1), ("draws", 4), ("extensions", 0)):
            value = getattr(self, name)
            if name in ("draws", "extensions") and value is None:
                continue
            valid = isinstance(value, int | np.integer) and value >= least
            require(valid, f"--{name} must be a whole number from {least}; got {value!r}.")
            object.__setattr__(self, name, int(value))
        threads = self.threads_per_chain
        require(threads is None or threads >= 1, "--threads-per-chain must be at least 1.")
        require(0 < self.adapt_delta < 1, "--adapt-delta must lie between 0 and 1.")
        require(
            self.method == "nuts" or self.length >= _FEWEST_LAPLACE_DRAWS,
            f"--method laplace needs --draws of at least {_FEWEST_LAPLACE_DRAWS}.",
        )

    @property
    def length(self) -> int:
        """The draws of one chain."""
        return self.draws or USUAL_DRAWS

    def settled(self, model: str = "", rows: int = 0) -> "Sampler":
        """With every default spelt out, for a fit of this model to so many rows."""
        untouched = (self.warmup, self.draws, self.adapt_delta) == (Sampler.warmup, None, Sampler.adapt_delta)
        usual = USUAL_EXTENSIONS if untouched else 0
        return replace(
            self, draws=self.length, extensions=usual if self.extensions is None else self.extensions
        )


@dataclass(frozen=True)
class InitialValue:
    """Roughly where a parameter's posterior is, on Stan's unconstrained scale.

    `times` names an earlier parameter that multiplies this one, or its bounds; `times_at` picks
    that one's entry for each of ours.
    """

    centre: Array
    spread: Array
    lower: float | None = None
    upper: float | None = None
    times: str | None = None
    times_at: Any = ...

    @classmethod
    def standard(cls, size: int) -> "InitialValue":
        return cls(np.zeros(size), np.ones(size))

    @classmethod
    def positive(cls, value: Any, log_spread: Any) -> "InitialValue":
        return cls(np.log(value), np.asarray(log_spread, dtype=float), lower=0.0)

    @classmethod
    def between(cls, lower: float, upper: float, nodes: Array, probability: Array) -> "InitialValue":
        """From a distribution over `nodes`, along the last axis of `probability`."""
        free = logit((nodes - lower) / (upper - lower))
        centre = probability @ free
        variance = np.maximum(probability @ free**2 - centre**2, 0.03**2)
        return cls(centre, np.sqrt(variance), lower, upper)

    def unconstrain(self, value: Array) -> Array:
        if self.lower is None:
            return value
        if self.upper is None:
            return np.log(value - self.lower)
        return np.asarray(logit((value - self.lower) / (self.upper - self.lower)))

    def factor(self, values: dict[str, Any]) -> Any:
        return np.asarray(values[self.times])[self.times_at] if self.times else 1.0

    def constrain(self, free: Array) -> Array:
        if self.lower is None:
            return free
        if self.upper is None:
            return np.asarray(self.lower + np.exp(free))
        return np.asarray(self.lower + (self.upper - self.lower) * expit(free))


Guess = InitialValue  # Its released name.


@dataclass(frozen=True)
class Problem:
    """A Stan program with its data.

    Attributes:
        source: The program, with its includes expanded.
        initial_values: For every parameter, in the order of declaration. Chains start up to two spreads
            from the centre, and the spreads start the metric. With none, Stan starts as it likes.
        outputs: The variables to return.
        heavy: Whether a gradient costs enough for threads to pay.
        group: For each unconstrained coordinate, its cluster, or −1 if all share it. Clusters must have
            equally many, and be nearly independent. Where they are many, Laplace's method uses that.
    """

    name: str
    source: str
    data: dict[str, Any]
    initial_values: dict[str, InitialValue]
    outputs: Sequence[str]
    heavy: bool = False
    group: Array | None = None

    def start(self, seed: int | None) -> dict[str, Any]:
        """Initial values: scattered by `seed`, or at the centre."""
        if not self.initial_values:
            return {}
        centre = np.concatenate(
            [np.ravel(initial.centre, order="F") for initial in self.initial_values.values()]
        )
        scatter = 0 if seed is None else np.random.default_rng(seed).uniform(-2, 2, len(centre))
        return self.constrained(centre + self.spread * scatter)

    def constrained(self, point: Array) -> dict[str, Any]:
        """The parameters at a point of Stan's unconstrained space."""
        values: dict[str, Any] = {}
        ends = np.cumsum([np.size(initial.centre) for initial in self.initial_values.values()])
        for (name, initial), free in zip(
            self.initial_values.items(), np.split(point, ends[:-1]), strict=True
        ):
            value = initial.constrain(free.reshape(np.shape(initial.centre), order="F")) * initial.factor(
                values
            )
            values[name] = np.asarray(value).tolist()
        return values

    def unconstrained(self, values: dict[str, Any]) -> Array:
        parts = [
            initial.unconstrain(np.asarray(values.get(name, initial.centre)) / initial.factor(values))
            for name, initial in self.initial_values.items()
        ]
        return np.concatenate([np.ravel(part, order="F") for part in parts])

    @property
    def spread(self) -> Array:
        """In Stan's order, which runs down a matrix's columns."""
        return np.concatenate(
            [np.ravel(initial.spread, order="F") for initial in self.initial_values.values()]
        )


class Engine(Protocol):
    """Both methods return the problem's outputs, with draws along the first axis."""

    name: str

    def version(self) -> str: ...

    def prepare(self, problem: Problem) -> None:
        """Whatever is slow, and needed once for all chains."""

    def chain(self, problem: Problem, sampler: Sampler, log: Path | None) -> dict[str, Array]:
        """One NUTS chain, with its STATISTICS. Stan's progress lines go to `log`."""

    def laplace(self, problem: Problem, sampler: Sampler) -> dict[str, Array]:
        """Draws from the normal approximation at the mode, with `log_weight` for each."""
