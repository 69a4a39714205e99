"""The analysis of a sparse symmetric pattern. It is done once, and serves every matrix with that pattern."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.cholesky.dissection import dissect


@dataclass
class Front:
    """A dense block of the factor. Its variables are its pivots, and then those `below` them.

    Attributes:
        pivots: Positions in the order of elimination.
        below: The later positions that the pivots' columns reach.
        entries: Which of the pattern's entries lie in the pivots' columns.
        at: Where those lie in the flattened front.
        children: The earlier fronts that hand it their Schur complements.
        in_parent: Where `below` lies among its parent's variables.
    """

    pivots: slice
    below: Array
    entries: slice
    at: Array
    children: list[int]
    in_parent: Array


@dataclass(frozen=True)
class Placement:
    """Where a matrix's stored values lie among a pattern's entries. Finding that costs more than using it.

    Attributes:
        fingerprint: Of the matrix's layout.
        lower: The stored values that lie in its lower triangle.
        entries: The entry of each of those.
    """

    fingerprint: int
    lower: Array
    entries: Array

    def suits(self, matrix: sparse.csr_array) -> bool:
        """Whether this matrix has the same layout."""
        return _fingerprint(matrix) == self.fingerprint

    def add(self, matrix: sparse.csr_array, values: Array) -> None:
        """Add the matrix to `values`, (entries,)."""
        np.add.at(values, self.entries, matrix.data[self.lower])


def _fingerprint(matrix: sparse.csr_array) -> int:
    return zlib.crc32(matrix.indices.tobytes(), zlib.crc32(matrix.indptr.tobytes()))


class Pattern:
    """The entries of a matrix's lower triangle, in an order of elimination that keeps its factor sparse.

    The pendants come first: variables with at most one neighbour, which are eliminated all at once.
    Each unstructured random effect is one. The others are eliminated front by front.

    Args:
        matrix: Symmetric. Its stored entries and its diagonal are the pattern.
        xy: (variables, 2), if neighbours mostly lie near each other.

    Attributes:
        order: (variables,), in the order of elimination.
        row, column: (entries,), positions in that order, sorted by column.
        diagonal: (variables,), the entry on the diagonal of each position.
        pendants: How many there are.
        links: The entries that tie pendants to their neighbours.
    """

    def __init__(self, matrix: sparse.csr_array, xy: Array | None = None) -> None:
        self.size = int(matrix.shape[0])
        graph = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        graph = sparse.csr_array(graph + sparse.eye_array(self.size))
        is_pendant = _pendants(graph)
        others = np.flatnonzero(~is_pendant)
        groups = dissect(graph[others][:, others], None if xy is None else xy[others])
        self.pendants = int(is_pendant.sum())
        self.order = np.concatenate([np.flatnonzero(is_pendant), *(others[group] for group in groups)])
        self.position = np.argsort(self.order)

        stored = graph.tocoo()
        is_lower = stored.row >= stored.col
        self._keys = np.sort(self._keys_of(stored.row[is_lower], stored.col[is_lower]))
        self.column = (self._keys // max(self.size, 1)).astype(np.int32)
        self.row = (self._keys % max(self.size, 1)).astype(np.int32)
        self.diagonal = np.flatnonzero(self.row == self.column)
        self.links = np.flatnonzero((self.column < self.pendants) & (self.row != self.column))
        self.fronts = self._fronts([len(group) for group in groups])

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def factor_size(self) -> int:
        """How many numbers a factor holds."""
        pivots = np.array([front.pivots.stop - front.pivots.start for front in self.fronts])
        below = np.array([len(front.below) for front in self.fronts])
        return int(np.sum(pivots * (pivots + below))) + 2 * self.pendants

    def _keys_of(self, first: Array, second: Array) -> Array:
        first = self.position[first]
        second = self.position[second]
        return np.asarray(np.minimum(first, second) * self.size + np.maximum(first, second))

    def find(self, first: Array, second: Array) -> Array:
        """The entries that join these variables, which must all be in the pattern."""
        keys = self._keys_of(first, second)
        entries = np.searchsorted(self._keys, keys)
        assert np.array_equal(self._keys[entries], keys), "An entry lies outside the pattern."
        return entries

    def placement(self, matrix: sparse.csr_array, offset: int = 0) -> Placement:
        """For a symmetric matrix that is a diagonal block of the whole, from the variable `offset` on."""
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        lower = np.flatnonzero(row >= matrix.indices).astype(np.int32)
        entries = self.find(offset + row[lower], offset + matrix.indices[lower]).astype(np.int32)
        return Placement(_fingerprint(matrix), lower, entries)

    def quadratic_form(self, values: Array, x: Array) -> float:
        """xᵀQx, where Q has these `values`, (entries,)."""
        x = x[self.order]
        return float(2 * (values * x[self.row]) @ x[self.column] - values[self.diagonal] @ x**2)

    def _fronts(self, sizes: list[int]) -> list[Front]:
        starts = self.pendants + np.cumsum([0, *sizes])
        first_entries = np.append(self.diagonal, len(self))[starts]
        children: list[list[int]] = [[] for _ in sizes]
        fronts: list[Front] = []
        for k, size in enumerate(sizes):
            start = int(starts[k])
            entries = slice(int(first_entries[k]), int(first_entries[k + 1]))
            reached = [np.arange(start, start + size), self.row[entries]]
            reached += [fronts[child].below for child in children[k]]
            variables = np.unique(np.concatenate(reached))
            for child in children[k]:
                fronts[child].in_parent = np.searchsorted(variables, fronts[child].below)
            at = np.searchsorted(variables, self.row[entries]) * len(variables) + self.column[entries] - start
            below = variables[size:]
            if len(below):
                parent = np.searchsorted(starts, below[0], side="right") - 1
                children[parent].append(k)
            fronts.append(
                Front(slice(start, start + size), below, entries, at.astype(np.int32), children[k], below[:0])
            )
        return fronts


def _pendants(graph: sparse.csr_array) -> Array:
    """(variables,). Of two that have only each other, the earlier is the pendant."""
    degree = np.diff(graph.indptr) - 1
    is_pendant = degree == 0
    ends = np.flatnonzero(degree == 1)
    neighbour = graph.indices[graph.indptr[ends]] + graph.indices[graph.indptr[ends] + 1] - ends
    is_pendant[ends] = (degree[neighbour] > 1) | (ends < neighbour)
    return np.asarray(is_pendant)
