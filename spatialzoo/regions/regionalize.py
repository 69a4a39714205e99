"""Choose the regions that lose least."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialzoo.base import progress, workers
from spatialzoo.base.arrays import Array, in_order_of_appearance
from spatialzoo.base.errors import FitWarning, plural, require, require_choice
from spatialzoo.io.table import BY_POSITION
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.models.bradley import Bradley
from spatialzoo.models.presets import with_preset
from spatialzoo.observations import Observations
from spatialzoo.observations.pieces import MODEL_SCALE, RESPONSE_SCALE
from spatialzoo.partition.choose import elbow
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.request import check_average_scale
from spatialzoo.regions.criterion import CRITERIA, VERSIONS, Criterion, require_basis
from spatialzoo.regions.direct import DirectSearch
from spatialzoo.regions.geography import describe_regions
from spatialzoo.regions.merging import Merging
from spatialzoo.regions.result import RankSweep, Regionalization
from spatialzoo.regions.two_stage import candidates, two_stage
from spatialzoo.regions.units import (
    amounts_column,
    findings_on,
    joined_graph,
    on_units,
    require_units,
    unit_weights,
    units_table,
    usual_weights,
    with_weights,
)
from spatialzoo.space.places import centres

_SEARCH_FEATURES = 128
_PRELIMINARY_COUNTS = 25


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
    weights: Any = None
    choose: str = "elbow"
    average_scale: str = RESPONSE_SCALE

    def checked(self, predictor: LinearPredictor) -> tuple[list[int], Array, float]:
        """The counts to try, each unit's amount towards the floor, and the floor."""
        require_choice("--search", self.search, ("direct", "two-stage"))
        require_choice("--version", self.version, VERSIONS)
        require_choice("--criterion", self.criterion, CRITERIA)
        require_choice("--choose", self.choose, ("elbow", "most"))
        require_choice("--average-scale", self.average_scale, (RESPONSE_SCALE, MODEL_SCALE))
        require(
            (self.search, self.criterion) != ("direct", "dcage-equal"),
            "The direct search weights units by area or by --weights, so it cannot minimise --criterion "
            "dcage-equal, which --preset paper sets. Use --criterion dcage, or --search two-stage.",
        )
        require_units(predictor)
        setup = predictor.setup
        schema = setup.schema
        require_basis(predictor, self.version, self.criterion)
        weights = usual_weights(setup, schema, self.weights)
        units, weighed = (
            units_table(setup, schema),
            int((unit_weights(setup, schema, weights) > 0).sum()),
        )
        require(self.candidates >= 1, "--candidates must be at least 1.")
        most, wanted = len(units.frame), self.regions
        asked = wanted if isinstance(wanted, Iterable) else [] if wanted is None else [wanted]
        counts = sorted({int(k) for k in islice(asked, most + 1)})
        require(wanted is None or (counts and counts[0] >= 1), "--regions must be 1 or more.")
        require(
            max(counts, default=0) <= most,
            f"{max(counts, default=0):,} regions are more than the {most:,} finest units.",
        )
        require(
            max(counts, default=0) <= weighed,
            f"{max(counts, default=0):,} regions are more than the {weighed:,} units that have "
            f"any {weights!r}.",
        )
        if self.floor is None:
            return counts, np.zeros(most), 0.0
        column, floor = self.floor
        require(self.search == "direct", "--floor needs --search direct.")
        column = amounts_column(units, column)
        totals = np.nan_to_num(units.numbers(column))
        if (totals < 0).any():
            raise units.fault(column, totals < 0, "a floor needs amounts from 0 up.")
        require(
            totals.sum() >= floor * min(counts, default=1),
            f"{column!r} adds up to {totals.sum():,.0f}: too little for {min(counts, default=1)} "
            f"regions of {floor:,.0f}. Lower --floor or --regions.",
        )
        return counts, totals, float(floor)

    def run(self, fit: Fit, seed: int) -> Regionalization:
        require(isinstance(fit, Fit), "Regions need one fit.")
        require_units(fit.linear_predictor)
        check_average_scale(self.average_scale, fit.schema.transform)
        fit, weights = with_weights(fit, self.weights)
        counts, totals, floor = replace(self, weights=weights).checked(fit.linear_predictor)
        whole = Criterion.of(fit, self.version, self.criterion, weights)
        # Searches break ties by order, so they see the units by position and not as the file has them.
        order = fit.linear_predictor.data.units.order
        notes: list[str] = []
        measure, graph = whole.taking(order), joined_graph(fit.setup)[order][:, order].sorted_indices()
        centroids, fields = (
            centres(fit.setup.areas)[order],
            on_units(fit, self.candidates)[order],
        )
        adjacency, preliminary = graph if self.contiguous else None, None
        if not counts:
            most = min(
                (measure.weight > 0).sum() // 2, int(totals.sum() / floor / 2) if floor else len(totals)
            )
            preliminary, counts = _preliminary_search(measure, centroids, fields[:, 0], adjacency, most, seed)
            notes.append(f"A preliminary search chose the range of {counts[0]} to {counts[-1]} regions.")
        edges = np.column_stack(sparse.triu(graph).nonzero())
        if self.search == "direct":
            features = measure.condensed(_SEARCH_FEATURES).features
            direct = DirectSearch(
                features, measure.positive_weight, edges, self.contiguous, totals[order], floor
            )
            partitions, best = self._direct(direct, measure, counts, notes)
        else:
            partitions = two_stage(measure, centroids, fields, counts, adjacency, seed)
            best = int(_curve(measure, partitions)["cage_mean"].argmin())
        partitions[best] = _all_with_weight(partitions[best], measure, edges)
        labels = in_order_of_appearance(partitions[best][np.argsort(order)])
        regions = describe_regions(fit, labels, whole, self.average_scale)
        if self.floor:
            regions["floor_total"] = np.bincount(labels, totals)
        if not self.floor and (alone := int((regions["units"] == 1).sum())):
            notes.append(f"{plural(alone, 'region')} of one unit: --floor would prevent that.")
        units = units_table(fit.setup, fit.schema).with_results({"region": labels})
        units.attrs[BY_POSITION] = True
        findings, curve = findings_on(fit, weights), _curve(measure, partitions)
        mean, weighted = measure.overall(partitions[best])
        return Regionalization(
            fit,
            regions,
            units,
            mean,
            weighted,
            curve,
            preliminary,
            self.criterion,
            notes + findings,
            weights,
            findings,
        )

    def _direct(
        self, search: DirectSearch, measure: Criterion, counts: list[int], notes: list[str]
    ) -> tuple[list[Array], int]:
        """A partition for each count, and which is chosen."""
        (partitions,) = workers.run_tasks(search.run, [(counts,)], "Searching for regions")
        if len(partitions) < len(counts):
            notes.append(f"The floor allowed no more than {counts[len(partitions) - 1]} regions.")
        curve, best = _curve(measure, partitions), len(partitions) - 1
        if self.choose == "elbow" and len(partitions) > 2:
            losses = np.log(np.maximum(curve["cage_weighted"], 1e-3 * curve["cage_weighted"].max() + 1e-300))
            above = np.interp(curve["regions"], curve["regions"].iloc[[0, -1]], losses.iloc[[0, -1]]) - losses
            best = int(above.argmax()) if above.max() > 1e-9 else best
            notes.append(
                f"{curve['regions'][best]} regions lie at the elbow of the curve, after which more of "
                "them gain less. --choose most takes the top of the range."
            )
        if search.floor:
            (polished,) = workers.run_tasks(search.annealed, [(partitions[best],)], "Annealing")
            if polished is not None and measure.overall(polished)[1] < curve["cage_weighted"][best]:
                partitions[best] = polished
        return partitions, best


