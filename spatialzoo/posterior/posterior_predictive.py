"""From a predictive distribution to a user's columns, for a fit or a stack."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import plural
from spatialzoo.base.progress import quietly, tracked, warn
from spatialzoo.base.workers import run_tasks
from spatialzoo.draw.display import Displayable
from spatialzoo.families import predictive
from spatialzoo.families.family import Outcomes, uniforms_for
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import READING, Wanted
from spatialzoo.io.store import Stored
from spatialzoo.io.table import Table
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.finest import FinestUnits
from spatialzoo.observations import Observations
from spatialzoo.observations.pieces import MODEL_SCALE, RESPONSE_SCALE, Coverage, Targets
from spatialzoo.observations.schema import Schema
from spatialzoo.observations.targets import areas_named, far_in_covariates, far_in_space
from spatialzoo.posterior.answer import Answer
from spatialzoo.posterior.supports import Support
from spatialzoo.space.blocks import compact_groups
from spatialzoo.space.places import centres, has_places, is_point, read_places

RESULT_COLUMNS = ("mean", "sd", "lower", "upper")
APPROXIMATE = "laplace (approximate)"
_TARGETS_IN_MEMORY = 25_000
_POLYGONS_ON_RASTERS = 100
_TARGETS_PER_TASK = 2_000


@dataclass(frozen=True)
class Summaries:
    """`frame` has a row for each result, and `coverage` one for each target."""

    frame: pd.DataFrame
    coverage: Coverage


class PosteriorPredictive(Displayable):
    schema: Schema

    @property
    @abstractmethod
    def approximate(self) -> bool:
        """Whether the Laplace approximation lies behind the predictions."""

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
        """Whether a point's prediction is of the surface or of a new reading, unless the user says."""

    @abstractmethod
    def answer(self, targets: Targets) -> Answer:
        """The posterior of each target's average. Every prediction, map and score comes from here."""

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
        """The cluster that each new row names, if the fit was given clusters and the rows name theirs."""

    @abstractmethod
    def why_no_weights(self) -> str | None:
        """Why it cannot follow a raster within a polygon, if it cannot."""

    @abstractmethod
    def for_many_cells(self, count: float) -> tuple[Self, list[str]]:
        """A light copy to send to workers, with no more draws than so many cells need; and notes."""

    def for_maps(self) -> tuple[Self, list[str]]:
        """A copy that predicts quickly enough for a picture; and what it leaves out."""
        return self.for_many_cells(np.inf)[0], []

    @abstractmethod
    def stored(self) -> Stored: ...

    @property
    def fitted_to_areas(self) -> bool:
        """Then its covariates are those of whole polygons, and say nothing of cells within them."""
        return self.areas is not None or self.setup.rows_are_areas

    @property
    def fitted_covariates(self) -> Array:
        """(rows, terms), in the schema's order."""
        return np.asarray(self.setup.constants["covariates"].sel(covariate=self.schema.terms))

    def mixture(self, shapes: Array, x: Array) -> Mixture:
        """The surface at projected shapes with covariates `x`. The mean is NaN where there is no answer."""
        return self.answer(Targets.of_surface(shapes, x)).mixture

    def of_units(self) -> Targets:
        """The finest units of a model of areas, each with its own strata and covariates."""
        areas = self.setup.areas
        own = np.full((len(areas), len(self.schema.terms)), np.nan)
        return replace(Targets.of_surface(areas, own), unit=np.arange(len(areas)))

    def units_named(self, table: Table, coords: Sequence[str] | None = None) -> Array | None:
        """Each row's finest unit, or −1, where identifiers and not outlines say which it is."""
        name, units = self.schema.id, self.setup.layers.get("units")
        if not name or units is None or name not in units:
            return None
        has_no_outlines = table.find(name) and is_point(self.setup.areas).all()
        if has_no_outlines or not (coords or has_places(table)):
            return areas_named(table, name, Table(units, "the fit"))
        return None

    def shapes_of(self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None) -> Array:
        """New rows' projected places."""
        if (at := self.units_named(table, coords)) is not None:
            return np.array([*self.setup.areas, None], dtype=object)[at]
        return self.schema.projection.apply(self.schema.places(table, coords, crs), table.name)

    def places_of(
        self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None
    ) -> gpd.GeoSeries:
        """The same in their own CRS."""
        if self.schema.placeless:
            return read_places(table, coords, crs)
        if not (coords or has_places(table)) and (at := self.units_named(table)) is not None:
            return self.setup.layers["units"].geometry.reset_index(drop=True).reindex(at)
        return self.schema.places(table, coords, crs)

    def design_of(self, table: Table, schema: Schema | None = None) -> tuple[Array, Array]:
        """New rows' covariates, (rows, terms); and whether each row has all that the fit needs of them."""
        schema = schema or self.schema
        known = schema.without_unseen_classes(table)
        x = schema.design(known) if self.needs_covariates else schema.design_as_far_as_given(known)
        given = schema.only([name for name in schema.covariates if table.find(name)]).terms
        is_blank = np.isnan(x[:, np.isin(schema.terms, given)]).any(axis=1)
        is_complete = np.asarray(~is_blank | self.knows_covariates)
        for unseen in schema.unseen_classes(table).values():
            is_complete &= ~unseen
        return x, is_complete

    def far_off(self, shapes: Array, x: Array, name: str) -> list[str]:
        """Findings about targets that lie far outside the fitted rows."""
        setup, schema = self.setup, self.schema
        has_hull = self.areas is None and not schema.placeless
        in_space = far_in_space(shapes, setup["xy"], name, schema.projection.unit) if has_hull else []
        return [*in_space, *far_in_covariates(x, self.fitted_covariates, schema.terms, name)]

    def scored(self, held: Observations, average_scale: str = RESPONSE_SCALE) -> pd.DataFrame:
        """Predictions of these rows, with their scores. No prediction sees their values."""
        rows, is_count = held.outcomes, bool(self.schema.link)
        stated = rows.known if is_count else held.stated[held.usable]
        cluster = self.cluster_of(held.table, refuse_unseen=False)
        unit = None
        if self.areas is not None and is_point(self.areas).all():
            unit = self.units_named(held.table)
        targets = Targets(
            held.shapes,
            held.x,
            Wanted(np.full(len(held), not is_count), stated),
            unit=None if unit is None else unit[held.usable],
            cluster=None if cluster is None else cluster[held.usable],
            # A held-out area is scored as the model takes a fitted one.
            average_scale=MODEL_SCALE if self.fitted_to_areas else average_scale,
            with_nugget=self.usual_target == READING,
        )
        frame = self.summaries(targets, rows).frame
        return frame.assign(censored=rows.side) if rows.side.any() else frame

    def summaries(self, targets: Targets, held: Outcomes | None = None) -> Summaries:
        """The user's columns for each target, or each group of them. Outcomes `held` out add scores."""
        uniform = uniforms_for(held) if held else np.zeros(0)
        coverage = Coverage.of_nothing(len(targets))
        batches = _batches(targets)
        is_long = targets.rasters is not None or targets.group is not None
        parts = []
        for rows in tracked(batches, "Summing" if is_long and batches else ""):
            some = targets.rows(rows)
            with quietly(is_long):
                found = self.answer(some)
            coverage.fill(rows, found.coverage)
            if some.weight is not None:
                coverage.weight[rows] = some.weight
            surface = found.mixture
            wanted = _wanted_of(some, found, coverage.weight[rows], bool(self.schema.link))
            if held:
                surface = _with_density(surface, some)
            frame = self.described(surface, wanted, (held.rows(rows), uniform[rows]) if held else None)
            parts.append(frame.set_axis(np.unique(targets.result[rows])[frame.index]))
        empty = pd.DataFrame(columns=predictive.column_names(self.setup.family, targets.wanted), dtype=float)
        frame = pd.concat([part for part in parts if len(part)] or [empty])
        columns = empty.columns.union(frame.columns, sort=False)
        return Summaries(frame.reindex(range(targets.result.max(initial=-1) + 1), columns=columns), coverage)

    def described(
        self, surface: Mixture, wanted: Wanted, held: tuple[Outcomes, Array] | None = None
    ) -> pd.DataFrame:
        """The columns of the rows of `surface` that have an answer, by their positions."""
        known = np.flatnonzero(np.isfinite(surface.mean).all(axis=1))
        chunks = np.array_split(known, -(-len(known) // _TARGETS_PER_TASK)) if len(known) else []
        family, transform = self.setup.family, self.schema.transform
        tasks = [
            (surface.rows(at), family, transform, wanted.rows(at), held and (held[0].rows(at), held[1][at]))
            for at in chunks
        ]
        results = run_tasks(predictive.summary, tasks, light=len(tasks) < 3)
        factors = [pd.DataFrame(result, at) for result, at in zip(results, chunks, strict=True)]
        return pd.concat(factors) if factors else pd.DataFrame(index=known)


def _batches(targets: Targets) -> list[Array]:
    """Rows that are answered together: near each other, or of whole groups."""
    most = _POLYGONS_ON_RASTERS if targets.rasters else _TARGETS_IN_MEMORY
    if not len(targets):
        return []
    if targets.group is None:
        return compact_groups(centres(targets.shapes), most)
    batch = np.cumsum(np.bincount(targets.group)) // most
    return [rows for rows in members_of(batch[targets.group]) if len(rows)]


def _wanted_of(targets: Targets, found: Answer, weight: Array, is_count: bool) -> Wanted:
    """For each result, from what is wanted of its rows."""
    wanted, result = targets.wanted, targets.result
    if targets.group is not None:
        # A group's exposure is the sum of its rows'. Their stated errors are in its nugget already.
        stated = np.bincount(result, wanted.stated) if is_count else np.zeros(result.max() + 1)
        wanted = replace(wanted, reading=np.bincount(result, wanted.reading) > 0, stated=stated)
    factor = np.bincount(result, weight) if targets.as_total else None
    return replace(wanted, factor=factor, dispersion=found.dispersion)


def _with_density(surface: Mixture, targets: Targets) -> Mixture:
    """A polygon's simulated averages need one, for the score of a value that has no error."""
    has_noise = (surface.sd**2 + surface.nugget).any(axis=1) | (targets.wanted.stated > 0)
    bare = np.flatnonzero(~has_noise & ~is_point(targets.shapes) & ~shapely.is_missing(targets.shapes))
    return surface.smoothed(bare) if len(bare) else surface


def tell_of_empty(asked: int, usable: int, answered: int, what: str = "row") -> None:
    if asked > usable:
        warn(f"{plural(asked - usable, what)} left empty: a place or a covariate is missing.")
    if usable > answered:
        warn(f"{plural(usable - answered, what)} left empty: outside the fit's areas.")


def tell_of_strata(coverage: Coverage, what: str) -> None:
    """Of the targets whose result does not mean quite what their row says."""
    if count := int(coverage.lacks_strata.sum()):
        warn(
            f"Warning: in {plural(count, what)}, an area has no row for the stratum that is asked for, or "
            "has rows with a blank exposure or covariate. The result is that of the other rows."
        )
    if count := int(coverage.keeps_covariates.sum()):
        warn(
            f"In {plural(count, what)}, a covariate equals its average over the areas within, so those keep "
            "their own values. For a what-if at that value, predict at the areas, and sum them with --by."
        )
