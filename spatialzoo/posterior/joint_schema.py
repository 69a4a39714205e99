"""One schema for a stack's members, which reads every column that any of their formulas needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.formula.expression import COLUMN, Expression
from spatialzoo.formula.formula import Formula, Product
from spatialzoo.observations.schema import Schema


def joint_schema(schemas: Sequence[Schema]) -> Schema:
    """A column that is numbers to one member, and classes to another, is read as classes."""
    first = schemas[0]
    covariates: dict[str, list[str] | None] = {}
    for schema in schemas:
        covariates |= {name: covariates.get(name) or levels for name, levels in schema.covariates.items()}
    joint = replace(
        first,
        covariates=covariates,
        dates={name: dates for schema in schemas for name, dates in schema.dates.items()},
        bands=list(dict.fromkeys(name for schema in schemas for name in schema.bands)),
        as_written=list(dict.fromkeys(name for schema in schemas for name in schema.as_written)),
    )
    formulas = [schema.formula for schema in schemas if schema.formula]
    return replace(joint, formula=_joint_formula(formulas, joint)) if formulas else joint


def _joint_formula(formulas: list[Formula], joint: Schema) -> Formula:
    """It is never fitted. It holds the groups to read, and the expressions that a new row must allow."""
    expressions = [Expression(COLUMN, value=name) for name in joint.covariates]
    for formula in formulas:
        expressions += [x for x in formula.expressions if not set(x.columns) & set(joint.classes)]
    return replace(
        formulas[0],
        text=" or ".join(dict.fromkeys(formula.text for formula in formulas)),
        products=tuple(Product((each,), each.span) for each in dict.fromkeys(expressions)),
        smooths=(),
        groups=tuple(dict.fromkeys(group for formula in formulas for group in formula.groups)),
        offset=None,
        exposure=next((formula.exposure for formula in formulas if formula.exposure), None),
    )


def as_variables_of(member: Schema, joint: Schema, variables: Array) -> Array:
    """A member's (rows, variables), from those of the `joint` schema."""
    columns = joint.by_name(variables)
    for name in set(joint.classes) & set(member.covariates) - set(member.classes):
        levels = joint.covariates[name] or []
        columns[name] = np.sum([float(level) * columns[f"{name}={level}"] for level in levels], axis=0)
    return np.column_stack([np.zeros((len(variables), 0)), *(columns[name] for name in member.variables)])
