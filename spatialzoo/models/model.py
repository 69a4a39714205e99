"""The base of every model. docs/adding-a-model.md shows what a new one supplies."""

import copy
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from spatialzoo.base import progress, workers
from spatialzoo.base.errors import FitWarning, require, require_choice
from spatialzoo.engines.choice import with_engine
from spatialzoo.engines.protocol import Problem, Sampler
from spatialzoo.engines.source import stan_source, with_includes, with_prior
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.inference.methods import METHODS, Sampled, stacked_chains
from spatialzoo.inference.programs.program import Program
from spatialzoo.inference.programs.sampled import SampledProgram
from spatialzoo.inference.reruns import run_until_finished
from spatialzoo.model.data import ModelData
from spatialzoo.model.labels import labelled
from spatialzoo.model.linear_predictor import LinearPredictor, integrates_out
from spatialzoo.model.priors import GAMMA_PRIORS, Priors
from spatialzoo.model.setup import Setup
from spatialzoo.model.term import Term
from spatialzoo.models.settings import IS_FAST, restored_setting, saved_setting
from spatialzoo.observations import Observations, combine
from spatialzoo.observations.formulas import notes_on_averaged_bands
from spatialzoo.posterior.fit import Fit
from spatialzoo.terms.groups import add_levels
from spatialzoo.terms.smooths import add_splines

