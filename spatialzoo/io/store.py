"""A saved fit: a JSON manifest, NetCDF draws, and GeoParquet layers. Nothing is pickled."""

import hashlib
import json
import sys
import threading
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr

from spatialzoo.base.errors import InputError, require
from spatialzoo.io.atomic import INCOMING, SCRATCH_PREFIX, atomic_folder
from spatialzoo.io.read import read_parquet
from spatialzoo.io.write import write_table

FORMAT_VERSION = 3
MANIFEST = "fit.json"
DRAWS = "posterior.nc"
_WRITING = threading.Lock()


@dataclass
class Stored:
    description: dict[str, Any]
    idata: xr.DataTree | None = None
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    members: dict[str, "Stored"] = field(default_factory=dict)
    format: int = FORMAT_VERSION
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # For people to read. None is read back.


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_format(found: object, supported: int, name: object) -> None:
    require(type(found) is int and found >= 1, f"{name} has no valid format version.")
    require(
        isinstance(found, int) and found <= supported,
        f"{name} has format {found}, from a newer spatialzoo; this one reads up to format "
        f"{supported}. Upgrade spatialzoo to open it.",
    )


def visible_contents(folder: Path) -> list[Path]:
    return [item for item in folder.glob("*") if not item.name.startswith((".", SCRATCH_PREFIX))]


def write_stored(stored: Stored, folder: Path, overwrite: bool) -> None:
    require(not folder.is_file(), f"{folder} is a file; a fit is saved to a folder.")
    require(
        overwrite or not visible_contents(folder),
        f"{folder} is not empty. Choose another folder, or overwrite it.",
    )
    with atomic_folder(folder, MANIFEST) as draft:
        _fill(stored, draft)


def _netcdf(idata: xr.DataTree) -> memoryview:
    """In memory, because HDF5 can crash the process when a disk fills up under it."""
    dask = sys.modules.get("dask")
    # Beside an open Dask client, xarray would ask the cluster for a lock on the memory, and fail.
    with _WRITING, dask.config.set(scheduler="synchronous") if dask else nullcontext():
        return idata.to_netcdf(engine="h5netcdf")


def _fill(stored: Stored, folder: Path) -> None:
    if stored.idata is not None:
        (folder / DRAWS).write_bytes(_netcdf(stored.idata))
    for name, layer in stored.layers.items():
        layer.to_parquet(folder / f"{name}.parquet", index=False)
    files = {file.name: file_hash(file) for file in sorted(folder.iterdir())}
    for name, table in stored.tables.items():
        write_table(table, folder / f"{name}.csv")
    for number, member in enumerate(stored.members.values(), start=1):
        (folder / f"member{number}").mkdir()
        _fill(member, folder / f"member{number}")
    manifest = {
        "format": FORMAT_VERSION,
        **stored.description,
        "files": files,
        "members": list(stored.members),
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def read_stored(folder: Path) -> Stored:
    require(folder.is_dir(), f"There is no folder {folder}.")
    if (folder / INCOMING / MANIFEST).is_file():  # A stop came while it was replacing an older fit.
        return read_stored(folder / INCOMING)
    require((folder / MANIFEST).is_file(), f"{folder} is not a whole fit: it has no {MANIFEST}.")
    try:
        description = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        stored = Stored(description, format=description.pop("format", None))
        check_format(stored.format, FORMAT_VERSION, folder)
        for name, expected in description.pop("files").items():
            file = folder / Path(name).name
            intact = file.is_file() and file_hash(file) == expected
            require(intact, f"{folder} is damaged: {name} is missing or changed. Fit it again.")
            if name == DRAWS:
                stored.idata = xr.load_datatree(file, engine="h5netcdf")
            else:
                stored.layers[file.stem] = read_parquet(file)
        for number, name in enumerate(description.pop("members"), start=1):
            stored.members[name] = read_stored(folder / f"member{number}")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OSError) as error:
        raise InputError(f"{folder} is damaged: {MANIFEST} cannot be read ({error}).") from error
    return stored
