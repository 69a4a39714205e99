"""The chosen regions, and how they show themselves."""

from collections.abc import Iterable
from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from spatialzoo.base.words import number
from spatialzoo.draw.display import Displayable
from spatialzoo.draw.views import Layer, Section, View, chart, shaded
from spatialzoo.posterior.fit import Fit


@dataclass(frozen=True, repr=False, eq=False)
class Regionalization(Displayable):
    """The chosen regions.

    Attributes:
        regions: One row for each, with `region`, `mean`, `sd`, `lower`, `upper` and `cage`.
        units: The finest units, plus `region`.
        cage_mean: The paper's mean of the criterion over regions.
        cage_weighted: Its mean weighted by area, or by the `weights`.
        curve: Both means for the best partition at each number of regions.
        pilot: The preliminary search's curve, if it chose the range.
        weights: The column that took the place of area, if any.
        findings: What may spoil the results. They are among the notes too.
    """

    fit: Fit
    regions: gpd.GeoDataFrame
    units: gpd.GeoDataFrame
    cage_mean: float
    cage_weighted: float
    curve: pd.DataFrame
    pilot: pd.DataFrame | None
    criterion: str
    notes: list[str]
    weights: str | None
    findings: list[str]

    def __repr__(self) -> str:
        return (
            f"<Regionalization of {len(self.units):,} units into {len(self.regions):,} regions: "
            f"{self.weights or 'area'}-weighted {self.criterion.upper()} {number(self.cage_weighted)}>"
        )

    @property
    def layer(self) -> Layer:
        projection = self.fit.schema.projection
        names = ("Region " + self.regions["region"].astype(str)).to_numpy(dtype=str)
        return Layer(projection.apply(self.regions.geometry), projection.unit, names=names)

    def curve_view(self) -> View:
        drawn = self.curve, "regions", len(self.regions), "What each number of regions loses"
        return chart("criterion", *drawn, self.criterion.upper(), caption="The best partition at each k.")

    def views(self) -> list[View]:
        layer, table, name = self.layer, self.regions, self.criterion.upper()
        return [
            shaded(layer, table["mean"].to_numpy(), "Regions: mean", self.fit.schema.predicted),
            shaded(layer, table["cage"].to_numpy(), f"Regions: {name}", name, colours="cividis_r"),
            self.curve_view(),
        ]

    def section(self, title: str = "Regionalization") -> Section:
        fit = self.fit
        text = (
            f"{len(self.units):,} finest units were grouped into {len(self.regions):,} regions. Their "
            f"{self.criterion.upper()}, the variance of {fit.schema.modelled} that a region's single value "
            f"hides, is {number(self.cage_weighted)} weighted by {self.weights or 'area'}, and "
            f"{number(self.cage_mean)} as a mean over regions. The fit behind them is "
            f"{fit.diagnostics.status}."
        )
        return Section(
            title, [text], [*fit.findings, *self.findings, *fit.diagnostics.warnings], notes=self.notes
        )


@dataclass(frozen=True, eq=False)
class RankSweep(Displayable):
    """`table` has a row for each rank: its `regions`, both criteria and the fit's `status`."""

    table: pd.DataFrame

    @classmethod
    def of(cls, results: Iterable[Regionalization]) -> "RankSweep":
        rows = [
            {
                "rank": result.fit.idata["posterior"].sizes["basis"],
                "regions": len(result.regions),
                "cage_mean": result.cage_mean,
                "cage_weighted": result.cage_weighted,
                "status": result.fit.diagnostics.status,
            }
            for result in results
        ]
        return cls(pd.DataFrame(rows))

    def views(self) -> list[View]:
        drawn = self.table, "rank", None, "The criterion at each rank", "Aggregation error"
        counts = self.table["rank"], {"Regions chosen": self.table["regions"]}, None
        labels = "The number of regions at each rank", "Basis functions, r", "Regions"
        caption = "Choose a rank from which the curve is level."
        return [
            chart("criterion", *drawn, caption=caption),
            chart(
                "curves", *counts, *labels, caption=f"{caption} It can vary only within a range of regions."
            ),
        ]

    def section(self) -> Section:
        return Section("The sweep over ranks", tables=[self.table])
