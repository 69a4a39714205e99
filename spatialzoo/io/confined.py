"""Open a raster file so that nothing in it, or beside it, can lead to another file or to the network.

GDAL opens a file's overviews and its mask with any driver, whichever opened the file itself. So it is
shown a folder that holds only links to the file and to its harmless parts.
"""

import mmap
import os
import re
import shutil
import tempfile
import warnings
import weakref
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py

from spatialzoo.base.errors import InputError
from spatialzoo.io.raster_kinds import files_beside, head_of, parts_of, refusal

_JPEG2000_PACKINGS = (40, 40000)  # GRIB's numbers for them.
_JPEG2000_STARTS = (b"\xff\x4f\xff\x51\0", b"\0\0\0\x0cjP  ")


def gdal_settings() -> AbstractContextManager[Any]:
    """Every call into GDAL that reads a user's raster runs within this."""
    import rasterio

    settings: AbstractContextManager[Any] = rasterio.Env(
        GDAL_CACHEMAX=128_000_000,
        AAIGRID_DATATYPE="Float64",
        CPL_VSIL_CURL_ALLOWED_FILENAME="none",
        GDAL_VRT_ENABLE_PYTHON="NO",
        OGR_SQLITE_ALLOW_EXTERNAL_ACCESS="NO",
    )
    return settings


class ConfinedFile:
    """`dataset` is the file as rasterio opens it, with the first of `drivers` that can."""

    def __init__(self, path: Path, drivers: tuple[str, ...], **options: str) -> None:
        folder = Path(tempfile.mkdtemp(prefix="spatialzoo-"))
        opened: list[Any] = []
        weakref.finalize(self, _remove, folder, opened)
        if "GRIB" in drivers:
            _check_grib(path)
        _fill(folder, path)
        self.dataset = _open(folder / path.name, drivers, options)
        opened.append(self.dataset)
        with gdal_settings():
            if self.dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
                raise refusal(path.name, "names another file as its overviews")


def _remove(folder: Path, opened: list[Any]) -> None:
    for dataset in opened:
        dataset.close()
    shutil.rmtree(folder, ignore_errors=True)


def _fill(folder: Path, path: Path) -> None:
    erdas = [
        file
        for file in files_beside(path)
        if file.suffix.lower() == ".aux" and head_of(file).startswith(b"EHFA_HEADER_TAG\0")
    ]
    for file in [path, *parts_of(path), *erdas]:
        try:
            os.symlink(file.resolve(), folder / file.name)
        except OSError:  # Windows keeps links for administrators.
            shutil.copyfile(file, folder / file.name)
    facts = path.with_name(f"{path.name}.aux.xml")
    if facts.is_file() and facts.stat().st_size:
        (folder / facts.name).write_text(_without_references(facts), encoding="utf-8")


def _without_references(path: Path) -> str:
    """An .aux.xml file gives a CRS, no-data values and scales. It may also name overviews, or a CRS's URL."""
    try:
        root = ElementTree.fromstring(path.read_bytes().decode("utf-8-sig", errors="replace").strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path.name} cannot be read: {error}. Mend it, or delete it.") from error
    for parent in list(root.iter()):
        for child in list(parent):
            tag = child.tag.casefold()
            if tag == "metadata" and "overview_file" in ElementTree.tostring(child, "unicode").casefold():
                parent.remove(child)
            if tag == "srs" and re.match(r"\s*(https?:|/)", child.text or "", re.IGNORECASE):
                raise refusal(path.name, "gives an address in place of a CRS")
    return ElementTree.tostring(root, "unicode")


def _open(path: Path, drivers: tuple[str, ...], options: dict[str, str]) -> Any:
    import rasterio

    failures = []
    unplaced = rasterio.errors.NotGeoreferencedWarning
    for driver in drivers:
        try:
            with gdal_settings(), warnings.catch_warnings(action="ignore", category=unplaced):
                return rasterio.open(str(path), driver=driver, **options)
        except (OSError, ValueError, rasterio.errors.RasterioError) as error:
            failures.append(str(error).replace(f"{path.parent}{os.sep}", ""))
    kind = "a GeoTIFF" if drivers == ("GTiff",) else f"a raster ({' or '.join(drivers)})"
    hint = " It needs its header file beside it." if {"ENVI", "SAGA", "RST"} & set(drivers) else ""
    raise InputError(f"{path.name} cannot be read as {kind}: {failures[-1]}{hint}")


def _check_grib(path: Path) -> None:
    """GDAL opens a field that claims to be packed as JPEG 2000 with any driver."""
    if not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [found.start() for found in re.finditer(rb"(?s)GRIB(?=...\x02)", content)]
        for start in starts:
            at, packing = start + 16, None
            while at + 5 <= len(content) and content[at : at + 4] != b"7777":
                length, section = int.from_bytes(content[at : at + 4]), content[at + 4]
                if section == 5:
                    packing = int.from_bytes(content[at + 9 : at + 11])
                is_packed = section == 7 and length > 5 and packing in _JPEG2000_PACKINGS
                if is_packed and not content[at + 5 : at + 13].startswith(_JPEG2000_STARTS):
                    raise refusal(path.name, "holds a file of another format in place of a field")
                at += max(length, 1)


def check_hdf5(path: Path) -> None:
    """Refuses a NetCDF-4 file whose variables lie in other files."""

    def is_external_link(name: str, link: Any) -> bool | None:
        return isinstance(link, h5py.ExternalLink) or None  # Any other value ends the visit.

    def is_stored_elsewhere(name: str, item: Any) -> bool | None:
        return (isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)) or None

    with h5py.File(path, "r") as file:
        if file.visititems_links(is_external_link):
            raise refusal(path.name, "has an HDF5 external link")
        if file.visititems(is_stored_elsewhere):
            raise refusal(path.name, "has an HDF5 virtual or external data set")
