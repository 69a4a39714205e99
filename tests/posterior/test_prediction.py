"""Predictions and pointwise likelihoods against dense conditioning."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.families.mixture import Mixture
from spatialzoo.model.blocks import Blocks
from tests import dense, made
from tests.programs import predicted_at


def by_the_papers_rule(fit):
    if fit.model.name == "fsa":
        return replace(fit, model=replace(fit.model, borrow=0))
    if fit.linear_predictor.clusters:
        return replace(fit, model=replace(fit.model, membership="nearest"))
    return fit


def conditioned(fit, draw, xy, x, group=None):
    """The mean and covariance of the process at new points, and the nugget there."""
    constants = fit.setup.constants
    old, old_group = constants["xy"].values, constants["group"].values
    group = Blocks(fit.linear_predictor.data).partition.assign(xy) if group is None else group
    mean, covariance = dense.joint(constants, draw)
    cross = dense.process(draw, xy, group, old, old_group)
    weights = np.linalg.solve(covariance, cross.T).T
    centre = dense.trend(constants, draw, xy, x, group) + weights @ (constants["response"].values - mean)
    return centre, dense.process(draw, xy, group, xy, group) - weights @ cross.T, dense.nugget(draw, group)


@pytest.mark.parametrize("name", made.POINT_FITS)
def test_points(name):
    fit, old = by_the_papers_rule(made.fit_of(name)), made.observed(name).table.frame[:2]
    new = pd.concat([made.points(12, seed=5), old]).assign(variance=0.7)
    stated = 0.7 if "readings" in name else 0
    draws = fit.some_draws(200)
    each = [
        conditioned(fit, dense.one_draw(draws, d), new[["x", "y"]].to_numpy(), new[["w"]].to_numpy())
        for d in range(200)
    ]
    mean, sd = np.array([x[0] for x in each]), np.sqrt([np.diag(x[1]) + x[2] + stated for x in each])
    found = fit.predict(new)
    np.testing.assert_allclose(found["mean"], mean.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(found["sd"], np.sqrt(mean.var(axis=0) + (sd**2).mean(axis=0)), rtol=2e-3)
    for column, share in (("lower", 0.025), ("upper", 0.975)):
        np.testing.assert_allclose(stats.norm.cdf(found[column], mean, sd).mean(axis=0), share, atol=5e-4)
    surface = mean.var(axis=0) + np.mean([np.diag(x[1]) for x in each], axis=0)
    np.testing.assert_allclose(fit.predict(new, of="surface")["sd"], np.sqrt(surface), rtol=4e-3)


def test_a_point_between_clusters_gets_the_mixture_of_both():
    fit, new = made.fit_of("cgp0"), made.points(60, seed=5)
    xy, x, draws = new[["x", "y"]].to_numpy(), new[["w"]].to_numpy(), fit.some_draws(1)
    odds = np.array([cdist(xy, fit.setup["xy"][fit.setup["group"] == k]).min(axis=1) ** -3 for k in (0, 1)])
    odds[odds < 0.02 * odds.max(axis=0)] = 0
    share = odds / odds.sum(axis=0)
    assert 5 < (share.min(axis=0) > 0).sum() < 55
    each = [conditioned(fit, dense.one_draw(draws, 0), xy, x, np.full(60, k)) for k in (0, 1)]
    means, variances = (
        np.array([part[0] for part in each]),
        np.array([np.diag(part[1]) + part[2] for part in each]),
    )
    repeated = {name: values.repeat(1000, axis=0) for name, values in draws.items()}
    found = predicted_at(fit.model, fit.setup, repeated, shapely.points(xy), x)
    mean = (share * means).sum(axis=0)
    np.testing.assert_allclose(found.mean.mean(axis=1), mean, atol=0.005)
    variance = found.mean.var(axis=1) + (found.sd**2 + found.nugget).mean(axis=1)
    np.testing.assert_allclose(variance, (share * (variances + (means - mean) ** 2)).sum(axis=0), rtol=0.02)


def test_a_reading_without_a_variance_takes_the_fitted_rows_mean(capsys):
    fit, new = made.fit_of("fsa-readings"), made.points(3, seed=5)
    found = fit.predict(new)
    assert "mean error variance" in capsys.readouterr().err
    np.testing.assert_allclose(
        found["sd"], fit.predict(new.assign(variance=made.readings()["variance"].mean()))["sd"]
    )
    assert (set(found["predicts"]), set(fit.predict(made.areas(2))["predicts"])) == ({"reading"}, {"surface"})


@pytest.mark.parametrize("name", ["bradley", "block_gp"])
def test_a_held_out_area_is_scored_with_its_own_error(name, two_kriging_runs):
    fit, frame = made.fit_of(name), made.areas()
    surface, scored = fit.predict(frame), fit.scored(made.observed(name))
    np.testing.assert_allclose(scored["sd"] ** 2, surface["sd"] ** 2 + frame["variance"])
    np.testing.assert_allclose(fit.predict(frame, of="reading")["sd"], scored["sd"])


def test_the_nearest_rows_are_the_ones_borrowed():
    """Three places lie just across the block's edge, and thirty far beyond it."""
    rng = np.random.default_rng(0)
    xy = np.vstack(
        [
            rng.uniform(0, 1, (30, 2)),
            [[1.05, y] for y in (0.2, 0.5, 0.8)],
            rng.uniform(0, 1, (30, 2)) + np.array([1.6, 0]),
        ]
    )
    frame = pd.DataFrame(
        {"x": xy[:, 0], "y": xy[:, 1], "z": np.sin(3 * xy).sum(axis=1) + rng.normal(0, 0.1, 63)}
    )
    model = sz.CGP0(clusters=np.arange(63) >= 30, borrow=3, membership="nearest")
    setup, new = model.checked_setup(sz.Observations(frame, "z"), 1), np.array([[0.93, 0.5]])
    draws = {
        name: np.full((1, 2), x) for name, x in {"alpha": 0.0, "sigma": 1.0, "range": 2.0, "tau": 0.1}.items()
    }
    found = predicted_at(
        model, setup, draws | {"beta": np.zeros((1, 2, 0))}, shapely.points(new), np.zeros((1, 0))
    )
    weights = np.linalg.solve(
        dense.matern(xy[:33], xy[:33], 2) + 0.01 * np.eye(33), dense.matern(xy[:33], new, 2)
    )
    assert found.mean[0, 0] == pytest.approx(frame["z"][:33] @ weights[:, 0], rel=1e-8)


