"""A formula's fixed terms and offset, on the two layers of a change of support."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.formula.design import DesignColumn
from spatialzoo.io.table import Table
from spatialzoo.kriging.layers import Column
from spatialzoo.kriging.rasters import Band
from spatialzoo.observations import Observations
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.formulas import require_defined
from spatialzoo.space.places import is_point


def require_fixed_terms(source: Observations, total: bool) -> None:
    """Refuse what kriging's equations cannot hold."""
    schema = source.schema
    formula = schema.formula
    if formula is None:
        return
    if formula.smooths or formula.groups:
        term = (formula.smooths or formula.groups)[0]
        others = "gp or fr" if source.are_points else "bym2 or bradley"
        cause = f"kriging takes fixed terms, but no smooth or group. For {term.label}, fit {others}."
        raise formula.fault(term.span, cause)
    if formula.offset and total:
        raise formula.fault(
            formula.offset.span, "totals take no offset. To share them out by it, use --weights."
        )
    if formula.offset and schema.transform == "logit":
        raise formula.fault(formula.offset.span, "kriging takes no offset under a logit. The gp model does.")


def _with_bands(source: Observations, target: Table, shapes: Array, bands: Bands) -> Table:
    schema = source.schema
    return bands.added_to(replace(target, notes=[]), shapes, list(schema.covariates), schema.classes)


class FormulaTerms:
    """The terms that only bands make up are followed cell by cell. Any other has one value in each row.

    Args:
        source: Observations with a formula.
        target: The rows to predict.
        shapes: (rows,), theirs, projected.
        given: The rasters.
        notes: Gains those on the rasters.

    Attributes:
        are_defined: (rows,), whether each target has a value of every term that it needs itself.
    """

    def __init__(
        self, source: Observations, target: Table, shapes: Array, given: Bands, notes: list[str]
    ) -> None:
        self.source = source
        self.given = given
        schema = source.schema
        self.target = _with_bands(source, target, shapes, given)
        notes += self.target.notes + given.unused(list(schema.covariates))
        self.variables = schema.variables_as_far_as_given(self.target)
        is_present = ~shapely.is_missing(shapes)
        self.are_defined = schema.is_defined(self.variables)
        if not self.are_defined[is_present].any():
            require_defined(schema, self.target, self.variables, is_present)
        if not self.of_tables:  # A polygon's cells can have values where its average has none.
            self.are_defined |= ~is_point(shapes)
        notes += [f"{label} has no value in some targets." for label in schema.undefined(self.variables)]

    @cached_property
    def of_bands(self) -> list[DesignColumn]:
        """The terms that only bands make up."""
        return [x for x in self.source.schema.design_columns if all(map(self.given.find, x.covariates))]

    @property
    def bands(self) -> list[Band]:
        """Those bands, with the classes that the sources have."""
        found = []
        for name, levels in self.source.schema.covariates.items():
            where = self.given.find(name)
            if where and any(name in column.covariates for column in self.of_bands):
                found.append(Band(name, *where, None if levels is None else np.array(levels, dtype=float)))
        return found

    @cached_property
    def of_tables(self) -> list[Column]:
        """The other terms. None is an amount: under totals, they are terms of the density."""
        schema = self.source.schema
        of_targets = schema.design(self.variables)
        found = []
        for k, column in enumerate(schema.design_columns):
            if column not in self.of_bands:
                has_all = all(map(self.target.find, column.covariates))
                found.append(
                    Column(
                        column.name, self.source.design[:, k], of_targets[:, k] if has_all else None, False
                    )
                )
        return found


@dataclass(frozen=True)
class Offsets:
    """Kriging works on the response less its offset. Each target's own offset is then added back.

    Attributes:
        of_targets: (targets,), on the model's scale; or None if there is no offset.
    """

    of_targets: Array | None = None
    transform: str | None = None

    @classmethod
    def of(cls, source: Observations, target: Table, shapes: Array, rasters: Any) -> "Offsets":
        """`shapes` are the target's, projected."""
        schema = source.schema
        if not (schema.formula and schema.formula.offset):
            return cls()
        offset = schema.formula.offset
        target = _with_bands(source, target, shapes, Bands.read(rasters, schema.projection, target.reading))
        variables = schema.only(offset.columns).variables_in(target)
        return cls(offset.at(dict(zip(offset.columns, variables.T, strict=True))), schema.transform)

    def taken_from(self, source: Observations) -> Observations:
        """The source, with its values less their offsets."""
        if self.of_targets is None:
            return source
        less = copy.copy(source)
        less.values = source.values - source.schema.offsets(source.variables)
        return less

    def added_to(self, results: pd.DataFrame) -> pd.DataFrame:
        """The targets' `mean`, `sd`, `lower` and `upper`. One with a blank offset is left empty."""
        if self.of_targets is None:
            return results
        results = results.copy()
        offsets = self.of_targets[:, None]
        if self.transform == "log":
            results[["mean", "sd", "lower", "upper"]] *= np.exp(offsets)
        else:
            results[["mean", "lower", "upper"]] += offsets
            results.loc[np.isnan(self.of_targets), "sd"] = np.nan
        return results
