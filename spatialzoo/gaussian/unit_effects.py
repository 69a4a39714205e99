"""Integrate the finest units' unstructured (iid) effects ξ out of a linear model.

Observations are z = mean + Hξ + error, where H holds each unit's share in each observation, and the
errors have variances V. In the eigenvectors of HᵀV⁻¹H, each direction of ξ is measured once,
independently, with a precision equal to its eigenvalue.

Below, `columns` is [z, design] and c is [1, −coefficients], so that columns·c is the residual.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spatialzoo.base.arrays import Array, members_of

_DRAWS_AT_ONCE = 500
_ROWS_AT_ONCE = 2000


def linked_groups(shares: sparse.csr_array) -> list[Array]:
    """Return the indices of each group of units that observations tie together, given H, (rows, units)."""
    _, group = connected_components(shares.T @ shares, directed=False)
    return members_of(group)


@dataclass(frozen=True)
class UnitEffects:
    """The eigendecomposition of HᵀV⁻¹H, group by group.

    Attributes:
        shares: (rows, units), H.
        variance: (rows,), V.
        precision: (units,), the eigenvalues. Each takes the position of one unit of its group, and is
            0 for a direction that nothing observes.
        parts: For each linked group of several units, its units and their eigenvectors.
    """

    shares: sparse.csr_array
    variance: Array
    precision: Array
    parts: list[tuple[Array, Array]]

    @classmethod
    def build(cls, shares: sparse.csr_array, variance: Array) -> "UnitEffects":
        """Decompose HᵀV⁻¹H, given H, (rows, units), and V, (rows,)."""
        information = (shares.T @ (shares / variance[:, None])).tocsr()
        precision = information.diagonal()
        parts = []
        for units in linked_groups(shares):
            if len(units) > 1:
                values, vectors = np.linalg.eigh(information[units][:, units].toarray())
                precision[units] = np.where(values > 1e-12 * values[-1], values, 0)
                parts.append((units, vectors))
        return cls(shares, variance, precision, parts)

    def _to_directions(self, by_unit: Array) -> Array:
        by_direction = by_unit.copy()
        for units, vectors in self.parts:
            by_direction[units] = vectors.T @ by_unit[units]
        return by_direction

    def _to_units(self, by_direction: Array) -> Array:
        by_unit = by_direction.copy()
        for units, vectors in self.parts:
            by_unit[units] = vectors @ by_direction[units]
        return by_unit

    def _scores(self, columns: Array) -> Array:
        """(units, columns): HᵀV⁻¹columns, in the eigenvectors."""
        return self._to_directions(self.shares.T @ (columns / self.variance[:, None]))

    def reduce(self, columns: Array) -> tuple[Array, Array, Array]:
        """Replace the rows of `columns`, (rows, columns), by one independent row for each direction seen.

        Returns:
            The new rows, (directions, columns); their error variances, (directions,); and the weighted
            Gram matrix of what they leave unexplained, (columns, columns).
        """
        seen = self.precision > 0
        error_variance = np.zeros(len(seen))
        error_variance[seen] = 1 / self.precision[seen]
        rows = self._scores(columns) * error_variance[:, None]
        unexplained = columns - self.shares @ self._to_units(rows)
        gram = unexplained.T @ (unexplained / self.variance[:, None])
        return rows[seen], error_variance[seen], gram

    def draw(self, columns: Array, c: Array, sigma: Array, rng: np.random.Generator) -> Array:
        """Draw ξ from its conditional posterior, once for each draw of the other parameters.

        Args:
            columns: (rows, columns).
            c: (draws, columns).
            sigma: (draws,), the sd of ξ.
            rng: The source of randomness.

        Returns:
            (draws, units), in single precision.
        """
        scores = self._scores(columns)
        effects = []
        for draws in np.array_split(np.arange(len(c)), ceil(len(c) / _DRAWS_AT_ONCE)):
            variance = 1 / (self.precision[:, None] + sigma[draws] ** -2.0)
            mean = scores @ c[draws].T * variance
            effect = self._to_units(rng.normal(mean, np.sqrt(variance)))
            effects.append(effect.T.astype(np.float32))
        return np.concatenate(effects)

    def leave_one_out(self, columns: Array, c: Array, sigma: Array) -> tuple[Array, Array]:
        """Predict each row from the others, with ξ integrated out by Woodbury's identity.

        Args:
            columns: (rows, columns).
            c: (draws, columns).
            sigma: (draws,), the sd of ξ.

        Returns:
            Each row's observed value less its prediction, and the predictive sd. Each is (draws, rows).
        """
        residual = columns @ c.T
        effect_variance = 1 / (self.precision[:, None] + sigma**-2.0)
        effect_mean = self._scores(columns) @ c.T * effect_variance
        fitted = self.shares @ self._to_units(effect_mean)
        error_variance = self.variance[:, None]
        leverage = self._fitted_variance(effect_variance) / error_variance
        error = (residual - fitted) / (1 - leverage)
        sd = np.sqrt(error_variance / (1 - leverage))
        return error.T, sd.T

    def _fitted_variance(self, effect_variance: Array) -> Array:
        """(rows, draws): the posterior variance of Hξ, from that of each direction, (units, draws)."""
        variance = np.zeros((len(self.variance), effect_variance.shape[1]))
        unlinked_variance = effect_variance.copy()
        for units, vectors in self.parts:
            unlinked_variance[units] = 0
            shares = self.shares[:, units]
            touching = np.flatnonzero(np.diff(shares.indptr))
            for rows in np.array_split(touching, ceil(len(touching) / _ROWS_AT_ONCE)):
                variance[rows] += (shares[rows] @ vectors) ** 2 @ effect_variance[units]
        variance += self.shares.power(2) @ unlinked_variance
        return variance
