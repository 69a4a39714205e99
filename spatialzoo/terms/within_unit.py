"""How a point departs from its finest unit. The model is nearly constant within one; a field is not."""

import numpy as np
import scipy
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import require
from spatialzoo.base.words import number
from spatialzoo.gaussian.iid import effect_given
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.supports.estimate import variation_at_points
from spatialzoo.model.data import ModelData
from spatialzoo.model.effects import Effects
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.residuals import Residuals
from spatialzoo.model.term import EVERY_ROW, Moments, Term
from spatialzoo.observations import Observations
from spatialzoo.space.places import count_places, is_point

_FEWEST_POINTS = 10
# As a share of a typical unit's width. It allows for rounded or reprojected coordinates.
_SAME_LOCATION = 1e-3
_LEAST_NOISE = 1e-12  # As a share of the departure's variance: an observation may be exact.


def add_point_variation(data: ModelData, observations: Observations, method: str) -> None:
    """Add the variance of points about their units to the setup, by "reml"; or check that "none" will do."""
    setup = data.setup
    points = is_point(observations.shapes)
    if not (points.all() or observations.has_variance):
        setup.notes.append("No --moe or --variance was given, so the areas' values count as exact.")
    if method == "none":
        require(
            (setup.errors[points] > 0).all(),
            "Under --point-variance none, which --preset paper sets, every point needs a variance above 0. "
            "Give --variance or --moe, or use --point-variance reml.",
        )
        if points.any():
            setup.notes.append(
                "Points have only their stated variances. If the field varies within a finest unit, "
                "intervals are too narrow; --point-variance reml allows for that."
            )
        return
    xy = observations.xy
    if count_places(xy[points]) < _FEWEST_POINTS + data.coefficients:
        require(observations.has_variance or not points.any(), "So few points need --variance or --moe.")
        return

    x = observations.x
    design = np.column_stack([np.ones(len(xy)), scipy.stats.zscore(x) if x.size else x])
    area = float(np.median(data.units.shares[points] @ shapely.area(data.units.shapes)))
    within, nugget = variation_at_points(
        xy[points], setup.response_less_offset[points], setup.errors[points], design[points], area
    )
    # Rows at one location share its departure, so together they weigh as one.
    rows_there = np.bincount(observations.place)[observations.place]
    setup.constants["within_unit"] = within
    setup.constants["nugget"] = nugget
    setup.constants["point_variance"] = "row", points * (rows_there * within + nugget)
    setup.notes.append(
        f"By REML, the latent field at a point has a variance of {number(within)} about its finest unit's, "
        f"and an observation has a nugget of {number(nugget)}. The fit takes both as known."
    )


def has_point_variation(data: ModelData) -> bool:
    """Whether `add_point_variation` found enough points to estimate it."""
    return data.setup.get("point_variance") is not None


def variance_about_units(data: ModelData) -> Array:
    """(rows,): each one's known variance about the terms that are defined on the units."""
    return np.asarray(data.setup.errors + data.setup.get("point_variance", 0.0))


class WithinUnit(Term):
    """An independent departure at each point, and a nugget. Both variances are taken as known.

    It is an iid effect that `IID` cannot hold, since the units' effects are the ones integrated out.
    """

    allows_integrated_form = True

    def __init__(self, data: ModelData, earlier: list[Term] | None = None) -> None:
        super().__init__(data)
        self.residuals = Residuals(data, earlier or [])
        self.variance = float(data.setup["within_unit"])
        self.nugget = float(data.setup["nugget"])

    def integrated_out(self, earlier: list[Term]) -> Term:
        return WithinUnit(self.data, earlier)

    def parameters(self) -> list[Parameter]:
        return []

    def effects(self) -> list[Effects]:
        return []

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> float:
        """The likelihood has it among the rows' known variances."""
        return 0.0

    def iid_variance(self, draws: Draws) -> float:
        return self.variance

    def at(self, draws: Draws, locations: Locations) -> Moments:
        """At a fitted point, the residuals of its rows update the prior. Anywhere else the prior stands."""
        is_spread = ~locations.is_point if locations.is_spread is None else locations.is_spread
        if not self.variance or is_spread.all():
            return Moments(0.0, self.variance, self.nugget)
        observed_at = self._rows_at(locations, np.flatnonzero(~is_spread))
        rows = np.unique(observed_at.indices)
        observed_at = observed_at[:, rows]
        setup = self.data.setup
        residual = setup.response_less_offset[rows, None] - self.residuals.fitted(draws, rows)
        noise = np.maximum(self.nugget + setup.errors[rows, None], _LEAST_NOISE * self.variance)
        mean, variance = effect_given(
            self.variance, observed_at @ (1 / noise), observed_at @ (residual / noise)
        )
        return Moments(mean, variance, self.nugget)

    def _rows_at(self, locations: Locations, points: Array) -> sparse.csr_array:
        """(locations, rows): 1 where a location is among these `points`, and the row was observed there."""
        setup = self.data.setup
        rows = np.flatnonzero(setup["point_variance"] > 0)
        stations = Repeats.of(setup["xy"][rows])
        count = len(stations.xy)
        distance, nearest = KDTree(stations.xy).query(locations.rows(points).xy)
        same = distance <= _SAME_LOCATION * np.sqrt(np.median(self.data.units.area))
        entries = np.ones(same.sum()), (points[same], nearest[same])
        station_of = sparse.csr_array(entries, (len(locations), count))
        rows_of = sparse.csr_array((np.ones(len(rows)), (stations.place, rows)), (count, setup.rows))
        return station_of @ rows_of
