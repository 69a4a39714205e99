"""A response under a link, with its exposure or trials, and the checks on them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.errors import listed, require, require_choice
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, EXACT, Family, Outcomes
from spatialzoo.families.named import FAMILIES
from spatialzoo.io.bounds import Bounds
from spatialzoo.io.table import Table
from spatialzoo.observations.censoring import Censoring

_YES = ("true", "yes", "y", "t", "present", "positive", "pos")
_NO = ("false", "no", "n", "f", "absent", "negative", "neg")
_WORDS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0) | {"": np.nan}

_ROWS_TRIED_FIRST = 1000


def size_column(
    family: str, exposure: str | None, trials: str | None, others: dict[str, object]
) -> str | None:
    """Checks that the settings suit the family. `others` are those that only a continuous response takes."""
    require("," not in str(family), f"--family {family}: only compare takes several families. Give one.")
    require_choice("--family", family, FAMILIES)
    for setting, column in (("exposure", exposure), ("trials", trials)):
        takers = [name for name, kind in FAMILIES.items() if kind.size_setting == setting]
        any_taker = f"{', '.join(takers[:-1])} or {takers[-1]}"
        suits = column is None or FAMILIES[family].size_setting == setting
        require(suits, f"--{setting} needs --family {any_taker}; the family is {family}.")
    for setting, value in others.items():
        what = "a count" if FAMILIES[family].is_discrete else "it"
        require(
            not (value and FAMILIES[family].link),
            f"--family {family} takes no --{setting}: {what} has a scale and an error of its own.",
        )
    return exposure or trials


def read_response(table: Table, column: str, family: Family, sizes: Array, censoring: Censoring) -> Bounds:
    """The least and the most that each value can be. A count's bounds are whole, and within its trials."""
    if family.link == "logit" and table.is_text(column):
        words = pd.Series(table.categories(column)).str.casefold()
        if words.isin(_WORDS).all():
            return Bounds.exact(words.map(_WORDS).to_numpy(dtype=float, copy=True))
    cells = censoring.read(table, column, sizes if family.is_discrete else None)
    if not family.is_discrete:
        return cells
    most = sizes if family.link == "logit" else np.inf
    is_range = cells.coded & np.isfinite(cells.low) & np.isfinite(cells.high)
    low = np.where(is_range & (cells.low == 0), -np.inf, cells.low)
    high = np.where(is_range & (cells.high >= most) & (most > 0), np.inf, cells.high)
    return replace(cells, low=low, high=high)


def read_sizes(table: Table, column: str | None, family: Family) -> Array:
    """Each row's exposure or trials, which are 1 if there is no column."""
    if column is None:
        return np.ones(len(table.frame))
    sizes = table.numbers(column)
    if (sizes < 0).any():
        cause = f"the {family.size_setting} cannot be negative."
        if family.link == "log" and (sizes[sizes < 0] % 1).any():
            cause += " If this is an offset, --exposure takes no logarithm: give the exposure itself."
        raise table.refusal(column, sizes, sizes < 0, cause)
    if family.link == "logit" and (fractional := abs(sizes - sizes.round()) > 1e-6).any():
        raise table.refusal(column, sizes, fractional, "a number of trials must be whole.")
    return sizes.round() if family.link == "logit" else sizes


def checked_counts(table: Table, response: str, size: str | None, rows: Outcomes) -> Outcomes:
    """Whole counts that their sizes allow. A bound that rules nothing out becomes missing."""
    family = rows.family
    if not family.is_discrete:
        return _checked_amounts(table, response, size, rows)
    is_binomial = family.link == "logit"
    y = rows.y - rows.half_width
    rate = f"--family {family.name} takes the count itself, with --{family.size_setting} for its denominator."
    rate += tweedie_advice(y)
    most = np.where(rows.side == BELOW, 0, y)
    for faulty, cause in (
        (y < 0, "a count cannot be negative."),
        (
            abs(y - y.round()) > 1e-6,
            f"a count must be a whole number. If these are rates, {rate}",
        ),
        (
            (most > 0) & ~(rows.known > 0) & (rows.side != BETWEEN),
            f"there are cases, but {size!r} is 0 or missing. Correct it, or remove the row.",
        ),
        (
            is_binomial & (most.round() > rows.known) & (rows.known > 0),
            f"there are more successes than {size!r}." if size else "without --trials, a response is 0 or 1.",
        ),
    ):
        if faulty.any():
            raise table.refusal(response, y, faulty, cause)
    idle = ((rows.side == ABOVE) & (y == 0)) | (is_binomial & (rows.side == BELOW) & (y >= rows.known))
    rows = replace(rows, y=np.where(idle, np.nan, y.round() + rows.half_width))
    _require_short_ranges(table, response, rows)
    return rows


