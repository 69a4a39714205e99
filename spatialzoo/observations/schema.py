"""What a fit remembers of its input's columns, so that new rows are read in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.normal import variance_of_margin
from spatialzoo.formula.design import DesignColumn, design_columns
from spatialzoo.formula.expression import COLUMN
from spatialzoo.formula.formula import Formula, Group, Smooth
from spatialzoo.io.numbers import as_code, has_trailing_zero
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Reading, Table, with_missing
from spatialzoo.observations.groups import codes_in
from spatialzoo.space.places import PLANAR, places_by_name, read_places, with_boundaries
from spatialzoo.space.projection import Projection

MAX_LEVELS = 100


@dataclass(frozen=True)
class Schema:
    """How the columns were read.

    A row's `variables` are its numbers, its classes' indicators and its groups' codes. The fixed effects'
    `design` follows from those. Without a formula, the two are the same.

    Attributes:
        covariates: Each name's levels, or None for numbers and dates.
        dates: For each date among them, its `origin`, and the `order` of day and month.
        missing: The values that the user named as meaning no data.
        size: The column of exposures or trials.
        censored: Whether any response is only a bound.
        id: The column that names the areas.
        placeless: Whether that is all that is known of where they are.
        bands: The covariates that came from rasters.
        shares_areas: Whether several rows have one polygon, as the strata of a long table do.
        formula: If one was given.
        as_written: The classes and groups that have a label such as 1.10, and so are read as text.
    """

    response: str
    covariates: dict[str, list[str] | None]
    transform: str | None
    coords: list[str] | None
    input_crs: str | None
    projection: Projection
    moe: str | None = None
    variance: str | None = None
    dates: dict[str, dict[str, Any]] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    family: str = "normal"
    size: str | None = None
    censored: bool = False
    id: str | None = None
    placeless: bool = False
    bands: list[str] = field(default_factory=list)
    shares_areas: bool = False
    formula: Formula | None = None
    as_written: list[str] = field(default_factory=list)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Schema":
        formula = saved.get("formula") and Formula.from_dict(saved["formula"])
        return cls(**{**saved, "projection": Projection(**saved["projection"]), "formula": formula})

    @property
    def smooths(self) -> tuple[Smooth, ...]:
        return self.formula.smooths if self.formula else ()

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.formula.groups if self.formula else ()

    @property
    def grouping_columns(self) -> list[str]:
        """The columns that the groups are read from."""
        return [name for group in self.groups for name in group.columns]

    @property
    def is_plain(self) -> bool:
        """Whether the variables are themselves the design."""
        return self.formula is None or self.formula.is_plain

    @property
    def covariate_variables(self) -> list[str]:
        """The first of the `variables`. A class has one for each level but its first, the baseline."""
        return [
            variable
            for name, levels in self.covariates.items()
            for variable in ([name] if levels is None else [f"{name}={x}" for x in levels[1:]])
        ]

    @property
    def variables(self) -> list[str]:
        """Their names. The groups come last."""
        return [*self.covariate_variables, *(group.label for group in self.groups)]

    @property
    def group_columns(self) -> slice:
        """Where the groups are among the variables."""
        return slice(len(self.covariate_variables), None)

    @cached_property
    def design_columns(self) -> list[DesignColumn]:
        """Those of the formula, which there must be."""
        assert self.formula
        return design_columns(self.formula, self.covariates)

    @property
    def terms(self) -> list[str]:
        """The names of the design's columns."""
        return self.covariate_variables if self.is_plain else [x.name for x in self.design_columns]

    def by_name(self, variables: Array) -> dict[str, Array]:
        """The columns of (rows, variables), and each baseline's indicator too."""
        columns = dict(zip(self.variables, variables.T, strict=True))
        for name, levels in self.covariates.items():
            if levels:
                others = [columns[f"{name}={level}"] for level in levels[1:]]
                columns[f"{name}={levels[0]}"] = 1 - np.sum(others, axis=0)
        return columns

    def design(self, variables: Array) -> Array:
        """(rows, terms), from (rows, variables). It is NaN where a term has no value."""
        if self.is_plain:
            return variables
        columns = self.by_name(variables)
        nothing = np.zeros((len(variables), 0))
        return np.column_stack([nothing, *(column.at(columns) for column in self.design_columns)])

    def offsets(self, variables: Array) -> Array:
        """(rows,), on the model's scale. Without an offset they are 0."""
        if self.formula is None or self.formula.offset is None:
            return np.zeros(len(variables))
        return self.formula.offset.at(self.by_name(variables))

    def undefined(self, variables: Array) -> dict[str, Array]:
        """For each expression with no value in some rows, as log(x) where x is 0: those rows."""
        found = {}
        columns = self.by_name(variables)
        for expression in self.formula.expressions if self.formula else []:
            if expression.kind != COLUMN:
                is_blank = np.any([np.isnan(columns[name]) for name in expression.columns], axis=0)
                found[expression.label] = np.isnan(expression.at(columns)) & ~is_blank
        return {label: rows for label, rows in found.items() if rows.any()}

    def is_defined(self, variables: Array) -> Array:
        """(rows,): whether each is none of those."""
        return ~np.any([np.zeros(len(variables), dtype=bool), *self.undefined(variables).values()], axis=0)

    @property
    def classes(self) -> list[str]:
        return [name for name, levels in self.covariates.items() if levels]

    @property
    def labelled(self) -> list[str]:
        """The columns whose values are labels: the classes and the groups."""
        return [*self.classes, *self.grouping_columns]

    @property
    def predictors(self) -> list[str]:
        """The columns of the covariates and the groups."""
        return list(dict.fromkeys([*self.covariates, *self.grouping_columns]))

    @property
    def modelled(self) -> str:
        """The response as the model sees it, for labels."""
        return f"{self.scale}({self.predicted})" if self.scale else self.response

    @property
    def predicted(self) -> str:
        """What a prediction's mean is of, for labels."""
        return f"{self.response} / {self.size}" if self.size else self.response

    @property
    def link(self) -> str | None:
        return FAMILIES[self.family].link

    @property
    def scale(self) -> str | None:
        """The link or the transform, which takes a prediction to the field's scale."""
        return self.link or self.transform

    @property
    def is_latent(self) -> bool:
        """Whether a field must be sampled, because it cannot be integrated out."""
        return self.family != "normal" or self.censored

    def table(
        self,
        source: Source,
        reading: Reading | None,
        boundaries: Source | None = None,
        id: str | None = None,
        crs: str | None = None,
    ) -> Table:
        """New rows, in which the fit's own marks for no data mean the same."""
        table = read_table(source, reading).as_written(self.as_written)
        table = with_boundaries(table, boundaries, id, crs)
        return with_exposures(replace(table, reading=with_missing(table.reading, self.missing)), self.formula)

    def with_covariates(
        self, table: Table, names: Sequence[str], categorical: Sequence[str], rows: Array
    ) -> "Schema":
        """Levels and origins come from these `rows`."""
        covariates: dict[str, list[str] | None] = {}
        classes, dates = list(map(table.column, categorical)), {}
        columns = list(map(table.column, names))
        for name in columns + [name for name in classes if name not in columns]:
            require(name not in covariates, f"The covariate {name!r} is named twice.")
            covariates[name] = None
            if name not in classes and table.is_dates(name):
                times, order = table.times(name)
                origin = str(times[rows].min().date())
                dates[name] = {"origin": origin, "order": order}
                table.notes.append(f"{name!r} holds dates, and is one term: days since {origin}.")
            elif name in classes or table.is_text(name):
                covariates[name] = _levels(table, name, rows)
        found = replace(self, covariates=covariates, dates=dates)
        labels = {
            name: pd.Series(pd.unique(table.categories(name)), dtype="string") for name in found.labelled
        }
        return replace(found, as_written=[name for name in labels if has_trailing_zero(labels[name])])

    def variables_in(self, table: Table) -> Array:
        """(rows, variables), with NaN where one is missing. A group need not have a column."""
        columns = [np.zeros((len(table.frame), 0))]
        for name, levels in self.covariates.items():
            if name in self.dates:
                times = table.times(name, self.dates[name]["order"])[0]
                days = (times - pd.Timestamp(self.dates[name]["origin"], tz="UTC")) / pd.Timedelta(days=1)
                columns.append(days.to_numpy(dtype=float, na_value=np.nan)[:, None])
            elif levels is None:
                columns.append(table.numbers(name)[:, None])
            else:
                columns.append(_dummies(table, name, levels))
        columns += [codes_in(table, group)[:, None] for group in self.groups]
        return np.hstack(columns).astype(float)

    def only(self, names: Sequence[str]) -> "Schema":
        """With just these of the covariates, and no formula."""
        return replace(self, covariates={name: self.covariates[name] for name in names}, formula=None)

    def positions(self, other: "Schema") -> list[int]:
        """Where the `other`'s variables are among these."""
        position = {name: k for k, name in enumerate(self.variables)}
        return [position[name] for name in other.variables]

    def variables_as_far_as_given(self, table: Table) -> Array:
        """As `variables_in`, with NaN for a covariate that the table has no column for."""
        given = self.only([name for name in self.covariates if table.find(name)])
        variables = np.full((len(table.frame), len(self.variables)), np.nan)
        variables[:, self.positions(given)] = given.variables_in(table)
        for k, group in enumerate(self.groups, start=self.group_columns.start):
            variables[:, k] = codes_in(table, group)
        return variables

    def unseen_classes(self, table: Table) -> dict[str, Array]:
        """For each covariate in which some rows have a class that no fitted row had, those rows."""
        unseen = {
            name: _is_unseen(table.categories(name), levels)
            for name, levels in self.covariates.items()
            if levels and table.find(name)
        }
        return {name: rows for name, rows in unseen.items() if rows.any()}

    def without_unseen_classes(self, table: Table) -> Table:
        """Those cells emptied."""
        frame = table.frame
        for name, rows in self.unseen_classes(table).items():
            column = table.column(name)
            frame = frame.copy()
            frame[column] = frame[column].astype(object).mask(rows)
        return replace(table, frame=frame)

    def variables_of_values(self, values: Array) -> Array:
        """(rows, variables), from rasters' (rows, covariates). A class that the fit does not know is NaN."""
        columns = [np.zeros((len(values), 0))]
        for column, levels in zip(values.T, self.covariates.values(), strict=True):
            if levels is None:
                columns.append(column[:, None])
                continue
            is_level = column[:, None] == pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(float)
            columns.append(np.where(is_level.any(axis=1, keepdims=True), is_level[:, 1:], np.nan))
        return np.hstack(columns)

    def stated_errors(self, table: Table) -> Array:
        """Each row's error variance in the response's unit: NaN where missing, 0 if there are none."""
        name = self.moe or self.variance
        if name is None:
            return np.zeros(len(table.frame))
        values = table.numbers(name, margin=True)
        if (values < 0).any():
            what = "a margin of error" if self.moe else "a variance"
            raise table.refusal(name, values, values < 0, f"{what} cannot be negative.")
        return variance_of_margin(values) if self.moe else values

    def places(
        self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None
    ) -> gpd.GeoSeries:
        """New rows' locations. Bare coordinates are read as the fit's own were."""
        if self.placeless:
            return places_by_name(table, str(self.id))
        bare = not isinstance(table.frame, gpd.GeoDataFrame)
        if coords is None and bare and self.coords and all(map(table.find, self.coords)):
            coords = self.coords
        return read_places(table, coords, crs, self.input_crs or PLANAR)


