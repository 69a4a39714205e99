"""Prediction at a user's rows, for anything that can give a predictive distribution."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural
from spatialzoo.base.progress import say, warn
from spatialzoo.base.workers import run_tasks
from spatialzoo.display import Displayable
from spatialzoo.families.mixture import Mixture
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.store import Stored, write_stored
from spatialzoo.io.table import Reading
from spatialzoo.observations import Observations, as_names
from spatialzoo.observations.schema import Schema
from spatialzoo.space.blocks import compact_groups
from spatialzoo.space.overlay import covered_share
from spatialzoo.space.places import centres

RESULT_COLUMNS = ("mean", "sd", "lower", "upper")
APPROXIMATE = "laplace (approximate)"
_PLACES_IN_MEMORY = 25_000
_PLACES_PER_TASK = 2_000


class Predictor(Displayable, ABC):
    schema: Schema

    @property
    @abstractmethod
    def approximate(self) -> bool:
        """Whether the Laplace approximation lies behind the predictions."""

    @abstractmethod
    def _mixture(self, shapes: Array, x: Array) -> Mixture:
        """At projected shapes with covariates `x`. The mean is NaN where there is no answer."""

    @property
    @abstractmethod
    def _areas(self) -> Array | None:
        """The projected polygons outside which there is no prediction, if there are any."""

    @abstractmethod
    def _stored(self) -> Stored: ...

    def predict(
        self,
        new: Source,
        *,
        coords: str | Sequence[str] | None = None,
        crs: str | None = None,
        reading: Reading | None = None,
    ) -> pd.DataFrame:
        """The rows of `new`, plus `mean`, `sd`, and a 95% interval from `lower` to `upper`.

        A polygon gets the posterior of its average. A row with no place or covariate stays, with
        empty results. Results are on the response's own scale.
        """
        table = read_table(new, reading)
        places = self.schema.places(table, as_names(coords) or None, crs)
        shapes, x = self.schema.projection.apply(places, table.name), self.schema.design(table)
        usable = np.flatnonzero(~shapely.is_missing(shapes) & ~np.isnan(x).any(axis=1))
        summary = self._summaries(shapes[usable], x[usable]).set_axis(usable)
        summary = summary.reindex(range(len(shapes)))
        for note in table.notes:
            say(note)
        if unusable := len(shapes) - len(usable):
            warn(f"{plural(unusable, 'row')} left empty: a place or a covariate is missing.")
        if outside := int(summary["mean"].isna().sum()) - unusable:
            warn(f"{plural(outside, 'row')} left empty: outside the fit's areas.")
        results = {name: summary[name].to_numpy() for name in RESULT_COLUMNS}
        if (areas := self._areas) is not None:
            results["covered"] = covered_share(shapes, areas)
        if self.approximate:
            results["method"] = np.full(len(shapes), APPROXIMATE)
        return table.with_results(dict(results))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write to a folder, which `spatialzoo.load` opens."""
        write_stored(self._stored(), Path(path), overwrite)

    def _summaries(self, shapes: Array, x: Array, held: Observations | None = None) -> pd.DataFrame:
        """One row for each shape. With `held`, its values are scored too."""
        parts = []
        for rows in compact_groups(centres(shapes), _PLACES_IN_MEMORY) if len(shapes) else []:
            mixture = self._mixture(shapes[rows], x[rows])
            if held is not None and self._predicts_without_error:
                mixture = mixture.with_noise(held.errors[held.usable][rows])
            known = np.flatnonzero(np.isfinite(mixture.mean).all(axis=1))
            chunks = np.array_split(known, -(-len(known) // _PLACES_PER_TASK)) if len(known) else []
            y = None if held is None else held.y[rows]
            tasks = [(mixture.rows(at), self.schema.transform, None if y is None else y[at]) for at in chunks]
            results = run_tasks(Mixture.summary, tasks, light=len(tasks) < 3)
            parts += [pd.DataFrame(r, rows[at]) for r, at in zip(results, chunks, strict=True)]
        empty = pd.DataFrame(columns=list(RESULT_COLUMNS), dtype=float)
        return pd.concat(parts or [empty]).reindex(range(len(shapes)))

    @property
    @abstractmethod
    def _predicts_without_error(self) -> bool:
        """Whether predictions leave out the measurement error that a test value carries."""
