"""Priors on a block of basis coefficients: a scale that is sampled, times a fixed shape."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import laplacian

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.basis.givens import perturbed_rotations
from spatialzoo.gaussian.basis.obled_creutin import with_fixed_signs
from spatialzoo.space.adjacency import graph_of, voronoi_edges

# Each has its stan/include/prior_NAME.stan.
BASIS_PRIORS = ("independent", "mi", "givens", "wishart")
# The inverse Wishart has r + 2 degrees of freedom, the fewest that give Q a mean.
WISHART_T_DEGREES = 3.0


@dataclass(frozen=True)
class PriorShape:
    """An equal mixture of normals with precisions rootᵀroot / scale².

    `roots` is (components, size, size). It has no components for an identity precision.
    """

    size: int
    roots: Array

    @classmethod
    def identity(cls, size: int) -> "PriorShape":
        return cls(size, np.zeros((0, size, size)))

    @classmethod
    def from_spectrum(cls, values: Array, vectors: Array, givens: bool) -> "PriorShape":
        rotations = vectors[None]
        if givens:
            limits.GIVENS_FUNCTIONS.check(len(values))
            rotations = perturbed_rotations(with_fixed_signs(vectors))
        return cls(len(values), np.sqrt(values)[:, None] * rotations.transpose(0, 2, 1))

    def component_probabilities(self, coefficients: Array, scale: Array) -> Array:
        """(draws, components). The components' determinants are equal, and cancel."""
        length = np.array([((coefficients @ root.T) ** 2).sum(axis=1) for root in self.roots]).T
        weight = np.exp(-0.5 * (length - length.min(axis=1, keepdims=True)) / scale[:, None] ** 2)
        return np.asarray(weight / weight.sum(axis=1, keepdims=True))

    def simulate(self, scale: float, rng: np.random.Generator) -> Array:
        noise = scale * rng.standard_normal(self.size)
        return np.linalg.solve(rng.choice(self.roots), noise) if len(self.roots) else noise


def mi_spectrum(unit_basis: Array, adjacency: sparse.csr_array) -> tuple[Array, Array]:
    """Of R⁻¹Qᵀ(D − A)Q R⁻ᵀ for the basis QR on the units, floored, with typical variance 1.

    The floor makes two eigenvalues equal, so the matrix alone would not settle its eigenvectors.
    """
    values, vectors, scale = _unscaled_mi(unit_basis, adjacency)
    return values * scale, vectors


def _unscaled_mi(unit_basis: Array, adjacency: sparse.csr_array) -> tuple[Array, Array, float]:
    q, r = np.linalg.qr(unit_basis)
    signs = np.where(np.diag(r) < 0, -1.0, 1.0)  # Makes the decomposition unique.
    q, r = q * signs, r * signs[:, None]
    half = solve_triangular(r, q.T @ (laplacian(adjacency) @ q))
    values, vectors = np.linalg.eigh(solve_triangular(r, half.T))
    # The ICAR leaves the overall level free; the floor gives it the next direction's variance.
    values = np.maximum(values, max(values[min(1, len(values) - 1)], 1e-4 * values[-1]))
    variance = ((unit_basis @ vectors) ** 2 / values).sum(axis=1)
    return values, vectors, np.exp(np.log(variance).mean())


def shape_on_units(prior: str, unit_basis: Array, adjacency: sparse.csr_array) -> PriorShape:
    if prior in ("independent", "wishart"):
        return PriorShape.identity(unit_basis.shape[1])
    return PriorShape.from_spectrum(*mi_spectrum(unit_basis, adjacency), prior == "givens")


def shape_of_format_1(prior: str, unit_basis: Array, adjacency: sparse.csr_array) -> PriorShape:
    """Those fits hold no rotations, and took their eigenvectors from the floored matrix."""
    if prior != "givens":
        return shape_on_units(prior, unit_basis, adjacency)
    values, vectors, scale = _unscaled_mi(unit_basis, adjacency)
    return PriorShape.from_spectrum(*np.linalg.eigh((vectors * values) @ vectors.T * scale), givens=True)


def shape_on_knots(prior: str, knots: Array) -> PriorShape:
    """For a level of a multiresolution basis, the units are the knots' own cells."""
    return shape_on_units(prior, np.eye(len(knots)), graph_of(voronoi_edges(knots), len(knots)))
