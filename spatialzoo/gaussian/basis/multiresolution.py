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
    """Levels that double in resolution. The finest has a function for about every 50 rows.

    >>> default_sides(100), default_sides(3000), default_sides(100_000)
    ([3], [4, 8], [5, 10, 20, 40])
    """
    sides = [float(np.clip(np.sqrt(rows / 50), 3, finest))]
    while sides[0] >= 6:
        sides.insert(0, sides[0] / 2)
    return [round(side) for side in sides]


def multiresolution(xy: Array, sides: Sequence[int], fit_shape: bool = True) -> tuple[RadialBasis, Array]:
    """The basis, finest level first, and the level of each function.

    With `fit_shape`, a level has about side² evenly spaced knots, less those far from all data.
    Without, it has exactly side by side knots, as in the paper.
    """
    limits.BASIS_FUNCTIONS.check(sum(side**2 for side in sides))
    low, extent = xy.min(axis=0), np.ptp(xy, axis=0)
    if is_collinear(xy):
        return _along_line(xy, sides)
    aspect = np.sqrt(extent / extent[::-1]) if fit_shape else np.ones(2)
    data = KDTree(xy)
    knots, radii, levels = [], [], []
    for level, side in enumerate(sorted(sides, reverse=True)):
        counts = np.clip(np.round(side * aspect), 2, max(2, side**2 // 2)).astype(int)
        spacing = extent / (counts - 1)
        grid = low + np.indices(counts.tolist()).reshape(2, -1).T * spacing
        radius = RADIUS_PER_SPACING * spacing.max()
        if fit_shape:
            # Knots in gaps stay: they carry the uncertainty that predictions there need.
            grid = grid[data.query(grid)[0] < max(radius, 0.15 * extent.max())]
        knots.append(grid)
        radii.append(np.full(len(grid), radius))
        levels.append(np.full(len(grid), level))
    return RadialBasis(np.concatenate(knots), np.concatenate(radii)), np.concatenate(levels)


def _along_line(xy: Array, sides: Sequence[int]) -> tuple[RadialBasis, Array]:
    """A transect has all side² knots of each level in a row."""
    along = xy[:, np.ptp(xy, axis=0).argmax()]
    start, end = xy[along.argmin()], xy[along.argmax()]
    counts = np.array(sorted(sides, reverse=True)) ** 2
    knots = np.concatenate([np.linspace(start, end, count) for count in counts])
    radii = RADIUS_PER_SPACING * np.linalg.norm(end - start) / (counts - 1)
    return RadialBasis(knots, np.repeat(radii, counts)), np.repeat(np.arange(len(counts)), counts)
