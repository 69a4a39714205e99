"""Prediction at the rows of a table: one result for each, or for each group of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, plural, require
from spatialzoo.base.progress import say, warn
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.families.predictive import COUNT_COLUMNS
from spatialzoo.observations.pieces import RESPONSE_SCALE, Coverage, Targets
from spatialzoo.posterior.groups import Groups
from spatialzoo.posterior.messages import negative_results, tell_of_empty, tell_of_strata
from spatialzoo.posterior.posterior_predictive import (
    RESULT_COLUMNS,
    Summaries,
)
from spatialzoo.posterior.row_targets import NewRows
from spatialzoo.space.places import is_point

_ENOUGH = 0.95  # With less of a polygon or a group covered than this, there is a warning and no total.


class RowPrediction(NewRows):
    """Predicts at new rows, lays out the results as a table, and says what was left empty and why."""

    def frame(self, geometry: Any = None) -> pd.DataFrame:
        """Return the table with its results; or, under `--by`, a row for each group.

        Given the rows' `geometry`, a group of polygons also has their union.
        """
        groups = Groups.of(self.table, self.request.by) if self.request.by else None
        require(
            groups or self.polygons.any() or not self.as_total,
            f"--kind total sums over polygons or groups, and {self.table.name} has points. Add --by COLUMN, "
            "or --by all for one total.",
        )
        targets, usable = self.targets()
        if groups:
            return self._of_groups(targets, usable, groups, geometry)
        return self._of_rows(targets, usable)

    def _of_rows(self, targets: Targets, usable: Array) -> pd.DataFrame:
        found = self._summaries(targets, usable)
        frame = found.frame.set_axis(np.flatnonzero(usable)).reindex(range(len(usable)))
        self._tell_of_rows(targets, usable, found, frame["mean"].notna().to_numpy())
        coverage = found.coverage
        frame.loc[coverage.lacks_strata, self._spoilt_by_strata(frame)] = np.nan
        if self.as_total:
            self._empty_partial(frame, coverage.covered, list(frame), "polygon")
        results: dict[str, Any] = {name: frame[name].to_numpy() for name in frame}
        results["predicts"] = self._labels(targets.wanted.labels, self.polygons)
        areas = self.fit.areas
        if targets.rasters or (areas is not None and not is_point(areas).all()):
            results["covered"] = np.where(shapely.is_missing(self.shapes), np.nan, coverage.covered)
        if self.request.weights is not None or self.as_total:
            results["weight"] = np.where(usable & self.polygons, coverage.weight, np.nan)
        return self.table.with_results(self._finished(results))

    def _summaries(self, targets: Targets, usable: Array) -> Summaries:
        """Of the usable rows; with a weight and a share covered for every row."""
        found = self.fit.summaries(targets.rows(np.flatnonzero(usable)))
        coverage = Coverage.of_nothing(len(usable))
        coverage.fill(usable, found.coverage)
        tell_of_strata(coverage, "row")
        if targets.rasters and targets.rasters.weights:
            for note in targets.rasters.weights.raster.notes:
                say(note)
            for finding in targets.rasters.weights.raster.findings:
                warn(f"Warning: {finding}")
        return Summaries(found.frame, coverage)

    def _tell_of_rows(self, targets: Targets, usable: Array, found: Summaries, answered: Array) -> None:
        on_rasters = usable & self.polygons & bool(targets.rasters)
        others = ~on_rasters
        tell_of_empty(int(others.sum()), int(usable[others].sum()), int(answered[others].sum()))
        if not (targets.rasters and on_rasters.any()):
            return
        what = "weight" if targets.rasters.weights else "area"
        require(
            answered[on_rasters].any(),
            f"No polygon has any {what} in cells that can be predicted. Check the CRSs.",
        )
        if empty := int((~answered[on_rasters]).sum()):
            warn(f"{plural(empty, 'polygon')} left empty: no {what} in any cell that can be predicted.")
        if partly := int((answered & on_rasters & (found.coverage.covered < _ENOUGH)).sum()):
            warn(
                f"In {plural(partly, 'polygon')}, the rasters lack data for over 5% of the {what}: "
                "`mean` is that of the `covered` part."
                + (" Any count applies it to the whole exposure." if self.fit.schema.link else "")
            )

    def _of_groups(self, targets: Targets, usable: Array, groups: Groups, geometry: Any) -> pd.DataFrame:
        schema = self.fit.schema
        require(
            targets.weight is not None or self.polygons[usable].all() or not self.polygons[usable].any(),
            f"{self.table.name} has both points and polygons. Say what each weighs, by --weights COLUMN.",
        )
        usable = usable & (groups.of_row >= 0)
        if targets.weight is not None:
            usable &= ~np.isnan(targets.weight)
        found = self._summaries(replace(targets, group=groups.of_row), usable)
        frame = found.frame.set_axis(np.unique(groups.of_row[usable])).reindex(range(len(groups)))
        require(frame["mean"].notna().any(), f"No row of {self.table.name} can be predicted, in any group.")

        weight = found.coverage.weight if targets.weight is None else targets.weight
        covered, lacks_rows = groups.coverage(weight, found.coverage.covered, targets.weight is not None)
        if lacking := int(lacks_rows.sum()):
            warn(
                f"In {plural(lacking, 'group')}, some rows lack a location, a covariate or a weight, or "
                "lie outside the fit's areas. The average is that of the other rows."
            )
        sums = list(frame) if self.as_total else [name for name in COUNT_COLUMNS if name in frame]
        self._empty_partial(frame, np.where(lacks_rows, 0, covered), sums, "group")
        frame.loc[groups.totals(found.coverage.lacks_strata) > 0, self._spoilt_by_strata(frame)] = np.nan

        results: dict[str, Any] = {"rows": groups.totals(np.ones(len(usable))).astype(int)}
        exposure = targets.wanted.stated  # For counts, each row's exposure or trials.
        if schema.size and not np.isnan(exposure).all():
            results[schema.size] = groups.totals(exposure)
        results |= {name: frame[name].to_numpy() for name in frame}
        is_observation = groups.totals(targets.wanted.reading) > 0
        labels = np.where(is_observation, READING, SURFACE)
        results["predicts"] = self._labels(labels, ~is_observation & self.polygons.any())
        results["covered"] = covered
        results["weight"] = groups.totals(np.nan_to_num(weight))
        if self.as_total and not self.polygons.any() and (weight[usable] == 1).all():
            say(
                "Each row counts once in its total. To weigh rows, as by a cell's area, add --weights COLUMN."
            )
        table = groups.table(geometry if self.polygons.any() else None)
        return table.with_results(self._finished(results))

    def _spoilt_by_strata(self, frame: pd.DataFrame) -> list[str]:
        """The columns that would be wrong without some strata. Their rates can differ a hundredfold."""
        if self.as_total:
            return list(frame)
        if not self.fit.schema.shares_areas:
            return []
        return [name for name in COUNT_COLUMNS if name in frame]

    def _empty_partial(self, frame: pd.DataFrame, covered: Array, sums: list[str], what: str) -> None:
        """A part that is unknown must not be summed as 0."""
        is_partial = (covered < _ENOUGH) & frame["mean"].notna().to_numpy()
        if not is_partial.any():
            return
        count = plural(int(is_partial.sum()), what)
        if sums:
            frame.loc[is_partial, sums] = np.nan
            named = "totals" if RESULT_COLUMNS[0] in sums else listed(sums)
            warn(f"{count} left without {named}: a part cannot be predicted, as the column `covered` shows.")
        else:
            warn(f"In {count}, results are for the `covered` part.")

    def _labels(self, labels: Array, is_polygon: Array) -> Array:
        """The column `predicts`. Under a transform, observations average higher than the latent field."""
        request = self.request
        is_of_values = self.fit.schema.transform and request.average_scale == RESPONSE_SCALE
        if not (is_of_values and request.with_nugget(self.fit)):
            return labels
        return np.where(is_polygon & (labels == SURFACE), "average reading", labels)

    def _finished(self, results: dict[str, Any]) -> dict[str, Any]:
        for finding in negative_results(self.fit, results["mean"], results["lower"]):
            warn(f"Warning: {finding}")
        if self.sizes is not None and not self.request.by:
            results = {str(self.fit.schema.size): self.sizes} | results
        if self.fit.approximate:
            results["method"] = np.full(len(results["mean"]), self.fit.method_label)
        return results
