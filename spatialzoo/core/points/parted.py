"""What cGP, cGP₀ and FSA share: groups of a capped size, which may borrow rows in prediction."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import require
from spatialzoo.core.points.process import ProcessModel
from spatialzoo.core.points.trend import Trend
from spatialzoo.observations import Observations
from spatialzoo.space.places import count_places

_SMALLEST_CAP, _LARGEST_CAP, _PLACES_AT_LARGEST_CAP = 250, 1000, 10_000
_MOST_GROUPS_BY_CHOICE = 10


@dataclass(frozen=True, kw_only=True)
class PartedProcess(ProcessModel):
    max_cluster_size: int | None = None
    borrow: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        valid = self.max_cluster_size is None or self.max_cluster_size >= 10
        require(valid, "--max-cluster-size must be at least 10.")
        require((self.borrow or 0) >= 0, "--borrow cannot be negative.")
        limits.CLUSTER_SIZE.check(self.borrow or 0)

    def cap(self, data: Observations) -> int:
        """The cost of a row grows with the square of its group's size, so large data get smaller groups."""
        usual = _LARGEST_CAP * (_PLACES_AT_LARGEST_CAP / count_places(data.xy)) ** (1 / 3)
        return self.max_cluster_size or int(round(np.clip(usual, _SMALLEST_CAP, _LARGEST_CAP), -1))

    def is_capped(self, trend: Trend) -> bool:
        """Whether the boundaries are there to save time, and not because the field has them."""
        return len(trend.groups) > _MOST_GROUPS_BY_CHOICE

    def borrowed(self, trend: Trend) -> int:
        usual = int(np.median(trend.places_in_group)) // 2 if self.is_capped(trend) else 0
        return usual if self.borrow is None else self.borrow

    def conditioning_rows(self, trend: Trend, wanted: list[int]) -> dict[int, Array]:
        """A group's own rows, and those of the `borrow` other places nearest to its territory."""
        if not (borrow := self.borrowed(trend)):
            return super().conditioning_rows(trend, wanted)
        partition, repeats = trend.partition, trend.repeats
        xy, side = repeats.xy, 30 * int(np.sqrt(len(trend.groups)) + 1)
        probes = xy.min(axis=0) + np.ptp(xy, axis=0) * np.indices((side, side)).reshape(2, -1).T / (side - 1)
        territories = members_of(partition.assign(probes), len(trend.groups))
        everywhere, rows, count = KDTree(xy), {}, len(repeats.place)
        rows_at = sparse.csr_array((np.ones(count), (repeats.place, np.arange(count))))
        for k in wanted:
            own = np.unique(repeats.place[trend.groups[k]])
            territory = np.vstack([xy[own], probes[territories[k]]])
            reach = min(len(xy), 12 * (len(own) + borrow))
            near = np.setdiff1d(everywhere.query(territory.mean(axis=0), reach)[1], own)
            order = np.argsort(KDTree(territory).query(xy[near])[0], kind="stable")
            rows[k] = np.r_[trend.groups[k], np.sort(rows_at[near[order[:borrow]]].indices)]
        return rows
