"""Find where a table's rows are: a geometry, a WKT column, or two coordinate columns."""

import hashlib
from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require, rows_named
from spatialzoo.io.crs import surface_crs
from spatialzoo.io.join import joined, loosened
from spatialzoo.io.numbers import is_sentinel
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Table

PLANAR = "planar"
_LONGITUDES = ("lon", "long", "lng", "longitude", "intptlon", "intptlong")
_LATITUDES = ("lat", "latitude", "intptlat")
_PAIRS = ((_LONGITUDES, _LATITUDES), (("x",), ("y",)), (("easting",), ("northing",)))
_WKT_NAMES = ("geometry", "wkt", "geom", "the_geom", "shape")


def read_places(
    table: Table, coords: Sequence[str] | None, crs: str | None, usual_crs: str | None = None
) -> gpd.GeoSeries:
    """Each row's point or polygon, None where it has none. `crs` overrides the file's own."""
    frame, own_crs = table.frame, None
    if coords is None and isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name:
        shapes, own_crs = np.array(frame.geometry.values, dtype=object), frame.crs
    elif coords is None and (column := _wkt_column(table)):
        shapes, own_crs = _from_wkt(table, column)
    else:
        x, y = _coordinate_columns(table, coords, usual_crs if crs is None else None)
        xy = np.column_stack([table.numbers(x), table.numbers(y)])
        require(x != y, f"--coords names {x!r} twice.")
        shapes = np.where(np.isnan(xy).any(axis=1), np.array(None), shapely.points(xy))
        if x.strip().casefold() in _LONGITUDES and usual_crs != PLANAR:
            own_crs = "EPSG:4326"
    chosen = crs or own_crs or usual_crs
    if chosen is None:
        table.notes.append(f"{table.name} has no CRS, so it is taken as planar; --crs sets one.")
    places = gpd.GeoSeries(_cleaned(table, shapes), crs=parse_crs(chosen, table.name))
    require(places.notna().any(), f"No row of {table.name} has a location.")
    if places.crs is not None and places.crs.is_geographic:
        _check_degrees(table, places)
    return places


def has_places(table: Table) -> bool:
    is_spatial = isinstance(table.frame, gpd.GeoDataFrame) and table.frame.active_geometry_name
    return bool(is_spatial or _coordinate_pairs(table) or _wkt_column(table))


def places_by_name(table: Table, column: str) -> gpd.GeoSeries:
    """For areas that have only names: a point that follows from each name, and stands for it alone."""
    names = loosened(pd.Series(table.categories(column), dtype="string"))
    digests = b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names)
    points = shapely.points(np.frombuffer(digests, "<u4").reshape(-1, 2) + 1.0)
    return gpd.GeoSeries(np.where(names == "", np.array(None), points))


def with_boundaries(
    table: Table, boundaries: Source | None, identifier: str | None, crs: str | None
) -> Table:
    """The table joined to its polygons, if it has them in another file."""
    if boundaries is None:
        return table
    require(identifier, "--boundaries needs --id: the column that names each area in both files.")
    shapes = read_table(boundaries)
    return joined(table, shapes, read_places(shapes, None, crs), str(identifier))


def is_point(shapes: Array) -> Array:
    return np.asarray(shapely.get_type_id(shapes) == shapely.GeometryType.POINT)


def centres(shapes: Array) -> Array:
    """(n, 2): points themselves, and polygons' centroids."""
    points = shapes if is_point(shapes).all() else shapely.centroid(shapes)
    return np.asarray(shapely.get_coordinates(points))


def place_numbers(xy: Array) -> Array:
    """The same number for rows with the same coordinates, from 0 in order of appearance.

    >>> place_numbers(np.array([[5.0, 5], [0, 0], [5, 5]])).tolist()
    [0, 1, 0]
    """
    return np.asarray(pd.factorize(xy[:, 0] + 1j * xy[:, 1])[0])


def shape_numbers(shapes: Array) -> Array:
    """The same number for equal shapes, from 0 in order of appearance."""
    return np.asarray(pd.factorize(shapely.to_wkb(shapely.normalize(shapes)))[0])


def has_repeats(shapes: Array, points_are_areas: bool) -> bool:
    """Whether two rows have the same area."""
    areas = shapes[~shapely.is_missing(shapes) & (points_are_areas | ~is_point(shapes))]
    return bool(len(areas) and shape_numbers(areas).max() + 1 < len(areas))


def count_places(xy: Array) -> int:
    return int(place_numbers(xy).max(initial=-1)) + 1


def polygonal(shapes: Array) -> Array:
    """Drop the stray lines and points that repairs and overlays leave among polygons."""
    shapes = shapes.copy()
    for i in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[i]))
        shapes[i] = shapely.MultiPolygon(parts[shapely.area(parts) > 0].tolist())
    return shapes


def parse_crs(crs: object, name: str = "The input") -> pyproj.CRS | None:
    """A geographic or projected CRS, or None for a plane. `name` says whose it is, in a refusal."""
    if crs is None or (isinstance(crs, str) and crs.casefold() == PLANAR):
        return None
    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"--crs {crs!r} is unknown. Give a code such as EPSG:4326.") from error
    return surface_crs(parsed, name)


