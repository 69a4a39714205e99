"""A command's rows, and their way into a table, a map file or a raster."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialzoo.base.progress import say, warn
from spatialzoo.io.lattice import Lattice
from spatialzoo.io.raster import has_raster_suffix
from spatialzoo.io.raster_out import check_raster, from_points, write_raster
from spatialzoo.io.table import Table
from spatialzoo.io.write import check_rows, format_of, needs_geometry, write_table
from spatialzoo.observations.schema import Schema
from spatialzoo.posterior.posterior_predictive import RESULT_COLUMNS
from spatialzoo.space.gridding import lattice_of
from spatialzoo.space.places import centres, parse_crs


def checked_output(table: Table, places: Callable[[], gpd.GeoSeries], out: Path) -> Lattice | None:
    """Refuses rows that `out` cannot hold, before any work. For a raster, returns where its cells lie."""
    if not has_raster_suffix(out):
        check_rows(table.frame, out)
        return None
    check_raster(out, lattice := lattice_of(table, places()))
    return lattice


def with_own_coordinates(cells: pd.DataFrame, schema: Schema, out: Path) -> pd.DataFrame:
    """The rows of --grid, whose `x` and `y` are in the fit's plane, with coordinates in the data's CRS."""
    plane, own = schema.projection.crs, parse_crs(schema.input_crs)
    if has_raster_suffix(out) or plane is None or own is None or own == plane:
        return cells
    centre = gpd.points_from_xy(cells["x"], cells["y"], crs=plane).to_crs(own)
    if isinstance(cells, gpd.GeoDataFrame) and not needs_geometry(out) and format_of(out) != ".parquet":
        cells = cells.to_crs(own)  # As text, a geometry cannot say what its CRS is.
    if not own.is_geographic:
        say(f"`x` and `y` are the cells' centres in {own.name}. The cells are square in an equal-area plane.")
        return cells.assign(x=centre.x, y=centre.y)
    lon_0, lat_0 = gpd.points_from_xy([0], [0], crs=plane).to_crs(own)[0].coords[0]
    say(
        f"`lon` and `lat` are the cells' centres. `x` and `y` are the same in {schema.projection.unit}, in "
        f"Lambert's azimuthal equal-area projection about longitude {lon_0:.2f}, latitude {lat_0:.2f}."
    )
    cells = cells.copy()
    cells.insert(0, "lon", centre.x)
    cells.insert(1, "lat", centre.y)
    return cells


@dataclass(frozen=True)
class OutputTable:
    """`places` gives the geometries that a map file needs, where the rows came without.

    `frame` is None where the command has written its file itself. `beside` goes to the report.
    """

    frame: pd.DataFrame | None
    places: Callable[[], gpd.GeoSeries]
    result: object = None
    lattice: Lattice | None = None
    bands: tuple[str, ...] = RESULT_COLUMNS
    beside: dict[str, Any] = field(default_factory=dict)

    def with_geometry(self) -> pd.DataFrame:
        assert self.frame is not None
        if isinstance(self.frame, gpd.GeoDataFrame):
            return self.frame
        frame = self.frame.rename(columns={"geometry": "geometry_input"})
        return gpd.GeoDataFrame(frame, geometry=self.places().values)

    def write(self, out: Path) -> None:
        if self.frame is None:
            return
        if self.lattice:
            xy = centres(np.array(self.places().values, dtype=object))
            values = self.frame[list(self.bands)].to_numpy(dtype=float, na_value=np.nan)
            write_raster(out, self.lattice, list(self.bands), from_points(self.lattice, xy, values), {})
            return
        for note in write_table(self.with_geometry() if needs_geometry(out) else self.frame, out):
            warn(note)