__all__ = ["Model", "Sampled", "pooled"]  # A released manual imports all three from here.
pooled = stacked_chains  # Its released name.


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """The base of every model: configure it, then `fit`."""

    name: ClassVar[str]
    title: ClassVar[str]
    # What runs where the latent field is integrated out, and where it is sampled. None means never.
    integrated_program: ClassVar[type[Program] | None] = None
    sampled_program: ClassVar[type[SampledProgram] | None] = SampledProgram
    least_rows: ClassVar[int] = 10
    prediction_draws: ClassVar[int] = 500
    needs_places: ClassVar[bool] = True  # Otherwise its rows may have no coordinates, and no polygons.
    needs_points: ClassVar[bool] = False  # It refuses polygons.
    # It predicts only within the areas that it was given, so held-out locations must be among them.
    needs_places_ahead: ClassVar[bool] = False
    # Whether its integrated program can put an inverse gamma on a variance.
    takes_gamma_priors: ClassVar[bool] = False
    # Whether its terms include `smooths_and_groups`, and its sampled program stan/include/formula.stan.
    takes_smooths_and_groups: ClassVar[bool] = False
    # Only a fit's own copy of its model has one: the text of the plain program for that fit's data.
    _source_of_fit: ClassVar[str | None] = None

    priors: Priors = field(default_factory=Priors)
    likelihood: str = "tabulated"

    def __post_init__(self) -> None:
        require_choice("--likelihood", self.likelihood, IS_FAST)
        if isinstance(self.priors, dict):
            object.__setattr__(self, "priors", Priors.from_names(self.priors))
        require(
            isinstance(self.priors, Priors), f"priors takes a Priors or a dictionary; got {self.priors!r}."
        )

    # What a model supplies.

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:  # noqa: B027
        """Check the observations, and add any partition, basis or units to `data.setup`, which is saved."""

    @abstractmethod
    def terms(self, data: ModelData) -> list[Term]:
        """The summands of the linear predictor. They read what `prepare` added."""

    # What users call.

    def fit(
        self,
        data: Observations | Sequence[Observations],
        *,
        scheduler: Any = None,
        quiet: bool = False,
        **sampler: Any,
    ) -> Fit:
        """Sample the posterior. Suspect data, and a fit that should not be trusted, raise a `FitWarning`.

        Args:
            data: The observations, or several layers of them.
            scheduler: A Dask `Client`, or a scheduler's address, to run on.
            quiet: Show no progress.
            **sampler: `seed`, `chains` and the other fields of `Sampler`.
        """
        data = combine(data)
        settings = Sampler(**sampler)
        with workers.using(scheduler), progress.quietly(quiet):
            settings = with_engine(settings)
            setup = self.checked_setup(data, settings.seed, settings.method)
            for finding in setup.findings:
                warnings.warn(finding, FitWarning, stacklevel=2)
            fit = self.fitted(data, settings, setup)
        for warning in fit.diagnostics.warnings:
            warnings.warn(f"{self.title}: {warning}", FitWarning, stacklevel=2)
        return fit

    def simulate(self, data: Observations, draws: int = 1, seed: int = 1) -> xr.Dataset:
        """Parameters from the prior, and a `response` at the data's rows for each of so many `draws`."""
        is_count = isinstance(draws, int | np.integer) and draws >= 1
        require(is_count, f"draws must be a whole number from 1; got {draws!r}.")
        data = combine(data)
        predictor = self.linear_predictor(self.checked_setup(data, seed, method=None))
        rng = np.random.default_rng(seed)
        parameters = predictor.prior_draws(draws, rng)
        response = TRANSFORMS[data.schema.transform].inverse(predictor.simulate(parameters, rng))
        simulated = labelled(parameters, predictor.dims, predictor.setup, {"draw": draws})
        return simulated.assign(response=(("draw", "row"), response))

    def stan_source(self, includes: bool = False) -> str:
        """The model's plain Stan program, with or without the text of its includes.

        A fit's own `model` shows the program for that fit's family.
        """
        source = self._source_of_fit
        if source is None:
            program = self.integrated_program or self.sampled_program
            assert program
            settings = self.settings()
            prior = settings.get("basis_prior") or settings.get("prior") or "independent"
            source = with_prior(stan_source(program.plain_file or self.name), prior)
        return with_includes(source) if includes else source

    # The steps of a fit.

    def checked_setup(self, data: Observations, seed: int, method: str | None = "nuts") -> Setup:
        """All that is worked out before any fit by `method`. Every refusal of bad input happens here."""
        self._check_kind_of(data)
        data.check_fittable(self.least_rows)
        setup = Setup.of(data)
        if not data.are_points:
            setup.notes += notes_on_averaged_bands(data.schema)
        add_splines(setup)
        add_levels(setup, data)
        in_force = self._priors_for(setup)
        self.prepare(ModelData(setup, in_force), data, seed)
        if unused := [name for name in GAMMA_PRIORS if getattr(self.priors, name) != getattr(in_force, name)]:
            setup.notes.append(
                f"{self.title} does not use the priors {', '.join(unused)}. Those inverse gammas are for "
                "cGP, cGP₀, FSA and FR, with normal noise, and no censoring, smooth or group."
            )
        self._check_offset(setup)
        if method:
            METHODS[method].check(self.program(setup), self.title)
        return setup

    def _check_kind_of(self, data: Observations) -> None:
        schema = data.schema
        if schema.is_latent:
            is_censored = schema.family == "normal"
            asked = (
                "censored values (--coded censor, --censored)" if is_censored else f"--family {schema.family}"
            )
            require(
                self.sampled_program,
                f"{self.title} needs exact values with normal noise, because it integrates its field out. "
                f"For {asked}, use the gp model at points, or bym2 on areas.",
            )
        require(
            not (schema.placeless and self.needs_places),
            f"{self.title} needs locations, and {data.table.name} has none. Name them with --coords X,Y, "
            "join its polygons with --boundaries FILE, or use bym2 with --graph.",
        )
        of_areas = "bym2 or bradley" if schema.is_latent else "bym2, bradley or block_gp"
        require(
            not self.needs_points or data.are_points,
            f"{self.title} needs points, and {data.table.name} has polygons. Use the {of_areas} model, "
            "or name point columns with --coords.",
        )
        if schema.formula and (schema.smooths or schema.groups) and not self.takes_smooths_and_groups:
            term = (schema.smooths or schema.groups)[0]
            others = "gp or fr" if data.are_points else "bym2 or bradley"
            cause = f"{self.title} takes fixed terms, but no smooth or group. For {term.label}, use {others}."
            raise schema.formula.fault(term.span, cause)

    def _check_offset(self, setup: Setup) -> None:
        """An integrated program is given the response less the offset. A sampled one must add it itself."""
        formula = setup.schema.formula
        if not (formula and formula.offset) or self.takes_smooths_and_groups:
            return
        if self.linear_predictor(setup).is_sampled:
            raise formula.fault(formula.offset.span, f"{self.title} takes no offset. The gp model does.")

    def _priors_for(self, setup: Setup) -> Priors:
        schema = setup.schema
        if self.takes_gamma_priors and not (schema.is_latent or schema.smooths or schema.groups):
            return self.priors
        return replace(self.priors, **dict.fromkeys(GAMMA_PRIORS))  # type: ignore[arg-type]

    def is_sampled(self, data: ModelData) -> bool:
        """Whether Stan samples the random effects. Otherwise they are integrated out."""
        return self.integrated_program is None or not integrates_out(self.terms(data), data)

    def linear_predictor(self, setup: Setup) -> LinearPredictor:
        """The sum of the terms, on the rows of a `checked_setup` or of a fit."""
        data = ModelData(setup, self._priors_for(setup))
        return LinearPredictor(data, self.terms(data), self.is_sampled(data))

    def program(self, setup: Setup, likelihood: str | None = None) -> Program:
        """The Stan program for these rows. `likelihood` replaces the model's own."""
        likelihood = likelihood or self.likelihood
        require_choice("--likelihood", likelihood, IS_FAST)
        predictor = self.linear_predictor(setup)
        kind = self.sampled_program if predictor.is_sampled else self.integrated_program
        assert kind
        return kind(self.name, predictor, IS_FAST[likelihood])

    def problem(self, setup: Setup) -> Problem:
        """That program's text, with its data, as an engine receives them."""
        return self.program(setup).problem

    def fitted(self, data: Observations, sampler: Sampler, setup: Setup) -> Fit:
        """The fit of `data`, whose `checked_setup` this is."""
        started = time.perf_counter()
        run = run_until_finished(self.program(setup), sampler.settled(self.name, len(data)), self.title)
        groups = {
            "/": xr.Dataset(attrs={**run.tree.attrs, "approximate": int(run.diagnostics.approximate)}),
            "posterior": run.posterior,
            "sample_stats": run.tree["sample_stats"].to_dataset(),
            "observed_data": setup.constants[["response"]],
            "constant_data": setup.constants,
        }
        if "cavities" in run.tree.children:
            groups["cavities"] = run.tree["cavities"].to_dataset()
        return Fit(
            self.as_fitted_to(setup),
            data.schema,
            run.sampler,
            xr.DataTree.from_dict(groups),
            run.diagnostics,
            setup.notes + run.notes,
            time.perf_counter() - started,
            setup.layers,
            setup.findings,
        )

    def as_fitted_to(self, setup: Setup) -> Self:
        """An equal model, whose `stan_source` is the program for these rows."""
        program = self.program(setup)
        model = copy.copy(self)
        object.__setattr__(model, "_source_of_fit", program.source(program.plain_path))
        return model

    def settings(self) -> dict[str, Any]:
        """The settings, as JSON can hold them."""
        return {item.name: saved_setting(item.name, getattr(self, item.name)) for item in fields(self)}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        """The inverse of `settings`."""
        return cls(**{name: restored_setting(name, value) for name, value in settings.items()})
