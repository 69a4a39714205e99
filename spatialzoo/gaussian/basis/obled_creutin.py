"""Obled-Creutin eigenfunctions (Bradley, Wikle and Holan, section 4)."""

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require


def gram_matrix(values: sparse.csr_array, area: Array) -> Array:
    """W: the domain average of each product of two functions, from their values at nodes.

    The paper integrates. Averaging frees every later quantity from the unit of length.
    """
    return np.asarray((values.T @ (values * (area / area.sum())[:, None])).toarray())


def orthonormal_weights(gram: Array) -> Array:
    """F with FᵀWF = I (equation 26).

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
    """Eigenvectors whose largest entry is positive, whatever LAPACK returned."""
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=-2)[..., None, :], axis=-2)
    return np.asarray(vectors * np.sign(largest))
