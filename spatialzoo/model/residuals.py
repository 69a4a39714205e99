"""The response less some terms. A term that is integrated out is conditioned on that."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.gaussian.iid import IndependentRows
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.data import ModelData
from spatialzoo.model.scaling import Scaling
from spatialzoo.model.term import EVERY_ROW, Term
from spatialzoo.space.blocks import compact_groups

_LOCATIONS_PER_PART = 1000


@dataclass(frozen=True)
class Residuals:
    """Of the fitted rows, from these `terms`."""

    data: ModelData
    terms: list[Term]

    def fitted(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        """(rows, draws): the sum of the terms, in the user's units."""
        return np.asarray(sum(term.at_rows(draws, rows) for term in self.terms))

    def factors(self, draws: Draws, rows: Array, block: int = 0) -> tuple[Array, Array]:
        """The standardised residuals of some rows, taken to lie in one block, as Z · cᵀ.

        Returns:
            Z, (rows, columns): the response, the fixed design, and then the other terms' columns.
            c, (draws, columns): 1, and then minus the coefficients.
        """
        parts = [term.columns(draws, rows, block) for term in self.terms]
        of_design = np.asarray(sum(part.of_design for part in parts))
        matrices = [self.data.response[rows], self.data.design[rows], *(part.matrix for part in parts)]
        coefficients = [np.ones(len(of_design)), -of_design, *(-part.coefficients for part in parts)]
        return np.column_stack(matrices), np.column_stack(coefficients)

    def independent_rows(self, draws: Draws, rows: Array, level: Array, sd: Array) -> IndependentRows:
        """These rows, standardised, with noise τ and an effect of this `sd`, (draws,), for each `level`."""
        y_sd = self.data.scaling.y_sd
        columns, c = self.factors(draws, rows)
        return IndependentRows(level, columns, self.data.variance[rows], c, sd / y_sd, draws["tau"] / y_sd)

    def leave_one_out(self, draws: Draws, level: Array, sd: Array) -> list[Conditional]:
        """Of all such rows. Each part is a patch of the map, and keeps a location's rows together."""
        repeats = self.data.repeats
        parts = []
        for locations in compact_groups(repeats.xy, _LOCATIONS_PER_PART):
            rows = np.sort(repeats.summing[locations].indices)
            local_level = np.unique(level[rows], return_inverse=True)[1]
            arguments = self.independent_rows(draws, rows, local_level, sd), self.data.scaling
            parts.append(Conditional(rows, _left_out, arguments))
        return parts


def _left_out(rows: IndependentRows, scaling: Scaling) -> tuple[Array, Array]:
    mean, sd = rows.leave_one_out()
    return scaling.restored(mean), scaling.y_sd * sd
