"""The clusters that a model's `clusters` setting asks for: the user's own, or found from the data."""

from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require
from spatialzoo.gaussian.known_variances import denoised
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.io.table import in_order_of
from spatialzoo.observations import Observations
from spatialzoo.partition.choose import RULES
from spatialzoo.partition.clustering import Clustering
from spatialzoo.partition.flat import refuse_constant, without_flat
from spatialzoo.partition.labels import read_labels
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import centres

MIN_CLUSTER_SIZE = 30
# Among fewer locations, a boundary that only follows noise leaves the intervals too narrow.
_FEWEST_ALWAYS_SPLIT = 100


def column_of(setting: Any) -> str | None:
    """The column that holds the user's own clusters, if `setting` names one."""
    return setting if isinstance(setting, str) and setting not in RULES else None


def are_given(setting: Any) -> bool:
    """Whether `setting` is the user's own partition, in any form."""
    return column_of(setting) is not None or isinstance(setting, Partition) or np.ndim(setting) > 0


def clusters_of(data: Observations, setting: Any, cap: int, seed: int) -> Partition:
    """The partition of the usable rows.

    Args:
        data: The observations, in the transformed coordinates.
        setting: As `CGP0.clusters`.
        cap: The most locations in a cluster that is found from the data.
        seed: For the rules that choose K.
    """
    if are_given(setting):
        partition = Partition.from_labels(data.xy, _given_labels(data, setting))
    else:
        partition = _found(data, setting, cap, seed)
    refuse_constant(partition, data.y, data.schema.response)
    return partition


def _given_labels(data: Observations, setting: Any) -> Array:
    if isinstance(setting, Partition):
        same = setting.projection in (data.schema.projection, Partition.projection)
        require(same, "The partition was made in another projection. Pass its labels.")
        return setting.assign(centres(data.schema.projection.apply(data.places)[data.usable]))
    if (column := column_of(setting)) is not None:
        if not data.table.find(column) and (rules := get_close_matches(column, RULES, n=1, cutoff=0.8)):
            raise InputError(f"--clusters {column!r} is no column and no rule. Did you mean {rules[0]}?")
        setting = read_labels(data.table, column)
    return np.asarray(in_order_of(setting, data.table.frame.index, "rows")[data.usable])


def _found(data: Observations, setting: Any, cap: int, seed: int) -> Partition:
    """Locations are clustered by their means, however often each was observed."""
    clustering = setting if isinstance(setting, Clustering) else Clustering(setting)
    repeats = Repeats.of(data.xy)
    cap = clustering.max_size or cap
    floor = min(MIN_CLUSTER_SIZE, len(repeats.xy) // 4, cap // 4)
    clustering = replace(clustering, min_size=clustering.min_size or floor, max_size=cap)
    equally = np.ones(len(data))
    values = repeats.means(denoised(data.xy, data.y_less_offset, data.errors[data.usable]), equally)
    x = repeats.means(data.x, equally)
    of_locations = clustering.partition(repeats.xy, values, x, seed)
    if setting is None and len(repeats.xy) < _FEWEST_ALWAYS_SPLIT:
        by_gap = replace(clustering, clusters="gap").partition(repeats.xy, values, x, seed)
        if len(by_gap.sizes) == 1:
            note = "So few locations show no boundary, and form one cluster. --clusters 2 makes two."
            of_locations = replace(by_gap, notes=[note])
    of_rows = replace(of_locations, xy=data.xy, labels=of_locations.labels[repeats.place])
    return without_flat(of_rows, data.y, data.schema.response, max(cap, limits.CLUSTER_SIZE.most // 2))
