"""The fitted rows as a family's Stan functions take them, with any censoring."""

from dataclasses import dataclass, replace

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, EXACT, WIDEST_SUMMED, FamilyParameter, Outcomes
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.preliminary.working_responses import LEAST_VARIANCE, PreliminaryFit, WorkingModel
from spatialzoo.inference.programs.program import StanData
from spatialzoo.model.data import ModelData
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.noise import EXACT_VARIANCE
from spatialzoo.model.priors import Priors
from spatialzoo.terms.within_unit import variance_about_units

# The kinds of rows in stan/include/observed_data.stan.
_AT_MOST, _AT_LEAST, _RANGE, _SHORT_RANGE, _PLAIN = range(5)


@dataclass(frozen=True)
class ObservedRows:
    """Standardised, and in Stan's order: the censored ones by their kind, and then the exact ones.

    Attributes:
        order: Each one's position among the fitted rows.
        centre: What is added to the standardised linear predictor: the link of the overall rate, or 0.
        parameters: The family's own, which are Stan's `psi`. A model whose rows are exact has none.
    """

    outcomes: Outcomes
    order: Array
    centre: float
    parameters: tuple[FamilyParameter, ...]

    @classmethod
    def of(cls, data: ModelData, has_noise: bool) -> "ObservedRows":
        """From the fitted rows. Counts are not standardised."""
        rows = data.setup.outcomes
        scaling = data.scaling
        order = data.sorted_rows
        order = order[np.argsort(_kinds(rows)[order], kind="stable")]
        parameters = rows.family.parameters if has_noise or rows.family.link else ()
        if rows.family.link:
            rows = replace(rows, y=rows.y / scaling.y_unit, known=rows.known / scaling.y_unit)
            return cls(rows.rows(order), order, scaling.y_mean, parameters)
        least_variance = 0 if has_noise else EXACT_VARIANCE
        variance = np.maximum(variance_about_units(data) / scaling.y_sd**2, least_variance)
        response = data.response + data.offsets
        rows = replace(rows, y=response, known=variance, half_width=rows.half_width / scaling.y_sd)
        return cls(rows.rows(order), order, 0.0, parameters)

    @property
    def is_imputed(self) -> Array:
        """(rows,): the censored continuous values, which are parameters."""
        return (self.outcomes.side != EXACT) & (not self.outcomes.family.link)

    @property
    def n_excess(self) -> int:
        """The number of the censored rows' parameters. A wide range of counts has one for each end."""
        kind = _kinds(self.outcomes)
        second_ends = (kind == _RANGE).sum() if self.outcomes.family.link else 0
        return int((kind < _SHORT_RANGE).sum() + second_ends)

    def latent_model(self, predictor: LinearPredictor) -> LatentModel:
        """These rows with the terms' effects, as expectation propagation takes them."""
        rows = self.outcomes
        if not rows.family.link:  # As τ vanishes, a row's weight must stay finite.
            rows = replace(rows, known=np.maximum(rows.known, LEAST_VARIANCE))
        return LatentModel(predictor.terms, rows, self.order, self.centre)

    def stan_data(self) -> StanData:
        """What stan/include/observed_data.stan needs to know of the response."""
        rows = self.outcomes
        kind = _kinds(rows)
        high = np.where(kind == _SHORT_RANGE, highest_summed(rows), rows.y + rows.half_width)
        low = np.where((kind == _SHORT_RANGE) & (rows.side == BELOW), 0, rows.y - rows.half_width)
        widest = int((high - low)[kind == _SHORT_RANGE].max(initial=0))
        of_each_kind = [int((kind == k).sum()) for k in range(_PLAIN)]
        return {
            "N": len(rows.y),
            "y": np.array([low, high]),
            "size_or_variance": rows.known,
            "centre": self.centre,
            "n_excess": self.n_excess,
            "n_bounded": [*of_each_kind, widest],
        }

    def psi_data(self, priors: Priors) -> StanData:
        """The same of the family's parameters. A uniform prior has an inverse scale of 0."""
        parameters = self.parameters
        inverse_scales = [0 if own.is_bounded else 1 / (own.prior_scale * priors.tau) for own in parameters]
        return {
            "n_psi": len(parameters),
            "psi_lower": np.array([own.bounds[0] for own in parameters]),
            "psi_upper": np.array([own.bounds[1] for own in parameters]),
            "psi_inverse_scale": np.array(inverse_scales, dtype=float),
        }

    def initial_psi(self, preliminary: PreliminaryFit) -> InitialValue:
        """For the family's parameters."""
        at = [preliminary.hyperparameters.slices[own.name].start for own in self.parameters]
        lower, upper = np.reshape([own.bounds for own in self.parameters], (-1, 2)).T
        return InitialValue(preliminary.free[at], preliminary.spread[at], lower, upper)

    def working_data(self, preliminary: PreliminaryFit) -> StanData:
        """The data of stan/fast/include/working_data.stan. An imputed value is its own working response."""
        model = preliminary.working_model
        rows = self.outcomes
        # Stan adds the family's shift, and takes the offsets away.
        unshifted = model.columns[:, 0] + preliminary.offsets - rows.family.shift(preliminary.psi)
        return {
            "working_response": np.where(self.is_imputed, rows.y - rows.half_width, unshifted),
            "working_variance": np.where(self.is_imputed, rows.known, model.variance),
            "n_sited": model.summing.nnz + 1,
            "by_site": np.r_[model.summing.indices + 1, 1],  # Stan cannot index by nothing.
            "site_starts": model.summing.indptr + 1,
        }

    def as_imputed(self, preliminary: PreliminaryFit) -> WorkingModel:
        """The preliminary fit's working model, as it is once the censored values are given."""
        model = preliminary.working_model
        rows = self.outcomes.rows(self.is_imputed)
        excess = np.where(rows.side == BETWEEN, 0, rows.side * self._likely_excess(preliminary))
        columns = model.columns.copy()
        columns[self.is_imputed, 0] = rows.y + excess - preliminary.offsets[self.is_imputed]
        variance = np.where(self.is_imputed, self.outcomes.known + LEAST_VARIANCE, model.variance)
        return replace(model, columns=columns, variance=variance)

    def _likely_excess(self, preliminary: PreliminaryFit) -> Array:
        """Roughly how far each censored value lies beyond its bound; for a range, even odds."""
        rows = self.outcomes.rows(self.is_imputed)
        excess = np.maximum(rows.side * (preliminary.linear_predictor[self.is_imputed] - rows.y), 0) + 0.3
        return np.where(rows.side == BETWEEN, 1, excess)

    def initial_excess(self, preliminary: PreliminaryFit) -> InitialValue:
        """For the censored rows' parameters."""
        if self.outcomes.family.link:
            return InitialValue.positive(np.full(self.n_excess, 0.5), np.ones(self.n_excess))
        is_range = self.outcomes.side[self.is_imputed] == BETWEEN
        return InitialValue.positive(self._likely_excess(preliminary), np.where(is_range, 1.5, 0.5))


def highest_summed(rows: Outcomes) -> Array:
    """(rows,): where a sum over each row's counts ends. A family that takes no tail ends it at the trials."""
    return rows.high if rows.family.most_censored_counts is None else rows.most


def _kinds(rows: Outcomes) -> Array:
    """Each row's kind in Stan. A count of at most 4 is the short range from 0 to 4."""
    sides = [rows.side == side for side in (BELOW, ABOVE, BETWEEN)]
    kind = np.select(sides, [_AT_MOST, _AT_LEAST, _RANGE], _PLAIN)
    if rows.family.link:
        is_short = highest_summed(rows) - np.maximum(rows.low, 0) <= WIDEST_SUMMED
        kind[is_short & (rows.side != EXACT)] = _SHORT_RANGE
    return kind
