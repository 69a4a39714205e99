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
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Reading, Table
from spatialzoo.space.places import PLANAR, centres, is_point, read_places
from spatialzoo.space.projection import Projection

MAP_CELLS = 10_000
_BOUNDARY_SEGMENTS = 500


@dataclass(frozen=True)
class Domain:
    """The cells that touch the hull of some projected shapes, or whose centres lie within `boundary`.

    With `max_distance`, only those whose centres lie that near one of the shapes.
    """

    shapes: Array
    side: float
    projection: Projection
    boundary: shapely.Geometry | None = None
    max_distance: float | None = None

    @classmethod
    def asked(
        cls,
        shapes: Array,
        side: float,
        projection: Projection,
        within: Source | gpd.GeoSeries | None = None,
        max_distance: float | None = None,
    ) -> "Domain":
        """The grid that --grid, --within and --max-distance ask for, or an InputError that names the flag.

        Args:
            shapes: The data's points or polygons, in the plane of `projection`.
            side: A cell's side, in the plane's unit.
            projection: The fit's plane.
            within: A path or a frame of polygons, in any CRS. They take the place of the data's hull.
            max_distance: The farthest that a cell's centre may lie from the data, in the plane's unit.
        """
        unit = projection.unit
        require(_is_length(side), f"--grid takes a cell's side in {unit}, above 0.")
        require(
            max_distance is None or _is_length(max_distance),
            f"--max-distance takes a distance in {unit}, above 0.",
        )
        boundary = None if within is None else _boundary(within, projection)
        domain = cls(shapes[~shapely.is_missing(shapes)], float(side), projection, boundary, max_distance)
        try:
            limits.GRID_CELLS.check(domain.lattice.size)
        except InputError as error:
            raise InputError(f"--grid {side:g} means cells of {side:g} {unit}. {error}") from None
        domain._require_cells()
        return domain

    def _require_cells(self) -> None:
        conditions = []
        if self.boundary is not None:
            conditions.append("inside the polygons of --within")
        if self.max_distance is not None:
            conditions.append(f"within --max-distance {self.max_distance:g} of the data")
        if not conditions:
            return
        require(
            any(self.holds(self.lattice.centres(window)).any() for window in self.lattice.windows()),
            f"No cell of --grid {self.side:g} has its centre {' and '.join(conditions)}. "
            f"Lengths are in {self.projection.unit}. Take smaller cells, or keep more of them.",
        )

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
        bounds = np.array((self.hull if self.boundary is None else self.boundary).bounds)
        if self.boundary is not None and self.max_distance is not None:
            near = np.array(self.hull.bounds) + self.max_distance * np.array([-1, -1, 1, 1])
            bounds = np.clip(bounds.reshape(2, 2), near[:2], near[2:]).ravel()
        return Lattice.covering(bounds, self.side, self.projection.crs)

    @cached_property
    def _domain(self) -> shapely.Geometry:
        corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * self.side * 0.500001
        points = shapely.get_coordinates(self.hull)[:, None] + corners
        return shapely.convex_hull(shapely.multipoints(points.reshape(-1, 2)))

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def holds(self, xy: Array) -> Array:
        """Whether the cells with these centres are among them."""
        if self.boundary is None:
            held = np.asarray(shapely.contains_xy(self._domain, *xy.T))
        else:
            held = np.asarray(shapely.intersects_xy(self.boundary, *xy.T))
        if self.max_distance is None:
            return held
        candidates = np.flatnonzero(held)
        near = self._tree.query_nearest(shapely.points(xy[candidates]), self.max_distance, all_matches=False)
        return np.isin(np.arange(len(xy)), candidates[near[0]])

    def centres(self) -> Array:
        xy = self.lattice.centres((slice(0, self.lattice.height), slice(0, self.lattice.width)))
        return np.asarray(xy[self.holds(xy)])

    def table(self) -> Table:
        """Over polygons, and with no boundary, only the cells that meet one."""
        limits.ROWS.check(len(xy := self.centres()))
        if self.boundary is None and not is_point(self.shapes).any():
            inner = shapely.buffer(self.lattice.boxes(xy), -1e-6 * self.side, join_style="mitre")
            xy = xy[np.unique(shapely.STRtree(inner).query(self.shapes, "intersects")[1])]
        return cell_table(self.lattice, xy, pd.DataFrame(index=range(len(xy))), "The grid", Reading())


def _is_length(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(0 < value < np.inf)


def _boundary(within: Source | gpd.GeoSeries, projection: Projection) -> shapely.Geometry:
    """The union of the polygons of --within, in the fit's plane."""
    if isinstance(within, gpd.GeoSeries):
        within = gpd.GeoDataFrame(geometry=within)
    try:
        table = read_table(within)
        # GeoJSON always claims degrees, so beside planar data its CRS says nothing.
        places = read_places(table, None, PLANAR if projection.crs is None else None).dropna()
        require(not is_point(places.values).any(), f"{table.name} holds points. A boundary needs polygons.")
        require(
            places.crs is not None or projection.crs is None,
            f"{table.name} has no CRS, unlike the data. Write one into it.",
        )
        # An edge that is straight in its own CRS bends in the plane.
        extent = np.ptp(places.total_bounds.reshape(2, 2), axis=0).max()
        shapes = projection.apply(places.segmentize(extent / _BOUNDARY_SEGMENTS), table.name)
    except InputError as error:
        raise InputError(f"--within: {error}") from error
    boundary = shapely.union_all(shapes)
    shapely.prepare(boundary)
    return boundary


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
