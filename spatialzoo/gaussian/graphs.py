"""The intrinsic CAR on a graph, with each connected component constrained and scaled by itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.space.adjacency import graph_of


def factorised(precision: sparse.csr_array, order: str = "MMD_AT_PLUS_A") -> Any:
    """LDLᵀ of a positive definite matrix: U's diagonal is D."""
    return splu(sparse.csc_matrix(precision), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


def inverse_diagonal(factor: Any) -> Array:
    """By Takahashi's recursion. Each column needs only the part of the inverse that its parent held."""
    lower, pivots = sparse.csc_array(sparse.tril(factor.L, -1)), factor.U.diagonal()
    lower.eliminate_zeros()
    lower.sort_indices()
    rows, slopes = (np.split(x, lower.indptr[1:-1]) for x in (lower.indices, lower.data))
    children = np.bincount([below[0] for below in rows if len(below)], minlength=len(rows))
    diagonal, fronts = 1 / pivots, dict[int, tuple[Array, Array]]()
    for j in reversed(range(len(rows))):
        front = np.empty((len(rows[j]) + 1,) * 2)
        if len(rows[j]):
            parent = rows[j][0]
            at = np.searchsorted(fronts[parent][0], rows[j])
            front[1:, 1:] = fronts[parent][1][at[:, None], at]
            front[0, 1:] = front[1:, 0] = -front[1:, 1:] @ slopes[j]
            diagonal[j] -= front[0, 1:] @ slopes[j]
            children[parent] -= 1
            if not children[parent]:
                del fronts[parent]
        front[0, 0] = diagonal[j]
        if children[j]:
            fronts[j] = np.append(j, rows[j]), front
    return np.asarray(diagonal[factor.perm_c])


@dataclass(frozen=True)
class Car:
    """
    >>> Car(np.array([[0, 1]]), 3).scale.tolist()
    [0.25, 0.25, 1.0]
    """

    edges: Array
    count: int

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return graph_of(self.edges, self.count)

    @cached_property
    def component(self) -> Array:
        return in_order_of_appearance(connected_components(self.adjacency, directed=False)[1])

    @cached_property
    def neighbours(self) -> Array:
        return np.diff(self.adjacency.indptr)

    @cached_property
    def _grounded(self) -> Any:
        """One area of each component is tied to 0, which changes no difference between areas."""
        tied = np.zeros(self.count)
        tied[np.unique(self.component, return_index=True)[1]] = 1
        return factorised(laplacian(self.adjacency) + sparse.diags_array(tied))

    @property
    def linked_components(self) -> int:
        """The number of components that are not islands."""
        return int((np.bincount(self.component) > 1).sum())

    def simulate_levels(self, count: int, rng: np.random.Generator) -> Array:
        """(count, areas): a standard normal for each component, given that they sum to 0 over the areas."""
        sizes = np.bincount(self.component)
        free = rng.standard_normal((count, len(sizes)))
        levels = free - np.outer(free @ sizes, sizes) / (sizes @ sizes)
        return np.asarray(levels[:, self.component])

    def means(self, values: Array) -> Array:
        """Each area's component's mean."""
        return np.asarray((np.bincount(self.component, values) / np.bincount(self.component))[self.component])

    @cached_property
    def scale(self) -> Array:
        """For each area: the geometric mean of the CAR's variances in its component. An island's is 1."""
        with_level = self._grounded.solve(1 / np.bincount(self.component)[self.component])
        variance = inverse_diagonal(self._grounded) - 2 * with_level + self.means(with_level)
        return np.exp(self.means(np.log(np.where(self.neighbours > 0, variance, 1))))

    def simulate(self, rng: np.random.Generator) -> Array:
        """One draw of the unscaled CAR."""
        noise = rng.standard_normal(len(self.edges))
        into, out_of = (np.bincount(end, noise, self.count) for end in self.edges.T)
        field = self._grounded.solve(into - out_of)
        return np.asarray(field - self.means(field))
