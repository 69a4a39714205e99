"""What a user should know of new rows that are of no group that the formula's (1|g) was fitted to."""

from spatialzoo.base.arrays import Array
from spatialzoo.io.table import Table
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.observations.groups import has_columns
from spatialzoo.terms.groups import Groups, has_no_groups


def notes_on_groups(predictor: LinearPredictor, table: Table, x: Array, what: str) -> list[str]:
    """Of some rows of `table`, whose variables are `x`. `what` is "row" or "cell"."""
    has_own_groups = predictor.units is not None and not has_no_groups(predictor.units)
    are_unseen = predictor.term(Groups).are_unseen(x)
    notes = []
    for group, is_unseen in zip(predictor.setup.schema.groups, are_unseen, strict=True):
        if is_unseen.any():
            notes.append(
                f"Some {what}s have a {group.column!r} that no fitted row has. Their intervals include the "
                f"spread between groups, sd[{group.column}]."
            )
        if not (has_columns(table, group) or has_own_groups):
            notes.append(
                f"The {what}s have no {group.column!r}, so the results are for a typical one, whose effect "
                "is 0. For a new one, with the spread between groups, give a label that the fit has not seen."
            )
    return notes
