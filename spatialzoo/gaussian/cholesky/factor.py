"""The multifrontal Cholesky factor of a sparse positive definite matrix Q. LAPACK does each front."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.cholesky.pattern import Front, Pattern

_ROWS_AT_ONCE = 96  # Few enough to stay in the cache, and to skip most of the upper triangle.


@dataclass(frozen=True)
class _Block:
    """With Q as a precision, a front's pivots are rootᵀz − slopesᵀ(those below), for standard normal z."""

    root: Array
    slopes: Array


class Factor:
    """Of the matrix that has these `values`, (entries,), at the entries of a `pattern`.

    Raises:
        LinAlgError: If it is not positive definite.
    """

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern = pattern
        links = pattern.links
        self._pendant_precision = values[pattern.diagonal[: pattern.pendants]]
        if not (self._pendant_precision > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self._link_slopes = values[links] / self._pendant_precision[pattern.column[links]]
        self._pendant_slopes = sparse.csr_array(
            (self._link_slopes, (pattern.row[links], pattern.column[links])), (pattern.size, pattern.pendants)
        )
        values = values.copy()
        np.subtract.at(values, pattern.diagonal[pattern.row[links]], self._link_slopes * values[links])

        self.log_det = float(np.log(self._pendant_precision).sum())
        self._blocks: list[_Block] = []
        complements: dict[int, Array] = {}
        for k, front in enumerate(pattern.fronts):
            pivots = front.pivots.stop - front.pivots.start
            dense = self._assembled(front, pivots + len(front.below), complements)
            dense.ravel()[front.at] += values[front.entries]
            root = _inverse_root(dense[:pivots, :pivots])
            white = dense[pivots:, :pivots] @ root.T
            if len(front.below):
                complements[k] = _less_gram(dense[pivots:, pivots:], white)
            self._blocks.append(_Block(root, white @ root))
            self.log_det -= 2 * np.log(root.diagonal()).sum()
        if not np.isfinite(self.log_det):
            raise np.linalg.LinAlgError("The matrix is not finite.")

    def _assembled(self, front: Front, size: int, complements: dict[int, Array]) -> Array:
        """The sum of the children's Schur complements, in its lower triangle."""
        dense = np.zeros((size, size))
        flat = dense.ravel()
        for child in front.children:
            in_parent = self.pattern.fronts[child].in_parent
            complement = complements.pop(child)
            for start in range(0, len(in_parent), _ROWS_AT_ONCE):
                stop = start + _ROWS_AT_ONCE
                at = in_parent[start:stop, None] * size + in_parent[:stop]
                np.add.at(flat, at.ravel(), complement[start:stop, :stop].ravel())
        return dense

    def in_single_precision(self) -> "Factor":
        """A copy for many draws, which are then about twice as fast."""
        single = copy.copy(self)
        vars(single).update(
            _pendant_precision=self._pendant_precision.astype(np.float32),
            _pendant_slopes=self._pendant_slopes.astype(np.float32),
            _blocks=[_Block(x.root.astype(np.float32), x.slopes.astype(np.float32)) for x in self._blocks],
        )
        return single

    def solve(self, right: Array) -> Array:
        """Return Q⁻¹ · right, (variables, columns)."""
        pattern = self.pattern
        x = right.take(pattern.order, axis=0)
        x -= self._pendant_slopes @ x[: pattern.pendants]
        x[: pattern.pendants] /= np.sqrt(self._pendant_precision)[:, None]
        for front, block in zip(pattern.fronts, self._blocks, strict=True):
            x[front.below] -= block.slopes @ x[front.pivots]
            x[front.pivots] = block.root @ x[front.pivots]
        return self._back_substituted(x)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws from the normal of mean 0 and precision Q, (variables, count)."""
        shape = self.pattern.size, count
        return self._back_substituted(rng.standard_normal(shape, self._pendant_precision.dtype))

    def _back_substituted(self, x: Array) -> Array:
        pattern = self.pattern
        for front, block in zip(pattern.fronts[::-1], self._blocks[::-1], strict=True):
            x[front.pivots] = block.root.T @ x[front.pivots] - block.slopes.T @ x[front.below]
        x[: pattern.pendants] /= np.sqrt(self._pendant_precision)[:, None]
        x[: pattern.pendants] -= self._pendant_slopes.T @ x
        return x.take(pattern.position, axis=0)

    def selected_inverse(self) -> Array:
        """Return Q⁻¹ at the pattern's entries, by Takahashi's recursion from the last front to the first."""
        pattern = self.pattern
        inverse = np.empty(len(pattern))
        of_below: dict[int, Array] = {}
        for k in reversed(range(len(pattern.fronts))):
            front = pattern.fronts[k]
            block = self._blocks[k]
            pivots = len(block.root)
            below = of_below.pop(k, np.zeros((0, 0)))
            across = -(below @ block.slopes)
            dense = np.empty((pivots + len(below), pivots + len(below)))
            dense[:pivots, :pivots] = block.root.T @ block.root - block.slopes.T @ across
            dense[pivots:, :pivots] = across
            inverse[front.entries] = dense.ravel()[front.at]
            if front.children:
                dense[:pivots, pivots:] = across.T
                dense[pivots:, pivots:] = below
            for child in front.children:
                in_parent = pattern.fronts[child].in_parent
                of_below[child] = dense.take(in_parent, axis=0).take(in_parent, axis=1)

        links = pattern.links
        inverse[links] = -self._link_slopes * inverse[pattern.diagonal[pattern.row[links]]]
        inverse[pattern.diagonal[: pattern.pendants]] = 1 / self._pendant_precision
        inverse[pattern.diagonal[pattern.column[links]]] -= self._link_slopes * inverse[links]
        return inverse

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of Q⁻¹, (variables,)."""
        return np.asarray(self.selected_inverse()[self.pattern.diagonal][self.pattern.position])


def factorised(matrix: sparse.csr_array, xy: Array | None = None) -> Factor:
    """Analyse and factorise a matrix whose pattern is needed only once."""
    matrix = sparse.csr_array(matrix)
    pattern = Pattern(matrix, xy)
    values = np.zeros(len(pattern))
    pattern.placement(matrix).add(matrix, values)
    return Factor(pattern, values)


def _less_gram(matrix: Array, rows: Array) -> Array:
    """matrix − rows · rowsᵀ, in the lower triangle alone. BLAS takes each as its transpose."""
    return np.asarray(blas.dsyrk(-1.0, rows.T, 1.0, matrix.copy().T, trans=1, overwrite_c=1).T)


def _inverse_root(matrix: Array) -> Array:
    """L⁻¹, where LLᵀ is the matrix of which only the lower triangle is read."""
    upper, failed = lapack.dpotrf(matrix.T)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return np.asarray(lapack.dtrtri(upper, overwrite_c=1)[0].T)