def _require_short_ranges(table: Table, response: str, rows: Outcomes) -> None:
    family = rows.family
    if family.most_censored_counts is None:
        return
    is_censored = (rows.side != EXACT) & ~np.isnan(rows.y) & (rows.known > 0)
    counts = np.where(is_censored, rows.most, 0) - np.where(is_censored, np.maximum(rows.low, 0), 0) + 1
    if (too_wide := counts > family.most_censored_counts).any():
        others = "binomial takes" if family.size_setting == "trials" else "poisson and negbin take"
        cause = (
            f"--family {family.name} sums over the counts that a censored row can be, so it takes at most "
            f"{family.most_censored_counts} of them, as in 1-4 or <10. --family {others} any bound or range."
        )
        raise table.fault(response, too_wide, cause)


def _checked_amounts(table: Table, response: str, size: str | None, rows: Outcomes) -> Outcomes:
    """The same for values that are zero or positive."""
    name = rows.family.name
    if (censored := rows.side != EXACT).any():
        cause = (
            f"--family {name} takes no censored values, since it has no distribution function in closed "
            "form. If no value is truly 0, --transform log takes them, under the normal or student family."
        )
        raise table.fault(response, censored, cause)
    for faulty, cause in (
        (rows.y < 0, f"--family {name} takes values that are zero or positive."),
        (
            (rows.y > 0) & ~(rows.known > 0),
            f"the value is positive, but {size!r} is 0 or missing. Correct it, or remove the row.",
        ),
    ):
        if faulty.any():
            raise table.refusal(response, rows.y, faulty, cause)
    return rows


def tweedie_advice(values: Array) -> str:
    """A sentence to add to a refusal, if the values are exact zeros and positive amounts."""
    if (values < 0).any() or not (values == 0).any() or not (abs(values - values.round()) > 1e-6).any():
        return ""
    return " For amounts that are zero or positive, such as rain or catch, use --family tweedie."


def _at_ends(rows: Outcomes) -> Array:
    """−1 or 1 where a row's likelihood only grows as the field falls or rises."""
    full = (rows.family.link == "logit") & (rows.y == rows.known)
    empty = bool(rows.family.link) & (rows.y == 0)
    return np.select([rows.side == BETWEEN, rows.side != EXACT, empty, full], [0, rows.side, -1, 1], 0)


def require_variation(rows: Outcomes, response: str, table: str) -> None:
    require(
        np.isin(rows.side, (EXACT, BETWEEN)).any(),
        f"Every value of {response!r} in {table} is a bound, so it has no known level.",
    )
    if rows.family.link:
        ends = set(_at_ends(rows).tolist())
        require(
            ends != {-1}, f"{response!r} is all zeros in {table}: with no case, there is no rate to model."
        )
        require(ends != {1}, f"Every trial is a success in {table}, so {response!r} has no pattern to model.")
    if rows.family.size_setting == "trials" and rows.family.has_dispersion:
        require(
            rows.known.max() > 1,
            f"--family {rows.family.name} needs rows of several --trials: one trial shows no overdispersion, "
            f"and every row of {table} has one. Use --family binomial.",
        )


def separation(rows: Outcomes, x: Array, terms: list[str], response: str) -> list[str]:
    """Covariates along which the likelihood rises for ever (Albert and Anderson 1984)."""
    ends, varying = _at_ends(rows), np.ptp(x, axis=0) > 0
    if not varying.any() or not ends.any():
        return []
    x, terms = x[:, varying], [term for term, kept in zip(terms, varying, strict=True) if kept]
    design = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
    free = linalg.null_space(design[ends == 0].T @ design[ends == 0], 1e-12)
    if not free.size:
        return []
    signed = np.unique(ends[ends != 0, None] * design[ends != 0] @ free, axis=0)
    # Rows that span every direction and are not separated stay so among more rows.
    sample = signed[evenly_spaced(len(signed), _ROWS_TRIED_FIRST)]
    spans = len(sample) < len(signed) and np.linalg.matrix_rank(sample) == sample.shape[1]
    if spans and _separating_direction(sample) is None:
        return []
    direction = _separating_direction(signed)
    if direction is None:
        return []
    slopes = abs(free @ direction)[1:]
    involved = [repr(term) for term, slope in zip(terms, slopes, strict=True) if slope >= 0.2 * slopes.max()]
    return [
        f"There is perfect separation: by {listed(involved)}, some rows of {response!r} are always at one "
        "end. The data then put no limit on that effect, and the prior sets its size. Merge rare levels, or "
        "leave the covariate out."
    ]


def _separating_direction(signed: Array) -> Array | None:
    best = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(len(signed)), bounds=(-1, 1))
    return best.x if best.success and (signed @ best.x).max() >= 1e-5 else None
