"""Where EP is weak: an effect whose posterior many sites skew together.

Each site is matched as if the others were normal. Where they all lean one way, as rows with no events do,
the effect that they share comes out too certain.
"""

import numpy as np

from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.linear_posterior import LinearPosterior
from spatialzoo.inference.ep.propagation import Node
from spatialzoo.inference.ep.site_rows import equal_rows

_FEWEST_SITES = 3
_MOST_EFFECTS = 0.9  # The quantile that stands for the random effects.


def shared_skewness(model: LatentModel, node: Node) -> dict[str, float]:
    """To first order: the largest among the coefficients, and a high one among the shared random effects."""
    covariance = LinearPosterior(model, model.prior(node.free), node.sites).covariance(False)
    among_dense = covariance.root.T @ covariance.root
    correlation = (
        covariance.net_design @ among_dense / np.sqrt(np.outer(node.variance, among_dense.diagonal()))
    )
    of_coefficients = node.skewness @ correlation**3

    # Sites with the same random effects move almost as one.
    group = equal_rows(model.sparse_design)
    is_shared = (np.bincount(group) >= _FEWEST_SITES) & bool(model.pattern.size)
    of_groups = np.abs(np.bincount(group, node.skewness)) * is_shared
    return {
        "coefficient_skewness": float(np.abs(of_coefficients).max()),
        "effect_skewness": float(np.quantile(of_groups, _MOST_EFFECTS)),
    }
