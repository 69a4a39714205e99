"""Counts with extra zeros. The field is the log of the overall rate, with those zeros included."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.families.counts import Counts
from spatialzoo.families.family import TAU, WIDEST_SUMMED, FamilyParameter, Outcomes, Psi
from spatialzoo.families.linked import Linked
from spatialzoo.families.negbin import NegativeBinomial
from spatialzoo.families.poisson import Poisson

_ZERO_PROBABILITY = FamilyParameter("zero_probability", "the probability of an extra zero", -1.5, (0.0, 1.0))
_LEAST_CHANCE = 1e-6  # An extra zero says nothing of the field, but its working variance must be finite.


class ZeroInflated(Linked):
    """A row is 0 with the probability π. Otherwise it is one of `counts`, with its mean divided by 1 − π."""

    counts: ClassVar[Counts]
    link = "log"
    size_setting = "exposure"
    is_discrete = True
    is_log_concave = False
    most_censored_counts = WIDEST_SUMMED + 1

    def shift(self, psi: Psi) -> Any:
        return np.log1p(-psi["zero_probability"])

    def log_density(self, rows: Outcomes, mean: Array, sd: Any, psi: Psi) -> Array:
        shift = self.shift(psi)
        of_counts = shift + replace(rows, family=self.counts).log_density(mean - shift, sd, psi)
        return np.where(rows.low <= 0, np.logaddexp(np.log(psi["zero_probability"]), of_counts), of_counts)

    def below(self, rows: Outcomes, mean: Array, sd: Array, psi: Psi) -> Array:
        extra = psi["zero_probability"]
        of_counts = self.counts.below(rows, mean - self.shift(psi), sd, psi)
        return np.where(rows.y > rows.half_width, extra + (1 - extra) * of_counts, 0)

    def chance_of_count(self, rows: Outcomes, field: Array, psi: Psi) -> Array:
        """The probability that each row is no extra zero, given its value."""
        shift = self.shift(psi)
        by_chance = np.exp(shift + self.counts.log_mass(0 * rows.y, field - shift, rows.known, psi))
        return np.where(rows.y == 0, by_chance / (by_chance + psi["zero_probability"]), 1)

    def working_responses(self, rows: Outcomes, field: Array, psi: Psi) -> tuple[Array, Array]:
        """Those of the EM algorithm (Lambert 1992)."""
        shift = self.shift(psi)
        value, variance = self.counts.working_responses(rows, field - shift, psi)
        return value + shift, variance / np.maximum(self.chance_of_count(rows, field, psi), _LEAST_CHANCE)

    def empirical(self, rows: Outcomes) -> tuple[Array, Array]:
        return self.counts.empirical(rows)

    def draw(self, field: Array, known: Array, psi: Psi, rng: np.random.Generator) -> Array:
        return self.draw_total(field, known, psi, 1, rng)

    def draw_total(self, field: Array, known: Array, psi: Psi, rows: Any, rng: np.random.Generator) -> Array:
        # A fraction of a row is rounded at random, so as to keep the mean of 1 / rows, and so the variance.
        fewer = int(rows)
        whole = fewer + (rng.uniform(size=field.shape) < (fewer + 1) * (1 - fewer / rows))
        counted = rng.binomial(whole, 1 - psi["zero_probability"])
        size = known * counted / whole
        return self.counts.draw_total(field - self.shift(psi), size, psi, np.maximum(counted, 1), rng)


class ZeroInflatedPoisson(ZeroInflated):
    name = "zip"
    counts = Poisson()
    parameters = (_ZERO_PROBABILITY,)
    has_dispersion = False
    with_dispersion = "zinb"


class ZeroInflatedNegativeBinomial(ZeroInflated):
    name = "zinb"
    counts = NegativeBinomial()
    parameters = (TAU, _ZERO_PROBABILITY)
