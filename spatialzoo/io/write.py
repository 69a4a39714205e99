"""Tables out, in the format that the file's extension names."""

import warnings
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio.errors

from spatialzoo.base.errors import require, require_choice
from spatialzoo.io.atomic import atomic_file

_VECTOR = (".gpkg", ".geojson", ".shp")
FORMATS = (".csv", ".tsv", ".csv.gz", ".xlsx", ".parquet", *_VECTOR)


def format_of(path: Path) -> str:
    suffix = ".csv.gz" if path.name.lower().endswith(".csv.gz") else path.suffix.lower()
    require_choice(f"The extension of {path.name}", suffix, FORMATS)
    return suffix


def needs_geometry(path: Path) -> bool:
    return format_of(path) in _VECTOR


def write_table(frame: pd.DataFrame, path: Path) -> None:
    suffix = format_of(path)
    frame = _with_unique_names(frame)
    with atomic_file(path) as draft:
        if suffix in _VECTOR:
            require(isinstance(frame, gpd.GeoDataFrame), f"{path.name} needs rows with places.")
            _write_vector(frame, draft)
        elif suffix == ".parquet":
            frame.to_parquet(draft, index=False)
        elif suffix == ".xlsx":
            _write_workbook(_flat(frame), draft)
        else:
            flat = _flat(frame).rename(columns=_defused)
            for column in flat.columns:
                if not pd.api.types.is_numeric_dtype(flat[column]):
                    flat[column] = flat[column].map(_defused)
            flat.to_csv(draft, index=False, sep="\t" if suffix == ".tsv" else ",")


def _with_unique_names(frame: pd.DataFrame) -> pd.DataFrame:
    names: list[str] = []
    for name in map(str, frame.columns):
        while name.casefold() in map(str.casefold, names):
            name += "_"
        names.append(name)
    return frame.set_axis(names, axis=1)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    is_spatial = isinstance(frame, gpd.GeoDataFrame)
    return pd.DataFrame(frame.to_wkt(rounding_precision=-1) if is_spatial else frame)


def _defused(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell
    return cell if set(cell.strip()[1:]) <= set("0123456789.,% ") and "=" not in cell else "'" + cell


def _write_vector(frame: gpd.GeoDataFrame, path: Path) -> None:
    # GeoPackage would take a user's "fid" column for its own key.
    taken = path.suffix.lower() == ".gpkg" and "fid" in map(str.casefold, frame.columns)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="'crs' was not provided")
        try:
            frame.to_file(path, index=False, layer_options={"FID": "gpkg_fid"} if taken else None)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(f"{path.name} could not be written: {error}") from error


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    longest = max(len(cell) for cell in frame.astype(str).fillna("").to_numpy().ravel())
    fits = longest <= 32_767 and len(frame) < 2**20
    require(fits, f"{path.name}: too many rows, or too long a cell, for Excel. Use .gpkg or .csv.")
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"
