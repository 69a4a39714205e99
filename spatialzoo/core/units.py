"""An areal model's finest units: their polygons, neighbours and covariates."""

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
from spatialzoo.core.setup import Setup
from spatialzoo.families.named import FAMILIES
from spatialzoo.io.graph import read_edges
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Table
from spatialzoo.observations import Observations
from spatialzoo.observations.counts import read_sizes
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
    sizes: Array | None  # Their exposure or trials.

    @classmethod
    def build(
        cls, data: Observations, source: Source | None, adjacency: str, graph: Source | None
    ) -> "Units":
        """For the Bradley model: any rows within some polygons, whose islands are joined up."""
        table, places, shapes, x, notes = _polygons(data, source)
        rows = np.flatnonzero(~shapely.is_missing(shapes))
        require(not is_point(shapes[rows]).any(), "The finest units must be polygons.")
        unit = np.full(len(shapes), -1)
        unit[rows] = np.arange(len(rows))
        shapes, tolerance = (
            shapes[rows],
            _checked(data, shapes[rows], rows, notes, "Give --units that do not."),
        )
        pieces = intersect(data.shapes, shapes, negligible=1e-3, thinnest=tolerance)
        shares = pieces.shares(len(data), len(shapes))
        if (outside := np.flatnonzero(np.diff(shares.indptr) == 0)).size:
            raise InputError(
                f"{plural(len(outside), 'observation')} of {data.table.name} in no finest unit, "
                f"first in row {np.flatnonzero(data.usable)[outside[0]] + 1}. Give --units that "
                "cover the data."
            )
        edges, joined = join_islands(shapes, _edges(data, table, shapes, unit, adjacency, graph, notes))
        if joined:
            notes.append(f"{plural(joined, 'island')} joined to the nearest unit, for adjacency.")
        sizes = _sizes(data, unit) if table is data.table else _borrowed_sizes(data, table, rows, shares)
        x = _filled(x[rows], data, shapes, shares, notes)
        frame = _with_places(table.frame, places).iloc[rows]
        return cls(frame, shapes, edges, x, shares, notes, table.frame.index[rows], sizes)

    @classmethod
    def of_rows(cls, data: Observations, adjacency: str, graph: Source | None) -> "Units":
        """For BYM2: the rows' own areas, with or without a response. Rows may share an area."""
        present, notes = np.flatnonzero(~shapely.is_missing(data.geometry)), list[str]()
        points = is_point(data.geometry[present])
        require(
            not points.any() or (points.all() and graph is not None),
            f"BYM2 needs polygons, or else --graph and --id; {data.table.name} has "
            + ("neither." if data.schema.placeless else "points. For those, use the gp model."),
        )
        unit = np.full(len(data.geometry), -1)
        unit[present] = pd.factorize(shapely.to_wkb(shapely.normalize(data.geometry[present])))[0]
        rows = present[np.unique(unit[present], return_index=True)[1]]
        shapes = data.geometry[rows]
        _checked(data, shapes, rows, notes, "Use the bradley model, with --units.")
        shares = sparse.eye_array(len(rows), format="csr")[unit[data.usable]]
        edges = _edges(data, data.table, shapes, unit, adjacency, graph, notes)
        require(len(edges), f"No two areas of {data.table.name} touch. Name their neighbours with --graph.")
        weight = np.nan_to_num(data.sizes[present]) + 1e-9
        means = pd.DataFrame(data.design[present] * weight[:, None]).groupby(unit[present]).sum(min_count=1)
        known = pd.DataFrame(~np.isnan(data.design[present]) * weight[:, None]).groupby(unit[present]).sum()
        x = _filled((means / known).to_numpy(dtype=float), data, shapes, shares, notes)
        places = gpd.GeoSeries([None] * len(unit)) if data.schema.placeless else data.places
        frame = _with_places(data.table.frame, places).iloc[rows]
        return cls(frame, shapes, edges, x, shares, notes, data.table.frame.index[rows], _sizes(data, unit))

    def add_to(self, setup: Setup) -> None:
        setup.notes += self.notes
        setup.layers.update(units=self.table, areas=gpd.GeoDataFrame(geometry=self.shapes))
        shares = self.shares.tocoo()
        setup.constants.update(
            {
                "edges": (("edge", "end"), self.edges),
                "unit_x": (("unit", "covariate"), self.x),
                "share": ("piece", shares.data),
                "share_row": ("piece", shares.row),
                "share_unit": ("piece", shares.col),
                "unit_index": ("unit", np.array(self.index.astype(str), dtype=str)),
            }
        )
        if self.sizes is not None:
            setup.constants["unit_size"] = "unit", self.sizes


def _checked(data: Observations, shapes: Array, rows: Array, notes: list[str], remedy: str) -> float:
    """Returns how far borders may miss each other."""
    limits.FINEST_UNITS.check(len(rows))
    require(len(shapes) >= 4, "There must be at least 4 finest units.")
    if is_point(shapes).all():
        return 0.0
    notes += require_disjoint(shapes, rows, data.schema.projection.metres, "The finest units", remedy)
    return digitising_error(shapes, data.schema.projection.metres)


