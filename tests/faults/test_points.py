"""Point data as people have it. Each input is simulated, and a `_truth` file holds the right answers."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo import Observations

SHORT = {"chains": 2, "warmup": 200, "draws": 200, "quiet": True}


@pytest.fixture(autouse=True)
def inputs(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "points")


def covered(found, column):
    return found[column].between(found["lower"], found["upper"]).mean()


def rmse(found, column):
    return np.sqrt(np.mean((found["mean"] - found[column]) ** 2))


def test_held_out_stations_score_as_new_places_do():
    result = sz.compare({"cgp0": sz.CGP0(), "fr": sz.FR()}, Observations("stations.csv", "z"), **SHORT)
    station = pd.read_csv("stations.csv")["station"]
    held = station.index.isin(result.predictions["cgp0"].index)
    assert not set(station[held]) & set(station[~held])
    assert result.scores["rmse"].min() > 0.7
    assert "share their locations" in " ".join(result.verdict)


def simulated_stations(seed):
    """60 stations that were each observed 8 times, and one observation at each of 200 new locations."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 100, (260, 2))
    field = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 10)) @ rng.normal(size=len(xy))
    rows = np.r_[np.arange(60).repeat(8), np.arange(60, 260)]
    frame = pd.DataFrame({"x": xy[rows, 0], "y": xy[rows, 1], "z": rng.normal(field[rows], 0.2)})
    return Observations(frame[:480], "z"), frame[480:]


@pytest.mark.parametrize("model", [sz.CGP0(), sz.FR()], ids=["cgp0", "fr"])
def test_repeated_observations_give_honest_intervals_at_new_locations(model):
    """Coverage varies by some points from one field to the next, so the claim is of several."""
    coverage = []
    for seed in range(5):
        stations, new = simulated_stations(seed)
        coverage.append(covered(model.fit(stations, **SHORT).predict(new), "z"))
    assert 0.9 <= np.mean(coverage) <= 0.99, coverage


def test_a_test_rows_margin_does_not_reveal_its_response():
    fit = sz.Bradley().fit(Observations("leak_train.csv", "z", moe="moe", transform="log"), **SHORT)
    low, high = (
        fit.scored(Observations(f"leak_test_{value}.csv", "z", moe="moe", transform="log"))
        for value in (13, 10000)
    )
    pd.testing.assert_frame_equal(*(x[["mean", "sd", "lower", "upper"]] for x in (low, high)))


@pytest.mark.parametrize(("of", "column", "sd"), [("surface", "surface", 0.37), (None, "z", 0.62)])
def test_kriging_at_a_noisy_station(of, column, sd):
    found = sz.krige(Observations("noisy.csv", "z"), "noisy_truth.csv", of=of).table
    assert found["sd"].mean() == pytest.approx(sd, rel=0.25)
    assert covered(found, column) >= 0.9
    assert set(found["predicts"]) == {of or "reading"}


@pytest.mark.slow
def test_the_block_gp_at_repeated_stations():
    fit = sz.BlockGP().fit(
        Observations("repeats.csv", "z"), **SHORT | {"chains": 1, "warmup": 100, "draws": 50}
    )
    for of, column, sd in (("surface", "surface", 0.21), (None, "z", 0.54)):
        found = fit.predict("repeats_truth.csv", of=of)
        assert found["sd"].mean() == pytest.approx(sd, rel=0.15)
        assert rmse(found, column) == pytest.approx(sd, rel=0.25)
    assert min(covered(found, "z"), covered(found, "surface")) >= 0.9


def test_bradley_on_points_without_variances():
    fit = sz.Bradley().fit(Observations("bradley_points.csv", "z"), **SHORT)
    reading, surface = (fit.predict("bradley_points_truth.csv", of=of) for of in (None, "surface"))
    assert min(covered(reading, "z"), covered(reading, "surface")) >= 0.9
    assert rmse(surface, "surface") == pytest.approx(surface["sd"].mean(), rel=0.3)


@pytest.mark.parametrize(
    ("model", "most"), [(sz.CGP(), 0.6), (sz.CGP0(), 0.6), (sz.FSA(), 0.6), (sz.FR(), 0.74)]
)
def test_known_variances_are_used(model, most):
    fit = model.fit(Observations("known_errors.csv", "z", variance="var"), **SHORT)
    assert rmse(fit.predict("known_errors_truth.csv"), "z") < most
    assert (fit.diagnostics.table_error or 0) < 0.05


@pytest.mark.parametrize(
    ("name", "covariates", "words"),
    [
        ("sentinel_response", "elev", ["'z' is -9999 in 3 rows", "rows 10, 70 and 120", "--missing=-9999"]),
        ("sentinel_covariate", "elev", ["'elev' is -9999 in 3 rows", "rows 10, 70 and 120"]),
        ("geocode", "", ["row 200", "lon 0, lat 0"]),
        ("pasted_twice", "elev", ["150 rows are exact copies"]),
        ("land_cover", "cover", ["--categorical cover"]),
    ],
)
def test_suspect_values_are_named(name, covariates, words):
    (finding,) = Observations(f"{name}.csv", "z", covariates).findings
    assert [word for word in words if word not in finding] == []


def test_findings_reach_python_the_terminal_and_the_report(run, tmp_path):
    with pytest.warns(sz.FitWarning, match="-9999"):
        sz.krige(Observations("sentinel_response.csv", "z"), "clean_truth.csv")
    line = ["fit", "sentinel_response.csv", "--response", "z", "--model", "fr", "--draws", 30, "--quiet"]
    status, printed = run(*line, "--out", tmp_path / "a")
    assert (status, printed.count("-9999 in 3 rows")) == (0, 1)
    assert "-9999 in 3 rows" in (tmp_path / "a/report.html").read_text()
    status, printed = run(*line, "--missing", "-9999", "--out", tmp_path / "b")
    assert "3 rows left out" in printed
    assert "-9999 in" not in printed


