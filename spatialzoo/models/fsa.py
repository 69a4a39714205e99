"""The full-scale approximation."""

from dataclasses import dataclass
from typing import ClassVar

from spatialzoo.core.points.model import WithBasis, scale_guess
from spatialzoo.core.points.process import ProcessModel
from spatialzoo.core.points.tabulation import Tabulation
from spatialzoo.engines.protocol import Guess, Problem
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition


@dataclass(frozen=True, kw_only=True)
class FSA(ProcessModel, WithBasis):
    """FSA: a basis, plus one Gaussian process cut into independent rectangular blocks.

    y_k ~ N(α + X_k β + H_k η, σ² R(range) + τ² I)

    There are 3 by 3 blocks, or more where one would pass `max_cluster_size`. The attributes are
    those of `CGP`, without `clusters` and `shared`.
    """

    name = "fsa"
    title = "FSA"
    dims: ClassVar[dict[str, list[str]]] = {
        **{name: [] for name in ("alpha", "sigma", "range", "tau")},
        **{"beta": ["covariate"], "eta": ["basis"], "eta_sd": ["level"]},
    }

    def partition(self, data: Observations, seed: int) -> Partition:
        return Partition.of_blocks(data.xy, self.max_cluster_size)

    def problem(self, tabulation: Tabulation) -> Problem:
        blocks = tabulation.design.linear.blocks
        guesses = {
            "z": Guess.standard(sum(block.shape.size for block in blocks)),
            "eta_sd": scale_guess(blocks[:-1]),
            **self.covariance_guesses(tabulation),
        }
        outputs = {"beta": ["term"], "eta": ["basis"], "eta_sd": ["level"]}
        outputs |= {"sigma": [], "d0": [], "tau": []}
        return self.problem_from(self.process_data(tabulation), guesses, outputs)
