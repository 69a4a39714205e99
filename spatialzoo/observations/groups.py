"""The groups of a formula's `(1|g)`, as numbers that can travel beside a row's covariates.

A group's code is a hash of its label. So it is the same in every file, fold and fit, and a group that was
never fitted has one too.
"""

import hashlib

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.formula.formula import Group
from spatialzoo.io.table import Table

TYPICAL = 0.0  # The code of no group in particular, whose effect is 0.


def code_of(label: str) -> float:
    """A whole number from 1, which a float holds exactly."""
    digest = hashlib.blake2b(label.encode(errors="surrogatepass"), digest_size=8).digest()
    return float((int.from_bytes(digest) >> 12) + 1)


def has_columns(table: Table, group: Group) -> bool:
    """Whether the table says which groups its rows are of."""
    return all(map(table.find, group.columns))


def labels_in(table: Table, group: Group) -> Array:
    """(rows,): each one's label, or "" where a cell is blank."""
    cells = [table.categories(column) for column in group.columns]
    if len(cells) == 1:
        return cells[0]
    # A colon within a cell must not make two groups one.
    escaped = [pd.Series(text).str.replace(r"([\\:])", r"\\\1", regex=True) for text in cells]
    labels = escaped[0].str.cat(escaped[1:], sep=":").to_numpy(dtype=object)
    return np.where(np.any([text == "" for text in cells], axis=0), "", labels)


def codes_in(table: Table, group: Group) -> Array:
    """(rows,): each one's code, or NaN where its cell is blank or the table lacks the column."""
    if not has_columns(table, group):
        return np.full(len(table.frame), np.nan)
    of_row, labels = pd.factorize(labels_in(table, group))
    codes = [code_of(label) if label else np.nan for label in labels]
    return np.asarray(np.array(codes)[of_row])
