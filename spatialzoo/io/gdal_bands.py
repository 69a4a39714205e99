"""The bands of a file that GDAL reads, with every mask applied."""

import re
from pathlib import Path

import numpy as np
import pyproj

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, require
from spatialzoo.io.confined import ConfinedFile, gdal_settings
from spatialzoo.io.crs import raster_crs
from spatialzoo.io.lattice import Lattice, Window
from spatialzoo.io.numbers import among
from spatialzoo.io.packing import Packing
from spatialzoo.io.raster_kinds import files_beside, geopackage_layers, head_of, refuse_references

# What programs call a band that nobody has named.
DEFAULT_NAME = re.compile(r"(band|layer|lyr)[ _.]?\d*", re.IGNORECASE)


class GdalBands:
    """All but the alpha bands. `layer` is what is left of the one given, once it has chosen a table."""

    def __init__(self, path: Path, drivers: tuple[str, ...], layer: str | None) -> None:
        self.path, self.stem, self.layer = path, path.stem, layer
        options = {"TABLE": self._choose_table()} if drivers == ("GPKG",) else {}
        self._file = ConfinedFile(path, drivers, **options)
        file = self._file.dataset
        require(file.count, f"{path.name} has no band.")
        require(
            not any("complex" in dtype for dtype in file.dtypes),
            f"{path.name} holds complex numbers. Save their size, or their real part.",
        )
        with gdal_settings():
            self.lattice = self._lattice()
            alphas = [k for k in file.indexes if file.colorinterp[k - 1].name == "alpha"]
            self._alphas = alphas if len(alphas) < file.count else []
            self.numbers = [k for k in file.indexes if k not in self._alphas]
            self.descriptions = self._descriptions()
            self.packings = [
                Packing(file.scales[k - 1], file.offsets[k - 1], "int" in file.dtypes[k - 1])
                for k in self.numbers
            ]
            flags = file.mask_flag_enums
            self._is_masked_by_nodata = [any(x.name == "nodata" for x in flags[k - 1]) for k in self.numbers]
        self._mask = self._mask_file()

    @property
    def file_names(self) -> list[str]:
        """What each band is called after its file."""
        return [self.stem] if len(self.numbers) == 1 else [f"{self.stem}_{k}" for k in self.numbers]

    def _choose_table(self) -> str:
        tables = geopackage_layers(self.path)[0]
        wanted, _, band = (self.layer or "").partition("@")
        named = [table for table in tables if table.casefold() == wanted.casefold()]
        require(
            named or len(tables) == 1,
            f"{self.path.name} has the rasters {listed(list(map(repr, tables)))}. "
            f"Choose one, as in {self.path.name}:{tables[0]}.",
        )
        if named:
            self.stem, self.layer = named[0], band or None
        return (named or tables)[0]

    def _lattice(self) -> Lattice:
        file, name = self._file.dataset, self.path.name
        require(
            not file.transform.is_identity,
            f"{name} does not say where its cells lie. Georeference it, or put its world file beside it.",
        )
        crs = raster_crs(pyproj.CRS(file.crs.to_wkt()), name) if file.crs else None
        return Lattice(tuple(file.transform)[:6], file.width, file.height, file.crs.to_wkt() if crs else None)

    def _descriptions(self) -> list[str | None]:
        file = self._file.dataset
        given = [file.descriptions[k - 1] for k in self.numbers]
        if file.driver == "GTiff":
            return given
        if file.driver == "GRIB":  # Its descriptions are of levels.
            elements = [file.tags(k).get("GRIB_ELEMENT") for k in self.numbers]
            return elements if 1 < len(elements) == len(set(elements)) else [None] * len(elements)
        if file.driver == "GPKG":  # GDAL describes every grid as "Height".
            given = [None if text == "Height" else text for text in given]
        return [None if DEFAULT_NAME.fullmatch(text or "") else text for text in given]

    def _mask_file(self) -> ConfinedFile | None:
        wanted = f"{self.path.name}.msk".casefold()
        path = next((file for file in files_beside(self.path) if file.name.casefold() == wanted), None)
        if path is None:
            return None
        refuse_references(path.name, head_of(path))
        mask, file = ConfinedFile(path, ("GTiff",)), self._file.dataset
        require(
            mask.dataset.shape == file.shape and mask.dataset.count in (1, file.count),
            f"{path.name} does not have the cells of {self.path.name}. Mend it, or delete it.",
        )
        return mask

    def read(self, band: int, window: Window) -> Array:
        """Scaled, with NaN under any mask. GDAL itself obeys one mask only, and few alpha bands."""
        file, number, packing = self._file.dataset, self.numbers[band], self.packings[band]
        bounds = tuple((int(part.start), int(part.stop)) for part in window)
        with gdal_settings():
            stored = file.read(number, window=bounds, masked=True)
            hidden = np.ma.getmaskarray(stored)
            for alpha in self._alphas:
                hidden |= ~(file.read(alpha, window=bounds) > 0)
            if self._mask:
                hidden |= self._mask.dataset.read(min(number, self._mask.dataset.count), window=bounds) == 0
        values, nodata = stored.data.astype(float), file.nodatavals[number - 1]
        if nodata is not None and not self._is_masked_by_nodata[band]:
            hidden |= among(values, [nodata]) if stored.dtype == np.float32 else values == nodata
        values[hidden] = np.nan
        return np.asarray(values * packing.scale + packing.offset)