def test_the_mark_for_no_data_is_remembered_in_prediction():
    fit = sz.CGP0(clusters=1).fit(Observations("sentinel_covariate.csv", "z", "elev", missing=-9999), **SHORT)
    assert fit.summary().loc["beta[0, elev]", "mean"] == pytest.approx(-0.006, abs=0.001)
    assert fit.predict("sentinel_covariate.csv")["mean"].isna().sum() == 3


def test_far_targets_are_counted(capsys):
    fit = sz.FR().fit(Observations("clean.csv", "z", "elev"), **SHORT)
    fit.predict("clean_truth.csv")
    assert "Warning" not in capsys.readouterr().err
    fit.predict("far_targets.csv")
    with warnings.catch_warnings(record=True, action="always") as caught:
        sz.krige(Observations("clean.csv", "z", "elev"), "far_targets.csv")
    for printed in (capsys.readouterr().err, " ".join(str(x.message) for x in caught)):
        assert "2 rows far outside the data" in printed
        assert "rows 2 and 3" in printed
        assert "1 row with 'elev' far outside" in printed


@pytest.mark.parametrize("days", [60, 365])
def test_a_date_is_one_term_in_days(days):
    fit = sz.CGP0(clusters=1).fit(Observations(f"dates_{days}.csv", "z", "date"), **SHORT)
    assert fit.schema.terms == ["date"]
    assert fit.summary().loc["beta[0, date]", "mean"] == pytest.approx(0.05, abs=0.008)
    assert fit.predict("dates_new.csv")["mean"].notna().all()


def test_class_codes():
    data = Observations("land_cover.csv", "z", "cover", categorical="cover")
    assert (data.schema.terms, data.findings) == (["cover=21", "cover=41", "cover=82"], [])
    assert sz.compare({"cgp0": sz.CGP0(clusters=1)}, data, **SHORT).scores["rmse"][0] < 0.6


@pytest.mark.parametrize("coded", ["drop", "bound"])
def test_non_detects_that_are_not_censored_warn_of_bias(coded):
    data = Observations("nondetects.csv", "conc", transform="log", reading=sz.Reading(coded=coded))
    assert "biases results upward" in data.findings[0]


@pytest.mark.parametrize(("response", "word"), [("cases", "counts"), ("present", "0/1")])
def test_counts_that_are_fitted_as_normal_warn(response, word):
    with pytest.warns(sz.FitWarning, match=f"{word}.*fitted as normal"):
        fit = sz.FR().fit(Observations("counts.csv", response), **SHORT)
    assert any(word in note for note in fit.notes)


@pytest.mark.parametrize("name", ["CGP", "CGP0", "FR", "FSA", "BlockGP", "Bradley"])
@pytest.mark.parametrize("level", [False, True], ids=["slanting", "level"])
def test_a_transect_is_fitted(name, level):
    train, test = (pd.read_csv(f"{x}.csv") for x in ("transect", "transect_truth"))
    train, test = (frame.assign(y=5.0) if level else frame for frame in (train, test))
    found = getattr(sz, name)().fit(Observations(train, "z"), **SHORT).predict(test)
    assert rmse(found, "z") < (0.6 if name in ("FR", "Bradley") else 0.4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sentinel_place", r"row 7: longitude -9999.*--missing=-9999"),
        ("geocode_far", r"row 40, at lon 0, lat 0"),
    ],
)
def test_a_refusal_names_the_true_cause(name, message):
    with pytest.raises(sz.InputError, match=message):
        Observations(f"{name}.csv", "z")


@pytest.mark.parametrize(("rows", "neighbours"), [(3000, None), (3001, None), (3001, 30)])
def test_block_averages_draw_on_all_their_points(rows, neighbours):
    data = Observations(pd.read_csv("points_3001.csv.gz")[:rows], "z")
    found = sz.krige(data, "blocks_truth.csv", neighbours=neighbours).table
    assert rmse(found, "truth") < 0.05
    assert rmse(found, "truth") == pytest.approx(found["sd"].mean(), rel=0.4)


def test_small_targets_under_a_log_stay_near_their_source():
    found = sz.krige(Observations("log_areas.csv", "z", transform="log"), "small_targets.csv")
    np.testing.assert_allclose(found["mean"], 13.8, rtol=0.2)


def test_quadrature_follows_the_data_and_the_range():
    found = sz.CGP0().fit(Observations("short_range.csv", "z"), **SHORT).predict("whole_square.csv")
    assert found["sd"][0] == pytest.approx(0.019, rel=0.3)
    assert found["mean"][0] == pytest.approx(10.01, abs=0.02)


def test_a_dry_half_is_no_cluster_of_its_own():
    fit = sz.CGP0().fit(Observations("dry_half.csv", "rain"), **SHORT)
    found = fit.predict("dry_half_truth.csv")
    assert fit.diagnostics.max_rhat < 1.05
    assert found["sd"][found["rain"] > 0].min() > 0.01
    assert any("'rain' is constant" in note for note in fit.notes)
    with pytest.raises(sz.InputError, match="'rain' is constant in one cluster"):
        sz.CGP0(clusters=pd.read_csv("dry_half.csv")["x"] < 50).fit(Observations("dry_half.csv", "rain"))
