"""The one kind of fit that every model gives."""

import os
import warnings
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import FitWarning, plural, require
from spatialzoo.base.words import number
from spatialzoo.draw.views import Section, View
from spatialzoo.engines.protocol import Sampler
from spatialzoo.engines.source import with_includes
from spatialzoo.inference.diagnostics import Diagnostics, chain_statistics
from spatialzoo.inference.export import write_problem
from spatialzoo.inference.generated_quantities import with_generated_quantities
from spatialzoo.io.store import Stored
from spatialzoo.io.table import Table
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.labels import unlabelled
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.parameter import EFFECT_DIMS
from spatialzoo.model.setup import Setup
from spatialzoo.observations.pieces import Targets
from spatialzoo.observations.schema import Schema
from spatialzoo.posterior.answer import Answer, answer
from spatialzoo.posterior.conditional_effects import ConditionalEffects
from spatialzoo.posterior.datatree import with_every_group
from spatialzoo.posterior.fit_or_stack import FitOrStack
from spatialzoo.posterior.maps import FitMaps
from spatialzoo.posterior.new_groups import notes_on_groups
from spatialzoo.posterior.specification import Specification
from spatialzoo.posterior.supports import Support, support_of
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.terms.matern.integrated import IntegratedMatern

_ROWS_SHOWN = 12
_MANY_ROWS = 20_000
_MANY_CELLS = 100_000
_RASTER_DRAWS = 100
_DRAWS_OF_EFFECTS = 2000
__all__ = ["Conditional", "Fit"]  # A released manual imports both from here.


