"""A user's table, and its columns as numbers or categories."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, nearest_names, plural, require, require_choice
from spatialzoo.base.progress import printable
from spatialzoo.io import dates, numbers
from spatialzoo.io.lattice import Lattice

# Marks a result whose index counts rows from 0, whatever index the input had.
BY_POSITION = "spatialzoo_by_position"


@dataclass(frozen=True)
class Reading:
    """Settles what a file leaves ambiguous.

    Attributes:
        layer: The layer of a GeoPackage or zip archive, or the sheet of a workbook.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1250".
        coded: For values such as <0.5: "censor" the response's, "drop" them, or take each at its "bound".
        missing: Values that mean no data, such as -9999, in any column; or "NAME=VALUE" for one column
            or band alone.
        date_order: "dmy" or "mdy", for dates such as 03/04/2021.
    """

    layer: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    coded: str | None = None
    missing: Any = ()
    date_order: str | None = None

    def __post_init__(self) -> None:
        marks = self.missing.split(",") if isinstance(self.missing, str) else np.atleast_1d(self.missing)
        marks = [str(mark).strip() for mark in marks if mark is not None]
        object.__setattr__(self, "missing", tuple(dict.fromkeys(marks)))
        if self.date_order is not None:
            require_choice("--date-order", self.date_order, dates.ORDERS)
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, ".,")
        if self.coded is not None:
            require_choice("--coded", self.coded, ("censor", "drop", "bound"))

    def marks_for(self, name: object) -> list[str]:
        """The values that mean no data in this column or band.

        >>> Reading(missing="-9999,sea=0").marks_for("Sea"), Reading(missing="sea=0").marks_for("cases")
        (['-9999', '0'], [])
        """
        marks = map(split_mark, self.missing)
        return [value for column, value in marks if column is None or column_key(column) == column_key(name)]


def split_mark(mark: str) -> tuple[str | None, str]:
    """The column that a mark of --missing names, if any, and its value. `<=5` names none."""
    column, _, value = mark.rpartition("=")
    if not any(map(str.isalnum, column)):
        return None, mark
    return column.strip(), value.strip()


def with_missing(reading: Reading | None, missing: Any) -> Reading:
    reading = reading or Reading()
    return replace(reading, missing=reading.missing + Reading(missing=missing).missing)


def column_key(name: object) -> str:
    return " ".join(str(name).replace("_", " ").split()).casefold()


@dataclass
class Table:
    frame: pd.DataFrame
    name: str
    reading: Reading = Reading()
    usual_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)  # Graver than notes: they may spoil a result.
    lattice: Lattice | None = None  # Where the rows are a raster's cells.

    def find(self, name: str) -> list[str]:
        """The columns called `name`: exactly, or else in any case, with spaces or underscores."""
        columns = list(self.frame.columns)
        return [c for c in columns if c == name] or [c for c in columns if column_key(c) == column_key(name)]

    def column(self, name: str) -> str:
        found = self.find(name)
        if not found:
            if self.lattice:
                bands = [repr(c) for c in self.frame.columns if c not in ("x", "y", "geometry")]
                raise InputError(
                    f"{self.name} has no band or variable {name!r}. It has {', '.join(bands) or 'none'}."
                )
            nearest = nearest_names(str(name), map(str, self.frame.columns))
            raise InputError(f"{self.name} has no column {name!r}. The nearest are {nearest}.")
        require(len(found) == 1, f"{self.name} has several columns called {name!r}: rename one.")
        return found[0]

    def fault(self, column: str, rows: Array, cause: str) -> InputError:
        """An error that shows the first offending cells. Rows count from 1, below the header."""
        positions = np.flatnonzero(rows)
        cells = self.frame[column]
        shown = ", ".join(f"row {i + 1} ({str(cells.iloc[i])[:40]!r})" for i in positions[:3])
        more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
        return InputError(f"{self.name}, column {column!r}, {shown}{more}: {cause}")

    def refusal(self, name: str, values: Array, rows: Array, cause: str) -> InputError:
        """A `fault` in a column of numbers, which names --missing where a sentinel is to blame."""
        if len(marks := values[rows & numbers.is_sentinel(values)]):
            cause += f" If {marks[0]:.10g} means no data, add --missing={marks[0]:.10g}."
        return self.fault(self.column(name), rows, cause)

    def numbers(self, name: str, *, margin: bool = False) -> Array:
        """A column as floats, NaN where missing. A controlled estimate's `margin` is 0."""
        column = self.column(name)
        cells = self.frame[column]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            values = self._parsed(column)
        values[numbers.is_marked(values, self.reading.marks_for(column))] = np.nan
        if np.isinf(values).any():
            raise self.fault(column, np.isinf(values), "the value is infinite.")
        if margin:
            values[numbers.among(values, [numbers.CENSUS_CONTROLLED])] = 0.0
        values[numbers.among(values, numbers.CENSUS_CODES)] = np.nan
        return values

    def censored(self, name: str) -> tuple[Array, Array, Array]:
        """A column's numbers; −1 or 1 where a value lies below or above its number; and where strictly."""
        if self.reading.coded != "censor" or pd.api.types.is_numeric_dtype(self.frame[self.column(name)]):
            return self.numbers(name), np.zeros(len(self.frame), int), np.zeros(len(self.frame), bool)
        values = replace(self, reading=replace(self.reading, coded="bound"), findings=[]).numbers(name)
        side, strict = numbers.sides(numbers.undecorated(self._text(name)))
        return values, np.where(np.isnan(values), 0, side), strict

    def _text(self, name: str) -> pd.Series:
        """Trimmed, and empty where --missing marks the cell."""
        text = numbers.as_text(self.frame[self.column(name)]).reset_index(drop=True)
        marks = self.reading.marks_for(self.column(name))
        if not marks:
            return text
        values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        named = text.str.casefold().isin([mark.casefold() for mark in marks])
        return text.mask(named | numbers.is_marked(values, marks), "")

    def is_dates(self, name: str) -> bool:
        cells = self.frame[self.column(name)]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return False
        if pd.api.types.is_numeric_dtype(cells):  # Only as 20210304, and then in every row.
            values = self.numbers(name)
            if not ((values > 1.9e7) & (values < 2.1e7) | np.isnan(values)).all():
                return False
        text = pd.Series(self.categories(name), dtype="string")
        spelt = dates.is_date(text[text != ""].drop_duplicates())
        return len(spelt) > 0 and bool(spelt.mean() > 0.5 if self.is_text(name) else spelt.all())

    def times(self, name: str, usual_order: str | None = None) -> tuple[pd.Series, str | None]:
        """A column of dates, NaT where missing, and the order of day and month that it is in."""
        column, text = self.column(name), pd.Series(self.categories(name), dtype="string")
        orders, asked = dates.possible_orders(text), self.reading.date_order
        order = asked or (orders[0] if orders and len(orders) == 1 else usual_order)
        if orders is not None and order not in orders:
            cause = "day and month could be exchanged. Add --date-order dmy or --date-order mdy."
            if len(orders) < 2:
                cause = f"these dates are not all in {f'the order {asked}' if asked else 'one order'}."
            raise self.fault(column, (text != "").to_numpy(dtype=bool), cause)
        times = dates.parse(text, order)
        if (faulty := (times.isna() & (text != "")).to_numpy(dtype=bool)).any():
            raise self.fault(column, faulty, "this is no date, unlike the rest. Write it as 2021-03-04.")
        return times, order

    def is_text(self, name: str) -> bool:
        """Whether a column holds categories, as opposed to numbers with some faulty cells."""
        cells = self.frame[self.column(name)]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return True
        if pd.api.types.is_numeric_dtype(cells):
            return False
        text = self._text(name)
        bare = numbers.without_coding(numbers.undecorated(text[~numbers.is_missing(text)]))
        numeric = numbers.parse(bare, ".").notna() | numbers.parse(bare, ",").notna()
        return len(bare) > 0 and (numeric.mean() < 0.5 or numbers.is_identifier(bare))

    def categories(self, name: str) -> Array:
        """A column as text, '' where missing. 'N' and 'None' are ordinary categories."""
        text = numbers.as_code(self._text(name))
        missing = numbers.is_missing(text) & ~text.str.casefold().isin(["n", "none"])
        return np.asarray(text.mask(missing, "").to_numpy(dtype=object))

    def with_results(self, results: dict[str, Iterable[object]]) -> pd.DataFrame:
        """The rows, plus result columns. A column in their way is kept as `NAME_input`."""
        frame = self.frame.copy()
        for name, values in results.items():
            for clash in [c for c in frame.columns if column_key(c) == column_key(name)]:
                kept = f"{clash}_input"
                while kept in frame.columns:
                    kept += "_input"
                frame = frame.rename(columns={clash: kept})
            frame[name] = values
        return frame

    def _parsed(self, column: str) -> Array:
        text = self._text(column)
        missing = numbers.is_missing(text)
        bare = numbers.undecorated(text.mask(missing, ""))
        bound = numbers.without_coding(bare)
        values = numbers.parse(bound, self._decimal(column, bound))
        if (faulty := (values.isna() & ~missing).to_numpy()).any():
            raise self.fault(column, faulty, "text among numbers. Correct or empty the cell.")
        if (coded := (bound != bare).to_numpy(dtype=bool)).any():
            if self.reading.coded == "censor":
                cause = (
                    "coded, and only a model's response can be censored. Use --coded drop or --coded bound."
                )
                raise self.fault(column, coded, cause)
            if self.reading.coded is None:
                cause = (
                    "top- or bottom-coded, so not exact. --coded censor fits a response's as bounds; --coded "
                    "drop and --coded bound are simpler, and biased."
                )
                if bare[coded].str.endswith("-").any():
                    cause += " If a trailing minus is an accountant's sign, move it to the front."
                raise self.fault(column, coded, cause)
            drop = self.reading.coded == "drop"
            values = values.mask(coded & drop)
            fate = "treated as missing" if drop else "taken at the bound"
            self.findings.append(
                f"{plural(coded.sum(), 'coded value')} in {column!r} {fate}. That biases results "
                f"{numbers.bias_of(bare[coded])}."
            )
        return np.array(values, dtype=float)

    def _decimal(self, column: str, text: pd.Series) -> str:
        if self.reading.decimal:
            return self.reading.decimal
        evidence = numbers.decimal_evidence(text)
        if len(evidence) == 1:
            return evidence.pop()
        marked = text.str.contains("[.,]").to_numpy(dtype=bool)
        if self.usual_decimal is None and not evidence and marked.any():
            cause = "the mark may set off decimals or thousands. Use --decimal . or --decimal ,"
            raise self.fault(column, marked, cause)
        return self.usual_decimal or "."


