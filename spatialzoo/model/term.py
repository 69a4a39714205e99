"""A term is one summand of a model's linear predictor."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.families.mixture import Mixture
from spatialzoo.model.blocks import Blocks
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.data import ModelData
from spatialzoo.model.effects import Effects, Precision, Values, placing
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter

# From points in the transformed coordinates, and a number of draws, to standard normals: (points, draws).
JointErrors = Callable[[Array, int, np.random.Generator], Array]
EVERY_ROW = slice(None)


@dataclass(frozen=True)
class Moments:
    """A term's normal distribution at some locations, given each draw. All broadcast to (locations, draws).

    Attributes:
        nugget: The variance that an observation there would add: the nugget's variance, not its sd.
    """

    mean: Array | float = 0.0
    variance: Array | float = 0.0
    nugget: Array | float = 0.0

    def __add__(self, other: "Moments") -> "Moments":
        """Given a draw, the terms are independent."""
        return Moments(self.mean + other.mean, self.variance + other.variance, self.nugget + other.nugget)

    def as_mixture(self) -> Mixture:
        """With one component for each draw. The `mean` must have its full shape."""
        return Mixture.of_draws(np.asarray(self.mean), self.variance).with_nugget(np.atleast_2d(self.nugget))


@dataclass(frozen=True)
class Columns:
    """A term at some rows, standardised, as matrix · coefficientsᵀ + the fixed design · of_designᵀ.

    Attributes:
        matrix: (rows, columns).
        coefficients: (draws, columns).
        of_design: (draws, intercept and slopes).
    """

    matrix: Array
    coefficients: Array
    of_design: Array | float = 0.0


class Term(ABC):
    """A new term supplies `parameters` and `at`; and `simulate`, if it has random effects.

    Unless a method says otherwise, `draws` are a fit's variables, in the user's units.

    Attributes:
        blocks: The groups of rows by which the term differs, if it does.
        is_on_units: Whether it is defined on finest units, and so only within them.
        is_random_effect: Whether a replicated data set gets new effects from `simulate`. The fitted
            effect of each location would only hand the data back.
        has_area_effects: Whether each fitted area has an effect, so that τ is a row's noise about its area.
        includes_noise: Whether it holds the family's noise, so that the model needs no other.
        allows_integrated_form: Whether a model with this term can integrate a process or iid effect out.
    """

    blocks: Blocks | None = None
    is_on_units = False
    is_random_effect = False
    allows_integrated_form = False

    def __init__(self, data: ModelData) -> None:
        self.data = data

    @property
    def has_area_effects(self) -> bool:
        return self.is_on_units

    @property
    def includes_noise(self) -> bool:
        return False

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """All its unknowns, with any random effects after the parameters that they depend on."""

    @abstractmethod
    def at(self, draws: Draws, locations: Locations) -> Moments:
        """Its value at points, or its average over polygons."""

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Its random effects, drawn from their prior, given these draws of the other parameters."""
        return {}

    def stan_data(self, order: Array) -> dict[str, Any]:
        """What a Stan program needs for it, where Stan has the fitted rows in this `order`."""
        return {}

    def effects(self) -> list[Effects] | None:
        """Its effects' designs and precisions, for expectation propagation. None if it has no such form."""
        return None

    def hyperparameters(self) -> list[Parameter]:
        """The parameters that those precisions depend on, and any noise τ."""
        return [parameter for parameter in self.parameters() if parameter.start is not None]

    def completed(self, standardised: Draws, rng: np.random.Generator) -> Draws:
        """Any of its parameters that follow from standardised draws of the hyperparameters and effects."""
        return {}

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array | float:
        """(rows, draws): its value at these fitted rows."""
        return self.at(draws, self.data.locations(rows)).mean

    def left_out(self, draws: Draws) -> Moments:
        """At each fitted row, with any effect that only that row informs integrated out."""
        return Moments(self.at_rows(draws))

    def columns(self, draws: Draws, rows: Array, block: int) -> Columns:
        """`at_rows` in factors, with the rows taken to lie in this block. Few columns make kriging fast."""
        count = len(draws["alpha"])
        values = np.broadcast_to(self.at_rows(draws, rows), (len(rows), count))
        return Columns(values / self.data.scaling.y_sd, np.eye(count))

    def integrated_out(self, earlier: list["Term"]) -> "Term":
        """Its form where the noise is normal. That may need the residuals from the `earlier` terms."""
        return self

    def notes_on(self, draws: Draws) -> list[str]:
        """What a user should know of these posterior draws."""
        return []

    def nodes_in(self, draws: Draws, shapes: Array) -> Array | None:
        """(shapes,): the quadrature nodes that each needs, if `at` uses `Locations.quadrature`."""
        return None

    def pieces_in(self, draws: Draws, polygons: Array) -> Array | None:
        """(polygons,): into how many points each must be cut to follow the term, if it sets that."""
        return None

    @property
    def averages_in_closed_form(self) -> bool:
        """Whether `at` takes polygons. Otherwise they are cut into points."""
        return True

    def joint_errors(self, draws: Draws) -> JointErrors | None:
        """How the errors of `at` at several points go together. None means independently."""
        return None

    def iid_variance(self, draws: Draws) -> Array | float:
        """(draws,): the part of a new point's variance that it shares with no other point."""
        return 0.0


class SpatialEffects(Term):
    """A term with one sampled effect at each location or unit, whose prior has a sparse precision."""

    is_random_effect = True

    @property
    @abstractmethod
    def order(self) -> Array:
        """(effects,): the order in which Stan and `precision` have them. No file's order changes it."""

    @property
    @abstractmethod
    def shares(self) -> sparse.csr_array:
        """(rows, effects): the term's design."""

    @property
    def component(self) -> Array | None:
        """(effects,), in `order`: the groups within which they sum to 0, if they do."""
        return None

    @abstractmethod
    def precision(self, values: Values) -> Precision:
        """In `order`, at these standardised values of the hyperparameters."""

    def effects(self) -> list[Effects] | None:
        """They are its last parameter."""
        to_parameter = placing(self.order)
        sums = None if self.component is None else placing(self.component, self.component.max() + 1).toarray()
        name = self.parameters()[-1].name
        return [Effects(name, self.shares @ to_parameter, self.precision, to_parameter, sums)]


class IntegratedTerm(Term):
    """A term whose effects Stan does not sample. Given a draw, it makes the rows depend on each other."""

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array | float:
        """The draws hold none of its effects."""
        return 0.0

    @abstractmethod
    def draw_predictor(self, draws: Draws, seed: int) -> Array:
        """(draws, rows): joint draws of the whole linear predictor, given the data."""

    @abstractmethod
    def leave_one_out(self, draws: Draws) -> list[Conditional]:
        """The distribution of each row's response, given all the others."""

    @abstractmethod
    def draw_residuals(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        """(draws, rows): new values of the noise, and of any effects that the draws do not hold."""