def with_exposures(table: Table, formula: Formula | None) -> Table:
    """With a column of the exposures that the formula's offset stands for, if the table has their parts."""
    size = formula and formula.exposure
    if not size or size.kind == COLUMN or not all(map(table.find, size.columns)):
        return table
    values = size.at({name: table.numbers(name) for name in size.columns})
    return replace(table, frame=table.frame.assign(**{size.label: values}))


def _levels(table: Table, name: str, rows: Array) -> list[str]:
    levels = sorted(set(table.categories(name)[rows]) - {""})
    if not table.is_text(name):
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
        levels = [levels[i] for i in np.argsort(numbers.to_numpy(), kind="stable")]
    require(len(levels) > 1, f"The covariate {name!r} is constant. Leave it out.")
    require(
        len(levels) <= MAX_LEVELS,
        f"The covariate {name!r} has {len(levels):,} levels; the limit is {MAX_LEVELS}. Group its "
        "levels, or leave it out.",
    )
    return levels


def _is_unseen(text: Array, levels: list[str]) -> Array:
    return ~np.isin(text, np.array(["", *map(as_code, levels)], dtype=object))


def _dummies(table: Table, name: str, levels: list[str]) -> Array:
    text = table.categories(name)
    codes = np.array([as_code(level) for level in levels], dtype=object)
    if (unseen := _is_unseen(text, levels)).any():
        known = ", ".join(map(repr, levels[:10]))
        raise table.fault(table.column(name), unseen, f"the fit knows only {known}.")
    return np.where((text == "")[:, None], np.nan, text[:, None] == codes[1:])
