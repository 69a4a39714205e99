"""The first step to an answer, for a model of points: targets cut into weighted points."""

from collections.abc import Callable

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.observations.pieces import Coverage, Cut, Pieces, Targets
from spatialzoo.space.places import is_point
from spatialzoo.space.quadrature import quadrature

MOST_PER_POLYGON = 10_000
_FEWEST_BY_AREA = 64
_MOST_AT_ONCE = 2_000_000


def left_whole(targets: Targets) -> Cut:
    """Each target as one piece, for a model that takes polygons as they are."""
    rows = np.arange(len(targets))
    weight = np.where(is_point(targets.shapes), 1.0, shapely.area(targets.shapes))
    pieces = Pieces(targets.shapes, targets.x, weight, rows, np.zeros(len(rows), dtype=bool), rows)
    return Cut(pieces, Coverage.of(weight, np.ones(len(rows))))


def cut_into_cells(targets: Targets, cells_in: Callable[[Array], Array], is_count: bool, whole: bool) -> Cut:
    """Each polygon as weighted points, along any rasters that vary within it.

    Args:
        targets: The points and polygons.
        cells_in: How many pieces each of some polygons needs, for the field within it.
        is_count: A polygon's count is one observation, so its noise does not average out.
        whole: Leave uncut a polygon within which no raster varies, for a model's closed form.
    """
    shapes, x = targets.shapes, targets.x.copy()
    points = is_point(shapes)
    weight = np.where(points, 1.0, shapely.area(shapes))
    covered = np.ones(len(shapes))
    is_even = ~points
    fewest = np.zeros(len(shapes))
    if is_even.any() and (targets.rasters or not whole):
        fewest[is_even] = cells_in(shapes[is_even])

    parts = []  # Each has points, their covariates, their weights and their rows.
    if targets.rasters:
        most = int(np.clip(_MOST_AT_ONCE / len(shapes), _FEWEST_BY_AREA, MOST_PER_POLYGON))
        for row in np.flatnonzero(~points):
            cells = targets.rasters.cut(shapes[row], fewest[row], most)
            rows = np.full(len(cells.weight), row)
            design = targets.rasters.design(x[rows], cells.values)
            weight[row] = cells.total
            covered[row] = cells.covered
            is_even[row] = cells.is_even
            if cells.is_even:
                x[row] = design[0]
            else:
                parts.append((shapely.points(cells.xy), design, cells.weight, rows))

    if is_even.any() and not whole:
        rule = quadrature(shapes[is_even], np.maximum(fewest[is_even], _FEWEST_BY_AREA))
        rows = np.flatnonzero(is_even)[rule.owner]
        share = rule.area / np.bincount(rule.owner, rule.area)[rule.owner]
        parts.append((shapely.points(rule.xy), x[rows], share * weight[rows], rows))

    spread = sum(len(part[-1]) for part in parts)
    uncut = np.flatnonzero(points | (is_even & whole))
    parts.append((shapes[uncut], x[uncut], weight[uncut], uncut))
    places, design, weights, rows = map(np.concatenate, zip(*parts, strict=True))
    is_spread = np.arange(len(rows)) < spread
    source = rows if is_count else np.where(is_spread, -1, rows)
    cluster = None if targets.cluster is None else targets.cluster[rows]
    pieces = Pieces(places, design, weights, rows, is_spread, source, cluster=cluster)
    return Cut(pieces, Coverage.of(weight, covered))
