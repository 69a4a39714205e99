"""A table and its boundaries, from two files."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialzoo.base.errors import InputError, plural, require, rows_named
from spatialzoo.io.table import Table, column_key


def id_columns(identifier: str, table: Table) -> tuple[str, str]:
    """`COL` names the column of both files, and `COL=COL` the table's and then the boundaries'."""
    ours, equals, theirs = identifier.partition("=")
    return (
        (ours.strip(), theirs.strip()) if equals and not table.find(identifier) else (identifier, identifier)
    )


def loosened(ids: pd.Series) -> pd.Series:
    """Without the Census prefix, and without the leading zeros that a spreadsheet drops.

    >>> loosened(pd.Series(["1400000US06037", "06037", "6037", "E02"])).tolist()
    ['6037', '6037', '6037', 'e02']
    """
    bare = ids.str.replace(r"^'|^\d{3}\w{4}US(?=\d)", "", regex=True)
    return bare.str.replace(r"^0+(?=\d+$)", "", regex=True).str.casefold()


def joined(table: Table, boundaries: Table, places: gpd.GeoSeries, identifier: str) -> Table:
    """The table's rows in their order, with their polygons and the boundaries' other columns.

    Several rows may join one polygon, as the strata or the years of an area do.
    """
    our_name, their_name = id_columns(identifier, table)
    our_name, their_name = table.column(our_name), boundaries.column(their_name)
    ours, theirs = (
        pd.Series(layer.categories(name), dtype="string")
        for layer, name in ((table, our_name), (boundaries, their_name))
    )
    our_keys, their_keys = loosened(ours), loosened(theirs)
    if their_keys.nunique() < theirs.nunique():
        our_keys, their_keys = ours, theirs
    if (repeated := (their_keys.duplicated(keep=False) & (their_keys != "")).to_numpy(dtype=bool)).any():
        cause = "an identifier is repeated. Keep one row for each area, or dissolve its polygons into one."
        raise boundaries.fault(their_name, repeated, cause)
    position = pd.Series(np.arange(len(theirs)), their_keys)[(their_keys != "").to_numpy(dtype=bool)]
    match = position.reindex(our_keys).fillna(-1).to_numpy(dtype=int)
    if (match < 0).all():
        raise InputError(
            f"No {our_name!r} of {table.name}, such as {ours[0]!r}, matches a {their_name!r} of "
            f"{boundaries.name}, such as {theirs[0]!r}. Check --id."
        )
    frame = _combined(table, boundaries, match)
    # The boundaries' spelling has the zeros that a spreadsheet may have dropped.
    restored = (match >= 0) & (ours.str.len().to_numpy() < theirs.str.len().to_numpy()[match])
    if restored.any():
        frame[our_name] = np.where(restored, theirs.to_numpy()[match], ours)
    geometry = places.reset_index(drop=True).reindex(match).values
    notes = [
        *table.notes,
        *boundaries.notes,
        f"{(match >= 0).sum():,} rows of {table.name} joined to their polygons.",
    ]
    if spare := len(theirs) - len(np.unique(match[match >= 0])):
        notes.append(
            f"{plural(spare, 'polygon')} of {boundaries.name} left out: no row of {table.name} matches."
        )
    findings = list(table.findings)
    if (match < 0).any():
        findings.append(
            f"{table.name} has {plural(int((match < 0).sum()), 'row')} with no polygon in {boundaries.name}: "
            f"{rows_named(match < 0)}, such as {ours[match.argmin()]!r}."
        )
    return replace(table, frame=gpd.GeoDataFrame(frame, geometry=geometry), notes=notes, findings=findings)


def _combined(table: Table, boundaries: Table, match: np.ndarray) -> pd.DataFrame:
    require(
        not isinstance(table.frame, gpd.GeoDataFrame),
        f"{table.name} has shapes of its own, so it takes no --boundaries.",
    )
    frame = table.frame.rename(columns={"geometry": "geometry_input"})
    taken = {*map(column_key, frame.columns), "geometry"}
    theirs = pd.DataFrame(boundaries.frame).reset_index(drop=True)
    others = [name for name in theirs if column_key(name) not in taken and theirs[name].dtype != "geometry"]
    return pd.concat([frame, theirs[others].reindex(match).set_axis(frame.index)], axis=1)