def in_order_of(labels: Any, index: pd.Index, what: str) -> Array:
    """One label for each row. A Series is matched to the rows by its index."""
    require(len(labels) == len(index), f"There are {len(labels):,} labels for {len(index):,} {what}.")
    if not isinstance(labels, pd.Series) or labels.index.equals(index):
        return np.asarray(labels)
    ours, theirs = index.astype(str), labels.index.astype(str)
    if labels.attrs.get(BY_POSITION) or set(ours) != set(theirs):
        ours = pd.RangeIndex(len(index)).astype(str)
    matches = theirs.is_unique and ours.is_unique and set(ours) == set(theirs)
    require(matches, f"The labels' index does not match the {what}. Pass an array to take them in order.")
    return np.asarray(labels.set_axis(theirs).reindex(ours))


def names_in(frame: pd.DataFrame, identifier: str | None = None) -> Array | None:
    """What people would call each row, for a map: a column of names, or else of identifiers."""
    frame = pd.DataFrame(frame).select_dtypes(exclude="geometry")
    frame, ranked = frame.loc[:, ~frame.columns.duplicated()], []
    for column, cells in frame.items():
        is_text = not pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_datetime64_any_dtype(cells)
        if (is_text or column == identifier) and (
            text := numbers.as_text(cells).astype(object)
        ).str.len().max() <= 100:
            is_words = text.map(lambda cell: any(map(str.isalpha, cell))).mean() > 0.5
            if column == identifier or (
                text.nunique() > 0.5 * len(text) and (is_words or numbers.is_identifier(text))
            ):
                ranked.append((("name" in str(column).casefold(), is_words, column == identifier), text))
    return np.array([printable(x) for x in max(ranked, key=lambda item: item[0])[1]]) if ranked else None