@pytest.mark.parametrize("name", made.POINT_MODELS)
def test_a_polygon_that_spans_clusters_gets_the_posterior_of_its_average(name):
    fit, xy = by_the_papers_rule(made.fit_of(name)), 1 + (np.indices((24, 24)).reshape(2, -1).T + 0.5) / 3
    draws = fit.some_draws(3)
    assert len(set(Blocks(fit.linear_predictor.data).partition.assign(xy))) > 1 or name == "gp"
    found = predicted_at(fit.model, fit.setup, draws, np.array([shapely.box(1, 1, 9, 9)]), np.array([[3.0]]))
    for d in range(3):
        mean, covariance, _ = conditioned(fit, dense.one_draw(draws, d), xy, np.full((len(xy), 1), 3.0))
        assert found.mean[0, d] == pytest.approx(mean.mean(), abs=0.05)
        assert found.sd[0, d] ** 2 == pytest.approx(covariance.mean(), rel=0.15, abs=1e-12)


def test_borrowing_every_row_is_conditioning_on_one_process():
    fit = made.fit_of("fsa")
    constants, draws, new = fit.setup.constants, fit.some_draws(1), made.points(5, seed=3)
    xy, x, draw = new[["x", "y"]].to_numpy(), new[["w"]].to_numpy(), dense.one_draw(fit.some_draws(1), 0)
    found = predicted_at(replace(fit.model, borrow=90), fit.setup, draws, shapely.points(xy), x)
    whole = constants.assign(group=0 * constants["group"])
    mean, covariance = dense.joint(whole, draw)
    cross = draw["sigma"] ** 2 * dense.matern(xy, whole["xy"].values, draw["range"])
    expected = dense.trend(whole, draw, xy, x, None) + cross @ np.linalg.solve(
        covariance, whole["response"].values - mean
    )
    np.testing.assert_allclose(found.mean[:, 0], expected, rtol=1e-8)


@pytest.mark.parametrize("name", made.SMALL_MODELS)
def test_a_prediction_does_not_depend_on_the_other_places(name, two_kriging_runs):
    fit, new = made.fit_of(name), made.points(6, seed=2)
    new[["x", "y"]] *= 0.4
    pd.testing.assert_frame_equal(fit.predict(new).iloc[[4]], fit.predict(new.iloc[[4]]), rtol=1e-3)


def joint_of_data(name, fit, draw):
    constants = fit.setup.constants
    if name in made.POINT_FITS:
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


@pytest.mark.parametrize("name", [*made.POINT_FITS, "bradley", "block_gp"])
def test_the_pointwise_likelihood_is_that_of_each_row_given_the_rest(name):
    fit = made.fit_of(name)
    draws, y = fit.some_draws(3), fit.setup.constants["response"].values
    found = np.full((2, 3, len(y)), np.nan)
    for part in fit.linear_predictor.leave_one_out(draws):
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


def test_block_gp_predicts_its_own_exact_areas(two_kriging_runs):
    frame = made.areas(4)
    fit = sz.BlockGP().fit(sz.Observations(frame, "z"), **made.QUICK)
    found = fit.predict(frame)
    np.testing.assert_allclose(found["mean"], frame["z"], rtol=1e-6)
    assert found["sd"].max() < 1e-3


@pytest.mark.parametrize("name", ["gp", "cgp0", "gp-readings"])
def test_a_few_targets_get_what_they_would_among_many(name):
    fit, new = made.fit_of(name), made.points(60, seed=3)
    columns = ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(fit.predict(new[:2])[columns], fit.predict(new)[columns][:2], rtol=1e-5)


def test_block_gp_takes_several_rows_of_an_area_as_readings_with_a_nugget():
    areas, rng = made.areas(4), np.random.default_rng(0)
    rows = pd.concat([areas, areas[:10]], ignore_index=True)
    rows["w"] = rng.normal(size=26)
    rows["z"] += rows["w"] + rng.normal(0, 0.5, 26)
    fit = sz.BlockGP().fit(sz.Observations(rows, "z", "w"), **made.QUICK)
    draws = fit.some_draws(1)
    p, area = dense.one_draw(draws, 0), np.r_[0:16, 0:10]
    process = dense.area_covariance(areas.geometry, lambda d: p["sigma"] ** 2 * np.exp(-d / p["scale"]))
    precision = np.linalg.inv(process[area][:, area] + p["tau"] ** 2 * np.eye(26))
    design = np.column_stack([np.ones(26), rows["w"]])
    beta = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ rows["z"])
    expected = beta[0] + process[:, area] @ precision @ (rows["z"] - design @ beta)
    found = predicted_at(fit.model, fit.setup, draws, areas.geometry.to_numpy(), np.zeros((16, 1)))
    np.testing.assert_allclose(found.mean[:, 0], expected, atol=0.03)
    assert found.nugget == pytest.approx(p["tau"] ** 2)
