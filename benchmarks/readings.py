"""Real point data: convergence at the defaults, honest intervals, and accuracy as data are added."""

from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import spatialzoo as sz
from benchmarks.points import ROUND
from spatialzoo.base.workers import run_tasks
from spatialzoo.evaluate.splits import Validation

PAPER_MODELS = {"cgp": sz.CGP(), "cgp0": sz.CGP0(), "fr": sz.FR(), "fsa": sz.FSA()}
ROUND_MODELS = {name: replace(model, **ROUND) for name, model in PAPER_MODELS.items()}


def training_rows(path):
    return pd.read_csv(path).query("split == 'train'")


DATA_SETS = {
    "turnout": lambda data: (sz.example("turnout"), "pc_turnout", "pc_college,pc_homeownership,pc_income"),
    "ocean": lambda data: (data / "ocean_colour.csv", "seawifs", "roms_chl,roms_sst,roms_ssh"),
    "window": lambda data: (data / "modis_window_train.csv", "temp"),
    "sic97": lambda data: (training_rows(data / "sic97.csv"), "rainfall"),
    "sic2004": lambda data: (training_rows(data / "sic2004.csv"), "dayx"),
    "walker": lambda data: (data / "walker.csv", "v"),
}


def _tally(name, fits):
    earlier = [attempt for fit in fits for attempt in fit.diagnostics.earlier]
    return {
        f"{name}_converged": sum(fit.diagnostics.converged for fit in fits),
        f"{name}_seconds": np.mean([fit.seconds for fit in fits]),
        f"{name}_extensions": len(earlier),
        f"{name}_seconds_added": sum(
            fit.seconds - fit.diagnostics.earlier[0]["seconds"] for fit in fits if fit.diagnostics.earlier
        ),
    }


def convergence(name, data):
    observed, figures = sz.Observations(*DATA_SETS[name](data)), {}
    for label, model in PAPER_MODELS.items():
        figures |= _tally(label, [model.fit(observed, seed=seed) for seed in (1, 2, 3)])
    return figures


def demo_seeds(data):
    """The demo's fits, whose held-out rows also follow the seed."""
    observed, figures = sz.Observations(*DATA_SETS["turnout"](data)), {}
    trains = {seed: Validation.plan(observed, None, None, None, False, seed).final for seed in range(1, 6)}
    for label, model in PAPER_MODELS.items():
        figures |= _tally(label, [model.fit(train, seed=seed) for seed, train in trains.items()])
    return figures


def stations(seed, known):
    """100 stations with 1 to 8 observations each; and a new one at each station, and at 100 new locations."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 100, (200, 2))
    surface = 10 + np.linalg.cholesky(np.exp(-cdist(xy, xy) / 20)) @ rng.normal(size=200)

    def read(places):
        variance = np.exp(rng.uniform(np.log(0.05), 0, len(places))) if known else np.full(len(places), 0.25)
        columns = {"x": xy[places, 0], "y": xy[places, 1], "surface": surface[places], "var": variance}
        return pd.DataFrame(columns | {"reading": rng.normal(surface[places], np.sqrt(variance))})

    train = read(np.repeat(np.arange(100), rng.integers(1, 9, 100)))
    return sz.Observations(train, "reading", variance="var" if known else None), read(np.arange(200))


def _covered(name, known, seed):
    train, new = stations(seed, known)
    if name == "krige":
        results = {
            of: sz.krige(train, new, of=of, quiet=True, **ROUND).table for of in ("surface", "reading")
        }
    else:
        model = {**ROUND_MODELS, "bradley": sz.Bradley(), "block_gp": sz.BlockGP(**ROUND)}[name]
        length = 100 if name == "block_gp" else 400  # Its gradients are slow, and it predicts from 32 draws.
        fit = model.fit(train, seed=seed, chains=1, warmup=length, draws=length, quiet=True)
        results = {of: fit.predict(new, of=of) for of in ("surface", "reading")}
    return {
        f"{of}_{where}": part[of].between(part["lower"], part["upper"])[part["mean"].notna()].mean()
        for of, found in results.items()
        for where, part in (("stations", found[:100]), ("new", found[100:]))
    }


def coverage(name, data):
    figures = {}
    for known, label in ((False, "unknown"), (True, "known")):
        results = run_tasks(_covered, [(name, known, seed) for seed in range(20)])
        figures |= pd.DataFrame(results).mean().add_prefix(f"{label}_").to_dict()
    return figures


def blocks(name, data):
    """One field, of random waves, whose average over each of 64 squares has a closed form."""
    rng, side = np.random.default_rng(1), 12.5
    waves = rng.standard_normal((4000, 2)) / np.abs(rng.standard_normal((4000, 1))) / 10
    phase, xy = rng.uniform(0, 2 * np.pi, 4000), rng.uniform(0, 100, (32_000, 2))
    values = np.concatenate([np.cos(part @ waves.T + phase).sum(axis=1) for part in np.split(xy, 16)])
    frame = pd.DataFrame(
        {"x": xy[:, 0], "y": xy[:, 1], "z": values / np.sqrt(2000) + rng.normal(0, 0.3, 32_000)}
    )
    corners = side * np.indices((8, 8)).reshape(2, -1).T
    damping = np.sinc(waves * side / 2 / np.pi).prod(axis=1)
    truth = np.cos((corners + side / 2) @ waves.T + phase) @ damping / np.sqrt(2000)
    squares, figures = gpd.GeoDataFrame(geometry=shapely.box(*corners.T, *(corners + side).T)), {}
    for rows in (2_000, 8_000, 32_000):
        observed = sz.Observations(frame[:rows], "z")
        found = (
            sz.krige(observed, squares, **ROUND)
            if name == "krige"
            else ROUND_MODELS[name].fit(observed, method="laplace").predict(squares)
        )
        figures[f"rmse_{rows}"] = np.sqrt(np.mean((found["mean"] - truth) ** 2))
        figures[f"sd_{rows}"] = np.sqrt(np.mean(found["sd"] ** 2))
    return figures


JOBS = {
    "convergence": {name: partial(convergence, name) for name in DATA_SETS} | {"demo": demo_seeds},
    "coverage": {name: partial(coverage, name) for name in ("krige", *PAPER_MODELS, "bradley", "block_gp")},
    "blocks": {name: partial(blocks, name) for name in ("krige", "cgp0", "fsa")},
}
