"""The distributions that a parameter's prior can be. All are on the standardised scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import expit, log_expit

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.words import number

_LARGEST_SD = 1e6  # An inverse gamma of a small shape would overflow.
Shape = int | tuple[int, ...]


class Prior(ABC):
    """The prior of one parameter, whose entries are independent."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        """An array of this shape."""

    @abstractmethod
    def log_density(self, values: Array) -> Array:
        """(draws,), up to a constant, from (draws, ...)."""

    @abstractmethod
    def in_words(self, meaning: str) -> str:
        """A clause for a report's methods, such as "half-normal with scale 1 for `meaning`"."""

    def constrained(self, free: Array) -> tuple[Array, Array]:
        """The values at some points of the unconstrained scale, and each point's log density."""
        return free, self.log_density(np.ravel(free)).reshape(np.shape(free))

    def for_interpolation(self, free: Array, typical: Array) -> Array:
        """The same points on a scale on which a likelihood is smooth, as far from `typical` as a bound."""
        return self.constrained(free)[0]


class JointPrior(ABC):
    """One prior for several parameters. Each of them names this same object."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """`count` draws of each of its parameters."""

    @abstractmethod
    def log_density(self, draws: Draws) -> Array:
        """(draws,), up to a constant."""

    @abstractmethod
    def in_words(self) -> list[str]:
        """Clauses for a report's methods."""


def _summed(densities: Array) -> Array:
    return np.asarray(densities.reshape(len(densities), -1).sum(axis=1))


@dataclass(frozen=True)
class NormalPrior(Prior):
    """Centred at 0."""

    sd: float

    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        return rng.normal(0, self.sd, shape)

    def log_density(self, values: Array) -> Array:
        return _summed(scipy.stats.norm.logpdf(values, 0, self.sd))

    def in_words(self, meaning: str) -> str:
        return f"normal with sd {number(self.sd)} for {meaning}"


@dataclass(frozen=True)
class SdPrior(Prior):
    """On a standard deviation: half-normal of this scale; or inverse gamma on its square, if one is given.

    Attributes:
        inverse_gamma: Its shape and its scale.
    """

    scale: float
    inverse_gamma: tuple[float, float] | None = None

    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        if self.inverse_gamma is None:
            return np.abs(rng.normal(0, self.scale, shape))
        gamma_shape, gamma_scale = self.inverse_gamma
        precision = rng.gamma(gamma_shape, size=shape) / gamma_scale
        return np.asarray(np.maximum(precision, _LARGEST_SD**-2) ** -0.5)

    def log_density(self, values: Array) -> Array:
        if self.inverse_gamma is None:
            return _summed(scipy.stats.halfnorm.logpdf(values, 0, self.scale))
        shape, scale = self.inverse_gamma
        return _summed(scipy.stats.invgamma.logpdf(values**2, shape, 0, scale) + np.log(2 * values))

    def log_density_of_log(self, log_sd: Array) -> Array:
        """That of log sd, entry by entry, up to a constant."""
        if self.inverse_gamma is None:
            return np.asarray(log_sd - 0.5 * (np.exp(log_sd) / self.scale) ** 2)
        shape, scale = self.inverse_gamma
        return np.asarray(-2 * shape * log_sd - scale * np.exp(-2 * log_sd))

    def constrained(self, free: Array) -> tuple[Array, Array]:
        return np.exp(free), self.log_density_of_log(free)

    def for_interpolation(self, free: Array, typical: Array) -> Array:
        """Like the logarithm, but like the sd itself as that vanishes."""
        return np.asarray(np.arcsinh(2 * np.exp(free - typical)))

    def in_words(self, meaning: str) -> str:
        if self.inverse_gamma is None:
            return f"half-normal with scale {number(self.scale)} for {meaning}"
        shape, scale = self.inverse_gamma
        return f"IG({shape:g}, {scale:g}) for the square of {meaning}"


@dataclass(frozen=True)
class Beta(Prior):
    """On a share, with these two shapes."""

    shapes: tuple[float, float]

    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        return rng.beta(*self.shapes, shape)

    def log_density(self, values: Array) -> Array:
        return _summed(scipy.stats.beta.logpdf(np.clip(values, 1e-12, 1 - 1e-12), *self.shapes))

    def constrained(self, free: Array) -> tuple[Array, Array]:
        return expit(free), self.shapes[0] * log_expit(free) + self.shapes[1] * log_expit(-free)

    def in_words(self, meaning: str) -> str:
        return f"Beta({number(self.shapes[0])}, {number(self.shapes[1])}) for {meaning}"


@dataclass(frozen=True)
class UniformShare(Prior):
    """On a share, between two bounds."""

    bounds: tuple[float, float]

    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        return rng.uniform(*self.bounds, shape)

    def log_density(self, values: Array) -> Array:
        return np.zeros(len(values))

    def constrained(self, free: Array) -> tuple[Array, Array]:
        low, high = self.bounds
        return low + (high - low) * expit(free), log_expit(free) + log_expit(-free)

    def in_words(self, meaning: str) -> str:
        low, high = self.bounds
        return f"uniform from {low:g} to {high:g} for {meaning}"


@dataclass(frozen=True)
class UniformLength(Prior):
    """On a length between two bounds, in the named unit. Its unconstrained scale is the logit of its log."""

    bounds: tuple[float, float]
    unit: str

    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        return rng.uniform(*self.bounds, shape)

    def log_density(self, values: Array) -> Array:
        return np.zeros(len(values))

    def constrained(self, free: Array) -> tuple[Array, Array]:
        low, high = np.log(self.bounds)
        log_length = low + expit(free) * (high - low)
        return np.exp(log_length), log_length + log_expit(free) + log_expit(-free)

    def for_interpolation(self, free: Array, typical: Array) -> Array:
        return np.asarray(expit(free))

    def in_words(self, meaning: str) -> str:
        low, high = self.bounds
        return f"uniform from {number(low)} to {number(high)} {self.unit} for {meaning}"


@dataclass(frozen=True)
class LogUniform(Prior):
    """Flat in the logarithm, between two bounds. Its `log_density` is that of the logarithm."""

    bounds: tuple[float, float]

    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        low, high = np.log(self.bounds)
        return np.exp(rng.uniform(low, high, shape))

    def log_density(self, values: Array) -> Array:
        return np.zeros(len(values))

    def in_words(self, meaning: str) -> str:
        low, high = self.bounds
        return f"log-uniform from {number(low)} to {number(high)} for {meaning}"
