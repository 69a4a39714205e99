"""A command's rows, and their way into a table, a map file or a raster."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialzoo.base.progress import warn
from spatialzoo.core.summariser import RESULT_COLUMNS
from spatialzoo.io.lattice import Lattice
from spatialzoo.io.raster import has_raster_suffix
from spatialzoo.io.raster_out import check_raster, from_points, write_raster
from spatialzoo.io.table import Table
from spatialzoo.io.write import check_rows, needs_geometry, write_table
from spatialzoo.space.gridding import lattice_of
from spatialzoo.space.places import centres


def checked_output(table: Table, places: Callable[[], gpd.GeoSeries], out: Path) -> Lattice | None:
    """Refuses rows that `out` cannot hold, before any work. For a raster, returns where its cells lie."""
    if not has_raster_suffix(out):
        check_rows(table.frame, out)
        return None
    check_raster(out, lattice := lattice_of(table, places()))
    return lattice


@dataclass(frozen=True)
class Rows:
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
