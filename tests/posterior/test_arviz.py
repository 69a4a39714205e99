"""The groups of `Fit.to_arviz`, against SciPy and ArviZ's own statistics."""

import warnings
from dataclasses import replace
from pathlib import Path

import arviz_stats
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import spatialzoo as sz
from spatialzoo.evaluate import checks
from spatialzoo.evaluate.loo import loo_for_report
from spatialzoo.posterior import datatree, pointwise
from tests import dense, made
from tests.laws.combinations import law

STORED = sorted(file.parent for file in (Path(__file__).parents[1] / "fixtures").rglob("posterior.nc"))
BY_ROW = ("log_likelihood", "posterior_predictive", "prior_predictive", "observed_data")


def values(tree, group):
    """(draws, rows)."""
    return tree[group]["response"].values.reshape(-1, tree[group].sizes["row"])


def assert_whole(tree):
    assert set(tree.children) == {*BY_ROW, "posterior", "sample_stats", "prior", "log_prior", "constant_data"}
    for group in (*BY_ROW, "log_prior", "prior"):
        assert all(np.isfinite(array).all() for array in tree[group].data_vars.values()), group
    xr.align(*(tree[group].to_dataset() for group in BY_ROW), join="exact", exclude=["chain", "draw"])
    by_draw = ("posterior", "sample_stats", "log_likelihood", "log_prior", "posterior_predictive")
    xr.align(*(tree[group].to_dataset() for group in by_draw), join="exact")
    for name, array in tree["posterior"].data_vars.items():
        assert tree["prior"][name].shape[2:] == array.shape[2:], name


@law
def test_every_model_and_family_has_every_group_in_the_users_units(case, told, path):
    tree = case.fit.to_arviz(draws=8)
    assert_whole(tree)
    observed = tree["observed_data"]["response"].values
    np.testing.assert_allclose(observed, case.rows["z"])
    replicates = values(tree, "posterior_predictive")
    assert 0.5 < np.median(replicates) / np.median(observed) < 2
    assert (replicates.dtype.kind == "i") == (observed.dtype.kind == "i") == case.fit.setup.family.is_discrete


@pytest.mark.parametrize("folder", STORED, ids=lambda path: "-".join(path.parts[-2:]))
def test_stored_fits_have_every_group(folder):
    assert_whole(sz.load(folder).to_arviz(draws=20))


@pytest.mark.parametrize("name", ["cgp", "gp", "fr-readings"])
def test_rows_given_the_others_are_those_of_a_dense_normal(name):
    fit = made.fit_of(name)
    tree = fit.to_arviz(draws=20)
    y = tree["observed_data"]["response"].values
    posterior = tree["posterior"].to_dataset().stack(sample=("chain", "draw"))
    standardised = []
    for s in range(20):
        draw = {variable: array.isel(sample=s).values for variable, array in posterior.items()}
        mean, sd = dense.each_given_the_rest(y, *dense.joint(fit.idata["constant_data"], draw))
        expected = stats.norm.logpdf(y, mean, sd)
        np.testing.assert_allclose(values(tree, "log_likelihood")[s], expected, atol=0.02, rtol=0.01)
        standardised.append((values(tree, "posterior_predictive")[s] - mean) / sd)
    assert stats.kstest(np.ravel(standardised), "norm").pvalue > 0.001


def regression(tree):
    """(draws, rows): α + xβ, from the tree alone."""
    posterior = tree["posterior"]
    trend = posterior["alpha"] + xr.dot(posterior["beta"], tree["constant_data"]["covariates"])
    return trend.values.reshape(-1, trend.sizes["row"])


@pytest.mark.parametrize("transform", ["log", "logit"])
def test_a_transform_has_its_jacobian(transform):
    frame = made.points()
    frame["z"] = special.expit((frame["z"] - frame["z"].mean()) / frame["z"].std())
    tree = sz.Linear().fit(sz.Observations(frame, "z", "w", transform=transform), **made.QUICK).to_arviz()
    mean = regression(tree)
    tau = tree["posterior"]["tau"].values.reshape(-1, 1)
    if transform == "log":
        expected = stats.lognorm(tau, scale=np.exp(mean))
    else:
        expected = stats.johnsonsb(-mean / tau, 1 / tau)
    np.testing.assert_allclose(values(tree, "log_likelihood"), expected.logpdf(frame["z"]), atol=1e-8)
    assert stats.kstest(expected.cdf(values(tree, "posterior_predictive")).ravel(), "uniform").pvalue > 0.001


def test_censored_counts_have_their_probability_and_a_warning():
    fit = sz.Linear().fit(made.under("poisson", made.points(60), censored=True), **made.QUICK)
    with pytest.warns(sz.FitWarning, match="censored rows"):
        tree = fit.to_arviz()
    known = tree["constant_data"]
    assert 0 < (known["lower"] < known["upper"]).sum() < 60
    counts = stats.poisson(known["exposure"].values * np.exp(regression(tree)))
    expected = counts.sf(known["lower"] - 1) - counts.sf(known["upper"])
    np.testing.assert_allclose(np.exp(values(tree, "log_likelihood")), expected, atol=1e-9)
    z = (values(tree, "posterior_predictive") - counts.mean()) / counts.std()
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.04)


