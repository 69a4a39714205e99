"""The point models at the paper's size, and how they grow."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import spatialzoo as sz
from benchmarks.measure import command, fit_figures, scored, timed
from spatialzoo.engines.embedded import build

ROUND = {"anisotropy": "none"}
WINDOW_MODELS = {
    "cgp0": sz.CGP0(clusters=10, **ROUND),
    "cgp": sz.CGP(clusters=10, basis="paper", **ROUND),
    "fsa": sz.FSA(basis="paper", **ROUND),
    "fr": sz.FR(basis="paper", **ROUND),
}


def window_data(data):
    return [sz.Observations(data / f"modis_window_{part}.csv", "temp") for part in ("train", "test")]


def window(name, method, data):
    train, test = window_data(data)
    fit, seconds = timed(WINDOW_MODELS[name].fit, train, method=method)
    figures = fit_figures(fit) | scored(fit, test) | {"fit_seconds": seconds}
    return figures | {"loo_share": timed(sz.loo, fit)[1] / seconds}


def gradient_ms(model, train, repeats):
    """One gradient on one thread, at points where chains may start."""
    problem = model.problem(model.checked_setup(train, seed=1))
    program = build(problem)
    noise = np.random.default_rng(1).standard_normal((4, len(problem.spread)))
    points = program.unconstrain(problem.start(None)) + problem.spread * noise
    with threadpool_limits(1):
        program.log_prob_grad(points[0])
        found, seconds = timed(list, map(program.log_prob_grad, np.tile(points, (repeats, 1))))
    return 1000 * seconds / len(found)


def gradients(name, data):
    """The fast program against the plain one, and the tables' largest error at posterior draws."""
    model, train = WINDOW_MODELS[name], window_data(data)[0]
    fast, plain = gradient_ms(model, train, 500), gradient_ms(replace(model, likelihood="exact"), train, 1)
    error = model.fit(train).diagnostics.table_error
    return {"fast_ms": fast, "plain_ms": plain, "speed_up": plain / fast, "posterior_error": error}


def many_clusters(data):
    """One gradient of the fast cGP₀ with about 300 clusters, without known variances and with them."""
    rng = np.random.default_rng(1)
    frame = simulated_field(12_000, rng).assign(variance=rng.uniform(0.01, 0.1, 12_000))
    squares = (frame["x"] // 6.5 * 100 + frame["y"] // 6.5).to_numpy(dtype=int)
    model = sz.CGP0(clusters=squares, **ROUND)
    figures = {}
    for name, variance in (("ms", None), ("known_variances_ms", "variance")):
        figures[name] = gradient_ms(model, sz.Observations(frame, "value", variance=variance), 50)
    return figures


def _compared(*arguments):
    with tempfile.TemporaryDirectory() as out:
        command(*arguments, "--out", out)
        scores = pd.read_csv(Path(out, "scores.csv"), index_col="model")
    columns = ["rmse", "crps", "coverage", "max_rhat", "min_ess_bulk", "divergences", "seconds"]
    return {f"{model}_{name}": x for (model, name), x in scores[columns].stack().items()}


def demo(data):
    return _compared("demo")


def ocean(data):
    columns = "--response", "seawifs", "--covariates", "roms_chl,roms_sst,roms_ssh"
    return _compared("compare", data / "ocean_colour.csv", *columns)


def simulated_field(rows, rng):
    """Random Fourier features of an exponential covariance, at one density for any size."""
    xy = rng.uniform(0, np.sqrt(rows), (rows, 2))
    frequency = rng.standard_normal((500, 2)) / np.abs(rng.standard_normal((500, 1))) / 10
    values = rng.normal(0, 0.3, rows)
    for wave, phase in zip(frequency, rng.uniform(0, 2 * np.pi, 500), strict=True):
        values += np.sqrt(2 / 500) * np.cos(xy @ wave + phase)
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "value": values})


def growth(rows, model, data):
    frame = simulated_field(rows + 2000, np.random.default_rng(1))
    fit, seconds = timed(lambda: model.fit(sz.Observations(frame[2000:], "value"), method="laplace"))
    figures = fit_figures(fit) | scored(fit, sz.Observations(frame[:2000], "value"))
    return figures | {"fit_seconds": seconds, "clusters": fit.idata["posterior"].sizes.get("cluster", 1)}


JOBS = {
    "demo": {"demo": demo},
    "ocean": {"ocean": ocean},
    "window": {name: partial(window, name, "nuts") for name in WINDOW_MODELS}
    | {f"{name}-laplace": partial(window, name, "laplace") for name in ("cgp0", "fsa")},
    "gradients": {name: partial(gradients, name) for name in ("cgp0", "cgp")}
    | {"many-clusters": many_clusters},
    "growth": {
        f"{kind.name}-{n}": partial(growth, n, kind()) for kind in (sz.CGP0, sz.GP) for n in (10**5, 10**6)
    },
}
