"""Delimited text and spreadsheets: find the encoding, the delimiter and the header."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

from spatialzoo.base import limits
from spatialzoo.base.errors import InputError, plural, require, rows_named
from spatialzoo.io import encodings, footers, numbers
from spatialzoo.io.table import Reading, Table

_SAMPLE_ROWS = 200


def read_delimited(content: bytes, name: str, reading: Reading) -> Table:
    notes: list[str] = []
    text = encodings.decode(content, name, reading.encoding, notes).lstrip("\ufeff")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    require(text.strip(), f"{name} is empty.")
    limits.ROWS.check(text.count("\n") - 1)
    text, footnotes = footers.without_note_lines(text)
    notes += _footer_notes(footnotes, name)
    delimiter, width = _delimiter(text)
    try:
        grid = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(width),
            dtype=str,
            keep_default_na=False,
            skipinitialspace=delimiter != "\t",
        )
    except pd.errors.ParserError as error:
        raise InputError(f"{name} is not a regular table: {str(error).strip()}") from error
    decimal = "." if delimiter == "," else None
    return from_grid(grid, name, reading, decimal, notes, has_strays=bool(re.search(encodings.STRAY, text)))


def _footer_notes(rows: list[str], name: str) -> list[str]:
    return [f"A total or a footnote under the data of {name} left out: {row[:50]!r}." for row in rows]


def from_grid(
    grid: pd.DataFrame,
    name: str,
    reading: Reading,
    decimal: str | None,
    notes: list[str],
    has_strays: bool = False,
) -> Table:
    """A table from cells of text, which may have a title above, blank rows within, and totals below."""
    grid = grid.fillna("")
    filled = grid.apply(lambda cells: cells.str.strip() != "")
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
    require(len(grid) > 1, f"{name} has no rows below its header.")
    counts = filled.loc[grid.index].sum(axis=1).to_numpy()
    # A header may leave one cell empty, above an index; a title fills fewer still.
    usual = int(np.quantile(counts[:_SAMPLE_ROWS], 0.9, method="lower"))
    header = int(np.argmax(counts >= max(min(usual, 2), usual - 1 - usual // 4)))
    is_short = header + 1 < len(grid) and counts[header] < counts[header + 1]
    if is_short and _is_all_text(grid.iloc[header + 1]) and not _is_unnamed_index(grid.iloc[header]):
        header += 1
    body = grid.iloc[header + 1 :].reset_index(drop=True)
    if header:
        notes.append(f"{plural(header, 'line')} above the header of {name} skipped.")
    if _has_label_row(body):
        body = body.iloc[1:].reset_index(drop=True)
        notes.append(f"The second header row of {name} skipped.")
    require(len(body), f"{name} has no rows below its header.")
    body, footer = footers.split_footer(body)
    notes += _footer_notes(footer, name)
    titles = grid.iloc[header]
    if has_strays:
        marked = body.apply(lambda cells: cells.str.contains(encodings.STRAY)).any(axis=1)
        where = rows_named(marked) if marked.any() else "its header"
        notes.append(f"{name} is UTF-8, but for a stray byte in {where}, which was read as Windows-1252.")
        body, titles = body.map(encodings.without_strays), titles.map(encodings.without_strays)
    decimal = reading.decimal or decimal or _usual_decimal(body)
    frame = pd.DataFrame({column: _typed(body[column], decimal) for column in body.columns})
    frame.columns = [cell.strip() or f"column_{i + 1}" for i, cell in enumerate(titles)]
    written = {
        title: text
        for (title, typed), (_, cells) in zip(frame.items(), body.items(), strict=True)
        if typed.dtype == float and numbers.has_trailing_zero(text := numbers.as_text(cells))
    }
    return Table(frame, name, reading, decimal, notes, written=written)


def _delimiter(text: str) -> tuple[str, int]:
    """The delimiter that gives most of the first rows one width, and the widest of those rows."""
    best, best_score = (",", 1), 0.0
    csv.field_size_limit(2**31 - 1)  # A WKT polygon can be megabytes long.
    # Decimal commas also split rows evenly, so the comma must beat the others outright.
    for delimiter in "\t;|, ":
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter == " ")
        widths = [len(row) for row in islice(filter(None, rows), _SAMPLE_ROWS)]
        width, count = max(Counter(widths).items(), key=lambda item: item[::-1])
        if width > 1 and count > best_score and (delimiter != " " or not best_score):
            best, best_score = (delimiter, max(widths)), count
            first = widths.index(width)
            long = [i for i, other in enumerate(widths) if i > first and other > width]
            if long and not any(line.endswith(delimiter) for line in text[:99999].split("\n")):
                best = (delimiter, max(widths[: first + 1]))  # pandas then names the long line.
    return best


def _is_all_text(row: pd.Series) -> bool:
    return not (numbers.looks_numeric(row) | numbers.is_missing(numbers.as_text(row))).any()


def _is_unnamed_index(row: pd.Series) -> bool:
    return not row.iloc[0].strip() and all(cell.strip() for cell in row.iloc[1:])


def _has_label_row(body: pd.DataFrame) -> bool:
    """Whether the first row is all words, above columns that are numbers."""
    if len(body) < 2 or not _is_all_text(body.iloc[0]):
        return False
    rest = body.iloc[1:_SAMPLE_ROWS]
    numeric = sum(numbers.looks_numeric(rest[column]).mean() > 0.5 for column in rest.columns)
    return bool(numeric >= 2 or body.iloc[0, 0].strip() in ("Geography", "id"))


def _usual_decimal(body: pd.DataFrame) -> str | None:
    evidence: set[str] = set()
    for column in body.columns:
        cells = numbers.undecorated(numbers.as_text(body[column].iloc[: 10 * _SAMPLE_ROWS]))
        evidence |= numbers.decimal_evidence(cells)
    return evidence.pop() if len(evidence) == 1 else None


def _typed(cells: pd.Series, decimal: str | None) -> pd.Series:
    """Plain numbers as numbers. Anything else stays as it was written."""
    text = numbers.as_text(cells)
    present = text[text != ""]
    if present.empty or numbers.is_identifier(present):
        return cells
    if present.str.fullmatch(r"-?[0-9]+").all():
        whole = text.replace("", pd.NA).astype("Int64")
        return whole if whole.hasnans else whole.astype("int64")
    if decimal and present.str.fullmatch(rf"-?[0-9]*[{decimal}]?[0-9]+(?:[eE][+-]?[0-9]+)?").all():
        plain = text.str.replace(",", ".", regex=False).replace("", "nan")
        return pd.Series(plain.to_numpy(dtype=object).astype(float), index=cells.index)
    return cells
