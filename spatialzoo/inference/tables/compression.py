"""Tables of low rank, which are accurate where the sampler will be. `likelihood` defines L, S and c."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.inference.tables.likelihood import LikelihoodTable, Probe, TableAxes

# The trace is the error's mean. It would add up over clusters, so it counts for more.
_TRACE_WEIGHT = 30


@dataclass(frozen=True)
class MergedTable(LikelihoodTable):
    """The sum of several tables, whose sparse matrices are held by their entries.

    Attributes:
        matrices: (rank, entries). An entry off the diagonal is held once, doubled.
        pairs: (2, entries), the row and the column of each entry.
    """

    pairs: Array

    def grams(self, c: Array) -> Array:
        """Return the quadratic form cᵀMc of each matrix M: (rank,)."""
        return np.asarray(self.matrices @ c[self.pairs].prod(axis=0))


def _least_rank(metric: Array, series: Array, probe: Probe, allowed: Array) -> tuple[Array, Array]:
    """Truncate an SVD of the weights, measured by the error that they cause.

    Args:
        metric: (features, old rank), which turns an error in the weights into one in the likelihood.
        series: (old rank, range terms, noise terms), of the weights.
        probe: The points at which the error is bounded.
        allowed: (ranges, others), the bound at each.

    Returns:
        The new series, and how each new matrix mixes the old ones, (rank, old rank).
    """
    feature_series = np.tensordot(metric, series, 1)
    relative = (probe.read(feature_series) / allowed).reshape(len(feature_series), -1)
    left, singular_values, right = np.linalg.svd(relative, full_matrices=False)

    # For each rank, the worst squared error that dropping the later components leaves at any point.
    squares = (singular_values[:, None] * right) ** 2
    dropped = np.cumsum(squares[::-1], axis=0)[::-1].max(axis=1)
    rank = max(1, int((dropped > 1).sum()))

    point_weights = right[:rank].reshape(rank, *allowed.shape) / allowed / singular_values[:rank, None, None]
    term_weights = [probe.weighted(weight) for weight in point_weights]
    mixing = np.tensordot(term_weights, series, ((1, 2), (1, 2)))
    return np.tensordot(left[:, :rank].T, feature_series, 1), mixing


def compress(table: LikelihoodTable, factor_of_c: Array, probe: Probe, allowed: Array) -> LikelihoodTable:
    """Find the table of least rank that is accurate enough for plausible coefficients.

    Args:
        table: One cluster's table.
        factor_of_c: (columns, columns), which maps [1, standard normals] to plausible vectors c.
        probe: The points at which the error is bounded.
        allowed: (ranges, others), the bound on the error of cᵀSc at each.
    """
    standardised = factor_of_c.T @ table.matrices @ factor_of_c
    traces = np.trace(standardised, axis1=1, axis2=2)
    features = np.column_stack([_TRACE_WEIGHT * traces, standardised.reshape(len(standardised), -1)])
    metric = np.asarray(np.linalg.qr(features.T, mode="r"))
    weights, mixing = _least_rank(metric, table.weights, probe, allowed)
    return LikelihoodTable(table.rows, table.log_det, weights, np.tensordot(mixing, table.matrices, 1))


def merge(
    tables: list[LikelihoodTable],
    columns: list[Array],
    nodes: TableAxes,
    plausible: Array,
    probe: Probe,
    allowed: Array,
) -> MergedTable:
    """Sum the tables of clusters that share a covariance into one table of low rank.

    Args:
        tables: One for each cluster.
        columns: For each cluster, where the entries of its c lie in the c of the whole.
        nodes: The tables' axes.
        plausible: (size of the whole c, draws), plausible values of it.
        probe: The points at which the error is bounded.
        allowed: (ranges, others), the bound on the error of cᵀSc / exp(L) at each, over those draws.
    """
    rows = np.array([table.rows for table in tables])
    log_det = np.average([table.log_det for table in tables], axis=0, weights=rows)
    series = []
    quadratic_forms = []
    for table, indices in zip(tables, columns, strict=True):
        to_common_log_det = np.exp(nodes.values(log_det - table.log_det))
        series.append(nodes.series(nodes.values(table.weights) * to_common_log_det))
        c = plausible[indices]
        quadratic_forms.append(((table.matrices @ c) * c).sum(axis=1))
    metric = np.concatenate(quadratic_forms).T / np.sqrt(plausible.shape[1])
    allowed_in_s = allowed * np.exp(probe.read(log_det))
    weights, mixing = _least_rank(metric, np.concatenate(series), probe, allowed_in_s)
    entries, pairs = _mixed_entries(tables, columns, mixing, len(plausible))
    return MergedTable(int(rows.sum()), log_det, weights, entries, pairs)


def _mixed_entries(
    tables: list[LikelihoodTable], columns: list[Array], mixing: Array, size: int
) -> tuple[Array, Array]:
    """Mix the tables' matrices, within one of this size, into `MergedTable`'s `matrices` and `pairs`."""
    ends = np.cumsum([len(table.weights) for table in tables])
    mixing_by_table = np.split(mixing, ends[:-1], axis=1)
    keys = []
    entries = []
    for table, indices, table_mixing in zip(tables, columns, mixing_by_table, strict=True):
        i, j = np.triu_indices(len(indices))
        keys.append(indices[i] * size + indices[j])
        entries.append(table_mixing @ table.matrices[:, i, j] * np.where(i == j, 1, 2))
    distinct_keys, position = np.unique(np.concatenate(keys), return_inverse=True)
    summed = np.array([np.bincount(position, row) for row in np.hstack(entries)])
    return summed, np.array(np.divmod(distinct_keys, size))
