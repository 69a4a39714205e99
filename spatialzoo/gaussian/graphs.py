"""The intrinsic CAR on a graph, with each connected component constrained and scaled by itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.gaussian.cholesky.factor import Factor, factorised
from spatialzoo.space.adjacency import graph_of


@dataclass(frozen=True)
class Car:
    """An intrinsic conditional autoregression, which sums to 0 within each connected component.

    Attributes:
        edges: (edges, 2), the pairs of neighbouring areas.
        count: The number of areas. One that has no neighbour is an island.

    >>> Car(np.array([[0, 1]]), 3).scale.round(12).tolist()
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
    def _grounded(self) -> Factor:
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
        covariance_with_mean = self._grounded.solve(1 / component_size[:, None])[:, 0]
        variance_of_mean = self.means(covariance_with_mean)
        variance = self._grounded.inverse_diagonal() - 2 * covariance_with_mean + variance_of_mean
        log_variance = np.log(np.where(self.neighbours > 0, variance, 1))
        return np.exp(self.means(log_variance))

    def simulate(self, rng: np.random.Generator) -> Array:
        """Draw the unscaled CAR once: (areas,)."""
        noise = rng.standard_normal(len(self.edges))
        at_starts = np.bincount(self.edges[:, 0], noise, self.count)
        at_ends = np.bincount(self.edges[:, 1], noise, self.count)
        field = self._grounded.solve((at_starts - at_ends)[:, None])[:, 0]
        return np.asarray(field - self.means(field))
