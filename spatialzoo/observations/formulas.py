"""A formula against a user's table: its columns, and the checks that need their values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, listed, require
from spatialzoo.families.named import FAMILIES
from spatialzoo.formula.expression import COLUMN, Expression
from spatialzoo.formula.formula import Formula, fault
from spatialzoo.io.table import Table, column_key
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.schema import Schema

_NEEDS = {
    **dict.fromkeys(("log", "log2", "log10"), "needs values above 0"),
    "log1p": "needs values above -1",
    "sqrt": "needs values of at least 0",
    "/": "divides by 0",
    "exp": "is too large",
}


def with_labels_apart(table: Table, text: str | None, categorical: Sequence[str]) -> Table:
    """Where a column of classes or groups has both 1.1 and 1.10, those are two labels, not one number."""
    names = list(categorical)
    if text is not None and table.written:
        from spatialzoo.formula.parse import parse

        formula = parse(text)
        names += [*formula.classes, *(name for group in formula.groups for name in group.columns)]
    merged = [name for name in dict.fromkeys(names) if table.merges_labels(name)]
    notes = [
        f"{name!r} has labels that differ only by a trailing zero. They are kept apart." for name in merged
    ]
    return replace(table.as_written(merged), notes=table.notes + notes)


def read_left_side(
    text: str, table: Table, response: str | None, covariates: Sequence[str], transform: str | None
) -> Formula:
    """The formula, before rasters are read: of its names, only the response's is checked."""
    from spatialzoo.formula.parse import parse  # Its library is slow to load.

    require(
        response is None and not covariates,
        "--formula takes the place of --response and --covariates. Give one or the other.",
    )
    formula = parse(text)
    try:
        table.column(formula.response.label)
    except InputError as error:
        raise formula.fault(formula.response.span, str(error)) from None
    if formula.transform and transform not in (None, formula.transform):
        raise formula.fault(
            formula.response.span,
            f"this asks for a {formula.transform}, and --transform for a {transform}. Give one of them.",
        )
    return formula


def require_suitable_transform(formula: Formula, family: str) -> None:
    """Refuse log(y) under a family that has a link."""
    if formula.transform and family in FAMILIES and (link := FAMILIES[family].link):
        cause = f"--family {family} has a {link} link already. Give it the response itself."
        raise formula.fault(formula.response.span, cause)


def with_exposure(formula: Formula, table: Table, family: str, exposure: str | None) -> Formula:
    """Under a log link an offset is the log of an exposure, by which counts can then be summed."""
    offset = formula.offset
    if offset is None or FAMILIES[family].size_setting != "exposure":
        return formula
    offset = _among_columns(formula, offset, table)
    size = _exponential(offset)
    if exposure and table.column(exposure) in offset.columns:
        raise formula.fault(offset.span, f"this repeats --exposure {exposure}. Give one or the other.")
    if exposure:
        size = Expression("*", (Expression(COLUMN, value=table.column(exposure)), size))
    return replace(formula, offset=None, exposure=replace(size, span=offset.span))


def _among_columns(formula: Formula, expression: Expression, table: Table) -> Expression:
    """With each name as the table spells it."""
    if expression.kind != COLUMN:
        operands = tuple(_among_columns(formula, operand, table) for operand in expression.operands)
        return replace(expression, operands=operands)
    try:
        return replace(expression, value=table.column(expression.label))
    except InputError as error:
        cause = f"{error} Under a log link an offset gives each row's exposure, so a band cannot serve."
        raise formula.fault(expression.span, cause) from None


def _exponential(offset: Expression) -> Expression:
    if offset.kind == "log":
        return offset.operands[0]
    if offset.kind in ("+", "-"):
        return Expression("*" if offset.kind == "+" else "/", tuple(map(_exponential, offset.operands)))
    return Expression("exp", (offset,))