def test_the_priors_groups_are_the_stated_priors():
    frame = made.points()
    tree = made.fit_of("linear").to_arviz()
    y_sd = frame["z"].std(ddof=0)
    on_level = stats.norm(frame["z"].mean(), 2.5 * y_sd)
    on_slope = stats.norm(0, 2.5 * y_sd / frame["w"].std(ddof=0))
    on_tau = stats.halfnorm(0, y_sd)

    def with_priors(group):
        slope = tree[group]["beta"].values[..., 0]
        level = tree[group]["alpha"].values + slope * frame["w"].mean()
        return (on_level, level), (on_slope, slope), (on_tau, tree[group]["tau"].values)

    expected = sum(prior.logpdf(draws) for prior, draws in with_priors("posterior"))
    assert np.ptp(tree["log_prior"]["top_level"].values - expected) < 1e-8
    assert all(stats.kstest(draws[0], prior.cdf).pvalue > 0.001 for prior, draws in with_priors("prior"))
    prior = tree["prior"].to_dataset().sel(draw=tree["prior_predictive"]["draw"])
    mean = prior["alpha"] + xr.dot(prior["beta"], tree["constant_data"]["covariates"])
    z = (tree["prior_predictive"]["response"] - mean) / prior["tau"]
    assert stats.kstest(z.values.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("name", ["cgp0", "bym2-poisson"])
def test_arvizs_loo_and_loo_pit_are_ours(name):
    fit = made.fit_of(name)
    tree = fit.to_arviz()
    ours = sz.loo(fit)
    with warnings.catch_warnings(action="ignore"):  # Of Pareto k, with so few draws.
        assert arviz_stats.loo(tree).elpd == pytest.approx(ours.elpd, abs=0.3)
        if name == "cgp0":
            assert np.abs(arviz_stats.loo_pit(tree)["response"].values - ours.pointwise["pit"]).mean() < 0.04


def test_thinning_keeps_matching_draws_and_rows_and_says_so(monkeypatch):
    fit = made.fit_of("linear")
    with warnings.catch_warnings(action="error", category=sz.FitWarning):
        whole = fit.to_arviz()
    monkeypatch.setattr(datatree, "MOST_ROWS", 30)
    monkeypatch.setattr(datatree, "MOST_VALUES", 600)
    with pytest.warns(sz.FitWarning) as told:
        thin = fit.to_arviz()
    assert "10 of each chain's 100 draws" in str(told[0].message)
    assert "30 of the 90 rows" in str(told[1].message)
    assert_whole(thin)
    for group in ("posterior", "sample_stats", "log_likelihood", "log_prior", "observed_data"):
        found = thin[group].to_dataset()
        xr.testing.assert_allclose(found, whole[group].to_dataset().reindex_like(found))
    assert "log_likelihood" not in fit.idata
    for bad in ({"draws": 1}, {"rows": 0}, {"rows": 2.5}):
        with pytest.raises(sz.InputError, match="whole number"):
            fit.to_arviz(**bad)


def test_rows_are_named_and_the_tree_can_be_saved(tmp_path):
    frame = made.points(30)
    frame["name"] = [f"Site {k}" for k in range(30)]
    frame.loc[3, "z"] = np.nan
    fit = sz.Linear().fit(sz.Observations(frame, "z"), **made.QUICK)
    fit.to_arviz().to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "tree.nc", engine="h5netcdf") as tree:
        assert tree["observed_data"]["response"].sel(row="Site 7") == frame["z"][7]
        assert tree["constant_data"]["position"].sel(row="Site 7") == 7
    twins = fit.idata.copy(deep=True)
    twins["constant_data"]["row_name"].values[:2] = "Twin"
    assert replace(fit, idata=twins).to_arviz()["observed_data"]["row"].values[:4].tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize("name", ["cgp", "gp-binomial"])
def test_the_reports_replicates_are_the_trees(name):
    fit = made.fit_of(name)
    tree = fit.to_arviz(draws=20)
    size = tree["constant_data"]["trials"].values if fit.schema.link else 1
    for loo in (None, loo_for_report(fit)):
        _, prior, posterior = checks.predictive_checks(fit, loo)
        np.testing.assert_allclose(prior * size, values(tree, "prior_predictive"))
        # Interpolating between ranges depends a little on the other draws, and can tip a count.
        assert np.isclose(posterior * size, values(tree, "posterior_predictive"), atol=0.05).mean() > 0.99


def test_a_large_fits_checks_take_the_same_patches_as_its_loo(monkeypatch):
    monkeypatch.setattr(pointwise, "MANY_ROWS", 50)
    monkeypatch.setattr(pointwise, "_ROWS_IN_A_REPORT", 10)
    fit = made.fit_of("cgp0")
    loo = loo_for_report(fit)
    assert len(loo.scored) < 90
    for given in (None, loo):
        np.testing.assert_array_equal(checks.predictive_checks(fit, given)[0], made.points()["z"][loo.scored])
