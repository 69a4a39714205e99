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
    """Factorise a sparse positive definite matrix as LDLᵀ.

    Args:
        precision: (n, n).
        order: SuperLU's name for the fill-reducing ordering.

    Returns:
        SciPy's `SuperLU` object. The diagonal of its `U` is D.
    """
    return splu(sparse.csc_matrix(precision), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


def inverse_diagonal(factor: Any) -> Array:
    """Compute the diagonal, (n,), of the inverse of a matrix that has been `factorised`.

    This is Takahashi's recursion, from the last column of L to the first. A column's front is the
    inverse on that column and the rows of its entries. It follows from the front of its parent, which
    is the first of those rows.
    """
    lower = sparse.csc_array(sparse.tril(factor.L, -1))
    lower.eliminate_zeros()
    lower.sort_indices()
    rows = np.split(lower.indices, lower.indptr[1:-1])
    entries = np.split(lower.data, lower.indptr[1:-1])
    parents = [below[0] for below in rows if len(below)]
    children_left = np.bincount(parents, minlength=len(rows))

    diagonal = 1 / factor.U.diagonal()
    fronts: dict[int, tuple[Array, Array]] = {}
    for j in reversed(range(len(rows))):
        size = len(rows[j]) + 1
        front = np.empty((size, size))
        if len(rows[j]):
            parent = rows[j][0]
            parent_rows, parent_front = fronts[parent]
            positions = np.searchsorted(parent_rows, rows[j])
            front[1:, 1:] = parent_front[positions[:, None], positions]
            front[0, 1:] = front[1:, 0] = -front[1:, 1:] @ entries[j]
            diagonal[j] -= front[0, 1:] @ entries[j]
            children_left[parent] -= 1
            if not children_left[parent]:
                del fronts[parent]
        front[0, 0] = diagonal[j]
        if children_left[j]:
            fronts[j] = np.append(j, rows[j]), front
    return np.asarray(diagonal[factor.perm_c])


@dataclass(frozen=True)
class Car:
    """An intrinsic conditional autoregression, which sums to 0 within each connected component.

    Attributes:
        edges: (edges, 2), the pairs of neighbouring areas.
        count: The number of areas. One that has no neighbour is an island.

    >>> Car(np.array([[0, 1]]), 3).scale.tolist()
    [0.25, 0.25, 1.0]
    """

    edges: Array
    count: int

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """(areas, areas): the symmetric adjacency matrix."""
        return graph_of(self.edges, self.count)

    @cached_property
    def component(self) -> Array:
        """(areas,): each area's connected component, numbered from 0 in order of appearance."""
        _, labels = connected_components(self.adjacency, directed=False)
        return in_order_of_appearance(labels)

    @cached_property
    def neighbours(self) -> Array:
        """(areas,): each area's number of neighbours."""
        return np.diff(self.adjacency.indptr)

    @cached_property
    def _grounded(self) -> Any:
        """The factorised precision, with one area of each component tied to 0 to make it proper.

        That changes no difference between areas.
        """
        _, first_areas = np.unique(self.component, return_index=True)
        tied = np.zeros(self.count)
        tied[first_areas] = 1
        return factorised(laplacian(self.adjacency) + sparse.diags_array(tied))

    @property
    def linked_components(self) -> int:
        """The number of components that are not islands."""
        return int((np.bincount(self.component) > 1).sum())

    def simulate_levels(self, count: int, rng: np.random.Generator) -> Array:
        """Draw a standard normal level for each component, given that the levels sum to 0 over the areas.

        Args:
            count: The number of draws.
            rng: The source of randomness.

        Returns:
            (count, areas), the level of each area's component.
        """
        sizes = np.bincount(self.component)
        unconstrained = rng.standard_normal((count, len(sizes)))
        levels = unconstrained - np.outer(unconstrained @ sizes, sizes) / (sizes @ sizes)
        return np.asarray(levels[:, self.component])

    def means(self, values: Array) -> Array:
        """Replace each of `values`, (areas,), by the mean over its component."""
        by_component = np.bincount(self.component, values) / np.bincount(self.component)
        return np.asarray(by_component[self.component])

    @cached_property
    def scale(self) -> Array:
        """(areas,): the geometric mean of the CAR's variances in each area's component; 1 for an island."""
        component_size = np.bincount(self.component)[self.component]
        covariance_with_mean = self._grounded.solve(1 / component_size)
        variance_of_mean = self.means(covariance_with_mean)
        variance = inverse_diagonal(self._grounded) - 2 * covariance_with_mean + variance_of_mean
        log_variance = np.log(np.where(self.neighbours > 0, variance, 1))
        return np.exp(self.means(log_variance))

    def simulate(self, rng: np.random.Generator) -> Array:
        """Draw the unscaled CAR once: (areas,)."""
        noise = rng.standard_normal(len(self.edges))
        at_starts = np.bincount(self.edges[:, 0], noise, self.count)
        at_ends = np.bincount(self.edges[:, 1], noise, self.count)
        field = self._grounded.solve(at_starts - at_ends)
        return np.asarray(field - self.means(field))
