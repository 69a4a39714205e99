"""Divisive clustering of Voronoi neighbours (Table 2)."""

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.partition.linkage import Border, dissimilarity
from spatialzoo.partition.sites import Sites


class Division:
    """Clusters of sites that split one at a time, at their steepest edge."""

    def __init__(self, sites: Sites, averages: Array, linkage: str) -> None:
        self.edges, self.averages, self.linkage = sites.edges, averages, linkage
        self.differences = sites.differences(averages)
        self.labels = np.zeros(len(averages), dtype=int)
        self.near: list[list[tuple[int, float, float]]] = [[] for _ in averages]
        for (a, b), length, d in zip(
            sites.edges.tolist(), sites.lengths.tolist(), self.differences.tolist(), strict=True
        ):
            self.near[a].append((b, length, d))
            self.near[b].append((a, length, d))

    def split(self, allowed: Array | None = None) -> bool:
        """Split one of the `allowed` clusters. False if none has an edge to split at."""
        first, second = self.labels[self.edges.T]
        inside = (first == second) & (True if allowed is None else allowed[first])
        if not inside.any():
            return False
        seeds = self.edges[np.where(inside, self.differences, -1).argmax()].tolist()
        side = self._grow(seeds, self.labels == self.labels[seeds[0]])
        self.labels = np.where(side == 1, self.labels.max() + 1, self.labels)
        return True

    def _grow(self, seeds: list[int], free: Array) -> Array:
        """Give each free site to one of two growing halves, least dissimilar first."""
        halves = [_Half(self.averages), _Half(self.averages)]
        side = np.full(len(free), -1)
        free[seeds] = False
        for number, seed in enumerate(seeds):
            side[seed] = number
            halves[number].take(seed, self.near[seed], free)
        # The seeds' common neighbours go first: they fix where the boundary starts.
        first = set(halves[0].slot) & set(halves[1].slot)
        while halves[0].slot or halves[1].slot:
            _, site, number = min(
                (*half.closest(self.linkage, first), number)
                for number, half in enumerate(halves)
                if half.slot
            )
            free[site], side[site] = False, number
            first.discard(site)
            for half in halves:
                half.forget(site)
            halves[number].take(site, self.near[site], free)
        return side


class _Half:
    """A growing cluster, with the borders to its free neighbours packed in one array."""

    def __init__(self, averages: Array) -> None:
        self.averages = averages
        self.sites, self.total = 0, 0.0
        self.slot: dict[int, int] = {}
        self.frontier = np.empty((len(Border._fields) + 2, len(averages)))

    def take(self, site: int, near: list[tuple[int, float, float]], free: Array) -> None:
        self.sites += 1
        self.total += self.averages[site]
        for other, length, d in near:
            if free[other]:
                border = Border(1, length, d, d, d)
                if other in self.slot:
                    border = border.joined(Border(*self.frontier[2:, self.slot[other]].tolist()))
                slot = self.slot.setdefault(other, len(self.slot))
                self.frontier[:, slot] = other, self.averages[other], *border

    def forget(self, site: int) -> None:
        slot = self.slot.pop(site, None)
        if slot is not None and slot < len(self.slot):
            self.frontier[:, slot] = self.frontier[:, len(self.slot)]
            self.slot[int(self.frontier[0, slot])] = slot

    def closest(self, linkage: str, among: set[int]) -> tuple[float, int]:
        slots = [self.slot[site] for site in sorted(among)] or slice(len(self.slot))
        site, average, *border = self.frontier[:, slots]
        gap = average - self.total / self.sites
        cost = dissimilarity(linkage, Border(*border), (self.sites, 1), gap)
        best = cost.argmin()
        return float(cost[best]), int(site[best])
