"""The rows of a user's table as `Targets`: their covariates, exposures, rasters and weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require, rows_named
from spatialzoo.base.progress import say, warn
from spatialzoo.io.table import Table
from spatialzoo.observations.cells import RasterCells
from spatialzoo.observations.counts import read_sizes
from spatialzoo.observations.formulas import require_defined
from spatialzoo.observations.pieces import Targets
from spatialzoo.observations.targets import tell_of_unseen, wanted_at
from spatialzoo.posterior.exposures import fitted_rows_in
from spatialzoo.posterior.messages import tell_of_unused
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive
from spatialzoo.posterior.request import TOTAL, Request
from spatialzoo.space.places import is_point, shape_numbers
from spatialzoo.space.zonal import Placed


class NewRows:
    """The rows of a table at which a fit is to predict.

    Args:
        fit: A fit or a stack.
        request: What the user asked for.
        table: The rows.
        shapes: (rows,), their points or polygons, in the fit's projection.
        unit: (rows,), their finest units, where identifiers name those.
        sizes: (rows,), their exposures or trials, where a raster has given those.
    """

    def __init__(
        self,
        fit: PosteriorPredictive,
        request: Request,
        table: Table,
        shapes: Array,
        unit: Array | None = None,
        sizes: Array | None = None,
    ) -> None:
        self.fit = fit
        self.request = request
        self.table = table
        self.shapes = shapes
        self.unit = unit
        self.sizes = sizes
        self.polygons = ~is_point(shapes) & ~shapely.is_missing(shapes)
        self.as_total = request.kind == TOTAL

    def targets(self) -> tuple[Targets, Array]:
        """Return all the rows as targets, and whether each can be predicted, (rows,).

        Covariates from rasters are added to `table`, and exposures from a raster to `sizes`.
        """
        fit = self.fit
        request = self.request
        schema = fit.schema
        if fit.needs_covariates:
            request.bands.require_covariates(schema, self.table)
        rasters = self._rasters()
        self.table = request.bands.added_to(self.table, self.shapes, schema.predictors, schema.labelled)
        table = self.table
        x, usable = self._variables(rasters)

        wanted, notes = wanted_at(
            table, self.shapes, schema, request.of, fit.usual_target, fit.setup.errors, self.sizes
        )
        if schema.link and not schema.size and self.sizes is None:
            # For counts, `stated` is each row's exposure or trials.
            wanted = replace(wanted, stated=self._implied_exposures(x))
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

    def _variables(self, rasters: RasterCells | None) -> tuple[Array, Array]:
        """(rows, variables), and whether each row has those and a location."""
        schema = self.fit.schema
        table = self.table
        x, is_complete = self.fit.variables_of(table)
        by_cell = self.polygons & bool(rasters and rasters.varying)
        if rasters and by_cell.any():  # Their cells have covariates of their own.
            _, has_others = self.fit.variables_of(table, excused=rasters.varying)
            is_complete[by_cell] = has_others[by_cell]
        usable = is_complete & ~shapely.is_missing(self.shapes)
        if not usable.any() and schema.unseen_classes(table):
            schema.variables_in(table)  # Raises the error that lists the fit's classes.
        if not usable.any():
            require_defined(schema, table, x, ~usable)
        tell_of_unseen(schema, table, ~usable, "row")
        for label, rows in schema.undefined(x).items():
            if (emptied := rows & ~usable).any():
                warn(f"Warning: {label} has no value in {rows_named(emptied)} of {table.name}.")
        for note in self.fit.notes_on_groups(table, x[usable], "row"):
            warn(note)
        return x, usable

    def _implied_exposures(self, x: Array) -> Array:
        """For a fit of counts that was given no exposure: how many fitted rows each row stands for."""
        fit = self.fit
        has_counts = fit.schema.link == "log" or bool(self.request.by)
        if not has_counts:
            return np.full(len(self.shapes), np.nan)
        exposures = fitted_rows_in(fit, self.shapes, x, self.unit)
        if self.request.by and fit.areas is not None and not is_point(fit.areas).all():
            exposures[~self.polygons] = np.nan  # A point within an area is no row of its own.
        return exposures

    def _rasters(self) -> RasterCells | None:
        """What varies within the polygons. A band of the exposure is summed over them, and weighs them."""
        schema = self.fit.schema
        bands = self.request.bands
        has_polygons = self.polygons.any()
        weights = self.request.weights if isinstance(self.request.weights, Placed) else None
        why_not = self.fit.why_no_weights()
        if weights:
            require(has_polygons, f"A raster of --weights is for polygons, and {self.table.name} has points.")
            require(not why_not, f"{why_not}, so it takes no raster of --weights.")
        varying = [name for name in schema.predictors if bands.find(name)]
        used = list(varying)
        exposure = bands.amounts_of(schema.size) if has_polygons else None
        if exposure:
            self.sizes = self._summed_exposures(exposure)
            used.append(str(schema.size))
            if weights and weights.raster.name != exposure.raster.name:
                name = weights.raster.name
                warn(f"The rate is averaged by {name}, so a count is not the sum of its cells'.")
            if not weights and not why_not:
                weights = exposure
        tell_of_unused(bands, used, schema)
        if why_not or not has_polygons or not (varying or weights):
            return None
        return RasterCells(schema, bands, varying, weights)

    def _summed_exposures(self, exposure: Placed) -> Array:
        """(rows,): a raster's sum over each polygon. Any points keep the table's own values."""
        name = self.fit.schema.size
        sizes = np.full(len(self.shapes), np.nan)
        if self.table.find(str(name)):
            sizes = read_sizes(self.table, name, self.fit.setup.family)
        sizes[self.polygons] = exposure.known_totals(self.shapes[self.polygons])
        say(f"{name!r} is the sum over each polygon of {exposure.raster.name}.")
        return sizes

    def _weighed(self, targets: Targets) -> Targets:
        """By a column of weights; or, for counts that are summed, by their exposures, so that they add up."""
        request = self.request
        exposure = targets.wanted.stated
        has_exposure = bool(self.fit.schema.link) and not np.isnan(exposure).all()
        if isinstance(request.weights, str):
            return self._weighed_by_column(targets, request.weights, has_exposure)
        is_unweighted_total = self.as_total and request.weights is None
        if is_unweighted_total and not has_exposure:
            self._warn_of_assumed_exposures()
            self._warn_of_repeated_rows(targets.x)
        if has_exposure and (request.by or is_unweighted_total):
            return replace(targets, weight=exposure)
        return targets

    def _weighed_by_column(self, targets: Targets, name: str, has_exposure: bool) -> Targets:
        column = self.table.column(name)
        require(
            self.request.by or self.as_total,
            f"The column {column!r} weighs the rows of a group, so it needs --by. To weigh the parts of a "
            "polygon, give --weights a raster.",
        )
        weights = self.table.numbers(column)
        if (weights < 0).any():
            raise self.table.refusal(column, weights, weights < 0, "a weight cannot be negative.")
        wanted = targets.wanted
        if has_exposure and not np.allclose(weights, wanted.stated, equal_nan=True):
            # The rate is then a standardised one, and no longer the counts over their exposure.
            size = self.fit.schema.size or "rows"
            say(f"The rate is weighted by {column!r} and not by {size!r}, so there are no counts.")
            wanted = replace(wanted, stated=np.full(len(targets), np.nan))
        return replace(targets, wanted=wanted, weight=weights)

    def _warn_of_assumed_exposures(self) -> None:
        """For a total of rows that give no weight and no exposure."""
        units = self.fit.units
        schema = self.fit.schema
        has_sizes = units is not None and units.size is not None
        has_people = has_sizes and (self.polygons.any() or self.unit is not None)
        if schema.size and not has_people:
            instead = f"its area in square {schema.projection.unit}" if self.polygons.any() else "1"
            warn(
                f"Warning: {self.table.name} has no {schema.size!r}, so the total takes each row's as "
                f"{instead}. Give it as a column, or as a band in --rasters."
            )

    def _warn_of_repeated_rows(self, x: Array) -> None:
        """For the same total, from a fit of a long table."""
        fit = self.fit
        if not (self.request.by and fit.schema.shares_areas and fit.areas is not None):
            return
        rows = pd.DataFrame(np.column_stack([shape_numbers(self.shapes), x]))
        for name in self.request.by:
            rows[name] = self.table.categories(name) if self.table.find(name) else 0
        if repeated := int(rows.duplicated().sum()):
            warn(
                f"Warning: {plural(repeated, 'row')} of {self.table.name} repeat another's area and "
                "covariates. Each stands for all the fitted rows that match it, so the total counts those "
                "more than once."
            )
