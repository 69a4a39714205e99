"""The posterior predictive distribution of a fit or a stack, and its summary as a user's columns."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.progress import quietly, tracked
from spatialzoo.base.workers import run_tasks
from spatialzoo.draw.display import Displayable
from spatialzoo.families import predictive
from spatialzoo.families.family import Outcomes, uniforms_for
from spatialzoo.families.members import Member
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import READING, Wanted
from spatialzoo.io.store import Stored
from spatialzoo.io.table import Table
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.finest import FinestUnits
from spatialzoo.observations import Observations
from spatialzoo.observations.groups import has_columns
from spatialzoo.observations.pieces import MODEL_SCALE, RESPONSE_SCALE, Coverage, Targets
from spatialzoo.observations.schema import Schema
from spatialzoo.observations.targets import areas_named, far_in_covariates, far_in_space
from spatialzoo.posterior.answer import Answer
from spatialzoo.posterior.supports import Support
from spatialzoo.space.blocks import compact_groups
from spatialzoo.space.places import centres, has_places, is_point, read_places

RESULT_COLUMNS = ("mean", "sd", "lower", "upper")
_TARGETS_IN_MEMORY = 25_000
_FEW_DRAWS = 100
_POLYGONS_ON_RASTERS = 100
_TARGETS_PER_TASK = 2_000


@dataclass(frozen=True)
class Summaries:
    """Summarised predictions. `frame` has a row for each result, and `coverage` one for each target."""

    frame: pd.DataFrame
    coverage: Coverage


class PosteriorPredictive(Displayable):
    """The predictive distribution at any targets, which tables, rasters, maps and scores all draw on.

    A subclass supplies `answer`. This class reads new rows as the fitted ones were read, and turns answers
    into means, sds, intervals and scores.
    """

    schema: Schema

    @property
    @abstractmethod
    def approximations(self) -> list[str]:
        """The approximate methods that lie behind the predictions: "ep", "laplace", both or none."""

    @property
    def approximate(self) -> bool:
        """Whether there are any."""
        return bool(self.approximations)

    @property
    def method_label(self) -> str:
        """What results say of them, such as "ep (approximate)"."""
        return f"{' and '.join(self.approximations)} (approximate)"

    @property
    @abstractmethod
    def support(self) -> Support:
        """How the fitted rows lie in space. A stack has that of a member with areas, if one has any."""

    @property
    def setup(self) -> Setup:
        """The fitted rows, and what the model worked out from them."""
        return self.support.setup

    @property
    def units(self) -> FinestUnits | None:
        """The finest units, in a model of areas."""
        return self.support.predictor.units

    @property
    @abstractmethod
    def usual_target(self) -> str:
        """The default of `--of`: "surface" for the latent field, or "reading" for a new observation."""

    @property
    @abstractmethod
    def draws_in_answer(self) -> int:
        """The number of posterior draws that `answer` uses."""

    @abstractmethod
    def answer(self, targets: Targets) -> Answer:
        """Return the posterior of each target's average. Every prediction, map and score comes from here."""

    @property
    @abstractmethod
    def areas(self) -> Array | None:
        """The projected polygons outside which there is no prediction, if there are any."""

    @property
    @abstractmethod
    def knows_covariates(self) -> bool:
        """Whether a blank covariate in a new row means that of the fit's own areas."""

    @property
    @abstractmethod
    def needs_covariates(self) -> bool:
        """Whether new rows must have a column for every covariate."""

    @abstractmethod
    def cluster_of(self, table: Table, refuse_unseen: bool = True) -> Array | None:
        """Return the cluster that each new row names, (rows,); or None if the fit or the rows name none.

        With `refuse_unseen`, a label that the fit never saw is an error.
        """

    @abstractmethod
    def why_no_weights(self) -> str | None:
        """Return the reason why the model cannot follow a raster within a polygon, or None if it can."""

    @abstractmethod
    def for_many_cells(self, count: float) -> tuple[Self, list[str]]:
        """Return a light copy for workers, with only the draws that `count` cells need; and any notes."""

    def for_maps(self) -> tuple[Self, list[str]]:
        """Return a copy that predicts quickly enough for a picture, and notes on what it leaves out."""
        return self.for_many_cells(np.inf)[0], []

    @abstractmethod
    def stored(self) -> Stored:
        """Return everything that `save` writes."""

    @property
    def fitted_to_areas(self) -> bool:
        """Whether the fit is of polygons. Its covariates then say nothing of the cells within them."""
        return self.areas is not None or self.setup.rows_are_areas

    @property
    def fitted_covariates(self) -> Array:
        """(rows, variables): those of the fitted rows, in the schema's order, without the groups."""
        return self.setup.variables[:, : self.schema.group_columns.start]

    @abstractmethod
    def notes_on_groups(self, table: Table, x: Array, what: str) -> list[str]:
        """Return notes on any rows or cells, as `what` says, whose variables `x` name no fitted group."""

    def mixture(self, shapes: Array, x: Array) -> Mixture:
        """Return the latent field's posterior, (shapes, draws). Its mean is NaN where there is no answer.

        `shapes` are projected points or polygons, and `x` their (shapes, variables).
        """
        return self.answer(Targets.of_surface(shapes, x)).mixture

    def of_units(self) -> Targets:
        """Return the finest units of a model of areas as targets, each with its own strata and covariates."""
        areas = self.setup.areas
        blank_x = np.full((len(areas), len(self.schema.variables)), np.nan)
        return replace(Targets.of_surface(areas, blank_x), unit=np.arange(len(areas)))

    def units_named(self, table: Table, coords: Sequence[str] | None = None) -> Array | None:
        """Return the finest unit that each row's identifier names, or −1, as (rows,).

        It is None where the rows are located by their geometry, or the fit has no identifiers.
        """
        name = self.schema.id
        units = self.setup.layers.get("units")
        if not name or units is None or name not in units:
            return None
        has_no_outlines = table.find(name) and is_point(self.setup.areas).all()
        if has_no_outlines or not (coords or has_places(table)):
            return areas_named(table, name, Table(units, "the fit"))
        return None

    def shapes_of(self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None) -> Array:
        """Return new rows' points or polygons in the fit's projection, (rows,). A row with none has None."""
        if (at := self.units_named(table, coords)) is not None:
            return np.array([*self.setup.areas, None], dtype=object)[at]
        return self.schema.projection.apply(self.schema.places(table, coords, crs), table.name)

    def places_of(
        self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None
    ) -> gpd.GeoSeries:
        """Return new rows' points or polygons in their own CRS."""
        if self.schema.placeless:
            return read_places(table, coords, crs)
        if not (coords or has_places(table)) and (at := self.units_named(table)) is not None:
            return self.setup.layers["units"].geometry.reset_index(drop=True).reindex(at)
        return self.schema.places(table, coords, crs)

    def variables_of(self, table: Table, excused: Sequence[str] = ()) -> tuple[Array, Array]:
        """Return new rows' (rows, variables), and whether each has all that the fit needs, (rows,).

        A row need not have the covariates that are `excused`.
        """
        schema = self.schema
        known = schema.without_unseen_classes(table)
        x = schema.variables_in(known) if self.needs_covariates else schema.variables_as_far_as_given(known)
        needed = schema.only([name for name in schema.covariates if table.find(name) and name not in excused])
        groups = [schema.variables.index(x.label) for x in schema.groups if has_columns(table, x)]
        given = schema.positions(needed) + groups
        is_complete = np.asarray(~np.isnan(x[:, given]).any(axis=1) | self.knows_covariates)
        for unseen in needed.unseen_classes(table).values():
            is_complete &= ~unseen
        of_needed = np.where(np.isin(np.arange(x.shape[1]), given), x, np.nan)
        return x, is_complete & schema.is_defined(of_needed)

    def far_off(self, shapes: Array, x: Array, name: str) -> list[str]:
        """Return findings about targets that lie far from the fitted rows, in space or in a covariate.

        `shapes` is (targets,), `x` is (targets, variables), and `name` is that of their table.
        """
        schema = self.schema
        findings = []
        if self.areas is None and not schema.placeless:
            findings += far_in_space(shapes, self.setup["xy"], name, schema.projection.unit)
        covariates = x[:, : schema.group_columns.start]
        findings += far_in_covariates(covariates, self.fitted_covariates, schema.covariate_variables, name)
        return findings

    def scored(self, held: Observations, average_scale: str = RESPONSE_SCALE) -> pd.DataFrame:
        """Return a row of predictions and scores for each `held`-out row. No prediction sees their values."""
        rows = held.outcomes
        is_count = bool(self.schema.link)
        # What a row states beside its value: a count's exposure or trials, or else its error variance.
        stated = rows.known if is_count else held.stated[held.usable]
        cluster = self.cluster_of(held.table, refuse_unseen=False)
        unit = None
        if self.areas is not None and is_point(self.areas).all():
            unit = self.units_named(held.table)
        targets = Targets(
            held.shapes,
            self._variables_of_held(held),
            Wanted(np.full(len(held), not is_count), stated),
            unit=None if unit is None else unit[held.usable],
            cluster=None if cluster is None else cluster[held.usable],
            # A held-out area is scored as the model takes a fitted one.
            average_scale=MODEL_SCALE if self.fitted_to_areas else average_scale,
            with_nugget=self.usual_target == READING,
        )
        frame = self.summaries(targets, rows).frame
        return frame.assign(censored=rows.side) if rows.side.any() else frame

    def _variables_of_held(self, held: Observations) -> Array:
        """They may have been read under another formula, as beside a stack."""
        is_same = (held.schema.covariates, held.schema.groups) == (self.schema.covariates, self.schema.groups)
        is_same = is_same and held.schema.variables == self.schema.variables
        return np.asarray((held.variables if is_same else self.schema.variables_in(held.table))[held.usable])

    def summaries(self, targets: Targets, held: Outcomes | None = None) -> Summaries:
        """Return the mean, sd, interval and other columns of each target, or of each group of them.

        `held` has a held-out outcome for each target, and adds the columns of its scores.
        """
        uniform = uniforms_for(held) if held else np.zeros(0)
        coverage = Coverage.of_nothing(len(targets))
        batches = _batches(targets, self.draws_in_answer)
        is_slow = targets.rasters is not None or targets.group is not None
        parts = []
        for rows in tracked(batches, "Summing" if is_slow and batches else ""):
            some = targets.rows(rows)
            with quietly(is_slow):
                found = self.answer(some)
            coverage.fill(rows, found.coverage)
            if some.weight is not None:
                coverage.weight[rows] = some.weight
            wanted = _wanted_of(some, coverage.weight[rows], bool(self.schema.link))
            if held:
                latent = _with_density(found.mixture, some)
                frame = self.described(latent, found.members, wanted, (held.rows(rows), uniform[rows]))
            else:
                frame = self.described(found.mixture, found.members, wanted)
            results = np.unique(targets.result[rows])
            parts.append(frame.set_axis(results[frame.index]))
        return Summaries(self._joined(parts, targets), coverage)

    def _joined(self, parts: list[pd.DataFrame], targets: Targets) -> pd.DataFrame:
        """The batches' rows in order, with an empty row for each result that has no answer."""
        names = predictive.column_names(self.setup.family, targets.wanted)
        empty = pd.DataFrame(columns=names, dtype=float)
        frame = pd.concat([part for part in parts if len(part)] or [empty])
        columns = empty.columns.union(frame.columns, sort=False)
        results = targets.result.max(initial=-1) + 1
        return frame.reindex(range(results), columns=columns)

    def described(
        self,
        latent: Mixture,
        members: list[Member],
        wanted: Wanted,
        held: tuple[Outcomes, Array] | None = None,
    ) -> pd.DataFrame:
        """Return the user's columns for the results that have an answer, indexed by their positions.

        Args:
            latent: (results, draws), the latent field's posterior, on the model's scale.
            members: The fits that its draws come from, each with its family.
            wanted: What to predict of each result.
            held: Held-out outcomes to score, and a uniform number for each, to randomise its PIT.
        """
        answered = np.flatnonzero(np.isfinite(latent.mean).all(axis=1))
        if not len(answered):
            return pd.DataFrame(index=answered)
        chunks = np.array_split(answered, math.ceil(len(answered) / _TARGETS_PER_TASK))
        tasks = []
        for at in chunks:
            to_score = None
            if held:
                outcomes, uniform = held
                to_score = outcomes.rows(at), uniform[at]
            of_chunk = [member.rows(at) for member in members]
            tasks.append((latent.rows(at), of_chunk, self.schema.transform, wanted.rows(at), to_score))
        results = run_tasks(predictive.summary, tasks, light=len(tasks) < 3)
        return pd.concat([pd.DataFrame(result, at) for result, at in zip(results, chunks, strict=True)])


