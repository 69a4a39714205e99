"""One stationary Gaussian process, at any size."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spatialzoo.base.errors import require
from spatialzoo.families.family import NOISE_SD
from spatialzoo.inference.programs.process import VecchiaProgram
from spatialzoo.inference.programs.sampled_process import SampledProcessProgram
from spatialzoo.model.anisotropy import add_anisotropy
from spatialzoo.model.blocks import add_partition
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import SdPrior
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.term import Term
from spatialzoo.models.model import Model
from spatialzoo.models.settings import FROM_COVARIANCE, check_matern
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.formula import smooths_and_groups
from spatialzoo.terms.groups import group_of_locations, note_on_group_of_locations
from spatialzoo.terms.iid import IID
from spatialzoo.terms.levels import LocationLevels
from spatialzoo.terms.matern.nearest_neighbour import add_neighbours
from spatialzoo.terms.matern.process import Matern
from spatialzoo.terms.matern.scales import add_scales, checked_scales

_MOST_NEIGHBOURS = 200


@dataclass(frozen=True, kw_only=True)
class GP(Model):
    """One stationary Matérn process. Beside a clustered model, it shows whether nonstationarity matters.

    y ~ family(α + X β + w), with w ~ N(0, σ² R(range))

    Under normal noise w is integrated out. Under another family, with censored rows, or beside a formula's
    smooths or groups, it is sampled at each location, as `spatial`. Among binomial trials each location also
    has an unstructured (iid) random effect, `own`, of sd `nugget`.

    Attributes:
        neighbours: Vecchia's approximation conditions each location on this many others; 0 is the dense
            covariance. By default dense up to 2,000 locations, 30 up to 200,000, and 15 beyond. A sampled
            process has 15, or more if it is smoother.
        covariance: "exponential", "matern32" or "matern52".
        scales: 2 makes R the weighted mean of a short-range Matérn, of smoothness 3/2 or more, and a
            long-range exponential. "auto" does so where that fits clearly better than 1. A sampled process
            has one.
        anisotropy: "auto", "none", or the long axis over the short and its bearing, as in "2@45".
        likelihood: "fast" or "plain", as in `CGP0`.
        priors: See `Priors`.
    """

    name = "gp"
    title = "GP"
    integrated_program = VecchiaProgram
    sampled_program = SampledProcessProgram
    least_rows = 20
    needs_points = True
    takes_smooths_and_groups = True

    anisotropy: str = "auto"
    covariance: str = "exponential"
    smoothness: float = FROM_COVARIANCE
    neighbours: int | None = None
    scales: int | str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_matern(self)
        valid = 0 <= (self.neighbours or 0) <= _MOST_NEIGHBOURS
        require(valid, f"--neighbours takes 1 to {_MOST_NEIGHBOURS}, or 0 for the dense covariance.")
        object.__setattr__(self, "scales", checked_scales(self.scales))

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        """A fit that was saved with no `scales` has one."""
        return super().from_settings({"scales": 1} | settings)

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        add_anisotropy(data, observations, self.anisotropy, self.smoothness)
        add_partition(data.setup, Partition.whole(data.xy))
        is_sampled = self.is_sampled(data)
        add_neighbours(data, self.neighbours, self.smoothness, is_sampled)
        add_scales(data, self.scales, self.smoothness, is_sampled)
        if (group := group_of_locations(data.setup)) and _has_repeated_trials(data):
            data.setup.notes.append(note_on_group_of_locations(group))

    def terms(self, data: ModelData) -> list[Term]:
        terms = [Fixed(data), *smooths_and_groups(data), Matern(data, self.smoothness)]
        if _has_repeated_trials(data) and not group_of_locations(data.setup):
            nugget = Parameter("nugget", SdPrior(data.priors.tau), NOISE_SD, start=-1.5)
            terms.append(IID(data, LocationLevels(data), nugget, name="own"))
        return terms


def _has_repeated_trials(data: ModelData) -> bool:
    """Then locations can differ by more than their trials explain, and the binomial has no noise for that."""
    if data.setup.family.link != "logit":
        return False
    if data.setup.family.has_dispersion and not data.repeats.any:
        return False
    return bool(np.median(data.repeats.totals(data.setup["size"])) > 1)
