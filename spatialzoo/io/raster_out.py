"""Rasters out: a GeoTIFF or a NetCDF file window by window, or an xarray Dataset."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pyproj
import xarray as xr

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.io.atomic import atomic_file
from spatialzoo.io.cf import unit_name
from spatialzoo.io.lattice import TILE, Lattice, Window
from spatialzoo.io.raster import GEOTIFF, Raster, needs_extra
from spatialzoo.io.table import Reading, Table

Tiles = Iterable[tuple[Window, Array]]  # Each has (bands, rows, columns).
_MAPPING = "spatial_ref"


def check_raster(path: Path, lattice: Lattice) -> None:
    if path.suffix.lower() in GEOTIFF:
        needs_extra("rasterio")
    else:
        _axes(lattice)


def write_raster(path: Path, lattice: Lattice, bands: list[str], tiles: Tiles, tags: dict[str, str]) -> None:
    check_raster(path, lattice)
    with atomic_file(path) as draft:
        (_geotiff if path.suffix.lower() in GEOTIFF else _netcdf)(draft, lattice, bands, tiles, tags)
    path.with_name(f"{path.name}.aux.xml").unlink(missing_ok=True)  # A GIS's record of the old file.


def as_dataset(lattice: Lattice, bands: list[str], tiles: Tiles, tags: dict[str, str]) -> xr.Dataset:
    coords: dict[str, Any] = {axis: (axis, *described) for axis, described in _axes(lattice).items()}
    values = np.full((len(bands), lattice.height, lattice.width), np.nan)
    for window, block in tiles:
        values[:, *window] = block
    coords[_MAPPING] = (), 0, _mapping(lattice)
    arrays: dict[str, Any] = {
        band: (("y", "x"), x, {}, {"grid_mapping": _MAPPING}) for band, x in zip(bands, values, strict=True)
    }
    return xr.Dataset(arrays, coords, tags)


def table_of(dataset: xr.Dataset) -> Table:
    """The cells of an `as_dataset` that have values."""
    facts = dataset[_MAPPING].attrs
    c, a, b, f, d, e = map(float, facts["GeoTransform"].split())
    lattice = Lattice((a, b, c, d, e, f), dataset.sizes["x"], dataset.sizes["y"], facts.get(_MAPPING))
    values = [array.values for array in dataset.values()]
    raster = Raster("The grid", lattice, list(map(str, dataset)), lambda k, window: values[k][window])
    return raster.table(Reading())


def from_points(lattice: Lattice, xy: Array, values: Array) -> Tiles:
    """One tile, from the (points, bands) values at some cells' centres."""
    block = np.full((values.shape[1], lattice.height, lattice.width), np.nan, dtype=np.float32)
    column, row = np.floor(lattice.pixels(xy)).astype(int).T
    block[:, row, column] = values.T
    return [((slice(0, lattice.height), slice(0, lattice.width)), block)]


def _geotiff(path: Path, lattice: Lattice, bands: list[str], tiles: Tiles, tags: dict[str, str]) -> None:
    rasterio = needs_extra("rasterio")
    layout = {"width": lattice.width, "height": lattice.height, "count": len(bands), "dtype": "float32"}
    packing = {
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    place = {"crs": lattice.crs, "transform": rasterio.Affine(*lattice.transform), "nodata": np.nan}
    with (
        rasterio.Env(GDAL_CACHEMAX=128_000_000),
        rasterio.open(path.resolve(), "w", "GTiff", **layout, **packing, **place) as file,
    ):
        file.descriptions = bands
        file.update_tags(**tags)
        for window, block in tiles:
            file.write(block.astype(np.float32), window=tuple((part.start, part.stop) for part in window))


def _netcdf(path: Path, lattice: Lattice, bands: list[str], tiles: Tiles, tags: dict[str, str]) -> None:
    def describe(target: Any, facts: dict[str, Any]) -> None:
        """Text as characters, which every reader takes."""
        target.attrs.update(
            {key: np.bytes_(x.encode()) if isinstance(x, str) else x for key, x in facts.items()}
        )

    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"y": lattice.height, "x": lattice.width}
        describe(file, {"Conventions": "CF-1.8", **tags})
        for axis, (values, facts) in _axes(lattice).items():
            describe(file.create_variable(axis, (axis,), data=values), facts)
        describe(file.create_variable(_MAPPING, (), "i4"), _mapping(lattice))
        packing = {"chunks": (min(TILE, lattice.height), min(TILE, lattice.width)), "compression": "gzip"}
        for band in bands:
            variable = file.create_variable(band, ("y", "x"), "f4", fillvalue=np.float32("nan"), **packing)
            describe(variable, {"grid_mapping": _MAPPING, "coordinates": _MAPPING})
        for window, block in tiles:
            for band, values in zip(bands, block, strict=True):
                file.variables[band][window] = values


def _axes(lattice: Lattice) -> dict[str, tuple[Array, dict[str, str]]]:
    a, b, c, d, e, f = lattice.transform
    require(b == d == 0, "This raster is rotated, which only a GeoTIFF can hold. Write a .tif.")
    facts = {axis: {"axis": axis.upper(), "standard_name": f"projection_{axis}_coordinate"} for axis in "xy"}
    crs = pyproj.CRS(lattice.crs) if lattice.crs else None
    if crs and crs.is_geographic and crs.is_derived:  # A rotated pole.
        facts["x"] |= {"standard_name": "grid_longitude", "units": "degrees"}
        facts["y"] |= {"standard_name": "grid_latitude", "units": "degrees"}
    elif crs and crs.is_geographic:
        facts["x"] |= {"standard_name": "longitude", "units": "degrees_east"}
        facts["y"] |= {"standard_name": "latitude", "units": "degrees_north"}
    elif crs:
        units = unit_name(crs.axis_info[0].unit_conversion_factor)
        facts["x"]["units"] = facts["y"]["units"] = units
    x, y = c + a * (np.arange(lattice.width) + 0.5), f + e * (np.arange(lattice.height) + 0.5)
    return {"x": (x, facts["x"]), "y": (y, facts["y"])}


def _mapping(lattice: Lattice) -> dict[str, Any]:
    a, b, c, d, e, f = lattice.transform
    facts = {"GeoTransform": " ".join(repr(float(x)) for x in (c, a, b, f, d, e))}
    if lattice.crs is None:
        return facts
    return facts | pyproj.CRS(lattice.crs).to_cf() | {_MAPPING: lattice.crs}
