"""What a user should know of new rows that are of no group that the formula's (1|g) was fitted to."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import listed
from spatialzoo.formula.formula import Group
from spatialzoo.io.table import Table
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.observations.groups import codes_in, has_columns, labels_in
from spatialzoo.terms.groups import Groups, has_no_groups


def notes_on_groups(predictor: LinearPredictor, table: Table, x: Array, what: str) -> list[str]:
    """Of some rows of `table`, whose variables are `x`. `what` is "row" or "cell"."""
    has_own_groups = predictor.units is not None and not has_no_groups(predictor.units)
    are_unseen = predictor.term(Groups).are_unseen(x)
    notes = []
    schema = predictor.setup.schema
    for group, is_unseen, codes in zip(schema.groups, are_unseen, x[:, schema.group_columns].T, strict=True):
        if is_unseen.any():
            # Cells come a window at a time, and should get one note for them all.
            which = _which(table, group, codes[is_unseen]) if what == "row" else ""
            notes.append(
                f"Some {what}s have a {group.column!r} that no fitted row has{which}. Their intervals "
                f"include the spread between groups, sd[{group.column}]."
            )
        if not (has_columns(table, group) or has_own_groups):
            notes.append(
                f"The {what}s have no {group.column!r}, so the results are for a typical one, whose effect "
                "is 0. For a new one, with the spread between groups, give a label that the fit has not seen."
            )
    return notes


def _which(table: Table, group: Group, codes: Array) -> str:
    """The count of the rows with these `codes`, and their first few labels."""
    if not has_columns(table, group):
        return ""
    labels = pd.unique(labels_in(table, group)[np.isin(codes_in(table, group), codes)])
    shown = [repr(label) for label in labels[:3]] + (["others"] if len(labels) > 3 else [])
    return f" ({len(codes):,} of {len(table.frame):,}: {listed(shown)})"
