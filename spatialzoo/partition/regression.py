"""The regression of a field on clusters, beside other terms, by which K is chosen."""

import numpy as np
from scipy import linalg, sparse

from spatialzoo.base.arrays import Array

_ROUNDING = 1e-10


class ClusterRegression:
    """Least squares on an intercept, `covariates`, any `basis`, and the clusters of many partitions.

    The other terms are projected out once, so a partition costs only a solve in its K clusters.
    """

    def __init__(self, covariates: Array, basis: sparse.csr_array | None = None) -> None:
        spread = covariates.std(axis=0)
        scaled = (covariates - covariates.mean(axis=0)) / np.where(spread > 0, spread, 1)
        columns = [sparse.csr_array(np.column_stack([np.ones(len(scaled)), scaled]))]
        if basis is not None:
            columns.append(basis)
        self.design = sparse.hstack(columns, format="csr")
        gram = (self.design.T @ self.design).toarray()
        self.inverse, self.terms = linalg.pinvh(gram, rtol=_ROUNDING, return_rank=True)

    def residuals(self, values: Array) -> Array:
        """Without clusters."""
        centred = values - values.mean()
        return np.asarray(centred - self.design @ (self.inverse @ (self.design.T @ centred)))

    def residual_squares(self, values: Array, partitions: list[Array]) -> Array:
        """The residual sum of squares with each partition's clusters among the terms."""
        residuals = self.residuals(values)
        explained = [self._explained(residuals, labels) for labels in partitions]
        least = _ROUNDING * len(values) * values.var() + np.finfo(float).tiny
        return np.asarray(np.maximum(residuals @ residuals - np.array(explained), least))

    def _explained(self, residuals: Array, labels: Array) -> float:
        rows = len(labels)
        indicators = sparse.csr_array((np.ones(rows), labels, np.arange(rows + 1)))
        cross = (indicators.T @ self.design).toarray()
        gram = np.diag(np.bincount(labels)) - cross @ self.inverse @ cross.T
        score = np.bincount(labels, residuals)
        return float(score @ linalg.pinvh(gram, atol=1e-7 * rows) @ score)
