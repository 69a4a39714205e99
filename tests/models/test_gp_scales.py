"""The GP with two scales, against dense algebra and simulated truth."""

import json
import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.ranges import Correlations
from spatialzoo.inference.programs import tabulation
from spatialzoo.report.methods import methods
from spatialzoo.runs import build
from spatialzoo.runs.settings import Settings
from tests import dense, made
from tests.inference.test_densities import PRIORS, mismatch, sd_prior, standardised
from tests.programs import predicted_at, problem_of

# They differ enough for results to be interpolated in both the range and the share.
DRAWS = {
    "alpha": np.full(3, 20.0),
    "beta": np.full((3, 1), 2.0),
    "sigma": np.array([1.5, 1.2, 1.8]),
    "tau": np.array([0.4, 0.3, 0.5]),
    "range": np.array([1.5, 2.0, 1.2]),
    "long_share": np.array([0.6, 0.3, 0.8]),
}
TRUTH = {"sigma": 2.0, "tau": 0.05, "range": 1.0, "long_share": 0.5}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def two_scales(a, b, draw, long_range, smoothness=1.5):
    short = dense.matern(a, b, draw["range"], smoothness)
    long = 0.05 ** (cdist(a, b) / long_range)
    return draw["sigma"] ** 2 * ((1 - draw["long_share"]) * short + draw["long_share"] * long)


@pytest.mark.parametrize(("likelihood", "tolerance"), [("plain", 1e-5), ("fast", 0.05)])
@pytest.mark.parametrize(
    ("name", "neighbours", "covariance"),
    [
        ("gp", 0, "exponential"),
        ("gp", 3, "matern52"),
        ("gp-readings", 0, "matern32"),
        ("gp-readings", 3, "exponential"),
    ],
)
def test_the_density(name, neighbours, covariance, likelihood, tolerance):
    settings = {"neighbours": neighbours, "covariance": covariance, "likelihood": likelihood}
    model = sz.GP(scales=2, priors=PRIORS, **settings, **made.ROUND)
    setup, problem = problem_of(model, made.observed(name))
    y, design = standardised(setup.constants)
    xy = setup["xy"]
    factors = [(1, np.ones(len(y), dtype=bool))]
    if neighbours:
        vecchia = model.program(setup).process.vecchia
        place = cdist(xy, vecchia.xy).argmin(axis=1)
        factors = [(1, np.isin(place, members)) for members in vecchia.sets]
        factors += [(-1, np.isin(place, members[:-1])) for members in vecchia.sets[1:]]

    def reference(p):
        draw = {name: p[name].item() for name in ("sigma", "tau", "long_share")} | {"range": p["d0"].item()}
        matrix = two_scales(xy, xy, draw, cdist(xy, xy).max(), 2.5 if covariance == "matern52" else 1.5)
        matrix += np.diag(draw["tau"] ** 2 + setup.errors / setup["response"].var())
        residual = y - design @ p["beta"]
        total = stats.norm.logpdf(p["beta"], 0, PRIORS.coefficients).sum()
        for sign, rows in factors:
            total += sign * stats.multivariate_normal.logpdf(residual[rows], cov=matrix[rows][:, rows])
        return total + sd_prior(draw["sigma"], PRIORS.sigma) + sd_prior(draw["tau"], PRIORS.tau)

    assert mismatch(problem, ["beta", "sigma", "tau", "d0", "long_share"], reference) < tolerance


@given(st.sampled_from([1.5, 2.5]), st.floats(0.01, 1.5), st.floats(0.001, 0.48), st.floats(0, 30))
def test_a_few_correlations_interpolate_to_every_draw(smoothness, log_spread, share_spread, distance):
    rng = np.random.default_rng(0)
    ranges = np.exp(rng.uniform(-log_spread, log_spread, 20))
    draws = Correlations(smoothness, ranges, 20.0, 0.5 + rng.uniform(-share_spread, share_spread, 20))
    found = sum(node(np.array([distance])) * weight for node, weight in draws.interpolated())
    np.testing.assert_allclose(found, [each(np.array([distance]))[0] for each in draws], atol=2e-3)


