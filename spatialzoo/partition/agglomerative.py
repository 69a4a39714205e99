"""Agglomerative clustering of Voronoi neighbours (Table 1), with a cap and a floor on size."""

import heapq
import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.partition.linkage import Border, dissimilarity
from spatialzoo.partition.sites import Sites
from spatialzoo.space.adjacency import graph_of


class Agglomeration:
    """Clusters of sites that merge one pair at a time, from single sites or from `start`."""

    def __init__(self, sites: Sites, averages: Array, linkage: str, start: Array | None = None) -> None:
        self.start = np.arange(len(averages)) if start is None else start
        self.linkage = linkage
        self.sites: list[int] = np.bincount(self.start).tolist()
        self.rows: list[float] = np.bincount(self.start, sites.rows).tolist()
        self.total: list[float] = np.bincount(self.start, averages).tolist()
        self.borders: list[dict[int, Border]] = [{} for _ in self.sites]
        self.merges: list[tuple[int, int]] = []
        lengths, differences = sites.lengths.tolist(), sites.differences(averages).tolist()
        for (a, b), length, d in zip(self.start[sites.edges].tolist(), lengths, differences, strict=True):
            if a != b:
                self._add_border(a, b, Border(1, length, d, d, d))

    def merge_down_to(self, clusters: int, floor: int = 1, cap: float = math.inf) -> None:
        """Merge until `clusters` remain, each of `floor` rows or more, as far as `cap` allows."""
        rows = self.rows
        room = max(cap - (floor - 1), floor)  # Leaves space to absorb a small cluster later.
        large = sum(size >= floor for size in rows)
        queue = [self._entry(a, b) for a, near in enumerate(self.borders) for b in near if a < b]
        heapq.heapify(queue)
        waiting: list[tuple[float, int, int]] = []
        while queue:
            entry = heapq.heappop(queue)
            _, a, b = entry
            if b not in self.borders[a] or rows[a] + rows[b] > room or entry != self._entry(a, b):
                continue
            were_large = sum(rows[cluster] >= floor for cluster in (a, b))
            if were_large == 2 and large <= clusters:
                waiting.append(entry)
                continue
            kept, changed = self._merge(a, b)
            large += (rows[kept] >= floor) - were_large
            for other in changed:
                heapq.heappush(queue, self._entry(kept, other))
            while waiting and large > clusters:
                heapq.heappush(queue, waiting.pop())
        self._absorb(floor, cap)

    def labels(self, merges: int | None = None) -> Array:
        """Each site's cluster, after the first `merges` merges or after all."""
        pairs = np.array(self.merges[:merges], dtype=int).reshape(-1, 2)
        _, group = connected_components(graph_of(pairs, len(self.sites)), directed=False)
        return in_order_of_appearance(group[self.start])

    def _absorb(self, floor: int, cap: float) -> None:
        for small in range(len(self.rows)):
            while self.borders[small] and self.rows[small] < floor:
                _, (_, a, b) = min(
                    (max(self.rows[small] + self.rows[other], cap), self._entry(small, other))
                    for other in self.borders[small]
                )
                small, _ = self._merge(a, b)

    def _entry(self, a: int, b: int) -> tuple[float, int, int]:
        sites = self.sites[a], self.sites[b]
        gap = self.total[a] / sites[0] - self.total[b] / sites[1]
        cost = dissimilarity(self.linkage, self.borders[a][b], sites, gap)
        return (cost, a, b) if a < b else (cost, b, a)

    def _add_border(self, a: int, b: int, border: Border) -> None:
        known = self.borders[a].get(b)
        self.borders[a][b] = self.borders[b][a] = known.joined(border) if known else border

    def _merge(self, a: int, b: int) -> tuple[int, list[int]]:
        """Returns the surviving cluster, and the neighbours whose dissimilarity changed."""
        kept, gone = (a, b) if len(self.borders[a]) >= len(self.borders[b]) else (b, a)
        self.merges.append((kept, gone))
        self.sites[kept] += self.sites[gone]
        self.rows[kept] += self.rows[gone]
        self.total[kept] += self.total[gone]
        moved, self.borders[gone] = self.borders[gone], {}
        del moved[kept], self.borders[kept][gone]
        for other, border in moved.items():
            del self.borders[other][gone]
            self._add_border(kept, other, border)
        return kept, list(self.borders[kept] if self.linkage == "ward" else moved)
