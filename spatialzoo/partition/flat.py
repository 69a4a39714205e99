"""Clusters in which the response hardly varies, such as the dry part of a map of rainfall.

A process cannot be fitted to one: its variance would go to zero, and its intervals with it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import InputError, plural
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import count_places

_NEARLY_ALL = 0.8


def _is_flat(values: Array) -> bool:
    return bool(np.unique(values, return_counts=True)[1].max() >= _NEARLY_ALL * len(values))


def refuse_constant(partition: Partition, y: Array, response: str) -> None:
    rounding = 1e-9 * y.std()
    for rows in members_of(partition.labels):
        if len(rows) > 2 and np.ptp(y[rows]) <= rounding:
            raise InputError(
                f"{response!r} is constant in one cluster, of {len(rows):,} rows, so that cluster has no "
                "covariance to fit. Use fewer --clusters, or a model with one covariance, such as fsa."
            )


def without_flat(partition: Partition, y: Array, response: str, most_places: int) -> Partition:
    """Each such cluster joins the nearest one that has room for it."""
    labels, site_labels, joined = partition.labels.copy(), partition.site_labels.copy(), 0
    members = members_of(labels)
    for k in range(len(members)):
        if not _is_flat(y[members[k]]) or (site_labels == k).all():
            continue
        own, others = site_labels == k, np.flatnonzero(site_labels != k)
        distance = KDTree(partition.sites[own]).query(partition.sites[others])[0]
        nearest = site_labels[others[np.argsort(distance, kind="stable")]]
        for other in dict.fromkeys(nearest.tolist()):
            both = np.r_[members[k], members[other]]
            if count_places(partition.xy[both]) <= most_places:
                labels[both], site_labels[own], members[other] = other, other, both
                joined += 1
                break
    if not joined:
        return partition
    kept = np.unique(site_labels)
    note = (
        f"{response!r} is constant, or nearly, in {plural(joined, 'cluster')}, where no covariance can be "
        f"fitted. Joining each to a neighbour lowered K to {len(kept)}."
    )
    labels, site_labels = np.searchsorted(kept, labels), np.searchsorted(kept, site_labels)
    return replace(partition, labels=labels, site_labels=site_labels, notes=[*partition.notes, note])
