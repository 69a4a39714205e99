"""The settings of a point model that has a Matérn process."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require_choice
from spatialzoo.base.words import number
from spatialzoo.core.points.model import PointModel
from spatialzoo.gaussian.covariance import NAMES, RANGE_IN_SCALES, SMOOTHNESS
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.space.blocks import diameter
from spatialzoo.space.quadrature import cells_among

# A posterior leans on an edge when this share of it lies in the outer twentieth of the box.
_LEANING = 0.3


class _Implied(float):
    """A smoothness that was read off `covariance`, so that a copy of the model does not insist on it."""


@dataclass(frozen=True, kw_only=True)
class Matern(PointModel):
    covariance: str = "exponential"
    smoothness: float = _Implied(0.5)  # The earlier name of `covariance`.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.smoothness, _Implied):
            require_choice("--smoothness", self.smoothness, RANGE_IN_SCALES)
            object.__setattr__(self, "covariance", NAMES[self.smoothness])
        require_choice(
            f"The --covariance of {self.title}", self.covariance, [NAMES[x] for x in RANGE_IN_SCALES]
        )
        object.__setattr__(self, "smoothness", _Implied(SMOOTHNESS[self.covariance]))

    def cells_in(self, setup: Setup, draws: Draws, polygons: Array) -> Array:
        scale = np.median(draws["range"], axis=0).min() / RANGE_IN_SCALES[self.smoothness]
        return cells_among(polygons, Repeats.of(setup.xy).xy, scale)

    def range_bounds(self, setup: Setup) -> tuple[float, float]:
        width = diameter(setup.xy)
        return self.priors.range or (0.01 * width, 0.99 * width)


def edge_notes(
    what: str, setting: str, values: Array, bounds: tuple[float, float], may_vanish: bool = False
) -> list[str]:
    notes, (low, high) = [], bounds
    position = np.log(values.reshape(len(values), -1) / low) / np.log(high / low)
    for edge, bound, near in (
        ("lower", low, (position < 0.05) & (not may_vanish)),
        ("upper", high, position > 0.95),
    ):
        if count := int((near.mean(axis=0) > _LEANING).sum()):
            where = f" in {plural(count, 'cluster')}" if values.ndim > 1 else ""
            notes.append(
                f"The {what} leans on its {edge} bound of {number(bound, 4)}{where}, so the "
                f"bound shapes its estimate. --priors {setting}=LOW:HIGH moves it."
            )
    return notes
