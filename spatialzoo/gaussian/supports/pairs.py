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
    """The distances between the sources of one block.

    Attributes:
        rows: (sources,), the block's observations.
        distance: (bins,), the distance of each bin.
        shares: (pairs, bins), how the distances between two sources' nodes are spread over the bins.
        index: (sources, sources), the pair that two sources make.
    """

    rows: Array
    distance: Array
    shares: sparse.csr_array
    index: Array

    def matrix(self, covariance: Covariance) -> Array:
        """Return the block's covariance matrix, (sources, sources), without nugget or white noise."""
        return np.asarray((self.shares @ covariance(self.distance))[self.index])

    @property
    def mean_distance(self) -> Array:
        """(sources, sources): the support-averaged distances of equation 3.1."""
        return np.asarray((self.shares @ self.distance)[self.index])


def source_blocks(field: Field) -> list[Array]:
    """Split the observations into compact blocks, and return the indices of each."""
    return compact_groups(field.centres, BLOCK_SOURCES)


def bin_pairs(nodes: Nodes, supports: sparse.csr_array, rows: Array) -> Pairs:
    """Bin the distances between the nodes of each pair of sources in one block.

    Args:
        nodes: All the quadrature nodes.
        supports: (len(rows), nodes), the weights of the block's sources.
        rows: The indices of the block's observations.
    """
    count = len(rows)
    later, earlier = np.tril_indices(count)
    index = np.zeros((count, count), dtype=int)
    index[later, earlier] = index[earlier, later] = np.arange(len(later))
    used = supports.indices
    if not nodes.area[used].any():  # Points need no bins.
        distance = nodes.distances(used, used)[later, earlier]
        return Pairs(rows, distance, sparse.eye_array(len(distance), format="csr"), index)

    longest = np.linalg.norm(np.ptp(nodes.xy[used], axis=0)) + np.sqrt(nodes.area[used].max())
    shortest = max(0.5 * np.sqrt(nodes.area[used].min()), 1e-6 * longest)
    steps = np.arange(np.log(longest / shortest) / _LOG_STEP + 2)
    bins = shortest * np.exp(_LOG_STEP * steps)
    return Pairs(rows, bins, _shares_of_bins(nodes, supports, bins), index)


def _shares_of_bins(nodes: Nodes, supports: sparse.csr_array, bins: Array) -> sparse.csr_array:
    """(pairs, bins). Each distance is split linearly between the bin below it and the bin above."""
    count = supports.shape[0]
    starts = supports.indptr
    source = np.repeat(np.arange(count), np.diff(starts))
    shortest = bins[0]
    by_source = []
    for i in range(count):
        this = slice(starts[i], starts[i + 1])
        up_to_this = slice(starts[i + 1])
        distance = np.maximum(nodes.distances(supports.indices[this], supports.indices[up_to_this]), shortest)
        lower_bin = (np.log(distance / shortest) / _LOG_STEP).astype(int)
        mass = np.outer(supports.data[this], supports.data[up_to_this])
        upper_mass = mass * (distance / bins[lower_bin] - 1) / np.expm1(_LOG_STEP)

        slot = (source[up_to_this] * len(bins) + lower_bin).ravel()
        size = (i + 1) * len(bins)
        shares = np.bincount(slot, (mass - upper_mass).ravel(), size)
        shares += np.bincount(slot + 1, upper_mass.ravel(), size)
        by_source.append(sparse.csr_array(shares.reshape(i + 1, -1)))
    return sparse.vstack(by_source, format="csr")


def scale_bounds(field: Field) -> tuple[float, float]:
    """Bound the scale: from about a cell's width, below which all look alike, to the domain's diameter."""
    nodes = field.layout.nodes
    used = np.unique(field.supports.indices)
    diameter = float(np.linalg.norm(np.ptp(nodes.xy[used], axis=0)))
    spacing = np.sqrt(np.median(nodes.area[used]))
    if not spacing:  # The sources are points.
        spacing = diameter / np.sqrt(len(used)) / 5
    return float(spacing / 2), diameter
