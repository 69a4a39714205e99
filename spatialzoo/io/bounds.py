"""Values that are not exact, as people write them: <0.5, 250,000+, 1-4, ND<0.5, Suppressed."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.io import numbers

# The patterns are of undecorated text, which has no spaces.
_NUMBER = r"[+-]?[.,]?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?"
_LIMIT = r"(?:l?lo[dq]|m?dl|m?rl|[pm]?ql|detectionlimit)"
_NON_DETECT = (
    rf"(?:n[./]?d\.?|b\.?d\.?l\.?|bql|blq|u|no[nt]-?detect(?:ed)?|undetected|(?:<|b|below)?{_LIMIT})"
)
_LOW = rf"(?P<low>{_NUMBER})"
_HIGH = rf"(?P<high>{_NUMBER})"
# Each form, and whether it leaves out its own bound.
_FORMS = [
    (re.compile(pattern, re.IGNORECASE), strict)
    for pattern, strict in (
        (rf"(?:{_NON_DETECT}[,:]?)?\(?<{_HIGH}\)?(?:\(?{_NON_DETECT}\)?)?", True),
        (rf"(?:lessthan|fewerthan|under|below){_HIGH}", True),
        (rf"{_NON_DETECT}[(\[]{_HIGH}[)\]]", True),
        (rf"{_HIGH}(?:u|nd)", True),
        (rf"(?:{_NON_DETECT})?(?:<=|≤=?|≦|upto|atmost){_HIGH}", False),
        (rf"{_HIGH}(?:-|(?:or|and)(?:less|fewer|under|below))", False),
        (rf"(?:>|morethan|greaterthan|over|above){_LOW}", True),
        (rf"(?:>=|≥=?|≧|atleast){_LOW}", False),
        (rf"{_LOW}(?:\+|(?:or|and)(?:more|over|above))", False),
        (rf"\[?{_LOW}(?:[-‐‑‒–—―~～〜]|to|through|\.\.\.?){_HIGH}\]?", False),
    )
]
_WITHHELD = (
    r"supp?(?:r|ress(?:ed)?)?\.?|(?:data|value|cell)suppressed|withheld|redacted|confidential|masked|censored"
)
_SUPPRESSED = re.compile(
    rf"[(\[]?(?:{_WITHHELD}|n\.?p\.?|dsu|lne|[scdx]|{_NON_DETECT}|\*{{1,4}}|\.{{2,3}}|[…†‡§^~#<])[)\]]?\*?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Bounds:
    """The least and the most that each cell can be. They are equal if it is exact, and NaN if it is missing.

    Attributes:
        strict: Where a bound leaves itself out, as <5 does.
        suppressed: Where a word or a sign stands for a value that was withheld. Both ends are NaN.
    """

    low: Array
    high: Array
    strict: Array
    suppressed: Array

    @classmethod
    def exact(cls, values: Array) -> "Bounds":
        return cls(values, values.copy(), np.zeros(len(values), bool), np.zeros(len(values), bool))

    @property
    def coded(self) -> Array:
        return np.asarray(self.low < self.high)

    @property
    def typical(self) -> Array:
        """Each value, bound, or middle of a range."""
        low = np.where(np.isinf(self.low), self.high, self.low)
        high = np.where(np.isinf(self.high), self.low, self.high)
        return np.asarray(low + (high - low) / 2)

    @property
    def bias(self) -> str:
        """Which way results go when the coded and suppressed values are dropped, or taken at their bounds."""
        is_high = np.isposinf(self.high[self.coded | self.suppressed])
        return "downward" if is_high.all() else "towards the middle" if is_high.any() else "upward"


def split(text: pd.Series) -> pd.DataFrame:
    """Each cell's `low` and `high` end as text, which is empty at an open end, and whether it is `strict`.

    A cell that is no bound and no range is both of its ends.

    >>> split(pd.Series(["1 to 4", "ND<5.0E-01", "500+", "1e-4"])).to_numpy().tolist()
    [['1', '4', False], ['', '5.0E-01', True], ['500', '', False], ['1e-4', '1e-4', False]]
    """
    bare = numbers.undecorated(text).astype(object)
    ends = pd.DataFrame({"low": bare, "high": bare, "strict": False})
    others = bare[~bare.str.fullmatch(r"-?[\d,]*\.?\d*").astype(bool)]
    if len(others):
        known = {cell: _ends(cell) for cell in others.unique()}
        for position, name in enumerate(ends):
            ends.loc[others.index, name] = [known[cell][position] for cell in others]
    return ends.astype({"low": "string", "high": "string"})


def _ends(cell: str) -> tuple[str, str, bool]:
    for form, strict in _FORMS:
        if match := form.fullmatch(cell):
            found = match.groupdict()
            return found.get("low", ""), found.get("high", ""), strict
    return cell, cell, False


def parse(ends: pd.DataFrame, decimal: str) -> tuple[Array, Array]:
    """The ends from `split` as numbers. Both are NaN where a cell is no number, bound or rising range."""
    low = numbers.parse(ends["low"], decimal).to_numpy(copy=True)
    high = low.copy()
    differ = (ends["low"] != ends["high"]).to_numpy(dtype=bool)
    high[differ] = numbers.parse(ends["high"][differ], decimal)
    low[differ & (ends["low"] == "").to_numpy(dtype=bool)] = -np.inf
    high[differ & (ends["high"] == "").to_numpy(dtype=bool)] = np.inf
    valid = low <= high
    return np.where(valid, low, np.nan), np.where(valid, high, np.nan)


def is_suppressed(text: pd.Series) -> Array:
    """Where a cell is a word or a sign for a value that was withheld, or not detected. (X) is just missing.

    >>> is_suppressed(pd.Series(["Suppressed", "*", "..", "N.D.", "< LOD", "[c]", "(X)", "NA", "4"])).tolist()
    [True, True, True, True, True, True, False, False, False]
    """
    marks = [
        cell
        for cell in text[~text.str.contains(r"\d").astype(bool)].unique()
        if _SUPPRESSED.fullmatch("".join(cell.split())) and cell.casefold() != "(x)"
    ]
    return text.isin(marks).to_numpy(dtype=bool)
