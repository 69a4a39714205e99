"""Prediction at the rows of a table: one result for each, or for each group of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, plural, require
from spatialzoo.base.progress import say, warn
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.families.predictive import COUNT_COLUMNS
from spatialzoo.io.table import Table
from spatialzoo.observations.cells import RasterCells
from spatialzoo.observations.counts import read_sizes
from spatialzoo.observations.pieces import RESPONSE_SCALE, Coverage, Targets
from spatialzoo.observations.targets import tell_of_unseen, wanted_at
from spatialzoo.posterior.exposures import fitted_rows_in
from spatialzoo.posterior.groups import Groups
from spatialzoo.posterior.messages import negative_results, tell_of_empty, tell_of_strata, tell_of_unused
from spatialzoo.posterior.posterior_predictive import (
    APPROXIMATE,
    RESULT_COLUMNS,
    PosteriorPredictive,
    Summaries,
)
from spatialzoo.posterior.request import TOTAL, Request
from spatialzoo.space.places import is_point, shape_numbers
from spatialzoo.space.zonal import Placed

_ENOUGH = 0.95  # With less of a polygon or a group covered than this, there is a warning and no total.


@dataclass
class RowPrediction:
    """`shapes` are the rows' projected places, and `unit` their finest units where identifiers say so.

    `sizes` are their exposures or trials, where a raster has given those.
    """

    fit: PosteriorPredictive
    request: Request
    table: Table
    shapes: Array
    unit: Array | None = None
    sizes: Array | None = None

    def __post_init__(self) -> None:
        self.polygons = ~is_point(self.shapes) & ~shapely.is_missing(self.shapes)
        self.as_total = self.request.kind == TOTAL

    def frame(self, geometry: Any = None) -> pd.DataFrame:
        """The table with its results; or a row for each group, with the union of this `geometry`."""
        request = self.request
        groups = Groups.of(self.table, request.by) if request.by else None
        require(
            groups or self.polygons.any() or not self.as_total,
            f"--kind total sums over polygons or groups, and {self.table.name} has points. Add --by COLUMN, "
            "or --by all for one total.",
        )
        targets, usable = self._targets()
        if groups:
            return self._of_groups(targets, usable, groups, geometry)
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
        if request.weights is not None or self.as_total:
            results["weight"] = np.where(usable & self.polygons, coverage.weight, np.nan)
        return self.table.with_results(self._finished(results))

    def _targets(self) -> tuple[Targets, Array]:
        """All the rows, and whether each can be predicted."""
        fit, request, schema = self.fit, self.request, self.fit.schema
        bands = request.bands
        if fit.needs_covariates:
            bands.require_covariates(schema, self.table)
        rasters = self._rasters()
        self.table = bands.added_to(self.table, self.shapes, list(schema.covariates), schema.classes)
        table = self.table
        x, is_complete = fit.design_of(table)
        by_cell = self.polygons & bool(rasters and rasters.varying)
        if rasters and by_cell.any():  # Their cells have covariates of their own.
            others = schema.only([name for name in schema.covariates if name not in rasters.varying])
            is_complete[by_cell] = fit.design_of(table, others)[1][by_cell]
        usable = is_complete & ~shapely.is_missing(self.shapes)
        if not usable.any() and schema.unseen_classes(table):
            schema.design(table)  # Raises the error that lists the fit's classes.
        tell_of_unseen(schema, table, ~usable, "row")

        wanted, notes = wanted_at(
            table, self.shapes, schema, request.of, fit.usual_target, fit.setup.errors, self.sizes
        )
        if schema.link and not schema.size and self.sizes is None:
            has_counts = schema.link == "log" or bool(request.by)
            stated = fitted_rows_in(fit, self.shapes, x, self.unit) if has_counts else np.nan * wanted.stated
            if request.by and fit.areas is not None and not is_point(fit.areas).all():
                stated[~self.polygons] = np.nan  # A point within an area is no row of its own.
            wanted = replace(wanted, stated=stated)
        for finding in [*table.findings, *fit.far_off(self.shapes, x, table.name)]:
            warn(f"Warning: {finding}")
        for note in [*table.notes, *notes]:
            say(note)
        targets = Targets(
            self.shapes,
            x,
            replace(wanted, exceeds=request.exceeds),
            unit=self.unit,
            cluster=fit.cluster_of(table),
            rasters=rasters,
            average_scale=request.average_scale,
            with_nugget=request.with_nugget(fit),
            as_total=self.as_total,
        )
        return self._weighed(targets), usable

    def _rasters(self) -> RasterCells | None:
        """What varies within the polygons. A band of the exposure is summed over them, and weighs them."""
        fit, schema, bands = self.fit, self.fit.schema, self.request.bands
        weights = self.request.weights if isinstance(self.request.weights, Placed) else None
        why_not = fit.why_no_weights()
        if weights:
            require(
                self.polygons.any(),
                f"A raster of --weights is for polygons, and {self.table.name} has points.",
            )
            require(not why_not, f"{why_not}, so it takes no raster of --weights.")
        varying = [name for name in schema.covariates if bands.find(name)]
        exposure = bands.amounts_of(schema.size) if self.polygons.any() else None
        if exposure:
            self.sizes = np.full(len(self.shapes), np.nan)
            if self.table.find(str(schema.size)):  # Any points keep their own.
                self.sizes = read_sizes(self.table, schema.size, fit.setup.family)
            self.sizes[self.polygons] = exposure.known_totals(self.shapes[self.polygons])
            say(f"{schema.size!r} is the sum over each polygon of {exposure.raster.name}.")
            if weights and weights.raster.name != exposure.raster.name:
                warn(
                    f"The rate is averaged by {weights.raster.name}, so a count is not the sum of its cells'."
                )
            weights = weights or (None if why_not else exposure)
        tell_of_unused(bands, [*varying, *([str(schema.size)] if exposure else [])])
        if why_not or not self.polygons.any() or not (varying or weights):
            return None
        return RasterCells(schema, bands, varying, weights)

    def _weighed(self, targets: Targets) -> Targets:
        """By a column of weights; or, for counts that are summed, by their exposures, so that they add up."""
        request, size = self.request, self.fit.schema.size
        exposure = targets.wanted.stated
        has_exposure = bool(self.fit.schema.link) and not np.isnan(exposure).all()
        if not isinstance(request.weights, str):
            if self.as_total and request.weights is None and not has_exposure:
                self._check_own_weights(targets)
            is_summed = bool(request.by) or (self.as_total and request.weights is None)
            return replace(targets, weight=exposure) if has_exposure and is_summed else targets
        column = self.table.column(request.weights)
        require(
            request.by or self.as_total,
            f"The column {column!r} weighs the rows of a group, so it needs --by. To weigh the parts of a "
            "polygon, give --weights a raster.",
        )
        weights = self.table.numbers(column)
        if (weights < 0).any():
            raise self.table.refusal(column, weights, weights < 0, "a weight cannot be negative.")
        if has_exposure and not np.allclose(weights, exposure, equal_nan=True):
            # The rate is then a standardised one, and no longer the counts over their exposure.
            say(f"The rate is weighted by {column!r} and not by {size or 'rows'!r}, so there are no counts.")
            targets = replace(targets, wanted=replace(targets.wanted, stated=np.full(len(targets), np.nan)))
        return replace(targets, weight=weights)

    def _check_own_weights(self, targets: Targets) -> None:
        """For a total of rows that give no weight and no exposure."""
        fit, schema = self.fit, self.fit.schema
        has_sizes = fit.units is not None and fit.units.size is not None
        has_people = has_sizes and (self.polygons.any() or self.unit is not None)
        if schema.size and not has_people:
            instead = f"its area in square {schema.projection.unit}" if self.polygons.any() else "1"
            warn(
                f"Warning: {self.table.name} has no {schema.size!r}, so the total takes each row's as "
                f"{instead}. Give it as a column, or as a band in --rasters."
            )
        if not (self.request.by and schema.shares_areas and fit.areas is not None):
            return
        rows = pd.DataFrame(np.column_stack([shape_numbers(self.shapes), targets.x]))
        for name in self.request.by:
            rows[name] = self.table.categories(name) if self.table.find(name) else 0
        if repeated := int(rows.duplicated().sum()):
            warn(
                f"Warning: {plural(repeated, 'row')} of {self.table.name} repeat another's area and "
                "covariates. Each stands for all the fitted rows that match it, so the total counts those "
                "more than once."
            )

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
        tell_of_empty(
            int((~on_rasters).sum()), int((usable & ~on_rasters).sum()), int(answered[~on_rasters].sum())
        )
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
                f"In {plural(lacking, 'group')}, some rows lack a place, a covariate or a weight, or lie "
                "outside the fit's areas. The average is that of the other rows."
            )
        sums = list(frame) if self.as_total else [name for name in COUNT_COLUMNS if name in frame]
        self._empty_partial(frame, np.where(lacks_rows, 0, covered), sums, "group")
        frame.loc[groups.totals(found.coverage.lacks_strata) > 0, self._spoilt_by_strata(frame)] = np.nan

        results: dict[str, Any] = {"rows": groups.totals(np.ones(len(usable))).astype(int)}
        if schema.size and not np.isnan(targets.wanted.stated).all():
            results[schema.size] = groups.totals(targets.wanted.stated)
        results |= {name: frame[name].to_numpy() for name in frame}
        is_reading = groups.totals(targets.wanted.reading) > 0
        results["predicts"] = self._labels(
            np.where(is_reading, READING, SURFACE), ~is_reading & self.polygons.any()
        )
        results["covered"] = covered
        results["weight"] = groups.totals(np.nan_to_num(weight))
        if self.as_total and not self.polygons.any() and (weight[usable] == 1).all():
            say(
                "Each row counts once in its total. To weigh rows, as by a cell's area, add --weights COLUMN."
            )
        return groups.table(geometry if self.polygons.any() else None).with_results(self._finished(results))

    def _spoilt_by_strata(self, frame: pd.DataFrame) -> list[str]:
        """The columns that would be wrong without some strata. Their rates can differ a hundredfold."""
        if self.as_total:
            return list(frame)
        return [name for name in COUNT_COLUMNS if name in frame and self.fit.schema.shares_areas]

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
        """Under a transform, the average of the readings within a polygon is above that of the surface."""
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
            results["method"] = np.full(len(results["mean"]), APPROXIMATE)
        return results
