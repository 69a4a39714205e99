"""Simulation-based calibration (Talts et al. 2018). The rank plots go to out/calibration/.

Parameters are drawn from the prior and data from them. If the Stan program is the model that it
claims to be, each true value's rank among the posterior draws is uniform.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spatialzoo as sz
from spatialzoo.base.workers import run_tasks
from spatialzoo.draw import charts
from spatialzoo.draw.figures import panels, png
from spatialzoo.families.named import FAMILIES
from spatialzoo.inference.programs.fr import FixedRankProgram
from tests import made

pytestmark = pytest.mark.slow
REPLICATES, RANKS = 100, 50
# A right model fails by chance once in a thousand runs.
LEVEL = 0.001
# Fixed, so that the prior does not depend on the data.
FIXED = {"priors": sz.Priors(response_mean=0, response_sd=1)}


class TwiceTheLikelihood(FixedRankProgram):
    def source(self, path):
        source = super().source(path)
        assert "+= reduce_sum" in source
        return source.replace("+= reduce_sum", "+= 2 * reduce_sum")


class CountedTwice(sz.FR):
    """A wrong likelihood: every row counts twice."""

    integrated_program = TwiceTheLikelihood


MODELS = {
    "cgp": sz.CGP(clusters="side", basis=[2], **FIXED),
    "cgp0": sz.CGP0(clusters="side", **FIXED),
    "fsa": sz.FSA(basis=[2], **FIXED),
    "gp": sz.GP(**FIXED),
    "gp-neighbours": sz.GP(neighbours=10, **FIXED),
    "linear": sz.Linear(**FIXED),
    **{
        f"fr-{x}": sz.FR(basis=[3], basis_prior=x, **FIXED)
        for x in ("independent", "mi", "givens", "wishart")
    },
    **{f"bradley-{x}": sz.Bradley(prior=x, rank=4, **FIXED) for x in ("mi", "givens", "wishart")},
    "block_gp": sz.BlockGP(**FIXED),
}


# Narrow enough that no data set is all zeros, or of counts in the millions.
LINKED = sz.Priors(response_mean=0, response_sd=1, coefficients=0.7, sigma=0.7, tau=0.5)
LATENT = {"gp": sz.GP(neighbours=8, priors=LINKED), "bym2": sz.BYM2(priors=LINKED)}


def observations(frame, family, areal):
    if family is None:
        return sz.Observations(frame, "z", "w", variance="variance" if areal else None)
    if family != "normal" or areal:
        return sz.Observations(
            frame,
            "z",
            "w",
            family=family,
            **made.SIZES.get(family, {}),
            **({"variance": "variance"} if family == "normal" else {}),
        )
    # The normal GP is latent only under censoring. Most rows have a limit of detection.
    text = (
        frame["z"].astype(str).mask(frame["z"] < 0.5, "<0.5").mask(frame.index < 12, frame["z"].astype(str))
    )
    return sz.Observations(frame.assign(z=text), "z", "w", reading=sz.Reading(coded="censor"))


def one_replicate(model, seed, family=None):
    model = (
        replace(model, **made.ROUND) if hasattr(model, "anisotropy") else model
    )  # The data must not shape the prior.
    areal = model.needs_places_ahead
    frame = made.areas(4) if areal else made.points(30).assign(side=lambda f: f["x"] > 5)
    frame = made.with_counts(frame.assign(z=frame["z"] - frame["z"].mean()), family)
    truth = model.simulate(observations(frame, family, areal), seed=seed).isel(draw=0)
    if not truth["response"].any():  # It would be refused. Choosing by the data leaves the ranks uniform.
        return one_replicate(model, seed + REPLICATES, family)
    data = observations(frame.assign(z=truth["response"].values), family, areal)
    with warnings.catch_warnings(action="ignore", category=sz.FitWarning):  # One short chain has no R-hat.
        fit = model.fit(data, seed=seed, chains=1, warmup=200, draws=300, quiet=True)
    rng = np.random.default_rng(seed)
    return {
        name: ((x.reshape(RANKS, -1)[:, 0] < truth[name].values.flat[0]).sum() + rng.uniform()) / (RANKS + 1)
        for name, x in fit.some_draws(RANKS).items()
        if name in truth and x.size
    }


def least_p_value(label, model, family=None):
    """Adjusted for the number of tests. Each parameter has one of location, and one of spread."""
    results = run_tasks(one_replicate, [(model, seed, family) for seed in range(REPLICATES)])
    shared = [name for name in results[0] if all(name in result for result in results)]
    ranks = {name: np.array([result[name] for result in results]) for name in shared}
    figure, axes = panels(len(ranks))
    for ax, (name, values) in zip(axes, ranks.items(), strict=True):
        charts.calibration(ax, values, f"{label}: ranks of {name}")
    Path("out/calibration").mkdir(parents=True, exist_ok=True)
    Path(f"out/calibration/{label}.png").write_bytes(png(figure))
    tests = [stats.kstest(x, "uniform").pvalue for u in ranks.values() for x in (u, np.abs(2 * u - 1))]
    return min(tests) * len(tests)


@pytest.fixture(autouse=True)
def every_core(monkeypatch):
    monkeypatch.delenv("SPATIALZOO_CORES")


@pytest.mark.parametrize("label", MODELS)
def test_ranks_are_uniform(label):
    assert least_p_value(label, MODELS[label]) > LEVEL


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", LATENT)
def test_ranks_are_uniform_under_each_family(name, family):
    model = LATENT[name]
    if family == "tweedie":  # The dispersion's prior is 25 times as wide as that of τ.
        model = replace(model, priors=replace(LINKED, tau=0.05))
    assert least_p_value(f"{name}-{family}", model, family) > LEVEL


def test_a_wrong_likelihood_fails():
    assert least_p_value("wrong", CountedTwice(basis=[3], **FIXED)) < LEVEL
