"""A response with censored rows: coded cells, suppressed cells, and a column of flags."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require, rows_named
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, EXACT
from spatialzoo.families.transforms import Transform
from spatialzoo.io import bounds, numbers
from spatialzoo.io.bounds import Bounds
from spatialzoo.io.table import Table

_UNDER = ("<", "lt")
_OVER = (">", "gt")
_LEFT = (*_UNDER, "<=", "≤", "left", "l", "below", "1", "-1", "true", "t", "yes", "y")
_RIGHT = (*_OVER, ">=", "≥", "+", "right", "r", "above")
_NEITHER = ("", "=", "0", "false", "f", "no", "n", "none", "exact", "observed", "uncensored", "detected", "j")
_LARGEST_THRESHOLD = 21  # Agencies suppress counts under 3, 5, 10, 11, 16 or 20.
_SIMILAR_ROWS = 5


@dataclass(frozen=True)
class Censoring:
    """The user's settings.

    Attributes:
        suppressed: The one range that every suppressed cell stands for.
        column: The column of flags.
    """

    suppressed: Bounds | None = None
    column: str | None = None

    @classmethod
    def checked(cls, suppressed: Any, column: str | None) -> "Censoring":
        """`suppressed` is text such as "1-4" or "<0.5", or a pair of numbers."""
        if suppressed is None:
            return cls(None, column)
        is_pair = isinstance(suppressed, list | tuple)
        text = "-".join(map(str, suppressed)) if is_pair else str(suppressed)
        ends = bounds.split(pd.Series([text], dtype="string"))
        low, high = bounds.parse(ends, "." if "," not in text else _decimal_in(ends))
        require(low[0] < high[0], f"--suppressed takes a range from low to high, such as 1-4; got {text!r}.")
        return cls(Bounds(low, high, ends["strict"].to_numpy(dtype=bool), np.ones(1, bool)), column)

    def read(self, table: Table, response: str, sizes: Array | None) -> Bounds:
        """Each row's bounds. They are whole if there are `sizes`, the exposures or trials of counts.

        Notes and findings go to the table.
        """
        is_asked = self.suppressed is not None or self.column is not None or table.reading.coded == "censor"
        cells = table.bounds(response)
        earlier = len(table.findings)
        table.findings += table.withheld_but_marked(response)
        if self.column is not None:
            cells = _with_flags(cells, table, response, self.column)
        if self.suppressed is not None:
            cells = _with_suppressed(cells, self.suppressed, table, response)
        cells = table.without_suppressed(response, cells, is_response=True)
        if not is_asked:
            cells = Bounds.exact(table.without_coded(response, cells))
        if sizes is None:
            return cells
        if len(table.findings) == earlier and not cells.coded.any():
            table.findings += _unmarked(cells.low, sizes, response)
        cells = _whole(cells, table, response)
        stated = None if self.suppressed is None else _whole(self.suppressed)
        return _beside_zeros(cells, stated, sizes, table, response)


def _decimal_in(ends: pd.DataFrame) -> str:
    return "," if numbers.decimal_evidence(pd.concat([ends["low"], ends["high"]])) == {","} else "."


def _with_flags(cells: Bounds, table: Table, response: str, name: str) -> Bounds:
    """A flagged value is a bound, and a flagged cell without a value is suppressed."""
    column = table.column(name)
    require(column != response, f"--censored takes a column of flags, and {column!r} is the response.")
    flags = pd.Series(table.categories(column), dtype="string").str.casefold()
    is_word = bounds.is_suppressed(numbers.as_text(table.frame[column])) & ~flags.isin(["d", "x"]).to_numpy()
    left = flags.isin(_LEFT).to_numpy() | is_word
    right = flags.isin(_RIGHT).to_numpy()
    if (unknown := ~(left | right | flags.isin(_NEITHER).to_numpy())).any():
        cause = (
            "--censored takes <, left or 1 for an upper bound; > or right for a lower one; 0 or = if exact."
        )
        raise table.fault(column, unknown, cause)
    if (flags == "-1").any() and (flags == "1").any():
        cause = "1 means left, but beside -1 it may mean right. Write left and right."
        raise table.fault(column, (flags == "1").to_numpy(dtype=bool), cause)
    if (clash := (left & np.isposinf(cells.high)) | (right & np.isneginf(cells.low))).any():
        raise table.fault(response, clash, f"{column!r} puts the value on the other side of this bound.")
    exact = cells.low == cells.high
    table.findings += _findings_on_flags(cells.low, left & exact, exact & ~(left | right), column)
    if not (left | right).any():
        table.notes.append(f"--censored has no effect on {table.name}: {column!r} flags no row.")
    return Bounds(
        np.where(left & exact, -np.inf, cells.low),
        np.where(right & exact, np.inf, cells.high),
        np.where(exact, flags.isin([*_UNDER, *_OVER]), cells.strict),
        cells.suppressed | ((left | right) & np.isnan(cells.low)),
    )


def _findings_on_flags(values: Array, left: Array, exact: Array, column: str) -> list[str]:
    """Limits of detection lie low. Many tables have a 1 for a value that was detected, or top-coded."""
    if not left.any() or not exact.any() or np.median(values[left]) <= np.quantile(values[exact], 0.75):
        return []
    return [
        f"The values that {column!r} flags are taken as upper bounds, yet most are above the exact values. "
        "If the flag means detected, reverse it. If it means at least, write right."
    ]


def _with_suppressed(cells: Bounds, stated: Bounds, table: Table, response: str) -> Bounds:
    at = cells.suppressed
    if not at.any() and not cells.coded.any() and (blank := np.isnan(cells.low)).any():
        table.findings.append(
            f"--suppressed has no effect: no cell of {response!r} in {table.name} is marked as suppressed. "
            f"It is missing in {plural(int(blank.sum()), 'row')}. If those were suppressed, leaving them out "
            "biases results: write * there, or flag them with --censored."
        )
    elif not at.any() and not cells.coded.any():
        table.notes.append(
            f"--suppressed has no effect: {response!r} has no suppressed cell in {table.name}."
        )
    return Bounds(
        np.where(at, stated.low, cells.low),
        np.where(at, stated.high, cells.high),
        np.where(at, stated.strict, cells.strict),
        np.zeros_like(at),
    )


def _whole(cells: Bounds, table: Table | None = None, response: str = "") -> Bounds:
    """Bounds on a count, which include themselves: <5 is at most 4."""
    low = np.where(cells.strict, np.floor(cells.low) + 1, np.ceil(cells.low))
    high = np.where(cells.strict, np.ceil(cells.high) - 1, np.floor(cells.high))
    if table and (empty := cells.coded & (low > high)).any():
        raise table.fault(response, empty, "a count must be a whole number, and this range holds none.")
    return replace(
        cells, low=np.where(cells.coded, low, cells.low), high=np.where(cells.coded, high, cells.high)
    )


def _beside_zeros(cells: Bounds, stated: Bounds | None, sizes: Array, table: Table, response: str) -> Bounds:
    """A table that shows its zeros does not hide them under <5, unless --suppressed says that it does."""
    under = np.isneginf(cells.low) & (cells.high >= 1) & (sizes > 0)
    if stated is not None and np.isfinite(stated.low[0]):
        covered = under & (cells.high == stated.high[0])
        cells = replace(cells, low=np.where(covered, stated.low[0], cells.low))
        under &= ~covered
    shown = cells.low[(cells.low == cells.high) & (sizes > 0)]
    if not under.any() or not (shown == 0).any():
        return cells
    most = cells.high[under].min()
    if ((shown > 0) & (shown <= most)).any():
        table.findings.append(
            f"{response!r} shows zeros and other counts up to {most:.0f}, beside bounds that hide "
            f"such counts. Those are taken as 0 to {most:.0f}. If none is 0, add --suppressed 1-{most:.0f}."
        )
        return cells
    table.notes.append(
        f"{response!r} shows its zeros, so a count of at most {most:.0f} is taken as 1 to {most:.0f}. "
        f"If it may be 0, add --suppressed 0-{most:.0f}."
    )
    return replace(cells, low=np.where(under, 1, cells.low))


def as_sides(cells: Bounds, scale: Transform) -> tuple[Array, Array, Array]:
    """Each row's value, its side, and its range's half width on the model's scale, as `Outcomes` has them.

    A range that reaches an end of the scale, as 0-0.5 does under a log, is a bound. One that reaches both
    says nothing, and is missing.
    """
    is_range = cells.coded & np.isfinite(cells.low) & np.isfinite(cells.high)
    low = np.where(is_range & (cells.low <= scale.bounds[0]), -np.inf, cells.low)
    high = np.where(is_range & (cells.high == scale.bounds[1]), np.inf, cells.high)
    side = np.select([np.isneginf(low), np.isposinf(high), low < high], [BELOW, ABOVE, BETWEEN], EXACT)
    values = np.where(side == BELOW, high, low)
    values[np.isinf(values)] = np.nan
    beyond = (side == BETWEEN) & (high > scale.bounds[1])
    values[beyond] = high[beyond]  # To be refused, as any such value is.
    ranged = (side == BETWEEN) & ~beyond
    start = scale.forward(low[ranged])
    half_width = np.zeros(len(values))
    half_width[ranged] = (scale.forward(high[ranged]) - start) / 2
    values[ranged] = scale.inverse(start + half_width[ranged])
    return values, np.where(np.isnan(values), EXACT, side), half_width


def assumed_variances(values: Array, stated: Array, side: Array, scale: Transform) -> Array:
    """A censored row's margin is usually withheld too. It gets that of the exact rows nearest in value."""
    inside = (values > scale.bounds[0]) & (values < scale.bounds[1])
    known = inside & (side == EXACT) & ~np.isnan(stated)
    blank = inside & (side != EXACT) & np.isnan(stated)
    filled = stated.copy()
    for value in np.unique(values[blank]) if known.any() else ():
        gap = np.abs(values[known] - value)
        near = gap <= np.sort(gap)[:_SIMILAR_ROWS][-1]
        filled[blank & (values == value)] = np.median(stated[known][near])
    return filled


