"""Numbers as people write them: 1,234.5, 1.234,5, $52,300, 12%, and the marks for missing."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialzoo.base.arrays import Array

MISSING_MARKS = frozenset(
    ["", "na", "nan", "n/a", "#n/a", "null", "none", ".", "..", "(x)", "-", "–", "—", "n", "**", "***"]
) | frozenset(  # Excel's errors.
    ["#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#getting_data", "#nv"]
)
# The Census Bureau's annotation values, as numbers and as its tables print them.
CENSUS_CONTROLLED = -555555555
CENSUS_CODES = tuple(-111111111 * digit for digit in (2, 3, 5, 6, 8, 9))
CONTROLLED_MARK = "*****"
_SPACES = re.compile(r"\s+")
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")
# What instruments and raster formats write for no data: runs of 9s, 8s or 7s, and integers' limits.
_SENTINELS = np.array(
    [
        sign * float(digit * n + tail)
        for sign in (1, -1)
        for digit in "987"
        for n in range(2, 11)
        for tail in ("", f".{digit}", f".{digit}{digit}", ".25")
    ]
    + [-9, -9.99, -128, 255, -32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1]
)
_HUGE = 1e19

_DECORATION = r"^(?:±|\+/-)|[$€£¥%\s\u00a0\u202f'’]"
_PLAIN_SIGNS = str.maketrans("−－＋．，＜＞０１２３４５６７８９", "--+.,<>0123456789")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_FORMS = {
    ".": rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}",
    ",": rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d*)?|,\d+){_EXPONENT}",
}
_CODED = re.compile(rf"^(?:ND)?[<>≤≥]=?(?=-?[\d.,]+{_EXPONENT}$)|(?<=\d)[+-]$")


def among(values: Array, codes: ArrayLike) -> Array:
    """Whether each value is one of the codes, as written or after a stay in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, codes) | np.isin(values, np.asarray(codes, dtype=np.float32))


def is_sentinel(values: Array) -> Array:
    """
    >>> is_sentinel(np.array([-9999, np.float32(-999.9), 9.97e36, -9998, 12])).tolist()
    [True, True, True, False, False]
    """
    return among(values, _SENTINELS) | (np.abs(values) > _HUGE)


def as_code(text: str) -> str:
    """11.0 is the class 11: one empty cell turns a column of integers into floats.

    Any run of spaces, of any kind, is one space.
    """
    text = _SPACES.sub(" ", text)
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def as_text(cells: pd.Series) -> pd.Series:
    """Trimmed text, with '' for empty cells."""
    return cells.astype("string").fillna("").str.strip()


def is_missing(text: pd.Series) -> pd.Series:
    return text.str.casefold().isin(MISSING_MARKS)


def undecorated(text: pd.Series) -> pd.Series:
    """Without currency signs, percent signs and grouping spaces; (12) is -12."""
    bare = text.str.replace(re.compile(_DECORATION), "", regex=True).str.translate(_PLAIN_SIGNS)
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


def looks_numeric(cells: pd.Series) -> pd.Series:
    bare = without_coding(undecorated(as_text(cells)))
    return parse(bare, ".").notna() | parse(bare, ",").notna()


def decimal_evidence(text: pd.Series) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    point, comma = (text.str.fullmatch(_FORMS[mark]).astype(bool) for mark in ".,")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def is_identifier(text: pd.Series) -> bool:
    """Digits that would not survive as a number: a leading zero, or too many."""
    return bool(text.str.fullmatch(r"0\d+|\d{16,}").any())


def has_trailing_zero(text: pd.Series) -> bool:
    """Whether any cell is like 1.10, which as a label is not 1.1. 1.0 is always taken for 1."""
    return bool(text[text.str.endswith("0")].str.fullmatch(r"-?\d*[.,]\d*[1-9]0+").any())


def is_marked(values: Array, missing: Sequence[str]) -> Array:
    """By --missing. A huge mark such as 9.97e36 is never typed in full."""
    if not missing:
        return np.zeros(values.shape, dtype=bool)
    marks = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce").dropna()
    marked = among(values, marks.to_numpy(dtype=float))
    for mark in marks[marks.abs() > 1e15]:
        marked |= np.isclose(values, mark, rtol=5e-3)
    return marked
