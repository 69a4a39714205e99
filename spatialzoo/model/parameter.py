"""A parameter is declared once, with its dimensions, its prior and its unit."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.model.distributions import JointPrior, Prior
from spatialzoo.model.scaling import Scaling

SITE_DIMS = frozenset({"unit", "place"})  # One random effect for each area or location.
# A variable with one of these has a value for each function, level or location: too many for a summary.
EFFECT_DIMS = SITE_DIMS | {"basis", "spline", "group_level"}


class Unit:
    """A unit of measurement: how standardised values become a fit's variables. This one changes nothing."""

    def variables(self, name: str, dims: list[str]) -> dict[str, list[str]]:
        """The name of each variable, with its dimensions."""
        return {name: dims}

    def extra_shape(self, scaling: Scaling) -> tuple[int, ...]:
        """Any axes that the standardised values have after the parameter's own."""
        return ()

    def to_user(self, name: str, values: Array, scaling: Scaling) -> Draws:
        """The variables, from (draws, ...) of standardised values."""
        return {name: values}

    def from_user(self, name: str, draws: Draws, scaling: Scaling) -> Array:
        """The inverse of `to_user`."""
        return draws[name]


class _Response(Unit):
    """That of the response on the model's scale, as for an sd or a random effect."""

    def to_user(self, name: str, values: Array, scaling: Scaling) -> Draws:
        return {name: values * scaling.y_sd}

    def from_user(self, name: str, draws: Draws, scaling: Scaling) -> Array:
        return draws[name] / scaling.y_sd


class _Coefficients(Unit):
    """Stan's `beta` holds the intercept and the slopes. A fit has them apart, as `alpha` and `beta`."""

    def variables(self, name: str, dims: list[str]) -> dict[str, list[str]]:
        return {_intercept(name): dims, name: [*dims, "covariate"]}

    def extra_shape(self, scaling: Scaling) -> tuple[int, ...]:
        return (1 + len(scaling.x_sd),)

    def to_user(self, name: str, values: Array, scaling: Scaling) -> Draws:
        slopes = scaling.slopes(values[..., 1:])
        intercept = scaling.restored(values[..., 0]) - slopes @ scaling.x_mean
        return {_intercept(name): intercept, name: slopes}

    def from_user(self, name: str, draws: Draws, scaling: Scaling) -> Array:
        slopes = draws[name]
        centred = draws[_intercept(name)] + slopes @ scaling.x_mean - scaling.y_mean
        return np.concatenate([centred[..., None] / scaling.y_sd, scaling.standardised_slopes(slopes)], -1)


class _CoefficientSds(_Coefficients):
    """The sds of such coefficients. That of the intercepts is measured at the covariates' means."""

    def to_user(self, name: str, values: Array, scaling: Scaling) -> Draws:
        return {
            _intercept(name): values[:, 0] * scaling.y_sd,
            name: values[:, 1:] * scaling.y_sd / scaling.x_sd,
        }

    def from_user(self, name: str, draws: Draws, scaling: Scaling) -> Array:
        return np.column_stack([draws[_intercept(name)], draws[name] * scaling.x_sd]) / scaling.y_sd


def _intercept(name: str) -> str:
    return name.replace("beta", "alpha")


UNCHANGED = Unit()
RESPONSE = _Response()
COEFFICIENTS = _Coefficients()
COEFFICIENT_SDS = _CoefficientSds()


@dataclass(frozen=True)
class Parameter:
    """One unknown of a model.

    Attributes:
        name: In Stan's output, and in the fit.
        prior: On the standardised scale. A random effect has none here: its term draws it, given the rest.
        meaning: What a report's methods call it. Without one, they leave it out.
        dims: The size of each dimension, by name.
        unit: `RESPONSE`, `UNCHANGED`, `COEFFICIENTS` or `COEFFICIENT_SDS`.
        start: For a hyperparameter: where a search starts, on the unconstrained scale.
        ridge: For an sd that the data tell only in proportion to a power of another hyperparameter: its
            name, and that power. A search then follows their ratio.
        least: For an sd that is a hyperparameter: where its prior is cut off below.
        ratio_bounds: For such an sd: an earlier one's name, and the bounds on this one over that.
        is_drawn_afterwards: Whether it is drawn exactly, given Stan's draws, and so has no chain to diagnose.
        unit_power: If its unit is a power of the scaling's `y_unit`: that power, from earlier variables.
    """

    name: str
    prior: Prior | JointPrior | None = None
    meaning: str | None = None
    dims: dict[str, int] = field(default_factory=dict)
    unit: Unit = RESPONSE
    start: float | None = None
    ridge: tuple[str, float] | None = None
    least: float = 0.0
    ratio_bounds: tuple[str, float, float] | None = None
    is_drawn_afterwards: bool = False
    unit_power: Callable[[Draws], Array] | None = None

    @property
    def variables(self) -> dict[str, list[str]]:
        """Its variables in a fit, each with its dimensions."""
        return self.unit.variables(self.name, list(self.dims))

    def shape(self, count: int, scaling: Scaling) -> tuple[int, ...]:
        """Of `count` standardised draws."""
        return count, *self.dims.values(), *self.unit.extra_shape(scaling)

    def to_user(self, values: Array, scaling: Scaling, earlier: Draws) -> Draws:
        """Its variables, from standardised draws. Stan may hold a single value as a vector of one."""
        values = values.reshape(self.shape(len(values), scaling))
        if self.unit_power:
            values = values * scaling.y_unit ** self.unit_power(earlier)
        return self.unit.to_user(self.name, values, scaling)

    def from_user(self, draws: Draws, scaling: Scaling) -> Array:
        """Its standardised draws, from a fit's variables."""
        values = self.unit.from_user(self.name, draws, scaling)
        return values / scaling.y_unit ** self.unit_power(draws) if self.unit_power else values
