"""Weighted Ward merges of neighbouring regions."""

import heapq

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, in_order_of_appearance


def region_sums(labels: Array, weight: Array, features: Array) -> tuple[Array, Array]:
    summing = sparse.csr_array((weight, (labels, np.arange(len(labels)))))
    return np.bincount(labels, weight), summing @ features


class Merging:
    """`totals` is each unit's amount of whatever the floor is set on."""

    def __init__(self, labels: Array, features: Array, weight: Array, edges: Array, totals: Array) -> None:
        self.labels = labels
        self.weight, sums = region_sums(labels, weight, features)
        self.centre = sums / self.weight[:, None]
        self.total = np.bincount(labels, totals)
        self.count = len(self.weight)
        self.parent, self.version = list(range(self.count)), [0] * self.count
        self.near: list[set[int]] = [set() for _ in range(self.count)]
        for a, b in labels[edges].tolist():
            if a != b:
                self.near[a].add(b)
                self.near[b].add(a)

    def cheapest_first(self, count: int, floor: float | None = None) -> Array:
        """Merge down to `count` regions. With a `floor`, only to lift the regions under it."""
        queue = [entry for a in range(len(self.near)) for entry in self._entries(a, later=True)]
        heapq.heapify(queue)
        while queue and self.count > count:
            _, a, b, *versions = heapq.heappop(queue)
            needed = floor is None or min(self.total[a], self.total[b]) < floor
            if needed and versions == [self.version[a], self.version[b]]:
                self._merge(a, b)
                for entry in self._entries(a):
                    heapq.heappush(queue, entry)
        return self._result()

    def tightly(self, floor: float) -> Array:
        """Lift regions over the floor with little to spare, which leaves as many as it can."""
        while self.count > 1:
            short = [a for a in np.flatnonzero(self.total < floor).tolist() if self.near[a]]
            if not short:
                break
            a = min(short, key=lambda region: (len(self.near[region]), -self.total[region]))
            others = np.array(sorted(self.near[a]))
            miss = np.abs(self.total[a] + self.total[others] - floor)
            miss[self.total[others] >= floor] += floor  # Spare the regions that have reached it.
            self._merge(a, int(others[miss.argmin()]))
        return self._result()

    def _entries(self, a: int, later: bool = False) -> list[tuple[float, int, int, int, int]]:
        others = sorted(b for b in self.near[a] if b > a or not later)
        gaps = self.centre[others] - self.centre[a]
        costs = np.einsum("ij,ij->i", gaps, gaps) / (1 / self.weight[others] + 1 / self.weight[a])
        return [
            (cost, a, b, self.version[a], self.version[b])
            for cost, b in zip(costs.tolist(), others, strict=True)
        ]

    def _merge(self, a: int, b: int) -> None:
        self.weight[a] += self.weight[b]
        self.centre[a] += (self.centre[b] - self.centre[a]) * self.weight[b] / self.weight[a]
        self.total[a] += self.total[b]
        for other in self.near[b] - {a}:
            self.near[other].remove(b)
            self.near[other].add(a)
        self.near[a], self.near[b] = (self.near[a] | self.near[b]) - {a, b}, set()
        self.parent[b] = a
        self.version[a] += 1
        self.version[b] += 1
        self.count -= 1

    def _result(self) -> Array:
        root = np.array(self.parent)
        while (root != root[root]).any():
            root = root[root]
        return in_order_of_appearance(root[self.labels])
