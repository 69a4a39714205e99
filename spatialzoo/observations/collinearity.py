"""Refuses terms that the fitted rows cannot tell from the intercept, or from each other."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed
from spatialzoo.formula.design import residualising
from spatialzoo.formula.formula import Formula
from spatialzoo.observations.schema import Schema

_LEAST_EIGENVALUE = 1e-10
_LEAST_RESIDUAL = 1e-11  # As a share of the terms that it is the difference of.


def check_design(design: Array, terms: Sequence[str], schema: Schema | None = None) -> None:
    """Of the fixed effects, (rows, terms). With a `schema` that has a formula, an error marks the term."""

    def refusal(column: int, cause: str) -> InputError:
        if schema is None or schema.formula is None:
            return InputError(cause)
        return schema.formula.fault(schema.design_columns[column].product.span, cause[0].lower() + cause[1:])

    for column, term in enumerate(terms):
        if np.ptp(design[:, column]) <= 1e-12 * np.abs(design[:, column]).max():
            is_cell = schema and schema.formula and len(schema.design_columns[column].levels) > 1
            if is_cell and not design[:, column].any():
                raise refusal(column, f"No row has {term!r}, so it has no effect to estimate. Merge levels.")
            raise refusal(column, f"The covariate {term!r} is constant. Leave it out.")
    if len(terms) > 1:
        centred = design - design.mean(axis=0)
        involved = _collinear(centred)
        if involved and not (schema and _is_apart_once_residualised(design, schema)):
            names = ", ".join(repr(terms[k]) for k in involved)
            remedy = "Leave one out."
            if any("^" in terms[k] for k in involved):
                remedy = "Leave one out; or centre a covariate that is far from 0, as in I(year - 2000)^2."
            raise refusal(involved[-1], f"The covariates {names} are collinear. {remedy}")


def _collinear(centred: Array) -> list[int]:
    """Some columns that are collinear, or none."""
    scaled = centred / centred.std(axis=0)
    strength, direction = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    return np.flatnonzero(np.abs(direction[:, 0]) > 1e-4).tolist() if strength[0] < _LEAST_EIGENVALUE else []


def _is_apart_once_residualised(design: Array, schema: Schema) -> bool:
    """Whether the columns that a model fits are not collinear, as with a cubic in the year."""
    centred = design - design.mean(axis=0)
    matrix = None if schema.is_plain else residualising(schema.design_columns, centred)
    if matrix is None:
        return False
    residuals = centred @ matrix
    rounding = _LEAST_RESIDUAL * (np.abs(design).max(axis=0) @ np.abs(matrix))
    return bool((residuals.std(axis=0) > rounding).all()) and not _collinear(residuals)


def check_groups(formula: Formula, codes: Array, design: Array) -> None:
    """Of the groups, whose `codes` are (rows, groups), beside the fixed effects' `design`."""
    levels = [np.unique(column, return_inverse=True)[1] for column in codes.T]
    for k, (group, level) in enumerate(zip(formula.groups, levels, strict=True)):
        if not level.any():
            cause = f"{group.column!r} has one level, so its effect is the intercept. Leave it out."
            raise formula.fault(group.span, cause)
        for earlier, its_level in zip(formula.groups[:k], levels, strict=False):
            if is_same_grouping(level, its_level):
                names = listed([earlier.label, group.label])
                raise formula.fault(group.span, f"{names} are collinear: they have the same groups.")
        if _is_among_fixed_effects(level, design):
            cause = f"{group.label} is collinear with the fixed effects, which give each group its own value."
            raise formula.fault(group.span, f"{cause} Leave one or the other out.")


def is_same_grouping(first: Array, second: Array) -> bool:
    """Whether two numberings of the rows, each from 0 with no gaps, put them into the same groups."""
    pairs = len(np.unique(first * (second.max() + 1) + second))
    return bool(pairs == first.max() + 1 == second.max() + 1)


def _is_among_fixed_effects(level: Array, design: Array) -> bool:
    sizes = np.bincount(level)
    if len(sizes) > design.shape[1] + 1:
        return False
    axes, _ = np.linalg.qr(np.column_stack([np.ones(len(level)), design - design.mean(axis=0)]))
    summing = sparse.csr_array((np.ones(len(level)), (level, np.arange(len(level)))))
    explained = ((summing @ axes) ** 2).sum(axis=1) / sizes
    return bool(explained.min() > 1 - 1e-8)
