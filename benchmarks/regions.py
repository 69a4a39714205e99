"""The Bradley model and its regions: US counties, Mediterranean winds, and a simulation."""

import json
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import spatialzoo as sz
from benchmarks.measure import command, fit_figures, timed

INCOME = "median_household_income"
NOISE = 0.182  # The variance of supplement III.iii, a fifth of the signal's.


def counties(prior, data):
    observed = sz.Observations(data / "acs_counties_2019.gpkg", INCOME, moe=f"{INCOME}_moe", transform="log")
    fit, seconds = timed(sz.Bradley(prior=prior, rank=75).fit, observed)
    figures = fit_figures(fit) | {"fit_seconds": seconds}
    if prior != "mi":
        return figures
    states = sz.cage(fit, "state")
    figures |= {"states_mean": states["cage"].mean()}
    figures |= {"states_weighted": np.average(states["cage"], weights=states["area"])}
    for search in ("direct", "two-stage"):
        found = sz.regionalize(fit, 185, search=search, contiguous=True)
        figures |= {f"{search}_mean": found.cage_mean, f"{search}_weighted": found.cage_weighted}
    return figures | {"gain": 1 - figures["direct_weighted"] / figures["two-stage_weighted"]}


def _regionalized(*arguments):
    with tempfile.TemporaryDirectory() as out:
        command("regionalize", *arguments, "--out", out)
        return json.loads(Path(out, "summary.json").read_text()) | fit_figures(sz.load(Path(out, "fit")))


def county_regions(data):
    """From a table and its boundaries, in two files."""
    counties = gpd.read_file(data / "acs_counties_2019.gpkg")
    with tempfile.TemporaryDirectory() as folder:
        table, shapes = Path(folder, "table.csv"), Path(folder, "boundaries.gpkg")
        counties[["fips", "pop", INCOME, f"{INCOME}_moe"]].sample(frac=1, random_state=1).to_csv(
            table, index=False
        )
        counties[["fips", "geometry"]].to_file(shapes)
        columns = "--response", INCOME, "--moe", f"{INCOME}_moe", "--transform", "log", "--weights", "pop"
        joined = table, "--boundaries", shapes, "--id", "fips"
        figures, seconds = timed(_regionalized, *joined, *columns, "--regions", 185, "--contiguous")
    return figures | {"seconds": seconds}


def winds(data):
    layers = data / "winds_points.csv", data / "winds_cells.gpkg", "--units", data / "winds_grid.gpkg"
    return _regionalized(
        *layers, "--response", "vel", "--variance", "sigma2", "--rank", 200, "--regions", "280:380"
    )


def _poverty():
    """The truth is each New York neighbourhood's logit poverty rate, with its survey's own variance."""
    areas = gpd.read_file(sz.example("nyc_neighborhoods")).query("pop > 1000 and below_poverty > 0")
    rate, moe = (areas[name] / areas["poverty_universe"] for name in ("below_poverty", "below_poverty_moe"))
    variance = (moe / 1.645 / (rate * (1 - rate))) ** 2  # By the delta method, at the truth.
    return areas.assign(truth=np.log(rate / (1 - rate)), variance=variance, one=1.0).reset_index(drop=True)


def _replicate(seed):
    """Supplement III.i. A ratio over 1 favours spatialzoo."""
    from libpysal.weights import W
    from spopt.region import MaxPHeuristic, WardSpatial

    areas = _poverty()
    truth, area = areas["truth"].to_numpy(), areas.area.to_numpy()
    areas["z"] = np.random.default_rng(seed).normal(truth, np.sqrt(areas["variance"]))
    fit = sz.Bradley(rank=42).fit(sz.Observations(areas, "z", variance="variance"), seed=seed)
    weights = W.from_sparse(fit.units.adjacency)
    np.random.seed(seed)  # noqa: NPY002  (spopt uses the global generator)
    rivals = {"maxp": MaxPHeuristic(areas, weights, ["z"], "one", 5, top_n=2, max_iterations_construction=20)}
    rivals["maxp"].solve()
    rivals["ward"] = WardSpatial(areas, weights, ["z"], n_clusters=rivals["maxp"].p)
    rivals["ward"].solve()
    labels = {name: pd.factorize(np.asarray(rival.labels_))[0] for name, rival in rivals.items()}
    for search in ("direct", "two-stage"):
        found = sz.regionalize(fit, rivals["maxp"].p, search=search, contiguous=True, seed=seed)
        labels[search] = found.units["region"].to_numpy()
    floored = sz.regionalize(fit, rivals["maxp"].p, contiguous=True, floor=("one", 5), seed=seed)
    labels["floor"] = floored.units["region"].to_numpy()
    smoothed, error, cage = fit.linear_predictor.on_units(fit.some_draws(1000)).mean(axis=1), {}, {}
    for name, own in labels.items():
        size = np.bincount(own, area)
        true, estimate = (np.bincount(own, area * values) / size for values in (truth, smoothed))
        error[name], cage[name] = (
            np.sum((true - estimate) ** 2 / size),
            np.sum((truth - true[own]) ** 2 / size[own]),
        )
    figures = {"areas": len(areas), "regions": rivals["maxp"].p, "converged": fit.diagnostics.converged}
    for rival, search in (("maxp", "floor"), ("ward", "direct"), ("ward", "two-stage")):  # Like with like.
        figures[f"ReMSPE_{rival}_over_{search}"] = error[rival] / error[search]
        figures[f"ReCAGE_{rival}_over_{search}"] = cage[rival] / cage[search]
    return figures


