"""Knots spread evenly over an irregular domain."""

from math import ceil

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.radial import RADIUS_PER_SPACING, RadialBasis

RADII = ("median", "least")
_CANDIDATES = 20_000


def space_filling_basis(
    nodes: Array, area: Array, count: int, profile: str, rule: str = "median"
) -> RadialBasis:
    """Build radial functions that between them cover every node of a domain's quadrature.

    Knots start as a farthest-point design, and k-means evens them out. Nothing is random.

    Args:
        nodes: (nodes, 2), the quadrature's coordinates.
        area: (nodes,), the area that each node stands for.
        count: The number of functions.
        profile: "bisquare" or "wendland".
        rule: Whether the radius follows the "median" distance between neighbouring knots, or the "least".
    """
    from sklearn.cluster import KMeans

    stride = ceil(len(nodes) / _CANDIDATES)
    candidates = nodes[::stride]
    weight = area[::stride] / area.mean()
    start = _farthest_point_design(candidates, count)
    with threadpool_limits(1):
        k_means = KMeans(count, init=start, n_init=1, max_iter=50)
        knots = k_means.fit(candidates, sample_weight=weight).cluster_centers_
    radius = _common_radius(knots, nodes, profile, rule)
    return RadialBasis(knots, np.full(count, radius), profile)


def _farthest_point_design(candidates: Array, count: int) -> Array:
    """(count, 2): the most central candidate, and then always the one farthest from those taken."""
    from_centre = np.linalg.norm(candidates - candidates.mean(axis=0), axis=1)
    taken = [int(from_centre.argmin())]
    distance = np.full(len(candidates), np.inf)
    while len(taken) < count:
        from_latest = np.linalg.norm(candidates - candidates[taken[-1]], axis=1)
        distance = np.minimum(distance, from_latest)
        taken.append(int(distance.argmax()))
    return candidates[taken]


def _common_radius(knots: Array, nodes: Array, profile: str, rule: str) -> float:
    """The radius that `rule` gives, or more if that would leave a node uncovered."""
    tree = KDTree(knots)
    spacings = tree.query(knots, k=2)[0][:, 1]
    if rule == "least":
        radius = RADIUS_PER_SPACING * spacings.min()
    else:
        radius = RADIUS_PER_SPACING * np.median(spacings)
        if profile == "wendland":  # It is narrower than a bisquare of the same radius.
            radius *= 1.75
    to_nearest_knot, _ = tree.query(nodes)
    return max(radius, 1.1 * to_nearest_knot.max())
