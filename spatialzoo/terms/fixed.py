"""The fixed effects, α + xβ."""

from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.model.clusters import Clusters
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import NormalPrior, SdPrior, Shape
from spatialzoo.model.effects import Effects, Precision, placing
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import COEFFICIENT_SDS, COEFFICIENTS, Parameter
from spatialzoo.model.term import EVERY_ROW, Columns, Moments, Term

_MEANING = "the intercept and the slopes"


class Fixed(Term):
    """An intercept, and a slope for each covariate."""

    allows_integrated_form = True

    def parameters(self) -> list[Parameter]:
        return [Parameter("beta", NormalPrior(self.data.priors.coefficients), _MEANING, unit=COEFFICIENTS)]

    def effects(self) -> list[Effects] | None:
        count = self.data.coefficients
        precision = Precision(np.eye(count) / self.data.priors.coefficients**2, 0.0)
        return [Effects("beta", self.data.design, lambda values: precision, placing(np.arange(count)))]

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return Moments(_line(draws, self.data.setup.schema.design(locations.x)))

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return _line(draws, self.data.setup["covariates"][rows])

    def columns(self, draws: Draws, rows: Array, block: int) -> Columns:
        standardised = COEFFICIENTS.from_user("beta", draws, self.data.scaling)
        return Columns(np.zeros((len(rows), 0)), np.zeros((len(standardised), 0)), standardised)

    def stan_data(self, order: Array) -> dict[str, Any]:
        return {
            "P": self.data.coefficients,
            "X": self.data.design[order],
            "coefficient_scale": self.data.priors.coefficients,
        }


class FixedByCluster(Fixed):
    """An intercept and slopes for each cluster, which are normal about their mean.

    Args:
        data: The fitted rows.
        clusters: The partition.
        shared: Give all clusters the same values. The fit still holds them for each cluster.
    """

    blocks: Clusters

    def __init__(self, data: ModelData, clusters: Clusters, shared: bool) -> None:
        super().__init__(data)
        self.blocks = clusters
        self.shared = shared

    def parameters(self) -> list[Parameter]:
        priors = self.data.priors
        dims = {"cluster": len(self.blocks)}
        if self.shared:
            return [Parameter("beta", _SharedNormal(priors.coefficients), _MEANING, dims, COEFFICIENTS)]
        on_sds = SdPrior(priors.spread, priors.spread_gamma)
        return [
            Parameter("beta", dims=dims, unit=COEFFICIENTS),
            Parameter("beta_mean", NormalPrior(priors.coefficients), _MEANING, unit=COEFFICIENTS),
            Parameter("beta_sd", on_sds, "their sd between clusters", unit=COEFFICIENT_SDS),
        ]

    def effects(self) -> None:
        return None

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        if self.shared:
            return {}
        scaling = self.data.scaling
        mean = COEFFICIENTS.from_user("beta_mean", draws, scaling)
        sd = COEFFICIENT_SDS.from_user("beta_sd", draws, scaling)
        shape = len(mean), len(self.blocks), self.data.coefficients
        return COEFFICIENTS.to_user("beta", rng.normal(mean[:, None], sd[:, None], shape), scaling)

    def at(self, draws: Draws, locations: Locations) -> Moments:
        """A polygon has each cluster's line on its share of the area."""
        cluster = self.blocks.of_nodes(locations)
        nodes = len(cluster)
        in_cluster = sparse.csr_array(
            (np.ones(nodes), (np.arange(nodes), cluster)), (nodes, len(self.blocks))
        )
        shares = sparse.csc_array(locations.quadrature.averaging() @ in_cluster)
        mean = np.zeros((len(locations), len(draws["alpha"])))
        design = self.data.setup.schema.design(locations.x)
        for k in np.unique(cluster):
            within = slice(shares.indptr[k], shares.indptr[k + 1])
            at = shares.indices[within]
            mean[at] += shares.data[within, None] * _line(_of_cluster(draws, k), design[at])
        return Moments(mean)

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        cluster = self.blocks.partition.labels[rows]
        x = self.data.setup["covariates"][rows]
        return np.asarray(draws["alpha"].T[cluster] + np.einsum("dip,ip->id", draws["beta"][:, cluster], x))

    def columns(self, draws: Draws, rows: Array, block: int) -> Columns:
        return super().columns(_of_cluster(draws, block), rows, block)

    def stan_data(self, order: Array) -> dict[str, Any]:
        data = super().stan_data(order)
        data["J"] = 0 if self.shared else self.data.coefficients
        data["spread_scale"] = self.data.priors.spread
        return data


class _SharedNormal(NormalPrior):
    """On (draws, clusters, coefficients), where every cluster has the first one's values."""

    def draw(self, rng: np.random.Generator, shape: Shape) -> Array:
        count, clusters, coefficients = np.atleast_1d(shape)
        return super().draw(rng, (count, 1, coefficients)).repeat(clusters, axis=1)

    def log_density(self, values: Array) -> Array:
        return super().log_density(values[:, 0])


def _line(draws: Draws, x: Array) -> Array:
    """(locations, draws)."""
    return np.asarray(draws["alpha"] + x @ draws["beta"].T)


def _of_cluster(draws: Draws, cluster: int) -> Draws:
    return {name: draws[name][:, cluster] for name in ("alpha", "beta")}
