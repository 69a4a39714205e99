"""CmdStan beside the embedded engine, on the demo. It needs a CmdStan."""

import os
import re
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import arviz_stats
import numpy as np

import spatialzoo as sz
from benchmarks.measure import timed
from spatialzoo.engines.choice import choose_engine
from spatialzoo.engines.cmdstan import CmdStan
from spatialzoo.engines.cmdstan_build import compile_all
from spatialzoo.engines.run import sample
from spatialzoo.evaluate.splits import Validation
from spatialzoo.runs.build import POINT_MODELS
from spatialzoo.runs.execute import DEMO
from spatialzoo.zoo import MODELS


class Clocked(CmdStan):
    """Each chain also gives its whole time, and the time that Stan says it sampled for."""

    def chain(self, problem, sampler, log):
        started = time.perf_counter()
        draws = super().chain(problem, sampler, log)
        whole = time.perf_counter() - started
        sampling = float(re.search(r"([\d.]+) seconds \(Total\)", log.read_text())[1])
        return draws | {
            "whole": np.full(sampler.length, whole),
            "sampling": np.full(sampler.length, sampling),
        }


def demo_problems():
    data = sz.Observations(sz.example("turnout"), DEMO["response"], DEMO["covariates"])
    train = Validation.plan(data, None, None, None, False, 1).final
    models = {name: MODELS[name]() for name in POINT_MODELS}
    return {name: model.problem(model.checked_setup(train, 1)) for name, model in models.items()}


def least_ess(tree):
    each = arviz_stats.ess(tree["posterior"].to_dataset())
    return float(np.nanmin(np.concatenate([x.values.ravel() for x in each.values()])))


def effective_draws(data):
    """The chains alone: the tables, which both engines share, would bring the ratio nearer to 1."""
    engines = {"embedded": choose_engine("embedded"), "cmdstan": Clocked()}
    problems = demo_problems()
    compile_all(problems.values())
    for engine in engines.values():  # The workers start, and import both engines.
        sample(problems["linear"], sz.Sampler(warmup=10, draws=10), engine)
    figures = {}
    cost = dict.fromkeys(engines, 0.0)
    for name, problem in problems.items():
        for label, engine in engines.items():
            tree, seconds = timed(sample, problem, sz.Sampler(), engine)
            ess = least_ess(tree)
            cost[label] += seconds / ess
            figures[f"{name}_{label}_seconds"] = seconds
            figures[f"{name}_{label}_ess"] = ess
            figures[f"{name}_{label}_leapfrogs"] = float(tree["sample_stats"]["n_steps"].mean())
        chains = tree["sample_stats"]
        figures[f"{name}_outside_sampling"] = float(1 - chains["sampling"].sum() / chains["whole"].sum())
    return figures | {"ratio": cost["cmdstan"] / cost["embedded"]}


def demo(data):
    """The whole command, for a user with CmdStan and an empty cache, and for one with no CmdStan."""
    choose_engine("cmdstan")
    figures = {}
    for name, hidden in (("with", {}), ("without", {"CMDSTAN": os.devnull})):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "demo")
            environment = os.environ | {"SPATIALZOO_CACHE": str(Path(folder, "cache"))} | hidden
            command = [sys.executable, "-m", "spatialzoo", "demo", "--quiet", "--out", out]
            _, seconds = timed(subprocess.run, command, check=True, env=environment, capture_output=True)
            figures[f"{name}_seconds"] = seconds
            figures[f"{name}_engine"] = tomllib.loads((out / "run.toml").read_text())["engine"]
    return figures | {"ratio": figures["with_seconds"] / figures["without_seconds"]}


JOBS = {"engines": {"draws": effective_draws, "demo": demo}}
