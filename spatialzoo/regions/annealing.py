"""Regions under a floor, by simulated annealing.

A tight floor freezes a search that must obey it at every step. Here a region may fall short for a
while, at a price that rises as the search cools.
"""

import math
from collections.abc import Callable

import numpy as np

from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.regions.merging import region_sums

_STEPS_PER_UNIT, _MOST_STEPS = 1_500, 600_000
_FEATURES = 16
# In units of the criterion of an average region, from the first step to the last.
_TEMPERATURE, _PRICE = (0.5, 0.002), (1.0, 300.0)


def annealed(
    start: Array,
    features: Array,
    weight: Array,
    totals: Array,
    floor: float,
    near: list[list[int]],
    may_move: Callable[[list[int], int, int], bool],
) -> Array | None:
    """The best partition met in which every region reaches the floor, if there was one.

    The leading features come last, as `Criterion.condensed` leaves them.
    """
    x = features[:, -_FEATURES:]
    mass, sums = region_sums(start, weight, x)
    weighted, own = weight[:, None] * x, (weight * (x**2).sum(axis=1)).sum()
    explained = (sums**2).sum(axis=1) / mass
    typical = max((own - explained.sum()) / len(mass), 1e-12 * own, 1e-300)
    labels, sizes, held = start.tolist(), np.bincount(start).tolist(), np.bincount(start, totals).tolist()
    steps, rng = min(_STEPS_PER_UNIT * len(x), _MOST_STEPS), np.random.default_rng(0)
    units, picks, chances = rng.integers(len(x), size=steps), rng.random(steps), rng.exponential(size=steps)
    allowances = chances * typical * np.geomspace(*_TEMPERATURE, steps)
    prices = typical / floor * np.geomspace(*_PRICE, steps)
    short, cost = sum(amount < floor for amount in held), 0.0
    best, least = (None, math.inf) if short else (start, 0.0)
    for unit, pick, allowance, price in zip(
        *(v.tolist() for v in (units, picks, allowances, prices)), strict=True
    ):
        source, to = labels[unit], labels[near[unit][int(pick * len(near[unit]))]]
        if source == to or sizes[source] == 1:
            continue
        before, after = (held[source], held[to]), (held[source] - totals[unit], held[to] + totals[unit])
        shortfall = sum(
            max(floor - new, 0) - max(floor - old, 0) for old, new in zip(before, after, strict=True)
        )
        less, more = sums[source] - weighted[unit], sums[to] + weighted[unit]
        left, joined = less @ less / (mass[source] - weight[unit]), more @ more / (mass[to] + weight[unit])
        change = explained[source] + explained[to] - left - joined
        if change + price * shortfall > allowance or not may_move(labels, unit, to):
            continue
        labels[unit], sums[source], sums[to], explained[source], explained[to] = to, less, more, left, joined
        mass[source], mass[to] = mass[source] - weight[unit], mass[to] + weight[unit]
        sizes[source], sizes[to], (held[source], held[to]) = sizes[source] - 1, sizes[to] + 1, after
        short += sum(new < floor for new in after) - sum(old < floor for old in before)
        cost += change
        if not short and cost < least:
            best, least = np.array(labels), cost
    return None if best is None else in_order_of_appearance(best)
