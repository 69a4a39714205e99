"""A response of counts, with its exposure or trials, and the checks on them."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed, require, require_choice
from spatialzoo.families.family import ABOVE, BELOW, EXACT, Family, Outcomes
from spatialzoo.families.named import FAMILIES
from spatialzoo.io.table import Table

_YES = ("true", "yes", "y", "t", "present", "positive", "pos")
_NO = ("false", "no", "n", "f", "absent", "negative", "neg")
_WORDS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0) | {"": np.nan}


def size_column(
    family: str, exposure: str | None, trials: str | None, others: dict[str, object]
) -> str | None:
    """Checks that the settings suit the family. `others` are those that only readings take."""
    require_choice("--family", family, FAMILIES)
    for setting, column in (("exposure", exposure), ("trials", trials)):
        takers = " or ".join(name for name, kind in FAMILIES.items() if kind.size_setting == setting)
        suits = column is None or FAMILIES[family].size_setting == setting
        require(suits, f"--{setting} needs --family {takers}; the family is {family}.")
    for setting, value in others.items():
        require(
            not (value and FAMILIES[family].link),
            f"--family {family} takes no --{setting}: a count has a scale and an error of its own.",
        )
    return exposure or trials


def read_response(table: Table, column: str, family: Family) -> tuple[Array, Array]:
    """The values, and their sides. A count's bound includes itself: <5 is at most 4."""
    if family.link == "logit" and table.is_text(column):
        words = pd.Series(table.categories(column)).str.casefold()
        if words.isin(_WORDS).all():
            return words.map(_WORDS).to_numpy(dtype=float, copy=True), np.zeros(len(words), int)
    values, side, strict = table.censored(column)
    if family.link:
        values = np.where(side == BELOW, np.where(strict, np.ceil(values) - 1, np.floor(values)), values)
        values = np.where(side == ABOVE, np.where(strict, np.floor(values) + 1, np.ceil(values)), values)
    return values, side


def read_sizes(table: Table, column: str | None, family: Family) -> Array:
    """Each row's exposure or trials, which are 1 if there is no column."""
    if column is None:
        return np.ones(len(table.frame))
    sizes = table.numbers(column)
    if (sizes < 0).any():
        raise table.refusal(column, sizes, sizes < 0, f"the {family.size_setting} cannot be negative.")
    if family.link == "logit" and (fractional := abs(sizes - sizes.round()) > 1e-6).any():
        raise table.refusal(column, sizes, fractional, "a number of trials must be whole.")
    return sizes.round() if family.link == "logit" else sizes


def checked_counts(table: Table, response: str, size: str | None, rows: Outcomes) -> Outcomes:
    """Whole counts that their sizes allow. A bound that rules nothing out becomes missing."""
    y, family, is_binomial = rows.y, rows.family, rows.family.link == "logit"
    rate = f"--family {family.name} takes the count itself, with --{family.size_setting} for its denominator."
    most = np.where(rows.side == BELOW, 0, y)
    for faulty, cause in (
        (y < 0, "a count cannot be negative."),
        (abs(y - y.round()) > 1e-6, f"a count must be a whole number. If these are rates, {rate}"),
        (
            (most > 0) & ~(rows.known > 0),
            f"there are cases, but {size!r} is 0 or missing. Correct it, or empty the count.",
        ),
        (
            is_binomial & (most.round() > rows.known),
            f"there are more successes than {size!r}." if size else "without --trials, a response is 0 or 1.",
        ),
    ):
        if faulty.any():
            raise table.refusal(response, y, faulty, cause)
    idle = ((rows.side == ABOVE) & (y == 0)) | (is_binomial & (rows.side == BELOW) & (y >= rows.known))
    return Outcomes(family, np.where(idle, np.nan, y.round()), rows.known, rows.side)


def _at_ends(rows: Outcomes) -> Array:
    """−1 or 1 where a row's likelihood only grows as the field falls or rises."""
    full = (rows.family.link == "logit") & (rows.y == rows.known)
    return np.where(rows.side != EXACT, rows.side, np.where(bool(rows.family.link) & (rows.y == 0), -1, full))


def require_variation(rows: Outcomes, response: str, table: str) -> None:
    require(
        (rows.side == EXACT).any(),
        f"Every value of {response!r} in {table} is a bound, so it has no known level.",
    )
    if rows.family.link:
        ends = set(_at_ends(rows).tolist())
        require(
            ends != {-1}, f"{response!r} is all zeros in {table}: with no case, there is no rate to model."
        )
        require(ends != {1}, f"Every trial is a success in {table}, so {response!r} has no pattern to model.")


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
    best = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(len(signed)), bounds=(-1, 1))
    if not best.success or (signed @ best.x).max() < 1e-5:
        return []
    slopes = abs(free @ best.x)[1:]
    involved = [repr(term) for term, slope in zip(terms, slopes, strict=True) if slope >= 0.2 * slopes.max()]
    return [
        f"There is perfect separation: by {listed(involved)}, some rows of {response!r} are always at one "
        "end. The data then put no limit on that effect, and the prior sets its size. Merge rare levels, or "
        "leave the covariate out."
    ]
