"""Scores, LOO, folds and stacking."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial import KDTree

import spatialzoo as sz
from spatialzoo.evaluate import checks
from spatialzoo.evaluate.scores import mean_and_error, score
from spatialzoo.evaluate.splits import Validation
from spatialzoo.evaluate.stacking import stacking_weights
from spatialzoo.inference.pareto import pareto_smoothed
from tests import made

MODELS = {name: made.SMALL_MODELS[name] for name in ("cgp0", "fr")}


def test_scores_by_hand():
    frame = pd.DataFrame(
        {"observed": [0, 5.0], "mean": [1, 2.0], "lower": [-1, 0.0], "upper": [3, 4.0], "crps": [1, 2]}
    )
    expected = {
        "bias": -1,
        "mae": 2,
        "rmse": 5**0.5,
        "crps": 1.5,
        "interval_score": 24,
        "coverage": 0.5,
        "width": 4,
        "log_score": -2,
    }
    assert score(frame.assign(log_score=[-1, -3])) == pytest.approx(expected)
    at_least = score(frame.assign(observed=[0, 1.0], censored=[0, 1]))  # A mean of 2 is recorded as 1+ too.
    assert (at_least["mae"], at_least["coverage"]) == (0.5, 1)


def test_loo_agrees_with_arviz_and_with_refitting():
    import arviz_stats

    model, data = sz.FR(basis=[2]), made.observed("fr")
    fit = model.fit(data, chains=2, draws=500, quiet=True)
    found = sz.loo(fit, keep_log_likelihood=True)
    assert found.elpd == pytest.approx(arviz_stats.loo(fit.idata).elpd, abs=0.1)
    for row in (0, 1, 2):
        frame = made.points()
        rest, one = (sz.Observations(part, "z", "w") for part in (frame.drop(row), frame.loc[[row]]))
        refit = sz.compare({"fr": model}, rest, test=one, chains=2, draws=500, quiet=True).predictions["fr"]
        assert found.pointwise["elpd"][row] == pytest.approx(refit["log_density"].iloc[0], abs=0.1)


def test_loo_under_a_transform_is_on_the_responses_scale():
    frame, model = made.points(), sz.FR(basis=[2])
    logged = model.fit(sz.Observations(frame.assign(z=np.log(frame["z"])), "z"), **made.QUICK)
    transformed = model.fit(sz.Observations(frame, "z", transform="log"), **made.QUICK)
    assert sz.loo(transformed).elpd == pytest.approx(sz.loo(logged).elpd - np.log(frame["z"]).sum())


@pytest.mark.parametrize("transform", [None, "log", "logit"])
@pytest.mark.parametrize("name", made.SMALL_MODELS)
@settings(max_examples=1, phases=[Phase.generate])
@given(seed=st.integers(1, 999))
def test_held_out_responses_cannot_affect_a_fit_or_a_prediction(name, transform, seed):
    frame = made.readings(seed) if name in made.POINT_MODELS else made.areas(4, seed)
    frame = frame.assign(z=frame["z"] / 50, variance=1e-4)

    def compared():
        data = sz.Observations(frame, "z", variance="variance", transform=transform)
        return sz.compare(
            {name: made.SMALL_MODELS[name]}, data, holdout=5, seed=seed, chains=1, warmup=20, draws=8
        )

    first = compared()
    held = first.predictions[name].index
    frame.loc[held, "z"] = np.random.default_rng(seed).uniform(0.001, 0.999, len(held))
    second, columns = compared(), ["mean", "sd", "lower", "upper"]
    xr.testing.assert_equal(first.fits[name].idata, second.fits[name].idata)
    assert first.predictions[name][columns].equals(second.predictions[name][columns])
    assert first.scores["rmse"][0] != second.scores["rmse"][0]


@given(
    st.integers(0, 999),
    st.sampled_from([(None, None, False), (9, None, False), (None, 3, False), (None, 3, True)]),
)
def test_no_split_parts_a_place(seed, plan):
    data, (holdout, folds, blocked) = sz.Observations(made.readings(seed), "z"), plan
    for split in Validation.plan(data, holdout, None, folds, blocked, seed).splits:
        assert KDTree(split.train.xy).query(split.held.xy)[0].min() > 0
        assert len(split.train) + len(split.held) == len(data)


def test_loo_under_a_transform_takes_a_margin_at_the_predicted_value():
    """Row 0's value is tiny beside its margin. That must not widen its own prediction."""
    frame = made.points().assign(variance=0.01)
    frame.loc[0, "z"] = 0.05
    fit = sz.FR(basis=[2]).fit(
        sz.Observations(frame, "z", variance="variance", transform="log"), **made.QUICK
    )
    tau, expected = fit.some_draws(200)["tau"].mean(), np.log(0.05 / frame["z"].median())
    assert sz.loo(fit).pointwise["residual"][0] == pytest.approx(expected / tau, rel=0.2)


