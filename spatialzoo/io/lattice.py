"""Where a raster's cells lie."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from spatialzoo.base.arrays import Array

TILE = 256
Window = tuple[slice, slice]  # Rows, then columns.


@dataclass(frozen=True)
class Lattice:
    """`transform` is (a, b, c, d, e, f): x = a·column + b·row + c and y = d·column + e·row + f."""

    transform: tuple[float, ...]
    width: int
    height: int
    crs: str | None

    @classmethod
    def covering(cls, bounds: Array, side: float, crs: str | None) -> "Lattice":
        """North up, with edges at multiples of `side`."""
        west, south, east, north = (int(x) for x in np.floor(np.asarray(bounds) / side))
        transform = side, 0.0, west * side, 0.0, -side, (north + 1) * side
        return cls(transform, east - west + 1, north - south + 1, crs)

    @classmethod
    def through(cls, xy: Array, crs: str | None) -> "Lattice | None":
        """The north-up lattice that has these points as centres of different cells, if there is one."""
        low, extent, steps = xy.min(axis=0), np.ptp(xy, axis=0), []
        for values, span in zip(xy.T, extent, strict=True):
            gaps = np.diff(np.unique(values))
            gaps = gaps[gaps > 1e-7 * span]
            if not len(gaps):
                return None
            steps.append(span / np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum())
        position = (xy - low) / steps
        width, height = (int(x) + 1 for x in position.max(axis=0).round())
        is_regular = np.abs(position - position.round()).max() < 0.05 and width * height <= 50 * len(xy)
        if not is_regular or len(np.unique(position.round(), axis=0)) < len(xy):
            return None
        west, north = low[0] - steps[0] / 2, low[1] + extent[1] + steps[1] / 2
        return cls((steps[0], 0.0, west, 0.0, -steps[1], north), width, height, crs)

    @property
    def size(self) -> int:
        return self.width * self.height

    @property
    def _matrix(self) -> Array:
        return np.reshape(self.transform, (2, 3))

    def xy(self, pixels: Array) -> Array:
        """From (n, 2) columns and rows, which count from the outer corner."""
        return np.asarray(pixels @ self._matrix[:, :2].T + self._matrix[:, 2])

    def pixels(self, xy: Array) -> Array:
        return np.asarray((xy - self._matrix[:, 2]) @ np.linalg.inv(self._matrix[:, :2]).T)

    def holds_edges_of(self, other: "Lattice", splits: int) -> bool:
        """Whether the other's cells end where these do, once each side is split into `splits` parts."""
        corners = np.array([[0, 0], [1, 0], [0, 1], [other.width, other.height]])
        pixels = self.pixels(other.xy(corners)) * splits
        is_upright = np.abs((pixels[1:3] - pixels[0]).prod(axis=1)).max() < 1e-6
        return bool(self.crs == other.crs and is_upright and np.abs(pixels - pixels.round()).max() < 1e-3)

    def boxes(self, centres: Array) -> Array:
        """The cells around these centres, as polygons."""
        corners = np.floor(self.pixels(centres))[:, None] + [[0, 0], [0, 1], [1, 1], [1, 0]]
        return np.asarray(shapely.polygons(self.xy(corners)))

    def part(self, window: Window) -> "Lattice":
        """A window's cells, as a lattice of their own."""
        rows, columns = window
        west, north = self.xy(np.array([columns.start, rows.start]))
        a, b, _, d, e, _ = self.transform
        return Lattice(
            (a, b, west, d, e, north), columns.stop - columns.start, rows.stop - rows.start, self.crs
        )

    def windows(self) -> Iterator[Window]:
        for top in range(0, self.height, TILE):
            for left in range(0, self.width, TILE):
                yield slice(top, min(top + TILE, self.height)), slice(left, min(left + TILE, self.width))

    def centres(self, window: Window) -> Array:
        """(cells, 2), row by row."""
        return self.xy(np.mgrid[window].reshape(2, -1)[::-1].T + 0.5)
