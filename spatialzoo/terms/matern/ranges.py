"""What follows from a process's practical range: its prior's bounds, and how finely a polygon is cut."""

import numpy as np
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import plural
from spatialzoo.base.words import number
from spatialzoo.gaussian.covariance import RANGE_IN_SCALES
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import UniformLength
from spatialzoo.space.blocks import diameter
from spatialzoo.space.quadrature import cells_among
from spatialzoo.terms.matern.scales import long_range_of

# A posterior leans on a bound when this share of it lies in the twentieth of the interval beside that bound.
_LEANING = 0.3


def range_prior(data: ModelData) -> UniformLength:
    """Between the user's bounds, or from 1% to 99% of the greatest distance.

    Beside a long scale, it may be as short as the spacing of the locations, down to 0.01% of that distance.
    """
    width = diameter(data.xy)
    shortest = 0.01 * width
    if long_range_of(data):
        distances, _ = KDTree(data.repeats.xy).query(data.repeats.xy, 2)
        shortest = float(np.clip(np.median(distances[:, 1]), 1e-4 * width, shortest))
    return UniformLength(data.priors.range or (shortest, 0.99 * width), data.setup.schema.projection.unit)


def points_for_average(data: ModelData, draws: Draws, smoothness: float, shapes: Array) -> Array:
    """(shapes,): how many points each needs, to follow the data's spacing and the shortest range."""
    scale = np.median(draws["range"], axis=0).min() / RANGE_IN_SCALES[smoothness]
    return cells_among(shapes, data.repeats.xy, scale)


def notes_on_bounds(
    what: str, setting: str, values: Array, bounds: tuple[float, float], may_vanish: bool = False
) -> list[str]:
    """A note for each bound of a prior that the posterior leans on.

    Args:
        what: The parameter, in words.
        setting: The prior's name in `--priors`.
        values: (draws,) or (draws, clusters).
        bounds: Of the prior.
        may_vanish: Whether a value near 0 is to be expected.
    """
    low, high = bounds
    position = np.log(values.reshape(len(values), -1) / low) / np.log(high / low)
    edges = [("upper", high, position > 0.95)]
    if not may_vanish:
        edges.insert(0, ("lower", low, position < 0.05))
    notes = []
    for edge, bound, is_near in edges:
        if count := int((is_near.mean(axis=0) > _LEANING).sum()):
            where = f" in {plural(count, 'cluster')}" if values.ndim > 1 else ""
            notes.append(
                f"The {what} leans on its {edge} bound of {number(bound, 4)}{where}, so the "
                f"bound shapes its estimate. --priors {setting}=LOW:HIGH moves it."
            )
    return notes
