"""Totals and footnotes under a table."""

import re

import numpy as np
import pandas as pd

from spatialzoo.io import numbers

_MOST_ROWS = 12
_SAMPLE_ROWS = 200
_TOTAL = re.compile(
    r"(?i)(grand |sub|overall )?"
    r"(totals?|sum|summe|gesamt|totale|итого|всего|合计|合計|합계|all|overall|average|mean)"
    r"( (of |for )?all\b.*)?[:.]?"
)
_NOTE = re.compile(r"(?i)\W*((foot)?notes?|sources?|data source)\b.{3}|[*†#©]+ ?\w+ \w+|\(?\d\)\.? \w+ \w+")


def without_note_lines(text: str) -> tuple[str, list[str]]:
    """Taken off before the text is split into cells, because prose has commas of its own."""
    lines, notes = text.rstrip().rsplit("\n", _MOST_ROWS), list[str]()
    while len(lines) > 2 and (not lines[-1].strip() or re.match(r"(?i)\W*(notes?|sources?):", lines[-1])):
        notes.insert(0, lines.pop().strip(' \t,;"'))
    return "\n".join(lines) + "\n" if notes else text, list(filter(None, notes))


def split_footer(body: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows of data, and the text of each row that was left out below them."""
    first = body.iloc[: min(_SAMPLE_ROWS, max(len(body) // 2, 1))]
    numeric = np.array([numbers.looks_numeric(first[column]).mean() > 0.5 for column in body.columns])
    end = len(body)
    while end > max(2, len(body) - _MOST_ROWS) and _is_footer(body.iloc[:end], numeric):
        end -= 1
    return body.iloc[:end], [" ".join(" ".join(row).split()) for row in body.iloc[end:].to_numpy()]


def _is_footer(body: pd.DataFrame, numeric: np.ndarray) -> bool:
    """Whether the last row is."""
    cells = numbers.as_text(body.iloc[-1])
    filled, is_number = ~numbers.is_missing(cells).to_numpy(), numbers.looks_numeric(cells).to_numpy()
    words = cells[filled & ~is_number]
    if not is_number.any():
        is_prose = any(_NOTE.match(word) or len(word.split()) > 4 for word in words)
        return bool(numeric.any() and (is_prose or (len(words) == 1 and numeric[0] and filled[0])))
    for column, word in words.items():
        if _TOTAL.fullmatch(word) and (body[column].iloc[:-1].str.strip() != word).all():
            return True
    return not filled.all() and not len(words) and _adds_up(body.loc[:, is_number])


def _adds_up(columns: pd.DataFrame) -> bool:
    values = columns.apply(lambda cells: numbers.parse(numbers.undecorated(numbers.as_text(cells)), "."))
    last, rest = values.iloc[-1], values.iloc[:-1]
    return bool(len(rest) > 3 and last.ne(0).any() and np.allclose(last, rest.sum(), rtol=1e-6, atol=0))
