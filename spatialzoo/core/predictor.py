"""Prediction at a user's rows, for anything that can give a predictive distribution."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural
from spatialzoo.base.progress import say, warn
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.setup import Setup
from spatialzoo.draw.display import Displayable
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import Wanted
from spatialzoo.io.read import Source
from spatialzoo.io.store import Stored, write_stored
from spatialzoo.io.table import Reading, with_missing
from spatialzoo.observations import Observations, as_names
from spatialzoo.observations.schema import Schema
from spatialzoo.observations.targets import far_in_covariates, far_in_space, wanted_at
from spatialzoo.space.blocks import compact_groups
from spatialzoo.space.overlay import covered_share
from spatialzoo.space.places import centres

RESULT_COLUMNS = ("mean", "sd", "lower", "upper")
APPROXIMATE = "laplace (approximate)"
_PLACES_IN_MEMORY = 25_000
_PLACES_PER_TASK = 2_000


class Predictor(Displayable):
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

    @abstractmethod
    def stored(self) -> Stored: ...

    def predict(
        self,
        new: Source,
        *,
        coords: str | Sequence[str] | None = None,
        crs: str | None = None,
        of: str | None = None,
        missing: Any = (),
        boundaries: Source | None = None,
        id: str | None = None,
        reading: Reading | None = None,
    ) -> pd.DataFrame:
        """The rows of `new`, plus `mean`, `sd`, and a 95% interval from `lower` to `upper`.

        A polygon gets the posterior of its average. A row with no place or covariate stays, with
        empty results. Results are on the response's own scale.

        Args:
            new: Points or polygons with any covariates, in a frame or a file.
            coords: Their x and y columns.
            crs: Their CRS, if they have none.
            of: "surface", or "reading" for a new measurement with its nugget and its stated error.
                The column `predicts` says which each row is.
            missing: Values that mean no data, beside those that the fit was given.
            boundaries: Polygons, for a table that has none.
            id: The column that joins the two.
            reading: Settles what the file leaves ambiguous.
        """
        table = self.schema.table(new, with_missing(reading, missing), boundaries, id, crs)
        places = self.schema.places(table, as_names(coords) or None, crs)
        shapes, x = self.schema.projection.apply(places, table.name), self.schema.design(table)
        usable = np.flatnonzero(~shapely.is_missing(shapes) & ~np.isnan(x).any(axis=1))
        wanted, notes = wanted_at(table, shapes, self.schema, of, self.usual_target, self.setup.errors)
        for finding in [*table.findings, *self.far_off(shapes, x, table.name)]:
            warn(f"Warning: {finding}")
        summary = self.summaries(shapes[usable], x[usable], wanted.rows(usable)).set_axis(usable)
        summary = summary.reindex(range(len(shapes)))
        for note in [*table.notes, *notes]:
            say(note)
        if unusable := len(shapes) - len(usable):
            warn(f"{plural(unusable, 'row')} left empty: a place or a covariate is missing.")
        if outside := int(summary["mean"].isna().sum()) - unusable:
            warn(f"{plural(outside, 'row')} left empty: outside the fit's areas.")
        results = {name: summary[name].to_numpy() for name in RESULT_COLUMNS}
        results["predicts"] = wanted.labels
        if (areas := self.areas) is not None:
            results["covered"] = covered_share(shapes, areas)
        if self.approximate:
            results["method"] = np.full(len(shapes), APPROXIMATE)
        return table.with_results(dict(results))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write to a folder, which `spatialzoo.load` opens."""
        write_stored(self.stored(), Path(path), overwrite)

    def far_off(self, shapes: Array, x: Array, name: str) -> list[str]:
        """Findings about targets that lie far outside the fitted rows."""
        setup, schema = self.setup, self.schema
        in_space = (
            far_in_space(shapes, setup["xy"], name, schema.projection.unit) if self.areas is None else []
        )
        return [*in_space, *far_in_covariates(x, setup["covariates"], schema.terms, name)]

    def scored(self, held: Observations) -> pd.DataFrame:
        """Predictions of these readings, with their scores. No prediction sees their values."""
        wanted = Wanted(np.ones(len(held), dtype=bool), held.stated[held.usable])
        return self.summaries(held.shapes, held.x, wanted, held.y)

    def summaries(self, shapes: Array, x: Array, wanted: Wanted, y: Array | None = None) -> pd.DataFrame:
        """One row for each shape. Values `y`, on the model's scale, add scores."""
        parts, transform = [], self.schema.transform
        for rows in compact_groups(centres(shapes), _PLACES_IN_MEMORY) if len(shapes) else []:
            mixture = wanted.rows(rows).of(self.mixture(shapes[rows], x[rows]), transform)
            known = np.flatnonzero(np.isfinite(mixture.mean).all(axis=1))
            chunks = np.array_split(known, -(-len(known) // _PLACES_PER_TASK)) if len(known) else []
            tasks = [(mixture.rows(at), transform, None if y is None else y[rows[at]]) for at in chunks]
            results = run_tasks(Mixture.summary, tasks, light=len(tasks) < 3)
            parts += [pd.DataFrame(r, rows[at]) for r, at in zip(results, chunks, strict=True)]
        empty = pd.DataFrame(columns=list(RESULT_COLUMNS), dtype=float)
        return pd.concat(parts or [empty]).reindex(range(len(shapes)))
