"""An areal model's finest units: their polygons, neighbours and covariates."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, plural, require
from spatialzoo.families.named import FAMILIES
from spatialzoo.io.graph import read_edges
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Table
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.row_pieces import RowPieces, one_row_for_each_area
from spatialzoo.observations import Observations
from spatialzoo.observations.counts import read_sizes
from spatialzoo.space.adjacency import count_gaps, digitising_error, join_islands, polygon_edges
from spatialzoo.space.overlay import grid_over, intersect, require_disjoint
from spatialzoo.space.places import centres, is_point, shape_numbers

_GRID_CELLS = 100, 2_500


@dataclass(frozen=True)
class Units:
    """The finest units, and where the rows lie in them.

    Attributes:
        table: One row for each unit, in the user's CRS.
        shapes: (units,), projected.
        edges: (pairs, 2), the neighbours.
        x: (units, terms).
        fitted: The pieces of the rows that are fitted, which count from 0 among those.
        strata: The constants of a long table's strata.
        index: As the user's frame had it.
        sizes: (units,), their exposure or trials.
        is_long: Whether rows share areas. Otherwise a unit has several strata only where rows split it.
    """

    table: gpd.GeoDataFrame
    shapes: Array
    edges: Array
    x: Array
    fitted: RowPieces
    strata: dict[str, tuple[object, Array]]
    notes: list[str]
    index: pd.Index
    sizes: Array | None
    is_long: bool

    @classmethod
    def build(
        cls, data: Observations, source: Source | None, adjacency: str, graph: Source | None
    ) -> "Units":
        """For the Bradley model: any rows within some polygons, whose islands are joined up."""
        table, places, shapes, own_x, notes = _polygons(data, source)
        are_rows = table is data.table
        unit, first = _distinct(shapes) if are_rows else _each(shapes)
        shapes = shapes[first]
        require(not is_point(shapes).any(), "The finest units must be polygons.")
        tolerance = _checked(data, shapes, first, notes, "Give --units that do not.")
        shares = _shares(data, shapes, tolerance)
        edges, joined = join_islands(shapes, _edges(data, table, shapes, unit, adjacency, graph, notes))
        if joined:
            notes.append(f"{plural(joined, 'island')} joined to the nearest unit, for adjacency.")

        people = None
        if data.schema.size and not are_rows and table.find(data.schema.size):
            people = np.nan_to_num(read_sizes(table, data.schema.size, FAMILIES[data.schema.family]))[first]
        own_x = own_x[first]
        density = None if people is None else people / shapely.area(shapes)
        pieces = RowPieces.of(data, shares, own_x, density)
        of_polygons = pieces.taking(~is_point(data.geometry[pieces.row])).finest()
        if people is None and data.schema.link and not data.are_points:
            people = np.bincount(of_polygons.unit, of_polygons.sizes(data), len(shapes))
        x = _filled(_mean_design(data, unit) if are_rows else own_x, data, shapes, shares[data.usable], notes)
        frame = _table_of(data, table, places, unit, first)
        strata = of_polygons.strata(data, x)
        return cls(
            frame,
            shapes,
            edges,
            x,
            _fitted(data, pieces),
            strata,
            notes,
            table.frame.index[first],
            people,
            data.schema.shares_areas,
        )

    @classmethod
    def of_rows(cls, data: Observations, adjacency: str, graph: Source | None) -> "Units":
        """For BYM2: the rows' own areas, with or without a response. Rows may share an area."""
        table, notes = data.table, list[str]()
        present = np.flatnonzero(~shapely.is_missing(data.geometry))
        points = is_point(data.geometry[present])
        require(
            not points.any() or (points.all() and graph is not None),
            f"BYM2 needs polygons, or else --graph and --id; {table.name} has "
            + ("neither." if data.schema.placeless else "points. For those, use the gp model."),
        )
        # Two areas' centres can be rounded to one point. Their identifiers still tell them apart.
        by_name = points.all() and data.schema.id and not data.schema.placeless
        unit, first = _distinct(data.geometry, table.categories(str(data.schema.id)) if by_name else None)
        shapes = data.geometry[first]
        _checked(data, shapes, first, notes, "Use the bradley model, with --units.")
        edges = _edges(data, table, shapes, unit, adjacency, graph, notes)
        require(len(edges), f"No two areas of {table.name} touch. Name their neighbours with --graph.")

        entries = np.ones(len(present)), (present, unit[present])
        shares = sparse.csr_array(entries, shape=(len(unit), len(first)))
        x = _filled(_mean_design(data, unit), data, shapes, shares[data.usable], notes)
        pieces = RowPieces.of(data, shares, np.full(x.shape, np.nan), None)
        people = np.bincount(pieces.unit, pieces.sizes(data)) if data.schema.link else None
        places = gpd.GeoSeries([None] * len(unit)) if data.schema.placeless else data.places
        frame = _table_of(data, table, places, unit, first)
        strata = pieces.strata(data, x)
        return cls(
            frame,
            shapes,
            edges,
            x,
            _fitted(data, pieces),
            strata,
            notes,
            table.frame.index[first],
            people,
            data.schema.shares_areas,
        )

    def add_to(self, setup: Setup) -> None:
        setup.notes += self.notes
        setup.layers.update(units=self.table, areas=gpd.GeoDataFrame(geometry=self.shapes))
        fitted = self.fitted
        setup.constants.update(
            {
                "edges": (("edge", "end"), self.edges),
                "unit_x": (("unit", "covariate"), self.x),
                "share": ("piece", fitted.share),
                "share_row": ("piece", fitted.row),
                "share_unit": ("piece", fitted.unit),
                "unit_index": ("unit", np.array(self.index.astype(str), dtype=str)),
            }
        )
        setup.constants.update(self.strata)
        setup.constants.attrs["is_long"] = int(self.is_long)
        if self.sizes is not None:
            setup.constants["unit_size"] = "unit", self.sizes
        if setup.family.link and np.bincount(fitted.row).max() > 1:
            setup.constants["piece_x"] = (
                ("piece", "covariate"),
                np.where(np.isnan(fitted.x), self.x[fitted.unit], fitted.x),
            )


