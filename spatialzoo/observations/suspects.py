"""The data checks, made before any fit. Each function returns its findings as sentences."""

import re

import numpy as np
import pandas as pd
import scipy

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, rows_named
from spatialzoo.io.numbers import is_sentinel

# How far from a column's other values, in widths of their range, makes a value suspect.
_FAR_CODE, _FAR_REPEATED, _FAR_ALONE = 1.0, 20.0, 200.0
_FEWEST_COPIES = 5
_RATE_RATIO = 5  # How far a large area's rate may lie from the others'.
_LARGEST_LOG = 25
_LOG_NAMES = r"(^|[\W_])(log|ln)(10|e|n|pop\w*|exp\w*)?($|[\W_])|offset"
_MOST_CLASSES = 30
_AVERAGE_NAMES = r"median|mean|av(era)?ge?|rate|ratio|pct|percent|per_|share|income|price|index|dens|score"
_COUNT_NAMES = r"pop|count(?!y|r)|cases|total|number|households|people|persons|deaths|births|^n_"


def sentinels(values: Array, column: str, large: Array | bool = False) -> list[str]:
    """Values at either end of a column that look like a code for no data.

    In the rows that are known to be `large`, only the usual codes are suspect.
    """
    values = np.where(large & (values > 0) & ~is_sentinel(values), np.nan, values)
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    coded = is_sentinel(distinct)
    found = []
    for end, inward in ((0, 1), (len(distinct) - 1, -1)):
        i = end
        while len(distinct) > 2 and 0 <= i < len(distinct) and abs(i - end) < 3:
            others = distinct[~coded & (np.arange(len(distinct)) != i)]
            if len(others) < 2 or not _is_suspect(distinct[i], counts[i], coded[i], others):
                break
            rows, value = values == distinct[i], f"{distinct[i]:.10g}"
            found.append(
                f"{column!r} is {value} in {plural(counts[i], 'row')} ({rows_named(rows)}), far from its "
                f"other values of {others.min():.6g} to {others.max():.6g}. It is being used as data; if it "
                f"means no data, add --missing={value}."
            )
            i += inward
    return found


def _is_suspect(value: float, count: int, coded: bool, others: Array) -> bool:
    gap, width = max(others.min() - value, value - others.max()), np.ptp(others)
    if coded:
        return bool(gap > _FAR_CODE * width or (value <= -99 and others.min() > value / 2))
    return bool(len(others) > 10 and gap > (_FAR_REPEATED if count > 1 else _FAR_ALONE) * width)


def large_areas(counts: Array, sizes: Array) -> Array:
    """The rows with far more people than the rest, and the cases to match, such as a city among towns."""
    usual_size = np.nanquantile(sizes, 0.75)
    usual = sizes <= usual_size
    expected = sizes * (counts[usual].sum() + 0.5) / sizes[usual].sum()
    agrees = (counts + 1 < _RATE_RATIO * (expected + 1)) & (expected + 1 < _RATE_RATIO * (counts + 1))
    return np.asarray((sizes > _RATE_RATIO * usual_size) & agrees & (counts != sizes))


def unlogged_offset(counts: Array, sizes: Array, offset: str) -> list[str]:
    """An `offset` that is the exposure itself. `sizes` are its exponentials."""
    if sizes.min() <= 1:
        return []

    def deviance(exposures: Array) -> float:
        expected = exposures * counts.sum() / exposures.sum()
        return float(2 * scipy.special.kl_div(counts, expected).sum())

    if deviance(sizes) < 2 * deviance(np.log(sizes)) + 20:
        return []
    return [
        f"The response follows {offset} far better than its exponential. An offset is added to the log of "
        f"the mean, so if this is the exposure itself, write offset(log({offset}))."
    ]


def logged_exposure(
    counts: Array, sizes: Array, column: str, others: pd.DataFrame, is_offset: bool = False
) -> list[str]:
    """An exposure that is an offset, as R takes one. `others` holds the same rows' columns of numbers.

    Its name may show that, or a column that it is the logarithm of, or counts that rise far faster than it.
    `is_offset` says that a formula gave it, as offset(log(column)).
    """
    if sizes.max() > _LARGEST_LOG or not (sizes % 1).any() or not np.ptp(sizes):
        return []
    sources = [
        name
        for name, cells in others.items()
        for base in (np.e, 10)
        if np.allclose(cells.to_numpy(dtype=float, na_value=np.nan), base**sizes, rtol=0.02)
    ]
    line = scipy.stats.linregress(np.log(sizes), np.log(counts + 0.5))
    is_steep = len(sizes) >= 10 and line.slope - 3 * line.stderr > 2
    if not (sources or is_steep or re.search(_LOG_NAMES, column, re.IGNORECASE)):
        return []
    if is_offset:
        return [
            f"{column!r} looks like a logarithm already. If it is one, write offset({column}), with no log."
        ]
    remedy = f"Use --exposure {sources[0]}." if sources else "If it is one, give the exposure itself."
    return [
        f"{column!r} looks like a logarithm, as an offset is, and --exposure takes no logarithm: the rates "
        f"would be wrong. {remedy}"
    ]


