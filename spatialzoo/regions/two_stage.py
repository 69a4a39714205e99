"""The paper's search: cluster single posterior draws, then keep the best result (section 3.3)."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from spatialzoo.base.arrays import Array, child_seed
from spatialzoo.base.workers import run_tasks
from spatialzoo.regions.criterion import Criterion
from spatialzoo.regions.merging import Merging
from spatialzoo.space.adjacency import graph_of


def candidates(
    centroids: Array,
    values: Array,
    counts: list[int],
    adjacency: sparse.csr_array | None,
    seed: int,
    weight: Array | None,
) -> list[Array]:
    """One partition for each count: by k-means, or by Ward's method along `adjacency`.

    Without a `weight`, every unit counts alike, as in the paper.
    """
    from sklearn.cluster import KMeans, ward_tree

    places = centroids - centroids.mean(axis=0)
    # One scale for both coordinates keeps the map's shape.
    points = np.column_stack([places / places.std(), (values - values.mean()) / values.std()])
    if adjacency is None:
        with threadpool_limits(1):
            fits = [KMeans(k, n_init=1, random_state=seed).fit(points, sample_weight=weight) for k in counts]
        return [fit.labels_ for fit in fits]
    if weight is not None:  # scikit-learn's Ward takes no weights.
        merging = Merging(
            np.arange(len(points)), points, weight, np.column_stack(adjacency.nonzero()), weight
        )
        return [merging.cheapest_first(k) for k in counts[::-1]][::-1]
    merges, units = ward_tree(points, connectivity=sparse.csr_matrix(adjacency))[0], len(points)
    links = np.column_stack([merges.ravel(), units + np.arange(len(merges)).repeat(2)])
    graphs = (graph_of(links[: 2 * (units - k)], 2 * units - k) for k in counts)
    return [connected_components(graph, directed=False)[1][:units] for graph in graphs]


def _scored(criterion: Criterion, *arguments: object) -> list[tuple[float, Array]]:
    partitions = candidates(*arguments)  # type: ignore[arg-type]
    return [(criterion.overall(labels)[0], labels) for labels in partitions]


def two_stage(
    criterion: Criterion,
    centroids: Array,
    fields: Array,
    counts: list[int],
    adjacency: sparse.csr_array | None,
    seed: int,
) -> list[Array]:
    """For each count, the candidate with the least mean criterion. `fields` is (units, draws)."""
    weight = criterion.positive_weight if criterion.weighted_by else None
    tasks = [
        (criterion, centroids, values, counts, adjacency, child_seed(seed, draw), weight)
        for draw, values in enumerate(fields.T)
    ]
    light = len(centroids) * len(counts) < 5_000
    results = run_tasks(_scored, tasks, "Clustering posterior draws", light=light)
    return [min(options, key=lambda option: option[0])[1] for options in zip(*results, strict=True)]
