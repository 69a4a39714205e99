"""Polygons cut along the cells of rasters, into points that have weights and covariates of their own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array, systematic_sample
from spatialzoo.io.table import Table
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.groups import codes_in, has_columns
from spatialzoo.observations.schema import Schema
from spatialzoo.space.raster_pieces import RasterPieces, is_even
from spatialzoo.space.zonal import Placed, whole_if_nearly


@dataclass(frozen=True)
class Cells:
    """One polygon's pieces.

    Attributes:
        xy: (pieces, 2).
        weight: (pieces,).
        values: (pieces, bands), the covariates.
        total: The polygon's weight, which counts pieces that lack a covariate.
        known: The share of its area that lies in cells with a known weight.
        covered: That, times the share of the weight that has every covariate.
        is_even: Whether every raster is the same all over it, so that it need not be cut along them.
    """

    xy: Array
    weight: Array
    values: Array
    total: float
    known: float
    covered: float
    is_even: bool


@dataclass(frozen=True)
class RasterCells:
    """`varying` names the covariates and groups that are `bands`. With no `weights`, pieces weigh by area."""

    schema: Schema
    bands: Bands
    varying: list[str]
    weights: Placed | None

    @property
    def _sources(self) -> list[tuple[Placed, int]]:
        return [found for found in map(self.bands.find, self.varying) if found]

    @cached_property
    def _own_covariates(self) -> Schema:
        return self.schema.only([name for name in self.varying if name in self.schema.covariates])

    def variables(self, x: Array, values: Array) -> Array:
        """(pieces, variables): `x`, with the rasters' `values` for its own. An unseen class is NaN."""
        schema = self.schema
        own = self._own_covariates
        of_covariates = values[:, [self.varying.index(name) for name in own.covariates]]
        variables = x.copy()
        variables[:, schema.positions(own)] = own.variables_of_values(of_covariates)
        if not schema.groups:
            return variables
        table = Table(pd.DataFrame(values, columns=self.varying), "The rasters")
        for k, group in enumerate(schema.groups, start=schema.group_columns.start):
            if has_columns(table, group):
                variables[:, k] = codes_in(table, group)
        return variables

    def _are_known(self, values: Array) -> Array:
        """Whether each piece has every band, and the formula's terms have values there."""
        schema = self.schema
        variables = self.variables(np.full((len(values), len(schema.variables)), np.nan), values)
        of_bands = np.hstack([values, variables[:, schema.positions(self._own_covariates)]])
        return np.asarray(~np.isnan(of_bands).any(axis=1) & schema.is_defined(variables))

    def averages(self, polygons: Array) -> Array:
        """(polygons, bands): each covariate's average by area, or its largest class."""
        columns = [
            placed.summarised(polygons, band, name in self.schema.labelled)
            for name, (placed, band) in zip(self.varying, self._sources, strict=True)
        ]
        return np.column_stack([np.zeros((len(polygons), 0)), *columns])

    def cut(self, polygon: shapely.Geometry, fewest: float, most: int) -> Cells:
        """Into about `fewest` pieces or more. Past `most`, a sample of them carries the whole weight."""
        rasters = [placed for placed, _ in self._sources]
        pieces = RasterPieces.of(polygon, self.weights, rasters, fewest)
        table = np.zeros((0, 3 + len(rasters)))  # x, y, weight, covariates
        densities = []
        total = 0.0
        known_area = 0.0
        for pixels, area, weight in pieces.tiles():
            total += weight.sum()
            known_area += area.sum()
            densities += [np.min(weight / area), np.max(weight / area)]
            table = np.vstack([table, self._usable(pieces, pixels, weight)])
            if len(table) > 30 * most:
                table = _thinned(table, 10 * most)
        with_covariates = table[:, 2].sum() / total if total else 1.0
        known_share = float(whole_if_nearly(np.array(known_area / polygon.area)))
        covered = known_share * round(with_covariates, 9)
        is_plain = covered == 1 and total > 0 and is_even(np.array(densities))
        is_plain = is_plain and not np.ptp(table[:, 3:], axis=0).any()
        table = _thinned(table, most)
        return Cells(table[:, :2], table[:, 2], table[:, 3:], total, known_share, covered, bool(is_plain))

    def _usable(self, pieces: RasterPieces, pixels: Array, weight: Array) -> Array:
        """x, y, weight and covariates of the pieces that have all of them."""
        base = pieces.base
        xy = base.in_plane(pixels)
        columns = [
            placed.raster.at(pixels, band) if placed.lattice == base.lattice else placed.at(xy, band)
            for placed, band in self._sources
        ]
        table = np.column_stack([xy, weight, *columns])
        usable = (weight > 0) & self._are_known(table[:, 3:])
        if pieces.finer == 1:
            return table[usable]
        return _merged(table[usable], np.floor(pixels[usable] * pieces.splits))


def _merged(table: Array, cell: Array) -> Array:
    """Samples in one cell that have the same covariates become one piece, at their centre of weight."""
    piece = np.zeros(len(table), dtype=np.int64)
    for column in [*cell.T, *table[:, 3:].T]:
        codes, distinct = pd.factorize(column)
        piece = pd.factorize(piece * len(distinct) + codes)[0]
    weight = np.bincount(piece, table[:, 2])
    merged = table[np.unique(piece, return_index=True)[1]]
    merged[:, 2] = weight
    for axis in (0, 1):
        merged[:, axis] = np.bincount(piece, table[:, 2] * table[:, axis]) / weight
    return merged


def _thinned(table: Array, most: int) -> Array:
    if len(table) <= most:
        return table
    weight = systematic_sample(table[:, 2], most)
    kept = table[weight > 0]
    kept[:, 2] = weight[weight > 0]
    return kept
