"""Geometric anisotropy, and the transformed coordinates in which a field is isotropic."""

from dataclasses import dataclass

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require
from spatialzoo.space.places import polygonal

AUTO, NONE = "auto", "none"
MOST_RATIO = 100.0


@dataclass(frozen=True)
class Anisotropy:
    """The range is `ratio` times as long along `bearing`, in degrees clockwise from north, as across.

    >>> Anisotropy.parse("4@90").points(np.array([[2.0, 2.0]])).round(9).tolist()
    [[1.0, 4.0]]
    """

    ratio: float = 1.0
    bearing: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Anisotropy | None":
        """None stands for "auto"."""
        if text in (AUTO, NONE):
            return None if text == AUTO else cls()
        try:
            ratio, bearing = map(float, text.split("@"))
        except (AttributeError, ValueError):
            message = f"--anisotropy takes auto, none, or RATIO@DEGREES such as 2@45; got {text!r}."
            raise InputError(message) from None
        require(
            1 <= ratio <= MOST_RATIO and np.isfinite(bearing),
            f"--anisotropy takes the long axis over the short, from 1 to {MOST_RATIO:g}, and the long "
            f"axis's bearing; got {text!r}.",
        )
        return cls(ratio, bearing % 180)

    @classmethod
    def from_logs(cls, a: float, b: float) -> "Anisotropy":
        """The one whose map is expm([[a, b], [b, −a]]). These two numbers are smooth through isotropy."""
        return cls(float(np.exp(2 * np.hypot(a, b))), float(np.degrees(np.arctan2(-b, a) / 2) % 180))

    @property
    def is_isotropic(self) -> bool:
        return self.ratio == 1

    @property
    def matrix(self) -> Array:
        """Symmetric, and with determinant 1, so that areas are kept."""
        sine, cosine = np.sin(np.radians(self.bearing)), np.cos(np.radians(self.bearing))
        along, across = np.array([sine, cosine]), np.array([cosine, -sine])
        return np.asarray(
            np.outer(along, along) / np.sqrt(self.ratio) + np.outer(across, across) * np.sqrt(self.ratio)
        )

    def points(self, xy: Array) -> Array:
        """These points in transformed coordinates, where the field is isotropic."""
        if self.is_isotropic:
            return xy
        # Not a matrix product, whose rounding could separate two rows at one location.
        return np.asarray(xy[:, :1] * self.matrix[0] + xy[:, 1:] * self.matrix[1])

    def shapes(self, shapes: Array) -> Array:
        if self.is_isotropic:
            return shapes
        transformed = np.asarray(shapely.transform(shapes, self.points))
        broken = ~shapely.is_valid(transformed) & ~shapely.is_missing(transformed)
        transformed[broken] = polygonal(shapely.make_valid(transformed[broken]))
        return transformed

    def __str__(self) -> str:
        return f"{self.ratio:.3g}@{self.bearing:.0f}"

    @property
    def in_words(self) -> str:
        return (
            f"The range is {self.ratio:.3g} times as long along a bearing of {self.bearing:.0f}° as "
            "across it. A range or a scale is the geometric mean of the two."
        )
