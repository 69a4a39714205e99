"""Intervals for the parts of published totals. Every one of them is possible.

A target holds at least the exact sources that it contains, and at most those that it touches. Its
distribution is the kriging normal, widened by the sources' margins and cut to those bounds.
"""

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.families.mixture import INTERVAL
from spatialzoo.gaussian.supports.system import Field


def _source_shares(field: Field, amounts: Array) -> sparse.csr_array:
    """(targets, sources): the share of each source's amount that each target has."""
    layout = field.layout
    amounts = np.where((layout.source_sums(amounts) > 0)[layout.source], amounts, layout.mass)
    share, inside = amounts / layout.source_sums(amounts)[layout.source], layout.target >= 0
    entries = share[inside], (layout.target[inside], layout.source[inside])
    return sparse.csr_array(entries, shape=(layout.targets, layout.sources))


def _of_sources(field: Field, densities: Array, power: int, elsewhere: float) -> Array:
    """As totals, or their variances; with this value for a source that has no estimate."""
    layout = field.layout
    values = np.full(layout.sources, elsewhere)
    values[field.observed] = densities * layout.source_sums(layout.mass)[field.observed] ** power
    return values


def margin_variance(field: Field, density: Array) -> Array:
    """What the sources' errors add to each target's total. `density` is that of each atom."""
    shares = _source_shares(field, np.abs(density) * field.layout.mass)
    return np.asarray(shares.power(2) @ _of_sources(field, field.errors, 2, 0.0))


def counting_variance(field: Field, density: Array) -> Array:
    """Of people who each fall in a target by chance: the least that a count's parts can have."""
    shares = _source_shares(field, density * field.layout.mass)
    return np.asarray((shares - shares.power(2)) @ _of_sources(field, field.values, 1, 0.0))


def disagreement_variance(field: Field, mean: Array, stated: Array) -> Array:
    """Where both layers have the weights, the sources' prevail. A target's own may be the right ones."""
    placed = field.layout.target_sums(field.layout.mass)
    return np.asarray((mean * np.divide(stated - placed, placed, out=0 * placed, where=placed > 0)) ** 2)


def unknown_weight_variance(field: Field, density: Array) -> Array:
    """Where a raster lacks weights, those assumed are as uncertain as the known ones are varied.

    By the delta method: more weight in one atom moves some of its source's total there.
    """
    layout = field.layout
    if layout.unknown is None:
        return np.zeros(layout.targets)
    is_known = layout.unknown == 0
    relative_variance = 1.0
    if layout.mass[is_known].any():
        per_area = (layout.mass / layout.area)[is_known]
        relative_variance = max(per_area.var() / per_area.mean() ** 2, 1.0)
    amounts = np.abs(density) * layout.mass
    own = relative_variance * (amounts * layout.unknown) ** 2
    others = np.maximum(layout.source_sums(own)[layout.source] - own, 0)
    share = amounts / np.maximum(layout.source_sums(amounts)[layout.source], 1e-300)
    return layout.target_sums((1 - share) ** 2 * own + share**2 * others)


def allowing_no_weight(
    table: pd.DataFrame, field: Field, density: Array, least: Array, most: Array
) -> pd.DataFrame:
    """Widen the intervals, since unknown weights may be 0: a target's own, or those of its sources' rest."""
    layout = field.layout
    if layout.unknown is None or not (field.values >= 0).all():
        return table
    amounts = density * layout.mass
    assumed = amounts * layout.unknown
    of_source = layout.source_sums(amounts)[layout.source]
    remaining = of_source - layout.source_sums(assumed)[layout.source] + assumed
    gain = np.divide(of_source, remaining, out=np.ones(len(amounts)), where=remaining > 0)
    assumed_share = layout.target_sums(assumed) / np.maximum(layout.target_sums(amounts), 1e-300)
    lower = np.maximum(table["lower"] * (1 - assumed_share), least)
    upper = np.maximum(table["upper"], np.minimum(layout.target_sums(amounts * gain), most))
    return table.assign(lower=lower, upper=upper)


def bounds(field: Field) -> tuple[Array, Array]:
    """The least and the most that each target can hold, where no source is negative."""
    shares = _source_shares(field, field.layout.area)
    is_exact = _of_sources(field, field.errors, 2, np.inf) == 0
    totals = _of_sources(field, field.values, 1, 0.0)
    touched, contained = (sparse.csr_array(shares > least, dtype=float) for least in (0, 1 - 1e-9))
    return contained @ (totals * is_exact), np.where(touched @ ~is_exact, np.inf, touched @ totals)


def summary(mean: Array, variance: Array, least: Array, most: Array) -> pd.DataFrame:
    """`sd` is the root mean square distance of the cut distribution from `mean`."""
    mean, sd = np.clip(mean, least, most), np.sqrt(variance)
    table = pd.DataFrame({"mean": mean, "sd": 0.0, "lower": mean, "upper": mean})
    free = (sd > 0) & (most - least > 1e-9 * sd)
    low, high = ((bound - mean)[free] / sd[free] for bound in (least, most))
    tails = scipy.stats.truncnorm.ppf([[(1 - INTERVAL) / 2], [(1 + INTERVAL) / 2]], low, high)
    table.loc[free, "lower"] = np.maximum(mean[free] + sd[free] * np.minimum(tails[0], 0), least[free])
    table.loc[free, "upper"] = np.minimum(mean[free] + sd[free] * np.maximum(tails[1], 0), most[free])
    table.loc[free, "sd"] = sd[free] * np.sqrt(_second_moment(low, high))
    return table


def _second_moment(low: Array, high: Array) -> Array:
    """Of a standard normal cut to these bounds. Over a short span it is as good as uniform."""
    low, high = np.maximum(low, -40), np.minimum(high, 40)
    mass = scipy.stats.norm.cdf(high) - scipy.stats.norm.cdf(low)
    exact = 1 + (low * scipy.stats.norm.pdf(low) - high * scipy.stats.norm.pdf(high)) / mass
    return np.where(high - low > 0.01, exact, (low**2 + low * high + high**2) / 3)
