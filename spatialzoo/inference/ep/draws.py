"""Joint draws: the hyperparameters from their surface, and the effects through the nearest node's factor."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array, Draws, child_seed
from spatialzoo.base.workers import run_tasks
from spatialzoo.inference.ep.integration import Integral, resampled
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.linear_posterior import LinearPosterior
from spatialzoo.inference.ep.propagation import Node

_NUMBERS_AT_ONCE = 6_000_000
_MOST_IN_DOUBLE_PRECISION = 2000  # Of effects. A fit keeps random effects in single precision anyway.
_LEAST_SERVED = 0.1  # A node's draws, as a share of the busiest one's.
_LARGEST_SKEWNESS = 1.5
_FARTHEST_SCORE = 3.5  # Beyond it, the correction for skewness would fold back.


@dataclass(frozen=True)
class JointDraws:
    """Standardised `draws` of every parameter.

    Attributes:
        nearest: (draws,), the node of each.
        node_weights: (draws, nodes), which interpolate from the nodes to each draw's hyperparameters.
    """

    draws: Draws
    nearest: Array
    node_weights: Array


def draw_jointly(model: LatentModel, integral: Integral, count: int, seed: int) -> JointDraws:
    """Make `count` independent draws."""
    outwards = np.argsort((integral.scores**2).sum(axis=1))  # So that the tails get their exact share.
    chosen = np.random.default_rng(seed).permutation(outwards[resampled(integral.weights[outwards], count)])
    draws, _ = model.hyperparameters.constrained(integral.points[chosen])
    distances = cdist(integral.scores[chosen], integral.node_scores)
    nearest = distances.argmin(axis=1)
    if not model.is_light:  # Each node that is used costs another factorisation.
        served = np.bincount(nearest, minlength=len(integral.nodes))
        nearest = np.where(served >= served.max() * _LEAST_SERVED, distances, np.inf).argmin(axis=1)
    offsets = integral.scores[chosen] - integral.node_scores[nearest]
    regression = _slopes_in_scores(integral.node_scores)
    # Nodes are few, so the effects' mean follows each draw's own hyperparameters to first order.
    slopes = np.column_stack([node.effects for node in integral.nodes]) @ regression.T

    groups = {k: np.flatnonzero(nearest == k) for k in np.unique(nearest)}
    tasks = [
        (model, integral.nodes[k], slopes, offsets[at], child_seed(seed, int(k))) for k, at in groups.items()
    ]
    results = run_tasks(_at_node, tasks, "Drawing the effects", light=model.is_light)
    for name in list(results[0]):
        first = results[0][name]
        draws[name] = np.empty((count, first.shape[1]), first.dtype)
        for at, result in zip(groups.values(), results, strict=True):
            draws[name][at] = result.pop(name)
    node_weights = np.eye(len(integral.nodes))[nearest] + offsets @ regression
    return JointDraws(draws, nearest, node_weights)


def _slopes_in_scores(node_scores: Array) -> Array:
    """(coordinates, nodes): from values at the nodes to their slopes, weighted towards the mode."""
    weight = np.exp(-(node_scores**2).sum(axis=1) / (4 + 2 * node_scores.shape[1]))
    design = np.column_stack([np.ones(len(weight)), node_scores])
    return np.asarray((np.linalg.pinv(design * weight[:, None]) * weight)[1:])


def _at_node(model: LatentModel, node: Node, slopes: Array, offsets: Array, seed: int) -> Draws:
    rng = np.random.default_rng(seed)
    posterior = LinearPosterior(model, model.prior(node.free), node.sites)
    covariance = posterior.covariance(in_single_precision=model.size > _MOST_IN_DOUBLE_PRECISION)
    kind = covariance.root.dtype
    line = np.column_stack([posterior.effects, slopes]).astype(kind)
    del posterior  # Its factor may be large.
    points = np.column_stack([np.ones(len(offsets)), offsets]).astype(kind)
    at_once = max(_NUMBERS_AT_ONCE // max(model.size, model.sites), 1)
    draws: Draws = {}
    for start in range(0, len(points), at_once):
        batch = slice(start, start + at_once)
        of_sparse, of_dense = covariance.draw(len(points[batch]), rng)
        if node.skewness.any():
            weights = _for_skewness(node, covariance.at_sites(of_sparse, of_dense))
            more_sparse, more_dense = covariance.with_sites(weights)
            of_sparse += more_sparse
            of_dense += more_dense
        effects = covariance.joined(of_sparse, of_dense)
        effects += line @ points[batch].T
        for name, values in model.parameters(effects).items():
            draws.setdefault(name, np.empty((len(points), values.shape[1]), kind))[batch] = values
    return draws


def _for_skewness(node: Node, departures: Array) -> Array:
    """What gives each row its tilted distribution's skewness, over its variance: (rows, draws).

    A row's standard score z becomes a·z + γ(z² − 1)/6, where a keeps its variance (Cornish and Fisher).
    The effects then follow by their regression on that row.
    """
    skewness = np.clip(node.skewness, -_LARGEST_SKEWNESS, _LARGEST_SKEWNESS)
    sd = np.sqrt(node.variance)
    by_row = np.array([sd, skewness / 6 / sd, (np.sqrt(1 - skewness**2 / 18) - 1) / sd], departures.dtype)
    sd, of_square, of_score = by_row[..., None]
    z = np.divide(departures, sd, out=departures)
    np.clip(z, -_FARTHEST_SCORE, _FARTHEST_SCORE, out=z)
    weights = z * of_square
    weights += of_score
    weights *= z
    weights -= of_square
    return np.asarray(weights)
