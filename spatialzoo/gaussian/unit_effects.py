"""Integrate the finest units' independent effects ξ out of a linear model.

Observations are z = mean + Hξ + error, with error variances V. In the eigenvectors U of HᵀV⁻¹H,
each direction of ξ is measured once, independently, with a precision equal to its eigenvalue.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spatialzoo.base.arrays import Array, members_of


def linked_groups(shares: sparse.csr_array) -> list[Array]:
    """The groups of units that observations tie together."""
    return members_of(connected_components(shares.T @ shares, directed=False)[1])


@dataclass(frozen=True)
class UnitEffects:
    """`parts` holds, for each linked group, its units and their eigenvectors.

    A direction takes the position of one unit of its group, so `precision` is (units,). It is 0
    where nothing is observed.
    """

    shares: sparse.csr_array
    variance: Array
    precision: Array
    parts: list[tuple[Array, Array]]

    @classmethod
    def build(cls, shares: sparse.csr_array, variance: Array) -> "UnitEffects":
        information = (shares.T @ (shares / variance[:, None])).tocsr()
        precision, parts = information.diagonal(), []
        for units in linked_groups(shares):
            if len(units) > 1:
                values, vectors = np.linalg.eigh(information[units][:, units].toarray())
                precision[units] = np.where(values > 1e-12 * values[-1], values, 0)
                parts.append((units, vectors))
        return cls(shares, variance, precision, parts)

    def _rotated(self, values: Array, back: bool = False) -> Array:
        values = values.copy()
        for units, vectors in self.parts:
            values[units] = (vectors if back else vectors.T) @ values[units]
        return values

    def _scores(self, columns: Array) -> Array:
        return self._rotated(self.shares.T @ (columns / self.variance[:, None]))

    def reduce(self, columns: Array) -> tuple[Array, Array, Array]:
        """The independent rows, their error variances, and the weighted squares that are left."""
        seen = self.precision > 0
        rows = self._scores(columns) * (seen / np.where(seen, self.precision, 1))[:, None]
        left = columns - self.shares @ self._rotated(rows, back=True)
        return rows[seen], 1 / self.precision[seen], left.T @ (left / self.variance[:, None])

    def draw(self, columns: Array, c: Array, sigma: Array, rng: np.random.Generator) -> Array:
        """(draws, units): ξ given each draw's residual, columns · c, and its sd."""
        scores, effects = self._scores(columns), []
        for at in np.array_split(np.arange(len(c)), -(-len(c) // 500)):
            variance = 1 / (self.precision[:, None] + sigma[at] ** -2.0)
            effect = rng.normal(scores @ c[at].T * variance, np.sqrt(variance))
            effects.append(self._rotated(effect, back=True).T.astype(np.float32))
        return np.concatenate(effects)

    def leave_one_out(self, columns: Array, c: Array, sigma: Array) -> tuple[Array, Array]:
        """Each row's error given the others, and its sd: (draws, rows), by Woodbury's identity."""
        residual, error = columns @ c.T, self.variance[:, None]
        shrink = 1 / (self.precision[:, None] + sigma**-2.0)
        explained = self.shares @ self._rotated(self._scores(columns) @ c.T * shrink, back=True)
        alone = np.ones(len(shrink))
        leverage = np.zeros_like(residual)
        for units, vectors in self.parts:
            alone[units] = 0
            local = self.shares[:, units]
            touching = np.flatnonzero(np.diff(local.indptr))
            for rows in np.array_split(touching, -(-len(touching) // 2000)):
                leverage[rows] += (local[rows] @ vectors) ** 2 @ shrink[units]
        leverage += self.shares.power(2) @ (shrink * alone[:, None])
        kept = 1 - leverage / error
        return ((residual - explained) / kept).T, np.sqrt(error / kept).T
