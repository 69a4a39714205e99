"""What all models share. docs/adding-a-model.md explains the methods that a new one supplies."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from spatialzoo.base import progress, workers
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitWarning, InputError
from spatialzoo.core.convergence import diagnose
from spatialzoo.core.fit import Conditional, Fit, Setup
from spatialzoo.core.priors import Priors
from spatialzoo.core.scaling import Draws, Scaling
from spatialzoo.engines.protocol import USUAL_DRAWS, Guess, Problem, Sampler
from spatialzoo.engines.run import choose_engine
from spatialzoo.engines.source import stan_source, with_includes
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.observations import Observations, combine


@dataclass
class Sampled:
    """Draws in the user's units, and the engine's tree that they came from."""

    draws: Draws
    tree: xr.DataTree
    notes: list[str] = field(default_factory=list)
    table_error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """The base of every model: configure it, then `fit`."""

    name: ClassVar[str]
    title: ClassVar[str]
    dims: ClassVar[dict[str, list[str]]]
    least_rows: ClassVar[int] = 10
    prediction_draws: ClassVar[int] = 500
    uses_known_errors: ClassVar[bool] = False
    # Drawn exactly, given the rest, so there is no chain to diagnose.
    drawn_afterwards: ClassVar[tuple[str, ...]] = ()

    priors: Priors = field(default_factory=Priors)

    def fit(
        self,
        data: Observations | Sequence[Observations],
        *,
        scheduler: Any = None,
        quiet: bool = False,
        **sampler: Any,
    ) -> Fit:
        """Sample the posterior. A fit that should not be trusted raises a `FitWarning`.

        Args:
            data: The observations, or several layers of them.
            scheduler: A Dask `Client`, or a scheduler's address, to run on.
            quiet: Show no progress.
            **sampler: `seed`, `chains` and the other fields of `Sampler`.
        """
        with workers.using(scheduler), progress.quietly(quiet):
            fit = self.fitted(combine(data), Sampler(**sampler))
        for warning in fit.diagnostics.warnings:
            warnings.warn(f"{self.title}: {warning}", FitWarning, stacklevel=2)
        return fit

    def stan_source(self, includes: bool = False) -> str:
        """The model's Stan program, with or without the text of its includes."""
        source = stan_source(self.name)
        return with_includes(source) if includes else source

    def simulate(self, data: Observations, draws: int = 1, seed: int = 1) -> xr.Dataset:
        """Parameters from the prior, and a `response` at the data's places for each draw."""
        setup, rng = self.checked_setup(combine(data), seed), np.random.default_rng(seed)
        parameters = self.prior_draws(setup, draws, rng)
        response = self.response_given(setup, parameters, rng)
        simulated = self._labelled(parameters, setup, {"draw": draws})
        inverse = TRANSFORMS[combine(data).schema.transform].inverse
        return simulated.assign(response=(("draw", "row"), inverse(response)))

    def response_given(self, setup: Setup, draws: Draws, rng: np.random.Generator) -> Array:
        """(draws, rows): a response that follows from every one of these parameters."""
        return self.replicate(setup, draws, np.arange(setup.constants.sizes["row"]), rng)

    def checked_setup(self, data: Observations, seed: int) -> Setup:
        """Every refusal of bad input happens here, before any sampling."""
        data.check_fittable(self.least_rows)
        constants = xr.Dataset(
            {
                "xy": (("row", "axis"), data.xy),
                "response": ("row", data.y),
                "covariates": (("row", "covariate"), data.x),
                "error_variance": ("row", data.errors[data.usable]),
            },
            {"row": np.flatnonzero(data.usable), "covariate": np.array(data.schema.terms, str)},
        )
        setup = Setup(constants, list(data.notes))
        self.prepare(setup, data, seed)
        return setup

    def fitted(self, data: Observations, sampler: Sampler, setup: Setup | None = None) -> Fit:
        started = time.perf_counter()
        choose_engine(sampler.engine)
        setup = setup or self.checked_setup(data, sampler.seed)
        if sampler.draws is None:
            draws = self.default_draws(len(data)) if sampler.method == "nuts" else USUAL_DRAWS
            sampler = replace(sampler, draws=draws)
        sampled = self.sample(setup, sampler)
        statistics = sampled.tree["sample_stats"].to_dataset()
        sizes = {name: statistics.sizes[name] for name in ("chain", "draw")}
        posterior = self._labelled(sampled.draws, setup, sizes)
        chains = posterior.drop_vars(self.drawn_afterwards, errors="ignore")
        diagnostics = diagnose(chains, statistics, table_error=sampled.table_error)
        groups = {
            "/": xr.Dataset(attrs={**sampled.tree.attrs, "approximate": int(diagnostics.approximate)}),
            "posterior": posterior,
            "sample_stats": statistics,
            "observed_data": setup.constants[["response"]],
            "constant_data": setup.constants,
        }
        idata, notes = xr.DataTree.from_dict(groups), setup.notes + sampled.notes
        seconds = time.perf_counter() - started
        return Fit(self, data.schema, sampler, idata, diagnostics, notes, seconds, setup.layers)

    def default_draws(self, rows: int) -> int:
        return USUAL_DRAWS

    def surface(self, setup: Setup, draws: Draws, seed: int) -> Array:
        """(draws, rows): joint draws of the response at the fitted rows, without noise."""
        raise InputError(f"A {self.title} fit has no joint draws of its surface to cluster.")

    def settings(self) -> dict[str, Any]:
        """The settings, as JSON can hold them."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {**values, "priors": vars(self.priors)}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        return cls(**{**settings, "priors": Priors(**settings["priors"])})

    def scaling(self, setup: Setup) -> Scaling:
        return Scaling.of(setup.constants, self.priors)

    def problem_from(
        self, data: dict[str, Any], guesses: dict[str, Guess], outputs: dict[str, list[str]]
    ) -> Problem:
        return Problem(self.name, self.stan_source(includes=True), data, guesses, outputs)

    def _labelled(self, draws: Draws, setup: Setup, sizes: dict[str, int]) -> xr.Dataset:
        labelled = xr.Dataset(
            {
                name: ([*sizes, *self.dims[name]], values.reshape(*sizes.values(), *values.shape[1:]))
                for name, values in draws.items()
            }
        )
        known = setup.constants.coords
        return labelled.assign_coords(
            {d: known[d].values if d in known else np.arange(n) for d, n in labelled.sizes.items()}
        )

    @abstractmethod
    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        """Check the data, and add the model's partition, basis or units to `setup`."""

    @abstractmethod
    def sample(self, setup: Setup, sampler: Sampler) -> Sampled:
        """Run the Stan program."""

    @abstractmethod
    def predictive(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        """The predictive distribution at projected points or polygons."""

    @abstractmethod
    def conditionals(self, setup: Setup, draws: Draws) -> list[Conditional]:
        """The distribution of each row given all the others, for LOO."""

    @abstractmethod
    def prior_draws(self, setup: Setup, count: int, rng: np.random.Generator) -> Draws:
        """Parameters from the prior."""

    @abstractmethod
    def replicate(self, setup: Setup, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        """(draws, rows): a new data set from each draw of the parameters."""

    @abstractmethod
    def log_prior(self, setup: Setup, draws: Draws) -> Array:
        """The log density of the top-level priors at each draw, for power scaling."""


def pooled(tree: xr.DataTree) -> Draws:
    """An engine's draws, with the chains end to end."""
    return {
        str(name): array.values.reshape(-1, *array.shape[2:])
        for name, array in tree["posterior"].data_vars.items()
    }
