"""CAGE and DCAGE: what is lost by giving a whole region one value (equations 21 and 22).

Each piece of the domain has a vector of features, whose squared distances are expected squared
differences of the process. A region's criterion is then a variance of features, weighted by
area or by people.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require, require_choice
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.posterior.fit import Fit
from spatialzoo.regions.eigen import basis_of, mean_covariance
from spatialzoo.regions.units import on_units, unit_weights
from spatialzoo.space.overlay import Intersections
from spatialzoo.terms.penalised import Penalised

VERSIONS = ("draws", "eigenvalues")
CRITERIA = ("dcage", "dcage-equal", "cage")


def require_basis(predictor: LinearPredictor, version: str, criterion: str) -> None:
    """Refuse a `version` or a `criterion` that needs a basis, for a model of areas that has none."""
    if predictor.find(Penalised):
        return
    require(
        version == "draws",
        "--version eigenvalues needs the basis of the Bradley model. Use --version draws, also beside "
        "--preset paper.",
    )
    require(criterion != "cage", "--criterion cage needs the basis of the Bradley model. Leave it out.")


@dataclass(frozen=True)
class Criterion:
    """The criterion of any grouping of some pieces.

    `within` is each piece's own variance: 0 for DCAGE, which sees only the finest units. A region's value
    is its mean by `weight`. Squared differences from it are averaged by `weight` too; or by `count`, each
    piece's share of its unit, where units count equally.
    """

    features: Array
    area: Array
    within: Array
    weight: Array
    weighted_by: str | None
    count: Array | None = None

    @classmethod
    def of(
        cls, fit: Fit, version: str, criterion: str, weights: str | None, pieces: Intersections | None = None
    ) -> "Criterion":
        """For the finest units, or for `pieces` of them."""
        require_choice("--version", version, VERSIONS)
        require_choice("--criterion", criterion, CRITERIA)
        predictor = fit.linear_predictor
        require_basis(predictor, version, criterion)
        draws = fit.some_draws(fit.model.prediction_draws)
        units = predictor.data.units
        if version == "draws":
            scale = 1 / np.sqrt(len(draws["alpha"]))
            loadings, features = np.transpose(draws.get("eta", 0)) * scale, on_units(fit) * scale
        else:
            loadings = np.linalg.cholesky(mean_covariance(fit, draws))
            features = basis_of(fit).on_units @ loadings
        unit = np.arange(len(features)) if pieces is None else pieces.unit
        area = units.area if pieces is None else pieces.area
        weight = unit_weights(fit.setup, fit.schema, weights)[unit] * (area / units.area[unit])
        features = (features - features[units.order].mean(axis=0))[unit]
        if criterion != "cage":
            count = area / units.area[unit] if criterion == "dcage-equal" else None
            return cls(features, area, np.zeros(len(unit)), weight, weights, count)
        # A variance needs finer cells than a mean: it misses what varies within each.
        basis = basis_of(fit)
        rule = basis.nodes(fit.setup.areas if pieces is None else pieces.geometry, fineness=4)
        averaging, values = rule.averaging(), basis.generating(rule.xy)
        features += (averaging @ values @ basis.weights - basis.on_units[unit]) @ loadings
        at_nodes = values @ (basis.weights @ np.asarray(np.linalg.qr(loadings.T, mode="r")).T)
        spread = ((at_nodes - (averaging @ at_nodes)[rule.owner]) ** 2).sum(axis=1)
        return cls(features, area, averaging @ spread, weight, weights)

    @property
    def positive_weight(self) -> Array:
        """With a mean of 1. A piece without weight gets a trace, so that no mean is undefined."""
        return np.maximum(self.weight / self.weight.mean(), 1e-9)

    def taking(self, rows: Array) -> "Criterion":
        count = None if self.count is None else self.count[rows]
        return Criterion(
            self.features[rows],
            self.area[rows],
            self.within[rows],
            self.weight[rows],
            self.weighted_by,
            count,
        )

    def averaging(self, labels: Array) -> sparse.csr_array:
        weight = self.positive_weight / np.bincount(labels, self.positive_weight)[labels]
        return sparse.csr_array((weight, (labels, np.arange(len(labels)))))

    def by_region(self, labels: Array) -> Array:
        averaging = self.averaging(labels)
        gaps = self.features - (averaging @ self.features)[labels]
        squares = np.einsum("ij,ij->i", gaps, gaps) + self.within
        if self.count is None:
            return np.asarray(averaging @ squares)
        return np.asarray(np.bincount(labels, self.count * squares) / np.bincount(labels, self.count))

    def overall(self, labels: Array) -> tuple[float, float]:
        """The paper's mean over regions, and the weighted mean."""
        values = self.by_region(labels)
        return float(values.mean()), float(np.average(values, weights=np.bincount(labels, self.weight)))

    def condensed(self, most: int) -> "Criterion":
        """Fewer features, for a search: the leading principal components, the greatest last."""
        weighted = self.features * np.sqrt(self.positive_weight)[:, None]
        return replace(self, features=self.features @ np.linalg.eigh(weighted.T @ weighted)[1][:, -most:])
