"""What every family supplies, and the rows that it describes. Each has its stan/include/family_NAME.stan."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from spatialzoo.base.arrays import Array

BELOW, EXACT, ABOVE, BETWEEN = -1, 0, 1, 2
# Stan sums a range of counts term by term, if its ends are no farther apart than this.
WIDEST_SUMMED = 15
_NUDGE = 1e-3
NOISE_SD = "the sd of the noise"
# The values of a family's own parameters, ψ, by name. Each is a number, or broadcasts against the rows.
Psi = Mapping[str, Any]


@dataclass(frozen=True)
class FamilyParameter:
    """One of a family's own parameters. Its prior, its place in Stan's `psi` and in a fit all follow.

    Attributes:
        name: In a fit.
        meaning: What a report's methods call it.
        start: Where a search starts: its logarithm, or between two bounds the logit of its position.
        bounds: Between two finite ones its prior is uniform. A positive parameter's is half-normal.
        prior_scale: That half-normal's scale, as a multiple of the prior setting `tau`.
        unit_power: If its unit is a power of the response's: that power, from the parameters before it.
    """

    name: str
    meaning: str
    start: float
    bounds: tuple[float, float] = (0.0, np.inf)
    prior_scale: float = 1.0
    unit_power: Callable[[Psi], Any] | None = None

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.bounds[1]))


TAU = FamilyParameter("tau", NOISE_SD, start=-1.0)


@dataclass(frozen=True)
class Outcomes:
    """Some rows' responses. In every method, the rows lie along the last axis.

    Attributes:
        known: Each row's exposure, trials or error variance, as the family takes.
        side: `EXACT`; or `BELOW` or `ABOVE`, where the value is at most or at least `y`; or `BETWEEN`,
            where it lies in a range whose middle is `y`.
        half_width: Of each range, and 0 in other rows. It may be left out if there is no range.
    """

    family: "Family"
    y: Array
    known: Array
    side: Array
    half_width: Array = field(default_factory=lambda: np.zeros(()))

    def __post_init__(self) -> None:
        object.__setattr__(self, "half_width", np.broadcast_to(self.half_width, self.y.shape))

    def rows(self, rows: Array | slice) -> "Outcomes":
        return replace(
            self,
            y=self.y[rows],
            known=self.known[rows],
            side=self.side[rows],
            half_width=self.half_width[rows],
        )

    @property
    def low(self) -> Array:
        """The least that each value can be: −∞ under a bound."""
        return np.where(self.side == BELOW, -np.inf, self.y - self.half_width)

    @property
    def high(self) -> Array:
        """The most that each value can be: ∞ over a bound."""
        return np.where(self.side == ABOVE, np.inf, self.y + self.half_width)

    @property
    def most(self) -> Array:
        """The same, within any trials."""
        return np.minimum(self.high, self.known) if self.family.size_setting == "trials" else self.high

    @property
    def rates(self) -> Array:
        return self.y / self.known if self.family.link else self.y

    def log_density(self, mean: Array, sd: Any, psi: Psi) -> Array:
        """With the field integrated out, as a normal with this mean and sd. If censored, the log mass."""
        return self.family.log_density(self, mean, sd, psi)

    def working_responses(self, field: Array, psi: Psi) -> tuple[Array, Array]:
        """The value and the variance of the normal that is like each row's likelihood, near `field`."""
        value, variance = np.broadcast_arrays(*self.family.working_responses(self, field, psi), field)[:2]
        if not (bounded := self.side != EXACT).any():
            return value, variance
        value, variance, some, at = value.copy(), variance.copy(), self.rows(bounded), field[..., bounded]
        psi = psi_at(psi, bounded)
        step = _NUDGE * np.sqrt(np.minimum(variance[..., bounded], 1))
        below, here, above = (some.log_density(at + move, 0, psi) for move in (-step, 0, step))
        curvature = np.maximum((2 * here - below - above) / step**2, 1e-3 / variance[..., bounded])
        slope = (above - below) / (2 * step)
        if self.family.link and not self.family.is_log_concave:  # Or a straight stretch would reach for ever.
            curvature = np.maximum(curvature, np.abs(slope) / 2)
        value[..., bounded] = at + slope / curvature
        variance[..., bounded] = 1 / curvature
        return value, variance