@dataclass(repr=False, eq=False)
class Fit(FitOrStack):
    """A fitted model.

    Attributes:
        model: The model, with its settings.
        idata: An ArviZ DataTree: `posterior` in the user's units, `sample_stats`,
            `observed_data` after any transform, and `constant_data` with what prediction needs.
            Under expectation propagation, `cavities` has what LOO needs. `to_arviz` gives the other groups.
        diagnostics: R-hat, ESS, divergences, and `warnings` in plain words.
        notes: What was left out, repaired, chosen or assumed.
        seconds: The time that the fit took.
        findings: What looked wrong with the data. They are among the notes too.
    """

    model: Specification
    schema: Schema
    sampler: Sampler
    idata: xr.DataTree
    diagnostics: Diagnostics
    notes: list[str]
    seconds: float
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)

    @property
    def approximations(self) -> list[str]:
        return [method] if (method := self.diagnostics.approximation) else []

    @property
    def engine(self) -> str | None:
        """The engine that ran Stan: "embedded" or "cmdstan"; or None under expectation propagation."""
        engine: str | None = self.idata.attrs.get("engine")
        return engine

    @property
    def anisotropy(self) -> Anisotropy:
        """The anisotropy's `ratio` and `bearing`, as the fit used them. A ratio of 1 means isotropy."""
        return self.setup.anisotropy

    def summary(self, *, diagnostics: bool = False) -> pd.DataFrame:
        """Return a row for each parameter: its `mean`, `sd`, and a 95% interval from `lower` to `upper`.

        Basis and spline coefficients, and the effects of units, locations and groups, are left out.
        `diagnostics` adds the bulk `ess` and `rhat`, as in a saved fit's summary.csv.
        """
        parameters = self._scalar_parameters()
        chains = np.array(list(parameters.values()))
        draws = chains.reshape(len(parameters), -1)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
        columns = {"mean": draws.mean(axis=1), "sd": draws.std(axis=1), "lower": lower, "upper": upper}
        if diagnostics:
            unknown = np.full((3, len(parameters)), np.nan)
            rhat, ess, _ = unknown if self.approximate else chain_statistics(chains)
            columns["ess"] = ess
            columns["rhat"] = rhat
        return pd.DataFrame(columns, list(parameters))

    def effects(self) -> pd.DataFrame:
        """Return the response as each covariate, interaction or group changes, with all else at its average.

        That average is over the fitted rows, on the model's scale. Counts are given as rates. Under a
        transform, the values are medians.

        Returns:
            A row for each `value` of each `term`'s `covariate`: along its range, at each class, or at each
                group from the lowest up. In an interaction, `given` has the other covariates' values. Then
                come the `mean`, the `sd`, and a 95% interval from `lower` to `upper`.
        """
        return ConditionalEffects(self.linear_predictor, self.some_draws(_DRAWS_OF_EFFECTS)).table()

    def _scalar_parameters(self) -> dict[str, Array]:
        """Each entry of each parameter, as (chains, draws), under a name such as "beta[elevation]"."""
        parameters = {}
        for name, array in self.idata["posterior"].data_vars.items():
            if EFFECT_DIMS & set(array.dims):
                continue
            dims = array.dims[2:]
            for index in np.ndindex(array.shape[2:]):
                labels = [str(array[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
                entry = f"{name}[{', '.join(labels)}]" if labels else str(name)
                parameters[entry] = array.values[(..., *index)]
        return parameters

    def to_arviz(self, *, draws: int | None = None, rows: int | None = None) -> xr.DataTree:
        """Return a new DataTree with every group that ArviZ's plots and statistics need.

        `log_likelihood` and `posterior_predictive` are of each row given all the others, as in `loo`.
        A `FitWarning` says when draws or rows were left out, rows are censored, or the fit is approximate.

        Args:
            draws: The most draws to keep, over all chains. By default, as many as keep draws × rows
                within 20 million.
            rows: The most rows to keep, evenly spaced. By default 100,000.

        Returns:
            The groups `posterior`, `sample_stats`, `log_likelihood`, `log_prior`, `posterior_predictive`,
                `prior`, `prior_predictive`, `observed_data` and `constant_data`. The response is named
                `response`, and is in the user's units.
        """
        tree, notes = with_every_group(self.linear_predictor, self.idata, self.sampler.seed, draws, rows)
        for note in notes:
            warnings.warn(note, FitWarning, stacklevel=2)
        return tree

    def stan_source(self, includes: bool = False) -> str:
        """Return the plain Stan program of this fit's family and prior. `includes` expands each #include."""
        program = self.model.program(self.setup)
        source = program.source(program.plain_path)
        return with_includes(source) if includes else source

    def export(
        self, path: str | os.PathLike[str], *, likelihood: str = "exact", overwrite: bool = False
    ) -> None:
        """Write the Stan program and its data as JSON to a folder, for CmdStan alone to run.

        It is the plain program, with `log_lik` and `y_rep` as generated quantities, unless `likelihood`
        is "fast". `scaling.json` says how the response and the covariates were standardised, and what
        anisotropy transformed the coordinates.
        """
        program = self.model.program(self.setup, likelihood)
        program.check_size()
        problem = program.problem if program.is_fast else with_generated_quantities(program)
        scaling = program.data.scaling
        write_problem(problem, scaling, self.schema.terms, self.anisotropy, Path(path), overwrite)

    def maps(self) -> FitMaps:
        """Return the maps of the data, and of the predicted mean and sd."""
        return FitMaps(self)

    def views(self) -> list[View]:
        maps = self.maps()
        name = self.model.title
        require(maps.has_places, "This fit's areas have only names, so there is no map of them.")
        scale = maps.scale_with()
        return [maps.data(scale), maps.mean(name, scale), maps.sd(name)]

    def headline(self, title: str = "Verdict") -> Section:
        """Return a section of a report that says how the fit ran, and whether it can be trusted."""
        found = self.diagnostics
        sampler = self.sampler
        rows = self.idata["constant_data"].sizes["row"]
        if found.ep:
            nodes = plural(int(found.ep["nodes"]), "value")
            how = "by expectation propagation"
            how += f" at {nodes} of its hyperparameters" if found.ep["hyperparameters"] else ""
        else:
            how = f"on {self.idata.attrs['engine_version']}"
        took = "under a second" if self.seconds < 1 else f"{self.seconds:.0f} s"
        text = [f"{self.model.title} was fitted to {rows:,} rows in {took}, {how}."]
        if found.ep:
            text.append(
                f"It {'settled' if found.status == 'approximate' else 'did not settle'}: its last updates "
                f"changed the rows' approximations by {found.ep['site_change']:.3f}, and the "
                f"hyperparameters' posterior by {found.ep['last_round']:.3f}. Each should be at most 0.1."
            )
        if not self.approximate:
            text.append(
                f"It {'converged' if found.converged else 'did not converge'}: the worst R-hat is "
                f"{found.max_rhat:.3f}, the least bulk ESS is {found.min_ess_bulk:,.0f}, and "
                f"{found.divergences:,} of {sampler.chains * sampler.length:,} transitions diverged."
            )
        if found.table_error is not None:
            error = number(found.table_error, 2)
            text.append(f"The interpolated log-likelihood is within {error} of the exact one.")
        if found.neighbour_error is not None:
            text.append(
                f"The likelihood is Vecchia's approximation, with {self.setup.constants.attrs['neighbours']} "
                "neighbours. Twice as many would lower a location's conditional sd by "
                f"{found.neighbour_error:.2%}."
            )
        notes = [note for note in self.notes if note not in self.findings]
        return Section(title, text, found.warnings, notes=notes)

    def section(self) -> Section:
        section = self.headline(f"{self.model.title} fit of {self.schema.modelled}")
        section.warnings += self.findings
        table = self.summary().rename_axis("Parameter").reset_index()
        if len(table) > _ROWS_SHOWN:
            section.notes.append(f"summary() has all {len(table):,} parameters.")
        section.tables.append(table.head(_ROWS_SHOWN))
        return section

    def __repr__(self) -> str:
        rows = self.idata["constant_data"].sizes["row"]
        status = self.diagnostics.status
        return f"<{self.model.title} fit of {self.schema.modelled} to {rows:,} rows: {status}>"

    @property
    def setup(self) -> Setup:
        constants = self.idata["constant_data"].to_dataset()
        return Setup(constants, self.schema, self.notes, self.layers, self.findings)

    @property
    def linear_predictor(self) -> LinearPredictor:
        """The model's terms, on the fitted rows."""
        return self.model.linear_predictor(self.setup)

    @property
    def support(self) -> Support:
        return support_of(self.linear_predictor, self.model.title)

    def some_draws(self, most: int) -> Draws:
        """Return at `most` so many posterior draws, evenly spaced through the chains, each (draws, ...)."""
        return unlabelled(self.idata["posterior"].to_dataset(), most)

    @property
    def draws_in_answer(self) -> int:
        sizes = self.idata["posterior"].sizes
        return min(self.model.prediction_draws, int(sizes["chain"] * sizes["draw"]))

    def answer(self, targets: Targets) -> Answer:
        return answer(self.support, self.some_draws(self.model.prediction_draws), targets)

    def cluster_of(self, table: Table, refuse_unseen: bool = True) -> Array | None:
        clusters = self.linear_predictor.clusters
        return clusters.named_in(table, refuse_unseen=refuse_unseen) if clusters else None

    def notes_on_groups(self, table: Table, x: Array, what: str) -> list[str]:
        return notes_on_groups(self.linear_predictor, table, x, what) if self.schema.groups else []

    def why_no_weights(self) -> str | None:
        return self.support.why_no_weights()

    def for_many_cells(self, count: float) -> tuple["Fit", list[str]]:
        model = self.model
        posterior = self.idata["posterior"].to_dataset()
        most = model.prediction_draws
        notes = []
        if count > _MANY_CELLS and self._integrates_a_process:
            notes.append(
                f"With so many cells, {model.title} averages over {_RASTER_DRAWS} draws, not {most}."
            )
            most = _RASTER_DRAWS
        draws = self.some_draws(most)
        kept = {name: (array.dims, draws[str(name)][None]) for name, array in posterior.data_vars.items()}
        idata = xr.DataTree.from_dict({"posterior": xr.Dataset(kept), "constant_data": self.setup.constants})
        return replace(self, idata=idata), notes

    def for_maps(self) -> tuple["Fit", list[str]]:
        light = self.for_many_cells(np.inf)[0]
        if not self._integrates_a_process or self.setup.rows <= _MANY_ROWS:
            return light, []
        for parameter in self.linear_predictor.term(IntegratedMatern).parameters():
            draws = np.asarray(light.idata["posterior"][parameter.name])
            draws[:] = np.median(draws, axis=1, keepdims=True)
        return light, ["With so many rows, the maps take the covariance at its posterior median."]

    @property
    def _integrates_a_process(self) -> bool:
        """Whether a process is integrated out. Each draw then gives a whole normal, so a few will do."""
        return self.linear_predictor.find(IntegratedMatern) is not None

    @property
    def usual_target(self) -> str:
        return self.support.usual_target

    @property
    def areas(self) -> Array | None:
        return self.support.areas

    @property
    def knows_covariates(self) -> bool:
        return self.support.knows_covariates

    @property
    def needs_covariates(self) -> bool:
        return self.support.needs_covariates

    def stored(self) -> Stored:
        description = {
            "model": self.model.name,
            "settings": self.model.settings(),
            "schema": asdict(self.schema),
            "sampler": asdict(self.sampler),
            "diagnostics": asdict(self.diagnostics),
            "notes": self.notes,
            "seconds": self.seconds,
            "findings": self.findings,
        }
        summary = self.summary(diagnostics=True).rename_axis("parameter").reset_index()
        return Stored(description, self.idata, self.layers, tables={"summary": summary})

    @classmethod
    def restored(cls, model: Specification, stored: Stored) -> "Fit":
        """Rebuild a fit of this `model` from what `stored` gave, once that is in today's format."""
        saved = stored.description
        assert stored.idata is not None
        posterior = stored.idata["posterior"].to_dataset()
        if empty := [name for name, size in posterior.sizes.items() if not size]:
            stored.idata["posterior"] = posterior.drop_dims(empty)
        return cls(
            model,
            Schema.from_dict(saved["schema"]),
            Sampler(**saved["sampler"]),
            stored.idata,
            Diagnostics(**saved["diagnostics"]),
            saved["notes"],
            saved["seconds"],
            stored.layers,
            saved["findings"],
        )