def exact_zeros(values: Array, variance: Array, column: str, error_column: str) -> list[str]:
    """A rate of 0 gets a variance of 0 from the usual formula, though it is no more certain than the rest."""
    is_share = np.nanmin(values) >= 0 and np.nanmax(values) <= 1
    exact = (variance == 0) & ((values == 0) | (is_share & (values == 1)))
    if not exact.any() or not (variance > 0).any() or is_count(values[~np.isnan(values)]):
        return []
    return [
        f"{error_column!r} is 0 in {plural(int(exact.sum()), 'row')} where {column!r} is at its bound "
        f"({rows_named(exact)}). Those zero variances count as exact, and drag their neighbours down. Add "
        f"--transform {'logit' if is_share else 'log'} --zeros half, or give them a variance."
    ]


def copies(setting: Array, values: Array, rows: Array) -> list[str]:
    """Rows that repeat another's location, covariates and response more often than rounding explains.

    `setting` holds all else that is known of a row, and `rows` each one's position in the table.
    """
    frame = pd.DataFrame({"setting": pd.DataFrame(setting).groupby(list(range(setting.shape[1]))).ngroup()})
    distinct = np.unique(values)
    frame["rank"] = np.searchsorted(distinct, values)
    repeated, counts = frame.duplicated().to_numpy(), frame.value_counts()
    if repeated.sum() < max(_FEWEST_COPIES, 0.01 * len(rows)):
        return []
    # Rounded observations tie about as often as they take neighbouring values.
    below = pd.MultiIndex.from_arrays(
        [counts.index.get_level_values(0), counts.index.get_level_values(1) - 1]
    )
    neighbouring = counts.to_numpy() @ counts.reindex(below, fill_value=0).to_numpy()
    crowded = np.bincount(frame["rank"])[frame["rank"]] > 0.1 * len(rows)  # Such as the zeros of rainfall.
    own = frame[~crowded].value_counts().to_numpy()
    too_many = own @ (own - 1) / 2 > 1.5 * neighbouring + _FEWEST_COPIES - 1
    all_doubled = (
        len(counts) >= 20 and np.gcd.reduce(counts.to_numpy()) > 1 and counts.value_counts().size > 1
    )
    if not (too_many or all_doubled):
        return []
    marked = np.zeros(rows.max() + 1, dtype=bool)
    marked[rows[repeated]] = True
    return [
        f"{repeated.sum():,} rows are exact copies of earlier ones ({rows_named(marked)}). They count as "
        "new observations that agree perfectly, which makes intervals too narrow. Remove them, unless "
        "they are real."
    ]


def class_codes(x: Array, y: Array, column: str) -> list[str]:
    """A few whole numbers whose effects on the response lie on no smooth curve."""
    codes, level = np.unique(x, return_inverse=True)
    if not 3 <= len(codes) <= min(_MOST_CLASSES, len(x) // 5) or (codes % 1).any() or not np.ptp(y):
        return []
    degree = 1 if len(codes) < 5 else 2
    curve = np.polynomial.Polynomial.fit(x, y, degree)(x)
    means = (np.bincount(level, y) / np.bincount(level))[level]
    missed, left = np.sum((means - curve) ** 2), np.sum((y - means) ** 2)
    extra, spare = len(codes) - degree - 1, len(x) - len(codes)
    chance = scipy.stats.f.sf(missed / extra / max(left / spare, 1e-300), extra, spare)
    if chance > 1e-6 or missed < 0.15 * np.sum((y - curve) ** 2):
        return []
    listed = ", ".join(f"{code:.0f}" for code in codes[:8]) + (", ..." if len(codes) > 8 else "")
    return [
        f"{column!r} takes only the values {listed}, and their effects lie on no line, yet it gets one "
        f"slope. If they are class codes, add --categorical {column}."
    ]


def is_count(values: Array) -> bool:
    return bool((values >= 0).all() and not (values % 1).any())


def looks_like_count(values: Array, column: str) -> bool:
    """Of areas. Whole dollars of a median income do not; by its name, or by staying far from 0."""
    name = column.casefold()
    if not is_count(values) or values.max() <= 1 or re.search(_AVERAGE_NAMES, name):
        return False
    return bool(re.search(_COUNT_NAMES, name) or values.min() <= 0.2 * np.median(values))


def not_normal(y: Array, column: str) -> list[str]:
    """A response that a normal model would predict impossible values of."""
    if not is_count(y) or not np.ptp(y):
        return []
    if y.max() == 1:
        return [
            f"{column!r} is a 0/1 response, and is fitted as normal: results can fall outside 0 to 1. "
            "Use --family binomial."
        ]
    if np.median(y) <= 20 and y.mean() < 2 * y.std():
        return [
            f"{column!r} looks like small counts, from {y.min():.0f} to {y.max():,.0f}, and is fitted as "
            "normal: means and bounds can be negative. Use --family poisson or negbin, with any --exposure."
        ]
    return []
