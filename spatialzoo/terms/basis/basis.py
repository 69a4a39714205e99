"""What every basis supplies."""

from abc import ABC, abstractmethod

from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.priors import PriorShape
from spatialzoo.model.data import ModelData
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter


class Basis(ABC):
    """Functions of location, in one or more levels.

    Args:
        data: The fitted rows, whose setup holds the basis.
        prior: On each level's coefficients: "independent", "mi", "givens" or "wishart".
    """

    is_on_units = False

    def __init__(self, data: ModelData, prior: str) -> None:
        self.data = data
        self.prior = prior

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.data.setup.constants.sizes["basis"]

    @property
    @abstractmethod
    def shapes(self) -> list[PriorShape]:
        """For each level, the precision of its coefficients at a scale of 1."""

    @property
    def level_dims(self) -> dict[str, int]:
        """The dimensions of the coefficients' scale."""
        return {"level": len(self.shapes)}

    @property
    def scale_factor(self) -> float:
        """What multiplies the scale of that scale's prior."""
        return 1.0

    @property
    def confounding(self) -> Array | None:
        """(coefficients, functions): the regression on the fixed design that is taken out, if one is."""
        return None

    @property
    @abstractmethod
    def at_rows(self) -> Array | sparse.csr_array:
        """(rows, functions)."""

    @abstractmethod
    def at(self, locations: Locations) -> Array | sparse.csr_array:
        """(locations, functions): the values at points, and the averages over polygons."""

    def parameters(self) -> list[Parameter]:
        """Any unknowns of its prior, beside the scale."""
        return []

    def nodes_in(self, shapes: Array) -> Array | None:
        """(shapes,): the quadrature nodes that each needs, if `at` uses `Locations.quadrature`."""
        return None
