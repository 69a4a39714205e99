"""Expectation propagation: beside NUTS, beside GPBoost, and on simulated truth at sizes beyond NUTS."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import fft
from scipy.special import expit

import spatialzoo as sz
from benchmarks.counts import PUBLISHED, cod
from benchmarks.measure import timed

RANGE = 0.1  # The simulated field's practical range, on the unit square.


def north_carolina(data, family="poisson", suppressed=False):
    frame = gpd.read_file(sz.example("nc_sids"))
    frame["nonwhite"] = frame["nonwhite_births_74"] / frame["births_74"]
    columns = {"family": family, "exposure": "births_74"}
    if suppressed:
        deaths = frame["deaths_74"]
        frame["deaths_74"] = deaths.astype(int).astype(str).mask(deaths.between(1, 4), "1-4")
        columns["reading"] = sz.Reading(coded="censor")
    return sz.BYM2(), sz.Observations(frame, "deaths_74", "nonwhite", **columns)


def new_york_thinned(data):
    """Each injury is kept with a chance of 1 in 32, which leaves about 80% zeros."""
    frame = pd.read_csv(data / "nyc_injuries_2001.csv")
    frame["injuries"] = np.random.default_rng(1).binomial(frame["injuries"], 1 / 32)
    observed = sz.Observations(frame, "injuries", family="poisson", exposure="exposure", id="id")
    return sz.BYM2(graph=data / "nyc_injuries_2001_edges.csv"), observed


def rain_with_non_detects(data):
    """The lowest 30% of the Swiss rainfall's values are hidden under one detection limit."""
    frame = pd.read_csv(data / "sic97.csv")
    limit = frame["rainfall"].quantile(0.3)
    frame["rainfall"] = frame["rainfall"].astype(str).mask(frame["rainfall"] < limit, f"<{limit}")
    return sz.GP(), sz.Observations(frame, "rainfall", coords="x,y", reading=sz.Reading(coded="censor"))


def loaloa(model, data):
    return model, PUBLISHED["loaloa"][0](data)[1]


CASES = {name: make for name, (make, _) in PUBLISHED.items()} | {
    "north-carolina": north_carolina,
    "negbin": partial(north_carolina, family="negbin"),
    "suppressed": partial(north_carolina, suppressed=True),
    "non-detects": rain_with_non_detects,
    "zeros": new_york_thinned,
    "fr": partial(loaloa, sz.FR()),
    "bradley": lambda data: (sz.Bradley(), north_carolina(data)[1]),
}


def moments(fit):
    """Each parameter's mean and sd; and those and the 95% bounds of the linear predictor at the rows."""
    field = fit.linear_predictor.at_rows(fit.some_draws(4000))
    return fit.summary(), (field.mean(axis=0), field.std(axis=0), np.quantile(field, [0.025, 0.975], axis=0))


def gaps(found, reference):
    """Means and bounds in the reference's sds, and sds as ratios to its own."""
    summary, (mean, sd, bounds) = found
    expected, (their_mean, their_sd, their_bounds) = reference
    off = ((summary["mean"] - expected["mean"]) / expected["sd"]).abs()
    ratio = summary["sd"] / expected["sd"]
    return {
        "worst_mean": off.max(),
        "its_parameter": off.idxmax(),
        "worst_sd_ratio": ratio[(ratio - 1).abs().idxmax()],
        "that_parameter": (ratio - 1).abs().idxmax(),
        "field_means_rms": np.sqrt(np.mean(((mean - their_mean) / their_sd) ** 2)),
        "field_sd_ratio": np.mean(sd / their_sd),
        "field_bounds_bias": np.abs(np.mean((bounds - their_bounds) / their_sd, axis=1)).max(),
    }


def beside_nuts(name, data):
    model, observed = CASES[name](data)
    ep, ep_seconds = timed(model.fit, observed, method="ep")
    nuts, nuts_seconds = timed(model.fit, observed)
    return gaps(moments(ep), moments(nuts)) | {
        "ep_seconds": ep_seconds,
        "nuts_seconds": nuts_seconds,
        "ep_status": ep.diagnostics.status,
        "nuts_status": nuts.diagnostics.status,
        "nuts_ess": nuts.diagnostics.min_ess_bulk,
        "nodes": ep.diagnostics.ep["nodes"],
    }