def _wkt_column(table: Table) -> str | None:
    named = [column for name in _WKT_NAMES for column in table.find(name)]
    for column in [*named, *table.frame.columns[~table.frame.columns.duplicated(keep=False)]]:
        first = table.frame[column].iloc[:20].astype(str)
        if first.str.match(r"(?i)\s*(SRID=\d+;\s*)?(MULTI)?(POINT|POLYGON)\s*Z?M?\s*\(").any():
            return str(column)
    return None


def _from_wkt(table: Table, column: str) -> tuple[Array, str | None]:
    """The shapes, and the CRS that a PostGIS prefix such as SRID=4326; gives them."""
    parts = pd.Series(table.categories(column), dtype=object).str.extract(r"(?is)^(?:SRID=(\d+);\s*)?(.*)$")
    text, codes = parts[1].to_numpy(dtype=object), sorted(set(parts[0].dropna()) - {"0"})
    require(len(codes) <= 1, f"{table.name}, column {column!r}, mixes the SRIDs {', '.join(codes)}.")
    shapes = shapely.from_wkt(text, on_invalid="ignore")
    if (faulty := shapely.is_missing(shapes) & (text != "")).any():
        raise table.fault(column, faulty, "this is not valid WKT.")
    return np.asarray(shapes), f"EPSG:{codes[0]}" if codes else None


def _coordinate_pairs(table: Table) -> list[tuple[str, str]]:
    return [
        (x, y)
        for xs, ys in _PAIRS
        for x in [column for name in xs for column in table.find(name)]
        for y in [column for name in ys for column in table.find(name)]
    ]


def _coordinate_columns(table: Table, coords: Sequence[str] | None, usual_crs: str | None) -> tuple[str, str]:
    if coords is not None:
        require(len(coords) == 2, "--coords takes two columns, as in --coords lon,lat.")
        x, y = (table.column(name) for name in coords)
        swapped = str(x).casefold() in _LATITUDES and str(y).casefold() in _LONGITUDES
        require(not swapped, f"Longitude comes first: use --coords {y},{x}.")
        return x, y
    pairs = _coordinate_pairs(table)
    if len(pairs) > 1 and (usual := parse_crs(usual_crs)) and usual.is_geographic:
        # A grid's table has both. Beside data in degrees, these are the ones that can be placed.
        pairs = [pair for pair in pairs if pair[0].strip().casefold() in _LONGITUDES] or pairs
    found = " and ".join(",".join(pair) for pair in pairs) or "none"
    require(
        len(pairs) == 1,
        f"Which columns of {table.name} are the coordinates? Pairs found: {found}. "
        "Name them with --coords X,Y, or join the table to its polygons with --boundaries FILE --id COLUMN.",
    )
    return pairs[0]


def _cleaned(table: Table, shapes: Array) -> Array:
    if shapely.has_z(shapes).any():
        shapes = shapely.force_2d(shapes)
    shapes[shapely.is_empty(shapes)] = None
    kind = shapely.get_type_id(shapes)
    lone = (kind == shapely.GeometryType.MULTIPOINT) & (shapely.get_num_geometries(shapes) == 1)
    shapes[lone] = shapely.get_geometry(shapes[lone], 0)
    dimension = shapely.get_dimensions(shapes)
    if (other := (dimension == 1) | ((dimension == 0) & ~is_point(shapes))).any():
        row = int(np.argmax(other))
        raise InputError(
            f"{table.name}, row {row + 1}: a {shapes[row].geom_type} is not a point or a polygon."
        )
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid & (dimension == 0)] = None
    if (broken := invalid & (dimension == 2)).any():
        shapes[broken] = shapely.make_valid(shapes[broken])
        table.notes.append(f"{plural(broken.sum(), 'invalid polygon')} in {table.name} repaired.")
    shapes = polygonal(shapes)
    shapes[(dimension == 2) & ~(shapely.area(shapes) > 0)] = None
    return shapes


def _check_degrees(table: Table, places: gpd.GeoSeries) -> None:
    west, south, east, north = places.total_bounds
    if max(-south, north) <= 90 and west >= -360 and east <= 360:
        return
    bounds = places.bounds.to_numpy()
    outside = (np.abs(bounds) > [360, 90, 360, 90]).any(axis=1)
    if outside.sum() <= 0.2 * len(bounds) or is_sentinel(bounds[outside]).any(axis=1).all():
        lon, lat = bounds[outside][0, :2]
        marks = [value for value in (lon, lat) if is_sentinel(np.array(value))]
        remedy = f"If that means no data, add --missing={marks[0]:.10g}." if marks else "Correct or empty it."
        raise InputError(
            f"{table.name}, {rows_named(outside)}: longitude {lon:.10g}, latitude {lat:.10g} is nowhere on "
            f"Earth, though the other rows are in degrees. {remedy}"
        )
    swapped = max(-west, east) <= 90 and max(-south, north) <= 360
    cause = (
        "Longitude and latitude look swapped; --coords X,Y takes longitude first."
        if swapped
        else "These are not degrees; name their CRS with --crs, or use --crs planar."
    )
    raise InputError(
        f"{table.name} has longitudes from {west:g} to {east:g} and latitudes from {south:g} to "
        f"{north:g}. {cause}"
    )
