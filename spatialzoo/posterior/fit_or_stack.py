"""What a user can do with a fit and with a stack alike: `predict` and `save`."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from spatialzoo.base import progress, workers
from spatialzoo.base.errors import require
from spatialzoo.io.read import Source, is_raster
from spatialzoo.io.store import write_stored
from spatialzoo.io.table import Reading, with_missing
from spatialzoo.observations import as_names
from spatialzoo.observations.bands import Bands, read_weights
from spatialzoo.observations.pieces import RESPONSE_SCALE
from spatialzoo.posterior.gridded import CellPrediction
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive
from spatialzoo.posterior.request import AVERAGE, Request
from spatialzoo.posterior.tabular import RowPrediction
from spatialzoo.space.zonal import Placed


class FitOrStack(PosteriorPredictive):
    """The base of `Fit` and `Stack`. It checks a request, and hands it to the code for rows or for cells."""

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
        by: str | Sequence[str] | None = None,
        kind: str = AVERAGE,
        average_scale: str = RESPONSE_SCALE,
        grid: float | None = None,
        within: Source | None = None,
        max_distance: float | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        missing: Any = (),
        boundaries: Source | None = None,
        id: str | None = None,
        reading: Reading | None = None,
        scheduler: Any = None,
        quiet: bool = False,
    ) -> Any:
        """Return the rows of `new`, plus `mean`, `sd`, and a 95% interval from `lower` to `upper`.

        A polygon gets the posterior of the average of the values within it. A row with no location or
        covariate stays, with empty results. Results are on the response's own scale. For counts they
        describe the rate or the probability; where `new` has the exposure or the trials, `count_mean`,
        `count_lower` and `count_upper` describe the count.

        A raster or a grid is predicted at its cells' centres, and gives an xarray Dataset.

        Args:
            new: Points or polygons with any covariates, in a frame or a file; or a raster.
            coords: Their x and y columns.
            crs: Their CRS, if they have none.
            of: "surface" for the latent field, or "reading" for a new observation, with its nugget and
                its stated error. The column `predicts` says which each row is.
            exceeds: Adds `exceedance`, the probability of a value above this.
            rasters: Rasters whose bands hold the covariates, by name. A band of the exposure or the
                trials is summed over each polygon or cell.
            weights: A raster of the people, or another amount, in each cell, to weigh the parts of a
                polygon by. With `by`, it may be a column that weighs the rows.
            by: Columns, or a raster's bands. The result is then a table with one row for each group of
                rows, summed draw by draw. "all" makes one group.
            kind: "average" is the weighted mean over a polygon or a group, and "total" the weighted sum.
            average_scale: Under a transform, "response" averages the values. "model" averages their
                transforms, which for a log gives a geometric mean.
            grid: In place of `new`: square cells of this side, in the fit's unit, over the data's hull.
            within: For a grid: polygons, in a frame or a file, to cover in place of that hull.
            max_distance: For a grid: keep only the cells this near the data, in the fit's unit.
            out: For a raster or a grid: a .tif or .nc file, written window by window. Its path is returned.
            overwrite: Let `out` replace a file.
            missing: Values that mean no data, beside those that the fit was given.
            boundaries: Polygons, for a table that has none.
            id: The column that joins the two.
            reading: Settles what the file leaves ambiguous.
            scheduler: A Dask `Client`, or a scheduler's address, to run on.
            quiet: Show no progress.
        """
        schema = self.schema
        has_one_target = (new is None) != (grid is None)
        require(has_one_target, "Give the locations to predict at, or --grid CELL; and not both.")
        require(
            grid is not None or (within is None and max_distance is None),
            "--within and --max-distance choose among the cells of --grid, which was not given.",
        )
        are_cells = new is None or is_raster(new)
        is_column = isinstance(weights, str) and not is_raster(weights)
        require(
            not schema.placeless or not (are_cells or rasters is not None or is_raster(weights)),
            "Rasters and grids need locations, and this fit's areas have only names.",
        )
        require(
            out is None or (are_cells and not by),
            "`out` is for rasters. Write a table with its own methods, such as to_file.",
        )
        reading = with_missing(reading, missing)
        marks = with_missing(reading, schema.missing)
        if weights is not None and not is_column:
            weights = read_weights(weights, schema.projection, marks)
        bands = Bands.read(rasters, schema.projection, marks)
        request = Request(bands, of, exceeds, weights, as_names(by), kind, average_scale)
        with workers.using(scheduler), progress.quietly(quiet):
            request.check(self)
            if are_cells:
                if new is None:
                    cells = CellPrediction.on_grid(self, request, grid, within, max_distance)
                else:
                    cells = CellPrediction.on_raster(self, request, new, crs, marks)
                _tell_of_idle_marks(reading, cells.request, [])
                if request.by:
                    return cells.as_rows().frame()
                return cells.dataset() if out is None else cells.write(Path(out), overwrite)
            assert new is not None
            table = schema.table(new, reading, boundaries, id, crs)
            _tell_of_idle_marks(reading, request, table.frame.columns)
            coords = as_names(coords) or None
            shapes = self.shapes_of(table, coords, crs)
            rows = RowPrediction(self, request, table, shapes, self.units_named(table, coords))
            has_outlines = bool(request.by) and rows.polygons.any()
            return rows.frame(self.places_of(table, coords, crs) if has_outlines else None)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write to a folder, which `spatialzoo.load` opens. `overwrite` lets it replace an earlier one."""
        write_stored(self.stored(), Path(path), overwrite)


def _tell_of_idle_marks(reading: Reading, request: Request, columns: Iterable[str]) -> None:
    """Warn of each no-data value that was given for a column or a band that does not exist."""
    rasters = list(request.bands.rasters)
    if isinstance(request.weights, Placed):
        rasters.append(request.weights)
    names = list(columns)
    for placed in rasters:
        names += placed.raster.names
    for finding in reading.idle_marks(names, "the new rows or the rasters").values():
        progress.warn(f"Warning: {finding}")
