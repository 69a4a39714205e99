"""Distances between supports, binned once, so that the covariance at any scale is one product."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.supports.kernel import Covariance, Nodes
from spatialzoo.gaussian.supports.system import Field
from spatialzoo.space.blocks import compact_groups

BLOCK_SOURCES = 300
# Bins are 4% apart, which interpolates a correlation to about 1e-4.
_LOG_STEP = 0.04


@dataclass(frozen=True)
class Pairs:
    """One block of sources. `shares` is (pairs, bins), and `index` maps (i, j) to its pair."""

    rows: Array
    distance: Array
    shares: sparse.csr_array
    index: Array

    def matrix(self, covariance: Covariance) -> Array:
        """Without nugget or white noise."""
        return np.asarray((self.shares @ covariance(self.distance))[self.index])

    @property
    def mean_distance(self) -> Array:
        """The support-averaged distances of equation 3.1."""
        return np.asarray((self.shares @ self.distance)[self.index])


def source_blocks(field: Field) -> list[Array]:
    return compact_groups(field.centres, BLOCK_SOURCES)


def bin_pairs(nodes: Nodes, supports: sparse.csr_array, rows: Array) -> Pairs:
    """`supports` holds the weights of just these rows."""
    count, (later, earlier) = len(rows), np.tril_indices(len(rows))
    index = np.zeros((count, count), dtype=int)
    index[later, earlier] = index[earlier, later] = np.arange(len(later))
    at, weight, ends = supports.indices, supports.data, supports.indptr
    if not nodes.area[at].any():  # Points need no bins.
        distance = nodes.distances(at, at)[later, earlier]
        return Pairs(rows, distance, sparse.eye_array(len(distance), format="csr"), index)
    extent = np.linalg.norm(np.ptp(nodes.xy[at], axis=0)) + np.sqrt(nodes.area[at].max())
    shortest = max(0.5 * np.sqrt(nodes.area[at].min()), 1e-6 * extent)
    bins = shortest * np.exp(_LOG_STEP * np.arange(np.log(extent / shortest) / _LOG_STEP + 2))
    owner, parts = np.repeat(np.arange(count), np.diff(ends)), []
    for i in range(count):
        own, others = slice(ends[i], ends[i + 1]), slice(ends[i + 1])
        distance = np.maximum(nodes.distances(at[own], at[others]), shortest)
        low = (np.log(distance / shortest) / _LOG_STEP).astype(int)
        mass = np.outer(weight[own], weight[others])
        upper = mass * (distance / bins[low] - 1) / np.expm1(_LOG_STEP)
        slot, size = (owner[others] * len(bins) + low).ravel(), (i + 1) * len(bins)
        shares = np.bincount(slot, (mass - upper).ravel(), size) + np.bincount(slot + 1, upper.ravel(), size)
        parts.append(sparse.csr_array(shares.reshape(i + 1, -1)))
    return Pairs(rows, bins, sparse.vstack(parts, format="csr"), index)


def scale_bounds(field: Field) -> tuple[float, float]:
    """From about a cell's width, below which scales look alike, to the domain's diameter."""
    nodes, used = field.layout.nodes, np.unique(field.supports.indices)
    extent = float(np.linalg.norm(np.ptp(nodes.xy[used], axis=0)))
    spacing = np.sqrt(np.median(nodes.area[used])) or extent / np.sqrt(len(used)) / 5
    return float(spacing / 2), extent
