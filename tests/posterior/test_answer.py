"""Averages and totals against dense joint simulation, which shares no step with the product's."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import spatialzoo as sz
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.posterior import answer
from tests import dense, made

SUMMARY = ["mean", "sd", "lower", "upper"]


def summary_of(values):
    return [values.mean(), values.std(), *np.quantile(values, [0.025, 0.975])]


def close(found, values, within):
    """In sds of the simulated values."""
    np.testing.assert_allclose(np.ravel(found), summary_of(values), atol=within * values.std())


def joint_readings(fit, xy, w, with_noise):
    """(draws, points), by dense kriging at each posterior draw. Also each draw's τ."""
    old, rng, found, taus = fit.setup["xy"], np.random.default_rng(0), [], []
    for p in pd.DataFrame({k: x.ravel() for k, x in fit.some_draws(200).items()}).itertuples():
        among = p.sigma**2 * dense.matern(old, old, p.range) + p.tau**2 * np.eye(len(old))
        cross = p.sigma**2 * dense.matern(xy, old, p.range)
        weights = np.linalg.solve(among, cross.T).T
        residual = fit.setup["response"] - p.alpha - p.beta * fit.setup["covariates"][:, 0]
        covariance = p.sigma**2 * dense.matern(xy, xy, p.range) - weights @ cross.T
        covariance += (with_noise * p.tau**2 + 1e-9) * np.eye(len(xy))
        found.append(
            rng.multivariate_normal(
                p.alpha + p.beta * w + weights @ residual, covariance, 30, method="cholesky"
            )
        )
        taus.append(np.full(30, p.tau))
    return np.vstack(found), np.concatenate(taus)


@pytest.fixture(scope="module")
def lognormal():
    frame = made.points(60)
    frame["z"] = np.exp((frame["z"] - 28) / 2.5 + np.random.default_rng(0).normal(0, 0.4, 60))
    return sz.GP(**made.ROUND).fit(sz.Observations(frame, "z", "w", transform="log"), **made.QUICK)


def test_a_polygons_average_of_lognormal_values(lognormal):
    xy = 2 + (np.indices((18, 18)).reshape(2, -1).T + 0.5) / 4
    surface, tau = joint_readings(lognormal, xy, 3.0, with_noise=False)
    polygon = gpd.GeoDataFrame({"w": [3.0]}, geometry=[shapely.box(2, 2, 6.5, 6.5)])
    averages = np.exp(surface).mean(axis=1)
    close(lognormal.predict(polygon, of="surface")[SUMMARY], averages, 0.3)
    close(lognormal.predict(polygon)[SUMMARY], averages * np.exp(tau**2 / 2), 0.3)


@pytest.mark.parametrize("most", [10_000, 60])
def test_a_weighted_total_of_new_readings(lognormal, most, monkeypatch):
    """With 60, a sample of the rows carries the errors, and they come in several batches."""
    monkeypatch.setattr(answer, "_MOST_SIMULATED", most)
    monkeypatch.setattr(answer, "_PIECES_IN_MEMORY", most * 600)
    new = made.points(150, seed=4).assign(area=np.linspace(1, 3, 150))
    readings = joint_readings(lognormal, new[["x", "y"]].to_numpy(), new["w"].to_numpy(), with_noise=True)[0]
    totals = np.exp(readings) @ new["area"].to_numpy()
    found = lognormal.predict(new, by="all", kind="total", weights="area", exceeds=np.median(totals))
    close(found[SUMMARY], totals, 0.3 if most > 150 else 0.6)
    assert found["exceedance"].item() == pytest.approx(0.5, abs=0.08)


