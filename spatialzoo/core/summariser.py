"""From a predictive distribution to a user's columns, for a fit or a stack."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural
from spatialzoo.base.progress import warn
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.setup import Setup
from spatialzoo.draw.display import Displayable
from spatialzoo.families import predictive
from spatialzoo.families.family import Outcomes, uniforms_for
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import Wanted
from spatialzoo.io.store import Stored
from spatialzoo.io.table import Table
from spatialzoo.observations import Observations
from spatialzoo.observations.cells import Cells
from spatialzoo.observations.schema import Schema
from spatialzoo.observations.targets import (
    areas_named,
    far_in_covariates,
    far_in_space,
)
from spatialzoo.space.blocks import compact_groups
from spatialzoo.space.overlay import covered_share
from spatialzoo.space.places import centres, has_places, is_point, read_places

RESULT_COLUMNS = ("mean", "sd", "lower", "upper")
APPROXIMATE = "laplace (approximate)"
_PLACES_IN_MEMORY = 25_000
_PLACES_PER_TASK = 2_000


class Summariser(Displayable):
    schema: Schema

    @property
    @abstractmethod
    def approximate(self) -> bool:
        """Whether the Laplace approximation lies behind the predictions."""

    @property
    @abstractmethod
    def setup(self) -> Setup:
        """The fitted rows, and what the model worked out from them."""

    @property
    @abstractmethod
    def usual_target(self) -> str:
        """Whether a point's prediction is of the surface or of a new reading, unless the user says."""

    @abstractmethod
    def mixture(self, shapes: Array, x: Array) -> Mixture:
        """The surface at projected shapes with covariates `x`. The mean is NaN where there is no answer."""

    @property
    @abstractmethod
    def areas(self) -> Array | None:
        """The projected polygons outside which there is no prediction, if there are any."""

    @property
    @abstractmethod
    def knows_covariates(self) -> bool:
        """Whether it holds its areas' covariates, so that new rows need none."""

    @abstractmethod
    def pooled(self, cells: Cells) -> Mixture:
        """Each polygon's weighted average over its cells, taken draw by draw on the response's scale."""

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
        return self.areas is not None or bool(self.setup.constants.attrs.get("has_areas"))

    def _own_areas(self, table: Table, coords: Sequence[str] | None) -> Array | None:
        """A table that has no places may name the fit's own areas. Returns their positions, or −1."""
        name, units = self.schema.id, self.setup.layers.get("units")
        if name and units is not None and name in units and not coords and not has_places(table):
            return areas_named(table, name, Table(units, "the fit"))
        return None

    def shapes_of(self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None) -> Array:
        """New rows' projected places."""
        if (at := self._own_areas(table, coords)) is not None:
            return np.array([*self.setup.areas, None], dtype=object)[at]
        return self.schema.projection.apply(self.schema.places(table, coords, crs), table.name)

    def places_of(
        self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None
    ) -> gpd.GeoSeries:
        """The same in their own CRS."""
        if self.schema.placeless:
            return read_places(table, coords, crs)
        if (at := self._own_areas(table, coords)) is not None:
            return self.setup.layers["units"].geometry.reset_index(drop=True).reindex(at)
        return self.schema.places(table, coords, crs)

    def design_of(self, table: Table) -> Array:
        if self.knows_covariates and not any(map(table.find, self.schema.covariates)):
            return np.full((len(table.frame), len(self.schema.terms)), np.nan)
        return self.schema.design(table)

    def where_possible(self, shapes: Array, x: Array, wanted: Wanted) -> tuple[pd.DataFrame, int]:
        """As `summaries`, but empty where a place or a covariate is missing; and how many had both."""
        complete = ~np.isnan(x).any(axis=1) | self.knows_covariates
        usable = np.flatnonzero(~shapely.is_missing(shapes) & complete)
        summary = self.summaries(shapes[usable], x[usable], wanted.rows(usable)).set_axis(usable)
        return summary.reindex(range(len(shapes))), len(usable)

    def labelled(self, summary: pd.DataFrame, shapes: Array, wanted: Wanted) -> dict[str, Any]:
        results = {name: summary[name].to_numpy() for name in summary} | {"predicts": wanted.labels}
        if (areas := self.areas) is not None and not is_point(areas).all():
            results["covered"] = covered_share(shapes, areas)
        if self.approximate:
            results["method"] = np.full(len(shapes), APPROXIMATE)
        return results

    def far_off(self, shapes: Array, x: Array, name: str) -> list[str]:
        """Findings about targets that lie far outside the fitted rows."""
        setup, schema = self.setup, self.schema
        has_hull = self.areas is None and not schema.placeless
        in_space = far_in_space(shapes, setup["xy"], name, schema.projection.unit) if has_hull else []
        return [*in_space, *far_in_covariates(x, setup["covariates"], schema.terms, name)]

    def scored(self, held: Observations) -> pd.DataFrame:
        """Predictions of these rows, with their scores. No prediction sees their values."""
        rows, is_count = held.outcomes, bool(self.schema.link)
        stated = rows.known if is_count else held.stated[held.usable]
        wanted = Wanted(np.full(len(held), not is_count), stated)
        frame = self.summaries(held.shapes, held.x, wanted, rows)
        return frame.assign(censored=rows.side) if rows.side.any() else frame

    def summaries(
        self, shapes: Array, x: Array, wanted: Wanted, held: Outcomes | None = None
    ) -> pd.DataFrame:
        """One row for each shape. Outcomes that were `held` out add scores."""
        parts, uniform = [], uniforms_for(held) if held else np.zeros(0)
        for rows in compact_groups(centres(shapes), _PLACES_IN_MEMORY) if len(shapes) else []:
            scored = (held.rows(rows), uniform[rows]) if held else None
            found = self.described(self.mixture(shapes[rows], x[rows]), wanted.rows(rows), scored)
            parts.append(found.set_axis(rows[found.index]))
        empty = pd.DataFrame(columns=predictive.column_names(self.setup.family, wanted), dtype=float)
        found = pd.concat([part for part in parts if len(part)] or [empty]).reindex(range(len(shapes)))
        return found.reindex(columns=empty.columns.union(found.columns, sort=False))

    def described(
        self, surface: Mixture, wanted: Wanted, held: tuple[Outcomes, Array] | None = None
    ) -> pd.DataFrame:
        """The columns of the rows of `surface` that have an answer, by their positions."""
        known = np.flatnonzero(np.isfinite(surface.mean).all(axis=1))
        chunks = np.array_split(known, -(-len(known) // _PLACES_PER_TASK)) if len(known) else []
        family, transform = self.setup.family, self.schema.transform
        tasks = [
            (surface.rows(at), family, transform, wanted.rows(at), held and (held[0].rows(at), held[1][at]))
            for at in chunks
        ]
        results = run_tasks(predictive.summary, tasks, light=len(tasks) < 3)
        frames = [pd.DataFrame(result, at) for result, at in zip(results, chunks, strict=True)]
        return pd.concat(frames) if frames else pd.DataFrame(index=known)


def tell_of_empty(asked: int, usable: int, answered: int, what: str = "row") -> None:
    if asked > usable:
        warn(f"{plural(asked - usable, what)} left empty: a place or a covariate is missing.")
    if usable > answered:
        warn(f"{plural(usable - answered, what)} left empty: outside the fit's areas.")
