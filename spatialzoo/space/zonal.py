"""A raster seen from a fit's plane: its values at points, and over polygons."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyproj
import scipy
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require
from spatialzoo.io.lattice import TILE, Lattice
from spatialzoo.io.raster import Raster
from spatialzoo.space.places import is_point, polygonal

_EDGES = 64


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def reprojected(xy: Array, source: str | None, target: str | None) -> Array:
    """NaN where there is no such location."""
    if source is None or target is None or source == target:
        return xy
    try:
        moved = np.column_stack(_transformer(source, target).transform(*xy.T))
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"A raster's CRS cannot be related to the data's: {error}") from error
    return np.where(np.isfinite(moved), moved, np.nan)


def require_comparable(name: str, crs: str | None, plane: str | None) -> None:
    require(
        crs is None or plane is not None,
        f"{name} has a CRS, and the data have none. Give the data theirs with --crs.",
    )
    require(
        crs is not None or plane is None,
        f"{name} has no CRS, unlike the data that it goes with. Write one into it.",
    )


@dataclass(frozen=True)
class Placed:
    """`plane` is the CRS of all points, polygons and areas that go in and come out.

    `band` is the one that is summed, where the raster holds amounts.
    """

    raster: Raster
    plane: str | None
    band: int = 0

    def __post_init__(self) -> None:
        require_comparable(self.raster.name, self.lattice.crs, self.plane)

    @property
    def lattice(self) -> Lattice:
        return self.raster.lattice

    @cached_property
    def _middle_longitude(self) -> float | None:
        if not (self.lattice.crs and pyproj.CRS(self.lattice.crs).is_geographic):
            return None
        return float(self.lattice.xy(np.array([self.lattice.width, self.lattice.height]) / 2)[0])

    def _own(self, xy: Array, longitude: float | None) -> Array:
        """In the raster's CRS, with longitudes taken within half a turn of this one."""
        own = np.array(reprojected(xy, self.plane, self.lattice.crs))
        if longitude is not None:
            own[:, 0] -= 360 * np.round((own[:, 0] - longitude) / 360)
        return own

    def pixels(self, xy: Array) -> Array:
        return self.lattice.pixels(self._own(xy, self._middle_longitude))

    def in_plane(self, pixels: Array) -> Array:
        return reprojected(self.lattice.xy(pixels), self.lattice.crs, self.plane)

    def area_at(self, pixels: Array) -> Array:
        """Of the cells that hold these."""
        centre = np.floor(pixels) + 0.5
        a, b = (self.in_plane(centre + half) - self.in_plane(centre - half) for half in np.eye(2) / 2)
        return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])

    def cell_area(self, xy: Array) -> Array:
        return self.area_at(self.pixels(xy))

    def at(self, xy: Array, band: int) -> Array:
        return self.raster.at(self.pixels(xy), band)

    def _among_cells(self, polygon: shapely.Geometry) -> list[shapely.Geometry]:
        """The polygon in columns and rows. It has several copies where longitudes wrap round."""
        near = self._middle_longitude
        first = None if near is None else float(self._own(shapely.get_coordinates(polygon)[:1], near)[0, 0])
        if self.lattice.crs != self.plane:  # A long edge is not straight in both.
            polygon = shapely.segmentize(polygon, polygon.length / _EDGES)
        own = shapely.transform(polygon, lambda xy: self._own(xy, first))
        if not np.isfinite(shapely.get_coordinates(own)).all():
            return []
        return [
            shapely.transform(own, lambda xy, turn=turn: self.lattice.pixels(xy + np.array([turn, 0])))
            for turn in ([0] if near is None else [0, -360, 360])
        ]

    def pieces(self, polygon: shapely.Geometry, splits: int = 1) -> Iterator[tuple[Array, Array]]:
        """Cut a polygon along the cells, each of which is split into `splits` by `splits` parts.

        Yields:
            Tile by tile: the pieces' centroids as columns and rows, and each one's share of its cell.
        """
        width = self.lattice.width * splits
        height = self.lattice.height * splits
        for shape in self._among_cells(polygon):
            finer = shapely.transform(shape, lambda pixels: pixels * splits)
            for pixels, share in covered_cells(finer, width, height):
                yield pixels / splits, share / splits**2

    def splits_for(self, polygon: shapely.Geometry, fewest: float) -> int:
        """How often to split a cell's side, so that the polygon has about `fewest` pieces or more."""
        shapes = self._among_cells(polygon)
        cells = max(shapes[0].area, 1e-9) if shapes else np.inf
        return max(int(np.ceil(np.sqrt(fewest / cells))), 1)

    def nodes(self, polygon: shapely.Geometry, fewest: int = 1) -> Iterator[tuple[Array, Array]]:
        """The centroids and areas of its pieces. Cells are split until there are about `fewest`."""
        for pixels, share in self.pieces(polygon, self.splits_for(polygon, fewest)):
            yield self.in_plane(pixels), share * self.area_at(pixels)

    def known_share(self, polygons: Array) -> Array:
        """The share of each polygon's area that lies in cells with data."""
        known = np.zeros(len(polygons))
        for k, polygon in enumerate(polygons):
            for pixels, share in self.pieces(polygon):
                has_data = ~np.isnan(self.raster.at(pixels, self.band))
                known[k] += share @ (self.area_at(pixels) * has_data)
        return whole_if_nearly(known / shapely.area(polygons))

    def summarised(self, shapes: Array, band: int, is_class: bool) -> Array:
        """A point's cell's value. A polygon's average over its cells with data, or its largest class."""
        values, points = np.full(len(shapes), np.nan), is_point(shapes)
        values[points] = self.at(shapely.get_coordinates(shapes[points]), band)
        for k in np.flatnonzero(~points & ~shapely.is_missing(shapes)):
            levels, areas = list[Array]([np.zeros(0)]), list[Array]([np.zeros(0)])
            for pixels, share in self.pieces(shapes[k]):
                value, area = self.raster.at(pixels, band), share * self.area_at(pixels)
                if (known := ~np.isnan(value)).any():
                    value, area = value[known], area[known]
                    levels.append(np.unique(value) if is_class else np.array([value @ area / area.sum()]))
                    areas.append(np.bincount(np.searchsorted(levels[-1], value) * is_class, area))
            level, which = np.unique(np.concatenate(levels), return_inverse=True)
            if len(area := np.bincount(which, np.concatenate(areas))):
                values[k] = level[area.argmax()] if is_class else level @ area / area.sum()
        return values

    def checked(self, amounts: Array) -> Array:
        least = np.min(amounts, initial=0, where=~np.isnan(amounts))
        require(
            least >= 0,
            f"{self.raster.name} holds {least:.10g}, and a weight cannot be negative. If that "
            f"means no data, add --missing={least:.10g}.",
        )
        return amounts

    def amounts(self, pixels: Array) -> Array:
        """Of a raster of weights, with 0 for a cell that has no data. `known_share` tells of those."""
        return np.nan_to_num(self.checked(self.raster.at(pixels, self.band)))

    def known_totals(self, polygons: Array) -> Array:
        """As `totals`, but NaN for a polygon that has no cell with data."""
        totals = self.totals(polygons)
        is_zero = totals == 0
        totals[is_zero] = np.where(self.known_share(polygons[is_zero]) > 0, 0, np.nan)
        return totals

    def totals(self, polygons: Array) -> Array:
        """Each cell's amount is taken as spread evenly over it."""
        return np.array(
            [sum(self.amounts(at) @ share for at, share in self.pieces(x)) for x in polygons], dtype=float
        )


