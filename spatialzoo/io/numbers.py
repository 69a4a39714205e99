"""Numbers as people write them: 1,234.5, 1.234,5, $52,300, 12%, and the marks for missing."""

import re

import numpy as np
import pandas as pd

MISSING_MARKS = frozenset(
    ["", "na", "nan", "n/a", "#n/a", "null", "none", ".", "..", "(x)", "-", "–", "—", "n", "**", "***"]
)
# The Census Bureau's annotation values, as numbers and as its tables print them.
CENSUS_CONTROLLED = -555555555
CENSUS_CODES = tuple(-111111111 * digit for digit in (2, 3, 5, 6, 8, 9))
CONTROLLED_MARK = "*****"

_DECORATION = r"^(?:±|\+/-)|[$€£¥%\s\u00a0\u202f'’]"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_FORMS = {
    ".": rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}",
    ",": rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d*)?|,\d+){_EXPONENT}",
}
_CODED = re.compile(r"^[<>≤≥]=?(?=[\d.,]+$)|(?<=\d)[+-]$")


def as_text(cells: pd.Series) -> pd.Series:
    """Trimmed text, with '' for empty cells."""
    return cells.astype("string").fillna("").str.strip()


def is_missing(text: pd.Series) -> pd.Series:
    return text.str.casefold().isin(MISSING_MARKS)


def undecorated(text: pd.Series) -> pd.Series:
    """Without currency signs, percent signs and grouping spaces; (12) is -12."""
    bare = text.str.replace(re.compile(_DECORATION), "", regex=True).str.replace("−", "-")
    bare = bare.str.replace(r"^\(([\d.,]+)\)$", r"-\1", regex=True)
    return bare.replace(CONTROLLED_MARK, str(CENSUS_CONTROLLED))


def without_coding(text: pd.Series) -> pd.Series:
    """The bound in a top- or bottom-coded value such as 250,000+."""
    return text.str.replace(_CODED, "", regex=True)


def parse(text: pd.Series, decimal: str) -> pd.Series:
    """Undecorated text as floats; NaN where it is no number under this decimal mark."""
    valid = text.str.fullmatch(_FORMS[decimal]).astype(bool)
    plain = text[valid].str.replace("," if decimal == "." else ".", "", regex=False)
    values = pd.Series(np.nan, index=text.index)
    values[valid] = plain.str.replace(",", ".", regex=False).to_numpy(dtype=object).astype(float)
    return values


def decimal_evidence(text: pd.Series) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    point, comma = (text.str.fullmatch(_FORMS[mark]).astype(bool) for mark in ".,")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def is_identifier(text: pd.Series) -> bool:
    """Digits that would not survive as a number: a leading zero, or too many."""
    return bool(text.str.fullmatch(r"0\d+|\d{16,}").any())
