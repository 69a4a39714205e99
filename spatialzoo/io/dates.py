"""Dates in their usual spellings."""

import pandas as pd

ORDERS = ("dmy", "mdy")
_TIME = (
    r"(?:[T ,]+(?P<time>\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?\s*(?:[AaPp][Mm])?\s*(?:Z|UTC|[+-]\d{2}:?\d{2})?))?"
)
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*\.?"
_YEAR = r"(?:19|20)\d{2}"
_EITHER_WAY = r"(?P<first>\d{1,2})[-/.](?P<second>\d{1,2})[-/.](?:\d{4}|\d{2})"
_SPELLINGS = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    rf"{_YEAR}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])",
    rf"{_YEAR}-(?:0[1-9]|1[0-2])",
    rf"\d{{1,2}}(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d{{2}})",
    rf"{_MONTH} \d{{1,2}}(?:st|nd|rd|th)?,? \d{{4}}",
    rf"{_MONTH}[- ]\d{{4}}",
    _EITHER_WAY,
)


def is_date(text: pd.Series) -> pd.Series:
    return text.str.fullmatch(f"(?:{'|'.join(_SPELLINGS)}){_TIME}").astype(bool)


def possible_orders(text: pd.Series) -> list[str] | None:
    """The orders that dates such as 03/04/2021 allow. None if the order makes no difference."""
    parts = text.str.extract(f"^{_EITHER_WAY}{_TIME}$")[["first", "second"]].dropna().astype(int)
    if (parts["first"] == parts["second"]).all():
        return None
    return [
        order for order, month in zip(ORDERS, ("second", "first"), strict=True) if parts[month].max() <= 12
    ]


def parse(text: pd.Series, order: str | None) -> pd.Series:
    """Times in UTC; NaT where the text is no date."""
    distinct = pd.Series(text[is_date(text)].unique(), dtype="string")
    day_first = distinct.str.fullmatch(_EITHER_WAY + _TIME).astype(bool) & (order == "dmy")
    times = [
        pd.to_datetime(
            distinct[day_first == first], format="mixed", dayfirst=first, errors="coerce", utc=True
        )
        for first in (False, True)
    ]
    found = pd.concat([part.astype("datetime64[us, UTC]") for part in times]).sort_index()
    return found.set_axis(distinct).reindex(text).set_axis(text.index)
