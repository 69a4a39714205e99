"""A user's table, and its columns as numbers or categories."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, nearest_names, plural, require, require_choice
from spatialzoo.base.progress import printable
from spatialzoo.io import bounds, dates, numbers
from spatialzoo.io.bounds import Bounds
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
        coded: For values such as <0.5 or 1-4: "censor" the response's, "drop" them, or take each at its
            "bound".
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

    def idle_marks(self, names: Iterable[object], where: str) -> dict[str, str]:
        """A finding for each mark that names none of these columns or bands, which are in `where`."""
        known = {column_key(name): str(name) for name in names}
        return {
            mark: f"--missing {mark} has no effect: there is no {column!r} in {where}. The nearest are "
            f"{nearest_names(column, known.values())}."
            for mark in self.missing
            if (column := split_mark(mark)[0]) is not None and column_key(column) not in known
        }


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
    # The text of each column of numbers that has lost a trailing zero, with the rows as they were read.
    written: dict[Any, pd.Series] = field(default_factory=dict)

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

    def as_written(self, names: Iterable[str]) -> "Table":
        """With these columns as the file spells them. It must come before any change to the rows."""
        columns = {c: self.written[c] for name in names for c in self.find(name) if c in self.written}
        return replace(self, frame=self.frame.assign(**columns) if columns else self.frame, written={})

    def merges_labels(self, name: str) -> bool:
        """Whether a column has cells such as 1.1 and 1.10, which were read as one number."""
        if len(found := self.find(name)) != 1 or found[0] not in self.written:
            return False
        spellings = set(map(numbers.as_code, self.written[found[0]].str.replace(",", ".").unique())) - {""}
        return len(spellings) > self.frame[found[0]].nunique()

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
        """A column as floats, NaN where missing.

        A controlled estimate's `margin` is 0, and a suppressed one's is missing.
        """
        column = self.column(name)
        cells = self.bounds(column, margin=margin)
        if not margin:
            cells = self.without_suppressed(column, cells)
        return self.without_coded(column, cells)

    def bounds(self, name: str, *, margin: bool = False) -> Bounds:
        """The least and the most that each cell of a column can be."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            cells = Bounds.exact(self.frame[column].to_numpy(dtype=float, na_value=np.nan, copy=True))
        else:
            cells = self._parsed(column)
        values = np.where(cells.coded, np.nan, cells.low)
        missing = numbers.is_marked(values, self.reading.marks_for(column))
        if (infinite := np.isinf(values) & ~missing).any():
            raise self.fault(column, infinite, "the value is infinite.")
        controlled = margin & numbers.among(values, [numbers.CENSUS_CONTROLLED]) & ~missing
        missing |= numbers.among(values, numbers.CENSUS_CODES)
        for end in (cells.low, cells.high):
            end[missing] = np.nan
            end[controlled] = 0.0
        return cells

    def without_suppressed(self, column: str, cells: Bounds, *, is_response: bool = False) -> Bounds:
        """Suppressed cells become missing, if that was asked for or their mark also means missing."""
        if not cells.suppressed.any():
            return cells
        remedy = "--suppressed LOW-HIGH says what it stands for, such as 1-4 for a count or 0-0.5 otherwise."
        text = self._text(column)  # It is empty where a flag marks the cell.
        refused = cells.suppressed & (~numbers.is_missing(text) | (text == "")).to_numpy(dtype=bool)
        if refused.any() and self.reading.coded != "drop":
            if not is_response:
                remedy = "Only a model's response can be fitted so."
            cause = f"suppressed or not detected. {remedy} --coded drop leaves the rows out, with a bias."
            raise self.fault(column, refused, cause)
        if is_response or refused.any():
            example = numbers.as_text(self.frame[column]).iloc[cells.suppressed.argmax()]
            self.findings.append(
                f"{plural(int(cells.suppressed.sum()), 'cell')} of {column!r}, such as {example!r}, "
                "treated as missing. If small values were suppressed, that biases results upward."
                + (f" {remedy}" if is_response else "")
            )
        return replace(cells, suppressed=np.zeros_like(cells.suppressed))

    def without_coded(self, column: str, cells: Bounds) -> Array:
        """The values, with coded ones dropped or taken at their bound, as --coded says."""
        if not (coded := cells.coded).any():
            return cells.low
        if self.reading.coded == "censor":
            cause = "coded, and only a model's response can be censored. Use --coded drop or --coded bound."
            raise self.fault(column, coded, cause)
        if self.reading.coded is None:
            cause = (
                "a range, or top- or bottom-coded, so not exact. --coded censor fits a response's as bounds; "
                "--coded drop and --coded bound are simpler, and biased."
            )
            if self._text(column)[coded].str.endswith("-").any():
                cause += " If a trailing minus is an accountant's sign, move it to the front."
            raise self.fault(column, coded, cause)
        drop = self.reading.coded == "drop"
        what = f"{plural(coded.sum(), 'coded value')} in {column!r}"
        if np.isfinite((cells.high - cells.low)[coded]).any() and not drop:
            finding = f"{what} taken at the bound, or the middle of the range. That biases results."
        else:
            fate = "treated as missing" if drop else "taken at the bound"
            finding = f"{what} {fate}. That biases results {cells.bias}."
        self.findings.append(finding)
        return np.where(coded & drop, np.nan, cells.typical)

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
        of_row, texts = pd.factorize(self._text(name).to_numpy(dtype=object))
        marks = numbers.MISSING_MARKS - {"n", "none"}
        codes = ["" if code.casefold() in marks else code for code in map(numbers.as_code, texts)]
        return np.asarray(np.array(codes, dtype=object)[of_row])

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

    def _parsed(self, column: str) -> Bounds:
        text = self._text(column)
        blank = numbers.is_missing(text).to_numpy(dtype=bool)
        ends = bounds.split(text.mask(blank, ""))
        low, high = bounds.parse(ends, self._decimal(column, ends))
        suppressed = np.zeros(len(text), bool)
        unread = np.isnan(low)
        suppressed[unread] = bounds.is_suppressed(text[unread])
        if (faulty := unread & ~blank & ~suppressed).any():
            cause = "text among numbers. Correct it. If it means no data, name it with --missing."
            raise self.fault(column, faulty, cause)
        return Bounds(low, high, ends["strict"].to_numpy(dtype=bool), suppressed)

    def withheld_but_marked(self, column: str) -> list[str]:
        """A finding if --missing names cells that are suppressed or coded, such as * or <5."""
        if not self.reading.marks_for(column):
            return []
        text = numbers.as_text(self.frame[column]).reset_index(drop=True)
        marked = text[(text != "") & (self._text(column) == "")]
        ends = bounds.split(marked)
        withheld = marked[bounds.is_suppressed(marked) | (ends["low"] != ends["high"]).to_numpy(dtype=bool)]
        if not len(withheld):
            return []
        return [
            f"--missing leaves out {plural(len(withheld), 'cell')} of {column!r}, such as "
            f"{withheld.iloc[0]!r}. If those values were withheld for their size, that biases results. "
            "--suppressed LOW-HIGH or --coded censor fits them as bounds."
        ]

    def _decimal(self, column: str, ends: pd.DataFrame) -> str:
        if self.reading.decimal:
            return self.reading.decimal
        evidence = numbers.decimal_evidence(ends["low"])
        evidence |= numbers.decimal_evidence(ends["high"][ends["high"] != ends["low"]])
        if len(evidence) == 1:
            return evidence.pop()
        marked = (ends["low"] + ends["high"]).str.contains("[.,]").to_numpy(dtype=bool)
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
