"""Each row's own share of its site, and its cavity: its linear predictor given all the other rows."""

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.propagation import Node

# A cavity's precision is a difference. Below this share of the row's own, it is lost to rounding.
_LEAST_REMAINDER = 1e-7


def shares_of_sites(model: LatentModel, node: Node) -> tuple[Array, Array, Array]:
    """Return each row's linear predictor, and the precision and the slope there of its share of its site.

    Rows divide a site by their working weights, and each keeps its own slope about their mean.
    """
    site = model.site_rows.site
    summing = model.site_rows.summing
    mean = model.at_sites(node.effects)
    slope = node.swept.score - node.swept.precision * mean
    if len(mean) == len(site):
        return mean, node.swept.precision, slope
    values, _ = model.hyperparameters.at(node.free)
    field = mean[site] + model.centre
    rows = model.site_rows.rows
    response, variance = rows.working_responses(field, rows.family.psi_in(values))
    share = 1 / variance / (summing @ (1 / variance))[site]
    own_slope = (response - field) / variance
    return (
        mean[site],
        share * node.swept.precision[site],
        own_slope + share * (slope - summing @ own_slope)[site],
    )


def cavities_at(model: LatentModel, node: Node) -> Array | None:
    """(2, rows): their means, less the centre, and their log sds. None if rounding hides one."""
    mean, precision, slope = shares_of_sites(model, node)
    variance = node.variance[model.site_rows.site]
    remainder = 1 - precision * variance
    if remainder.min() < _LEAST_REMAINDER:
        return None
    return np.array([mean - variance / remainder * slope, np.log(variance / remainder) / 2])
