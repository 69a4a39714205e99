"""The Bradley model's finest units: their polygons, neighbours and covariates."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require
from spatialzoo.io.read import Source, read_table
from spatialzoo.observations import Observations
from spatialzoo.space.adjacency import count_gaps, digitising_error, join_islands, polygon_edges
from spatialzoo.space.overlay import grid_over, intersect, require_disjoint
from spatialzoo.space.places import centres, is_point

_GRID_CELLS = 100, 2_500


@dataclass(frozen=True)
class Units:
    """`table` is in the user's CRS and `shapes` are projected. `shares` is (rows, units)."""

    table: gpd.GeoDataFrame
    shapes: Array
    edges: Array
    x: Array
    shares: sparse.csr_array
    notes: list[str]
    index: pd.Index  # As the user's frame had it.

    @classmethod
    def build(cls, data: Observations, source: Source | None, adjacency: str) -> "Units":
        frame, places, shapes, x, notes = _polygons(data, source)
        rows = np.flatnonzero(~shapely.is_missing(shapes))
        limits.FINEST_UNITS.check(len(rows))
        shapes, x = shapes[rows], x[rows]
        require(not is_point(shapes).any(), "The finest units must be polygons.")
        require(len(shapes) >= 4, "There must be at least 4 finest units.")
        metres = data.schema.projection.metres
        tolerance = digitising_error(shapes, metres)
        notes += require_disjoint(shapes, rows, metres, "The finest units", "Give --units that do not.")
        pieces = intersect(data.shapes, shapes, negligible=1e-3, thinnest=tolerance)
        shares = pieces.shares(len(data), len(shapes))
        if (outside := np.flatnonzero(np.diff(shares.indptr) == 0)).size:
            raise InputError(
                f"{plural(len(outside), 'observation')} of {data.table.name} in no finest unit, "
                f"first in row {np.flatnonzero(data.usable)[outside[0]] + 1}. Give --units that "
                "cover the data."
            )
        edges = polygon_edges(shapes, adjacency, tolerance)
        if gaps := count_gaps(shapes, edges, tolerance):
            notes.append(
                f"{plural(gaps, 'pair')} of units with a hairline gap between them count as neighbours."
            )
        edges, joined = join_islands(shapes, edges)
        if joined:
            notes.append(f"{plural(joined, 'island')} joined to the nearest unit, for adjacency.")
        if (unknown := np.isnan(x).any(axis=1)).any():
            weight = np.asarray(shares.sum(axis=0))[:, None]
            nearest = data.x[KDTree(data.xy).query(centres(shapes))[1]]
            borrowed = np.where(weight > 0, shares.T @ data.x / np.maximum(weight, 1e-300), nearest)
            x = np.where(np.isnan(x), borrowed, x)
            notes.append(f"{plural(unknown.sum(), 'unit')} took covariates from nearby rows.")
        return cls(_with_places(frame, places).iloc[rows], shapes, edges, x, shares, notes, frame.index[rows])


def _polygons(
    data: Observations, source: Source | None
) -> tuple[pd.DataFrame, gpd.GeoSeries, Array, Array, list[str]]:
    schema, terms = data.schema, len(data.schema.terms)
    if source is not None:
        table = read_table(source)
        places = schema.places(table)
        known = all(map(table.find, schema.covariates))
        x = schema.design(table) if known else np.full((len(places), terms), np.nan)
        return table.frame, places, schema.projection.apply(places, table.name), x, list(table.notes)
    if not is_point(data.geometry).any():
        return data.table.frame, data.places, data.geometry, data.design, []
    present = data.geometry[~shapely.is_missing(data.geometry)]
    cells = grid_over(present, int(np.clip(len(present) // 2, *_GRID_CELLS)))
    places = gpd.GeoSeries(cells, crs=schema.projection.crs)
    places = places.to_crs(schema.input_crs) if schema.input_crs else places
    notes = [f"The finest units are a grid of {len(cells):,} cells; --units sets others."]
    frame = pd.DataFrame({"cell": np.arange(len(cells))})
    return frame, places, cells, np.full((len(cells), terms), np.nan), notes


def _with_places(frame: pd.DataFrame, places: gpd.GeoSeries) -> gpd.GeoDataFrame:
    """The attributes in a form that Parquet can hold, with the cleaned geometries."""
    plain = pd.DataFrame(frame).reset_index(drop=True).rename(columns=str)
    plain = plain.loc[:, ~plain.columns.duplicated()]
    shaped = [name for name in plain if name == "geometry" or plain[name].dtype == "geometry"]
    plain = plain.drop(columns=shaped)
    plain = plain.astype({name: "string" for name in plain if plain[name].dtype == object})
    return gpd.GeoDataFrame(plain, geometry=places.values)
