"""The base of every model: fitting and simulation, from its definition."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spatialzoo.base import progress, workers
from spatialzoo.base.errors import FitWarning
from spatialzoo.core.definition import Definition, Sampled, pooled
from spatialzoo.engines.choice import with_engine
from spatialzoo.engines.protocol import Sampler
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.inference import reruns as extension
from spatialzoo.inference.diagnostics import diagnose
from spatialzoo.model.labels import labelled
from spatialzoo.model.setup import Setup
from spatialzoo.observations import Observations, combine
from spatialzoo.posterior.fit import Fit

__all__ = ["Model", "Sampled", "pooled"]  # A released manual imports all three from here.


@dataclass(frozen=True, kw_only=True)
class Model(Definition):
    """The base of every model: configure it, then `fit`."""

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
        data, settings = combine(data), Sampler(**sampler)
        with workers.using(scheduler), progress.quietly(quiet):
            settings = with_engine(settings)
            setup = self.checked_setup(data, settings.seed)
            for finding in setup.findings:
                warnings.warn(finding, FitWarning, stacklevel=2)
            fit = self.fitted(data, settings, setup)
        for warning in fit.diagnostics.warnings:
            warnings.warn(f"{self.title}: {warning}", FitWarning, stacklevel=2)
        return fit

    def simulate(self, data: Observations, draws: int = 1, seed: int = 1) -> xr.Dataset:
        """Parameters from the prior, and a `response` at the data's places for each draw."""
        data = combine(data)
        if (form := self.form_for(data.schema)) is not self:
            return form.simulate(data, draws, seed)
        setup, rng = self.checked_setup(data, seed), np.random.default_rng(seed)
        parameters = self.prior_draws(setup, draws, rng)
        response = self.response_given(setup, parameters, rng)
        simulated = labelled(parameters, self.dims, setup, {"draw": draws})
        inverse = TRANSFORMS[data.schema.transform].inverse
        return simulated.assign(response=(("draw", "row"), inverse(response)))

    def fitted(self, data: Observations, sampler: Sampler, setup: Setup) -> Fit:
        """Sample, and carry on within the budget until the fit converges."""
        if (form := self.form_for(data.schema)) is not self:
            return form.fitted(data, sampler, setup)
        started, sampler = time.perf_counter(), sampler.settled(self.name, len(data))
        earlier: list[extension.Attempt] = []
        while True:
            fit = self._attempt(data, sampler, setup)
            further = extension.next_sampler(sampler, fit.diagnostics, len(earlier))
            if further is None:
                break
            earlier.append(extension.attempt(sampler, fit.diagnostics, fit.seconds))
            progress.say(f"{self.title} has not converged yet, and runs again.")
            sampler = further
        fit.diagnostics = replace(fit.diagnostics, earlier=earlier)
        fit.notes += extension.notes(earlier, sampler)
        fit.seconds = time.perf_counter() - started
        return fit

    def _attempt(self, data: Observations, sampler: Sampler, setup: Setup) -> Fit:
        started, sampled = time.perf_counter(), self.sample(setup, sampler)
        statistics = sampled.tree["sample_stats"].to_dataset()
        sizes = {name: statistics.sizes[name] for name in ("chain", "draw")}
        posterior = labelled(sampled.draws, self.dims, setup, sizes)
        chains = posterior.drop_vars(self.drawn_afterwards, errors="ignore")
        diagnostics = diagnose(
            chains, statistics, table_error=sampled.table_error, neighbour_error=sampled.neighbour_error
        )
        groups = {
            "/": xr.Dataset(attrs={**sampled.tree.attrs, "approximate": int(diagnostics.approximate)}),
            "posterior": posterior,
            "sample_stats": statistics,
            "observed_data": setup.constants[["response"]],
            "constant_data": setup.constants,
        }
        idata, notes = xr.DataTree.from_dict(groups), setup.notes + sampled.notes
        if "threads_note" in sampled.tree.attrs:
            notes.append(sampled.tree.attrs["threads_note"])
        seconds = time.perf_counter() - started
        return Fit(
            self, data.schema, sampler, idata, diagnostics, notes, seconds, setup.layers, setup.findings
        )