def test_a_sum_of_binomial_counts_with_unlike_chances():
    rng, frame = np.random.default_rng(0), made.points(60)
    frame = frame.assign(n=2000, z=rng.binomial(2000, special.expit(3 * (frame["w"] - 3))))
    fit = sz.Linear().fit(sz.Observations(frame, "z", "w", family="binomial", trials="n"), **made.QUICK)
    draws, new = fit.some_draws(200), frame.assign(n=100)
    chances = special.expit(draws["alpha"][:, None] + draws["beta"] * frame["w"].to_numpy())
    totals = rng.binomial(100, chances, (40, *chances.shape)).sum(axis=2)
    found = fit.predict(new, by="all")[["count_lower", "count_upper"]]
    np.testing.assert_allclose(found.iloc[0], np.quantile(totals, [0.025, 0.975]), atol=0.15 * totals.std())


def test_areas_that_were_not_fitted_keep_their_own_variance():
    fit = made.fit_of("bym2-poisson")
    rows = made.with_counts(made.areas(), "poisson")
    constants = fit.setup.constants.isel(piece=slice(6, None))
    blind = replace(fit, idata=fit.idata.copy())
    blind.idata["constant_data"] = constants
    draws, rng = fit.some_draws(200), np.random.default_rng(0)
    smooth = draws["alpha"][:, None] + draws["beta"] * rows["w"][:6].to_numpy() + draws["spatial"][:, :6]
    own = rng.normal(0, (draws["sigma"] * np.sqrt(1 - draws["rho"]))[:, None], (50, 200, 6))
    rates = np.average(np.exp(smooth + own), axis=2, weights=rows["n"][:6])
    close(blind.predict(rows[:6].dissolve()[["geometry"]])[SUMMARY], rates, 0.15)


@given(st.sampled_from(["log", "logit"]), st.floats(-6, 4), st.floats(0, 3))
def test_a_normals_mean_on_the_responses_scale_and_back(name, mean, sd):
    link, back = TRANSFORMS[name], {"log": np.exp, "logit": special.expit}[name]
    expected = integrate.quad(lambda z: back(mean + sd * z) * stats.norm.pdf(z), -12, 15)[0]
    found = link.mean_of(np.array([mean]), np.array([sd**2]))
    assert found[0] == pytest.approx(expected, rel=2e-3)
    assert link.centre_for(found, np.array([sd**2]))[0] == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"kind": "total"}, "Add --by COLUMN"),
        ({"kind": "sum"}, "--kind must be one of average, total"),
        ({"by": "zone"}, "has no column 'zone'"),
        ({"weights": "w"}, "so it needs --by"),
        ({"by": "all", "weights": "minus"}, "a weight cannot be negative"),
        ({"within": made.cells(1)}, "cells of --grid"),
        ({"average_scale": "log"}, "--average-scale must be one of"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(lognormal, how, message):
    with pytest.raises(sz.InputError, match=message):
        lognormal.predict(made.points(5).assign(minus=-1), **how)


def test_groups_sort_as_numbers_and_rows_with_no_label_are_counted(lognormal, capsys):
    found = lognormal.predict(made.points(5).assign(year=[10, 9, None, 10, 9]), by="year")
    assert (found["year"].tolist(), found["rows"].tolist()) == ([9, 10], [2, 2])
    assert "1 row left out: no value of 'year'" in capsys.readouterr().err


def test_an_areas_student_departure_after_a_log_has_a_mean_and_the_bounds_of_a_t():
    frame = made.areas(8)
    frame["z"] = np.exp(0.6 * np.random.default_rng(0).standard_t(4, len(frame)))
    fit = sz.Linear().fit(sz.Observations(frame, "z", family="student", transform="log"), **made.QUICK)
    draws = fit.some_draws(200)
    found = fit.predict(frame[:1]).iloc[0]
    assert found["mean"] == pytest.approx(np.exp(draws["alpha"] + draws["tau"] ** 2).mean(), rel=0.02)
    logs = draws["alpha"] + draws["tau"] * stats.t.ppf((np.arange(2000) + 0.5) / 2000, 4)[:, None]
    bounds = np.log(found[["lower", "upper"]].astype(float))
    np.testing.assert_allclose(bounds, np.quantile(logs, [0.025, 0.975]), atol=0.05)
