"""Who neighbours whom, from a user's two-column table or GAL file."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.io.join import loosened
from spatialzoo.io.numbers import as_code
from spatialzoo.io.read import Source, locate, read_table


def read_edges(source: Source, ids: Array, column: str) -> tuple[Array, list[str]]:
    """(edges, 2): distinct pairs of positions in `ids`, the lower first; and notes."""
    ours = pd.Series(ids, dtype="string")
    spelling = loosened if loosened(ours).nunique() == ours.nunique() else pd.Series.copy
    known = pd.Index(spelling(ours))

    def positions(names: Array) -> Array:
        return known.get_indexer(spelling(as_code(pd.Series(names.ravel(), dtype="string")))).reshape(
            names.shape
        )

    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".gal":
        name, notes, (pairs, lines) = Path(source).name, list[str](), _gal(locate(Path(source))[0])
        where = [f"line {line}" for line in lines]
    else:
        table = read_table(source)
        name, notes, headings = table.name, list(table.notes), _two_columns(table.frame, table.name)
        pairs = np.column_stack([table.categories(heading) for heading in headings])
        where = [f"row {row + 1}" for row in range(len(pairs))]
        first = np.array([[str(heading) for heading in headings]], dtype=object)
        if halves := int(((pairs == "").sum(axis=1) == 1).sum()):
            notes.append(f"{plural(halves, 'row')} of {name} left out: a pair has only one identifier.")
        if not isinstance(source, pd.DataFrame) and (positions(first) >= 0).all():  # It has no header.
            pairs, where = np.vstack([pairs, first]), [*where, "the first line"]
    found = positions(pairs)
    if (unknown := np.argwhere((found < 0) & (pairs != ""))).size:
        shown = list(
            {pairs[row, end]: f"{pairs[row, end]!r} ({where[row]})" for row, end in unknown[::-1]}.values()
        )
        more = [f"{len(shown) - 5:,} more"] if len(shown) > 5 else []
        raise InputError(
            f"{name} has {plural(len(shown), 'identifier')} that no {column!r} of the data matches: "
            f"{listed(shown[::-1][:5] + more)}. Check --id, or add those areas with an empty response."
        )
    found = found[(found >= 0).all(axis=1) & (found[:, 0] != found[:, 1])]
    require(len(found), f"{name} holds no pair of neighbours.")
    return np.unique(np.sort(found, axis=1), axis=0), notes


def _two_columns(frame: pd.DataFrame, name: str) -> list[str]:
    columns = list(frame.columns)
    if len(columns) == 3 and columns[0] == "column_1":  # R and pandas write row numbers, with no heading.
        columns = columns[1:]
    require(
        len(columns) == 2,
        f"{name} has {plural(len(columns), 'column')}. A graph has two, with a pair of neighbours in each "
        "row; or it is a .gal file.",
    )
    return columns


def _gal(path: Path) -> tuple[Array, list[int]]:
    """After a header, each area has its identifier, its count of neighbours, and theirs."""
    require(path.is_file(), f"There is no file {path}.")
    lines = path.read_text(encoding="utf-8-sig", errors="replace").strip().splitlines()
    words = [(word, number) for number, line in enumerate(lines[1:], start=2) for word in line.split()]
    pairs, numbers, at = [], [], 0
    while at < len(words):
        (area, line), count = words[at], words[at + 1][0] if at + 1 < len(words) else ""
        whole = count.isdecimal() and at + 2 + int(count) <= len(words)
        require(
            whole, f"{path.name}, line {line}: expected an identifier, a count, and that many neighbours."
        )
        for neighbour, number in [(area, line), *words[at + 2 : at + 2 + int(count)]]:
            pairs.append((area, neighbour))
            numbers.append(number)
        at += 2 + int(count)
    return np.array(pairs, dtype=object).reshape(-1, 2), numbers
