"""Covariates and weights that come from rasters."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.base.progress import working
from spatialzoo.io.raster import Raster
from spatialzoo.io.raster_kinds import split_layer, split_name
from spatialzoo.io.read import read_raster
from spatialzoo.io.table import Reading, Table, column_key
from spatialzoo.observations.groups import TYPICAL
from spatialzoo.observations.schema import Schema
from spatialzoo.space.gridding import MAP_CELLS, Domain
from spatialzoo.space.places import is_point
from spatialzoo.space.projection import Projection
from spatialzoo.space.zonal import Placed, reprojected


def _placed(source: Any, projection: Projection, reading: Reading | None) -> Placed:
    """--layer is for the main file; these take FILE:LAYER."""
    return Placed(read_raster(source, replace(reading or Reading(), layer=None)), projection.crs)


def read_weights(source: Any, projection: Projection, reading: Reading | None) -> Placed:
    weights = _placed(source, projection, reading)
    raster = weights.raster
    require(
        len(raster.bands) == 1,
        f"{raster.contents}. Choose the weights, as in {raster.name}:{raster.bands[0]}.",
    )
    return weights


def _named_sources(sources: Any) -> list[tuple[str | None, Any]]:
    """Each raster that was given, with the name that it was given, if any."""
    if sources is None:
        return []
    if isinstance(sources, list | tuple):
        return [pair for source in sources for pair in _named_sources(source)]
    if isinstance(sources, Mapping) and not isinstance(sources, xr.Dataset):
        return [(str(name), source) for name, source in sources.items()]
    if not isinstance(sources, str):
        return [(None, sources)]
    name, path = split_name(sources)
    file, layer = split_layer(Path(path))
    if os.path.isfile(file) and "," not in (layer or ""):  # Its own name may hold a comma.
        return [(name, path)]
    return [split_name(text.strip()) for text in sources.split(",") if text.strip()]


def _renamed(raster: Raster, name: str) -> Raster:
    """Its only band, or its band of that name."""
    band = 0 if len(raster.bands) == 1 else raster.find(name)
    if band is None:
        example = f"{name}={raster.name}:{raster.bands[0]}"
        raise InputError(f"{raster.contents}. Choose the one to call {name!r}, as in {example}.")
    single = raster.only(band, name)
    return replace(single, facts=[replace(single.facts[0], is_unnamed=False)])


def _tell_apart(rasters: list[Raster], is_named: list[bool]) -> None:
    """Bands of several rasters that share a name take their files' names, unless the user gave it."""
    counts = Counter(key for raster in rasters for key in set(map(column_key, raster.bands)))
    for raster, keeps_name in zip(rasters, is_named, strict=True):
        for band, (name, facts) in enumerate(zip(raster.bands, raster.facts, strict=True)):
            if counts[column_key(name)] > 1 and facts.file_name not in ("", name) and not keeps_name:
                raster.bands[band] = facts.file_name
                raster.notes.append(
                    f"Several rasters have {name!r}, so that of {raster.name} is called {facts.file_name!r}."
                )


def _extents(placed: Placed, shapes: Array) -> str:
    """Where a raster and some rows lie, both in the raster's CRS."""
    lattice = placed.lattice
    corners = lattice.xy(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * [lattice.width, lattice.height])
    rows = reprojected(shapely.get_coordinates(shapes), placed.plane, lattice.crs)

    def extent(xy: Array) -> str:
        (west, south), (east, north) = np.fmin.reduce(xy), np.fmax.reduce(xy)
        return f"x {west:.7g} to {east:.7g} and y {south:.7g} to {north:.7g}"

    unit = f" ({pyproj.CRS(lattice.crs).axis_info[0].unit_name})" if lattice.crs else ""
    return f"In its own coordinates{unit}, the raster spans {extent(corners)}; the rows span {extent(rows)}."