def simulation(data):
    results = pd.DataFrame([_replicate(seed) for seed in range(20)]).astype(float)
    wins = (results.filter(like="Re") > 1).sum().add_prefix("wins_")
    return results.median().to_dict() | wins.to_dict() | {"converged": results["converged"].sum()}


def domain(data):
    """Supplement III.ii: four western states' regions, from all counties and from their own alone."""
    counties = gpd.read_file(data / "acs_counties_2019.gpkg")
    is_west = counties["fips"].astype(int).floordiv(1000).isin([4, 6, 32, 41]).to_numpy()

    def fitted(frame, rank):
        observed = sz.Observations(frame, INCOME, moe=f"{INCOME}_moe", transform="log")
        return sz.Bradley(rank=rank, preset="paper").fit(observed)

    def labels(fit, count, **search):
        return sz.regionalize(fit, count, **search).units["region"].to_numpy()

    whole = fitted(counties, 75)
    west = fitted(counties[is_west], 20)
    figures = {"counties": is_west.sum(), "status": f"{whole.diagnostics.status}, {west.diagnostics.status}"}
    for name, search in (("paper", {"preset": "paper"}), ("direct", {"contiguous": True})):
        within_all = labels(whole, 185, **search)[is_west]
        count = len(set(within_all))
        figures[f"{name}_regions"] = count
        figures[f"{name}_rand_alone"] = adjusted_rand_score(within_all, labels(west, count, **search))
        reseeded = labels(whole, 185, seed=2, **search)[is_west]
        figures[f"{name}_rand_another_seed"] = adjusted_rand_score(within_all, reseeded)
    return figures


def _squares(side):
    x, y = np.indices((side, side)).reshape(2, -1)
    return gpd.GeoDataFrame(geometry=shapely.box(x / side, y / side, (x + 1) / side, (y + 1) / side))


def _at_each_rank(seed):
    """A field of 100 bisquares on 400 units, read at half of their centres and over 100 cells."""
    rng = np.random.default_rng(seed)
    units = _squares(20)
    cells = _squares(10)
    xy = shapely.get_coordinates(units.centroid)
    knots = shapely.get_coordinates(cells.centroid)
    eta = np.linalg.cholesky(np.exp(-cdist(knots, knots) / 0.2)) @ rng.normal(size=len(knots))
    truth = np.maximum(1 - (cdist(xy, knots) / 0.15) ** 2, 0) ** 2 @ eta
    truth *= np.sqrt(5 * NOISE) / truth.std()
    points = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": rng.normal(truth, np.sqrt(NOISE))})
    cells["z"] = rng.normal(np.bincount(cdist(xy, knots).argmin(axis=1), truth) / 4, np.sqrt(NOISE))
    layers = [
        sz.Observations(layer.assign(variance=NOISE), "z", variance="variance")
        for layer in (points.sample(frac=0.5, random_state=seed), cells)
    ]
    figures = {}
    for rank in (9, 100, 256):
        fit = sz.Bradley(rank=rank, units=units, preset="paper").fit(layers, method="laplace", seed=seed)
        chosen = sz.regionalize(fit, range(2, 100), preset="paper", criterion="cage", candidates=2)
        figures[f"regions_at_{rank}"] = len(chosen.regions)
        for name, search in (("paper", {"preset": "paper", "criterion": "cage"}), ("direct", {})):
            labels = sz.regionalize(fit, 13, **search).units["region"].to_numpy()
            within = truth - pd.Series(truth).groupby(labels).transform("mean")
            figures[f"{name}_hidden_at_{rank}"] = within.var(ddof=0) / truth.var()
    return figures


def rank(data):
    """After supplement III.iii: the regions when the rank is too low, right and too high."""
    return pd.DataFrame([_at_each_rank(seed) for seed in range(10)]).median().to_dict()


def growth(side, data):
    x, y = np.indices((side, side)).reshape(2, -1)
    values = np.sin(6 * x / side) * np.cos(4 * y / side) + np.random.default_rng(1).normal(0, 0.3, len(x))
    grid = gpd.GeoDataFrame({"z": values, "variance": 0.05}, geometry=shapely.box(x, y, x + 1, y + 1))
    fit, seconds = timed(
        sz.Bradley(rank=75).fit, sz.Observations(grid, "z", variance="variance"), method="laplace"
    )
    return {"fit_seconds": seconds, "search_seconds": timed(sz.regionalize, fit, 185, contiguous=True)[1]}


JOBS = {
    "counties": {prior: partial(counties, prior) for prior in ("mi", "wishart", "givens")},
    "regionalize": {"counties": county_regions, "winds": winds},
    "simulation": {"spopt": simulation},
    "supplement": {"domain": domain, "rank": rank},
    "unit-growth": {str(side**2): partial(growth, side) for side in (55, 174)},
}
