"""Tables out, in the format that the file's extension names."""

import re
import shutil
import tempfile
import warnings
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio.errors

from spatialzoo.base.errors import plural, require, require_choice
from spatialzoo.io.atomic import atomic_file
from spatialzoo.io.raster_kinds import GEOTIFF, NETCDF

_VECTOR = (".gpkg", ".geojson", ".shp")
FORMATS = (".csv", ".tsv", ".csv.gz", ".xlsx", ".parquet", *_VECTOR, *GEOTIFF, *NETCDF)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")
_SHAPEFILE_NAME, _SHAPEFILE_TEXT = 10, 254  # In bytes.
_EXCEL_CELL, _EXCEL_ROWS = 32_767, 2**20 - 1
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def format_of(path: Path) -> str:
    suffix = ".csv.gz" if path.name.lower().endswith(".csv.gz") else path.suffix.lower()
    require_choice(f"The extension of {path.name}", suffix, FORMATS)
    return suffix


def needs_geometry(path: Path) -> bool:
    return format_of(path) in _VECTOR


def companions(path: Path) -> list[Path]:
    """The other files that writing `path` replaces or removes."""
    if format_of(path) == ".gpkg":
        return [path.with_name(path.name + ending) for ending in ("-wal", "-shm")]
    return [path.with_suffix(part) for part in _SHAPEFILE_PARTS] if format_of(path) == ".shp" else []


def check_rows(frame: pd.DataFrame, path: Path) -> None:
    """Refuse rows that this format cannot hold, before any work is spent on them."""
    if format_of(path) == ".xlsx":
        text = _flat(frame).select_dtypes(exclude="number")
        longest = max((len(str(cell)) for cell in text.to_numpy().ravel()), default=0)
        fits = longest <= _EXCEL_CELL and len(frame) <= _EXCEL_ROWS
        require(fits, f"{path.name}: too many rows, or too long a cell, for Excel. Use .gpkg or .csv.")
    if format_of(path) == ".shp" and isinstance(frame, gpd.GeoDataFrame):
        kinds = set(frame.geom_type.dropna().str.removeprefix("Multi"))
        require(len(kinds) <= 1, f"{path.name}: a Shapefile cannot mix points and polygons. Use .gpkg.")


def write_table(frame: pd.DataFrame, path: Path) -> list[str]:
    """Returns notes on what the format made it change."""
    suffix, notes = format_of(path), list[str]()
    frame = _with_unique_names(frame)
    check_rows(frame, path)
    with atomic_file(path) as draft:
        if suffix in _VECTOR:
            require(isinstance(frame, gpd.GeoDataFrame), f"{path.name} needs rows with locations.")
            _write_vector(_with_one_geometry(_without_objects(frame)), draft, notes)
            written = [file.name for file in draft.parent.iterdir()]
        elif suffix == ".parquet":
            _without_objects(frame).to_parquet(draft, index=False)
        elif suffix == ".xlsx":
            _write_workbook(_flat(frame), draft, notes)
        else:
            flat = _flat(frame).rename(columns=_defused)
            for column in flat.columns:
                if not pd.api.types.is_numeric_dtype(flat[column]):
                    flat[column] = flat[column].map(_defused)
            flat.to_csv(draft, index=False, sep="\t" if suffix == ".tsv" else ",")
    for stale in companions(path):
        if stale.name not in written:
            stale.unlink(missing_ok=True)
    return notes


def _with_unique_names(frame: pd.DataFrame) -> pd.DataFrame:
    names: list[str] = []
    for name in map(str, frame.columns):
        while name.casefold() in map(str.casefold, names):
            name += "_"
        names.append(name)
    return frame.set_axis(names, axis=1)


def _without_objects(frame: pd.DataFrame) -> pd.DataFrame:
    """A column that mixes kinds of value, or holds lists, becomes text."""
    mixed = [
        name
        for name in frame
        if frame[name].dtype == object and pd.api.types.infer_dtype(frame[name]).startswith("mixed")
    ]
    return frame.assign(**{name: frame[name].map(str, na_action="ignore") for name in mixed})


