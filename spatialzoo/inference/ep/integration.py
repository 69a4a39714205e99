"""Where EP runs, to learn the hyperparameters' posterior.

A grid would be too dear beyond three hyperparameters. So the first nodes are just enough for a quadratic
about the mode. More are added in rounds, where the posterior is least covered, until it no longer changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from spatialzoo.base.arrays import Array
from spatialzoo.inference.ep.hyperparameters import Hyperparameters
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.mode import Mode
from spatialzoo.inference.ep.propagation import Node, propagate_each
from spatialzoo.inference.ep.surface import Ellipsoid, ImportanceSampler, Surface

_CALM = 0.02  # The share of the posterior that a round may move.
_CALM_IF_COSTLY = 0.06
_FIRST_SDS = 1.8
_LONGEST_FIRST_STEP = 1.5  # In any coordinate.
_NODES_PER_ROUND = 3  # For each hyperparameter.
_MOST_ROUNDS = 20
_COVERED = 600  # The points by which a round judges where nodes are lacking.
# Nodes are spread over the posterior raised to this power, so that they reach its tails.
_TEMPERING = 0.4


@dataclass(frozen=True)
class Integral:
    """The posterior, as weighted points.

    Attributes:
        nodes: Where EP ran.
        node_scores: (nodes, coordinates), the same on a scale where the posterior is round.
        points: (points, coordinates), unconstrained.
        scores: (points, coordinates), the same on that scale.
        weights: (points,), which sum to 1.
        distance: The share of the posterior that the last round moved, with more weight on its tails.
    """

    nodes: list[Node]
    node_scores: Array
    points: Array
    scores: Array
    weights: Array
    distance: float


def integrate(model: LatentModel, mode: Mode, seed: int, show: Callable[[float], None]) -> Integral:
    """Explore the posterior about its `mode`. `show` takes the share of the work that is done."""
    hyperparameters = model.hyperparameters
    count = len(hyperparameters)
    if not count:
        nowhere = np.zeros((1, 0))
        return Integral([mode.node], nowhere, nowhere, nowhere, np.ones(1), 0.0)
    first = _first_points(mode)
    nodes = [mode.node, *propagate_each(model, first, [mode.node.sites] * len(first))]

    coarse = ImportanceSampler(count, min(9 + count, 14), seed)
    fine = ImportanceSampler(count, min(12 + count, 16), seed)
    ellipsoid = Ellipsoid(mode.node.free, mode.axes)
    at_first = hyperparameters.for_interpolation(np.array([node.free for node in nodes]), mode.node.free)
    steps = (at_first[1 : count + 1] - at_first[count + 1 : 2 * count + 1]) / (2 * _FIRST_SDS)
    metric = Ellipsoid(at_first[0], steps.T)
    surface = Surface(hyperparameters, nodes, metric)
    calm_rounds = 0
    for rounds in range(_MOST_ROUNDS):
        show(1 - 0.6 / (rounds + 1))
        ellipsoid = coarse.adapted(surface, ellipsoid)
        # A calm round is confirmed on more points, which find any bump that the others missed.
        points, log_volume = (fine if calm_rounds else coarse).about(ellipsoid)
        log_density = surface.log_density(points)
        before = softmax(log_density + log_volume)
        leverage = _leverage(hyperparameters, points, before)
        wanted = softmax(_TEMPERING * log_density + log_volume) + before * leverage
        nodes += _more_nodes(model, nodes, surface, points, wanted)
        metric = Ellipsoid.of(hyperparameters.for_interpolation(points, mode.node.free), before)
        surface = Surface(hyperparameters, nodes, metric)
        moved = np.abs(softmax(surface.log_density(points) + log_volume) - before)
        distance = min(float(moved @ (1 + leverage) / 4), 1.0)
        calm_rounds = calm_rounds + 1 if distance < _CALM else 0
        # A first round that changes nothing shows a normal posterior. A later one may be calm by chance.
        if calm_rounds == min(rounds + 1, 2) or (model.is_costly and distance < _CALM_IF_COSTLY):
            break

    points, log_volume = fine.about(ellipsoid)
    weights = softmax(surface.log_density(points) + log_volume)
    kept = [k for k, node in enumerate(nodes) if np.isfinite(node.log_density)]
    scores = surface.scores(points)
    return Integral([nodes[k] for k in kept], surface.node_scores[kept], points, scores, weights, distance)


def _leverage(hyperparameters: Hyperparameters, points: Array, weights: Array) -> Array:
    """(points,): how much each bears on the hyperparameters' variances, in their own units. Its mean is 1."""
    values = np.column_stack(list(hyperparameters.constrained(points)[0].values()))
    squares = (values - weights @ values) ** 2
    return np.asarray((squares / np.maximum(weights @ squares, 1e-300)).mean(axis=1))


def _first_points(mode: Mode) -> Array:
    """Ahead along each axis, then behind, and then between each pair of axes."""
    steps = _FIRST_SDS * mode.axes.T
    steps *= np.minimum(1, _LONGEST_FIRST_STEP / np.abs(steps).max(axis=1, keepdims=True))
    between = [(first + second) / np.sqrt(2) for first, second in combinations(steps, 2)]
    return np.asarray(mode.node.free + np.array([*steps, *-steps, *between]))


def _more_nodes(
    model: LatentModel, nodes: list[Node], surface: Surface, points: Array, weights: Array
) -> list[Node]:
    """At the points that, one by one, most lower the mean squared distance to the nearest node."""
    points = points[resampled(weights, _COVERED)]
    scores = surface.scores(points)
    among = cdist(scores, scores, "sqeuclidean")
    to_nodes = cdist(scores, surface.node_scores, "sqeuclidean")
    to_nearest = to_nodes.min(axis=1)
    best = []
    for _ in range(_NODES_PER_ROUND * points.shape[1]):
        best.append(np.minimum(among, to_nearest).sum(axis=1).argmin())
        to_nearest = np.minimum(to_nearest, among[best[-1]])
    chosen = np.unique(best)
    is_possible = [np.isfinite(node.log_density) for node in nodes]
    nearest = np.where(is_possible, to_nodes[chosen], np.inf).argmin(axis=1)
    return propagate_each(model, points[chosen], [nodes[k].sites for k in nearest])


def resampled(weights: Array, count: int) -> Array:
    """The positions of a systematic sample of `count` points, in proportion to their `weights`."""
    levels = (np.arange(count) + 0.5) / count
    return np.searchsorted(np.cumsum(weights), levels * weights.sum())
