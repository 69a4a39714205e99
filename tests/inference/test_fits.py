"""Whole fits: known truth is recovered, and a bad fit says so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import spatialzoo as sz
from spatialzoo.inference.diagnostics import Diagnostics, diagnose_chains
from spatialzoo.inference.methods import NUTS
from spatialzoo.inference.programs import process
from spatialzoo.inference.tables.likelihood import tabulate
from tests import dense, made

TRUTH = {"alpha": [10, 14], "beta": [[2], [-1]], "sigma": [1, 2], "range": [2, 4], "tau": [0.3, 0.8]}
SAMPLER = {"chains": 2, "warmup": 200, "draws": 300, "quiet": True}


def simulated(model, truth, rows=400):
    rng, frame = np.random.default_rng(1), made.points(rows)
    frame["side"] = (frame["x"] > 5).astype(int)
    constants = model.checked_setup(sz.Observations(frame, "z", "w"), 1).constants
    if "knots" in constants:
        truth = truth | {"eta": rng.normal(0, 2, constants.sizes["basis"])}
    mean, covariance = dense.joint(constants, {name: np.array(x, float) for name, x in truth.items()})
    return sz.Observations(frame.assign(z=rng.multivariate_normal(mean, covariance)), "z", "w")


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (sz.CGP0(clusters="side"), TRUTH),
        (sz.CGP(clusters="side", basis=[3]), TRUTH),
        (sz.FSA(basis=[3]), {name: x[0] for name, x in TRUTH.items()}),
        (sz.FR(basis=[3]), {name: TRUTH[name][0] for name in ("alpha", "beta", "tau")}),
    ],
    ids=["cgp0", "cgp", "fsa", "fr"],
)
def test_known_parameters_are_recovered(model, truth, engine):
    fit = model.fit(data := simulated(model, truth), engine=engine, **SAMPLER)
    draws = fit.some_draws(600)
    if model.name == "fr":  # In this sample, least squares itself puts α three standard errors from 10.
        design = np.column_stack([np.ones(400), data.x, dense.bisquare(data.xy, fit.setup.constants)])
        assert draws["alpha"].mean() == pytest.approx(np.linalg.lstsq(design, data.y)[0][0], abs=0.1)
        truth = {name: truth[name] for name in ("beta", "tau")}
    for name, value in truth.items():
        low, high = np.quantile(draws[name], [0.001, 0.999], axis=0)
        assert np.all((low < value) & (value < high)), name
    assert draws["beta"].std(axis=0).max() < 0.12
    assert (fit.diagnostics.table_error or 0) < 0.05
    assert fit.idata["posterior"]["beta"].coords["covariate"].values.tolist() == ["w"]


@pytest.mark.parametrize("prior", ["mi", "givens", "wishart"])
def test_bradley_smooths_towards_the_truth(prior, engine):
    rng, frame = np.random.default_rng(0), made.cells(12)
    x, y = frame.centroid.x, frame.centroid.y
    truth = 2 * np.sin(x / 3) + np.cos(y / 3) + rng.normal(0, 0.2, 144)
    frame = frame.assign(z=rng.normal(truth, 0.7), variance=0.49)
    frame.loc[70, "z"] = np.nan
    data = sz.Observations(frame, "z", variance="variance")
    found = sz.Bradley(prior=prior, rank=12).fit(data, engine=engine, **SAMPLER).predict(frame)
    assert np.sqrt(np.mean((found["mean"] - truth) ** 2)) < 0.6 * 0.7
    assert ((found["lower"] < truth) & (truth < found["upper"])).mean() > 0.85
    assert found["mean"].notna().all()


def assert_alike(fit, other, tolerance):
    found, expected = (each.predict(made.points(30, seed=9)) for each in (fit, other))
    assert ((found["mean"] - expected["mean"]) / expected["sd"]).abs().max() < tolerance
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=tolerance)


@pytest.mark.slow
def test_the_exact_fit_agrees_with_the_tabulated_one(engine):
    models = (sz.FSA(basis=[2], likelihood=likelihood) for likelihood in ("exact", "tabulated"))
    assert_alike(*(model.fit(made.observed("fsa"), engine=engine, **SAMPLER) for model in models), 0.1)


def test_the_approximate_fit_agrees_with_nuts_on_some_hundreds_of_rows(engine):
    model, data = sz.FSA(basis=[2]), sz.Observations(made.points(400), "z", "w")
    rough = model.fit(data, engine=engine, method="laplace", quiet=True)
    assert_alike(rough, model.fit(data, engine=engine, **SAMPLER), 0.25)
    assert "approximate" in repr(rough)
    assert "approximate" in rough.predict(made.points(3))["method"][0]


def stumbling(monkeypatch, *faults):
    """Makes the first runs of a fit report these diagnostics, and returns the samplers that were used."""
    faults, used = list(faults), []

    def diagnose(self, posterior, statistics):
        used.append(self.sampler)
        return faults.pop(0) if faults else diagnose_chains(posterior, statistics)

    monkeypatch.setattr(NUTS, "diagnose", diagnose)
    return used


def figures(rhat=1.0, ess=1000, divergences=0):
    return Diagnostics({"tau": {"rhat": rhat, "ess_bulk": ess, "ess_tail": ess}}, divergences)


def test_a_fit_carries_on_until_it_converges_and_says_so(monkeypatch):
    used = stumbling(monkeypatch, figures(divergences=2), figures(rhat=1.02))
    fit = sz.FR(basis=[2]).fit(made.observed("fr"), quiet=True)
    assert [(x.warmup, x.draws, x.adapt_delta) for x in used] == [
        (500, 1000, 0.9),
        (500, 1000, 0.975),
        (1000, 2000, 0.975),
    ]
    assert (fit.sampler, fit.diagnostics.status, len(fit.diagnostics.earlier)) == (used[-1], "converged", 2)
    assert "ran 3 times" in fit.notes[-1]
    assert "2 divergences" in fit.notes[-1]
    again = sz.FR(basis=[2]).fit(made.observed("fr"), warmup=1000, draws=2000, adapt_delta=0.975, quiet=True)
    xr.testing.assert_equal(again.idata["posterior"], fit.idata["posterior"])


@pytest.mark.parametrize(
    ("settings", "fault", "runs"),
    [
        ({}, figures(divergences=1), 4),
        ({}, figures(rhat=2), 2),
        ({"extensions": 1, "draws": 50}, figures(ess=50), 2),
        *(
            ({name: x}, figures(ess=50), 1)
            for name, x in (("draws", 50), ("warmup", 100), ("adapt_delta", 0.8))
        ),
    ],
)
def test_the_budget_ends_and_a_users_own_settings_stand(settings, fault, runs, monkeypatch):
    used = stumbling(monkeypatch, *[fault] * 9)
    fit = sz.FR(basis=[2]).fit(made.observed("fr"), chains=2, quiet=True, **settings)
    assert (len(used), fit.diagnostics.status) == (runs, "not converged")


def test_one_seed_gives_one_answer_on_any_number_of_cores(monkeypatch):
    model, data = made.SMALL_MODELS["cgp0"], made.observed("cgp0")
    monkeypatch.setenv("SPATIALZOO_CORES", "2")
    xr.testing.assert_equal(
        model.fit(data, **made.QUICK).idata["posterior"], made.fit_of("cgp0").idata["posterior"]
    )
    other = model.fit(data, **made.QUICK, seed=2).idata["posterior"]["tau"]
    assert not np.allclose(other, made.fit_of("cgp0").idata["posterior"]["tau"])


def test_results_follow_the_users_units():
    frame = made.points()
    fit = made.SMALL_MODELS["fr"].fit(
        sz.Observations(frame.assign(z=1000 * frame["z"], w=frame["w"] / 10), "z", "w"), **made.QUICK
    )
    ours, theirs = fit.summary(), made.fit_of("fr").summary()
    assert ours.loc["beta[w]", "mean"] == pytest.approx(1e4 * theirs.loc["beta[w]", "mean"], rel=0.03)
    assert ours.loc["tau", "mean"] == pytest.approx(1e3 * theirs.loc["tau", "mean"], rel=0.03)


def test_a_short_run_warns():
    with pytest.warns(sz.FitWarning, match="bulk ESS"):
        fit = sz.FR(basis=[2]).fit(made.observed("fr"), chains=2, warmup=30, draws=20, quiet=True)
    assert fit.diagnostics.status == "not converged"


@pytest.mark.parametrize(
    ("shift", "diverging", "word"), [(0, False, None), (1, False, "R-hat"), (0, True, "divergent")]
)
def test_diagnostics_name_each_fault(shift, diverging, word):
    rng, dims = np.random.default_rng(0), ("chain", "draw")
    draws = rng.normal(size=(4, 1000)) + shift * np.arange(4)[:, None]
    flags = np.arange(4000).reshape(4, -1) < diverging
    statistics = {"lp": rng.normal(size=(4, 1000)), "diverging": flags, "tree_depth": 0 * flags}
    found = diagnose_chains(
        xr.Dataset({"a": (dims, draws)}), xr.Dataset({k: (dims, x) for k, x in statistics.items()})
    )
    assert found.converged == (word is None)
    assert word in found.warnings[0] if word else not found.warnings


@pytest.mark.parametrize("fault", [1.01, -1])
def test_rough_tables_are_noticed_and_refined(fault, monkeypatch):
    def rough_at_first(cluster, nodes, effort):
        table = tabulate(cluster, nodes, effort)
        return table if effort else replace(table, matrices=fault * table.matrices)

    monkeypatch.setattr("spatialzoo.inference.programs.tabulation.tabulate", rough_at_first)
    fit = sz.CGP0(clusters=2).fit(made.observed("cgp0"), **made.QUICK)
    assert any("refined" in note for note in fit.notes)
    assert fit.diagnostics.table_error < 0.05
    fault = 1.01
    monkeypatch.setattr(process, "_MOST_REFINEMENTS", 0)
    fit = sz.CGP0(clusters=2).fit(made.observed("cgp0"), **made.QUICK)
    assert any("log-likelihood is off" in warning for warning in fit.diagnostics.warnings)


def test_a_posterior_at_a_bound_is_reported():
    model = sz.CGP0(clusters=1, priors=sz.Priors(range=(0.01, 0.6)))
    fit = model.fit(made.observed("cgp0"), **made.QUICK)
    assert any("leans on its upper bound" in note for note in fit.notes)
    assert fit.idata["posterior"]["range"].max() <= 0.6


def test_a_covariate_that_is_constant_in_a_cluster_and_repeated_places_work():
    frame = made.points().assign(side=lambda f: (f["x"] > 5).astype(int))
    frame = pd.concat([frame, frame[:5].assign(z=frame["z"][:5] + 0.3)])
    frame["v"] = frame["w"] * frame["side"]
    fit = sz.CGP0(clusters="side").fit(sz.Observations(frame, "z", ["w", "v"]), **made.QUICK)
    assert np.corrcoef(fit.predict(frame)["mean"], frame["z"])[0, 1] > 0.95


@pytest.mark.parametrize("name", made.SMALL_MODELS)
def test_every_model_shows_its_source_and_simulates_from_its_prior(name):
    model, data = made.SMALL_MODELS[name], made.observed(name)
    assert "reduce_sum" in model.stan_source()
    assert "#include" not in model.stan_source(includes=True)
    prior = model.simulate(data, draws=200)
    assert prior["response"].shape == (200, len(data))
    slopes = prior["beta_mean" if "beta_mean" in prior else "beta"].values.ravel()
    assert stats.kstest(slopes * data.x.std() / data.y.std(), stats.norm(0, 2.5).cdf).pvalue > 0.001


@pytest.mark.parametrize("name", ["cgp0", "fr"])
def test_a_fit_is_the_same_for_any_order_of_rows(name):
    data = sz.Observations(made.points().sample(frac=1, random_state=0), "z", "w")
    fit = made.SMALL_MODELS[name].fit(data, **made.QUICK)
    xr.testing.assert_equal(fit.idata["posterior"]["tau"], made.fit_of(name).idata["posterior"]["tau"])


def test_arviz_takes_a_fit_without_covariates_as_it_is():
    import arviz_stats

    fit = sz.CGP0(clusters=2).fit(sz.Observations(made.points(), "z"), **made.QUICK)
    assert "alpha_mean" in arviz_stats.summary(fit.idata).index


def test_covariance_and_smoothness_are_one_setting():
    model = sz.FSA(smoothness=1.5)
    assert model == sz.FSA(covariance="matern32")
    assert (replace(model, covariance="matern52").smoothness, replace(model, smoothness=0.5).covariance) == (
        2.5,
        "exponential",
    )
