"""Choose the regions that lose least."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialzoo.base import progress, workers
from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.base.errors import require, require_choice
from spatialzoo.core.fit import Fit
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.display import Displayable
from spatialzoo.io.table import Table
from spatialzoo.models.bradley import Bradley
from spatialzoo.observations import Observations
from spatialzoo.partition.choose import elbow
from spatialzoo.regions.criterion import CRITERIA, VERSIONS, Criterion
from spatialzoo.regions.direct import DirectSearch
from spatialzoo.regions.geography import describe_regions, units_table
from spatialzoo.regions.two_stage import candidates, two_stage
from spatialzoo.space.places import centres

_SEARCH_FEATURES = 128
_PILOT_COUNTS = 25


@dataclass(frozen=True, repr=False, eq=False)
class Regionalization(Displayable):
    """The chosen regions.

    Attributes:
        regions: One row for each, with `region`, `mean`, `sd`, `lower`, `upper` and `cage`.
        units: The finest units, plus `region`.
        cage_mean: The paper's mean of the criterion over regions.
        cage_weighted: Its mean weighted by area.
        curve: Both means for the best partition at each number of regions.
        pilot: The pilot run's curve, if it chose the range.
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

    def __repr__(self) -> str:
        return (
            f"<Regionalization of {len(self.units):,} units into {len(self.regions):,} regions: "
            f"area-weighted {self.criterion.upper()} {self.cage_weighted:.3g}>"
        )


