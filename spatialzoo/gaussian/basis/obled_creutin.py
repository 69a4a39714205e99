"""Obled-Creutin eigenfunctions (Bradley, Wikle and Holan, section 4)."""

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require


def gram_matrix(values: sparse.csr_array, area: Array) -> Array:
    """Compute the Gram matrix W: the domain average of each product of two basis functions.

    The paper integrates. Averaging frees every later quantity from the unit of length.

    Args:
        values: (nodes, functions), the functions at the nodes of a quadrature.
        area: (nodes,), the area that each node stands for.

    Returns:
        (functions, functions).
    """
    share = area / area.sum()
    gram = values.T @ (values * share[:, None])
    return np.asarray(gram.toarray())


def orthonormal_weights(gram: Array) -> Array:
    """Find the weights F that make the functions orthonormal: FᵀWF = I (equation 26).

    The Gram matrix W and the result are both (functions, functions).

    >>> weights = orthonormal_weights(np.array([[4.0, 0], [0, 1]]))
    >>> np.abs(weights).round(2).tolist()
    [[0.0, 0.5], [1.0, 0.0]]
    """
    values, vectors = np.linalg.eigh(gram)
    require(
        values[0] > 1e-10 * values[-1],
        "The basis functions are linearly dependent over the domain, so W is not positive "
        "definite. Lower --rank, or drop the redundant functions.",
    )
    return np.asarray(with_fixed_signs(vectors) / np.sqrt(values))


def with_fixed_signs(vectors: Array) -> Array:
    """Flip eigenvectors, the columns of (..., n, n), so that the largest entry of each is positive."""
    largest_row = np.abs(vectors).argmax(axis=-2)
    largest = np.take_along_axis(vectors, largest_row[..., None, :], axis=-2)
    return np.asarray(vectors * np.sign(largest))
