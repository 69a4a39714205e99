"""The single process by neighbours, and the linear baseline, against dense algebra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.inference.programs import tabulation
from tests import dense, made
from tests.inference.test_densities import PRIORS, mismatch, sd_prior, standardised
from tests.programs import predicted_at, problem_of

DRAW = {"alpha": 20.0, "beta": [2.0], "sigma": 1.5, "range": 5.0, "tau": 0.4}
DRAWS = {name: np.array([value]) for name, value in DRAW.items()}


@given(st.integers(2, 150), st.integers(1, 12), st.booleans())
def test_each_place_gets_its_nearest_earlier_places(count, neighbours, on_grid):
    xy = (
        np.indices((count, 3)).reshape(2, -1).T[:count] * 1.0
        if on_grid
        else made.points(count)[["x", "y"]].to_numpy()
    )
    sets = Vecchia.of(xy, neighbours).sets
    order = sets[:, -1]
    assert sorted(order) == list(range(count))
    for position, (*near, own) in enumerate(sets):
        near = [place for place in near if place >= 0]
        assert len(set(near)) == len(near) and set(near) <= set(order[:position])
        expected = np.sort(cdist(xy[[own]], xy[order[:position]])[0])[:neighbours]
        np.testing.assert_allclose(cdist(xy[[own]], xy[near])[0], expected)


@pytest.mark.parametrize(("likelihood", "tolerance"), [("exact", 1e-5), ("tabulated", 0.05)])
@pytest.mark.parametrize("name", ["gp", "gp-readings"])
def test_the_density_by_neighbours_is_a_product_of_conditionals(name, likelihood, tolerance):
    model = sz.GP(neighbours=3, priors=PRIORS, likelihood=likelihood, anisotropy="none")
    setup, problem = problem_of(model, made.observed(name))
    (y, design), xy, vecchia = (
        standardised(setup.constants),
        setup["xy"],
        model.program(setup).process.vecchia,
    )
    place = cdist(xy, vecchia.xy).argmin(axis=1)

    def reference(p):
        sigma, tau, reach = (p[x].item() for x in ("sigma", "tau", "d0"))
        noise, residual = tau**2 + setup.errors / setup["response"].var(), y - design @ p["beta"]
        covariance = sigma**2 * dense.matern(xy, xy, reach) + np.diag(noise)
        total = stats.norm.logpdf(p["beta"], 0, PRIORS.coefficients).sum()
        for members in vecchia.sets:
            for sign, rows in ((1, np.isin(place, members)), (-1, np.isin(place, members[:-1]))):
                if rows.any():
                    total += sign * stats.multivariate_normal.logpdf(
                        residual[rows], cov=covariance[rows][:, rows]
                    )
        return total + sd_prior(sigma, PRIORS.sigma) + sd_prior(tau, PRIORS.tau)

    assert mismatch(problem, ["beta", "sigma", "tau", "d0"], reference) < tolerance


@cache
def large():
    """Too many places for one cell, with a gap and some repeated readings."""
    frame = made.points(1000).query("(x - 3) ** 2 + (y - 6) ** 2 > 3")
    frame = pd.concat([frame, frame[:50].assign(z=lambda f: f["z"] + 0.3)])
    model, xy = sz.GP(neighbours=20, anisotropy="none"), frame[["x", "y"]].to_numpy()
    covariance = 1.5**2 * dense.matern(xy, xy, 5.0) + 0.4**2 * np.eye(len(xy))
    return model, model.checked_setup(sz.Observations(frame, "z", "w"), 1), covariance


def kriged(nodes):
    _, setup, covariance = large()
    cross = 1.5**2 * dense.matern(nodes, setup["xy"], 5.0)
    weights, residual = (
        np.linalg.solve(covariance, cross.T).T,
        setup["response"] - 20 - 2 * setup["covariates"][:, 0],
    )
    return 22 + weights @ residual, 1.5**2 * dense.matern(nodes, nodes, 5.0) - weights @ cross.T


def test_points_by_cells_are_near_dense_kriging_whatever_else_is_asked():
    (model, setup, _), new = large(), np.random.default_rng(1).uniform(-1, 11, (80, 2))
    found, (mean, covariance) = (
        predicted_at(model, setup, DRAWS, shapely.points(new), np.ones((80, 1))),
        kriged(new),
    )
    np.testing.assert_allclose(found.sd[:, 0], np.sqrt(np.diag(covariance)), rtol=0.005)
    assert np.abs((found.mean[:, 0] - mean) / found.sd[:, 0]).max() < 0.1
    alone = predicted_at(model, setup, DRAWS, shapely.points(new[:1]), np.ones((1, 1)))
    assert alone.mean[0] == pytest.approx(found.mean[0])


@pytest.mark.parametrize("bounds", [(1, 1, 9, 9), (2, 5, 4, 7), (6.1, 2.1, 6.4, 2.5)])
def test_a_polygon_across_cells_has_the_mean_and_sd_of_dense_kriging(bounds):
    model, setup, _ = large()
    steps = (np.indices((45, 45)).reshape(2, -1).T + 0.5) / 45
    mean, covariance = kriged(bounds[:2] + steps * np.subtract(bounds[2:], bounds[:2]))
    found = predicted_at(model, setup, DRAWS, np.array([shapely.box(*bounds)]), np.ones((1, 1)))
    assert found.sd.item() == pytest.approx(np.sqrt(covariance.mean()), rel=0.05)
    assert found.mean.item() == pytest.approx(mean.mean(), abs=0.25 * found.sd.item())


def test_leaving_one_out_by_cells_is_near_the_dense_result():
    model, setup, covariance = large()
    precision, y = np.linalg.inv(covariance), setup["response"]
    mean = y - precision @ (y - 20 - 2 * setup["covariates"][:, 0]) / np.diag(precision)
    parts = model.linear_predictor(setup).leave_one_out(DRAWS)
    rows, found = (
        np.concatenate([x.rows for x in parts]),
        np.hstack([np.vstack(x.function(*x.arguments)) for x in parts]),
    )
    assert len(parts) > 4 and sorted(rows) == list(range(len(y)))
    np.testing.assert_allclose(found[0], mean[rows], atol=0.02)
    np.testing.assert_allclose(found[1], np.diag(precision)[rows] ** -0.5, rtol=1e-3)


def test_joint_draws_by_cells_lie_about_the_kriged_surface():
    model, setup, _ = large()
    mean, covariance = kriged(setup["xy"])
    z = (
        model.linear_predictor(setup).at_rows(DRAWS, 1)[0] - mean - 2 * (setup["covariates"][:, 0] - 1)
    ) / np.sqrt(np.diag(covariance))
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.15)


def test_joint_draws_with_known_variances_have_the_kriged_mean_and_sd():
    frame, model = made.readings(), sz.GP(anisotropy="none")
    setup = model.checked_setup(sz.Observations(frame, "z", "w", variance="variance"), 1)
    process, trend = 1.5**2 * dense.matern(setup["xy"], setup["xy"], 5.0), 20 + 2 * frame["w"]
    gain = process @ np.linalg.inv(process + np.diag(0.4**2 + frame["variance"]))
    found = model.linear_predictor(setup).at_rows(
        {name: x.repeat(800, axis=0) for name, x in DRAWS.items()}, 1
    )
    np.testing.assert_allclose(found.mean(axis=0), trend + gain @ (frame["z"] - trend), atol=0.12)
    np.testing.assert_allclose(found.std(axis=0), np.sqrt(np.diag(process - gain @ process)), rtol=0.1)


def test_the_first_places_in_the_order_leave_no_wide_gap():
    xy = np.random.default_rng(0).uniform(size=(3000, 2)) ** 1.5
    first = Vecchia.of(xy, 1).sets[:256, -1]
    assert cdist(xy, xy[first]).min(axis=1).max() < 1.2 / 16


def test_replicates_by_neighbours_have_the_models_covariance():
    (model, setup, covariance), rows = large(), np.r_[0:6, -50:-47]
    draws = {name: values.repeat(1500, axis=0) for name, values in DRAWS.items()}
    found = model.linear_predictor(setup).replicate(draws, np.random.default_rng(0), rows)
    np.testing.assert_allclose(np.cov(found.T), covariance[np.ix_(rows, rows)], atol=0.3)


def test_too_few_neighbours_are_reported(tmp_path):
    frame = made.points(150).assign(z=lambda f: np.sin(f["x"]) * np.cos(f["y"]) + f["w"] / 50)
    model, settings = sz.GP(neighbours=2, covariance="matern52"), made.QUICK | {"method": "laplace"}
    with pytest.warns(sz.FitWarning) as caught:
        model.fit(sz.Observations(frame, "z"), **settings).save(tmp_path / "fit")
    assert any("Raise --neighbours" in str(warning.message) for warning in caught)
    enough = replace(model, neighbours=50).fit(sz.Observations(frame, "z"), **settings).diagnostics
    assert enough.neighbour_error < 0.02 < sz.load(tmp_path / "fit").diagnostics.neighbour_error
    assert enough.table_error < 0.05


def test_the_linear_density():
    setup, problem = problem_of(sz.Linear(priors=PRIORS), made.observed("linear-readings"))
    (y, design), known = standardised(setup.constants), setup.errors / setup["response"].var()

    def reference(p):
        total = stats.norm.logpdf(y, design @ p["beta"], np.sqrt(p["tau"] ** 2 + known)).sum()
        return (
            total
            + stats.norm.logpdf(p["beta"], 0, PRIORS.coefficients).sum()
            + sd_prior(p["tau"], PRIORS.tau)
        )

    assert mismatch(problem, ["beta", "tau"], reference) < 1e-5


@pytest.mark.parametrize("frame", [made.points(), made.areas(9)], ids=["points", "areas"])
def test_linear_predictions_are_those_of_least_squares(frame):
    design, fit = (
        np.column_stack([np.ones(len(frame)), frame["w"]]),
        sz.Linear().fit(sz.Observations(frame, "z", "w"), **made.QUICK),
    )
    beta, squares, *_ = np.linalg.lstsq(design, frame["z"], rcond=None)
    sd = np.sqrt(squares / (len(frame) - 4) * (1 + np.diag(design @ np.linalg.pinv(design))))
    found = fit.predict(frame)
    np.testing.assert_allclose(found["mean"], design @ beta, atol=0.1 * sd.min())
    np.testing.assert_allclose(found["sd"], sd, rtol=0.03)


@pytest.mark.parametrize(
    ("spatial", "said"), [(1, "Space matters: the CRPS of gp"), (0, "Space brings no clear gain")]
)
def test_the_verdict_says_whether_space_matters(spatial, said):
    frame = made.points(150)
    frame["z"] = spatial * 3 * np.sin(frame["x"] / 2) + np.random.default_rng(1).normal(0, 0.5, 150)
    models = {"gp": sz.GP(), "linear": sz.Linear(), "cgp0": sz.CGP0()}
    result = sz.compare(models, sz.Observations(frame, "z"), holdout=50, **made.QUICK | {"method": "laplace"})
    assert said in " ".join(result.verdict)
    assert "Nonstationarity brings no clear gain" in " ".join(result.verdict)


@pytest.mark.slow
def test_a_table_near_the_likely_range_gives_the_whole_tables_posterior(monkeypatch):
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 100, (2500, 2))
    z = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 2) + 0.05 * np.eye(2500)) @ rng.normal(size=2500)
    data = sz.Observations(pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z}), "z")
    model, settings = (
        sz.GP(neighbours=8, **made.ROUND),
        sz.Sampler(method="laplace", engine="embedded").settled(),
    )
    whole = model.fitted(data, settings, model.checked_setup(data, 1)).summary()
    monkeypatch.setitem(tabulation._MOST_FOR_A_WHOLE_TABLE, 1, 0)
    found = model.fitted(data, settings, setup := model.checked_setup(data, 1)).summary()
    assert np.exp(model.program(setup).tabulation.axes.r.u.high) < 100
    assert ((found["mean"] - whole["mean"]).abs() < 0.3 * whole["sd"]).all()
