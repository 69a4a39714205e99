"""Universal kriging from supports to supports (equations 2.4 to 2.10)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError
from spatialzoo.fields.supports.kernel import Covariance, Kernel
from spatialzoo.fields.supports.layout import Layout

_ATOM_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Field:
    """What is known of the process, as averages over the `observed` sources of a layout.

    Attributes:
        source_x: (observed, terms), the intercept first.
        atom_x: (atoms, terms).
    """

    layout: Layout
    observed: Array
    values: Array
    errors: Array
    source_x: Array
    atom_x: Array

    @cached_property
    def supports(self) -> sparse.csr_array:
        """(observed, nodes)."""
        return self.layout.source_atoms[self.observed] @ self.layout.atom_nodes

    @property
    def are_points(self) -> bool:
        return not self.layout.nodes.area[self.supports.indices].any()

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.supports @ self.layout.nodes.xy)

    @cached_property
    def grain(self) -> Array:
        """Each source's variance under white noise of unit intensity."""
        return np.asarray(self.supports.power(2) @ self.layout.nodes.grain)


@dataclass(frozen=True)
class Solution:
    """Each atom's mean, and the error variance of each target's average."""

    atom_mean: Array
    target_variance: Array
    jitter: float = 0.0


def factorised(matrix: Array) -> tuple[Array, float]:
    """A lower Cholesky factor, and the share of the diagonal that had to be added to get one."""
    for jitter in (0.0, 1e-10, 1e-8, 1e-6):
        try:
            factor = linalg.cholesky(matrix + np.diag(jitter * np.diag(matrix)), lower=True)
        except linalg.LinAlgError:
            continue
        if (np.diag(factor) ** 2 > 1e-11 * np.diag(matrix)).all():
            return factor, jitter
    raise InputError("The kriging system is singular. Give a --nugget, or a rougher --covariance.")


def solve_dense(field: Field, covariance: Covariance) -> Solution:
    """From all sources at once."""
    layout, kernel = field.layout, Kernel(covariance, field.layout.nodes)
    own_atoms = layout.source_atoms[field.observed]
    step = max(1, _ATOM_ENTRIES // len(field.values))
    if len(layout.source) <= step:
        cross = kernel.between(layout.atom_nodes, field.supports)
        among = own_atoms @ cross
    else:
        cross, among = None, kernel.between(field.supports, field.supports)
    factor, jitter = factorised((among + among.T) / 2 + np.diag(field.errors))
    white_x = linalg.solve_triangular(factor, field.source_x, lower=True)
    white_y = linalg.solve_triangular(factor, field.values, lower=True)
    beta_covariance = np.linalg.inv(white_x.T @ white_x)
    beta = beta_covariance @ white_x.T @ white_y
    pull = linalg.solve_triangular(factor, white_y - white_x @ beta, lower=True, trans="T")

    def cross_of(atoms: Array) -> Array:
        return kernel.between(layout.atom_nodes[atoms], field.supports) if cross is None else cross[atoms]

    mean = field.atom_x @ beta
    variance = kernel.variances(layout.target_atoms @ layout.atom_nodes)
    done = np.zeros(len(mean), dtype=bool)
    for start in range(0, layout.targets, step):
        targets = layout.target_atoms[start : start + step]
        atoms = np.unique(targets.indices)
        block, done[atoms] = cross_of(atoms), True
        mean[atoms] += block @ pull
        white = linalg.solve_triangular(factor, (targets[:, atoms] @ block).T, lower=True)
        gap = targets @ field.atom_x - white.T @ white_x
        variance[start : start + step] += ((gap @ beta_covariance) * gap).sum(1) - (white**2).sum(0)
    for atoms in np.array_split(np.flatnonzero(~done), 1 + (~done).sum() // step):
        mean[atoms] += cross_of(atoms) @ pull
    return Solution(mean, np.maximum(variance, 0), jitter)