def _batches(targets: Targets, draws: int) -> list[Array]:
    """Rows that are answered together: near each other, or of whole groups."""
    most = _TARGETS_IN_MEMORY
    if targets.rasters:
        most = _POLYGONS_ON_RASTERS
    elif draws <= _FEW_DRAWS:  # Each batch factorises the covariances again, so a raster's window is one.
        most *= 3
    if not len(targets):
        return []
    if targets.group is None:
        return compact_groups(centres(targets.shapes), most)
    batch = np.cumsum(np.bincount(targets.group)) // most
    return [rows for rows in members_of(batch[targets.group]) if len(rows)]


def _wanted_of(targets: Targets, weight: Array, is_count: bool) -> Wanted:
    """What is wanted of each result, from what is wanted of its rows."""
    wanted = targets.wanted
    result = targets.result
    if targets.group is not None:
        # For counts, `stated` is the exposure, and a group's is the sum of its rows'. Otherwise it is an
        # error variance, and the rows' errors are in the group's nugget already.
        stated = np.bincount(result, wanted.stated) if is_count else np.zeros(result.max() + 1)
        wanted = replace(wanted, reading=np.bincount(result, wanted.reading) > 0, stated=stated)
    factor = np.bincount(result, weight) if targets.as_total else None
    return replace(wanted, factor=factor)


def _with_density(latent: Mixture, targets: Targets) -> Mixture:
    """Smooth a polygon's simulated averages into a density, to score a value that has no error."""
    has_noise = (latent.sd**2 + latent.nugget).any(axis=1) | (targets.wanted.stated > 0)
    is_polygon = ~is_point(targets.shapes) & ~shapely.is_missing(targets.shapes)
    noiseless = np.flatnonzero(~has_noise & is_polygon)
    return latent.smoothed(noiseless) if len(noiseless) else latent