def _with_one_geometry(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    others = [
        name for name in frame if frame[name].dtype == "geometry" and name != frame.active_geometry_name
    ]
    return frame.assign(**{name: frame[name].to_wkt() for name in others})


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    is_spatial = isinstance(frame, gpd.GeoDataFrame)
    return pd.DataFrame(frame.to_wkt(rounding_precision=-1) if is_spatial else frame)


def _defused(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell
    return cell if set(cell.strip()[1:]) <= set("0123456789.,% ") and "=" not in cell else "'" + cell


def _write_vector(frame: gpd.GeoDataFrame, path: Path, notes: list[str]) -> None:
    """Under a plain name first: GDAL reads `!` and `;` in a path as instructions."""
    suffix, options = path.suffix.lower(), {}
    if suffix == ".gpkg":  # It keeps two columns for itself, whose usual names a user may have taken.
        taken = {name.casefold() for name in frame.columns}
        options = {"FID": _free_name("fid", taken), "GEOMETRY_NAME": _free_name("geom", taken)}
    elif suffix == ".geojson" and frame.crs is not None:
        frame = frame.to_crs("EPSG:4326")  # RFC 7946 allows no other.
    elif suffix == ".geojson":
        notes.append(f"{path.name} holds planar coordinates, which most programs will take for degrees.")
    else:
        frame = _for_shapefile(frame, path.name, notes)
    with tempfile.TemporaryDirectory(prefix="spatialzoo-") as scratch, warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", message="'crs' was not provided|.*of field .* (has been truncated|not successfully)"
        )
        layer = "result" if suffix == ".shp" else re.sub(r"^gpkg|\W", "_", path.stem)
        try:
            frame.to_file(Path(scratch, f"result{suffix}"), layer=layer, index=False, layer_options=options)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(f"{path.name} could not be written: {error}") from error
        for file in Path(scratch).iterdir():
            shutil.copyfile(file, path if file.suffix == suffix else path.with_suffix(file.suffix))


def _free_name(name: str, taken: set[str]) -> str:
    return _free_name(f"gpkg_{name}", taken) if name in taken else name


def _for_shapefile(frame: gpd.GeoDataFrame, file: str, notes: list[str]) -> gpd.GeoDataFrame:
    names = [name for name in frame if name != frame.active_geometry_name]
    taken = {name.casefold() for name in names if len(name.encode()) <= _SHAPEFILE_NAME}
    renamed = {}
    for name in (name for name in names if name.casefold() not in taken):
        endings = ("", *(f"_{i}" for i in range(1, len(names) + 1)))
        options = (
            name.encode()[: _SHAPEFILE_NAME - len(end)].decode(errors="ignore") + end for end in endings
        )
        renamed[name] = next(option for option in options if option.casefold() not in taken)
        taken.add(renamed[name].casefold())
    if renamed:
        changes = ", ".join(f"{old} is {new}" for old, new in renamed.items())
        notes.append(f"A Shapefile's names have {_SHAPEFILE_NAME} letters at most, so in {file} {changes}.")
    for name in frame.select_dtypes(["datetime", "datetimetz"]):
        frame = frame.assign(**{name: frame[name].map(pd.Timestamp.isoformat, na_action="ignore")})
    for name in frame[names].select_dtypes(["object", "string"]):
        if any(len(str(cell).encode()) > _SHAPEFILE_TEXT for cell in frame[name]):
            notes.append(
                f"Text in {name!r} was cut to {_SHAPEFILE_TEXT} bytes in {file}. A .gpkg keeps it whole."
            )
    return frame.rename(columns=renamed)


def _write_workbook(frame: pd.DataFrame, path: Path, notes: list[str]) -> None:
    replaced = 0

    def plain(cell: object) -> object:
        nonlocal replaced
        if getattr(cell, "tzinfo", None):  # Excel has no time zones.
            return cell.isoformat()  # type: ignore[attr-defined]
        if isinstance(cell, str):
            cell, count = _CONTROL_CHARACTER.subn(" ", cell)
            replaced += count
        return cell

    frame = _without_objects(frame).rename(columns=plain)
    frame = frame.assign(
        **{name: frame[name].astype(object).map(plain) for name in frame.select_dtypes(exclude="number")}
    )
    if replaced:
        notes.append(f"{plural(replaced, 'control character')} that Excel cannot hold replaced by a space.")
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"
