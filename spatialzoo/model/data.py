"""The fitted rows, as a model's terms see them."""

from dataclasses import dataclass
from functools import cached_property

import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.known_variances import floored
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.model.locations import Locations
from spatialzoo.model.priors import Priors
from spatialzoo.model.scaling import Scaling
from spatialzoo.model.setup import Setup
from spatialzoo.model.units.finest import FinestUnits
from spatialzoo.space.quadrature import quadrature


@dataclass(frozen=True)
class ModelData:
    """A finished `setup`, and the priors in force. Whatever follows from them is worked out once."""

    setup: Setup
    priors: Priors

    @cached_property
    def scaling(self) -> Scaling:
        """How the response and the covariates are standardised."""
        return Scaling.of(self.setup, self.priors)

    @cached_property
    def xy(self) -> Array:
        """(rows, 2), in the transformed coordinates."""
        return self.setup.xy

    @cached_property
    def repeats(self) -> Repeats:
        """The distinct locations, and each row's."""
        return Repeats.of(self.xy)

    @cached_property
    def sorted_rows(self) -> Array:
        """The rows in an order that no file's order changes."""
        return self.setup.sorted_rows

    @cached_property
    def response(self) -> Array:
        """(rows,), less any offset, and standardised."""
        return self.scaling.response(self.setup.response_less_offset)

    @cached_property
    def offsets(self) -> Array:
        """(rows,): the formula's offset, standardised; or 0."""
        return self.setup.offsets / self.scaling.y_sd

    @cached_property
    def design(self) -> Array:
        """(rows, coefficients): the intercept and the standardised covariates."""
        return self.scaling.design(self.setup["covariates"])

    def design_at(self, variables: Array) -> Array:
        """The same for other rows, from their (rows, variables)."""
        return self.scaling.design(self.setup.schema.design(variables))

    @property
    def coefficients(self) -> int:
        """The number of columns of `design`."""
        return self.setup.constants.sizes["covariate"] + 1

    @cached_property
    def variance(self) -> Array:
        """(rows,): the known error variances, standardised."""
        return self.setup.errors / self.scaling.y_sd**2

    @cached_property
    def floored_variance(self) -> Array:
        """The same, with none that is 0 unless all are, as a Gaussian process needs them."""
        return floored(self.variance)

    @cached_property
    def units(self) -> FinestUnits:
        """Those of a model of areas."""
        return FinestUnits(self.setup)

    def locations(self, rows: Array | slice) -> Locations:
        """These fitted rows, as points."""
        points = shapely.points(self.xy[rows])
        return Locations(points, self.setup.variables[rows], nodes=quadrature(points))