def test_loo_with_margins_under_a_log_against_plain_importance_sampling():
    frame = made.points().assign(variance=4.0)
    fit = sz.Linear().fit(sz.Observations(frame, "z", variance="variance", transform="log"), **made.QUICK)
    z, (alpha, tau) = frame["z"].to_numpy(), (fit.some_draws(200)[x][:, None] for x in ("alpha", "tau"))
    weight = special.softmax(-stats.norm.logpdf(np.log(z), alpha, np.sqrt(tau**2 + 4 / z**2)), axis=0)
    sd = np.sqrt(tau**2 + 4 / np.exp((weight * alpha).sum(axis=0)) ** 2)
    found, reading = sz.loo(fit).pointwise, stats.lognorm(sd, scale=np.exp(alpha))
    np.testing.assert_allclose(found["elpd"], np.log((weight * reading.pdf(z)).sum(axis=0)), atol=0.05)
    np.testing.assert_allclose(found["pit"], (weight * reading.cdf(z)).sum(axis=0), atol=0.01)


def test_the_error_of_a_gap_is_that_of_its_blocks_means():
    values = np.random.default_rng(0).normal(size=(7, 3))
    expected = values.mean(), stats.sem(values.mean(axis=1))
    assert mean_and_error(values.ravel(), np.arange(7).repeat(3)) == pytest.approx(expected)


def test_a_folds_responses_cannot_affect_its_predictions():
    frame, settings = made.points(), {"folds": 2, "blocked": True, **made.QUICK, "chains": 1, "draws": 20}
    first = sz.compare(MODELS, sz.Observations(frame, "z"), **settings)
    held = first.trials["cgp0"][0].predictions.index
    frame.loc[held, "z"] *= -3
    second = sz.compare(MODELS, sz.Observations(frame, "z"), **settings)
    assert sorted(first.predictions["cgp0"].index) == list(range(90))
    assert first.predictions["cgp0"]["mean"][held].equals(second.predictions["cgp0"]["mean"][held])


def test_blocked_folds_are_further_from_their_training_rows():
    data, gaps = sz.Observations(made.points(600), "z"), []
    for blocked in (False, True):
        splits = Validation.plan(data, None, None, 4, blocked, seed=1).splits
        gaps.append(np.mean([KDTree(s.train.xy).query(s.held.xy)[0].mean() for s in splits]))
    assert gaps[1] > 2.5 * gaps[0]


def test_stacking_weights_maximise_the_log_score():
    y = np.random.default_rng(0).normal(np.repeat([0, 4], [700, 300]))
    density = pd.DataFrame({name: stats.norm.logpdf(y, at) for name, at in (("a", 0), ("b", 4), ("c", 40))})
    grid = np.linspace(0.01, 0.99, 99)
    best = grid[np.argmax([special.logsumexp(density[["a", "b"]], axis=1, b=[w, 1 - w]).sum() for w in grid])]
    assert stacking_weights(density) == pytest.approx({"a": best, "b": 1 - best, "c": 0}, abs=0.011)


