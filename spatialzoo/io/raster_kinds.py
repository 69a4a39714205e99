"""Which files are rasters, and which of GDAL's drivers may read each.

Only formats that hold their own cells are listed. A format that names other files or servers is refused.
"""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from spatialzoo.base.errors import InputError

GEOTIFF, NETCDF = (".tif", ".tiff"), (".nc", ".nc4")
XARRAY = "xarray"  # In place of a driver: NetCDF is not read by GDAL.
HEAD_BYTES = 4096

_BY_SIGNATURE = {
    rb"II[*+]\0|MM\0[*+]": "GTiff",
    rb"CDF[\x01\x02\x05]|\x89HDF\r\n": XARRAY,
    rb"(?i)\s*ncols\s+\d+\s+[a-z]": "AAIGrid",
    rb"(?i)\s*north:\s*[-\d.]+\s+south:": "GRASSASCIIGrid",
    rb"EHFA_HEADER_TAG\0": "HFA",
    rb"(?s)GRIB...[\x01\x02]": "GRIB",
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51": "JP2OpenJPEG",
    rb"\x89PNG": "PNG",
    rb"\xff\xd8\xff": "JPEG",
    rb"DSAA\s+\d": "GSAG",
    rb"(?s)DSBB.{0,60}\0": "GSBG",
    rb"DSRB\x04\0": "GS7BG",
    rb"RUU CROSS SYSTEM MAP FORMAT": "PCRaster",
}
_RAW = ("ENVI", "EHdr")
_BY_SUFFIX = {
    **dict.fromkeys(GEOTIFF, ("GTiff",)),
    **dict.fromkeys(NETCDF, (XARRAY,)),
    **dict.fromkeys((".bil", ".bip", ".bsq", ".flt", ".envi"), _RAW),
    **dict.fromkeys((".grb", ".grb2", ".grib", ".grib2"), ("GRIB",)),
    ".img": ("HFA", *_RAW),
    ".jp2": ("JP2OpenJPEG",),
    ".png": ("PNG",),
    ".jpg": ("JPEG",),
    ".jpeg": ("JPEG",),
    ".sdat": ("SAGA",),
    ".rst": ("RST",),
    ".hgt": ("SRTMHGT",),
}
# A table may have one of these suffixes too. A raster has this header beside it.
_BY_HEADER = {
    **dict.fromkeys(("", ".dat", ".bin", ".raw", ".dem"), (".hdr", _RAW)),
    ".grd": (".gri", ("RRASTER",)),
    ".gri": (".grd", ("RRASTER",)),
}
_REFERRING_SUFFIXES = {
    ".vrt": "a virtual raster (VRT)",
    ".gti": "a tile index (GTI)",
    ".gti.gpkg": "a tile index (GTI)",
    ".gti.fgb": "a tile index (GTI)",
    ".wms": "a description of a web service",
    ".mrf": "a meta raster (MRF)",
    ".ers": "an ER Mapper header",
}
_REFERRING_CONTENTS = {
    rb"<VRTDataset": "a virtual raster (VRT)",
    rb"<OGRVRTDataSource": "a virtual layer (VRT)",
    rb"<GDALTileIndexDataset": "a tile index (GTI)",
    rb"<(GDAL_WM|WCS_GDAL|OGRWFS|TileMap|(\w+:)?(WM[ST]_|WFS_|WMT_MS_)?Capabilities|WMS_Tile)": (
        "a description of a web service"
    ),
    rb"<MRF_META": "a meta raster (MRF)",
    rb'"gdal_streamed_alg"': "a GDAL pipeline",
}
_NAMED_AS_RASTER = (*_BY_SUFFIX, *_REFERRING_SUFFIXES, ".asc", ".grd", ".gri", ".gpkg")


def split_layer(path: Path) -> tuple[Path, str | None]:
    """`areas.gpkg:tracts` names one layer of a file."""
    file, colon, layer = path.name.rpartition(":")
    if colon and file and not os.path.exists(path):
        return path.with_name(file), layer
    return path, None


