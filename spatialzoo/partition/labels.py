"""The user's own labels for clusters: in the column that a fit is given, and in new rows."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.io.table import Table


def read_labels(table: Table, column: str) -> Array:
    """A column as numbers if it holds nothing else, or else as text. A blank is NaN or None."""
    text = table.categories(column)
    numbers = pd.to_numeric(text, errors="coerce")
    if (np.isnan(numbers) == (text == "")).all():
        return np.asarray(numbers)
    return np.where(text == "", np.array(None), text)


def distinct_labels(labels: Array) -> Array:
    """Each cluster's label, in the order in which `Partition.from_labels` numbers the clusters."""
    return np.asarray(pd.factorize(labels, sort=True)[1])


def clusters_named(table: Table, column: str, known: Array, refuse_unseen: bool) -> Array:
    """Each row's position among the `known` labels: −1 if it is blank, or unseen and not refused."""
    text = table.categories(column)
    are_numbers = np.issubdtype(known.dtype, np.number)
    labels = pd.to_numeric(text, errors="coerce") if are_numbers else text
    cluster = pd.Index(known).get_indexer(labels)
    unseen = (cluster < 0) & (text != "")
    if refuse_unseen and unseen.any():
        cause = (
            "no fitted row had this label, so the fit has no such cluster. Correct it, or empty the cell "
            "to take the cluster from the nearest data."
        )
        raise table.fault(table.column(column), unseen, cause)
    return np.asarray(cluster)
