"""The clustered Gaussian process, tied together by a basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spatialzoo.base import limits
from spatialzoo.inference.programs.process import ProcessProgram
from spatialzoo.model.anisotropy import add_anisotropy
from spatialzoo.model.clusters import Clusters, add_clusters
from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.models.model import Model
from spatialzoo.models.presets import model_with_preset
from spatialzoo.models.settings import (
    FROM_COVARIANCE,
    check_basis,
    check_clusters,
    check_matern,
    check_simulator,
)
from spatialzoo.observations import Observations
from spatialzoo.terms.basis.bisquare import FINEST_BESIDE_A_PROCESS, Bisquare, add_bisquare_basis
from spatialzoo.terms.fixed import FixedByCluster
from spatialzoo.terms.matern.process import Matern
from spatialzoo.terms.penalised import Penalised


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class CGP(Model):
    """cGP: clustered Gaussian processes, tied together by a basis (Heaton et al. 2017).

    y_k ~ N(α_k + X_k β_k + H_k η, σ_k² R(range_k) + τ_k² I + V_k)

    It has the attributes of `CGP0`, and these.

    Attributes:
        basis: "auto" grows with the data, and "fine" grows further; "paper" is 4², 10² and
            15²; or each level's knots a side.
        basis_prior: On each level's η: "independent", "mi", "givens" or "wishart".
        orthogonalise: Take the covariates out of the basis, against spatial confounding.
    """

    name = "cgp"
    title = "cGP"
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
    clusters: Any = None
    shared: bool = False
    membership: str = "soft"
    simulator: str | None = None

    if TYPE_CHECKING:
        preset: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_basis(self)
        check_matern(self)
        check_clusters(self)

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        check_simulator(self, data, observations)
        add_anisotropy(data, observations, self.anisotropy, self.smoothness)
        add_bisquare_basis(data, self.basis, self.basis_prior, self.orthogonalise, FINEST_BESIDE_A_PROCESS)
        clusters = Clusters(data, self.clusters, self.borrow, self.membership)
        add_clusters(clusters, observations, self.max_cluster_size, seed)
        if not self.shared:
            limits.COEFFICIENTS.check(len(clusters) * data.coefficients)

    def terms(self, data: ModelData) -> list[Term]:
        clusters = Clusters(data, self.clusters, self.borrow, self.membership)
        return [
            FixedByCluster(data, clusters, self.shared),
            Penalised(data, Bisquare(data, self.basis_prior)),
            Matern(data, self.smoothness, blocks=clusters),
        ]
