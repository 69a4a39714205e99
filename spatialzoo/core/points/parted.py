"""What cGP, cGP₀ and FSA share: groups of a capped size, which may borrow rows in prediction."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import require
from spatialzoo.core.points.process import ProcessModel
from spatialzoo.core.points.trend import Trend


@dataclass(frozen=True, kw_only=True)
class PartedProcess(ProcessModel):
    max_cluster_size: int = 1000
    borrow: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.max_cluster_size >= 10, "--max-cluster-size must be at least 10.")
        require(self.borrow >= 0, "--borrow cannot be negative.")
        limits.CLUSTER_SIZE.check(self.borrow)

    def conditioning_rows(self, trend: Trend, wanted: list[int]) -> dict[int, Array]:
        """A group's own rows, and those of the `borrow` other places nearest to its territory."""
        if not self.borrow:
            return super().conditioning_rows(trend, wanted)
        partition, repeats = trend.partition, trend.repeats
        xy, side = repeats.xy, 30 * int(np.sqrt(len(trend.groups)) + 1)
        probes = xy.min(axis=0) + np.ptp(xy, axis=0) * np.indices((side, side)).reshape(2, -1).T / (side - 1)
        territories = members_of(partition.assign(probes), len(trend.groups))
        everywhere, rows = KDTree(xy), {}
        for k in wanted:
            own = np.unique(repeats.place[trend.groups[k]])
            territory = np.vstack([xy[own], probes[territories[k]]])
            reach = min(len(xy), 12 * (len(own) + self.borrow))
            near = np.setdiff1d(everywhere.query(territory.mean(axis=0), reach)[1], own)
            order = np.argsort(KDTree(territory).query(xy[near])[0], kind="stable")
            rows[k] = np.r_[
                trend.groups[k], np.flatnonzero(np.isin(repeats.place, near[order[: self.borrow]]))
            ]
        return rows
