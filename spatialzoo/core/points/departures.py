"""What a station's own readings say of its departure from its finest unit, in the Bradley model."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.model.scaling import Draws
from spatialzoo.space.places import centres, is_point

# As a share of a typical unit's width. It allows for rounded or reprojected coordinates.
_SAME_PLACE = 1e-3
_LEAST_NOISE = 1e-12  # As a share of the departure's variance: a reading may be exact.


def departures(process: Multiscale, draws: Draws, shapes: Array) -> tuple[Array, Array]:
    """The mean, (shapes, draws), and the variance, (shapes, 1), of the surface about Y.

    A polygon has no departure. At a new point it is N(0, `within_unit`), and at a fitted station that
    prior is updated by the residuals of the station's readings.
    """
    prior = process.within_unit
    mean = np.zeros((len(shapes), len(draws["alpha"])))
    variance = prior * is_point(shapes)[:, None]
    if not prior:
        return mean, variance
    read_at = _rows_read_at(process, shapes)
    rows = np.unique(read_at.indices)
    read_at = read_at[:, rows]
    fitted = process.smooth(draws, process["row_basis"][rows], process["covariates"][rows])
    fitted += process.shares[rows] @ draws["xi"].T
    residual = process["response"][rows, None] - fitted
    noise = np.maximum(process.nugget + process.setup.errors[rows, None], _LEAST_NOISE * prior)
    variance = variance / (1 + prior * (read_at @ (1 / noise)))
    return variance * (read_at @ (residual / noise)), variance


def _rows_read_at(process: Multiscale, shapes: Array) -> sparse.csr_array:
    """(shapes, rows): 1 where the shape is a point, and the row was read there."""
    rows = np.flatnonzero(process["point_variance"] > 0)
    stations = Repeats.of(process["xy"][rows])
    points = np.flatnonzero(is_point(shapes))
    distance, nearest = KDTree(stations.xy).query(centres(shapes[points]))
    same = distance <= _SAME_PLACE * np.sqrt(np.median(process.area))
    count = len(stations.xy)
    station_of = sparse.csr_array((np.ones(same.sum()), (points[same], nearest[same])), (len(shapes), count))
    rows_of = sparse.csr_array((np.ones(len(rows)), (stations.place, rows)), (count, len(process["xy"])))
    return station_of @ rows_of