def _each(shapes: Array) -> tuple[Array, Array]:
    """Each row's unit, or −1 if it has no shape; and each unit's row."""
    present = ~shapely.is_missing(shapes)
    return np.where(present, np.cumsum(present) - 1, -1), np.flatnonzero(present)


def _distinct(shapes: Array, names: Array | None = None) -> tuple[Array, Array]:
    """The same, where rows with one shape and one name share a unit. It has the first of them."""
    unit, present = _each(shapes)
    numbers = shape_numbers(shapes[present])
    if names is not None:
        numbers = pd.factorize(numbers * len(present) + pd.factorize(names[present])[0])[0]
    unit[present] = numbers
    return unit, present[np.unique(numbers, return_index=True)[1]]


def _shares(data: Observations, units: Array, tolerance: float) -> sparse.csr_array:
    """(all the table's rows, units), by area."""
    shape, first = _distinct(data.geometry)
    parts = intersect(data.geometry[first], units, negligible=1e-3, thinnest=tolerance)
    shares = parts.shares(len(first) + 1, len(units))[shape]  # The last is for rows with no shape.
    if (outside := data.usable & (np.diff(shares.indptr) == 0)).any():
        raise InputError(
            f"{plural(outside.sum(), 'observation')} of {data.table.name} in no finest unit, "
            f"first in row {outside.argmax() + 1}. Give --units that cover the data."
        )
    return shares


def _fitted(data: Observations, pieces: RowPieces) -> RowPieces:
    fitted = pieces.taking(data.usable[pieces.row])
    return replace(fitted, row=(np.cumsum(data.usable) - 1)[fitted.row])


def _mean_design(data: Observations, unit: Array) -> Array:
    """(units, terms): the covariates of each unit's own rows, averaged by their exposure."""
    placed = unit >= 0
    design = data.design[placed]
    weight = (np.nan_to_num(data.sizes[placed]) + 1e-9)[:, None] * ~np.isnan(design)
    summing = sparse.csr_array((np.ones(len(design)), (unit[placed], np.arange(len(design)))))
    with np.errstate(invalid="ignore"):
        return np.asarray(summing @ (np.nan_to_num(design) * (weight / (summing @ weight)[unit[placed]])))


def _table_of(
    data: Observations, table: Table, places: gpd.GeoSeries, unit: Array, first: Array
) -> gpd.GeoDataFrame:
    frame = one_row_for_each_area(table, unit, first, data.schema.size)
    return _with_places(frame, places.iloc[first]).set_axis(first)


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
    unit_of = named[named["id"] != ""].groupby("id", sort=False)["unit"].max()
    edges, told = read_edges(graph, unit_of.index.to_numpy(), column, in_row_order=True)
    notes += told
    edges = unit_of.to_numpy()[edges]
    return np.unique(np.sort(edges[(edges >= 0).all(axis=1)], axis=1), axis=0)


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
        x = schema.design_as_far_as_given(table)
        return table, places, schema.projection.apply(places, table.name), x, list(table.notes)
    if not is_point(data.geometry).any():
        return data.table, data.places, data.geometry, np.full(data.design.shape, np.nan), []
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
