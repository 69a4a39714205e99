"""What a fit remembers of its input's columns, so that new rows are read in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.io.table import Table
from spatialzoo.space.places import PLANAR, read_places
from spatialzoo.space.projection import Projection

MAX_LEVELS = 100


@dataclass(frozen=True)
class Schema:
    """`covariates` maps each name to its levels, or to None for numbers."""

    response: str
    covariates: dict[str, list[str] | None]
    transform: str | None
    coords: list[str] | None
    input_crs: str | None
    projection: Projection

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
    def modelled(self) -> str:
        """The response as the model sees it, for labels."""
        return f"{self.transform}({self.response})" if self.transform else self.response

    def design(self, table: Table) -> Array:
        """(rows, terms), with NaN where a covariate is missing."""
        columns = [np.zeros((len(table.frame), 0))]
        for name, levels in self.covariates.items():
            if levels is None:
                columns.append(table.numbers(name)[:, None])
                continue
            text = table.categories(name)
            if (unseen := ~np.isin(text, np.array(["", *levels], dtype=object))).any():
                known = ", ".join(map(repr, levels[:10]))
                raise table.fault(table.column(name), unseen, f"the fit knows only {known}.")
            dummies = text[:, None] == np.array(levels[1:], dtype=object)
            columns.append(np.where((text == "")[:, None], np.nan, dummies))
        return np.hstack(columns).astype(float)

    def places(
        self, table: Table, coords: Sequence[str] | None = None, crs: str | None = None
    ) -> gpd.GeoSeries:
        """New rows' places. Bare coordinates are read as the fit's own were."""
        bare = not isinstance(table.frame, gpd.GeoDataFrame)
        if coords is None and bare and self.coords and all(map(table.find, self.coords)):
            coords = self.coords
        return read_places(table, coords, crs, self.input_crs or PLANAR)


def covariate_levels(table: Table, names: Sequence[str], rows: Array) -> dict[str, list[str] | None]:
    covariates: dict[str, list[str] | None] = {}
    for name in map(table.column, names):
        require(name not in covariates, f"The covariate {name!r} is named twice.")
        covariates[name] = None
        if table.is_text(name):
            covariates[name] = levels = sorted(set(table.categories(name)[rows]) - {""})
            require(len(levels) > 1, f"The covariate {name!r} is constant. Leave it out.")
            require(
                len(levels) <= MAX_LEVELS,
                f"The text covariate {name!r} has {len(levels):,} levels; the limit is "
                f"{MAX_LEVELS}. Group its levels, or leave it out.",
            )
    return covariates
