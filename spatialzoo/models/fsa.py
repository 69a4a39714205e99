"""The full-scale approximation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from spatialzoo.core.points.model import WithBasis, rough_basis_guesses, rough_guess, scale_guess
from spatialzoo.core.points.parted import PartedProcess
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.inference.programs.tabulation import Tabulation
from spatialzoo.model.setup import Setup
from spatialzoo.models.presets import model_with_preset
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition

_OUTPUTS = ("beta", "eta", "eta_sd", "sigma", "d0", "tau")


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class FSA(PartedProcess, WithBasis):
    """FSA: a basis, plus one Gaussian process cut into independent rectangular blocks.

    y_k ~ N(α + X_k β + H_k η, σ² R(range) + τ² I + V_k)

    There are 3 by 3 blocks, or more where one would pass `max_cluster_size`. The attributes are
    those of `CGP`, without `clusters` and `shared`.
    """

    name = "fsa"
    title = "FSA"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "sigma", "range", "tau")},
        **{"beta": ["covariate"], "eta": ["basis"], "eta_sd": ["level"]},
    }

    if TYPE_CHECKING:
        preset: str | None = None

    def partition(self, data: Observations, seed: int) -> Partition:
        return Partition.of_blocks(data.xy, self.cap(data))

    def plain_problem(self, setup: Setup) -> Problem:
        data = self.plain_data(setup)
        guesses = rough_basis_guesses(data) | {"beta": rough_guess(0, 0.1, setup.terms)}
        return self.program(data, _OUTPUTS, guesses | self.plain_guesses(data))

    def fast_problem(self, tabulation: Tabulation) -> Problem:
        guesses = {
            "z": Guess.standard(tabulation.design.linear.expand.shape[1]),
            "eta_sd": scale_guess(tabulation.design.levels),
        }
        return self.program(self.fast_data(tabulation), _OUTPUTS, guesses | tabulation.guesses())