class Known:
    """Rows with a gap and repeated readings, and the dense algebra of each of the `DRAWS`."""

    def __init__(self, neighbours):
        frame = made.points(600 if neighbours else 120).query("(x - 3) ** 2 + (y - 6) ** 2 > 3")
        frame = pd.concat([frame, frame[:20].assign(z=lambda f: f["z"] + 0.3)])
        self.model = sz.GP(scales=2, neighbours=neighbours, **made.ROUND)
        self.setup = self.model.checked_setup(sz.Observations(frame, "z", "w"), 1)
        self.predictor = self.model.linear_predictor(self.setup)
        self.xy = frame[["x", "y"]].to_numpy()
        self.residual = (frame["z"] - 20 - 2 * frame["w"]).to_numpy()
        self.covariances = [
            self.process(self.xy, self.xy, k) + tau**2 * np.eye(len(frame))
            for k, tau in enumerate(DRAWS["tau"])
        ]

    def process(self, a, b, k):
        return two_scales(a, b, dense.one_draw(DRAWS, k), cdist(self.xy, self.xy).max())

    def kriged(self, nodes, k):
        cross = self.process(nodes, self.xy, k)
        weights = np.linalg.solve(self.covariances[k], cross.T).T
        return 22 + weights @ self.residual, self.process(nodes, nodes, k) - weights @ cross.T

    def predicted(self, shapes):
        return predicted_at(self.model, self.setup, DRAWS, shapes, np.ones((len(shapes), 1)))


known = cache(Known)
dense_and_by_neighbours = pytest.mark.parametrize("neighbours", [0, 30])


def repeated(k, times):
    return {name: values[k : k + 1].repeat(times, axis=0) for name, values in DRAWS.items()}


@dense_and_by_neighbours
@pytest.mark.parametrize("count", [3, 60])
def test_points_are_kriged(neighbours, count):
    new = np.random.default_rng(1).uniform(-1, 11, (count, 2))
    found = known(neighbours).predicted(shapely.points(new))
    for k in range(3):
        mean, covariance = known(neighbours).kriged(new, k)
        np.testing.assert_allclose(found.sd[:, k], np.sqrt(np.diag(covariance)), rtol=0.005)
        assert np.abs((found.mean[:, k] - mean) / found.sd[:, k]).max() < (0.1 if neighbours else 0.01)


@dense_and_by_neighbours
@pytest.mark.parametrize("bounds", [(1, 1, 9, 9), (2, 5, 4, 7)])
def test_polygons_are_kriged(neighbours, bounds):
    steps = (np.indices((32, 32)).reshape(2, -1).T + 0.5) / 32
    mean, covariance = known(neighbours).kriged(bounds[:2] + steps * np.subtract(bounds[2:], bounds[:2]), 0)
    found = known(neighbours).predicted(np.array([shapely.box(*bounds)]))
    assert found.sd[0, 0] == pytest.approx(np.sqrt(covariance.mean()), rel=0.06)
    assert found.mean[0, 0] == pytest.approx(mean.mean(), abs=0.25 * found.sd[0, 0])


@dense_and_by_neighbours
def test_joint_errors_give_a_sum_its_variance(neighbours):
    """The points reach far outside the data, where the long scale ties their errors together."""
    new = np.indices((12, 12)).reshape(2, -1).T * 0.8 + [9, 0]
    _, covariance = known(neighbours).kriged(new, 0)
    errors = known(neighbours).predictor.joint_errors(repeated(0, 1))(new, 4000, np.random.default_rng(0))
    assert (np.sqrt(np.diag(covariance)) @ errors).std() == pytest.approx(np.sqrt(covariance.sum()), rel=0.08)


