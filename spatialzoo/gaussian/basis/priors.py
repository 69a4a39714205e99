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
    """An equal mixture of zero-mean normals, each with the precision rootᵀroot / scale².

    Attributes:
        size: The number of coefficients.
        roots: (components, size, size). There are no components if the precision is the identity.
    """

    size: int
    roots: Array

    @classmethod
    def identity(cls, size: int) -> "PriorShape":
        """Return the shape of `size` independent coefficients."""
        return cls(size, np.zeros((0, size, size)))

    @classmethod
    def from_spectrum(cls, values: Array, vectors: Array, givens: bool) -> "PriorShape":
        """Build a shape from the eigendecomposition of its precision.

        Args:
            values: (size,), the eigenvalues.
            vectors: (size, size), the eigenvectors as columns.
            givens: Whether to mix over the Givens prior's perturbations of the eigenvectors.
        """
        rotations = vectors[None]
        if givens:
            limits.GIVENS_FUNCTIONS.check(len(values))
            rotations = perturbed_rotations(with_fixed_signs(vectors))
        return cls(len(values), np.sqrt(values)[:, None] * rotations.transpose(0, 2, 1))

    def component_probabilities(self, coefficients: Array, scale: Array) -> Array:
        """Compute each mixture component's posterior probability at each draw.

        Args:
            coefficients: (draws, size).
            scale: (draws,), the prior scale.

        Returns:
            (draws, components).
        """
        # The components' determinants are equal, and cancel.
        squares = np.array([((coefficients @ root.T) ** 2).sum(axis=1) for root in self.roots]).T
        excess = squares - squares.min(axis=1, keepdims=True)
        weight = np.exp(-0.5 * excess / scale[:, None] ** 2)
        return np.asarray(weight / weight.sum(axis=1, keepdims=True))

    def simulate(self, scale: float, rng: np.random.Generator) -> Array:
        """Draw the coefficients once from the prior with this scale: (size,)."""
        noise = scale * rng.standard_normal(self.size)
        if not len(self.roots):
            return noise
        return np.linalg.solve(rng.choice(self.roots), noise)


def mi_spectrum(unit_basis: Array, adjacency: sparse.csr_array) -> tuple[Array, Array]:
    """Decompose the precision of the Moran's I (MI) prior, which carries an ICAR over to the coefficients.

    The precision is R⁻¹Qᵀ(D − A)Q R⁻ᵀ, where QR is the basis, A the adjacency, and D holds the numbers
    of neighbours. Its eigenvalues are floored, and scaled so that a typical unit has variance 1. The
    floor makes two of them equal, so the matrix alone would not settle its eigenvectors.

    Args:
        unit_basis: (units, functions), the basis on the units.
        adjacency: (units, units).

    Returns:
        The eigenvalues, (functions,), and the eigenvectors, (functions, functions).
    """
    values, vectors, typical_variance = _unscaled_mi(unit_basis, adjacency)
    return values * typical_variance, vectors


def _unscaled_mi(unit_basis: Array, adjacency: sparse.csr_array) -> tuple[Array, Array, float]:
    """The floored eigenvalues, the eigenvectors, and the geometric mean of the units' variances."""
    q, r = np.linalg.qr(unit_basis)
    signs = np.where(np.diag(r) < 0, -1.0, 1.0)  # Makes the decomposition unique.
    q = q * signs
    r = r * signs[:, None]
    half_solved = solve_triangular(r, q.T @ (laplacian(adjacency) @ q))
    precision = solve_triangular(r, half_solved.T)
    values, vectors = np.linalg.eigh(precision)
    # The ICAR leaves the overall level free; the floor gives it the next direction's variance.
    second_least = values[min(1, len(values) - 1)]
    values = np.maximum(values, max(second_least, 1e-4 * values[-1]))
    variance = ((unit_basis @ vectors) ** 2 / values).sum(axis=1)
    return values, vectors, np.exp(np.log(variance).mean())


def shape_on_units(prior: str, unit_basis: Array, adjacency: sparse.csr_array) -> PriorShape:
    """Build the shape of a prior on the coefficients of a basis over areal units.

    Args:
        prior: One of `BASIS_PRIORS`.
        unit_basis: (units, functions), the basis on the units.
        adjacency: (units, units).
    """
    if prior in ("independent", "wishart"):
        return PriorShape.identity(unit_basis.shape[1])
    values, vectors = mi_spectrum(unit_basis, adjacency)
    return PriorShape.from_spectrum(values, vectors, givens=prior == "givens")


def shape_of_format_1(prior: str, unit_basis: Array, adjacency: sparse.csr_array) -> PriorShape:
    """Do as `shape_on_units` does, for a fit that was saved in format 1.

    Those fits hold no rotations, and took their eigenvectors from the floored matrix.
    """
    if prior != "givens":
        return shape_on_units(prior, unit_basis, adjacency)
    values, vectors, typical_variance = _unscaled_mi(unit_basis, adjacency)
    floored = (vectors * values) @ vectors.T * typical_variance
    values, vectors = np.linalg.eigh(floored)
    return PriorShape.from_spectrum(values, vectors, givens=True)


def shape_on_knots(prior: str, knots: Array) -> PriorShape:
    """Build the shape of a prior on one level of a multiresolution basis.

    Args:
        prior: One of `BASIS_PRIORS`.
        knots: (functions, 2). Their Voronoi cells are taken as the units.
    """
    adjacency = graph_of(voronoi_edges(knots), len(knots))
    return shape_on_units(prior, np.eye(len(knots)), adjacency)
