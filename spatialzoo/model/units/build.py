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
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Table
from spatialzoo.model.setup import Setup, variable_dim
from spatialzoo.model.units.neighbours import edges_by_borders, edges_by_graph
from spatialzoo.model.units.row_pieces import RowPieces, one_row_for_each_area
from spatialzoo.observations import Observations
from spatialzoo.observations.counts import read_sizes
from spatialzoo.observations.formulas import require_defined
from spatialzoo.observations.groups import TYPICAL, code_of
from spatialzoo.observations.schema import with_exposures
from spatialzoo.space.adjacency import digitising_error, join_islands
from spatialzoo.space.overlay import grid_over, intersect, require_disjoint
from spatialzoo.space.places import centres, is_point, shape_numbers

_FEWEST_GRID_CELLS = 100
_MOST_GRID_CELLS = 2_500


@dataclass(frozen=True)
class _UnitRows:
    """The rows of the table that the finest units are taken from. It may be the data's own.

    Attributes:
        table: The rows.
        geometry: (rows,), in the user's CRS.
        unit: (rows,), each row's unit, or −1 if it has no shape.
        first: (units,), each unit's first row.
        shapes: (units,), projected.
    """

    table: Table
    geometry: gpd.GeoSeries
    unit: Array
    first: Array
    shapes: Array


