"""The forms that a graph comes in: an edge list, a matrix, or each area's list of neighbours."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed, plural, require
from spatialzoo.io.numbers import as_code, as_text
from spatialzoo.io.table import Table, column_key

Known = Callable[[Array], Array]  # Which of some identifiers are those of the data.

_LIST_SUFFIXES = (".gal", ".graph", ".adj", ".inla")
_PAIR_HEADINGS = (
    ("from", "to"),
    ("focal", "neighbor"),
    ("focal", "neighbour"),
    ("source", "target"),
    ("origin", "destination"),
    ("id1", "id2"),
    ("node1", "node2"),
    ("i", "j"),
)
_WEIGHT_HEADINGS = ("weight", "weights", "w", "wt", "wij", "x", "value")
_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_FORMS = (
    "A graph has a pair of neighbours in each row, and perhaps a weight: head those columns 'from', 'to' and "
    "'weight'. Or it is a square matrix, a GAL file or INLA's graph file."
)


@dataclass(frozen=True)
class Links:
    """What a graph's file says.

    Attributes:
        pairs: (links, 2) identifiers as text; '' where one is missing. An area may be paired with itself.
        where: Each link's row or line, for messages.
        weights: Each link's weight, if there are any. NaN is what is no number.
        numbered: How many areas there are, if the file may know them only by their numbers.
        is_bare: Whether those numbers are only the positions in a matrix.
    """

    pairs: Array
    where: list[str]
    weights: Array | None = None
    numbered: int | None = None
    is_bare: bool = False


def from_lists(text: str, name: str) -> Links | None:
    """A GAL, GWT or INLA file, known by its suffix or by its first line. None for any other text."""
    lines = [(number, line.partition("#")[0].split()) for number, line in enumerate(text.splitlines(), 1)]
    if name.lower().endswith(".gal"):  # Its identifiers may hold any character.
        lines = [(number, line.split()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, words) for number, words in lines if words]
    if not lines:
        return None
    header, body = lines[0][1], lines[1:]
    if name.lower().endswith(".gwt"):
        return _from_triples(body, name)
    count = int(header[0]) if len(header) == 1 and header[0].isdecimal() else None
    is_gal = len(header) == 4 and header[0] == "0" and header[1].isdecimal() and not header[3].isdecimal()
    is_declared = name.lower().endswith(_LIST_SUFFIXES)
    # An edge list under a title has rows of one width.
    is_table = len({len(words) for _, words in body}) == 1
    if not (count or is_gal or name.lower().endswith(".gal")):
        return None
    try:
        links, areas = _from_records(body, name)
    except InputError:
        if is_table and not is_declared:
            return None
        raise
    if count and areas != count and not name.lower().endswith(".gal"):
        if is_table and not is_declared:
            return None
        raise InputError(f"{name} begins with the number {count:,}, but lists {plural(areas, 'area')}.")
    return replace(links, numbered=count)


def _from_records(lines: list[tuple[int, list[str]]], name: str) -> tuple[Links, int]:
    """Each area has its identifier, its count of neighbours, and theirs. Also returns how many areas."""
    words = [(word, number) for number, line in lines for word in line]
    pairs, where, at, areas = [], [], 0, 0
    while at < len(words):
        area, line = words[at]
        count = words[at + 1][0] if at + 1 < len(words) else ""
        whole = count.isdecimal() and at + 2 + int(count) <= len(words)
        require(whole, f"{name}, line {line}: expected an identifier, a count, and that many neighbours.")
        for neighbour, number in [(area, line), *words[at + 2 : at + 2 + int(count)]]:
            pairs.append((area, neighbour))
            where.append(f"line {number}")
        at += 2 + int(count)
        areas += 1
    return Links(np.array(pairs, dtype=object).reshape(-1, 2), where), areas


def _from_triples(lines: list[tuple[int, list[str]]], name: str) -> Links:
    for number, words in lines:
        require(len(words) == 3, f"{name}, line {number}: expected two identifiers and a weight.")
    cells = np.array([words for _, words in lines], dtype=object).reshape(-1, 3)
    return Links(cells[:, :2], [f"line {number}" for number, _ in lines], _weights(cells[:, 2]))


def from_table(table: Table, is_file: bool, known: Known) -> Links:
    """An edge list or a matrix. The first line of a file may be data, and no header."""
    frame = table.frame
    is_square = len(frame) == len(frame.columns) > 3
    if not is_file and is_square and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.rename_axis("column_1").reset_index()
    headings = list(map(str, frame.columns))
    blank = [heading == f"column_{k + 1}" for k, heading in enumerate(headings)]
    if len(headings) > 2 and blank[-1] and not any(blank[:-1]) and frame.iloc[:, 0].is_unique:
        headings = ["column_1", *headings[:-1]]  # R's write.table has no heading above the rows' names.
    table = replace(table, frame=frame.set_axis([str(k) for k in range(len(headings))], axis=1))
    keys = [column_key(heading).replace(" ", "") for heading in headings]
    pair = next(([keys.index(a), keys.index(b)] for a, b in _PAIR_HEADINGS if {a, b} <= set(keys)), None)
    if (
        len(headings) > 3
        and (pair is None or len(headings) > 9)
        and (links := _from_matrix(table, headings, is_file))
    ):
        return links
    return _from_edges(table, headings, pair, is_file, known)


def _from_edges(
    table: Table, headings: list[str], pair: list[int] | None, is_file: bool, known: Known
) -> Links:
    columns = list(range(len(headings)))
    if len(columns) > 2 and headings[0] in ("column_1", "Unnamed: 0"):  # R and pandas write row numbers.
        columns = columns[1:]
    ends = pair or columns[:2]
    others = [k for k in columns if k not in ends]
    weighing = [k for k in others if column_key(headings[k]) in _WEIGHT_HEADINGS]
    require(
        len(ends) == 2 and (len(others) <= 1 or len(weighing) == 1),
        f"{table.name} has {plural(len(headings), 'column')} and {plural(len(table.frame), 'row')}. {_FORMS}",
    )
    if weighing and (unused := [repr(headings[k]) for k in others if k not in weighing]):
        table.notes.append(f"In {table.name}, {listed(unused)} {'are' if unused[1:] else 'is'} not used.")
    used = [*ends, *(weighing or others)]
    cells = np.column_stack([table.categories(str(k)) for k in used])
    where = [f"row {row + 1}" for row in range(len(cells))]
    first = np.array([[headings[k] for k in used]], dtype=object)
    if is_file and known(first[:, :2]).all():
        cells, where = np.vstack([cells, first]), [*where, "the first line"]
    if len(used) == 2:
        return Links(cells, where)
    third = cells[cells[:, 2] != "", 2]
    require(
        pair or weighing or set(third) <= {"0", "1"} or not known(third).all(),
        f"All three columns of {table.name} hold identifiers, so the pairs are unclear. {_FORMS}",
    )
    weights = _weights(cells[:, 2])
    if not weighing and np.isnan(weights).all():
        table.notes.append(f"In {table.name}, {headings[used[2]]!r} is not used: it holds no weights.")
        return Links(cells[:, :2], where)
    return Links(cells[:, :2], where, weights)


def _from_matrix(table: Table, headings: list[str], is_file: bool) -> Links | None:
    """With names above, beside, both or neither. None if it is not square."""
    body, top = table.frame.to_numpy(dtype=object), np.array(headings, dtype=object)
    has_header = not is_file or len(set(headings[1:])) == len(headings) - 1
    if not has_header:
        body = np.vstack([top, body])
    size, extra = len(body), len(headings) - len(body)
    if extra not in (0, 1):
        return None
    rows = as_text(pd.Series(body[:, 0])).map(as_code).to_numpy(dtype=object) if extra else None
    columns = _column_names(top[extra:], rows) if has_header else None
    numbers = np.arange(1, size + 1).astype(str).astype(object)
    is_bare = rows is None and columns is None
    if rows is None:
        rows = numbers if columns is None else columns
    if columns is None:
        columns = rows
    cells = body[:, extra:]
    weights = _weights(cells.ravel(), blank=0.0).reshape(size, size)
    # Each area is also paired with itself, so that an island's name is checked too.
    row, column = np.nonzero((weights != 0) | np.eye(size, dtype=bool))
    return Links(
        np.column_stack([rows[row], columns[column]]),
        [f"row {i + 1}, column {j + 1}" for i, j in zip(row, column, strict=True)],
        weights[row, column],
        size if _counts(rows) else None,
        is_bare,
    )


def _column_names(headings: Array, rows: Array | None) -> Array | None:
    """None if they are only a program's numbering: V1, V2 and so on, or 0, 1 and so on beside names."""
    if rows is not None and set(headings) == set(rows):
        return headings
    if rows is not None:
        # R puts an X before a name that begins with a digit, and a point for any other sign.
        by_spelling = {re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", name)): name for name in rows}
        if set(headings) == set(by_spelling):
            return np.array([by_spelling[heading] for heading in headings], dtype=object)
    bare = np.array([re.sub(r"^[VX]", "", heading) for heading in headings], dtype=object)
    is_numbering = _counts(bare) and (rows is not None or bare[0] != headings[0])
    return None if is_numbering else headings


def _counts(names: Array) -> bool:
    """Whether these count up from 0 or from 1."""
    return any(list(names) == [str(k + first) for k in range(len(names))] for first in (0, 1))


def _weights(cells: Array, blank: float = np.nan) -> Array:
    codes, distinct = pd.factorize(cells)
    text = as_text(pd.Series([*distinct, ""], dtype=object))  # The last is for the code of a missing cell.
    text = text.str.normalize("NFKC").str.casefold().replace(_WORDS).str.replace(",", ".")
    numbers = pd.to_numeric(text.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(np.where(text == "", blank, numbers)[codes])
