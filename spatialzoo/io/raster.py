"""A GeoTIFF, a NetCDF file or an xarray object, read window by window."""

import importlib
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.io import labelled, numbers
from spatialzoo.io.lattice import TILE, Lattice, Window
from spatialzoo.io.table import Reading, Table, column_key

GEOTIFF, NETCDF = (".tif", ".tiff"), (".nc", ".nc4")
_EDGE = 1e-6  # Of a cell. A point on an edge must not change its cell by being projected and back.


def needs_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"Rasters need {module}: install spatialzoo's 'raster' extra.") from error


def has_raster_suffix(path: Path) -> bool:
    return path.suffix.lower() in GEOTIFF + NETCDF


@dataclass(eq=False)
class Raster:
    """`raw` gives a band's values in a window, scaled, with NaN for the no-data that the source declares."""

    name: str
    lattice: Lattice
    bands: list[str]
    raw: Callable[[int, Window], Array]
    has_variables: bool = False  # Its bands are separate variables, which need not belong together.
    reading: Reading = field(default_factory=Reading)
    _ranges: dict[int, Array] = field(default_factory=dict)
    _codes: set[tuple[int, float]] = field(default_factory=set)

    @classmethod
    def of(cls, source: Path | xr.Dataset | xr.DataArray, layer: str | None, reading: Reading) -> "Raster":
        if isinstance(source, Path) and source.suffix.lower() in GEOTIFF:
            raster = _geotiff(source, layer)
        else:
            needs_extra("rioxarray")
            name = source.name if isinstance(source, Path) else "The xarray object"
            dataset = _netcdf(source) if isinstance(source, Path) else source
            lattice, arrays = labelled.bands_of(dataset, name, layer)
            values = list(arrays.values())
            raster = cls(name, lattice, list(arrays), lambda k, window: labelled.read(values[k], window))
            raster.has_variables = isinstance(dataset, xr.Dataset) and len(dataset.data_vars) > 1
        raster.reading = reading
        return raster

    @property
    def contents(self) -> str:
        kind = "variable" if self.has_variables else "band"
        return (
            f"{self.name} has the {kind}{'s' * (len(self.bands) > 1)} {listed(list(map(repr, self.bands)))}"
        )

    def find(self, name: str) -> int | None:
        """The band called `name`, matched as a table's columns are."""
        exact = [k for k, band in enumerate(self.bands) if band == name]
        found = exact or [k for k, band in enumerate(self.bands) if column_key(band) == column_key(name)]
        require(len(found) < 2, f"{self.name} has several bands called {name!r}: rename one.")
        return found[0] if found else None

    def read(self, band: int, window: Window) -> Array:
        try:
            values = np.array(self.raw(band, window), dtype=float)
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.name} cannot be read: {error}") from error
        marks = self.reading.marks_for(self.bands[band])
        values[numbers.is_marked(values, marks) | np.isinf(values)] = np.nan
        coded = numbers.is_sentinel(values)
        self._codes |= {(band, code) for code in np.unique(values[coded])}
        seen = np.r_[values[~coded & ~np.isnan(values)], self._ranges.get(band, [])]
        self._ranges[band] = np.array([seen.min(), seen.max()]) if len(seen) else seen
        return values

    @property
    def findings(self) -> list[str]:
        """Among the cells read so far. An average would hide these."""
        found = []
        for band, code in sorted(self._codes):
            low, high = self._ranges[band] if len(self._ranges[band]) else (0, 0)
            if max(low - code, code - high) > high - low or (code <= -99 and low > code / 2):
                found.append(
                    f"{self.bands[band]!r} of {self.name} is {code:.10g} in some cells, far from its other "
                    f"values. It is being used as data; if it means no data, add --missing={code:.10g}."
                )
        return found

    def at(self, pixels: Array, band: int) -> Array:
        """The value of the cell that holds each of these (n, 2) columns and rows; NaN outside."""
        shape, values = np.array([self.lattice.width, self.lattice.height]), np.full(len(pixels), np.nan)
        inside = np.flatnonzero(((pixels > -_EDGE) & (pixels < shape + _EDGE)).all(axis=1))
        cell = np.minimum(np.floor(pixels[inside] + _EDGE).astype(np.int64), shape - 1)
        for at in members_of(pd.factorize(cell // TILE @ [1, shape[0]])[0]) if len(cell) else []:
            (left, top), (right, bottom) = cell[at].min(axis=0), cell[at].max(axis=0) + 1
            block = self.read(band, (slice(top, bottom), slice(left, right)))
            values[inside[at]] = block[cell[at, 1] - top, cell[at, 0] - left]
        return values

    def table(self, reading: Reading, most: int | None = None) -> Table:
        """A point at the centre of each cell that has a value. `most` thins them evenly."""
        step, parts, count = int(np.ceil(np.sqrt(self.lattice.size / (most or self.lattice.size)))), [], 0
        for window in self.lattice.windows():
            values = np.column_stack([self.read(k, window).ravel() for k in range(len(self.bands))])
            row, column = np.mgrid[window].reshape(2, -1)
            kept = ~np.isnan(values).all(axis=1) & (row % step == 0) & (column % step == 0)
            parts.append(np.column_stack([row, column, self.lattice.centres(window), values])[kept])
            limits.ROWS.check(count := count + int(kept.sum()))
        require(count, f"{self.name} has no data in any cell.")
        cells = np.vstack(parts)
        cells = cells[np.lexsort((cells[:, 1], cells[:, 0]))]
        table = cell_table(
            self.lattice, cells[:, 2:4], pd.DataFrame(cells[:, 4:], columns=self.bands), self.name, reading
        )
        if self.has_variables:
            table.notes.append(f"{self.contents}. Each is read as a column.")
        if empty := self.lattice.size - count:
            table.notes.append(f"{plural(empty, 'cell')} of {self.name} left out: no data.")
        return table


def cell_table(lattice: Lattice, xy: Array, columns: pd.DataFrame, name: str, reading: Reading) -> Table:
    centres = pd.DataFrame(xy, columns=["x", "y"]).drop(columns=columns.columns, errors="ignore")
    points = gpd.points_from_xy(*xy.T, crs=lattice.crs)
    return Table(
        gpd.GeoDataFrame(pd.concat([centres, columns], axis=1), geometry=points),
        name,
        reading,
        lattice=lattice,
    )


def _geotiff(path: Path, layer: str | None) -> Raster:
    rasterio = needs_extra("rasterio")
    try:
        with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
            file = rasterio.open(os.path.abspath(path), driver="GTiff")  # Others can name further files.
    except OSError as error:
        raise InputError(f"{path.name} cannot be read as a GeoTIFF: {error}") from error
    require(not file.transform.is_identity, f"{path.name} does not say where its cells lie. Georeference it.")
    indices = [k for k in range(file.count) if file.colorinterp[k].name != "alpha"]
    unnamed = [path.stem] if len(indices) == 1 else [f"{path.stem}_{k + 1}" for k in indices]
    names = [file.descriptions[k] or name for k, name in zip(indices, unnamed, strict=True)]

    def raw(band: int, window: Window) -> Array:
        k, bounds = indices[band], tuple((int(part.start), int(part.stop)) for part in window)
        with rasterio.Env(GDAL_CACHEMAX=128_000_000):
            values = file.read(k + 1, window=bounds, masked=True).astype(float).filled(np.nan)
        return np.asarray(values * file.scales[k] + file.offsets[k])

    lattice = Lattice(
        tuple(file.transform)[:6], file.width, file.height, file.crs.to_wkt() if file.crs else None
    )
    whole = Raster(path.name, lattice, names, raw)
    if layer is None:
        return whole
    chosen = int(layer) - 1 if whole.find(layer) is None and layer.isdecimal() else whole.find(layer)
    require(chosen in range(len(names)), f"{whole.contents}, and none is {layer!r}.")
    return Raster(path.name, lattice, [names[chosen or 0]], lambda _, window: raw(chosen or 0, window))


def _netcdf(path: Path) -> xr.Dataset:
    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    options: dict[str, Any] = {
        "engine": engine,
        "decode_coords": "all",
        "decode_timedelta": False,
        "cache": False,
    }
    try:
        try:
            return xr.open_dataset(path.resolve(), **options)
        except (ValueError, ImportError):  # An unusual calendar. Its times are then listed as numbers.
            return xr.open_dataset(path.resolve(), decode_times=False, **options)
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path.name} cannot be read as NetCDF: {error}") from error