@dataclass(frozen=True)
class Bands:
    rasters: list[Placed]

    @classmethod
    def read(cls, sources: Any, projection: Projection, reading: Reading | None) -> "Bands":
        """From a raster, a list or a dict of them, or their paths with commas between.

        A dict's key, or the NAME of `NAME=FILE`, is what that raster's band is called.
        """
        reading = replace(reading or Reading(), layer=None)
        rasters, is_named = [], []
        for name, source in _named_sources(sources):
            raster = read_raster(source, reading)
            rasters.append(raster if name is None else _renamed(raster, name))
            is_named.append(name is not None)
        _tell_apart(rasters, is_named)
        return cls([Placed(raster, projection.crs) for raster in rasters])

    @property
    def contents(self) -> str:
        return "; ".join(placed.raster.contents for placed in self.rasters)

    @property
    def findings(self) -> list[str]:
        return [finding for placed in self.rasters for finding in placed.raster.findings]

    def find(self, name: str) -> tuple[Placed, int] | None:
        """The raster that has a band of this name, and the band's position."""
        found = [(placed, k) for placed in self.rasters if (k := placed.raster.find(name)) is not None]
        if len(found) > 1:
            raise InputError(
                f"{listed([x.raster.name for x, _ in found])} each have {name!r}. Give each a name of its "
                "own, with --rasters NAME=FILE or in Python with a dict."
            )
        found += [
            (placed, k) for placed in self.rasters if (k := placed.raster.find_unnamed(name)) is not None
        ]
        return found[0] if found else None

    def covariates(self, terms: Sequence[str], classes: Sequence[str]) -> list[str]:
        """The covariates of a fit: `terms` if any of them is a band, or else those and every band.

        To call a band categorical does not choose it over the others.
        """
        if any(map(self.find, terms)):
            return list(terms)
        named = list(map(self.find, classes))
        others = []
        for placed in self.rasters:
            if not placed.raster.has_variables:
                others += [band for k, band in enumerate(placed.raster.bands) if (placed, k) not in named]
            elif not any(named):
                raise InputError(f"{self.contents}. Name those that you want with --covariates.")
        return [*terms, *others]

    def without_any_of(self, names: Sequence[str]) -> list[Placed]:
        """The rasters that have none of these bands."""
        used = [placed for placed, _ in self._sources(names).values()]
        return [placed for placed in self.rasters if placed not in used]

    def unused(self, names: Sequence[str]) -> list[str]:
        """A note on each of those."""
        return [
            f"{placed.raster.name} is left out, since it gives no covariate: {placed.raster.contents}."
            for placed in self.without_any_of(names)
        ]

    def amounts_of(self, name: str | None) -> Placed | None:
        """The band called `name`, to be summed and not sampled."""
        found = self.find(name) if name else None
        return replace(found[0], band=found[1]) if found else None

    def chosen(self, names: Sequence[str], table: Table) -> list[str]:
        """The bands among these covariates; or every band, if none is named."""
        if not self.rasters:
            return []
        for name in names:
            require(
                self.find(name) or table.find(name),
                f"{table.name} has no column {name!r}, and {self.contents}.",
            )
        if sources := self._sources(names):
            table.notes += self.unused(names)
            named = [
                name if placed.raster.find(name) is None else placed.raster.bands[band]
                for name, (placed, band) in sources.items()
            ]
            return list(dict.fromkeys(named))
        is_unclear = any(placed.raster.has_variables for placed in self.rasters)
        require(not is_unclear, f"{self.contents}. Name those that you want with --covariates.")
        return [band for placed in self.rasters for band in placed.raster.bands]

    def added_to(self, table: Table, shapes: Array, names: Sequence[str], classes: Sequence[str]) -> Table:
        """With a column for each of these bands, sampled at points and averaged over polygons."""
        columns, present = {}, ~shapely.is_missing(shapes)
        sources = self._sources(names)
        with working("Reading the rasters", light=len(shapes) < 200 or not sources):
            for name, (placed, band) in sources.items():
                columns[name] = values = placed.summarised(
                    shapes, band, (placed, band) in map(self.find, classes)
                )
                source, lacking = placed.raster.name, int((np.isnan(values) & present).sum())
                table.notes += [note for note in placed.raster.notes if note not in table.notes]
                if lacking == present.sum():
                    causes = [_extents(placed, shapes), *placed.raster.notes]
                    raise InputError(
                        f"No row of {table.name} lies where {source} has {name!r}. Check their CRSs. "
                        + " ".join(causes)
                    )
                note = f"{name!r} comes from {source}" + (", not from the column" if table.find(name) else "")
                table.notes.append(
                    note + (f", which has no value for {plural(lacking, 'row')}." if lacking else ".")
                )
        table.findings += self.findings
        return replace(table, frame=table.with_results(dict(columns))) if columns else table

    def _sources(self, names: Sequence[str]) -> dict[str, tuple[Placed, int]]:
        return {name: found for name in names if (found := self.find(name))}

    def at(self, xy: Array, names: Sequence[str], title: str = "The rasters") -> Table:
        """Those of these that are bands, at projected points."""
        columns = {name: placed.at(xy, band) for name, (placed, band) in self._sources(names).items()}
        return Table(pd.DataFrame(columns, range(len(xy))), title)

    def backdrop(self, schema: Schema, shapes: Array) -> tuple[Array, Array] | None:
        """To map the latent field: a coarse grid over these points, and its covariates if all are bands."""
        if not schema.bands or set(schema.covariates) - set(schema.bands) or not is_point(shapes).all():
            return None
        xy = Domain.of_about(shapes, MAP_CELLS, schema.projection).centres()
        table = self.at(xy, schema.bands)
        for name in schema.classes:
            table.frame[name] = table.frame[name].where(
                np.isin(table.categories(name), schema.covariates[name] or [])
            )
        x = schema.variables_in(table)
        x[:, schema.group_columns] = TYPICAL
        known = ~np.isnan(x).any(axis=1) & schema.is_defined(x)
        return (xy[known], x[known]) if known.sum() > 10 else None

    def require_covariates(self, schema: Schema, table: Table | None) -> None:
        """New rows must get each covariate from their own table or from a raster."""
        lacking = [x for x in schema.covariates if not (self.find(x) or (table and table.find(x)))]
        if lacking and (table is None or self.rasters or set(lacking) & set(schema.bands)):
            raise InputError(
                f"The fit needs {listed(list(map(repr, lacking)))}"
                + (f", and {self.contents}" if self.rasters else "")
                + ". Give rasters with bands of those names in --rasters."
            )
