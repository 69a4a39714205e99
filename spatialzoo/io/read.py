"""The one way in: any file or frame that a user brings becomes a Table."""

import gzip
import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import pandas as pd
import pyarrow.parquet
import pyogrio
import xarray as xr

from spatialzoo.base import limits
from spatialzoo.base.errors import InputError, require
from spatialzoo.base.resources import EXAMPLE_PREFIX, example
from spatialzoo.io.grids import from_grid, read_delimited
from spatialzoo.io.raster import Raster
from spatialzoo.io.raster_kinds import (
    HEAD_BYTES,
    drivers_for,
    head_of,
    is_raster_file,
    refuse_references,
    split_layer,
)
from spatialzoo.io.table import Reading, Table, with_missing

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray | Table

_VECTOR_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".fgb")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_RASTERS = (
    "give a GeoTIFF, NetCDF, ASCII grid, Erdas, ENVI, GRIB, JPEG 2000, PNG or GeoPackage file, or an xarray "
    "object. gdal_translate converts others."
)
_UNREADABLE = (OSError, EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_table(source: Source, reading: Reading | None = None) -> Table:
    reading = reading or Reading()
    if isinstance(source, Table):
        return replace(source, reading=with_missing(source.reading, reading.missing))
    if is_raster(source, reading.layer):
        table = read_raster(source, reading).table(reading)
    elif isinstance(source, pd.DataFrame):
        table = Table(source, "The table", reading)
    elif isinstance(source, str | os.PathLike):
        table = _read_path(Path(source), reading)
    else:
        raise InputError(f"Expected a path, a DataFrame or an xarray object; got {type(source).__name__}.")
    require(len(table.frame), f"{table.name} has no rows.")
    limits.ROWS.check(len(table.frame))
    return table


def is_raster(source: object, layer: str | None = None) -> bool:
    """Whether this is read as a raster. `layer` matters in a GeoPackage that has both kinds."""
    if isinstance(source, str | os.PathLike):
        path, own_layer = split_layer(Path(source))
        return is_raster_file(path, own_layer or layer)
    return isinstance(source, xr.Dataset | xr.DataArray)


def read_raster(source: Any, reading: Reading) -> Raster:
    if isinstance(source, xr.Dataset | xr.DataArray):
        return Raster.of(source, reading.layer, reading)
    require(isinstance(source, str | os.PathLike), f"A {type(source).__name__} is not a raster: {_RASTERS}")
    path, layer = locate(Path(source))
    require(os.path.exists(path) or is_raster(source), f"{source} is not a raster: there is no such file.")
    require(os.path.exists(path), f"There is no file {path}.")
    refuse_references(path.name, head_of(path))
    require(path.is_file() and drivers_for(path), f"{source} is not a raster that can be read: {_RASTERS}")
    return Raster.of(path, layer or reading.layer, reading)


def locate(path: Path) -> tuple[Path, str | None]:
    """The file behind a path, and its layer. `example:NAME` is a shipped data set."""
    if str(path).startswith(EXAMPLE_PREFIX) and not path.exists():
        return example(str(path).removeprefix(EXAMPLE_PREFIX)), None
    return split_layer(path)


def _read_path(path: Path, reading: Reading) -> Table:
    path, layer = locate(path)
    require(path.exists(), f"There is no file {path}.")
    require(path.is_file(), f"{path} is a folder; name a file in it.")
    layer, suffix = layer or reading.layer, path.suffix.lower()
    head = head_of(path)
    if suffix in _VECTOR_SUFFIXES or head.lstrip().startswith(b"<"):
        refuse_references(path.name, head)
    try:
        if suffix in (".zip", ".xlsx", ".xlsm"):
            with zipfile.ZipFile(path) as archive:
                limits.UNPACKED_BYTES.check(sum(item.file_size for item in archive.infolist()))
        if suffix == ".zip":
            return _read_zip(path, layer, reading)
        if suffix in (".xlsx", ".xlsm", ".xls"):
            return _read_workbook(path, layer, reading)
        if suffix in (".parquet", ".geoparquet", ".pq"):
            return Table(read_parquet(path), path.name, reading)
        if suffix in _VECTOR_SUFFIXES:
            with _plainly_named(path) as plain:
                return _read_vector(str(plain), path.name, layer, reading)
        return read_delimited(_unpacked(path), path.name, reading)
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{path.name} cannot be read: {error}") from error


def read_parquet(path: Path) -> pd.DataFrame:
    metadata = pyarrow.parquet.read_metadata(path)
    limits.ROWS.check(metadata.num_rows)
    is_spatial = b"geo" in (metadata.metadata or {})
    frame = gpd.read_parquet(path) if is_spatial else pd.read_parquet(path)
    return frame.reset_index(drop=not any(frame.index.names))


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    if not packed:
        limits.UNPACKED_BYTES.check(path.stat().st_size)
        return path.read_bytes()
    # The size in a gzip trailer wraps round at 4 GB, so count before keeping anything.
    with gzip.open(path) as stream:
        size = 0
        while chunk := stream.read(2**24):
            size += len(chunk)
            limits.UNPACKED_BYTES.check(size)
        stream.seek(0)
        return stream.read()


def _choose(name: str, layers: list[str], layer: str | None) -> str:
    require(layers, f"{name} holds no table.")
    if len(layers) == 1 and layer is None:
        return layers[0]
    matches = [known for known in layers if known.casefold() == str(layer).casefold()]
    listed = ", ".join(map(repr, layers))
    require(matches, f"{name} has the layers {listed}. Choose with --layer, or write {name}:LAYER.")
    return matches[0]


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """GDAL reads `!` and `;` in a path as instructions, and would open another file."""
    if not set(str(path.resolve())) & set("!;?"):
        yield path.resolve()
        return
    with tempfile.TemporaryDirectory(prefix="spatialzoo-") as scratch:
        for file in path.parent.iterdir():
            if file == path or (path.suffix.lower() == ".shp" and file.stem == path.stem and file.is_file()):
                shutil.copyfile(file, Path(scratch, f"input{file.suffix}"))
        yield Path(scratch, f"input{path.suffix}")


def _read_vector(location: str, name: str, layer: str | None, reading: Reading) -> Table:
    layers = [str(row[0]) for row in pyogrio.list_layers(location) if row[0] != "layer_styles"]
    chosen = _choose(name, layers, layer)
    limits.ROWS.check(pyogrio.read_info(location, layer=chosen)["features"])
    options: dict[str, Any] = {"encoding": reading.encoding} if ".shp" in location.lower() else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(winding order|Measured).*")
        frame = pyogrio.read_dataframe(location, layer=chosen, on_invalid="fix", **options)
    return Table(frame, name, reading)


def _read_zip(path: Path, layer: str | None, reading: Reading) -> Table:
    with zipfile.ZipFile(path) as archive:
        items = [Path(item) for item in archive.namelist() if "__MACOSX" not in item]
        vectors = [item for item in items if item.suffix.lower() in _VECTOR_SUFFIXES]
        texts = [item for item in items if item.suffix.lower() in _TEXT_SUFFIXES]
        members = {item.with_suffix("").as_posix(): item for item in vectors or texts}
        member = members[_choose(path.name, list(members), layer)].as_posix()
        if vectors:
            with archive.open(member) as file:
                refuse_references(f"{member} in {path.name}", file.read(HEAD_BYTES))
            with _plainly_named(path) as plain:
                return _read_vector(f"/vsizip/{plain}/{member}", path.name, None, reading)
        return read_delimited(archive.read(member), path.name, reading)


def _read_workbook(path: Path, layer: str | None, reading: Reading) -> Table:
    try:
        with redirect_stdout(None):  # xlrd prints its complaints as well.
            sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=str, keep_default_na=False)
    except MemoryError:
        raise
    except Exception as error:  # The readers raise many kinds of error on a damaged workbook.
        raise InputError(f"{path.name} cannot be read: {error}") from error
    used = {str(name): grid for name, grid in sheets.items() if not grid.empty}
    return from_grid(used[_choose(path.name, list(used), layer)], path.name, reading, ".", [])
