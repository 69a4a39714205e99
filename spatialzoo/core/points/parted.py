"""What cGP, cGP₀ and FSA share: groups of a capped size, and conditioning across their boundaries."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import require
from spatialzoo.core.points.process import ProcessModel
from spatialzoo.core.points.trend import Trend
from spatialzoo.model.setup import Setup
from spatialzoo.observations import Observations
from spatialzoo.partition.crossing import crossable
from spatialzoo.partition.partition import BLOCKS, Partition
from spatialzoo.space.places import count_places

_SMALLEST_CAP, _LARGEST_CAP, _PLACES_AT_LARGEST_CAP = 250, 1000, 10_000
_MOST_GROUPS_BY_CHOICE = 10
_FEWEST_BORROWED = 60  # Fewer, spread round a whole block, leave its edges as seams.


@dataclass(frozen=True, kw_only=True)
class PartedProcess(ProcessModel):
    takes_gamma_priors = True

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

    @property
    def has_given_clusters(self) -> bool:
        """Whether the user drew the boundaries."""
        return False

    def add_partition(self, setup: Setup, partition: Partition) -> None:
        super().add_partition(setup, partition)
        across = crossable(partition, setup["response"], setup["covariates"])
        setup.constants["crossable"] = ("this_group", "other_group"), across.astype(np.int8)
        trend = self.trend(setup)
        if not (borrow := self.borrowed(trend)) or len(trend.groups) == 1:
            return
        if partition.origin == BLOCKS:
            where = "a block's edges"
        elif self.borrow is None:
            where = "the boundaries that the cap on size made"
        else:
            where = "any boundary, even a true one"
        setup.notes.append(
            f"Predictions also condition on up to {borrow:,} nearby places across {where}, which the "
            "likelihood takes as independent. --borrow 0 turns that off."
        )

    def crossable(self, trend: Trend) -> Array:
        """(groups, groups): whether predictions in one group may condition on another's rows."""
        groups = len(trend.groups)
        if self.borrow is not None:
            return np.ones((groups, groups), dtype=bool)
        if "crossable" in trend.setup.constants:
            return trend.setup["crossable"].astype(bool)
        # Formats 1 and 2 do not say what made a boundary. Past 10 groups it was usually the cap.
        is_capped = groups > _MOST_GROUPS_BY_CHOICE and not self.has_given_clusters
        return np.eye(groups, dtype=bool) | is_capped

    def borrowed(self, trend: Trend) -> int:
        """The most places from beyond its boundary that a group's predictions condition on."""
        if self.borrow is not None:
            return self.borrow
        if self.crossable(trend).sum() == len(trend.groups):
            return 0
        half = int(np.median(trend.places_in_group)) // 2
        return max(half, _FEWEST_BORROWED) if "crossable" in trend.setup.constants else half

    def conditioning_rows(self, trend: Trend, wanted: list[int]) -> dict[int, Array]:
        """A group's own rows, and those of the places nearest to its territory that it may borrow."""
        if not (borrow := self.borrowed(trend)):
            return super().conditioning_rows(trend, wanted)
        partition, repeats = trend.partition, trend.repeats
        xy = repeats.xy
        across = self.crossable(trend)
        group_of_place = partition.labels[repeats.first_rows]
        side = 30 * int(np.sqrt(len(trend.groups)) + 1)
        probes = xy.min(axis=0) + np.ptp(xy, axis=0) * np.indices((side, side)).reshape(2, -1).T / (side - 1)
        territories = members_of(partition.assign(probes), len(trend.groups))
        everywhere = KDTree(xy)
        rows = {}
        for k in wanted:
            own = np.unique(repeats.place[trend.groups[k]])
            territory = np.vstack([xy[own], probes[territories[k]]])
            candidates = min(len(xy), 12 * (len(own) + borrow))
            near = np.setdiff1d(everywhere.query(territory.mean(axis=0), candidates)[1], own)
            near = near[across[k, group_of_place[near]]]
            order = np.argsort(KDTree(territory).query(xy[near])[0], kind="stable")
            rows[k] = np.r_[trend.groups[k], np.sort(repeats.summing[near[order[:borrow]]].indices)]
        return rows