def _preliminary_search(
    measure: Criterion,
    centroids: Array,
    values: Array,
    adjacency: sparse.csr_array | None,
    most: int,
    seed: int,
) -> tuple[pd.DataFrame, list[int]]:
    """The curve of one clustered draw, and the counts around its elbow."""
    tried = np.unique(np.geomspace(2, max(most, 2), _PRELIMINARY_COUNTS).astype(int)).tolist()
    weight = measure.positive_weight if measure.weighted_by else None
    curve = _curve(measure, candidates(centroids, values, tried, adjacency, seed, weight))
    every = np.arange(tried[0], tried[-1] + 1)
    centre = every[elbow(-np.interp(every, tried, curve["cage_weighted"])) - 1]
    return curve, list(range(max(1, int(0.95 * centre)), int(np.ceil(1.05 * centre)) + 1))


def _all_with_weight(labels: Array, measure: Criterion, edges: Array) -> Array:
    """A region without people joins a neighbour."""
    has_weight = (measure.weight > 0).astype(float)
    labels = in_order_of_appearance(labels)
    return Merging(labels, measure.features, measure.positive_weight, edges, has_weight).cheapest_first(
        1, floor=1
    )


def _curve(measure: Criterion, partitions: list[Array]) -> pd.DataFrame:
    rows = [(labels.max() + 1, *measure.overall(labels)) for labels in partitions]
    return pd.DataFrame(rows, columns=["regions", "cage_mean", "cage_weighted"])


@with_preset
def regionalize(
    fit: Fit,
    regions: int | Iterable[int] | None = None,
    *,
    search: str = "direct",
    contiguous: bool = False,
    weights: Any = None,
    choose: str = "elbow",
    floor: tuple[str, float] | None = None,
    version: str = "draws",
    criterion: str = "dcage",
    candidates: int = 10,
    average_scale: str = RESPONSE_SCALE,
    seed: int = 1,
    scheduler: Any = None,
    quiet: bool = False,
    preset: str | None = None,
) -> Regionalization:
    """Group an areal fit's finest units into the regions that lose least.

    Args:
        fit: A fit of the Bradley model or of BYM2.
        regions: How many, or a range. By default a preliminary search picks the range.
        search: "direct" minimises the weighted criterion. "two-stage" is the paper's search,
            which selects by the plain mean over regions.
        contiguous: Keep each region in one piece.
        weights: A column of the units, such as their people, to use in place of area; or a raster of
            them. For counts, the exposure or the trials by default.
        choose: How the direct search picks within a range: at the "elbow" of its curve, or the "most".
        floor: A column of the units and the least total for a region, such as ("pop", 50_000).
        version: "draws" or "eigenvalues"; see `cage`.
        criterion: "dcage", "dcage-equal" or "cage"; see `cage`.
        candidates: The number of posterior draws that the two-stage search clusters.
        average_scale: "response" or "model"; see `cage`.
        seed: For k-means.
        scheduler: A Dask `Client`, or a scheduler's address, to run on.
        quiet: Show no progress.
        preset: "paper" takes the paper's choice for each setting that you leave out.
    """
    settings = Search(
        regions, search, contiguous, floor, version, criterion, candidates, weights, choose, average_scale
    )
    with workers.using(scheduler), progress.quietly(quiet):
        result = settings.run(fit, seed)
    for finding in result.findings:
        warnings.warn(finding, FitWarning, stacklevel=2)
    return result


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
