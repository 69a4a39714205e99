"""Bisquare functions at several resolutions (Cressie and Johannesson 2008)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array, members_of
from spatialzoo.gaussian.basis.multiresolution import FINEST_SIDE, PAPER_SIDES, default_sides, multiresolution
from spatialzoo.gaussian.basis.priors import PriorShape, shape_on_knots
from spatialzoo.gaussian.basis.radial import RadialBasis
from spatialzoo.model.data import ModelData
from spatialzoo.model.locations import Locations
from spatialzoo.space.places import count_places
from spatialzoo.terms.basis.basis import Basis

FINEST_BESIDE_A_PROCESS = 20  # Knots a side. There, a finer default gains little and costs much.
_NODES_ACROSS_FUNCTION = 8
_NODE_LIMITS = 128, 100_000


def add_bisquare_basis(
    data: ModelData,
    setting: str | Sequence[int] = "auto",
    prior: str = "independent",
    orthogonalise: bool = False,
    finest: int = FINEST_SIDE,
) -> None:
    """Add the basis to the setup of `data`, after any anisotropy.

    Args:
        data: The fitted rows.
        setting: "auto", "fine", "paper", or each level's knots a side.
        prior: On each level's coefficients.
        orthogonalise: Take the covariates out of the basis.
        finest: The most knots a side that "auto" gives.
    """
    setup = data.setup
    limits.COEFFICIENTS.check(data.coefficients)
    if not isinstance(setting, str):
        sides = setting
    elif setting == "paper":
        sides = PAPER_SIDES
    else:
        sides = default_sides(count_places(setup["xy"]), finest if setting == "auto" else FINEST_SIDE)
    functions, level = multiresolution(data.xy, sides, fit_shape=setting != "paper")
    setup.constants["knots"] = ("basis", "axis"), functions.knots
    setup.constants["radius"] = "basis", functions.radius
    setup.constants["knot_level"] = "basis", level
    basis = Bisquare(data, prior)
    if prior == "givens":
        limits.GIVENS_FUNCTIONS.check(np.bincount(level).max())
        # On a grid, rounding decides between equal eigenvalues, so the rotations are saved.
        for k, shape in enumerate(basis.shapes):
            dims = "rotation", f"root_row_{k}", f"root_column_{k}"
            setup.constants[f"prior_roots_{k}"] = dims, shape.roots
    if orthogonalise:
        regression = np.linalg.solve(data.design.T @ data.design, data.design.T @ basis.at_rows)
        setup.constants["confounding"] = ("term", "basis"), regression


class Bisquare(Basis):
    """Reads what `add_bisquare_basis` added."""

    def __init__(self, data: ModelData, prior: str = "independent") -> None:
        super().__init__(data, prior)

    @cached_property
    def _functions(self) -> RadialBasis:
        return RadialBasis(self.data.setup["knots"], self.data.setup["radius"])

    @cached_property
    def shapes(self) -> list[PriorShape]:
        setup = self.data.setup
        found = []
        for k, functions in enumerate(members_of(setup["knot_level"])):
            if (roots := setup.get(f"prior_roots_{k}")) is not None:
                found.append(PriorShape(len(functions), roots))
            else:
                found.append(shape_on_knots(self.prior, setup["knots"][functions]))
        return found

    @property
    def level_dims(self) -> dict[str, int]:
        return {"level": int(self.data.setup["knot_level"].max()) + 1}

    @property
    def confounding(self) -> Array | None:
        found: Array | None = self.data.setup.get("confounding")
        return found

    @cached_property
    def at_rows(self) -> sparse.csr_array:
        return self._functions(self.data.xy)

    def at(self, locations: Locations) -> sparse.csr_array:
        nodes = locations.quadrature
        return nodes.averaging() @ self._functions(nodes.xy)

    def nodes_in(self, shapes: Array) -> Array:
        per_area = (_NODES_ACROSS_FUNCTION / self._functions.radius.min()) ** 2
        return np.asarray(np.clip(shapely.area(shapes) * per_area, *_NODE_LIMITS))
