"""Groups of rows that the likelihood takes as independent, and conditioning across their boundaries."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.model.data import ModelData
from spatialzoo.model.locations import Locations
from spatialzoo.model.setup import Setup
from spatialzoo.partition.crossing import crossable
from spatialzoo.partition.partition import BLOCKS, Partition
from spatialzoo.space.places import count_places

_SMALLEST_CAP = 250
_LARGEST_CAP = 1000
_LOCATIONS_AT_LARGEST_CAP = 10_000
_MOST_CLUSTERS_BY_CHOICE = 10
_FEWEST_ACROSS = 60  # Fewer, spread round a whole block, leave its edges as seams.


def size_cap(xy: Array, chosen: int | None) -> int:
    """The most locations in one block. A row's cost grows with its square, so large data get a lower one."""
    usual = _LARGEST_CAP * (_LOCATIONS_AT_LARGEST_CAP / count_places(xy)) ** (1 / 3)
    return chosen or int(round(np.clip(usual, _SMALLEST_CAP, _LARGEST_CAP), -1))


def add_partition(setup: Setup, partition: Partition) -> None:
    """Add a partition of the rows, in the transformed coordinates, to `setup`."""
    setup.notes += partition.notes
    setup.constants["group"] = "row", partition.labels
    setup.constants["sites"] = ("site", "axis"), partition.sites
    setup.constants["site_group"] = "site", partition.site_labels
    if partition.origin:
        setup.constants.attrs["partition_origin"] = partition.origin


def add_boundaries(blocks: "Blocks", partition: Partition) -> None:
    """Add a partition whose blocks each have a dense covariance, and say where predictions cross it."""
    setup = blocks.data.setup
    add_partition(setup, partition)
    limits.CLUSTER_SIZE.check(blocks.sizes.max())
    across = crossable(partition, setup.response_less_offset, setup["covariates"])
    setup.constants["crossable"] = ("this_group", "other_group"), across.astype(np.int8)
    if len(blocks) == 1 or not blocks.most_across:
        return
    if partition.origin == BLOCKS:
        where = "a block's edges"
    elif blocks.borrow is None:
        where = "the boundaries that the cap on size made"
    else:
        where = "any boundary, even a true one"
    setup.notes.append(
        f"Predictions also condition on up to {blocks.most_across:,} nearby locations across {where}, "
        "which the likelihood takes as independent. --borrow 0 turns that off."
    )


class Blocks:
    """Reads the partition of a setup.

    Args:
        data: The fitted rows.
        borrow: The most locations from across a boundary that a block's predictions condition on. By
            default, only across the boundaries that exist to save time.
    """

    are_given = False  # Whether the user drew the boundaries.

    def __init__(self, data: ModelData, borrow: int | None = 0) -> None:
        self.data = data
        self.borrow = borrow

    def __len__(self) -> int:
        return int(self.data.setup["group"].max()) + 1

    def __bool__(self) -> bool:
        return True

    @cached_property
    def partition(self) -> Partition:
        """In the transformed coordinates."""
        setup = self.data.setup
        origin = setup.constants.attrs.get("partition_origin")
        return Partition(self.data.xy, setup["group"], setup["sites"], setup["site_group"], origin=origin)

    @cached_property
    def rows(self) -> list[Array]:
        """Each block's rows, in an order that no file's order changes."""
        order = self.data.sorted_rows
        return [order[at] for at in members_of(self.partition.labels[order])]

    @cached_property
    def sizes(self) -> Array:
        """(blocks,): the number of distinct locations in each."""
        return np.bincount(self.partition.labels[self.data.repeats.first_rows])

    def of_nodes(self, locations: Locations) -> Array:
        """(nodes,): the block of each quadrature node, which is that of the nearest site."""
        return self.partition.assign(locations.quadrature.xy)

    @cached_property
    def _crossable(self) -> Array:
        """(blocks, blocks): whether predictions in one may condition on another's rows."""
        count = len(self)
        if self.borrow is not None:
            return np.ones((count, count), dtype=bool)
        if (saved := self.data.setup.get("crossable")) is not None:
            return np.asarray(saved, dtype=bool)
        # Formats 1 and 2 do not say what made a boundary. Past 10 blocks it was usually the cap.
        is_capped = count > _MOST_CLUSTERS_BY_CHOICE and not self.are_given
        return np.eye(count, dtype=bool) | is_capped

    @property
    def most_across(self) -> int:
        """The most locations from beyond its boundary that a block's predictions condition on."""
        if self.borrow is not None:
            return self.borrow
        if self._crossable.sum() == len(self):
            return 0
        half = int(np.median(self.sizes)) // 2
        is_old_format = self.data.setup.get("crossable") is None
        return half if is_old_format else max(half, _FEWEST_ACROSS)

    def conditioning_rows(self, wanted: list[int]) -> dict[int, Array]:
        """For each of these blocks: its own rows, and then the nearest that it may take from the others."""
        most = self.most_across
        if not most:
            return {k: self.rows[k] for k in wanted}
        repeats = self.data.repeats
        xy = repeats.xy
        block_of_location = self.partition.labels[repeats.first_rows]
        # A grid marks out each block's territory, which may reach far beyond its rows.
        side = 30 * int(np.sqrt(len(self)) + 1)
        grid = xy.min(axis=0) + np.ptp(xy, axis=0) * np.indices((side, side)).reshape(2, -1).T / (side - 1)
        territories = members_of(self.partition.assign(grid), len(self))
        everywhere = KDTree(xy)
        rows = {}
        for k in wanted:
            inside = np.unique(repeats.place[self.rows[k]])
            territory = np.vstack([xy[inside], grid[territories[k]]])
            candidates = min(len(xy), 12 * (len(inside) + most))
            near = np.setdiff1d(everywhere.query(territory.mean(axis=0), candidates)[1], inside)
            near = near[self._crossable[k, block_of_location[near]]]
            order = np.argsort(KDTree(territory).query(xy[near])[0], kind="stable")
            across = np.sort(repeats.summing[near[order[:most]]].indices)
            rows[k] = np.r_[self.rows[k], across]
        return rows
