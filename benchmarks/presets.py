"""The papers' own models, under --preset paper, beside the defaults on the same held-out rows."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

import spatialzoo as sz
from benchmarks.measure import fit_figures, scored
from benchmarks.points import window_data
from benchmarks.regions import INCOME
from spatialzoo.observations import combine

HELD = 500
PAPER = {"preset": "paper"}


def _split(frame):
    order = np.random.default_rng(1).permutation(len(frame))
    return frame.iloc[np.sort(order[HELD:])], frame.iloc[np.sort(order[:HELD])]


def _figures(model, train, test):
    train = combine(train)
    fit = model.fit(train)
    figures = fit_figures(fit) | scored(fit, test.like(train))
    figures["min_ess_tail"] = fit.diagnostics.min_ess_tail
    figures["runs"] = len(fit.diagnostics.earlier) + 1
    figures["clusters"] = fit.idata["posterior"].sizes.get("cluster")
    return figures


def window(settings, data):
    return _figures(sz.CGP(**settings), *window_data(data))


def ocean_data(data):
    parts = _split(pd.read_csv(data / "ocean_colour.csv"))
    return [sz.Observations(part, "seawifs", ["roms_chl", "roms_sst", "roms_ssh"]) for part in parts]


def ocean(settings, data):
    return _figures(sz.CGP(**settings), *ocean_data(data))


def counties(settings, data):
    frame = gpd.read_file(data / "acs_counties_2019.gpkg")
    train, test = (
        sz.Observations(part, INCOME, moe=f"{INCOME}_moe", transform="log") for part in _split(frame)
    )
    return _figures(sz.Bradley(rank=75, units=frame, **settings), train, test)


def winds_job(settings, data):
    """The model, its two layers, and the satellite's points that are held out."""
    train, test = _split(pd.read_csv(data / "winds_points.csv"))
    layers = [
        sz.Observations(layer, "vel", variance="sigma2") for layer in (train, data / "winds_cells.gpkg")
    ]
    model = sz.Bradley(rank=200, units=data / "winds_grid.gpkg", **settings)
    return model, layers, sz.Observations(test, "vel", variance="sigma2")


def winds(settings, data):
    return _figures(*winds_job(settings, data))


def _both(job):
    return {"paper": partial(job, PAPER), "default": partial(job, {})}


JOBS = {
    "preset-window": _both(window),
    "preset-ocean": _both(ocean),
    "preset-counties": _both(counties),
    "preset-winds": _both(winds),
}
