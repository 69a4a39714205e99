"""Tables of low rank, which are accurate where the sampler will be."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.inference.tables.likelihood import LikelihoodTable, Probe, TableAxes


@dataclass(frozen=True)
class Merged(LikelihoodTable):
    """The sum of several tables. A row of `matrices` holds only the entries at `pairs`, (2, entries)."""

    pairs: Array

    def grams(self, c: Array) -> Array:
        return np.asarray(self.matrices @ c[self.pairs].prod(axis=0))


def _least_rank(metric: Array, series: Array, probe: Probe, allowed: Array) -> tuple[Array, Array]:
    """New series, and how each new matrix mixes the old ones. `metric` takes weights to what they spoil."""
    seen = np.tensordot(metric, series, 1)
    directions, strength, loadings = np.linalg.svd(
        (probe.read(seen) / allowed).reshape(len(seen), -1), full_matrices=False
    )
    dropped = np.cumsum(((strength[:, None] * loadings) ** 2)[::-1], axis=0)[::-1].max(axis=1)
    rank = max(1, int((dropped > 1).sum()))
    points = loadings[:rank].reshape(rank, *allowed.shape) / allowed / strength[:rank, None, None]
    mix = np.tensordot([probe.weighted(point) for point in points], series, ((1, 2), (1, 2)))
    return np.tensordot(directions[:, :rank].T, seen, 1), mix


def compress(table: LikelihoodTable, factor_of_c: Array, probe: Probe, allowed: Array) -> LikelihoodTable:
    """The table of least rank whose error at each point of `probe` is within `allowed`.

    `factor_of_c` maps [1, standard normals] to plausible vectors c. `allowed` bounds the error of cᵀSc there.
    """
    seen = factor_of_c.T @ table.matrices @ factor_of_c
    # The trace is the error's mean. It would add up over clusters, so it counts for more.
    features = np.column_stack([30 * np.trace(seen, axis1=1, axis2=2), seen.reshape(len(seen), -1)])
    metric = np.asarray(np.linalg.qr(features.T, mode="r"))
    weights, mix = _least_rank(metric, table.weights, probe, allowed)
    return LikelihoodTable(table.rows, table.log_det, weights, np.tensordot(mix, table.matrices, 1))


def merge(
    tables: list[LikelihoodTable],
    columns: list[Array],
    nodes: TableAxes,
    plausible: Array,
    probe: Probe,
    allowed: Array,
) -> Merged:
    """One table for groups that share a covariance. `columns` places each one's c within the whole's.

    `plausible` is (size of c, draws), and `allowed` bounds the error of cᵀSc / exp(L) at those draws.
    """
    rows = np.array([table.rows for table in tables])
    log_det = np.average([table.log_det for table in tables], axis=0, weights=rows)
    series = np.concatenate(
        [nodes.series(nodes.values(t.weights) * np.exp(nodes.values(log_det - t.log_det))) for t in tables]
    )
    features = np.concatenate(
        [
            ((t.matrices @ plausible[at]) * plausible[at]).sum(axis=1)
            for t, at in zip(tables, columns, strict=True)
        ]
    )
    metric = features.T / np.sqrt(plausible.shape[1])
    weights, mix = _least_rank(metric, series, probe, allowed * np.exp(probe.read(log_det)))
    mixes = np.split(mix, np.cumsum([len(table.weights) for table in tables])[:-1], axis=1)
    keys, entries = [], []
    for table, at, own in zip(tables, columns, mixes, strict=True):
        i, j = np.triu_indices(len(at))
        keys.append(at[i] * len(plausible) + at[j])
        entries.append(own @ table.matrices[:, i, j] * np.where(i == j, 1, 2))
    distinct, entry = np.unique(np.concatenate(keys), return_inverse=True)
    summed = np.array([np.bincount(entry, row) for row in np.hstack(entries)])
    return Merged(int(rows.sum()), log_det, weights, summed, np.array(np.divmod(distinct, len(plausible))))
