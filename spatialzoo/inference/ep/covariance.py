"""The effects' posterior covariance at one node, in factors."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.cholesky.factor import Factor


@dataclass(frozen=True)
class Covariance:
    """It acts on departures from the mean that come in two parts, which are independent.

    One is that of the dense effects. The other is that of the sparse effects, given the dense ones.
    Each is (effects, draws).

    Attributes:
        factor: Of the sparse effects' precision, without their constraints.
        net_design: (sites, dense effects), with what the sparse effects make up for taken out.
        slopes: (sparse effects, dense effects), by which the first fall as the second rise.
        lost, constraints: Kriging on the constraints takes lost · constraints · x from x.
        root: The dense effects' covariance is rootᵀroot.
        components: The shift of the mean and the root, in each component of a mixture with these `chances`.
    """

    factor: Factor
    sparse_design: sparse.csr_array
    net_design: Array
    slopes: Array
    lost: Array
    constraints: Array
    root: Array
    components: list[tuple[Array, Array]]
    chances: Array

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The sparse and the dense part of `count` joint draws."""
        of_dense = rng.standard_normal((len(self.root), count), self.root.dtype)
        chosen = rng.choice(len(self.chances), count, p=self.chances)
        for k in np.unique(chosen):
            shift, root = self.components[k]
            of_dense[:, chosen == k] = shift[:, None] + root.T @ of_dense[:, chosen == k]
        return self._constrained(self.factor.draw(count, rng)), of_dense

    def at_sites(self, of_sparse: Array, of_dense: Array) -> Array:
        """(sites, draws): the departures of the linear predictor."""
        found = self.sparse_design @ of_sparse
        found += self.net_design @ of_dense
        return np.asarray(found)

    def with_sites(self, weights: Array) -> tuple[Array, Array]:
        """The two parts' covariances with sums of the linear predictors, by (sites, sums) of weights."""
        of_sparse = self._constrained(self.factor.solve(self.sparse_design.T @ weights))
        return of_sparse, self.root.T @ (self.root @ (self.net_design.T @ weights))

    def joined(self, of_sparse: Array, of_dense: Array) -> Array:
        """(effects, draws)."""
        return np.vstack([of_sparse - self.slopes @ of_dense, of_dense])

    def _constrained(self, of_sparse: Array) -> Array:
        if len(self.constraints):
            of_sparse -= self.lost @ (self.constraints @ of_sparse)
        return of_sparse