@dataclass(frozen=True)
class Units:
    """The finest units, and where the rows lie in them.

    Attributes:
        table: One row for each unit, in the user's CRS.
        shapes: (units,), projected.
        edges: (pairs, 2), the neighbours.
        x: (units, variables), their covariates.
        fitted: The pieces of the rows that are fitted, which count from 0 among those.
        strata: The constants of a long table's strata.
        notes: What was repaired or assumed.
        index: (units,), their labels in the user's frame.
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
        """Make the Bradley model's units: polygons that the rows lie within. Islands are joined up.

        Args:
            data: The rows, which may be points or polygons.
            source: The units' polygons. By default they are the rows' own, or for points a grid.
            adjacency: The rule by which polygons that touch are neighbours.
            graph: The neighbours, in place of that rule.
        """
        notes: list[str] = []
        rows, own_x = _polygons(data, source, notes)
        shapes = rows.shapes
        are_rows = rows.table is data.table
        require(not is_point(shapes).any(), "The finest units must be polygons.")
        tolerance = _checked(data, rows, notes, "Give --units that do not.")
        shares = _shares(data, shapes, tolerance)
        edges, joined = join_islands(shapes, _edges(data, rows, adjacency, graph, notes))
        if joined:
            notes.append(f"{plural(joined, 'island')} joined to the nearest unit, for adjacency.")

        people = None
        if data.schema.size and not are_rows and rows.table.find(data.schema.size):
            sizes = read_sizes(rows.table, data.schema.size, FAMILIES[data.schema.family])
            people = np.nan_to_num(sizes)[rows.first]
        density = None if people is None else people / shapely.area(shapes)
        pieces = RowPieces.of(data, shares, own_x, density)
        of_polygons = pieces.taking(~is_point(data.geometry[pieces.row])).finest()
        if people is None and data.schema.link and not data.are_points:
            people = np.bincount(of_polygons.unit, of_polygons.sizes(data), len(shapes))
        x = _mean_design(data, rows.unit) if are_rows else own_x
        x = _filled(x, data, shapes, shares[data.usable], notes)
        return cls._assembled(data, rows, edges, x, pieces, of_polygons, people, notes)

    @classmethod
    def of_rows(cls, data: Observations, adjacency: str, graph: Source | None) -> "Units":
        """Make BYM2's units: the rows' own areas, with or without a response. Rows may share an area.

        The arguments are those of `build`.
        """
        notes: list[str] = []
        rows = _own_areas(data, has_graph=graph is not None)
        _checked(data, rows, notes, "Use the bradley model, with --units.")
        edges = _edges(data, rows, adjacency, graph, notes)
        require(len(edges), f"No two areas of {data.table.name} touch. Name their neighbours with --graph.")

        present = np.flatnonzero(rows.unit >= 0)
        entries = np.ones(len(present)), (present, rows.unit[present])
        shares = sparse.csr_array(entries, shape=(len(rows.unit), len(rows.first)))
        x = _filled(_mean_design(data, rows.unit), data, rows.shapes, shares[data.usable], notes)
        pieces = RowPieces.of(data, shares, np.full(x.shape, np.nan), None)
        people = np.bincount(pieces.unit, pieces.sizes(data)) if data.schema.link else None
        return cls._assembled(data, rows, edges, x, pieces, pieces, people, notes)

    @classmethod
    def _assembled(
        cls,
        data: Observations,
        rows: _UnitRows,
        edges: Array,
        x: Array,
        pieces: RowPieces,
        strata: RowPieces,
        people: Array | None,
        notes: list[str],
    ) -> "Units":
        """`pieces` are those of all the rows, and `strata` those of them that are the units' strata."""
        frame = one_row_for_each_area(rows.table, rows.unit, rows.first, data.schema.size)
        table = _with_geometry(frame, rows.geometry.iloc[rows.first]).set_axis(rows.first)
        return cls(
            table=table,
            shapes=rows.shapes,
            edges=edges,
            x=x,
            fitted=_fitted(data, pieces),
            strata=strata.strata(data, x),
            notes=notes,
            index=rows.table.frame.index[rows.first],
            sizes=people,
            is_long=data.schema.shares_areas,
        )

    def add_to(self, setup: Setup) -> None:
        """Put the units into a fit's `setup`, which is saved with it. `FinestUnits` reads them back."""
        setup.notes += self.notes
        setup.layers.update(units=self.table, areas=gpd.GeoDataFrame(geometry=self.shapes))
        fitted = self.fitted
        setup.constants.update(
            {
                "edges": (("edge", "end"), self.edges),
                "unit_x": (("unit", variable_dim(setup.schema)), self.x),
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
            piece_x = np.where(np.isnan(fitted.x), self.x[fitted.unit], fitted.x)
            setup.constants["piece_x"] = ("piece", variable_dim(setup.schema)), piece_x


def _each(shapes: Array) -> tuple[Array, Array]:
    """Each row's unit, or −1 if it has no shape; and each unit's row."""
    present = ~shapely.is_missing(shapes)
    return np.where(present, np.cumsum(present) - 1, -1), np.flatnonzero(present)


def _distinct(shapes: Array, names: Array | None = None) -> tuple[Array, Array]:
    """The same, where rows with one shape and one name share a unit. It has the first of them."""
    unit, present = _each(shapes)
    numbers = shape_numbers(shapes[present])
    if names is not None:
        name_numbers, _ = pd.factorize(names[present])
        numbers, _ = pd.factorize(numbers * len(present) + name_numbers)
    unit[present] = numbers
    _, first = np.unique(numbers, return_index=True)
    return unit, present[first]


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
    """The pieces of the rows that are fitted, with those rows numbered from 0."""
    fitted = pieces.taking(data.usable[pieces.row])
    return replace(fitted, row=(np.cumsum(data.usable) - 1)[fitted.row])


def _mean_design(data: Observations, unit: Array) -> Array:
    """(units, variables): the covariates of each unit's own rows, averaged by their exposure."""
    placed = unit >= 0
    design = data.variables[placed]
    weight = (np.nan_to_num(data.sizes[placed]) + 1e-9)[:, None] * ~np.isnan(design)
    summing = sparse.csr_array((np.ones(len(design)), (unit[placed], np.arange(len(design)))))
    with np.errstate(invalid="ignore"):
        share = weight / (summing @ weight)[unit[placed]]
        means = np.asarray(summing @ (np.nan_to_num(design) * share))
    groups = data.schema.group_columns
    means[:, groups] = _common_groups(design[:, groups], unit[placed], len(means))
    return means


def _common_groups(codes: Array, unit: Array, count: int) -> Array:
    """(units, groups), from (rows, groups): that of all a unit's rows; `TYPICAL` if they differ; or NaN."""
    by_unit = pd.DataFrame(codes).groupby(unit)
    common = by_unit.first().mask(by_unit.nunique() > 1, TYPICAL)
    return np.asarray(common.reindex(range(count)), dtype=float)


def _groups_of_units(data: Observations, shapes: Array, shares: sparse.csr_array) -> Array:
    """(units, groups), from the fitted polygons. Among those, a unit with no row is of an unseen group."""
    codes = data.variables[data.usable, data.schema.group_columns]
    if not codes.size or (data.are_points and not is_point(shapes).all()):
        return np.full((len(shapes), codes.shape[1]), TYPICAL)
    pieces = shares.tocoo()
    common = _common_groups(codes[pieces.row], pieces.col, len(shapes))
    unseen = np.array([code_of(f"\0{x} {y}") for x, y in centres(shapes)])
    return np.where(np.isnan(common), unseen[:, None], common)


def _checked(data: Observations, rows: _UnitRows, notes: list[str], remedy: str) -> float:
    """Refuse too many units, too few, or overlapping ones. Return how far borders may miss each other."""
    limits.FINEST_UNITS.check(len(rows.first))
    require(len(rows.shapes) >= 4, "There must be at least 4 finest units.")
    if is_point(rows.shapes).all():
        return 0.0
    metres = data.schema.projection.metres
    notes += require_disjoint(rows.shapes, rows.first, metres, "The finest units", remedy)
    return digitising_error(rows.shapes, metres)


def _edges(data: Observations, rows: _UnitRows, rule: str, graph: Source | None, notes: list[str]) -> Array:
    if graph is None:
        return edges_by_borders(data, rows.shapes, rule, notes)
    return edges_by_graph(data, rows.table, rows.unit, graph, notes)


def _filled(x: Array, data: Observations, shapes: Array, shares: sparse.csr_array, notes: list[str]) -> Array:
    """The units' covariates. A blank is taken from the fitted rows within the unit, or else the nearest."""
    groups = data.schema.group_columns
    x = x.copy()
    x[:, groups] = np.where(np.isnan(x[:, groups]), _groups_of_units(data, shapes, shares), x[:, groups])
    unknown = np.isnan(x).any(axis=1)
    if not unknown.any():
        return x
    fitted = data.variables[data.usable]
    if data.schema.placeless:
        nearest = fitted.mean(axis=0)
    else:
        _, nearest_row = KDTree(data.xy).query(centres(shapes))
        nearest = fitted[nearest_row]
    weight = np.asarray(shares.sum(axis=0))[:, None]
    within = shares.T @ fitted / np.maximum(weight, 1e-300)
    imputed = np.where(weight > 0, within, nearest)
    whose = "other" if data.schema.placeless else "nearby"
    notes.append(f"{plural(unknown.sum(), 'unit')} took covariates from {whose} rows.")
    return np.where(np.isnan(x), imputed, x)


def _own_areas(data: Observations, has_graph: bool) -> _UnitRows:
    """BYM2's units. Given a graph, they may be points, or only names."""
    schema = data.schema
    table = data.table
    points = is_point(data.geometry[~shapely.is_missing(data.geometry)])
    found = "neither." if schema.placeless else "points. For those, use the gp model."
    require(
        not points.any() or (points.all() and has_graph),
        f"BYM2 needs polygons, or else --graph and --id; {table.name} has {found}",
    )
    # Two areas' centres can be rounded to one point. Their identifiers still tell them apart.
    by_name = points.all() and schema.id and not schema.placeless
    names = table.categories(str(schema.id)) if by_name else None
    unit, first = _distinct(data.geometry, names)
    geometry = gpd.GeoSeries([None] * len(unit)) if schema.placeless else data.places
    return _UnitRows(table, geometry, unit, first, data.geometry[first])


def _polygons(data: Observations, source: Source | None, notes: list[str]) -> tuple[_UnitRows, Array]:
    """The Bradley model's units, and their own (units, variables), with NaN where they have none."""
    schema = data.schema
    if source is not None:
        table = with_exposures(read_table(source).as_written(schema.as_written), schema.formula)
        geometry = schema.places(table)
        x = schema.variables_as_far_as_given(table)
        require_defined(schema, table, x, np.ones(len(x), dtype=bool))
        shapes = schema.projection.apply(geometry, table.name)
        notes += table.notes
        unit, first = _each(shapes)
        return _UnitRows(table, geometry, unit, first, shapes[first]), x[first]
    if is_point(data.geometry).any():
        rows = _grid(data)
        notes.append(f"The finest units are a grid of {len(rows.shapes):,} cells; --units sets others.")
    else:
        unit, first = _distinct(data.geometry)
        rows = _UnitRows(data.table, data.places, unit, first, data.geometry[first])
    return rows, np.full((len(rows.first), len(schema.variables)), np.nan)


def _grid(data: Observations) -> _UnitRows:
    """Cells over the data, about one for every two rows."""
    schema = data.schema
    present = data.geometry[~shapely.is_missing(data.geometry)]
    count = int(np.clip(len(present) // 2, _FEWEST_GRID_CELLS, _MOST_GRID_CELLS))
    cells = grid_over(present, count)
    geometry = gpd.GeoSeries(cells, crs=schema.projection.crs)
    if schema.input_crs:
        geometry = geometry.to_crs(schema.input_crs)
    table = Table(pd.DataFrame({"cell": np.arange(len(cells))}), "The grid of units")
    unit, first = _each(cells)
    return _UnitRows(table, geometry, unit, first, cells[first])


def _with_geometry(frame: pd.DataFrame, geometry: gpd.GeoSeries) -> gpd.GeoDataFrame:
    """The attributes in a form that Parquet can hold, with the cleaned geometries."""
    plain = pd.DataFrame(frame).reset_index(drop=True).rename(columns=str)
    plain = plain.loc[:, ~plain.columns.duplicated()]
    shaped = [name for name in plain if name == "geometry" or plain[name].dtype == "geometry"]
    plain = plain.drop(columns=shaped)
    plain = plain.astype({name: "string" for name in plain if plain[name].dtype == object})
    return gpd.GeoDataFrame(plain, geometry=geometry.values)
