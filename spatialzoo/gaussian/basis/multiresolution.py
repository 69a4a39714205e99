"""Bisquare functions on regular grids of several resolutions."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.radial import RADIUS_PER_SPACING, RadialBasis
from spatialzoo.space.adjacency import is_collinear

PAPER_SIDES = (4, 10, 15)
FINEST_SIDE = 40


def default_sides(rows: int, finest: int = FINEST_SIDE) -> list[int]:
    """Choose levels that double in resolution. The finest has a function for about every 50 rows.

    Args:
        rows: The number of observations.
        finest: The most knots along a side.

    Returns:
        The number of knots along a side at each level, coarsest first.

    >>> default_sides(100), default_sides(3000), default_sides(100_000)
    ([3], [4, 8], [5, 10, 20, 40])
    """
    sides = [float(np.clip(np.sqrt(rows / 50), 3, finest))]
    while sides[0] >= 6:
        sides.insert(0, sides[0] / 2)
    return [round(side) for side in sides]


def multiresolution(xy: Array, sides: Sequence[int], fit_shape: bool = True) -> tuple[RadialBasis, Array]:
    """Build bisquare functions on one regular grid for each level, over the data's bounding box.

    Args:
        xy: (rows, 2), the observations' coordinates.
        sides: The number of knots along a side, for each level.
        fit_shape: If true, a level has about side² evenly spaced knots, less those far from all data.
            If false, it has exactly side by side knots, as in the paper.

    Returns:
        The basis, finest level first; and the level of each function, (functions,), from 0.
    """
    limits.BASIS_FUNCTIONS.check(sum(side**2 for side in sides))
    if is_collinear(xy):
        return _along_line(xy, sides)
    low = xy.min(axis=0)
    extent = np.ptp(xy, axis=0)
    aspect = np.sqrt(extent / extent[::-1]) if fit_shape else np.ones(2)
    tree = KDTree(xy)
    knots = []
    radii = []
    levels = []
    for level, side in enumerate(sorted(sides, reverse=True)):
        most_along_a_side = max(2, side**2 // 2)
        counts = np.clip(np.round(side * aspect), 2, most_along_a_side).astype(int)
        spacing = extent / (counts - 1)
        grid = low + np.indices(counts.tolist()).reshape(2, -1).T * spacing
        radius = RADIUS_PER_SPACING * spacing.max()
        if fit_shape:
            # Knots in gaps stay: they carry the uncertainty that predictions there need.
            to_data, _ = tree.query(grid)
            grid = grid[to_data < max(radius, 0.15 * extent.max())]
        knots.append(grid)
        radii.append(np.full(len(grid), radius))
        levels.append(np.full(len(grid), level))
    return RadialBasis(np.concatenate(knots), np.concatenate(radii)), np.concatenate(levels)


def _along_line(xy: Array, sides: Sequence[int]) -> tuple[RadialBasis, Array]:
    """A transect has all side² knots of each level in a row."""
    along = xy[:, np.ptp(xy, axis=0).argmax()]
    start = xy[along.argmin()]
    end = xy[along.argmax()]
    counts = np.array(sorted(sides, reverse=True)) ** 2
    knots = np.concatenate([np.linspace(start, end, count) for count in counts])
    radii = RADIUS_PER_SPACING * np.linalg.norm(end - start) / (counts - 1)
    levels = np.repeat(np.arange(len(counts)), counts)
    return RadialBasis(knots, np.repeat(radii, counts)), levels