def split_name(text: str) -> tuple[str | None, str]:
    """The NAME, if any, and the FILE of `NAME=FILE`. A file that exists may have `=` in its path.

    >>> split_name("height=dem.tif:2"), split_name("data/year=2020/rain.tif")
    (('height', 'dem.tif:2'), (None, 'data/year=2020/rain.tif'))
    """
    name, _, path = (part.strip() for part in text.partition("="))
    if not name or not path or set(name) & set("/\\") or os.path.exists(split_layer(Path(text))[0]):
        return None, text
    return name, path


def names_a_raster(text: str) -> bool:
    """Whether a setting that may also name a column, as --weights may, names a file."""
    path, layer = split_layer(Path(text))
    is_path = text.startswith("../") or path.is_absolute()
    return is_path or path.name.lower().endswith(_NAMED_AS_RASTER) or is_raster_file(path, layer)


def is_raster_file(path: Path, layer: str | None) -> bool:
    """A GeoPackage counts if `layer` is one of its rasters, or if it holds nothing else."""
    drivers = drivers_for(path)
    if drivers != ("GPKG",):
        return bool(drivers) or path.name.lower().endswith(tuple(_REFERRING_SUFFIXES))
    rasters, others = geopackage_layers(path)
    return not others or str(layer).partition("@")[0].casefold() in map(str.casefold, rasters)


def drivers_for(path: Path) -> tuple[str, ...]:
    """Those that may read this file, by its first bytes or else by its name. None, if it is no raster."""
    head, suffix = head_of(path), path.suffix.lower()
    for signature, driver in _BY_SIGNATURE.items():
        if re.match(signature, head):
            return (driver,)
    if head.startswith(b"SQLite format 3\0") and geopackage_layers(path)[0]:
        return ("GPKG",)
    if head and suffix in _BY_HEADER:
        header, drivers = _BY_HEADER[suffix]
        if any(file.suffix.lower() == header for file in files_beside(path)):
            return drivers
    return _BY_SUFFIX.get(suffix, ())


def head_of(path: Path) -> bytes:
    """A file's first bytes; none if it cannot be read."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except (OSError, ValueError):
        return b""


def refuse_references(name: str, head: bytes) -> None:
    """Refuses a file that only says where data are, whatever its extension."""
    text = head.partition(b"\0")[0]
    kinds = [kind for mark, kind in _REFERRING_CONTENTS.items() if re.search(mark, text, re.IGNORECASE)]
    kinds += [kind for suffix, kind in _REFERRING_SUFFIXES.items() if name.lower().endswith(suffix)]
    if kinds:
        raise refusal(name, f"is {kinds[0]}")


def refusal(name: str, what: str) -> InputError:
    """For a file that leads elsewhere. `what` follows its name."""
    return InputError(
        f"{name} {what}, which can lead to other files, to the network or to code, so it is not read. "
        "If you trust it, convert it first to a file that holds its own data, as with gdal_translate."
    )


def geopackage_layers(path: Path) -> tuple[list[str], list[str]]:
    """The names of its rasters, and of its other layers."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
            rows = database.execute("SELECT table_name, data_type FROM gpkg_contents LIMIT 9999").fetchall()
    except sqlite3.Error:
        return [], []
    rasters = [str(name) for name, kind in rows if kind in ("tiles", "2d-gridded-coverage")]
    return rasters, [str(name) for name, _ in rows if name not in (*rasters, "ogr_empty_table")]


def files_beside(path: Path) -> list[Path]:
    """The other files whose names are this one's with one more suffix, or with another."""
    stems = {path.name.casefold(), path.stem.casefold()}
    try:
        names = sorted(os.listdir(path.parent))
    except OSError:
        return []
    files = [path.with_name(name) for name in names if name.rpartition(".")[0].casefold() in stems]
    return [file for file in files if file != path and file.is_file()]


def parts_of(path: Path) -> list[Path]:
    """The files beside a raster that hold its header, its location on the map, or its cells."""
    suffix = path.suffix.lower()
    world_files = (".wld", f"{suffix}w", f"{suffix[:2]}{suffix[-1:]}w")
    own = {
        ".sdat": (".sgrd",),
        ".rst": (".rdc", ".ref"),
        ".grd": (".gri",),
        ".gri": (".grd",),
        ".img": (".ige",),
    }
    wanted = (".hdr", ".prj", ".tab", *world_files, *own.get(suffix, ()))
    return [file for file in files_beside(path) if file.suffix.lower() in wanted]
