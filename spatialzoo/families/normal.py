"""Normal observations of a latent field: the one owner of measurement error.

An observation is the latent field, plus a nugget whose variance a model estimates, plus an error whose
variance the user may state. All three are on the model's scale, after any transform.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from spatialzoo.base.arrays import Array, with_rows
from spatialzoo.base.errors import plural
from spatialzoo.base.words import number
from spatialzoo.families.continuous import Continuous
from spatialzoo.families.family import Outcomes, Psi, tau_in
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS

SURFACE, READING = "surface", "reading"
MOE_PER_SD = float(ndtri(0.95))


class Normal(Continuous):
    name = "normal"

    def mixing_rule(self) -> tuple[Array, Array]:
        return np.ones(1), np.ones(1)

    def mixing_quantiles(self, levels: Array) -> Array:
        return np.ones_like(levels)

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        return rows.y, tau_in(psi) ** 2 + rows.known


NORMAL = Normal()


def variance_of_margin(margin: Array) -> Array:
    """From a 90% margin of error."""
    return (margin / MOE_PER_SD) ** 2


def fitted_variance(values: Array, stated: Array, transform: str | None) -> Array:
    """A fitted row's stated variance on the model's scale, by the delta method at its value."""
    return stated * TRANSFORMS[transform].slope(values) ** 2


def stated_variance(y: Array, variance: Array, transform: str | None) -> Array:
    """The inverse of `fitted_variance`, for a response `y` on the model's scale."""
    link = TRANSFORMS[transform]
    return variance / link.slope(link.inverse(y)) ** 2


def move_off_bounds(values: Array, stated: Array | None, transform: str | None) -> list[str]:
    """In place, for --zeros half: a zero becomes half a case, where the least other value is one.

    A proportion of 1 is treated alike. Half a case has a variance of 2 on the log scale.
    """
    notes, (low, high) = [], TRANSFORMS[transform].bounds
    inside = values[(values > low) & (values < high)]
    for bound in (low, high):
        if len(inside) and (at := values == bound).any():
            step = np.abs(inside - bound).min() / 2
            values[at] = bound + (step if bound == low else -step)
            if stated is not None:
                stated[at] = np.maximum(stated[at], 2 * step**2)
            notes.append(
                f"--zeros half took {plural(int(at.sum()), 'value')} of {bound:g} as {number(values[at][0])}."
            )
    return notes


def variance_of_rates(given: Array, stated: Array, transform: str | None) -> Array | None:
    """The variances on the model's scale, for rates whose stated ones came from the rates themselves.

    A variance of 0 at a bound shows that they did; without one, this gives None. Taken at its own
    value, a rate that is high by chance would count for more than one that is low by chance. So
    each is taken at its rate shrunk towards the overall one, as in Marshall (1991).
    """
    link = TRANSFORMS[transform]
    at_bound = np.isin(given, link.bounds)
    sized = (given > link.bounds[0]) & (given < link.bounds[1]) & (stated > 0)
    if not (at_bound & (stated == 0)).any() or not sized.any():
        return None
    # The trials, or the exposure, that each variance implies. A rate at a bound implies none.
    implied = 1 / (link.slope(given[sized]) * stated[sized])
    size = np.full(len(given), np.median(implied))
    size[sized] = implied
    rows = sized | at_bound
    rate, size = given[rows], size[rows]
    overall = np.average(rate, weights=size)
    noise = 1 / (link.slope(overall) * size)
    between = max(np.average((rate - overall) ** 2 - noise, weights=size), 0)
    # A small count's log runs low. Weights that follow it half way cancel that, to first order.
    shrunk = overall + (rate - overall) * np.maximum(between / (between + noise), 0.5)
    variance = np.where(np.isnan(given), np.nan, 0.0)
    variance[rows] = link.slope(shrunk) / size
    return variance


def unseen_variance(centre: Array, stated: Array, transform: str | None) -> Array:
    """The same for an observation that is not known yet, at its predicted `centre` on the model's scale.

    Its own value must play no part. The logarithm is the lognormal's correction to the delta
    method, which would explode for a margin far larger than the prediction.
    """
    if transform is None:
        return stated
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        delta = fitted_variance(TRANSFORMS[transform].inverse(centre), stated, transform)
    return np.log1p(np.nan_to_num(delta))


@dataclass(frozen=True)
class Wanted:
    """What to predict at some locations.

    Attributes:
        reading: For each location, a new observation or else the latent field.
        stated: Each observation's error variance in the response's unit, or NaN where none is given. For
            counts, the exposure or the trials.
        usual: The variance on the model's scale that stands in for a NaN.
        exceeds: A threshold on the response's scale, to give the probability of passing.
        factor: For a total: each location's weight, which its average is multiplied by.
    """

    reading: Array
    stated: Array
    usual: float = 0.0
    exceeds: float | None = None
    factor: Array | None = None

    @classmethod
    def everywhere(cls, count: int, reading: bool) -> "Wanted":
        return cls(np.full(count, reading), np.full(count, np.nan))

    @property
    def labels(self) -> Array:
        return np.where(self.reading, READING, SURFACE)

    def rows(self, rows: Array) -> "Wanted":
        return with_rows(self, rows)

    def errors(self, surface: Mixture, transform: str | None) -> Array:
        """Each observation's stated variance, on the model's scale."""
        error = unseen_variance(surface.mean @ surface.weights, self.stated, transform)
        return np.where(np.isnan(self.stated), self.usual, error)

    def of(self, surface: Mixture, transform: str | None, mixing: Array | float = 1.0) -> Mixture:
        """The `surface` with any noise. `mixing` is each component's factor on that noise's variance."""
        if not self.reading.any():
            return surface
        noise = (surface.nugget + self.errors(surface, transform)[:, None]) * self.reading[:, None]
        return Mixture(surface.mean, np.sqrt(surface.sd**2 + mixing * noise), surface.weights)