def _edges(
    data: Observations,
    table: Table,
    shapes: Array,
    unit: Array,
    rule: str,
    graph: Source | None,
    notes: list[str],
) -> Array:
    """`unit` gives each row of the table its position in `shapes`, or −1."""
    if graph is None:
        tolerance = digitising_error(shapes, data.schema.projection.metres)
        edges = polygon_edges(shapes, rule, tolerance)
        if gaps := count_gaps(shapes, edges, tolerance):
            notes.append(
                f"{plural(gaps, 'pair')} of units with a hairline gap between them count as neighbours."
            )
        return edges
    require(data.id, "--graph needs --id: the column whose values the graph names.")
    column = table.column(data.schema.id or str(data.id))
    named = pd.DataFrame({"id": table.categories(column), "unit": unit})
    if (blank := ((named["id"] == "") & (unit >= 0)).to_numpy()).any():
        raise table.fault(column, blank, "an area has no identifier, so the graph cannot name it.")
    pairs = named[unit >= 0].drop_duplicates()
    for key, cause in (
        ("id", "one identifier names two places."),
        ("unit", "two identifiers share one place."),
    ):
        if len(clashing := pairs.index[pairs.duplicated(key, keep=False)]):
            raise table.fault(column, named.index.isin(clashing), cause)
    unit_of = named[named["id"] != ""].groupby("id")["unit"].max()
    edges, told = read_edges(graph, unit_of.index.to_numpy(), column)
    notes += told
    edges = unit_of.to_numpy()[edges]
    return np.unique(np.sort(edges[(edges >= 0).all(axis=1)], axis=1), axis=0)


def _sizes(data: Observations, unit: Array) -> Array | None:
    """Each unit's exposure or trials, from its own rows."""
    return np.bincount(unit[unit >= 0], np.nan_to_num(data.sizes[unit >= 0])) if data.schema.size else None


def _borrowed_sizes(data: Observations, table: Table, rows: Array, shares: sparse.csr_array) -> Array | None:
    """From the units' column of the same name; or else shared out from the areas that cover them."""
    if not (column := data.schema.size):
        return None
    if table.find(column):
        return np.nan_to_num(read_sizes(table, column, FAMILIES[data.schema.family]))[rows]
    return None if data.are_points else np.asarray(shares.T @ data.sizes[data.usable])


def _filled(x: Array, data: Observations, shapes: Array, shares: sparse.csr_array, notes: list[str]) -> Array:
    if not (unknown := np.isnan(x).any(axis=1)).any():
        return x
    weight = np.asarray(shares.sum(axis=0))[:, None]
    nearest = (
        data.x.mean(axis=0) if data.schema.placeless else data.x[KDTree(data.xy).query(centres(shapes))[1]]
    )
    borrowed = np.where(weight > 0, shares.T @ data.x / np.maximum(weight, 1e-300), nearest)
    whose = "other" if data.schema.placeless else "nearby"
    notes.append(f"{plural(unknown.sum(), 'unit')} took covariates from {whose} rows.")
    return np.where(np.isnan(x), borrowed, x)


def _polygons(
    data: Observations, source: Source | None
) -> tuple[Table, gpd.GeoSeries, Array, Array, list[str]]:
    schema, terms = data.schema, len(data.schema.terms)
    if source is not None:
        table = read_table(source)
        places = schema.places(table)
        known = all(map(table.find, schema.covariates))
        x = schema.design(table) if known else np.full((len(places), terms), np.nan)
        return table, places, schema.projection.apply(places, table.name), x, list(table.notes)
    if not is_point(data.geometry).any():
        return data.table, data.places, data.geometry, data.design, []
    present = data.geometry[~shapely.is_missing(data.geometry)]
    cells = grid_over(present, int(np.clip(len(present) // 2, *_GRID_CELLS)))
    places = gpd.GeoSeries(cells, crs=schema.projection.crs)
    places = places.to_crs(schema.input_crs) if schema.input_crs else places
    notes = [f"The finest units are a grid of {len(cells):,} cells; --units sets others."]
    frame = pd.DataFrame({"cell": np.arange(len(cells))})
    return Table(frame, "The grid of units"), places, cells, np.full((len(cells), terms), np.nan), notes


def _with_places(frame: pd.DataFrame, places: gpd.GeoSeries) -> gpd.GeoDataFrame:
    """The attributes in a form that Parquet can hold, with the cleaned geometries."""
    plain = pd.DataFrame(frame).reset_index(drop=True).rename(columns=str)
    plain = plain.loc[:, ~plain.columns.duplicated()]
    shaped = [name for name in plain if name == "geometry" or plain[name].dtype == "geometry"]
    plain = plain.drop(columns=shaped)
    plain = plain.astype({name: "string" for name in plain if plain[name].dtype == object})
    return gpd.GeoDataFrame(plain, geometry=places.values)
