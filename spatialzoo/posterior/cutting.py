"""The first step to an answer, for a model of points: targets cut into weighted points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.model.averaging import AVERAGES_OUT
from spatialzoo.observations.pieces import Coverage, Cut, Pieces, Targets
from spatialzoo.space.places import is_point
from spatialzoo.space.quadrature import quadrature

MOST_PER_POLYGON = 10_000
_FEWEST_BY_AREA = 64
_MOST_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class _Part:
    """Some of the pieces. The fields are those of `Pieces`."""

    shapes: Array
    x: Array
    weight: Array
    row: Array


def left_whole(targets: Targets) -> Cut:
    """Return each target as one piece, for a model that takes polygons as they are."""
    rows = np.arange(len(targets))
    weight = np.where(is_point(targets.shapes), 1.0, shapely.area(targets.shapes))
    is_spread = np.zeros(len(rows), dtype=bool)
    pieces = Pieces(targets.shapes, targets.x, weight, rows, is_spread, source=rows)
    return Cut(pieces, Coverage.of(weight, np.ones(len(rows))))


def cut_into_cells(targets: Targets, cells_in: Callable[[Array], Array], is_count: bool, whole: bool) -> Cut:
    """Cut each polygon into weighted points, along any rasters that vary within it. A point stays whole.

    Args:
        targets: The points and polygons.
        cells_in: For (polygons,), how many pieces each needs to follow the latent field within it.
        is_count: Whether the response is a count. A polygon's count is one observation, so its noise does
            not average out.
        whole: Leave uncut a polygon within which no raster varies, for a model's closed form.
    """
    shapes = targets.shapes
    x = targets.x.copy()
    points = is_point(shapes)
    weight = np.where(points, 1.0, shapely.area(shapes))
    covered = np.ones(len(shapes))
    is_even = ~points  # Polygons within which no raster varies.
    fewest = np.zeros(len(shapes))
    if is_even.any() and (targets.rasters or not whole):
        fewest[is_even] = cells_in(shapes[is_even])

    parts: list[_Part] = []
    if targets.rasters:
        most = int(np.clip(_MOST_AT_ONCE / len(shapes), _FEWEST_BY_AREA, MOST_PER_POLYGON))
        for row in np.flatnonzero(~points):
            cells = targets.rasters.cut(shapes[row], fewest[row], most)
            rows = np.full(len(cells.weight), row)
            variables = targets.rasters.variables(x[rows], cells.values)
            weight[row] = cells.total
            covered[row] = cells.covered
            is_even[row] = cells.is_even
            if cells.is_even:
                x[row] = variables[0]
            else:
                parts.append(_Part(shapely.points(cells.xy), variables, cells.weight, rows))

    if is_even.any() and not whole:
        rule = quadrature(shapes[is_even], np.maximum(fewest[is_even], _FEWEST_BY_AREA))
        rows = np.flatnonzero(is_even)[rule.owner]
        share = rule.area / np.bincount(rule.owner, rule.area)[rule.owner]
        parts.append(_Part(shapely.points(rule.xy), x[rows], share * weight[rows], rows))

    rows = np.flatnonzero(points | (is_even & whole))
    uncut = _Part(shapes[rows], x[rows], weight[rows], rows)
    return Cut(_joined(parts, uncut, targets, is_count), Coverage.of(weight, covered))


def _joined(of_polygons: list[_Part], uncut: _Part, targets: Targets, is_count: bool) -> Pieces:
    """The pieces of the polygons that were cut, and then the targets that were not."""
    parts = [*of_polygons, uncut]
    shapes = np.concatenate([part.shapes for part in parts])
    x = np.concatenate([part.x for part in parts])
    weight = np.concatenate([part.weight for part in parts])
    row = np.concatenate([part.row for part in parts])
    # A spread piece is a point that stands for a part of its polygon, and not for that point alone.
    is_spread = np.arange(len(row)) < len(row) - len(uncut.row)
    # Pieces with the same source belong to one observation, and share its noise.
    source = row if is_count else np.where(is_spread, AVERAGES_OUT, row)
    cluster = None if targets.cluster is None else targets.cluster[row]
    return Pieces(shapes, x, weight, row, is_spread, source, cluster=cluster)
