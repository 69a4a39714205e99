"""Who neighbours whom: Voronoi cells of points, and rook or queen contiguity of polygons."""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require_choice

# A Voronoi border this much shorter than the distance across it is a corner, up to rounding.
_CORNER = 1e-3


def is_collinear(xy: Array) -> bool:
    spread = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)
    return len(xy) < 3 or bool(spread[1] <= 1e-7 * spread[0])


def voronoi_edges(xy: Array) -> Array:
    """(edges, 2): the distinct points whose Voronoi cells share a border, not only a corner.

    The cells end at the points' convex hull. Outside it, the far ends of a coast would meet.

    >>> voronoi_edges(np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])).tolist()
    [[0, 1], [0, 2], [1, 3], [2, 3]]
    """
    xy = xy - xy.mean(axis=0)
    if is_collinear(xy):
        order = np.argsort(xy[:, np.ptp(xy, axis=0).argmax()])
        return np.sort(np.column_stack([order[:-1], order[1:]]), axis=1)
    mesh = Delaunay(xy)
    corners = np.concatenate([np.roll(mesh.simplices, shift, axis=1) for shift in range(3)])
    a, b = (xy[corners[:, end]] - xy[corners[:, 2]] for end in (0, 1))
    cross = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
    # A border runs to each triangle's circumcentre: cot(opposite angle) half-lengths away.
    cotangent = (a * b).sum(axis=1) / np.maximum(cross, 1e-100)
    ends = np.sort(corners[:, :2], axis=1).astype(np.int64)
    keys, edge, triangles = np.unique(
        ends[:, 0] * len(xy) + ends[:, 1], return_inverse=True, return_counts=True
    )
    edges = np.column_stack(np.divmod(keys, len(xy)))
    border = np.where(triangles == 1, np.inf, np.bincount(edge, cotangent) / 2)
    # Under an obtuse angle, the border begins at that circumcentre, beyond the edge.
    obtuse = np.flatnonzero(cotangent < -_CORNER)
    middle, along = (a + b)[obtuse] / 2, (a - b)[obtuse]
    outward = along[:, ::-1] * [1, -1]
    outward *= np.sign((outward * middle).sum(axis=1, keepdims=True))
    start = xy[corners[obtuse, 2]] + middle - outward * cotangent[obtuse, None] / 2
    hull = shapely.convex_hull(shapely.multipoints(xy[np.unique(mesh.convex_hull)]))
    border[edge[obtuse[~shapely.intersects_xy(hull, *start.T)]]] = 0
    merged = np.sort(mesh.coplanar[:, [0, 2]], axis=1)  # Points too close for Qhull to tell apart.
    return np.concatenate([edges[border > _CORNER], merged])


def graph_of(edges: Array, count: int) -> sparse.csr_array:
    """The symmetric binary adjacency matrix."""
    both_ways = np.concatenate([edges, edges[:, ::-1]])
    graph = sparse.csr_array((np.ones(len(both_ways)), tuple(both_ways.T)), shape=(count, count))
    graph.data[:] = 1  # Repeated edges were summed.
    return graph


def digitising_error(polygons: Array, metres: float | None = None) -> float:
    """The widest gap or overlap that is no real one: half a metre, or less among tiny polygons."""
    side = float(np.sqrt(np.median(shapely.area(polygons))))
    return min(0.5 / metres, 0.01 * side) if metres else 5e-4 * side


def polygon_edges(polygons: Array, rule: str = "rook", tolerance: float | None = None) -> Array:
    """(edges, 2): polygons that share a border (rook), or a border or a corner (queen).

    Borders may miss each other by `tolerance`.
    """
    require_choice("--adjacency", rule, ("rook", "queen"))
    tolerance = tolerance or digitising_error(polygons)
    first, second = shapely.STRtree(polygons).query(polygons, "dwithin", distance=tolerance)
    edges = np.column_stack([first, second])[first < second]
    if rule == "queen":
        return np.asarray(edges)
    # Most pairs are settled by their vertices and bounds, which costs far less than an overlay.
    is_border = _share_a_side(polygons, edges, 20 * tolerance)
    ours, theirs = shapely.bounds(polygons)[edges.T]
    overlap = np.minimum(ours[:, 2:], theirs[:, 2:]) - np.maximum(ours[:, :2], theirs[:, :2])
    is_unsure = ~is_border & (overlap.max(axis=1) > tolerance / 10)
    is_border[is_unsure] = _share_a_border(polygons, edges[is_unsure], tolerance)
    return np.asarray(edges[is_border])


def _share_a_side(polygons: Array, edges: Array, shortest: float) -> Array:
    """(edges,): whether both polygons have one same segment, longer than `shortest`."""
    parts, polygon = shapely.get_parts(polygons, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    vertices = xy[:, 0] + 1j * xy[:, 1]
    is_side = (ring[1:] == ring[:-1]) & (np.abs(np.diff(vertices)) > shortest)
    ends = np.sort(np.column_stack([vertices[:-1], vertices[1:]])[is_side], axis=1)
    owner = polygon[part[ring[1:][is_side]]]
    order = np.lexsort((owner, *ends.imag.T, *ends.real.T))
    is_same = (ends[order[1:]] == ends[order[:-1]]).all(axis=1)
    pairs = owner[order[:-1]][is_same] * len(polygons) + owner[order[1:]][is_same]
    return np.isin(edges[:, 0] * len(polygons) + edges[:, 1], pairs)


def _share_a_border(polygons: Array, edges: Array, tolerance: float) -> Array:
    """(edges,), by overlay."""
    shared = shapely.intersection(*polygons[edges].T)
    # Projected neighbours can meet along a rounding error, where they should meet at a corner.
    is_border = (shapely.area(shared) == 0) & (shapely.length(shared) > tolerance / 5)
    unsure = np.flatnonzero(~is_border)
    ours, theirs = polygons[edges[unsure]].T
    around = shapely.intersection(
        shapely.envelope(ours), shapely.buffer(shapely.envelope(theirs), 2 * tolerance)
    )
    near = shapely.buffer(
        shapely.intersection(theirs, shapely.buffer(around, 2 * tolerance)), tolerance, quad_segs=1
    )
    # Around a corner, about two tolerances of outline are that near; more if the angle is sharp.
    is_border[unsure] = shapely.length(shapely.intersection(shapely.boundary(ours), near)) > 20 * tolerance
    return np.asarray(is_border)


def count_gaps(polygons: Array, edges: Array, tolerance: float) -> int:
    """The neighbours that do not quite meet, by more than rounding."""
    return int((shapely.distance(*polygons[edges].T) > tolerance / 500).sum())


def join_islands(polygons: Array, edges: Array) -> tuple[Array, int]:
    """Link each detached group to its nearest polygon. Returns all edges, and how many are new."""
    known = len(edges)
    while True:
        groups, group = connected_components(graph_of(edges, len(polygons)), directed=False)
        if groups == 1:
            return edges, len(edges) - known
        island = group == np.bincount(group).argmin()
        inside, outside = np.flatnonzero(island), np.flatnonzero(~island)
        tree = shapely.STRtree(polygons[outside])
        pairs, distance = tree.query_nearest(polygons[inside], return_distance=True)
        here, there = pairs[:, distance.argmin()]
        edges = np.vstack([edges, sorted([inside[here], outside[there]])])
