"""Change of support, beside tobler."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import spatialzoo as sz
from benchmarks.measure import timed


def _errors(predicted, truth):
    return {"rmse": np.sqrt(np.nanmean((np.asarray(predicted) - truth.to_numpy()) ** 2))}


def _kriged(source, target, response, **settings):
    moe = settings.pop("moe", None)
    observed = sz.Observations(source, response, moe=moe)
    result, seconds = timed(sz.krige, observed, target.drop(columns=response), "total", **settings)
    truth, balance = target[response], result.balance
    figures = {"seconds": seconds, **_errors(result["mean"], truth), "least": result["mean"].min()}
    figures["imbalance"] = (balance["recovered"] - balance["given"]).abs().max() / balance["given"].max()
    if result["sd"].notna().any():
        held = (result["lower"] <= truth) & (truth <= result["upper"])
        by_size = held.groupby(pd.qcut(target.area, 3, labels=["small", "middle", "large"])).mean()
        figures |= {"coverage": held.mean(), **by_size.rename(lambda x: f"coverage_{x}").to_dict()}
    return figures


def _georgia(data):
    return [gpd.read_file(data / f"georgia_{name}.gpkg") for name in ("counties", "tracts")], "pop2000"


def _new_york(data):
    return [gpd.read_file(sz.example(name)) for name in ("nyc_neighborhoods", "nyc_zip_areas")], "pop"


def ours(layers, settings, data):
    frames, response = layers(data)
    return _kriged(*frames, response, **settings)


def tobler(layers, data):
    from tobler.area_weighted import area_interpolate

    (source, target), response = layers(data)
    result, seconds = timed(area_interpolate, source, target, extensive_variables=[response])
    return {"seconds": seconds, **_errors(result[response], target[response])}


def grid(cells, data):
    counties = gpd.read_file(data / "acs_counties_2019.gpkg").to_crs("EPSG:5070")
    west, south, east, north = counties.total_bounds
    side = np.sqrt(counties.area.sum() / cells)
    x, y = (a.ravel() for a in np.meshgrid(np.arange(west, east, side), np.arange(south, north, side)))
    boxes = shapely.box(x, y, x + side, y + side)
    touching = np.unique(shapely.STRtree(boxes).query(counties.geometry, "intersects")[1])
    target = gpd.GeoDataFrame(geometry=boxes[touching], crs=counties.crs)
    result, seconds = timed(sz.krige, sz.Observations(counties, "pop"), target, "total")
    imbalance = result["mean"].sum() / counties["pop"].sum() - 1
    return {"cells": len(target), "seconds": seconds, "imbalance": imbalance, "least": result["mean"].min()}


def raster_totals(data):
    """Benin's children, from 5,738 cells to 77 communes."""
    cells = sz.Observations(data / "benin_population.tif", "under_5")
    result, seconds = timed(sz.krige, cells, data / "benin_communes.gpkg", "total")
    return {"seconds": seconds, "total": result["mean"].sum(), "mean_sd": result["sd"].mean()}


JOBS = {
    "georgia": {
        "kriging": partial(ours, _georgia, {}),
        "weights": partial(ours, _georgia, {"weights": "hh_units"}),
        "covariate": partial(ours, _georgia, {"covariates": "hh_units"}),
        "bayes": partial(ours, _georgia, {"method": "bayes"}),
        "tobler": partial(tobler, _georgia),
        "allocation-weights": partial(ours, _georgia, {"method": "proportional", "weights": "hh_units"}),
        "paper": partial(ours, _georgia, {"preset": "paper"}),
        "pycnophylactic": partial(ours, _georgia, {"method": "pycnophylactic"}),
    },
    "new-york": {
        "kriging": partial(ours, _new_york, {}),
        "weights": partial(ours, _new_york, {"weights": "households"}),
        "tobler": partial(tobler, _new_york),
        "allocation-weights": partial(ours, _new_york, {"method": "proportional", "weights": "households"}),
        "paper": partial(ours, _new_york, {"preset": "paper"}),
    },
    "raster-totals": {"benin": raster_totals},
    "grid": {str(cells): partial(grid, cells) for cells in (3_000, 30_000)},
}
