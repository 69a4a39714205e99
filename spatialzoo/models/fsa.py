"""The full-scale approximation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spatialzoo.inference.programs.process import ProcessProgram
from spatialzoo.model.anisotropy import add_anisotropy
from spatialzoo.model.blocks import Blocks, add_boundaries, size_cap
from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.models.model import Model
from spatialzoo.models.presets import model_with_preset
from spatialzoo.models.settings import FROM_COVARIANCE, check_basis, check_blocks, check_matern
from spatialzoo.observations import Observations
from spatialzoo.partition.partition import Partition
from spatialzoo.terms.basis.bisquare import FINEST_BESIDE_A_PROCESS, Bisquare, add_bisquare_basis
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.matern.process import Matern
from spatialzoo.terms.penalised import Penalised


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class FSA(Model):
    """FSA: a basis, plus one Gaussian process cut into independent rectangular blocks.

    y_k ~ N(α + X_k β + H_k η, σ² R(range) + τ² I + V_k)

    There are 3 by 3 blocks, or more where one would pass `max_cluster_size`. The attributes are
    those of `CGP`, without `clusters`, `shared`, `membership` and `simulator`.
    """

    name = "fsa"
    title = "FSA"
    integrated_program = ProcessProgram
    sampled_program = None
    least_rows = 20
    needs_points = True
    takes_gamma_priors = True

    anisotropy: str = "auto"
    basis: str | Sequence[int] = "auto"
    basis_prior: str = "independent"
    orthogonalise: bool = False
    covariance: str = "exponential"
    smoothness: float = FROM_COVARIANCE
    max_cluster_size: int | None = None
    borrow: int | None = None

    if TYPE_CHECKING:
        preset: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_basis(self)
        check_matern(self)
        check_blocks(self)

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        add_anisotropy(data, observations, self.anisotropy, self.smoothness)
        add_bisquare_basis(data, self.basis, self.basis_prior, self.orthogonalise, FINEST_BESIDE_A_PROCESS)
        rectangles = Partition.of_blocks(data.xy, size_cap(data.xy, self.max_cluster_size))
        add_boundaries(Blocks(data, self.borrow), rectangles)

    def terms(self, data: ModelData) -> list[Term]:
        return [
            Fixed(data),
            Penalised(data, Bisquare(data, self.basis_prior)),
            Matern(data, self.smoothness, blocks=Blocks(data, self.borrow)),
        ]
