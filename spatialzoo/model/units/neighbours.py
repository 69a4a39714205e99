"""Which finest units are neighbours: by their borders, or by a user's graph."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require
from spatialzoo.io.graph import read_edges
from spatialzoo.io.read import Source
from spatialzoo.io.table import Table
from spatialzoo.observations import Observations
from spatialzoo.space.adjacency import count_gaps, digitising_error, polygon_edges


def edges_by_borders(data: Observations, shapes: Array, adjacency: str, notes: list[str]) -> Array:
    """Return the pairs of `shapes` that touch under the rule `adjacency`, (pairs, 2), and add any `notes`."""
    tolerance = digitising_error(shapes, data.schema.projection.metres)
    edges = polygon_edges(shapes, adjacency, tolerance)
    if gaps := count_gaps(shapes, edges, tolerance):
        notes.append(f"{plural(gaps, 'pair')} of units with a hairline gap between them count as neighbours.")
    return edges


def edges_by_graph(data: Observations, table: Table, unit: Array, graph: Source, notes: list[str]) -> Array:
    """Return the pairs of units that a user's `graph` names, (pairs, 2), and add any `notes`.

    `table` holds the identifiers, and `unit`, (rows,), gives each of its rows a unit, or −1.
    """
    require(data.id, "--graph needs --id: the column whose values the graph names.")
    column = table.column(data.schema.id or str(data.id))
    named = pd.DataFrame({"id": table.categories(column), "unit": unit})
    _require_one_name_each(table, column, named)
    unit_of = named[named["id"] != ""].groupby("id", sort=False)["unit"].max()
    edges, graph_notes = read_edges(graph, unit_of.index.to_numpy(), column, in_row_order=True)
    notes += graph_notes
    edges = unit_of.to_numpy()[edges]
    edges = edges[(edges >= 0).all(axis=1)]
    return np.unique(np.sort(edges, axis=1), axis=0)


def _require_one_name_each(table: Table, column: str, named: pd.DataFrame) -> None:
    has_unit = named["unit"] >= 0
    is_blank = ((named["id"] == "") & has_unit).to_numpy()
    if is_blank.any():
        raise table.fault(column, is_blank, "an area has no identifier, so the graph cannot name it.")
    pairs = named[has_unit].drop_duplicates()
    causes = {"id": "one identifier names two locations.", "unit": "two identifiers share one location."}
    for key, cause in causes.items():
        clashing = pairs.index[pairs.duplicated(key, keep=False)]
        if len(clashing):
            raise table.fault(column, named.index.isin(clashing), cause)
