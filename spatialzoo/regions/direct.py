"""Minimise the weighted criterion itself: merge regions, and move units between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.base.errors import require
from spatialzoo.regions.annealing import annealed
from spatialzoo.regions.merging import Merging, region_sums
from spatialzoo.space.adjacency import graph_of

_MOST_PASSES = 50
# Moves begin at this many times the wanted count, and recur each time it falls by a tenth.
_HEAD_START, _STEP = 3.0, 0.9


@dataclass(frozen=True)
class DirectSearch:
    features: Array
    weight: Array
    edges: Array
    contiguous: bool
    totals: Array
    floor: float

    def run(self, counts: list[int]) -> list[Array]:
        """A partition for each of the counts that the floor allows, in rising order."""
        labels = self.above_floor(max(counts))
        reachable = [k for k in counts if k <= labels.max() + 1]
        found = self.merged_down(labels, reachable) if reachable else []
        for count in counts[len(reachable) :]:  # Merging under the floor left too few.
            if (more := self.annealed(self._regardless_of_floor(count))) is None:
                break
            found.append(more)
        require(
            found,
            f"The search found at most {labels.max() + 1} regions that each reach the floor of "
            f"{self.floor:g}. Lower --floor or --regions.",
        )
        return found

    def annealed(self, start: Array) -> Array | None:
        """None if no partition into as many regions was found to reach the floor."""
        near = self._near if self.contiguous else _neighbour_lists(self._alike, len(start))
        labels = annealed(start, self.features, self.weight, self.totals, self.floor, near, self._may_move)
        return None if labels is None else self._improved(labels)

    def _regardless_of_floor(self, count: int) -> Array:
        """Regions as near to the floor as merging can make them."""
        for share in np.arange(0.9, 0, -0.1):
            lower = replace(self, floor=share * self.floor)
            if (labels := lower.above_floor(count)).max() + 1 >= count:
                return lower.merged_down(labels, [count])[0]
        return self._merging(np.arange(len(self.weight))).cheapest_first(count)

    def merged_down(self, labels: Array, reachable: list[int]) -> list[Array]:
        found, count = [], min(labels.max() + 1, int(_HEAD_START * max(reachable)))
        for wanted in sorted(reachable, reverse=True):
            while True:
                count = max(wanted, int(count * _STEP))
                labels = self._improved(self._merging(labels).cheapest_first(count))
                if count == wanted:
                    break
            found.append(labels)
        return found[::-1]

    @cached_property
    def _near(self) -> list[list[int]]:
        return _neighbour_lists(self.edges, len(self.weight))

    @cached_property
    def _alike(self) -> Array:
        """Without contiguity, units may also merge with those that are most like them."""
        from sklearn.neighbors import kneighbors_graph

        graph = kneighbors_graph(self.features, min(8, len(self.weight) - 1))
        return np.vstack([self.edges, np.column_stack(graph.nonzero())])

    def _merging(self, labels: Array) -> Merging:
        edges = self.edges if self.contiguous else self._alike
        if not self.contiguous and labels.max() < 100:
            first = np.unique(labels, return_index=True)[1]
            edges = np.array(list(combinations(first, 2)), dtype=int).reshape(-1, 2)
        return Merging(labels, self.features, self.weight, edges, self.totals)

    def above_floor(self, count: int) -> Array:
        singles = np.arange(len(self.weight))
        if self.totals.min() >= self.floor:
            return singles
        labels = self._merging(singles).cheapest_first(1, self.floor)
        if labels.max() + 1 >= count:
            return labels
        return max(labels, self._merging(singles).tightly(self.floor), key=np.max)

    def _improved(self, start: Array) -> Array:
        """Hartigan's method: move one unit at a time, while that lowers the criterion."""
        weight, sums = region_sums(start, self.weight, self.features)
        total, size = np.bincount(start, self.totals), np.bincount(start)
        labels = start.tolist()  # A list is faster to index one at a time.
        for _ in range(_MOST_PASSES):
            moved = False
            for unit, to in self._promising(np.array(labels), weight, sums):
                source, w, x = labels[unit], self.weight[unit], self.features[unit]
                if to == source or size[source] == 1 or total[source] - self.totals[unit] < self.floor:
                    continue
                saved = np.sum((x - sums[source] / weight[source]) ** 2) / (1 - w / weight[source])
                added = np.sum((x - sums[to] / weight[to]) ** 2) / (1 + w / weight[to])
                if added < saved * (1 - 1e-9) and self._may_move(labels, unit, to):
                    labels[unit], moved = to, True
                    for array, amount in ((weight, w), (sums, w * x), (total, self.totals[unit]), (size, 1)):
                        array[source] -= amount
                        array[to] += amount
            if not moved:
                break
        return in_order_of_appearance(np.array(labels))

    def _promising(self, labels: Array, weight: Array, sums: Array) -> list[list[int]]:
        """Moves (unit, region) that would gain as things stand, best first."""
        centres, x, w = sums / weight[:, None], self.features, self.weight
        units = np.arange(len(labels))
        own = ((x - centres[labels]) ** 2).sum(axis=1)
        if self.contiguous:
            pairs = np.vstack([self.edges, self.edges[:, ::-1]])
            pairs = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
            units, to = np.divmod(np.unique(pairs[:, 0] * len(weight) + labels[pairs[:, 1]]), len(weight))
        else:
            distance = (x**2).sum(axis=1)[:, None] - 2 * x @ centres.T + (centres**2).sum(axis=1)
            distance[units, labels] = np.inf
            to = (distance / (1 + w[:, None] / weight)).argmin(axis=1)
        saved = own / np.maximum(1 - w / weight[labels], 1e-12)
        added = ((x[units] - centres[to]) ** 2).sum(axis=1) / (1 + w[units] / weight[to])
        gain = w[units] * (saved[units] - added)
        order = np.argsort(-gain, kind="stable")[: (gain > 0).sum()]
        return list(np.column_stack([units, to])[order].tolist())

    def _may_move(self, labels: list[int], unit: int, to: int) -> bool:
        """Whether the unit touches its new region, and its old one stays in one piece."""
        if not self.contiguous:
            return True
        near, source = self._near, labels[unit]
        if not any(labels[other] == to for other in near[unit]):
            return False
        first, *others = (other for other in near[unit] if labels[other] == source)
        return all(self._joined(labels, unit, first, other) for other in others)

    def _joined(self, labels: list[int], without: int, a: int, b: int) -> bool:
        """Search from both ends in turn, so that a cut costs only as much as its smaller piece."""
        near, region = self._near, labels[a]
        fronts, seen = ([a], [b]), ({a}, {b})
        for step in range(len(labels)):
            for front, own, opposite in zip(fronts, seen, seen[::-1], strict=True):
                if step == len(front):
                    return False
                for other in near[front[step]]:
                    if other in opposite:
                        return True
                    if labels[other] == region and other != without and other not in own:
                        own.add(other)
                        front.append(other)
        return False


def _neighbour_lists(edges: Array, count: int) -> list[list[int]]:
    graph = graph_of(edges, count)
    return [part.tolist() for part in np.split(graph.indices, graph.indptr[1:-1])]
