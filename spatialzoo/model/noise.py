"""The family's own noise, and its parameters."""

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.families.continuous import Continuous
from spatialzoo.families.family import FamilyParameter, spread_levels
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import SdPrior, UniformShare
from spatialzoo.model.effects import Effects
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import UNCHANGED, Parameter
from spatialzoo.model.term import EVERY_ROW, Moments, Term

# An exact value gets this share of the response's variance, so that it has a density.
EXACT_VARIANCE = 1e-6


class Noise(Term):
    """The linear predictor adds this to a model's terms, unless one of them includes the noise.

    Args:
        data: The fitted rows.
        beside_area_effects: Whether another term gives each fitted area an effect.
    """

    def __init__(self, data: ModelData, beside_area_effects: bool) -> None:
        super().__init__(data)
        self.beside_area_effects = beside_area_effects

    def parameters(self) -> list[Parameter]:
        return [self._parameter(each) for each in self.data.setup.family.parameters]

    def _parameter(self, own: FamilyParameter) -> Parameter:
        if own.is_bounded:
            return Parameter(own.name, UniformShare(own.bounds), own.meaning, unit=UNCHANGED, start=own.start)
        priors = self.data.priors
        prior = SdPrior(own.prior_scale * priors.tau, priors.tau_gamma)
        return Parameter(own.name, prior, own.meaning, start=own.start, unit_power=own.unit_power)

    def effects(self) -> list[Effects]:
        return []

    def at(self, draws: Draws, locations: Locations) -> Moments:
        """A polygon averages its points' noise out, unless its value is one observation."""
        setup = self.data.setup
        if setup.family.link:  # The family adds its noise to the response, and not to the linear predictor.
            return Moments()
        variance = draws["tau"] ** 2
        if self.beside_area_effects:
            return Moments(nugget=variance[None])
        nugget = np.outer(locations.is_point, variance)
        if not setup.rows_are_areas:
            return Moments(nugget=nugget)
        # With no other effect of an area, τ is the scale of its departure, and so part of its latent field.
        assert isinstance(setup.family, Continuous)
        mixing = setup.family.mixing_quantiles(spread_levels(len(variance)))
        if setup.transform == "log":  # exp(t) has no mean, so a normal of the same variance stands for it.
            mixing = np.dot(*setup.family.mixing_rule())
        return Moments(variance=np.outer(~locations.is_point, mixing * variance), nugget=nugget)

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> float:
        return 0.0
