"""Sums over rows whose weights are 1 / (s + V), for every s at once, from a few of the variances V.

The weight is interpolated in V between nodes Vⱼ, by rational functions with poles at −Vⱼ:

    1 / (s + V) ≈ Σⱼ shareⱼ(V) / (s + Vⱼ)

Its relative error is |B(V) B(s)|, where B(x) = ∏ⱼ (x − Vⱼ) / (x + Vⱼ). No factor of B exceeds 1, so
nodes that make B small at each row's V bound the error at every s from 0 up.
"""

import numpy as np

from spatialzoo.base.arrays import Array


def variance_nodes(variance: Array, tolerance: float) -> tuple[Array, Array]:
    """Choose nodes among the positive variances, (rows,), until no weight's relative error is over this.

    Returns:
        The nodes, (nodes,), and each row's share in each, (nodes, rows).
    """
    chosen = []
    error = np.ones(len(variance))
    while error.max() > tolerance:
        node = variance[error.argmax()]
        chosen.append(node)
        error *= np.abs(variance - node) / (variance + node)

    nodes = np.array(chosen)
    factors = (variance - nodes[:, None]) / (variance + nodes[:, None])
    shares = np.empty(factors.shape)
    for j, node in enumerate(nodes):
        is_other = nodes != node
        at_node = (node - nodes[is_other]) / (node + nodes[is_other])
        shares[j] = (factors[is_other] / at_node[:, None]).prod(axis=0) * 2 * node / (variance + node)
    return nodes, shares