@pytest.mark.parametrize("folds", [None, 2])
def test_a_stack_favours_the_better_model(folds):
    frame = made.points(300)
    frame["z"] += 5 * np.sin(frame["x"] * 1.5)
    models, data = {"fine": sz.FR(basis=[8]), "coarse": sz.FR(basis=[2])}, sz.Observations(frame, "z", "w")
    result = sz.compare(models, data, folds=folds, stack=True, **made.QUICK)
    assert min(result.stack.weights["fine"], sz.stack(result.fits).weights["fine"]) > 0.85


def test_a_stack_predicts_and_saves_as_the_mixture(tmp_path):
    fits, new = {name: made.fit_of(name) for name in MODELS}, made.points(7, seed=4)
    stack = sz.stack(fits)
    stack.weights = {"cgp0": 0.7, "fr": 0.3}
    stack.save(tmp_path / "stack")
    found, (a, b) = sz.load(tmp_path / "stack").predict(new), (fit.predict(new) for fit in fits.values())
    np.testing.assert_allclose(found["mean"], 0.7 * a["mean"] + 0.3 * b["mean"], atol=0.05)
    variance = 0.7 * a["sd"] ** 2 + 0.3 * b["sd"] ** 2 + 0.21 * (a["mean"] - b["mean"]) ** 2
    np.testing.assert_allclose(found["sd"] ** 2, variance, rtol=0.05)


@dataclass(frozen=True, kw_only=True)
class Broken(sz.FR):
    def fitted(self, data, sampler, setup):
        raise sz.FitError("out of luck")


def test_the_verdict_tells_ties_clear_gaps_and_failures():
    frame = made.points(400)
    frame["z"] += 5 * np.sin(frame["x"] * 1.5)
    models = {
        "fine": sz.FR(basis=[8]),
        "twin": sz.FR(basis=[8], priors=sz.Priors(tau=1.01)),
        "coarse": sz.FR(basis=[2]),
    }
    result = sz.compare(models | {"broken": Broken()}, sz.Observations(frame, "z", "w"), **made.QUICK)
    verdict = " ".join(result.verdict)
    assert "cannot be told apart" in verdict
    assert "clearly better than coarse" in verdict
    assert "broken" in verdict
    assert result.failures == {"broken": "out of luck"}
    assert (
        result.differences.loc["coarse", "elpd_diff"] < -4 * result.differences.loc["coarse", "elpd_diff_se"]
    )


def test_residual_checks_see_pattern_and_only_pattern():
    rng = np.random.default_rng(0)
    xy, noise = rng.uniform(size=(1000, 2)), rng.normal(size=1000)
    assert abs(checks.morans_i(xy, noise)) < 0.05 < 0.9 < checks.morans_i(xy, xy[:, 0])
    np.testing.assert_allclose(checks.variogram(xy, noise)["semivariance"][4:], noise.var(), rtol=0.15)


def test_power_scaling_flags_a_prior_that_fights_the_data():
    fits = [
        sz.FR(basis=[2], priors=sz.Priors(coefficients=width)).fit(made.observed("fr"), chains=2, quiet=True)
        for width in (5, 0.05)
    ]
    wide, narrow = (checks.prior_sensitivity(fit)["beta"] for fit in fits)
    assert wide < checks.SENSITIVE < narrow


@pytest.mark.parametrize("draws", [60, 1000])
def test_pareto_smoothing_is_arvizs(draws):
    from arviz_stats.base import array_stats

    log_weights = np.random.default_rng(0).normal(size=(150, draws)) * np.geomspace(0.01, 8, 150)[:, None]
    for ours, theirs in zip(pareto_smoothed(log_weights), array_stats.psislw(-log_weights), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert pareto_smoothed(np.array([np.zeros(draws), -1e4 * np.arange(draws)]))[1].tolist() == [0, np.inf]
