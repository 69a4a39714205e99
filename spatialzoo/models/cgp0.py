"""The clustered Gaussian process, without a basis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spatialzoo.inference.programs.process import HierarchicalProgram
from spatialzoo.model.anisotropy import add_anisotropy
from spatialzoo.model.clusters import Clusters, add_clusters
from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.models.model import Model
from spatialzoo.models.presets import model_with_preset
from spatialzoo.models.settings import FROM_COVARIANCE, check_clusters, check_matern, check_simulator
from spatialzoo.observations import Observations
from spatialzoo.terms.fixed import FixedByCluster
from spatialzoo.terms.matern.process import Matern


@model_with_preset
@dataclass(frozen=True, kw_only=True)
class CGP0(Model):
    """cGP₀: an independent Gaussian process in each cluster (Heaton et al. 2017).

    y_k ~ N(α_k + X_k β_k, σ_k² R(range_k) + τ_k² I + V_k)

    V holds any known variances. Sizes count locations, however often each was observed.

    Attributes:
        clusters: K; a rule such as "gap"; a `Clustering`; or your own partition, as a column's
            name, one label for each row of the table, or a `Partition`. By default, one cluster
            for every 250 locations, from 2 to 10. Under 100 locations it is 1, if the gap rule says so.
        shared: Give all clusters one α and β, in place of hierarchical ones.
        covariance: "exponential", "matern32" or "matern52". `smoothness` 0.5, 1.5 or 2.5 says the same.
        max_cluster_size: The cap on a cluster's locations. Cost grows with its cube. By default 1,000,
            falling past 10,000 locations to 250.
        borrow: In prediction, also condition on this many of the nearest locations across a
            cluster's boundary. By default, only across the boundaries that the cap made.
        membership: "soft" carries the uncertainty of a new point's cluster into its prediction.
            "nearest" is the paper's rule, which puts it wholly in one.
        simulator: A covariate that holds a simulator's output for the response. Reports then map each
            cluster's bias, which `simulator_bias` gives as a table.
        anisotropy: "auto", "none", or the long axis over the short and its bearing, as in "2@45".
        likelihood: "fast" interpolates the likelihood, and "plain" runs the plain program. They are
            also called "tabulated", which is the default, and "exact".
        priors: See `Priors`.
        preset: "paper" takes the paper's choice for each setting that you leave out.
    """

    name = "cgp0"
    title = "cGP₀"
    integrated_program = HierarchicalProgram
    sampled_program = None
    least_rows = 20
    needs_points = True
    takes_gamma_priors = True

    anisotropy: str = "auto"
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
        check_matern(self)
        check_clusters(self)

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        check_simulator(self, data, observations)
        add_anisotropy(data, observations, self.anisotropy, self.smoothness)
        clusters = Clusters(data, self.clusters, self.borrow, self.membership)
        add_clusters(clusters, observations, self.max_cluster_size, seed)

    def terms(self, data: ModelData) -> list[Term]:
        clusters = Clusters(data, self.clusters, self.borrow, self.membership)
        return [
            FixedByCluster(data, clusters, self.shared),
            Matern(data, self.smoothness, blocks=clusters),
        ]
