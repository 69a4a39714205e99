"""Prediction by a latent model of areas."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.model import Latent, tau_of
from spatialzoo.families.mixture import Mixture
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.observations.pieces import Cut, Pieces, Targets
from spatialzoo.posterior.answer import answer
from spatialzoo.posterior.offsets import needs_offsets, unit_offsets
from spatialzoo.posterior.strata import cut_along_units


@dataclass(frozen=True, kw_only=True)
class Areal(Latent):
    """The linear predictor is the same all over a stratum of a finest unit."""

    prediction_draws = 1000
    needs_places_ahead = True
    knows_covariates = True

    @abstractmethod
    def unit_effects(self, setup: Setup, draws: Draws) -> tuple[Array, Array, Array]:
        """(units, draws): the field without each unit's own effect; that effect; and its prior's sd."""

    def on_units(self, setup: Setup, draws: Draws) -> Array:
        return np.add(*self.unit_effects(setup, draws)[:2])

    def has_tau(self, setup: Setup) -> bool:
        """Where each area is read once, its own effect is all the normal noise that can be told."""
        is_plain = setup.family.name == "normal" and np.bincount(setup["share_unit"]).max() == 1
        return setup.family.has_tau and not is_plain

    def cut(self, setup: Setup, draws: Draws, targets: Targets) -> Cut:
        return cut_along_units(setup, targets, varies_within=False)

    def at_pieces(self, setup: Setup, draws: Draws, pieces: Pieces, targets: Targets) -> Mixture:
        """A unit that no row informs keeps the prior of its own effect, so a held-out area has a density."""
        unit = pieces.unit
        assert unit is not None
        smooth, own, iid_sd = self.unit_effects(setup, draws)
        seen = np.isin(unit, setup["share_unit"])[:, None]
        mean = smooth[unit] + seen * own[unit] + (pieces.x - setup["unit_x"][unit]) @ draws["beta"].T
        scale = self.averaging_scale(setup, targets.average_scale)
        if needs_offsets(setup, scale):
            mean += unit_offsets(setup, smooth + own, scale)[unit]
        return Mixture.of_draws(mean, ~seen * iid_sd[unit] ** 2).with_nugget(tau_of(draws)[None] ** 2)

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        return answer(self, setup, draws, Targets.of_surface(shapes, x)).mixture
