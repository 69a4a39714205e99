"""A user's table, and its columns as numbers or categories."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, nearest_names, plural, require, require_choice
from spatialzoo.io import numbers


@dataclass(frozen=True)
class Reading:
    """Settles what a file leaves ambiguous.

    Attributes:
        layer: The layer of a GeoPackage or zip archive, or the sheet of a workbook.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, such as "cp1250".
        coded: Top- and bottom-coded values: "drop" them, or take each at its "bound".
    """

    layer: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    coded: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("--decimal", self.decimal, ".,")
        if self.coded is not None:
            require_choice("--coded", self.coded, ("drop", "bound"))


def _key(name: object) -> str:
    return " ".join(str(name).split()).casefold()


@dataclass
class Table:
    frame: pd.DataFrame
    name: str
    reading: Reading = Reading()
    usual_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)

    def find(self, name: str) -> list[str]:
        """The columns called `name`: exactly, or else in any case and spacing."""
        columns = list(self.frame.columns)
        return [c for c in columns if c == name] or [c for c in columns if _key(c) == _key(name)]

    def column(self, name: str) -> str:
        found = self.find(name)
        if not found:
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

    def numbers(self, name: str, *, margin: bool = False) -> Array:
        """A column as floats, NaN where missing. A controlled estimate's `margin` is 0."""
        column = self.column(name)
        cells = self.frame[column]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            values = self._parsed(column)
        if np.isinf(values).any():
            raise self.fault(column, np.isinf(values), "the value is infinite.")
        if margin:
            values[values == numbers.CENSUS_CONTROLLED] = 0.0
        values[np.isin(values, numbers.CENSUS_CODES)] = np.nan
        return values

    def is_text(self, name: str) -> bool:
        """Whether a column holds categories, as opposed to numbers with some faulty cells."""
        cells = self.frame[self.column(name)]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return True
        if pd.api.types.is_numeric_dtype(cells):
            return False
        text = numbers.as_text(cells)
        bare = numbers.without_coding(numbers.undecorated(text[~numbers.is_missing(text)]))
        numeric = numbers.parse(bare, ".").notna() | numbers.parse(bare, ",").notna()
        return len(bare) > 0 and (numeric.mean() < 0.5 or numbers.is_identifier(bare))

    def categories(self, name: str) -> Array:
        """A column as text, '' where missing. 'N' and 'None' are ordinary categories."""
        text = numbers.as_text(self.frame[self.column(name)])
        missing = numbers.is_missing(text) & ~text.str.casefold().isin(["n", "none"])
        return np.asarray(text.mask(missing, "").to_numpy(dtype=object))

    def with_results(self, results: dict[str, Iterable[object]]) -> pd.DataFrame:
        """The rows, plus result columns. A column in their way is kept as `NAME_input`."""
        frame = self.frame.copy()
        for name, values in results.items():
            for clash in [c for c in frame.columns if _key(c) == name]:
                kept = f"{clash}_input"
                while kept in frame.columns:
                    kept += "_input"
                frame = frame.rename(columns={clash: kept})
            frame[name] = values
        return frame

    def _parsed(self, column: str) -> Array:
        text = numbers.as_text(self.frame[column]).reset_index(drop=True)
        missing = numbers.is_missing(text)
        bare = numbers.undecorated(text.mask(missing, ""))
        bound = numbers.without_coding(bare)
        values = numbers.parse(bound, self._decimal(column, bound))
        if (faulty := (values.isna() & ~missing).to_numpy()).any():
            raise self.fault(column, faulty, "text among numbers. Correct or empty the cell.")
        if (coded := (bound != bare).to_numpy(dtype=bool)).any():
            if self.reading.coded is None:
                cause = "top- or bottom-coded, so not exact. Use --coded drop or --coded bound."
                raise self.fault(column, coded, cause)
            drop = self.reading.coded == "drop"
            values = values.mask(coded & drop)
            fate = "treated as missing" if drop else "taken at the bound"
            self.notes.append(f"{plural(coded.sum(), 'coded value')} in {column!r} {fate}.")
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