@dense_and_by_neighbours
def test_leaving_one_out(neighbours):
    case = known(neighbours)
    mean, sd = np.zeros((2, 3, len(case.xy)))
    for part in case.predictor.leave_one_out(DRAWS):
        mean[:, part.rows], sd[:, part.rows] = part.function(*part.arguments)
    for k, covariance in enumerate(case.covariances):
        precision = np.linalg.inv(covariance)
        error = precision @ case.residual / np.diag(precision)
        np.testing.assert_allclose(mean[k], case.setup["response"] - error, atol=0.03)
        np.testing.assert_allclose(sd[k], np.diag(precision) ** -0.5, rtol=3e-3)


def test_joint_draws_have_the_kriged_mean_and_sd():
    case = known(0)
    mean, covariance = case.kriged(case.xy, 2)
    found = case.predictor.at_rows(repeated(2, 600), 1) - 2 * (case.setup["covariates"][:, 0] - 1)
    np.testing.assert_allclose(found.mean(axis=0), mean, atol=0.08)
    np.testing.assert_allclose(found.std(axis=0), np.sqrt(np.diag(covariance)), rtol=0.12)


@dense_and_by_neighbours
def test_replicates_have_the_models_covariance(neighbours):
    case = known(neighbours)
    rows = np.r_[0:6, -20:-17]
    found = case.predictor.replicate(repeated(0, 1500), np.random.default_rng(0), rows)
    np.testing.assert_allclose(np.cov(found.T), case.covariances[0][np.ix_(rows, rows)], atol=0.25)


def test_simulated_responses_follow_their_own_prior_draws():
    frame = made.points(30)
    xy = frame[["x", "y"]].to_numpy()
    found = sz.GP(scales=2, **made.ROUND).simulate(sz.Observations(frame, "z"), draws=150)
    assert stats.kstest(found["long_share"], stats.uniform(0.01, 0.98).cdf).pvalue > 0.01
    white = []
    for k in range(150):
        draw = {name: found[name].values[k] for name in found.data_vars}
        covariance = two_scales(xy, xy, draw, cdist(xy, xy).max()) + draw["tau"] ** 2 * np.eye(30)
        white.append(np.linalg.solve(np.linalg.cholesky(covariance), draw["response"] - draw["alpha"]))
    assert np.std(white) == pytest.approx(1, abs=0.035)