def read_right_side(formula: Formula, table: Table, bands: Bands) -> Formula:
    """The same formula, with each name checked, and spelt as its column or its band is."""
    from spatialzoo.formula.parse import parse

    def column(name: str) -> str:
        if bands.find(name):
            return bands.chosen([name], replace(table, notes=[]))[0]
        try:
            return table.column(name)
        except InputError as error:
            raise InputError(f"{error} And {bands.contents}." if bands.rasters else str(error)) from None

    found = parse(formula.text, column)
    if formula.exposure:
        found = replace(found, offset=None, exposure=formula.exposure)
    response = column_key(found.response.label)
    for group in found.groups:
        if lacking := [name for name in group.columns if not table.find(name)]:
            raise found.fault(
                group.span, f"a group is a column of {table.name}, and {lacking[0]!r} is a band."
            )
        if response in map(column_key, group.columns):
            raise found.fault(group.span, "the response cannot be a group too.")
    for expression in found.expressions:
        if response in map(column_key, expression.columns):
            raise found.fault(expression.span, "the response cannot be a covariate too.")
    return found


def classes_of(formula: Formula, table: Table, categorical: Sequence[str]) -> list[str]:
    """The covariates that `C()` or `categorical` call classes."""
    known = {column_key(name): name for name in formula.covariates}
    grouping = {column_key(name) for group in formula.groups for name in group.columns}
    named = [known[column_key(name)] for name in categorical if column_key(name) in known]
    if unused := [repr(name) for name in categorical if column_key(name) not in {*known, *grouping}]:
        table.notes.append(f"--categorical has no effect on {listed(unused)}: the formula has no such term.")
    return list(dict.fromkeys([*(name for name in formula.classes if name in formula.covariates), *named]))


def notes_on_averaged_bands(schema: Schema) -> list[str]:
    """For a model fitted to polygons, which has only each one's average of a band."""
    formula = schema.formula
    if formula is None:
        return []
    curved = [smooth.label for smooth in formula.smooths if set(smooth.of.columns) & set(schema.bands)]
    for product in formula.products:
        of_bands = [factor for factor in product.factors if set(factor.columns) & set(schema.bands)]
        if len(of_bands) > 1 or any(factor.kind != COLUMN for factor in of_bands):
            curved.append(":".join(factor.label for factor in product.factors))
    if not curved:
        return []
    return [
        f"In each fitted polygon, {listed(curved)} comes from the polygon's average of the band, and is not "
        "averaged over its cells. That biases the effect if the band varies much within polygons. For the "
        "term's own average, give a raster of the term."
    ]


def require_numbers(schema: Schema) -> None:
    """Refuse arithmetic on a class, or a smooth of one."""
    formula = schema.formula
    if formula is None:
        return
    computed = [expression for expression in formula.expressions if expression.kind != COLUMN]
    computed += [smooth.of for smooth in formula.smooths] + ([formula.offset] if formula.offset else [])
    for expression in computed:
        if classes := [name for name in expression.columns if name in schema.classes]:
            raise formula.fault(expression.span, f"this needs numbers, and {classes[0]!r} holds classes.")


def require_defined(schema: Schema, table: Table, variables: Array, rows: Array) -> None:
    """Refuse an expression with no value in one of these `rows`, though its columns have theirs."""
    formula = schema.formula
    if formula is None:
        return
    for expression in formula.expressions:
        if expression.kind != COLUMN:
            _require_value(formula.text, expression, schema.by_name(variables), table, rows)


def _require_value(
    text: str, whole: Expression, columns: dict[str, Array], table: Table, rows: Array
) -> None:
    is_given = rows & ~np.any([np.isnan(columns[name]) for name in whole.columns], axis=0)
    for part in whole.parts():
        faulty = is_given & np.isnan(part.at(columns))
        if faulty.any():
            name = (part.columns or whole.columns)[0]
            cause = f"{part.label} {_NEEDS.get(part.kind, 'has no finite value')}."
            refusal = table.refusal(name, columns[name], faulty, cause)
            raise fault(text, part.span if any(part.span) else whole.span, str(refusal))


def require_exposures(formula: Formula, table: Table, rows: Array) -> None:
    """The same for the exposure that an offset stands for, which cannot be negative either."""
    size = formula.exposure
    if size is None:
        return
    columns = {name: table.numbers(name) for name in size.columns}
    _require_value(formula.text, size, columns, table, rows)
    if (negative := size.at(columns) < 0).any():
        name = size.columns[0]
        refusal = table.refusal(name, columns[name], negative, "its log needs values above 0.")
        raise formula.fault(size.span, str(refusal))
