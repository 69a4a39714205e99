"""Covariates and weights that come from rasters."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.base.progress import working
from spatialzoo.io.read import read_raster
from spatialzoo.io.table import Reading, Table
from spatialzoo.observations.schema import Schema
from spatialzoo.space.gridding import MAP_CELLS, Domain
from spatialzoo.space.places import is_point
from spatialzoo.space.projection import Projection
from spatialzoo.space.zonal import Placed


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


@dataclass(frozen=True)
class Bands:
    rasters: list[Placed]

    @classmethod
    def read(cls, sources: Any, projection: Projection, reading: Reading | None) -> "Bands":
        """From a raster, a list of them, or their paths with commas between."""
        if isinstance(sources, str) and not os.path.exists(sources):
            sources = [path.strip() for path in sources.split(",") if path.strip()]
        sources = [] if sources is None else sources if isinstance(sources, list | tuple) else [sources]
        return cls([_placed(source, projection, reading) for source in sources])

    @property
    def contents(self) -> str:
        return "; ".join(placed.raster.contents for placed in self.rasters)

    @property
    def findings(self) -> list[str]:
        return [finding for placed in self.rasters for finding in placed.raster.findings]

    def find(self, name: str) -> tuple[Placed, int] | None:
        found = [(placed, k) for placed in self.rasters if (k := placed.raster.find(name)) is not None]
        if len(found) > 1:
            raise InputError(
                f"{listed([x.raster.name for x, _ in found])} each have {name!r}. Give only one."
            )
        return found[0] if found else None

    def chosen(self, names: Sequence[str], table: Table) -> list[str]:
        """The bands among these covariates; or every band, if none is named."""
        if not self.rasters:
            return []
        for name in names:
            require(
                self.find(name) or table.find(name),
                f"{table.name} has no column {name!r}, and {self.contents}.",
            )
        if named := [x.raster.bands[k] for x, k in filter(None, map(self.find, names))]:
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
                require(
                    lacking < present.sum(),
                    f"No row of {table.name} lies where {source} has {name!r}. Check their CRSs.",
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
        """For maps of the surface: a coarse grid over these points, and its covariates if all are bands."""
        if not schema.bands or set(schema.covariates) - set(schema.bands) or not is_point(shapes).all():
            return None
        xy = Domain.of_about(shapes, MAP_CELLS, schema.projection).centres()
        table = self.at(xy, schema.bands)
        for name in schema.classes:
            table.frame[name] = table.frame[name].where(
                np.isin(table.categories(name), schema.covariates[name] or [])
            )
        known = ~np.isnan(x := schema.design(table)).any(axis=1)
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
