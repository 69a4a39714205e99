"""The fixed-rank model, under any family."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.core.latent.basis import LatentBasis
from spatialzoo.core.place_effects import grouped_by_place, needs_place_effects
from spatialzoo.core.points.model import WithBasis
from spatialzoo.engines.protocol import Problem
from spatialzoo.families.mixture import Mixture
from spatialzoo.gaussian.repeats import Repeats, place_among
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.model.priors import SdPrior
from spatialzoo.model.scaling import Draws
from spatialzoo.model.setup import Setup
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.space.places import centres, is_point


@dataclass(frozen=True, kw_only=True)
class LatentFR(LatentBasis, WithBasis):
    """Detail finer than the basis is an independent effect `xi` of each place, of sd `sigma`.

    It is left out where the family's own noise stands for it.
    """

    name = "fr"
    title = "FR"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "sigma", "tau")},
        **{"beta": ["covariate"], "eta": ["basis"], "eta_sd": ["level"], "xi": ["place"]},
    }

    def partition(self, data: Observations, seed: int) -> Partition:
        return Partition.whole(data.xy)

    def check_groups(self, setup: Setup) -> None:
        """Nothing here is dense in the places."""

    def prepare(self, setup: Setup, data: Observations, seed: int) -> None:
        super().prepare(setup, data, seed)
        needed = needs_place_effects(setup.outcomes, data.place)
        setup.constants.attrs["place_effects"] = int(needed)
        if setup.family.link and not needed:
            setup.notes.append(
                "FR counts detail finer than its basis as the family's noise. So `lower` and `upper` are of "
                "the smooth surface, and are too narrow for a place's own rate. The gp model has that detail."
            )

    def has_effects(self, setup: Setup) -> bool:
        """A fit that does not say has them only where rows share places."""
        return bool(setup.constants.attrs.get("place_effects")) or Repeats.of(setup.xy).any

    def problem(self, setup: Setup) -> Problem:
        return grouped_by_place(super().problem(setup))

    def basis_at_rows(self, setup: Setup) -> Array:
        trend = self.trend(setup)
        return np.asarray(trend.basis.toarray() - trend.design @ trend.confounding)

    def blocks(self, setup: Setup) -> list[CoefficientBlock]:
        return self.levels(setup)

    def shares(self, setup: Setup) -> sparse.csr_array:
        repeats = Repeats.of(setup.xy)
        return sparse.csr_array(repeats.summing.T if self.has_effects(setup) else (len(repeats.place), 0))

    def site_order(self, setup: Setup) -> Array:
        return np.lexsort(Repeats.of(setup.xy).xy[: self.shares(setup).shape[1]].T)

    def sd_priors(self, setup: Setup) -> dict[str, SdPrior]:
        of_places = {"sigma": SdPrior(self.priors.sigma)} if self.has_effects(setup) else {}
        return super().sd_priors(setup) | of_places

    def field_at(self, setup: Setup, draws: Draws, shapes: Array, x: Array) -> Mixture:
        trend = self.trend(setup)
        mean = trend.scaling.y_mean + trend.scaling.y_sd * self.smooth_over(trend, draws, shapes, x)
        variance = np.zeros_like(mean)
        if "sigma" in draws:
            place = np.where(is_point(shapes), place_among(centres(shapes), trend.repeats.xy), -1)
            mean[place >= 0] += draws["xi"].T[place[place >= 0]]
            variance[is_point(shapes) & (place < 0)] = draws["sigma"] ** 2
        return Mixture.of_draws(mean, variance)
