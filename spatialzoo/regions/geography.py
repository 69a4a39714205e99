"""Estimates and aggregation error for the regions of a given geography."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import FitWarning, plural, require
from spatialzoo.base.progress import quietly, warn
from spatialzoo.families.normal import READING
from spatialzoo.io.read import Source, locate
from spatialzoo.io.table import Reading, Table, in_order_of
from spatialzoo.model.units.row_pieces import SUM_OF
from spatialzoo.models.presets import with_preset
from spatialzoo.observations.pieces import RESPONSE_SCALE, Targets
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.messages import tell_of_strata
from spatialzoo.posterior.posterior_predictive import RESULT_COLUMNS
from spatialzoo.posterior.request import check_average_scale
from spatialzoo.posterior.strata import in_units
from spatialzoo.regions.criterion import Criterion
from spatialzoo.regions.units import (
    findings_on,
    require_units,
    units_index,
    units_table,
    with_weights,
)
from spatialzoo.space.places import is_point


def _estimates(
    fit: Fit, parts: Targets, labels: Array, criterion: Criterion, average_scale: str
) -> pd.DataFrame:
    """Each region's average over its `parts`, by the criterion's weights."""
    targets = replace(parts, group=labels, weight=criterion.weight, average_scale=average_scale)
    targets = replace(targets, with_nugget=fit.usual_target == READING)
    with quietly():
        found = fit.summaries(targets)
    tell_of_strata(found.coverage, "unit")
    return found.frame


def _measures(criterion: Criterion, labels: Array) -> dict[str, Array]:
    columns = {"cage": criterion.by_region(labels), "area": np.bincount(labels, criterion.area)}
    return columns | ({"weight": np.bincount(labels, criterion.weight)} if criterion.weighted_by else {})


def _emptied(table: pd.DataFrame, weights: str | None) -> pd.DataFrame:
    """A region without people has no rate."""
    if weights and (empty := table["weight"] == 0).any():
        table.loc[empty, [*RESULT_COLUMNS, "cage"]] = np.nan
        warn(f"{plural(int(empty.sum()), 'region')} left empty: {weights!r} is 0 there.")
    return table


def describe_regions(fit: Fit, labels: Array, criterion: Criterion, average_scale: str) -> gpd.GeoDataFrame:
    """One row for each group of finest units, in the user's CRS."""
    measures = _measures(criterion, labels)
    columns: dict[str, Any] = {
        "region": np.arange(labels.max() + 1),
        **_estimates(fit, fit.of_units(), labels, criterion, average_scale),
        "cage": measures.pop("cage"),
        "units": np.bincount(labels),
        **measures,
    }
    if fit.approximate:
        columns["method"] = fit.method_label
    places = fit.layers["units"].geometry
    outlines = [shapely.union_all(places.values[at]) for at in members_of(labels)]
    return _emptied(gpd.GeoDataFrame(columns, geometry=outlines, crs=places.crs), criterion.weighted_by)


@with_preset
def cage(
    fit: Fit,
    by: Any,
    *,
    weights: Any = None,
    version: str = "draws",
    criterion: str = "dcage",
    average_scale: str = RESPONSE_SCALE,
    crs: str | None = None,
    boundaries: Source | None = None,
    id: str | None = None,
    reading: Reading | None = None,
    preset: str | None = None,
) -> pd.DataFrame:
    """The aggregation error of a geography that exists already.

    Args:
        fit: A fit of the Bradley model or of BYM2.
        by: A column of the finest units; a label for each unit; or polygons, in a frame or a file.
            A Series of labels is matched to the units by its index.
        weights: A column of the finest units, such as their people, to use in place of area.
            Or a raster of them. For counts, the exposure or the trials by default.
        version: "draws" uses posterior draws of Y, as in Proposition 3. "eigenvalues" uses Q, as
            in equations 21 and 22.
        criterion: "dcage" compares a region with its finest units, "cage" with its points.
            "dcage-equal" counts the units equally, whatever their size, as equation 22 does.
        average_scale: Under a transform, "response" averages the units' values, and "model" their transforms.
        crs: The CRS of the polygons, if they have none.
        boundaries: The polygons, where `by` is a table without them.
        id: The column that joins the two.
        reading: Settles what their file leaves ambiguous.
        preset: "paper" takes the paper's choice for each setting that you leave out.

    Returns:
        One row for each region, with its `mean`, `sd`, `lower` and `upper` on the response's
        scale, and `cage`, a variance on the model's scale. Weights add their sum, `weight`.
    """
    require(isinstance(fit, Fit), "CAGE needs one fit.")
    require_units(fit.linear_predictor)
    check_average_scale(average_scale, fit.schema.transform)
    fit, weights = with_weights(fit, weights)
    units = units_table(fit.setup, fit.schema)
    for finding in findings_on(fit, weights):
        warnings.warn(finding, FitWarning, stacklevel=2)
    is_file = isinstance(by, str | os.PathLike) and not units.find(str(by))
    if isinstance(by, pd.DataFrame) or (is_file and (Path(by).suffix or locate(Path(by))[0].is_file())):
        table = fit.schema.table(by, reading, boundaries, id, crs)
        return _of_polygons(fit, table, weights, version, criterion, average_scale, crs)
    if isinstance(by, str):
        require(
            not units.find(f"{SUM_OF}{by}"),
            f"{by!r} differs among the rows of an area, so it cannot group whole areas. Use predict --by.",
        )
        names = units.frame[units.column(by)]
    else:
        names = pd.Series(in_order_of(by, units_index(fit.setup), "units"))
    names = names.mask(names.astype("string").str.strip().eq("").fillna(False))
    labels, regions = pd.factorize(names, sort=True, use_na_sentinel=False)
    described = describe_regions(fit, labels, Criterion.of(fit, version, criterion, weights), average_scale)
    described["region"] = regions
    if unnamed := int(names.isna().sum()):
        warn(f"{plural(unnamed, 'unit')} left out: no region is given.")
    return described[described["region"].notna()]


def _of_polygons(
    fit: Fit,
    table: Table,
    weights: str | None,
    version: str,
    criterion: str,
    average_scale: str,
    crs: str | None,
) -> pd.DataFrame:
    shapes, areas = (
        fit.schema.projection.apply(fit.schema.places(table, crs=crs), table.name),
        fit.setup.areas,
    )
    require(not is_point(shapes).any(), f"{table.name} must hold polygons.")
    pieces = in_units(shapes, areas)
    require(len(pieces.shape), f"No polygon of {table.name} meets the fit's finest units.")
    inside, labels = np.unique(pieces.shape, return_inverse=True)
    measure = Criterion.of(fit, version, criterion, weights, pieces)
    parts = replace(fit.of_units().rows(pieces.unit), shapes=pieces.geometry)
    results = _estimates(fit, parts, labels, measure, average_scale)
    results = _emptied(results.assign(**_measures(measure, labels)), weights)
    results = results.set_axis(inside).reindex(range(len(shapes)))
    results["covered"] = np.minimum(results["area"].fillna(0) / shapely.area(shapes), 1)
    if fit.approximate:
        results["method"] = fit.method_label
    return table.with_results({name: results[name].to_numpy() for name in results})
