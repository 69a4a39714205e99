"""What a fit remembers of its input's columns, so that new rows are read in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.normal import variance_of_margin
from spatialzoo.io.numbers import as_code
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Reading, Table, with_missing
from spatialzoo.space.places import PLANAR, places_by_name, read_places, with_boundaries
from spatialzoo.space.projection import Projection

MAX_LEVELS = 100


@dataclass(frozen=True)
class Schema:
    """How the columns were read.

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

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Schema":
        return cls(**{**saved, "projection": Projection(**saved["projection"])})

    @property
    def terms(self) -> list[str]:
        """The design's columns. A text covariate's first level is its baseline."""
        return [
            term
            for name, levels in self.covariates.items()
            for term in ([name] if levels is None else [f"{name}={x}" for x in levels[1:]])
        ]

    @property
    def classes(self) -> list[str]:
        return [name for name, levels in self.covariates.items() if levels]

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

    def reads_like(self, other: "Schema") -> bool:
        """Whether the two give one meaning to a new row and to a prediction."""
        names = "response", "covariates", "dates", "transform", "input_crs", "projection", "family", "size"
        return all(getattr(self, name) == getattr(other, name) for name in names)

    def table(
        self,
        source: Source,
        reading: Reading | None,
        boundaries: Source | None = None,
        id: str | None = None,
        crs: str | None = None,
    ) -> Table:
        """New rows, in which the fit's own marks for no data mean the same."""
        table = with_boundaries(read_table(source, reading), boundaries, id, crs)
        return replace(table, reading=with_missing(table.reading, self.missing))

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
        return replace(self, covariates=covariates, dates=dates)

    def design(self, table: Table) -> Array:
        """(rows, terms), with NaN where a covariate is missing."""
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
        return np.hstack(columns).astype(float)

    def only(self, names: Sequence[str]) -> "Schema":
        """With just these of the covariates."""
        return replace(self, covariates={name: self.covariates[name] for name in names})

    def design_as_far_as_given(self, table: Table) -> Array:
        """As `design`, with NaN for a covariate that the table has no column for."""
        given = self.only([name for name in self.covariates if table.find(name)])
        design = np.full((len(table.frame), len(self.terms)), np.nan)
        design[:, [self.terms.index(term) for term in given.terms]] = given.design(table)
        return design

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

    def design_of_values(self, values: Array) -> Array:
        """(rows, terms), from rasters' (rows, covariates). A class that the fit does not know is NaN."""
        columns = [np.zeros((len(values), 0))]
        for column, levels in zip(values.T, self.covariates.values(), strict=True):
            if levels is None:
                columns.append(column[:, None])
                continue
            is_level = column[:, None] == pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(float)
            columns.append(np.where(is_level.any(axis=1, keepdims=True), is_level[:, 1:], np.nan))
        return np.hstack(columns)

    def knows(self, values: Array) -> Array:
        """Whether each of those rows has every covariate."""
        return np.asarray(~np.isnan(self.design_of_values(values)).any(axis=1))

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