class Family(ABC):
    """How a response varies about its mean.

    In every method, `field` is the whole linear predictor, which is the link of that mean. `known` is each
    row's exposure, trials or error variance, and `psi` holds the family's own `parameters` by name.

    Attributes:
        parameters: Its own, in the order of Stan's `psi`. One named `tau` is an sd on the field's scale.
        has_dispersion: Whether one of them sets how much rows vary, as a location's random effect would.
        most_censored_counts: How many counts a censored row may stand for, if there is a limit.
        with_dispersion, with_zeros: The family to try where the data have more of these than it allows.
    """

    name: ClassVar[str]
    link: ClassVar[str | None] = None
    size_setting: ClassVar[str | None] = None
    is_discrete: ClassVar[bool] = False  # Then a score is a probability, and not a density.
    parameters: ClassVar[tuple[FamilyParameter, ...]] = (TAU,)
    has_dispersion: ClassVar[bool] = True
    is_log_concave: ClassVar[bool] = True  # In the field, as expectation propagation needs.
    most_censored_counts: ClassVar[int | None] = None
    with_dispersion: ClassVar[str | None] = None
    with_zeros: ClassVar[str | None] = None

    @property
    def response_kind(self) -> str:
        """What it describes. Only families of one kind can be ranked or stacked."""
        if not self.is_discrete:
            return "zero or positive values" if self.link else "continuous values"
        return "successes among trials" if self.size_setting == "trials" else "counts"

    def psi_in(self, values: Mapping[str, Any]) -> Psi:
        """Its parameters among a model's `values` or draws. A model whose rows are exact has no τ."""
        return {each.name: values[each.name] for each in self.parameters if each.name in values}

    def has_mass(self, rows: Outcomes) -> Array:
        """(rows,): those whose `log_density` is of a probability."""
        return np.asarray(self.is_discrete | (rows.side != EXACT))

    def shift(self, psi: Psi) -> Any:
        """How far `psi` moves the field at which a row's likelihood peaks. It is Stan's `family_shift`."""
        return 0.0

    def peak(self, rows: Outcomes, psi: Psi) -> tuple[Array, Array]:
        """Roughly the field at which each row's likelihood peaks or falls away, and its variance there."""
        value, variance = self.empirical(rows)
        return value, variance + tau_in(psi) ** 2

    @abstractmethod
    def log_density(self, rows: Outcomes, mean: Array, sd: Any, psi: Psi) -> Array: ...

    @abstractmethod
    def below(self, rows: Outcomes, mean: Array, sd: Array, psi: Psi) -> Array:
        """(draws, rows): the probability of a value under `y`, or under its range."""

    @abstractmethod
    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        """As `Outcomes.working_responses`, for exact rows."""

    @abstractmethod
    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        """What each row alone says of the field, and its variance."""

    @abstractmethod
    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array: ...


def tau_in(psi: Psi) -> Any:
    """The sd of the family's noise on the field's scale, or 0 where it has none."""
    return psi.get("tau", 0.0)


def psi_at(psi: Psi, rows: Array) -> Psi:
    """For the rows of this mask, where a parameter differs by row."""
    return {name: x[..., rows] if np.shape(x)[-1:] == rows.shape else x for name, x in psi.items()}


def psi_of_draws(psi: Psi, draws: Any) -> Psi:
    """At this index along the first axis."""
    return {name: x[draws] for name, x in psi.items()}


def randomised_pit(rows: Outcomes, below: Array, log_density: Array, uniform: Array) -> Array:
    """A value within the probability that a count or a bound leaves open, so that it is uniform if right."""
    mass = np.exp(np.where(rows.family.has_mass(rows), log_density, -np.inf))
    start = np.select([rows.side == BELOW, rows.side == ABOVE], [0, 1 - mass], np.minimum(below, 1 - mass))
    return np.clip(start + uniform * mass, 0, 1)


def spread_levels(count: int) -> Array:
    """Evenly spaced probabilities, in an order in which every run of them is spread out."""
    order = np.argsort(np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1))
    return (order + 0.5) / count


def uniforms_for(rows: Outcomes) -> Array:
    """For `randomised_pit`. They follow from the outcomes, so that every model gets the same."""
    return np.random.default_rng(zlib.crc32(rows.y.tobytes())).uniform(size=len(rows.y))
