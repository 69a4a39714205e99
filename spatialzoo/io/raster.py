"""A raster file or an xarray object, read window by window."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.io import cf, labelled, numbers
from spatialzoo.io.confined import check_hdf5
from spatialzoo.io.gdal_bands import DEFAULT_NAME, GdalBands
from spatialzoo.io.lattice import TILE, Lattice, Window
from spatialzoo.io.packing import Packing
from spatialzoo.io.raster_kinds import GEOTIFF, NETCDF, XARRAY, drivers_for
from spatialzoo.io.table import Reading, Table, column_key

_STEP, _BLOCKS_KEPT = 32, 32  # Blocks of cells are read in multiples of this side, and this many are kept.
_EDGE = 1e-6  # Of a cell. A point on an edge must not change its cell by being projected and back.


def needs_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"Rasters need {module}: install spatialzoo's 'raster' extra.") from error


def has_raster_suffix(path: Path) -> bool:
    """Whether a result of this name is written as a raster. More formats than these are read."""
    return path.suffix.lower() in GEOTIFF + NETCDF


@dataclass(frozen=True)
class BandFacts:
    """What a source says of one band, beside its name.

    Attributes:
        file_name: What to call it after its file, where its own name will not do.
        is_unnamed: Whether its own name is only a program's default, such as Band_1.
        packing: How its values are stored.
        valid: Its least and greatest valid value.
    """

    file_name: str = ""
    is_unnamed: bool = False
    packing: Packing = field(default_factory=Packing)
    valid: tuple[float, float] = (-np.inf, np.inf)


@dataclass(eq=False)
class Raster:
    """`raw` gives a band's values in a window, scaled, with NaN for the no-data that the source declares."""

    name: str
    lattice: Lattice
    bands: list[str]
    raw: Callable[[int, Window], Array]
    has_variables: bool = False  # Its bands are separate variables, which need not belong together.
    reading: Reading = field(default_factory=Reading)
    facts: list[BandFacts] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # On how it was read. Reading cells may add to them.
    _ranges: dict[tuple[int, bool], Array] = field(default_factory=dict)  # By band, and whether as stored.
    _codes: set[tuple[int, bool, float]] = field(default_factory=set)
    _blocks: dict[tuple[int, ...], Array] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.facts = self.facts or [BandFacts() for _ in self.bands]

    @classmethod
    def of(cls, source: Path | xr.Dataset | xr.DataArray, layer: str | None, reading: Reading) -> "Raster":
        if not isinstance(source, Path):
            raster = _from_xarray(source, None, layer)
        elif (drivers := drivers_for(source)) == (XARRAY,):
            raster = _from_xarray(_netcdf(source), source, layer)
        else:
            raster = _from_gdal(source, drivers, layer)
        raster.reading = reading
        return raster

    def only(self, band: int, name: str) -> "Raster":
        """One of its bands, under this name."""
        return replace(
            self,
            bands=[name],
            raw=lambda _, window: self.raw(band, window),
            has_variables=False,
            facts=[self.facts[band]],
        )

    @property
    def contents(self) -> str:
        kind = "variable" if self.has_variables else "band"
        return (
            f"{self.name} has the {kind}{'s' * (len(self.bands) > 1)} {listed(list(map(repr, self.bands)))}"
        )

    @property
    def names(self) -> list[str]:
        """All that --missing may call its bands."""
        return [*self.bands, *(facts.file_name for facts in self.facts)]

    def find(self, name: str) -> int | None:
        """The band called `name`, matched as a table's columns are."""
        exact = [k for k, band in enumerate(self.bands) if band == name]
        found = exact or [k for k, band in enumerate(self.bands) if column_key(band) == column_key(name)]
        require(len(found) < 2, f"{self.name} has several bands called {name!r}: rename one.")
        return found[0] if found else None

    def find_unnamed(self, name: str) -> int | None:
        """The band with only a default name, such as Band_1, whose file is called `name`."""
        for band, facts in enumerate(self.facts):
            if facts.is_unnamed and column_key(facts.file_name) == column_key(name):
                return band
        return None

    def read(self, band: int, window: Window) -> Array:
        """A band's values, with NaN for all no-data. --missing may give a value as stored, or as scaled."""
        try:
            values = np.array(self.raw(band, window), dtype=float)
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.name} cannot be read: {error}") from error
        facts = self.facts[band]
        self._drop_invalid(band, values)
        marks = self.reading.marks_for(self.bands[band]) + self.reading.marks_for(facts.file_name)
        values[numbers.is_marked(values, marks) | np.isinf(values)] = np.nan
        if facts.packing.is_plain:
            self._watch(band, False, values)
            return values
        stored = facts.packing.stored(values)
        rounded = values.astype(np.float32).astype(float)  # -9999 times 0.1 is not quite -999.9.
        marked = numbers.is_marked(stored, marks) | numbers.is_marked(rounded, marks)
        values[marked] = stored[marked] = np.nan
        coded = self._watch(band, True, stored)
        self._watch(band, False, values[~coded])
        return values

    def _drop_invalid(self, band: int, values: Array) -> None:
        low, high = self.facts[band].valid
        if (invalid := (values < low) | (values > high)).any():
            values[invalid] = np.nan
            note = (
                f"Values of {self.bands[band]!r} outside the valid range that {self.name} states are missing."
            )
            if note not in self.notes:
                self.notes.append(note)

    def _watch(self, band: int, as_stored: bool, values: Array) -> Array:
        """Keeps the usual no-data codes among these values, and the others' range. Marks the codes."""
        coded = numbers.is_sentinel(values)
        self._codes |= {(band, as_stored, code) for code in np.unique(values[coded])}
        seen = np.r_[values[~coded & ~np.isnan(values)], self._ranges.get((band, as_stored), [])]
        self._ranges[band, as_stored] = np.array([seen.min(), seen.max()]) if len(seen) else seen
        return coded

    @property
    def findings(self) -> list[str]:
        """Among the cells read so far. An average would hide these."""
        found = []
        for band, as_stored, code in sorted(self._codes):
            others = self._ranges[band, as_stored]
            low, high = others if len(others) else (0, 0)
            if max(low - code, code - high) > high - low or (code <= -99 and low > code / 2):
                verb = "is stored as" if as_stored else "is"
                found.append(
                    f"{self.bands[band]!r} of {self.name} {verb} {code:.10g} in "
                    "some cells, far from its other values. It is being used as data; if it means no data, "
                    f"add --missing={code:.10g}."
                )
        return found

    def at(self, pixels: Array, band: int) -> Array:
        """The value of the cell that holds each of these (n, 2) columns and rows; NaN outside."""
        shape, values = np.array([self.lattice.width, self.lattice.height]), np.full(len(pixels), np.nan)
        inside = np.flatnonzero(((pixels > -_EDGE) & (pixels < shape + _EDGE)).all(axis=1))
        cell = np.minimum(np.floor(pixels[inside] + _EDGE).astype(np.int64), shape - 1)
        for at in members_of(pd.factorize(cell // TILE @ [1, shape[0]])[0]) if len(cell) else []:
            left, top = cell[at].min(axis=0) // _STEP * _STEP
            right, bottom = np.minimum((cell[at].max(axis=0) // _STEP + 1) * _STEP, shape)
            block = self._remembered(band, top, bottom, left, right)
            values[inside[at]] = block[cell[at, 1] - top, cell[at, 0] - left]
        return values

    def _remembered(self, band: int, top: int, bottom: int, left: int, right: int) -> Array:
        """Neighbouring polygons ask for the same cells in turn."""
        key = band, top, bottom, left, right
        if key not in self._blocks:
            if len(self._blocks) >= _BLOCKS_KEPT:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[key] = self.read(band, (slice(top, bottom), slice(left, right)))
        return self._blocks[key]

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
        table.notes += self.notes
        if not all(
            facts.packing.is_plain for facts in self.facts
        ):  # The table's own checks see only scaled values.
            table.findings += self.findings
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


def _from_gdal(path: Path, drivers: tuple[str, ...], layer: str | None) -> Raster:
    needs_extra("rasterio")
    file = GdalBands(path, drivers, layer)
    names, facts = [], []
    for described, file_name, packing in zip(file.descriptions, file.file_names, file.packings, strict=True):
        names.append(described or file_name)
        facts.append(BandFacts(file_name, bool(DEFAULT_NAME.fullmatch(described or "")), packing))
    has_variables = drivers == ("GRIB",) and len(names) > 1
    whole = Raster(path.name, file.lattice, names, file.read, has_variables, facts=facts)
    if file.layer is None:
        return whole
    chosen = whole.find(file.layer)
    if chosen is None and file.layer.isdecimal():
        chosen = int(file.layer) - 1
    if chosen is None or chosen not in range(len(names)):
        raise InputError(f"{whole.contents}, and none is {file.layer!r}.")
    return whole.only(chosen, names[chosen])


def _from_xarray(source: xr.Dataset | xr.DataArray, path: Path | None, layer: str | None) -> Raster:
    name, notes = path.name if path else "The xarray object", list[str]()
    lattice, arrays = labelled.bands_of(source, name, layer, notes)
    values, facts = list(arrays.values()), []
    for variable, array in arrays.items():
        words = [path.stem] if path else []
        words += layer.split("@") if layer else []
        words += [variable] if len(arrays) > 1 else []
        is_unnamed = bool(DEFAULT_NAME.fullmatch(variable))
        facts.append(BandFacts("_".join(words), is_unnamed, cf.packing_of(array), cf.valid_range(array)))

    def raw(band: int, window: Window) -> Array:
        return labelled.read(values[band], window)

    has_variables = isinstance(source, xr.Dataset) and len(arrays) > 1
    return Raster(name, lattice, list(arrays), raw, has_variables, facts=facts, notes=notes)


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
        if engine == "h5netcdf":
            check_hdf5(path)
        try:
            return xr.open_dataset(path.resolve(), **options)
        except (ValueError, ImportError):  # An unusual calendar. Its times are then listed as numbers.
            return xr.open_dataset(path.resolve(), decode_times=False, **options)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, IndexError, KeyError, RuntimeError) as error:
        raise InputError(f"{path.name} cannot be read as NetCDF: {error}") from error