def left_out(side: Array, usable: Array, response: str) -> list[str]:
    """Censored rows that lack an exposure, a covariate or a location. They are no random part of the rows."""
    lost = (side != EXACT) & ~usable
    if not lost.any() or lost.sum() / (side != EXACT).sum() <= 2 * (~usable[side == EXACT]).mean():
        return []
    return [
        f"Among the rows left out are {plural(int(lost.sum()), 'censored value')} of {response!r} "
        f"({rows_named(lost)}). That biases results. Give those rows what they lack."
    ]


def _unmarked(counts: Array, sizes: Array, response: str) -> list[str]:
    """Missing counts, where the rest skip the small ones: they were suppressed, though no cell says so."""
    missing = np.isnan(counts) & (sizes > 0)
    shown = ~np.isnan(counts) & (sizes > 0)
    if missing.sum() < 2 or not (counts[shown] > 0).any():
        return []
    least = counts[shown & (counts > 0)].min()
    has_zeros = (counts[shown] == 0).any()
    starts_abruptly = (counts[shown] == least).sum() >= 3
    are_small = np.median(sizes[missing]) < np.median(sizes[shown]) / 2
    if not 3 <= least <= _LARGEST_THRESHOLD or not (has_zeros or starts_abruptly or are_small):
        return []
    hidden = f"{int(has_zeros)}-{least - 1:.0f}"
    return [
        f"{response!r} is missing in {plural(int(missing.sum()), 'row')}, and no count from 1 to "
        f"{least - 1:.0f} is left. If those were suppressed, leaving them out biases results upward: write * "
        f"there, or flag them with --censored, and add --suppressed {hidden}."
    ]
