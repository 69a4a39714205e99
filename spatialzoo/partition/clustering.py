"""From values at points to a Partition, by any of the paper's algorithms."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.base.errors import plural, require, require_choice
from spatialzoo.partition import choose
from spatialzoo.partition.agglomerative import Agglomeration
from spatialzoo.partition.divisive import Division
from spatialzoo.partition.linkage import LINKAGES
from spatialzoo.partition.partition import DIFFERENCES, Partition
from spatialzoo.partition.sites import Sites, default_lattice

_ROWS_PER_CLUSTER = 250


@dataclass(frozen=True)
class Clustering:
    """How to cluster a field by its finite differences.

    Attributes:
        clusters: K, or a rule that chooses it from 1 to 20: "gap" for the gap statistic;
            "aic" or "bic" for the least of that criterion; "elbow" for the elbow of adjusted R²;
            "cross-validation" for the log score at held-out locations. By default, one cluster for every 250
            rows, from 2 to 10.
        method: "agglomerative" or "divisive".
        linkage: "ward", "single", "complete" or "average".
        lattice: Average to about this many cells a side first; 0 for the raw points.
        on: Cluster the "response", or the "residuals" of its regression on the covariates.
        min_size: The fewest rows in a cluster.
        max_size: The most rows in a cluster. It can raise K.
    """

    clusters: int | str | None = None
    method: str = "agglomerative"
    linkage: str = "ward"
    lattice: int | None = None
    on: str = "response"
    min_size: int | None = None
    max_size: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.clusters, str):
            require_choice("--clusters, if not a number,", self.clusters, choose.RULES)
        elif self.clusters is not None:
            whole = isinstance(self.clusters, int | np.integer) and self.clusters >= 1
            require(whole, f"--clusters must be a whole number from 1; got {self.clusters!r}.")
        require_choice("The clustering method", self.method, ("agglomerative", "divisive"))
        require_choice("--linkage", self.linkage, LINKAGES)
        require_choice("--on", self.on, ("response", "residuals"))
        require(self.lattice in (None, 0) or (self.lattice or 0) > 1, "--lattice is 0, or over 1.")
        require(
            self.max_size is None or self.max_size >= max(self.min_size or 1, 1),
            "The largest cluster size must be at least the smallest.",
        )

    def partition(
        self, xy: Array, values: Array, covariates: Array | None = None, seed: int = 1
    ) -> Partition:
        """Cluster `values` at the projected points `xy`."""
        covariates = np.zeros((len(xy), 0)) if covariates is None else covariates
        values, sites = self.field(values, covariates), self.sites(xy)
        averages, curve, notes = sites.average(values), None, []
        if isinstance(self.clusters, str):
            wanted, curve = self._choose(xy, sites, values, covariates, seed)
            notes.append(f"The {self.clusters} rule chose K = {wanted}, from 1 to {len(curve)}.")
        else:
            wanted = self._count(xy)
        require(
            wanted <= len(averages),
            f"{wanted} clusters were asked for, but there are only {len(averages)} locations to "
            "cluster. Lower --clusters, or raise --lattice.",
        )
        site_labels = self.label_sites(sites, averages, wanted)
        labels = site_labels[sites.of_row]
        notes += self._size_notes(np.bincount(labels), wanted)
        uncapped = None
        if self.max_size and len(xy) + (self.min_size or 1) > self.max_size:
            uncapped = replace(self, max_size=None).label_sites(sites, averages, wanted)
        return Partition(
            xy, labels, sites.xy, site_labels, curve=curve, notes=notes, origin=DIFFERENCES, uncapped=uncapped
        )

    def field(self, values: Array, covariates: Array) -> Array:
        """What is clustered: the values, or their residuals."""
        if self.on == "response":
            return values
        design = np.column_stack([np.ones(len(values)), covariates])
        return np.asarray(values - design @ np.linalg.lstsq(design, values, rcond=None)[0])

    def _count(self, xy: Array) -> int:
        """K, or the most that a rule may choose."""
        if self.clusters is None:
            return int(np.clip(len(xy) // _ROWS_PER_CLUSTER, 2, 10))
        return choose.MOST_CLUSTERS if isinstance(self.clusters, str) else int(self.clusters)

    def sites(self, xy: Array) -> Sites:
        lattice = (
            default_lattice(xy, self._count(xy), self.max_size) if self.lattice is None else self.lattice
        )
        return Sites.build(xy, lattice)

    def label_sites(self, sites: Sites, averages: Array, clusters: int) -> Array:
        floor, cap = self.min_size or 1, self.max_size or math.inf
        start = None
        if self.method == "divisive":
            division = Division(sites, averages, self.linkage)
            while True:
                rows = np.bincount(division.labels, sites.rows)
                short = (rows >= floor).sum() < clusters
                if not division.split((rows > cap) | (short & (rows >= 2 * floor))):
                    break
            start = division.labels
        merging = Agglomeration(sites, averages, self.linkage, start)
        merging.merge_down_to(clusters, floor, cap)
        return merging.labels()

    def _hierarchy(self, sites: Sites, averages: Array) -> list[Array]:
        most = max(1, min(choose.MOST_CLUSTERS, len(averages) // 3))
        if self.method == "agglomerative":
            merging = Agglomeration(sites, averages, self.linkage)
            merging.merge_down_to(1)
            return [merging.labels(len(averages) - k) for k in range(1, most + 1)]
        division = Division(sites, averages, self.linkage)
        levels = [division.labels]
        while len(levels) < most and division.split():
            levels.append(in_order_of_appearance(division.labels))
        return levels

    def _choose(
        self, xy: Array, sites: Sites, values: Array, covariates: Array, seed: int
    ) -> tuple[int, pd.DataFrame]:
        """Rows at one location count once: they are no independent evidence of a cluster."""
        places, first, place = np.unique(xy, axis=0, return_index=True, return_inverse=True)
        columns = pd.DataFrame(np.column_stack([values, covariates]))
        means = columns.groupby(place.ravel()).mean().to_numpy()
        of_places = replace(sites, of_row=sites.of_row[first])
        field = choose.ClusteredField(
            places, means[:, 0], means[:, 1:], of_places, partial(self._hierarchy, sites)
        )
        if self.clusters == choose.CROSS_VALIDATION:
            return choose.by_cross_validation(field, partial(self._recluster, places, field.values), seed)
        return choose.by_rule(str(self.clusters), field, seed)

    def _recluster(self, xy: Array, values: Array, places: Array) -> list[Array]:
        """These places' clusters for K = 1, 2, ..., found without the others."""
        sites = self.sites(xy[places])
        return [labels[sites.of_row] for labels in self._hierarchy(sites, sites.average(values[places]))]

    def _size_notes(self, sizes: Array, wanted: int) -> list[str]:
        notes = []
        if len(sizes) > wanted:
            notes.append(f"The cap of {self.max_size:,} rows raised K from {wanted} to {len(sizes)}.")
        if len(sizes) < wanted:
            notes.append(f"The floor of {self.min_size or 1:,} rows lowered K from {wanted} to {len(sizes)}.")
        if self.max_size and (over := int((sizes > self.max_size).sum())):
            notes.append(f"{plural(over, 'cluster')} could not be kept to {self.max_size:,} rows.")
        return notes
