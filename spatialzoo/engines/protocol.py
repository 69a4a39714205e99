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
USUAL_DRAWS = 1000
USUAL_EXTENSIONS = 3
_FEWEST_APPROXIMATE_DRAWS = 25  # Pareto smoothing needs a tail.


@dataclass(frozen=True)
class Sampler:
    """How to draw from a posterior. Every `fit` takes these as keywords.

    Attributes:
        seed: One seed gives one answer, on one engine and machine.
        engine: "cmdstan", "embedded", or "auto": CmdStan where its threads pay, and otherwise embedded.
        method: "nuts"; "ep" for expectation propagation, a fast approximation for random effects under a
            family; or "laplace" for a normal approximation.
        chains: The number of chains.
        warmup: Warm-up iterations in each chain.
        draws: Draws kept from each chain. By default 1,000. An approximation makes this many in all,
            and "ep" by default 4,000 unless the data are large.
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
        require_choice("--method", self.method, ("nuts", "ep", "laplace"))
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
            self.method == "nuts" or self.length >= _FEWEST_APPROXIMATE_DRAWS,
            f"--method {self.method} needs --draws of at least {_FEWEST_APPROXIMATE_DRAWS}.",
        )

    @property
    def length(self) -> int:
        """The number of draws that each chain keeps."""
        return self.draws or USUAL_DRAWS

    def changed(self, names: Sequence[str]) -> list[str]:
        """Return the flags of those of these settings that are not at their defaults."""
        changed = [name for name in names if getattr(self, name) != getattr(Sampler, name)]
        return [f"--{name.replace('_', '-')}" for name in changed]

    def settled(self, model: str = "", rows: int = 0) -> "Sampler":
        """Return a copy in which `draws` and `extensions` have their default values in place of None."""
        if self.method == "ep":  # Its draws follow the size of the model.
            return self
        extensions = self.extensions
        if extensions is None:
            has_usual_length = self.warmup == Sampler.warmup and self.draws is None
            is_untouched = has_usual_length and self.adapt_delta == Sampler.adapt_delta
            extensions = USUAL_EXTENSIONS if is_untouched else 0
        return replace(self, draws=self.length, extensions=extensions)


@dataclass(frozen=True)
class InitialValue:
    """Roughly where a parameter's posterior is, on Stan's unconstrained scale.

    Attributes:
        centre: Its mean on that scale, in the parameter's shape.
        spread: Its sd on that scale, in the same shape.
        lower: The parameter's lower bound, if it has one.
        upper: Its upper bound, if it has both. Either may differ by entry, and this one may be infinite.
        times: The name of an earlier parameter that multiplies this one, or its bounds.
        times_at: An index that picks that parameter's entry for each entry of this one.
    """

    centre: Array
    spread: Array
    lower: Array | float | None = None
    upper: Array | float | None = None
    times: str | None = None
    times_at: Any = ...

    @classmethod
    def standard(cls, size: int) -> "InitialValue":
        """Make one for a vector of `size` standard normals."""
        return cls(np.zeros(size), np.ones(size))

    @classmethod
    def positive(cls, value: Any, log_spread: Any) -> "InitialValue":
        """Make one for a positive parameter near `value`, whose logarithm has the sd `log_spread`."""
        return cls(np.log(value), np.asarray(log_spread, dtype=float), lower=0.0)

    @classmethod
    def between(cls, lower: float, upper: float, nodes: Array, probability: Array) -> "InitialValue":
        """Make one for a bounded parameter, from its `probability`, (..., nodes), at some `nodes`."""
        free = logit((nodes - lower) / (upper - lower))
        centre = probability @ free
        variance = np.maximum(probability @ free**2 - centre**2, 0.03**2)
        return cls(centre, np.sqrt(variance), lower, upper)

    def unconstrain(self, value: Array) -> Array:
        """Take a value to the unconstrained scale: by a log under one bound, and by a logit under two."""
        if self.lower is None:
            return value
        width = (np.inf if self.upper is None else self.upper) - self.lower
        excess = value - self.lower
        return np.where(np.isinf(width), np.log(excess), logit(excess / width))

    def factor(self, values: dict[str, Any]) -> Any:
        """Return what multiplies this parameter, given the `values` of the earlier ones; or 1."""
        return np.asarray(values[self.times])[self.times_at] if self.times else 1.0

    def constrain(self, free: Array) -> Array:
        """Take a value from the unconstrained scale to the parameter's own. It inverts `unconstrain`."""
        if self.lower is None:
            return free
        width = (np.inf if self.upper is None else self.upper) - self.lower
        return np.asarray(self.lower + np.where(np.isinf(width), np.exp(free), width * expit(free)))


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
        """Return each parameter's initial value: scattered by `seed`, or with None at its centre."""
        if not self.initial_values:
            return {}
        centre = _as_vector([initial.centre for initial in self.initial_values.values()])
        scatter = 0 if seed is None else np.random.default_rng(seed).uniform(-2, 2, len(centre))
        return self.constrained(centre + self.spread * scatter)

    def constrained(self, point: Array) -> dict[str, Any]:
        """Return the parameters, by name, at a `point` of Stan's unconstrained space, (coordinates,)."""
        values: dict[str, Any] = {}
        ends = np.cumsum([np.size(initial.centre) for initial in self.initial_values.values()])
        parts = np.split(point, ends[:-1])
        for (name, initial), part in zip(self.initial_values.items(), parts, strict=True):
            free = part.reshape(np.shape(initial.centre), order="F")
            value = initial.constrain(free) * initial.factor(values)
            values[name] = np.asarray(value).tolist()
        return values

    def unconstrained(self, values: dict[str, Any]) -> Array:
        """Return the point of Stan's unconstrained space, (coordinates,), that has these parameters."""
        parts = []
        for name, initial in self.initial_values.items():
            value = np.asarray(values.get(name, initial.centre))
            parts.append(initial.unconstrain(value / initial.factor(values)))
        return _as_vector(parts)

    @property
    def spread(self) -> Array:
        """(coordinates,): roughly the posterior sd of each unconstrained coordinate."""
        return _as_vector([initial.spread for initial in self.initial_values.values()])


def _as_vector(arrays: list[Array]) -> Array:
    """End to end in Stan's order, which runs down a matrix's columns."""
    return np.concatenate([np.ravel(array, order="F") for array in arrays])


class Engine(Protocol):
    """Something that runs Stan programs.

    `chain` and `laplace` both return the problem's outputs by name, each (draws, ...).
    """

    name: str

    def version(self) -> str:
        """Return the engine's name and version, as a fit records them."""

    def prepare(self, problem: Problem) -> None:
        """Do whatever is slow and needed once for all chains, such as compiling."""

    def chain(self, problem: Problem, sampler: Sampler, log: Path | None) -> dict[str, Array]:
        """Run one NUTS chain, and add its `STATISTICS`. Stan's progress lines go to `log`."""

    def laplace(self, problem: Problem, sampler: Sampler) -> dict[str, Array]:
        """Draw from the normal approximation at the mode, and add each draw's `log_weight`."""
