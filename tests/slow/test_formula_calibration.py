"""Simulation-based calibration of smooths and groups, as in test_calibration.py, under NUTS and EP."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spatialzoo as sz
from spatialzoo.base.workers import run_tasks
from tests import made
from tests.slow.test_calibration import LEVEL, LINKED, RANKS, REPLICATES, every_core  # noqa: F401

pytestmark = pytest.mark.slow
PRIORS = replace(LINKED, smooth=0.7, group=0.7)
MODELS = {"linear": sz.Linear(priors=PRIORS), "bym2": sz.BYM2(priors=PRIORS)}
SAMPLERS = {"nuts": {"chains": 1, "warmup": 150, "draws": 300}, "ep": {"method": "ep", "draws": 200}}


def observations(frame):
    """One grouping has few levels, and one many."""
    formula = "z ~ s(w, k=6) + (1|few) + (1|many)"
    return sz.Observations(frame, formula=formula, family="poisson", exposure="n")


def one_replicate(model, sampler, seed):
    frame = made.with_counts(made.areas(8), "poisson").assign(few=np.arange(64) % 3, many=np.arange(64) % 32)
    truth = model.simulate(observations(frame), seed=seed).isel(draw=0)
    with warnings.catch_warnings(action="ignore", category=sz.FitWarning):
        fit = model.fit(
            observations(frame.assign(z=truth["response"].values)), seed=seed, quiet=True, **sampler
        )
    rng = np.random.default_rng(seed)
    ranks = {}
    for name, draws in fit.some_draws(RANKS).items():
        for end in (0, -1) if draws[0].size > 1 else (0,):
            below = (draws.reshape(RANKS, -1)[:, end] < truth[name].values.flat[end]).sum()
            ranks[name, end] = (below + rng.uniform()) / (RANKS + 1)
    return ranks


@pytest.mark.parametrize(("name", "method"), [("linear", "nuts"), ("linear", "ep"), ("bym2", "nuts")])
def test_ranks_are_uniform(name, method):
    results = run_tasks(one_replicate, [(MODELS[name], SAMPLERS[method], seed) for seed in range(REPLICATES)])
    ranks = np.array([list(result.values()) for result in results]).T
    tests = [stats.kstest(x, "uniform").pvalue for u in ranks for x in (u, np.abs(2 * u - 1))]
    assert min(tests) * len(tests) > LEVEL