@dataclass(frozen=True)
class Search:
    """The settings of `regionalize`, which can be checked before there is a fit."""

    regions: int | Iterable[int] | None
    search: str = "direct"
    contiguous: bool = False
    floor: tuple[str, float] | None = None
    version: str = "draws"
    criterion: str = "dcage"
    candidates: int = 10

    def checked(self, units: Table) -> tuple[list[int], Array, float]:
        """The counts to try, each unit's amount towards the floor, and the floor."""
        require_choice("--search", self.search, ("direct", "two-stage"))
        require_choice("--version", self.version, VERSIONS)
        require_choice("--criterion", self.criterion, CRITERIA)
        require(self.candidates >= 1, "--candidates must be at least 1.")
        most, wanted = len(units.frame), self.regions
        asked = wanted if isinstance(wanted, Iterable) else [] if wanted is None else [wanted]
        counts = sorted({int(k) for k in islice(asked, most + 1)})
        require(wanted is None or (counts and counts[0] >= 1), "--regions must be 1 or more.")
        require(
            max(counts, default=0) <= most,
            f"{max(counts, default=0):,} regions are more than the {most:,} finest units.",
        )
        if self.floor is None:
            return counts, np.zeros(most), 0.0
        column, floor = self.floor
        require(self.search == "direct", "--floor needs --search direct.")
        totals = np.nan_to_num(units.numbers(column))
        if (totals < 0).any():
            raise units.fault(units.column(column), totals < 0, "a floor needs amounts from 0 up.")
        require(
            totals.sum() >= floor * min(counts, default=1),
            f"{column!r} adds up to {totals.sum():,.0f}: too little for {min(counts, default=1)} "
            f"regions of {floor:,.0f}. Lower --floor or --regions.",
        )
        return counts, totals, float(floor)

    def run(self, fit: Fit, seed: int) -> Regionalization:
        measure = Criterion.of(fit, self.version, self.criterion)
        counts, totals, floor = self.checked(units_table(fit))
        process, notes, pilot = Multiscale(fit.setup), [], None
        centroids, fields = centres(fit.setup.areas), process.on_units(fit.some_draws(self.candidates))
        adjacency = process.adjacency if self.contiguous else None
        if not counts:
            most = min(len(totals) // 2, int(totals.sum() / floor / 2) if floor else len(totals))
            tried = np.unique(np.geomspace(2, max(most, 2), _PILOT_COUNTS).astype(int)).tolist()
            pilot = _curve(measure, candidates(centroids, fields[:, 0], tried, adjacency, seed))
            every = np.arange(tried[0], tried[-1] + 1)
            centre = every[elbow(-np.interp(every, tried, pilot["cage_weighted"])) - 1]
            counts = list(range(max(1, int(0.95 * centre)), int(np.ceil(1.05 * centre)) + 1))
            notes.append(f"A pilot run chose the range of {counts[0]} to {counts[-1]} regions.")
        if self.search == "direct":
            features, weight = (
                measure.condensed(_SEARCH_FEATURES).features,
                measure.area / measure.area.mean(),
            )
            direct = DirectSearch(features, weight, process["edges"], self.contiguous, totals, floor)
            (partitions,) = workers.run_tasks(direct.run, [(counts,)], "Searching for regions")
            if len(partitions) < len(counts):
                notes.append(f"The floor allowed no more than {counts[len(partitions) - 1]} regions.")
            if len(partitions) > 1:
                notes.append(
                    "The area-weighted criterion falls as regions are added, so the direct search "
                    "ends at the top of its range. The curve shows what fewer would cost."
                )
        else:
            partitions = two_stage(measure, centroids, fields, counts, adjacency, seed)
        curve = _curve(measure, partitions)
        best = int(curve["cage_weighted" if self.search == "direct" else "cage_mean"].argmin())
        labels = in_order_of_appearance(partitions[best])
        regions = describe_regions(fit, labels, measure)
        if self.floor:
            regions["floor_total"] = np.bincount(labels, totals)
        units = units_table(fit).with_results({"region": labels})
        overall = measure.overall(labels)
        return Regionalization(fit, regions, units, *overall, curve, pilot, self.criterion, notes)


def _curve(measure: Criterion, partitions: list[Array]) -> pd.DataFrame:
    rows = [(labels.max() + 1, *measure.overall(labels)) for labels in partitions]
    return pd.DataFrame(rows, columns=["regions", "cage_mean", "cage_weighted"])


def regionalize(
    fit: Fit,
    regions: int | Iterable[int] | None = None,
    *,
    search: str = "direct",
    contiguous: bool = False,
    floor: tuple[str, float] | None = None,
    version: str = "draws",
    criterion: str = "dcage",
    candidates: int = 10,
    seed: int = 1,
    scheduler: Any = None,
    quiet: bool = False,
) -> Regionalization:
    """Group a Bradley fit's finest units into the regions that lose least.

    Args:
        fit: A fit of the Bradley model.
        regions: How many, or a range. By default a pilot run picks the range.
        search: "direct" minimises the area-weighted criterion. "two-stage" is the paper's search,
            which selects by the plain mean over regions.
        contiguous: Keep each region in one piece.
        floor: A column of the units and the least total for a region, such as ("pop", 50_000).
        version: "draws" or "eigenvalues"; see `cage`.
        criterion: "dcage" or "cage"; see `cage`.
        candidates: The number of posterior draws that the two-stage search clusters.
        seed: For k-means.
        scheduler: A Dask `Client`, or a scheduler's address, to run on.
        quiet: Show no progress.
    """
    settings = Search(regions, search, contiguous, floor, version, criterion, candidates)
    with workers.using(scheduler), progress.quietly(quiet):
        return settings.run(fit, seed)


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


def sweep_rank(
    model: Bradley,
    data: Observations | list[Observations],
    ranks: Iterable[int],
    *,
    sampler: dict[str, Any] | None = None,
    **search: Any,
) -> RankSweep:
    """Fit and regionalize at each rank. Choose the rank from which the result stops changing.

    `sampler` holds the keywords of `fit`, and `search` those of `regionalize`.
    """
    fits = (replace(model, rank=rank).fit(data, **(sampler or {})) for rank in ranks)
    return RankSweep.of(regionalize(fit, **search) for fit in fits)