@cache
def field(kind, count, seed=0):
    """Readings of a field with `TRUTH`'s two scales, with one of them, or with none."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 10, (count, 2))
    distances = cdist(xy, xy)
    scaled = 4.743864518390579 * distances / TRUTH["range"]
    parts = {
        "short": (1 + scaled) * np.exp(-scaled),
        "long": 0.05 ** (distances / distances.max()),
        "none": 0,
    }
    parts["both"] = (1 - TRUTH["long_share"]) * parts["short"] + TRUTH["long_share"] * parts["long"]
    covariance = TRUTH["sigma"] ** 2 * parts[kind] + TRUTH["tau"] ** 2 * np.eye(count)
    z = np.linalg.cholesky(covariance) @ rng.normal(size=count)
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z})


def choice(frame, **settings):
    setup = sz.GP(**settings, **made.ROUND).checked_setup(sz.Observations(frame, "z"), 1)
    (note,) = [note for note in setup.notes if note.startswith("--scales auto chose")]
    assert ("long_range" in setup.constants.attrs) == ("chose two scales" in note)
    return note


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["short", "long", "none"])
def test_auto_keeps_one_scale_where_there_is_no_second(kind, seed):
    assert "chose one scale: at 700 locations" in choice(field(kind, 700, seed))


def test_auto_finds_two_scales_whatever_the_order_of_the_rows():
    frame = field("both", 2000)
    assert "chose two scales" in choice(frame)
    assert choice(frame[::-1]) == choice(frame)


def test_auto_leaves_a_users_prior_on_the_range_its_meaning():
    assert "chose one scale: the prior" in choice(field("both", 2000), priors={"range": (3, 9)})


def test_auto_tries_nothing_on_few_locations_or_on_a_line():
    assert "from 500 locations" in choice(made.points())
    assert "along a line" in choice(field("both", 700).assign(y=0.0))


@pytest.mark.parametrize("name", ["gp-binomial", "gp-censored"])
def test_a_sampled_process_has_one_scale(name):
    notes = sz.GP().checked_setup(made.observed(name), 1).notes
    assert any("chose one scale: a second needs exact values" in note for note in notes)
    with pytest.raises(sz.InputError, match="--scales 2 needs exact values with normal noise"):
        sz.GP(scales=2).checked_setup(made.observed(name), 1)


@pytest.mark.parametrize("bad", [0, 3, "two", None, True, 1.5])
def test_another_number_of_scales_is_refused(bad):
    with pytest.raises(sz.InputError, match="--scales takes auto, 1 or 2"):
        sz.GP(scales=bad)


def test_a_window_that_misses_the_posterior_is_widened(monkeypatch):
    def corner(process, clusters, bounds):
        return replace(bounds.r, u=Axis(1.5, 1.8, 0), w=Axis(-4.0, -3.5, 0))

    model = sz.GP(scales=2, **made.ROUND)
    setup = model.checked_setup(sz.Observations(field("both", 120), "z"), 1)
    _, whole = model.program(setup).fast()
    monkeypatch.setattr(tabulation, "_first_window", corner)
    _, found = model.program(setup).fast()
    for name in ("u", "w"):
        centres = [each[name].constrain(each[name].centre) for each in (found, whole)]
        assert centres[0] == pytest.approx(centres[1], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("count", [600, 2500])
def test_a_fit_in_a_window_recovers_the_truth(count):
    fit = sz.GP(scales=2, **made.ROUND).fit(sz.Observations(field("both", count), "z"), quiet=True)
    assert fit.diagnostics.converged and fit.diagnostics.table_error < 0.05
    summary = fit.summary().loc[list(TRUTH)]
    assert (abs(summary["mean"] - pd.Series(TRUTH)) < 3 * summary["sd"]).all()


def test_the_flag_reaches_the_fit_its_report_and_its_run_file(ok, tmp_path):
    made.points(50).to_csv(tmp_path / "rows.csv")
    flags = "--response", "z", "--model", "gp", "--scales", 2, *made.QUICK_FLAGS
    ok("fit", tmp_path / "rows.csv", *flags, "--out", tmp_path / "fit")
    fit = sz.load(tmp_path / "fit")
    assert fit.model.scales == 2 and "long_share" in fit.summary().index
    (text,) = methods({"GP": fit}).text
    assert "two scales (a short-range matern32" in text and "0.99 for the long scale's share" in text
    assert tomllib.loads((tmp_path / "fit" / "run.toml").read_text())["scales"] == "2"
    fit.export(tmp_path / "export")
    assert json.loads((tmp_path / "export" / "data.json").read_text())["scales"] == 2


@pytest.mark.parametrize("folder", ["format2", "format3"])
def test_a_fit_saved_without_the_setting_has_one_scale(folder):
    assert sz.load(FIXTURES / folder / "gp").model.scales == 1


@pytest.mark.parametrize(
    ("version", "given", "expected"), [(1, {}, 1), (2, {}, 1), (3, {}, "auto"), (2, {"scales": 2}, 2)]
)
def test_old_run_files_keep_one_scale(version, given, expected):
    settings = Settings.checked("fit", {"data": "rows.csv", "response": "z", "model": "gp"} | given, version)
    assert build.models(settings, ["gp"])["gp"].scales == expected


def test_a_comparison_by_folds_and_arviz_take_two_scales():
    models = {"two": sz.GP(scales=2, **made.ROUND), "one": sz.GP(scales=1, **made.ROUND)}
    result = sz.compare(models, sz.Observations(made.points(50), "z", "w"), folds=2, **made.QUICK)
    assert not result.failures and "long_share" not in result.fits["one"].summary().index
    tree = result.fits["two"].to_arviz()
    assert "long_share" in tree["posterior"] and "long_share" in tree["prior"]
    assert np.isfinite(tree["log_likelihood"]["response"]).all()
