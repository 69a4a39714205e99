"""One gradient on one thread and on two, for each model, form and engine. The data are simulated."""

import re
import subprocess
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import stanio

import spatialzoo as sz
from spatialzoo.engines import cmdstan, embedded

ROUND = {"anisotropy": "none"}
FORMS = {"plain": "exact", "fast": "tabulated"}
THREADS = {"one_thread_ms": 1, "two_threads_ms": 2}
ROUNDS = 5
ROUND_SECONDS = 0.15
ONE_FORM = {"linear": "plain", "linear-iid": "plain", "bradley-givens": "fast"}


def with_response(frame, xy, family):
    """A smooth field, a covariate, and noise of this family."""
    rng = np.random.default_rng(1)
    w = rng.normal(size=len(frame))
    linear_predictor = np.sin(7 * xy[:, 0]) + np.cos(5 * xy[:, 1]) + 0.3 * w
    if family != "normal":
        overdispersion = rng.gamma(5, 1 / 5, len(frame)) if family == "negbin" else 1
        z = rng.poisson(5 * np.exp(0.5 * linear_predictor) * overdispersion)
        return sz.Observations(frame.assign(z=z, w=w), "z", "w", family=family)
    z = rng.normal(linear_predictor, 0.4)
    if isinstance(frame, gpd.GeoDataFrame):
        variance = rng.uniform(0.05, 0.15, len(frame))
        return sz.Observations(frame.assign(z=z, w=w, variance=variance), "z", "w", variance="variance")
    return sz.Observations(frame.assign(z=z, w=w), "z", "w")


def points(count, repeats=1, family="normal"):
    xy = np.random.default_rng(0).uniform(size=(count, 2)).repeat(repeats, axis=0)
    return with_response(pd.DataFrame(xy, columns=["x", "y"]), xy, family)


def squares(side, repeats=1, family="normal"):
    corner = np.indices((side, side)).reshape(2, -1).T.repeat(repeats, axis=0)
    frame = gpd.GeoDataFrame(geometry=shapely.box(*corner.T, *(corner + 1).T))
    return with_response(frame, corner / side, family)


CASES = {
    "cgp": (sz.CGP(clusters=16, basis=(4, 8), **ROUND), partial(points, 3000)),
    "cgp0": (sz.CGP0(clusters=16, **ROUND), partial(points, 3000)),
    "fsa": (sz.FSA(basis=(4, 8), **ROUND), partial(points, 3000)),
    "gp": (sz.GP(neighbours=15, **ROUND), partial(points, 1000)),
    "block_gp": (sz.BlockGP(**ROUND), partial(squares, 30)),
    "fr": (sz.FR(basis=(4, 8), **ROUND), partial(points, 20_000)),
    "bradley": (sz.Bradley(rank=60), partial(squares, 40)),
    "bradley-givens": (sz.Bradley(rank=60, prior="givens"), partial(squares, 40)),
    "linear": (sz.Linear(), partial(points, 50_000)),
    "linear-iid": (sz.Linear(place_effects=True), partial(points, 10_000, 5)),
    "bym2-poisson": (sz.BYM2(), partial(squares, 30, 50, "poisson")),
    "gp-negbin": (sz.GP(neighbours=15, **ROUND), partial(points, 500, 40, "negbin")),
    "fr-poisson": (sz.FR(basis=(4, 8), **ROUND), partial(points, 2000, 10, "poisson")),
}


def problem_of(case, form):
    model, observed = CASES[case]
    data = observed()
    model = replace(model, likelihood=FORMS[form])
    return model.problem(model.checked_setup(data, seed=1))


def embedded_seconds(program, point):
    """Of one gradient."""
    program.log_prob_grad(point)
    count = 0
    started = time.perf_counter()
    while time.perf_counter() < started + ROUND_SECONDS or count < 4:
        program.log_prob_grad(point)
        count += 1
    return (time.perf_counter() - started) / count


def cmdstan_seconds(executable, folder, threads, depth):
    """Of one gradient, in one NUTS iteration whose steps are so small that it fills a tree of this depth."""
    method = ["sample", "num_warmup=1", "num_samples=0", "adapt", "engaged=0"]
    algorithm = ["algorithm=hmc", "engine=nuts", f"max_depth={depth}", "stepsize=1e-10"]
    inputs = [f"init={folder / 'init.json'}", "data", f"file={folder / 'data.json'}"]
    output = ["output", f"file={folder / 'output.csv'}"]
    command = [executable, *method, *algorithm, *inputs, *output, f"num_threads={threads}"]
    console = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds = float(re.search(r"(\S+) seconds \(Warm-up\)", console)[1])
    return seconds / 2**depth  # One gradient at the start, and one for each step.


def in_turns(timers):
    """Medians. A core's speed drifts, so each ratio is of two timings that followed each other."""
    rounds = pd.DataFrame([{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)])
    ratios = rounds["one_thread_ms"] / rounds["two_threads_ms"]
    figures = (1000 * rounds.median()).to_dict()
    return figures | {
        "speed_up": ratios.median(),
        "least_speed_up": ratios.min(),
        "most_speed_up": ratios.max(),
    }


def on_embedded(problem):
    programs = {name: embedded.build(problem, threads) for name, threads in THREADS.items()}
    point = programs["one_thread_ms"].unconstrain(problem.start(1))
    timers = {name: partial(embedded_seconds, program, point) for name, program in programs.items()}
    return in_turns(timers) | {"threaded_sums": programs["two_threads_ms"].reduce_sum_count}


def on_cmdstan(problem):
    executable = cmdstan.CmdStan().executable(problem)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        stanio.write_stan_json(str(folder / "data.json"), problem.data)
        stanio.write_stan_json(str(folder / "init.json"), problem.start(1))
        # CmdStan's clock reads in milliseconds, so a light gradient needs a deep tree. A costly one needs
        # some depth too, since a thread's first gradients allocate its memory.
        rough = max(cmdstan_seconds(executable, folder, 1, 3), 5e-5)
        depth = max(4, round(np.log2(ROUND_SECONDS / rough)))
        timers = {
            name: partial(cmdstan_seconds, executable, folder, threads, depth)
            for name, threads in THREADS.items()
        }
        return in_turns(timers)


def gradient(case, form, engine, data):
    return engine(problem_of(case, form))


JOBS = {
    "threads": {
        f"{case}-{form}-{name}": partial(gradient, case, form, engine)
        for case in CASES
        for form in FORMS
        if ONE_FORM.get(case, form) == form
        for name, engine in (("embedded", on_embedded), ("cmdstan", on_cmdstan))
    }
}
