"""Estimates and aggregation error for the regions of a given geography."""

import os
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import plural, require
from spatialzoo.base.progress import warn
from spatialzoo.core.fit import Fit
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.core.predictor import APPROXIMATE
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import Wanted
from spatialzoo.io.read import locate, read_table
from spatialzoo.io.table import Reading, Table
from spatialzoo.regions.criterion import Criterion
from spatialzoo.regions.eigen import bradley_of
from spatialzoo.space.overlay import intersect
from spatialzoo.space.places import is_point


def units_table(fit: Fit) -> Table:
    return Table(fit.layers["units"].reset_index(drop=True), "The fit's finest units")


def describe_regions(fit: Fit, labels: Array, criterion: Criterion) -> gpd.GeoDataFrame:
    """One row for each group of finest units, in the user's CRS."""
    draws = fit.some_draws(fit.model.prediction_draws)
    averages = criterion.averaging(labels) @ Multiscale(fit.setup).on_units(draws)
    columns: dict[str, Any] = {
        "region": np.arange(len(averages)),
        **Mixture.of_draws(averages, np.zeros(1)).summary(fit.schema.transform),
        "cage": criterion.by_region(labels),
        "units": np.bincount(labels),
        "area": np.bincount(labels, criterion.area),
    }
    if fit.approximate:
        columns["method"] = APPROXIMATE
    places = fit.layers["units"].geometry
    outlines = [shapely.union_all(places.values[at]) for at in members_of(labels)]
    return gpd.GeoDataFrame(columns, geometry=outlines, crs=places.crs)


def cage(
    fit: Fit,
    by: Any,
    *,
    version: str = "draws",
    criterion: str = "dcage",
    crs: str | None = None,
    reading: Reading | None = None,
) -> pd.DataFrame:
    """The aggregation error of a geography that exists already.

    Args:
        fit: A fit of the Bradley model.
        by: A column of the finest units; a label for each unit; or polygons, in a frame or a file.
        version: "draws" uses posterior draws of Y, as in Proposition 3. "eigenvalues" uses Q, as
            in equations 21 and 22.
        criterion: "dcage" compares a region with its finest units, "cage" with its points.
        crs: The CRS of the polygons, if they have none.
        reading: Settles what their file leaves ambiguous.

    Returns:
        One row for each region, with its `mean`, `sd`, `lower` and `upper` on the response's
        scale, and `cage`, a variance on the model's scale.
    """
    bradley_of(fit)
    units = units_table(fit)
    is_file = isinstance(by, str | os.PathLike) and not units.find(str(by))
    if isinstance(by, pd.DataFrame) or (is_file and (Path(by).suffix or locate(Path(by))[0].is_file())):
        return _of_polygons(fit, read_table(by, reading), version, criterion, crs)
    names = units.frame[units.column(by)] if isinstance(by, str) else pd.Series(np.asarray(by))
    require(len(names) == len(units.frame), f"{len(names)} labels for {len(units.frame)} units.")
    names = names.mask(names.astype("string").str.strip().eq("").fillna(False))
    labels, regions = pd.factorize(names, sort=True, use_na_sentinel=False)
    described = describe_regions(fit, labels, Criterion.of(fit, version, criterion))
    described["region"] = regions
    if unnamed := int(names.isna().sum()):
        warn(f"{plural(unnamed, 'unit')} left out: no region is given.")
    return described[described["region"].notna()]


def _of_polygons(fit: Fit, table: Table, version: str, criterion: str, crs: str | None) -> pd.DataFrame:
    shapes = fit.schema.projection.apply(fit.schema.places(table, crs=crs), table.name)
    require(not is_point(shapes).any(), f"{table.name} must hold polygons.")
    pieces = intersect(shapes, fit.setup.areas, negligible=1e-6)
    require(len(pieces.shape), f"No polygon of {table.name} meets the fit's finest units.")
    inside, labels = np.unique(pieces.shape, return_inverse=True)
    x = pieces.shares(len(shapes), len(fit.setup.areas)) @ fit.setup.constants["unit_x"].values
    results = fit.summaries(shapes[inside], x[inside], Wanted.everywhere(len(inside), reading=False))
    results["cage"] = Criterion.of(fit, version, criterion, pieces).by_region(labels)
    results["area"] = np.bincount(labels, pieces.area)
    results = results.set_axis(inside).reindex(range(len(shapes)))
    results["covered"] = np.minimum(results["area"].fillna(0) / shapely.area(shapes), 1)
    if fit.approximate:
        results["method"] = APPROXIMATE
    return table.with_results({name: results[name].to_numpy() for name in results})
