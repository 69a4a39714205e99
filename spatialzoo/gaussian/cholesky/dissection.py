"""Nested dissection: halve a graph again and again, and number each separator after its two halves."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import (
    breadth_first_order,
    connected_components,
    dijkstra,
    maximum_bipartite_matching,
)

from spatialzoo.base.arrays import Array

_LEAF = 96
_LANDMARKS = 4
_SMALL_SEPARATOR = 24  # It is not worth the search for a smaller one.
# A vertex with more neighbours than this many times √vertices would lie in every separator.
_HUB = 10


def dissect(graph: sparse.csr_array, xy: Array | None = None) -> list[Array]:
    """Return the vertices in groups, each to be eliminated as one dense block, in the order of elimination.

    Args:
        graph: (vertices, vertices), symmetric.
        xy: (vertices, 2), if the edges mostly join near vertices. A vertex with NaN takes a neighbour's.
    """
    count = graph.shape[0]
    is_hub = np.diff(graph.indptr) > max(_HUB * np.sqrt(count), _LEAF)
    rest = np.flatnonzero(~is_hub)
    inner = sparse.csr_array(graph[rest][:, rest], dtype=float)
    groups: list[Array] = []
    if len(rest) <= _LEAF:
        groups.append(rest)
    else:
        coordinates = _distances_to_landmarks(inner) if xy is None else _filled(xy[rest], inner)
        edges = sparse.triu(inner, 1, format="coo")
        _halve(rest, coordinates, edges.row, edges.col, groups)
    groups.append(np.flatnonzero(is_hub))
    return [group for group in groups if len(group)]


def _halve(vertices: Array, coordinates: Array, first: Array, second: Array, groups: list[Array]) -> None:
    """Append the groups of this subgraph, whose edges join the positions `first` and `second`."""
    count = len(vertices)
    if count <= _LEAF:
        groups.append(vertices)
        return
    spread = coordinates.std(axis=0)
    is_right = np.zeros(count, dtype=bool)
    is_right[np.argsort(coordinates[:, spread.argmax()], kind="stable")[count // 2 :]] = True
    first_is_right = is_right[first]
    is_cut = first_is_right != is_right[second]
    left_ends = np.where(first_is_right[is_cut], second[is_cut], first[is_cut])
    right_ends = np.where(first_is_right[is_cut], first[is_cut], second[is_cut])
    separator = _least_cover(left_ends, right_ends)
    for in_half in (~is_right, is_right):
        in_half[separator] = False
        position = np.cumsum(in_half, dtype=np.int32) - 1
        within = in_half[first] & in_half[second]
        _halve(
            vertices[in_half], coordinates[in_half], position[first[within]], position[second[within]], groups
        )
    groups.append(vertices[separator])


def _least_cover(left_ends: Array, right_ends: Array) -> Array:
    """The fewest vertices that touch every one of these edges, by König's theorem."""
    left, row = np.unique(left_ends, return_inverse=True)
    right, column = np.unique(right_ends, return_inverse=True)
    if min(len(left), len(right)) <= _SMALL_SEPARATOR:
        return min(left, right, key=len)
    row = row.astype(np.int32)
    edges = sparse.csr_array((np.ones(len(row)), (row, column.astype(np.int32))))
    partner = maximum_bipartite_matching(edges, perm_type="row")  # Of each right vertex.

    # The left vertices that alternating paths reach from an unmatched one. The last vertex is the source.
    source = len(left)
    is_unmatched = np.ones(source, dtype=bool)
    is_unmatched[partner[partner >= 0]] = False
    unmatched = np.flatnonzero(is_unmatched)
    goes_on = partner[column] >= 0
    starts = np.concatenate([row[goes_on], np.full(len(unmatched), source)], dtype=np.int32)
    ends = np.concatenate([partner[column[goes_on]], unmatched], dtype=np.int32)
    steps = sparse.csr_array((np.ones(len(starts)), (starts, ends)), (source + 1, source + 1))
    is_reached = np.zeros(source + 1, dtype=bool)
    is_reached[breadth_first_order(steps, source, return_predecessors=False)] = True
    return np.concatenate([left[~is_reached[:-1]], right[np.unique(column[is_reached[row]])]])


def _filled(xy: Array, graph: sparse.csr_array) -> Array:
    is_known = ~np.isnan(xy[:, 0])
    to_known = graph[:, is_known]
    means = (to_known @ xy[is_known]) / np.maximum(to_known.sum(axis=1), 1e-300)[:, None]
    return np.where(is_known[:, None], xy, means)


def _distances_to_landmarks(graph: sparse.csr_array) -> Array:
    """Coordinates for a bare graph: the steps from a few vertices of each component that lie far apart."""
    graph = sparse.csr_array((graph.data, graph.indices.astype(np.int32), graph.indptr.astype(np.int32)))
    _, component = connected_components(graph, directed=False)
    last_of_each = np.cumsum(np.bincount(component)) - 1

    def from_farthest(distance: Array) -> Array:
        farthest = np.lexsort((distance, component))[last_of_each]
        return np.asarray(dijkstra(graph, indices=farthest, unweighted=True, min_only=True))

    distances = [from_farthest(from_farthest(np.zeros(len(component))))]
    for _ in range(_LANDMARKS - 1):
        distances.append(from_farthest(np.min(distances, axis=0)))
    return np.column_stack(distances)
