"""Predictive distributions: at each location, a mixture of one normal for each posterior draw."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import spread_levels
from spatialzoo.families.transforms import TRANSFORMS

INTERVAL = 0.95
_CRPS_POINTS = 2_000


@dataclass(frozen=True)
class Mixture:
    """`mean` and `sd` are (locations, components), on the model's scale. `weights` sum to 1.

    `nugget` is the variance that an observation would add to this latent field, in a shape that broadcasts.
    """

    mean: Array
    sd: Array
    weights: Array
    nugget: Array = field(default_factory=lambda: np.zeros((1, 1)))

    @classmethod
    def of_draws(cls, mean: Array, variance: Array | float = 0.0) -> "Mixture":
        sd = np.sqrt(np.maximum(np.broadcast_to(variance, mean.shape), 0))
        return cls(mean, sd, np.full(mean.shape[1], 1 / mean.shape[1]))

    @classmethod
    def unknown(cls, places: int, draws: int) -> "Mixture":
        nothing = np.broadcast_to(np.nan, (places, draws))
        return cls(nothing, nothing, np.full(draws, 1 / draws))

    @classmethod
    def blend(cls, parts: list["Mixture"], shares: list[float]) -> "Mixture":
        weights = [part.weights * share for part, share in zip(parts, shares, strict=True)]
        return cls(
            np.hstack([part.mean for part in parts]),
            np.hstack([part.sd for part in parts]),
            np.concatenate(weights) / sum(shares),
            np.hstack([np.broadcast_to(part.nugget, part.mean.shape) for part in parts]),
        )

    def rows(self, rows: Array | slice) -> "Mixture":
        nugget = self.nugget[rows] if len(self.nugget) > 1 else self.nugget
        return Mixture(self.mean[rows], self.sd[rows], self.weights, nugget)

    def with_rows(self, rows: Array, other: "Mixture") -> "Mixture":
        """These rows replaced by the other's, whose components are repeated if it has fewer."""
        repeats = len(self.weights) // len(other.weights)
        if repeats == 1 and np.array_equal(rows, np.arange(len(self.mean))):
            return other
        parts = []
        for ours, theirs in ((self.mean, other.mean), (self.sd, other.sd), (self.nugget, other.nugget)):
            part = np.broadcast_to(ours, self.mean.shape).copy()
            part[rows] = np.tile(np.broadcast_to(theirs, other.mean.shape), repeats)
            parts.append(part)
        return Mixture(parts[0], parts[1], self.weights, parts[2])

    def smoothed(self, rows: Array) -> "Mixture":
        """These rows' plain draws as a kernel density estimate with the same mean and variance."""
        bandwidth = len(self.weights) ** -0.2
        centre, spread = (x[:, None] for x in self.rows(rows).moments())
        mean, sd = self.mean.copy(), self.sd.copy()
        mean[rows] = centre + (mean[rows] - centre) * np.sqrt(1 - bandwidth**2)
        sd[rows] = bandwidth * spread
        return replace(self, mean=mean, sd=sd)

    def with_nugget(self, nugget: Array) -> "Mixture":
        return replace(self, nugget=nugget)

    def moments(self, transform: str | None = None) -> tuple[Array, Array]:
        """Mean and sd on the user's scale."""
        mean, variance = self.mean, self.sd**2
        if transform == "log":
            mean = np.exp(mean + variance / 2)
            variance = mean**2 * np.expm1(variance)
        elif transform:
            nodes, masses = np.polynomial.hermite_e.hermegauss(20)
            mean, second = np.zeros((2, *mean.shape))
            for node, mass in zip(nodes, masses / masses.sum(), strict=True):
                value = TRANSFORMS[transform].inverse(self.mean + node * self.sd)
                mean += mass * value
                second += mass * value**2
            variance = np.maximum(second - mean**2, 0)
        overall = mean @ self.weights
        return overall, np.sqrt((variance + (mean - overall[:, None]) ** 2) @ self.weights)

    def standardised(self, value: Array) -> tuple[Array, Array]:
        sd = np.maximum(self.sd, 1e-100)
        return (value[:, None] - self.mean) / sd, sd

    def cdf(self, value: Array) -> Array:
        return np.asarray(ndtr(self.standardised(value)[0]) @ self.weights)

    def log_density(self, value: Array) -> Array:
        z, sd = self.standardised(value)
        terms = np.log(self.weights) - 0.5 * z**2 - np.log(sd * np.sqrt(2 * np.pi))
        return np.asarray(np.logaddexp.reduce(terms, axis=1))

    def quantile(self, level: float) -> Array:
        """By Newton's method inside a shrinking bracket."""
        if not self.sd.any():
            weights = np.broadcast_to(self.weights, self.mean.shape)
            return np.quantile(self.mean, level, axis=1, method="inverted_cdf", weights=weights)
        own = self.mean + ndtri(level) * self.sd
        low, high = own.min(axis=1), own.max(axis=1)
        centre, spread = self.moments()
        value = np.clip(centre + ndtri(level) * spread, low, high)
        active = np.arange(len(value))
        for _ in range(60):
            at = value[active]
            z, sd = self.rows(active).standardised(at)
            excess = ndtr(z) @ self.weights - level
            slope = (np.exp(-0.5 * np.minimum(z * z, 400)) / sd) @ self.weights / np.sqrt(2 * np.pi)
            low[active] = np.where(excess < 0, at, low[active])
            high[active] = np.where(excess < 0, high[active], at)
            step = at - excess / slope
            inside = (step >= low[active]) & (step <= high[active]) & (sd.min(axis=1) > 1e-99)
            value[active] = np.where(inside, step, (low[active] + high[active]) / 2)
            # A Newton step this short leaves an error of about its square.
            moved = np.abs(value[active] - at) > np.where(inside, 1e-4, 1e-9) * spread[active]
            if not len(active := active[moved]):
                break
        return np.asarray(value)

    def summary(self, transform: str | None, observed: Array | None = None) -> dict[str, Array]:
        """Columns on the user's scale. Values `observed` on the model's scale add scores."""
        inverse = TRANSFORMS[transform].inverse
        mean, sd = self.moments(transform)
        lower, upper = (inverse(self.quantile((1 + side * INTERVAL) / 2)) for side in (-1, 1))
        columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        if observed is None:
            return columns
        return columns | {
            "observed": inverse(observed),
            "crps": crps_of(inverse(observed), inverse(self.lattice())),
            "pit": self.cdf(observed),
            "log_density": self.log_density(observed),
        }

    def exceedance(self, threshold: Array | float, transform: str | None) -> Array:
        """The probability of a value above a threshold on the user's scale."""
        link = TRANSFORMS[transform]
        with np.errstate(divide="ignore"):
            bar = link.forward(np.clip(np.full(len(self.mean), threshold, dtype=float), *link.bounds))
        return np.clip(1 - self.cdf(bar), 0, 1)

    def components(self, count: int) -> Array:
        return np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)

    def lattice(self, count: int = _CRPS_POINTS) -> Array:
        """(locations, count): evenly spread pairs of a component and a quantile of it."""
        component = self.components(count)
        return np.asarray(self.mean[:, component] + self.sd[:, component] * ndtri(spread_levels(count)))


def crps_of(observed: Array, values: Array) -> Array:
    """From (rows, values) of each predictive distribution: the closed form is quadratic in draws."""
    import scoringrules

    return np.asarray(scoringrules.crps_ensemble(observed, values, estimator="qd", backend="numpy"))
