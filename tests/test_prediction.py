"""Predictions and pointwise likelihoods against dense conditioning."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import spatialzoo as sz
from spatialzoo.families.mixture import Mixture
from tests import dense, made


def conditioned(fit, draw, xy, x):
    """The mean and covariance of the process at new points, and the nugget there."""
    constants = fit._setup.constants
    old, old_group = constants["xy"].values, constants["group"].values
    group = fit.model.trend(fit._setup).partition.assign(xy)
    mean, covariance = dense.joint(constants, draw)
    cross = dense.process(draw, xy, group, old, old_group)
    weights = np.linalg.solve(covariance, cross.T).T
    centre = dense.trend(constants, draw, xy, x, group) + weights @ (constants["response"].values - mean)
    return centre, dense.process(draw, xy, group, xy, group) - weights @ cross.T, dense.nugget(draw, group)


@pytest.mark.parametrize("name", made.POINT_MODELS)
def test_points(name):
    fit, new = made.fit_of(name), pd.concat([made.points(12, seed=5), made.points()[:2]])
    draws = fit._draws(200)
    each = [
        conditioned(fit, dense.one_draw(draws, d), new[["x", "y"]].to_numpy(), new[["w"]].to_numpy())
        for d in range(200)
    ]
    mean, sd = np.array([x[0] for x in each]), np.sqrt([np.diag(x[1]) + x[2] for x in each])
    found = fit.predict(new)
    np.testing.assert_allclose(found["mean"], mean.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(found["sd"], np.sqrt(mean.var(axis=0) + (sd**2).mean(axis=0)), rtol=2e-3)
    for column, share in (("lower", 0.025), ("upper", 0.975)):
        np.testing.assert_allclose(stats.norm.cdf(found[column], mean, sd).mean(axis=0), share, atol=5e-4)


@pytest.mark.parametrize("name", made.POINT_MODELS)
def test_a_polygon_that_spans_clusters_gets_the_posterior_of_its_average(name):
    fit, xy = made.fit_of(name), 1 + (np.indices((24, 24)).reshape(2, -1).T + 0.5) / 3
    draws = fit._draws(3)
    assert len(set(fit.model.trend(fit._setup).partition.assign(xy))) > 1
    found = fit.model.predictive(fit._setup, draws, np.array([shapely.box(1, 1, 9, 9)]), np.array([[3.0]]))
    for d in range(3):
        mean, covariance, _ = conditioned(fit, dense.one_draw(draws, d), xy, np.full((len(xy), 1), 3.0))
        assert found.mean[0, d] == pytest.approx(mean.mean(), abs=0.05)
        assert found.sd[0, d] ** 2 == pytest.approx(covariance.mean(), rel=0.15, abs=1e-12)


def test_borrowing_every_row_is_conditioning_on_one_process():
    fit = made.fit_of("fsa")
    constants, draws, new = fit._setup.constants, fit._draws(1), made.points(5, seed=3)
    xy, x, draw = new[["x", "y"]].to_numpy(), new[["w"]].to_numpy(), dense.one_draw(fit._draws(1), 0)
    found = replace(fit.model, borrow=90).predictive(fit._setup, draws, shapely.points(xy), x)
    whole = constants.assign(group=0 * constants["group"])
    mean, covariance = dense.joint(whole, draw)
    cross = draw["sigma"] ** 2 * dense.matern(xy, whole["xy"].values, draw["range"])
    expected = dense.trend(whole, draw, xy, x, None) + cross @ np.linalg.solve(
        covariance, whole["response"].values - mean
    )
    np.testing.assert_allclose(found.mean[:, 0], expected, rtol=1e-8)


@pytest.mark.parametrize("name", made.SMALL_MODELS)
def test_a_prediction_does_not_depend_on_the_other_places(name):
    fit, new = made.fit_of(name), made.points(6, seed=2)
    new[["x", "y"]] *= 0.4
    pd.testing.assert_frame_equal(fit.predict(new).iloc[[4]], fit.predict(new.iloc[[4]]), rtol=1e-3)


def joint_of_data(name, fit, draw):
    constants = fit._setup.constants
    if name in made.POINT_MODELS:
        return dense.joint(constants, draw)
    mean, errors = (
        draw["alpha"] + constants["covariates"].values @ draw["beta"],
        constants["error_variance"].values,
    )
    if name == "bradley":
        return mean + constants["row_basis"].values @ draw["eta"], np.diag(errors + draw["sigma"] ** 2)
    boxes = made.areas().geometry
    process = dense.area_covariance(boxes, lambda d: draw["sigma"] ** 2 * np.exp(-d / draw["scale"]))
    return mean, process + np.diag(errors + draw["tau"] ** 2 * boxes.area.mean() / boxes.area)


@pytest.mark.parametrize("name", made.SMALL_MODELS)
def test_the_pointwise_likelihood_is_that_of_each_row_given_the_rest(name):
    fit = made.fit_of(name)
    draws, y = fit._draws(3), fit._setup.constants["response"].values
    found = np.full((2, 3, len(y)), np.nan)
    for part in fit.model.conditionals(fit._setup, draws):
        found[:, :, part.rows] = part.function(*part.arguments)
    for d in range(3):
        expected = dense.each_given_the_rest(y, *joint_of_data(name, fit, dense.one_draw(draws, d)))
        np.testing.assert_allclose(found[:, d], expected, rtol=0.02 if name == "block_gp" else 2e-3)


@given(st.integers(0, 1000), st.sampled_from([None, "log", "logit"]))
def test_a_mixtures_summary_matches_numerical_integration(seed, transform):
    rng = np.random.default_rng(seed)
    mean, sd, y = rng.normal(0, 0.5, 8), rng.uniform(0.2, 0.6, 8), rng.normal(0, 0.5)
    back = {None: lambda z: z, "log": np.exp, "logit": lambda z: 1 / (1 + np.exp(-z))}[transform]
    found = Mixture.of_draws(mean[None], sd[None] ** 2).summary(transform, np.array([y]))
    z = np.linspace(-8, 8, 40_001)
    density, below = (f(z[:, None], mean, sd).mean(axis=1) for f in (stats.norm.pdf, stats.norm.cdf))
    centre = integrate.trapezoid(back(z) * density, z)
    assert found["mean"][0] == pytest.approx(centre, abs=1e-4)
    assert found["sd"][0] ** 2 == pytest.approx(
        integrate.trapezoid((back(z) - centre) ** 2 * density, z), rel=1e-3
    )
    assert found["upper"][0] == pytest.approx(back(np.interp(0.975, below, z)), abs=1e-3)
    assert found["crps"][0] == pytest.approx(integrate.trapezoid((below - (z >= y)) ** 2, back(z)), rel=0.02)


def test_block_gp_predicts_its_own_exact_areas():
    frame = made.areas(4)
    fit = sz.BlockGP().fit(sz.Observations(frame, "z"), **made.QUICK)
    found = fit.predict(frame)
    np.testing.assert_allclose(found["mean"], frame["z"], rtol=1e-6)
    assert found["sd"].max() < 1e-3
