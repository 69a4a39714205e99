"""The terms' effects, gathered into one latent Gaussian model."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.families.family import Outcomes, Psi
from spatialzoo.gaussian.cholesky.pattern import Pattern
from spatialzoo.inference.ep.hyperparameters import Hyperparameters
from spatialzoo.inference.ep.site_rows import SiteRows
from spatialzoo.model.effects import Effects
from spatialzoo.model.term import Term

# In the numbers that a sweep touches. They take about a fiftieth of a second, and a third of one.
_LIGHT_SWEEP = 350_000
_COSTLY_SWEEP = 5_000_000


@dataclass(frozen=True)
class LatentPrior:
    """The prior of all the effects, at one value of the hyperparameters.

    Attributes:
        entries: The sparse effects' precision, at the entries of the model's pattern.
        dense: (components, dense effects, dense effects), their precision in each of an equal mixture.
        log_density: That of the hyperparameters, plus half the log determinant of the precision.
        psi: The family's own parameters.
    """

    entries: Array
    dense: Array
    log_density: float
    psi: Psi


class LatentModel:
    """linear predictor = centre + offsets + sparse design · sparse effects + dense design · dense effects.

    It holds only arrays, so that workers can take it.

    Args:
        terms: Each of which has `effects`.
        rows: The standardised responses.
        order: (rows,), each one's position among the fitted rows.
        centre: A constant in the linear predictor.

    Attributes:
        offsets, sparse_design, dense_design: Each has a row for each site.
        pairs: (sites, entries of the pattern), the products of each site's entries in the sparse design.
    """

    def __init__(self, terms: list[Term], rows: Outcomes, order: Array, centre: float) -> None:
        self.order = order
        self.centre = centre
        self.hyperparameters = Hyperparameters.of(terms)
        effects = [each for term in terms for each in term.effects() or []]
        of_sparse = [each for each in effects if sparse.issparse(each.design)]
        of_dense = [each for each in effects if not sparse.issparse(each.design)]
        self._sparse_precisions = [each.precision for each in of_sparse]
        self._dense_precisions = [each.precision for each in of_dense]
        self._starts = np.cumsum([0, *(each.size for each in of_sparse)])
        self._to_parameters = _to_parameters(of_sparse + of_dense)

        nothing = sparse.csr_array((len(order), 0))
        sparse_design = sparse.hstack([nothing, *(each.design for each in of_sparse)], "csr")[order]
        sparse_design.eliminate_zeros()
        sparse_design.sort_indices()
        dense_design = np.hstack([each.design for each in of_dense])[order]
        offsets = terms[0].data.offsets[order]
        self.site_rows = SiteRows.of(rows, sparse_design, np.column_stack([dense_design, offsets]))
        self.offsets = offsets[self.site_rows.first_rows]
        self.sparse_design = sparse_design[self.site_rows.first_rows]
        self.dense_design = dense_design[self.site_rows.first_rows]
        self.notes = [each.note for each in effects if each.note]
        self.constraints = _constraints(of_sparse, self._starts)
        values, _ = self.hyperparameters.at(self.hyperparameters.start)
        at_start = [each.precision(values).matrix for each in of_sparse]
        self.pattern = self._analysed(of_sparse, at_start)
        self._placements = list(map(self.pattern.placement, at_start, self._starts))
        self.pairs = self._pairs()

    def _analysed(self, of_sparse: list[Effects], precisions: list[sparse.csr_array]) -> Pattern:
        design = abs(self.sparse_design)
        stored = sparse.csr_array(design.T @ design)
        if of_sparse:
            stored = stored + sparse.block_diag([abs(matrix.copy()) for matrix in precisions])
        xy = None
        if any(each.xy is not None for each in of_sparse):
            xy = np.vstack([np.full((x.size, 2), np.nan) if x.xy is None else x.xy for x in of_sparse])
        return Pattern(sparse.csr_array(stored), xy)

    def _pairs(self) -> sparse.csr_array:
        design = self.sparse_design
        row = np.repeat(np.arange(design.shape[0]), np.diff(design.indptr))
        # Each stored entry is paired with itself, and with those before it in its row.
        partners = np.arange(design.nnz) - design.indptr[row] + 1
        first = np.repeat(np.arange(design.nnz), partners)
        second = first - (np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners))
        entry = self.pattern.find(design.indices[first], design.indices[second])
        products = design.data[first] * design.data[second]
        return sparse.csr_array((products, (row[first], entry)), (design.shape[0], len(self.pattern)))

    @property
    def size(self) -> int:
        """The number of effects. The sparse ones come first."""
        return self.pattern.size + self.dense_design.shape[1]

    @property
    def sites(self) -> int:
        """The number of sites."""
        return len(self.dense_design)

    @property
    def _sweep_cost(self) -> float:
        sites, columns = self.dense_design.shape
        return self.pattern.factor_size + sites * (30 + columns**2 / 100)

    @property
    def is_light(self) -> bool:
        """Whether a sweep is too quick to gain from other processes."""
        return self._sweep_cost < _LIGHT_SWEEP

    @property
    def is_costly(self) -> bool:
        """Whether a sweep is so slow that the hyperparameters' posterior gets fewer nodes."""
        return self._sweep_cost > _COSTLY_SWEEP

    def prior(self, free: Array) -> LatentPrior:
        """At these unconstrained hyperparameters."""
        values, log_density = self.hyperparameters.at(free)
        entries = np.zeros(len(self.pattern))
        for k, precision_at in enumerate(self._sparse_precisions):
            precision = precision_at(values)
            placement = self._placements[k]
            if not placement.suits(precision.matrix):
                placement = self.pattern.placement(precision.matrix, self._starts[k])
            placement.add(precision.matrix, entries)
            log_density += precision.half_log_det
        precisions = [precision_at(values) for precision_at in self._dense_precisions]
        log_density += sum(precision.half_log_det for precision in precisions)
        matrices = [np.array(precision.matrix, ndmin=3) for precision in precisions]
        components = range(max(map(len, matrices)))
        dense = [linalg.block_diag(*(matrix[k % len(matrix)] for matrix in matrices)) for k in components]
        return LatentPrior(entries, np.array(dense), log_density, self.site_rows.rows.family.psi_in(values))

    def at_sites(self, effects: Array) -> Array:
        """The linear predictor, less its centre, from (effects,)."""
        of_sparse, of_dense = np.split(effects, [self.pattern.size])
        return np.asarray(self.offsets + self.sparse_design @ of_sparse + self.dense_design @ of_dense)

    def parameters(self, effects: Array) -> Draws:
        """The parameters that the effects make up, each (draws, entries), from (effects, draws)."""
        matrices = self._to_parameters.items()
        return {name: (matrix.astype(effects.dtype) @ effects).T for name, matrix in matrices}


def _to_parameters(effects: list[Effects]) -> dict[str, sparse.csr_array]:
    """For each parameter, the matrix that takes all the effects to it."""
    found = {}
    for name, entries in {each.name: each.to_parameter.shape[0] for each in effects}.items():
        parts = [x.to_parameter if x.name == name else sparse.csr_array((entries, x.size)) for x in effects]
        found[name] = sparse.hstack(parts, "csr")
    return found


def _constraints(of_sparse: list[Effects], starts: Array) -> Array:
    """(constraints, sparse effects). `starts` has where each set of effects starts, and then their end."""
    found = [np.zeros((0, starts[-1]))]
    for each, (start, stop) in zip(of_sparse, pairwise(starts), strict=True):
        if each.constraints is not None:
            found.append(np.pad(each.constraints, ((0, 0), (start, starts[-1] - stop))))
    return np.vstack(found)