def cod_held_out(data):
    """The split of the jobs `held-out/cod` and `held-out/cod-gpboost`."""
    observed = cod(data)
    held = np.arange(len(observed)) % 6 == 0
    fit = sz.GP().fit(observed.keeping(~held), method="ep")
    return {"fit_seconds": fit.seconds, "log_score": fit.scored(observed.keeping(held))["log_score"].mean()}


def binary_points(count):
    """An exponential field of sd 1, exact on a fine lattice by circulant embedding, at some of its points."""
    rng = np.random.default_rng(1)
    side = 1024
    lag = np.minimum(np.arange(2 * side), 2 * side - np.arange(2 * side)) / side
    spectrum = fft.rfft2(np.exp(-3 * np.hypot(lag[:, None], lag) / RANGE)).real
    field = fft.irfft2(np.sqrt(np.maximum(spectrum, 0)) * fft.rfft2(rng.normal(size=(2 * side, 2 * side))))
    x, y = np.divmod(rng.choice(side**2, count, replace=False), side)
    frame = pd.DataFrame({"x": 1000 * x / side, "y": 1000 * y / side, "w": rng.normal(size=count)})
    frame["truth"] = -0.5 + 0.5 * frame["w"] + field[x, y]
    frame["present"] = rng.binomial(1, expit(frame["truth"]))
    return frame


def counts_in_areas(side):
    """BYM2 on a lattice. The cosine transform diagonalises the ICAR of rook neighbours."""
    rng = np.random.default_rng(1)
    along = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    eigenvalues = along[:, None] + along
    eigenvalues[0, 0] = np.inf
    spatial = fft.idctn(rng.normal(size=(side, side)) / np.sqrt(eigenvalues), norm="ortho").ravel()
    x, y = np.indices((side, side)).reshape(2, -1)
    frame = gpd.GeoDataFrame({"w": rng.normal(size=side**2)}, geometry=shapely.box(x, y, x + 1, y + 1))
    frame["expected"] = rng.uniform(1, 10, side**2)
    frame["truth"] = 0.2 * frame["w"] + 0.5 * spatial + rng.normal(0, 0.25, side**2)
    frame["cases"] = rng.poisson(frame["expected"] * np.exp(frame["truth"]))
    return frame


def _on_truth(model, observations, truth):
    fit, seconds = timed(lambda: model.fit(observations(), method="ep"))
    some = np.arange(0, len(truth), 5)
    draws = fit.some_draws(1000)
    field = sum(term.at_rows(draws, some) for term in fit.linear_predictor.terms)
    lower, upper = np.quantile(field, [0.025, 0.975], axis=1)
    figures = {"seconds": seconds, "status": fit.diagnostics.status, "nodes": fit.diagnostics.ep["nodes"]}
    figures["coverage"] = np.mean((lower < truth[some]) & (truth[some] < upper))
    return figures | fit.summary()["mean"].to_dict()


def gp_on_truth(count, data):
    frame = binary_points(count)
    observations = partial(sz.Observations, frame, "present", "w", family="binomial", coords="x,y")
    return _on_truth(sz.GP(), observations, frame["truth"].to_numpy())


def bym2_on_truth(side, data):
    frame = counts_in_areas(side)
    observations = partial(sz.Observations, frame, "cases", "w", family="poisson", exposure="expected")
    return _on_truth(sz.BYM2(adjacency="rook"), observations, frame["truth"].to_numpy())


def by_gpboost(count, data):
    """With our 15 neighbours, and its own default solver."""
    import gpboost

    frame = binary_points(count)
    model = gpboost.GPModel(
        gp_coords=frame[["x", "y"]].to_numpy(),
        cov_function="exponential",
        likelihood="bernoulli_logit",
        gp_approx="vecchia",
        num_neighbors=15,
    )
    design = np.column_stack([np.ones(count), frame["w"]])
    return {"seconds": timed(model.fit, y=frame["present"].to_numpy(), X=design)[1]}


JOBS = {
    "ep": {name: partial(beside_nuts, name) for name in CASES},
    "ep-held-out": {"cod": cod_held_out},
    "ep-growth": {
        "gp-20000": partial(gp_on_truth, 20_000),
        "gpboost-20000": partial(by_gpboost, 20_000),
        "gp-100000": partial(gp_on_truth, 100_000),
        "bym2-100000": partial(bym2_on_truth, 317),
    },
}
