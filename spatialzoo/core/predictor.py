"""Prediction at a user's rows, polygons or raster."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base import progress, workers
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require
from spatialzoo.base.progress import say, tracked, warn
from spatialzoo.core.gridded import CellPrediction
from spatialzoo.core.summariser import Summariser, tell_of_empty
from spatialzoo.families import predictive
from spatialzoo.families.normal import Wanted
from spatialzoo.io.read import Source, is_raster
from spatialzoo.io.store import write_stored
from spatialzoo.io.table import Reading, Table, with_missing
from spatialzoo.observations import as_names
from spatialzoo.observations.bands import Bands, read_weights
from spatialzoo.observations.cells import RasterCells
from spatialzoo.observations.targets import checked_threshold, wanted_at
from spatialzoo.space.places import is_point

_POLYGONS_AT_ONCE = 100


class Predictor(Summariser):
    def predict(
        self,
        new: Source | None = None,
        *,
        coords: str | Sequence[str] | None = None,
        crs: str | None = None,
        of: str | None = None,
        exceeds: float | None = None,
        rasters: Any = None,
        weights: Any = None,
        grid: float | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        missing: Any = (),
        boundaries: Source | None = None,
        id: str | None = None,
        reading: Reading | None = None,
        scheduler: Any = None,
        quiet: bool = False,
    ) -> Any:
        """The rows of `new`, plus `mean`, `sd`, and a 95% interval from `lower` to `upper`.

        A polygon gets the posterior of its average. A row with no place or covariate stays, with
        empty results. Results are on the response's own scale. For counts they describe the rate or
        the probability; where `new` has the exposure or the trials, `count_mean`, `count_lower` and
        `count_upper` describe the count.

        A raster or a grid is predicted at its cells' centres, and gives an xarray Dataset.

        Args:
            new: Points or polygons with any covariates, in a frame or a file; or a raster.
            coords: Their x and y columns.
            crs: Their CRS, if they have none.
            of: "surface", or "reading" for a new measurement with its nugget and its stated error.
                The column `predicts` says which each row is.
            rasters: Rasters whose bands hold the covariates, by name.
            weights: For polygons: a raster of the people, or another amount, in each cell. With it or with
                `rasters`, a polygon's cells are averaged draw by draw, on the response's scale.
            grid: In place of `new`: square cells of this side, in the fit's unit, over the data's hull.
            out: For a raster or a grid: a .tif or .nc file, written window by window. Its path is returned.
            overwrite: Let `out` replace a file.
            exceeds: Adds `exceedance`, the probability of a value above this.
            missing: Values that mean no data, beside those that the fit was given.
            boundaries: Polygons, for a table that has none.
            id: The column that joins the two.
            reading: Settles what the file leaves ambiguous.
            scheduler: A Dask `Client`, or a scheduler's address, to run on.
            quiet: Show no progress.
        """
        require(
            (new is None) != (grid is None), "Give the places to predict at, or --grid CELL; and not both."
        )
        reading, schema = with_missing(reading, missing), self.schema
        require(
            not schema.placeless or (rasters is weights is grid is None and not is_raster(new)),
            "Rasters and grids need places, and this fit's areas have only names.",
        )
        marks, exceeds = with_missing(reading, schema.missing), checked_threshold(exceeds, schema)
        bands = Bands.read(rasters, schema.projection, marks)
        with workers.using(scheduler), progress.quietly(quiet):
            if new is None or is_raster(new):
                require(
                    weights is None, "--weights is for polygons; a raster's cells are predicted one by one."
                )
                cells = CellPrediction.of(self, new, grid, bands, crs, marks, of, exceeds)
                return cells.dataset() if out is None else cells.write(Path(out), overwrite)
            require(out is None, "`out` is for rasters. Write a table with its own methods, such as to_file.")
            table = schema.table(new, reading, boundaries, id, crs)
            shapes = self.shapes_of(table, as_names(coords) or None, crs)
            people = None if weights is None else read_weights(weights, schema.projection, marks)
            varying = [] if self.fitted_to_areas else [name for name in schema.covariates if bands.find(name)]
            return self._at_rows(table, shapes, RasterCells(schema, bands, varying, people), of, exceeds)

    def _at_rows(
        self, table: Table, shapes: Array, cells: RasterCells, of: str | None, exceeds: float | None
    ) -> pd.DataFrame:
        schema, bands = self.schema, cells.bands
        if not self.knows_covariates:
            bands.require_covariates(schema, table)
        if bands.rasters and not any(map(bands.find, schema.covariates)):
            warn(f"--rasters has no effect: {bands.contents}, and the fit has no such covariate.")
        table = bands.added_to(table, shapes, list(schema.covariates), schema.classes)
        x, polygons = self.design_of(table), ~is_point(shapes) & ~shapely.is_missing(shapes)
        require(
            polygons.any() or not cells.weights, f"--weights is for polygons, and {table.name} has points."
        )
        wanted, notes = wanted_at(table, shapes, schema, of, self.usual_target, self.setup.errors)
        wanted = replace(wanted, exceeds=exceeds)
        for finding in [*table.findings, *self.far_off(shapes, x, table.name)]:
            warn(f"Warning: {finding}")
        by_cell = (
            polygons
            & bool(cells.weights or cells.varying)
            & (~np.isnan(x).any(axis=1) | self.knows_covariates)
        )
        summary, usable = self.where_possible(np.where(by_cell, np.array(None), shapes), x, wanted)
        for note in [*table.notes, *notes]:
            say(note)
        tell_of_empty(int((~by_cell).sum()), usable, int(summary["mean"].count()))
        results = self.labelled(summary, shapes, wanted)
        if by_cell.any():
            pooled = self._over_cells(np.flatnonzero(by_cell), shapes, x, wanted, cells).reindex(
                summary.index
            )
            pooled["covered"] *= results.get("covered", 1)
            results |= {name: np.where(by_cell, pooled[name], results.get(name, np.nan)) for name in pooled}
        return table.with_results(results)

    def _over_cells(
        self, rows: Array, shapes: Array, x: Array, wanted: Wanted, cells: RasterCells
    ) -> pd.DataFrame:
        parts, columns = [], predictive.column_names(self.setup.family, wanted)
        for at in tracked(np.array_split(rows, -(-len(rows) // _POLYGONS_AT_ONCE)), "Averaging over cells"):
            within, weight, covered = cells.of(shapes[at], x[at])
            with progress.quietly():
                found = self.described(self.pooled(within), wanted.rows(at)).reindex(
                    index=range(len(at)), columns=columns
                )
            parts.append(
                found.assign(covered=covered, **{"weight": weight} if cells.weights else {}).set_axis(at)
            )
        pooled, what = pd.concat(parts), "weight" if cells.weights else "area"
        for finding in cells.weights.raster.findings if cells.weights else []:
            warn(f"Warning: {finding}")
        require(
            pooled["mean"].notna().any(),
            f"No polygon has any {what} in cells that can be predicted. Check the CRSs.",
        )
        if empty := int(pooled["mean"].isna().sum()):
            warn(f"{plural(empty, 'polygon')} left empty: no {what} in any cell that can be predicted.")
        if partly := int((pooled["mean"].notna() & (pooled["covered"] < 0.95)).sum()):
            warn(
                f"In {plural(partly, 'polygon')}, the rasters lack data for over 5% of the {what}: "
                "results are for the `covered` part."
            )
        return pooled

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write to a folder, which `spatialzoo.load` opens."""
        write_stored(self.stored(), Path(path), overwrite)
