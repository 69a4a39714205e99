"""Knots spread evenly over an irregular domain."""

import numpy as np
from scipy.spatial import KDTree
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.radial import RADIUS_PER_SPACING, RadialBasis

RADII = ("median", "least")
_CANDIDATES = 20_000


def space_filling_basis(
    nodes: Array, area: Array, count: int, profile: str, rule: str = "median"
) -> RadialBasis:
    """`count` functions that between them cover every node of a domain's quadrature.

    Knots start as a farthest-point design, and k-means evens them out. Nothing is random.
    The radius follows the "median" distance between neighbouring knots, or the "least".
    """
    stride = -(-len(nodes) // _CANDIDATES)
    candidates = nodes[::stride]
    chosen = [int(np.linalg.norm(candidates - candidates.mean(axis=0), axis=1).argmin())]
    distance = np.full(len(candidates), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    with threadpool_limits(1):
        design = KMeans(count, init=candidates[chosen], n_init=1, max_iter=50)
        knots = design.fit(candidates, sample_weight=area[::stride] / area.mean()).cluster_centers_
    tree = KDTree(knots)
    spacings = tree.query(knots, k=2)[0][:, 1]
    if rule == "least":
        radius = RADIUS_PER_SPACING * spacings.min()
    else:
        # Wendland functions are narrower than bisquares of the same radius.
        radius = RADIUS_PER_SPACING * np.median(spacings) * (1.75 if profile == "wendland" else 1)
    radius = max(radius, 1.1 * tree.query(nodes)[0].max())
    return RadialBasis(knots, np.full(count, radius), profile)
