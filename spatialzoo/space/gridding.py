"""Square cells over the data's domain, and a raster's cells as a table of polygons."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require
from spatialzoo.io.lattice import Lattice
from spatialzoo.io.raster import cell_table
from spatialzoo.io.table import Reading, Table
from spatialzoo.space.places import centres, is_point
from spatialzoo.space.projection import Projection

MAP_CELLS = 10_000


@dataclass(frozen=True)
class Domain:
    """The cells that touch the hull of some projected shapes."""

    shapes: Array
    side: float
    projection: Projection

    @classmethod
    def asked(cls, shapes: Array, side: float, projection: Projection) -> "Domain":
        unit, shapes = projection.unit, shapes[~shapely.is_missing(shapes)]
        require(
            isinstance(side, int | float | np.number) and 0 < side < np.inf,
            f"--grid takes a cell's side in {unit}, above 0.",
        )
        domain = cls(shapes, float(side), projection)
        try:
            limits.GRID_CELLS.check(domain.lattice.size)
        except InputError as error:
            raise InputError(f"--grid {side:g} means cells of {side:g} {unit}. {error}") from None
        return domain

    @classmethod
    def of_about(cls, shapes: Array, cells: int, projection: Projection) -> "Domain":
        hull = cls(shapes, 1.0, projection).hull
        return cls(
            shapes, max(np.sqrt(hull.area / cells), hull.length / 1000), projection
        )  # A line has no area.

    @cached_property
    def hull(self) -> shapely.Geometry:
        return shapely.convex_hull(shapely.multipoints(shapely.get_coordinates(self.shapes)))

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.covering(np.array(self.hull.bounds), self.side, self.projection.crs)

    @cached_property
    def _reach(self) -> shapely.Geometry:
        corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * self.side * 0.500001
        points = shapely.get_coordinates(self.hull)[:, None] + corners
        return shapely.convex_hull(shapely.multipoints(points.reshape(-1, 2)))

    def holds(self, xy: Array) -> Array:
        """Whether the cells with these centres are among them."""
        return np.asarray(shapely.contains_xy(self._reach, *xy.T))

    def centres(self) -> Array:
        xy = self.lattice.centres((slice(0, self.lattice.height), slice(0, self.lattice.width)))
        return np.asarray(xy[self.holds(xy)])

    def table(self) -> Table:
        """Over polygons, only the cells that meet one."""
        limits.ROWS.check(len(xy := self.centres()))
        if not is_point(self.shapes).any():
            inner = shapely.buffer(self.lattice.boxes(xy), -1e-6 * self.side, join_style="mitre")
            xy = xy[np.unique(shapely.STRtree(inner).query(self.shapes, "intersects")[1])]
        return cell_table(self.lattice, xy, pd.DataFrame(index=range(len(xy))), "The grid", Reading())


def as_squares(table: Table) -> Table:
    """A raster's rows as its cells, in place of their centres."""
    if table.lattice is None or not isinstance(frame := table.frame, gpd.GeoDataFrame):
        return table
    boxes = table.lattice.boxes(centres(np.array(frame.geometry.values, dtype=object)))
    return replace(table, frame=frame.set_geometry(gpd.GeoSeries(boxes, frame.index, frame.crs)))


def lattice_of(table: Table, places: gpd.GeoSeries) -> Lattice:
    """For writing rows as a raster."""
    crs, shapes = places.crs.to_wkt() if places.crs else None, np.array(places.values, dtype=object)
    if table.lattice:
        return replace(table.lattice, crs=crs)
    if not (is_point(shapes).all() and (lattice := Lattice.through(centres(shapes), crs))):
        raise InputError(
            f"The rows of {table.name} are not the points of a regular grid, so they cannot be written as a "
            "raster. Give a raster or --grid CELL in their place, or write a .gpkg or a .csv."
        )
    return lattice