def whole_if_nearly(share: Array) -> Array:
    """Projected, a cell's edges bend a little, so the pieces' areas miss a polygon's by as much."""
    return np.where(share > 0.998, 1.0, share.round(9))


def covered_cells(polygon: shapely.Geometry, width: int, height: int) -> Iterator[tuple[Array, Array]]:
    """For a polygon among unit cells. Only the cells along its outline are cut.

    >>> [x.tolist() for x in next(covered_cells(shapely.box(0.5, 0, 2, 1), 9, 9))]
    [[[0.75, 0.5], [1.5, 0.5]], [0.5, 1.0]]
    """
    left, top = np.maximum(np.floor(polygon.bounds[:2]), 0).astype(np.int64)
    right, bottom = np.minimum(np.ceil(polygon.bounds[2:]), [width, height]).astype(np.int64)
    polygon = polygon if polygon.is_valid else shapely.make_valid(polygon)
    for row in range(top, bottom, TILE):
        for column in range(left, right, TILE):
            corner, size = np.array([column, row]), np.minimum([right - column, bottom - row], TILE)
            (part,) = polygonal(shapely.intersection([polygon], shapely.box(*corner, *(corner + size))))
            if not part.area:
                continue
            outline = shapely.get_coordinates(shapely.segmentize(part, 0.9)) - corner
            near_edge = np.zeros(size, dtype=bool)
            near_edge[*np.clip(outline.astype(int), 0, size - 1).T] = True
            near_edge = scipy.ndimage.binary_dilation(near_edge, np.ones((3, 3))).ravel()
            centres = np.indices(size.tolist()).reshape(2, -1).T + corner + 0.5
            shapely.prepare(part)
            share = shapely.contains_xy(part, *centres.T).astype(float)
            boxes = shapely.box(*(centres[near_edge] - 0.5).T, *(centres[near_edge] + 0.5).T)
            is_cut = shapely.intersects(part, boxes) & ~shapely.contains(part, boxes)
            pieces, cut = shapely.intersection(part, boxes[is_cut]), np.flatnonzero(near_edge)[is_cut]
            share[cut] = shapely.area(pieces)
            real = share[cut] > 1e-5  # Less is only rounding.
            centres[cut[real]] = shapely.get_coordinates(shapely.centroid(pieces[real]))
            if (kept := share > min(1e-5, share.max() / 2)).any():
                yield centres[kept], share[kept]
