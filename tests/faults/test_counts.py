"""Counts, 0/1 responses and non-detects, from files to answers; and what is refused."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import spatialzoo as sz
from spatialzoo.evaluate.checks import count_checks, predictive_checks
from tests import made

POINTS = Path(__file__).parent / "points"
COUNTS = Path(__file__).parent / "counts"
POISSON = {"family": "poisson", "exposure": "n"}


def test_counts_with_an_exposure_are_never_negative_and_near_the_truth():
    data = sz.Observations(POINTS / "counts.csv", "cases", family="poisson", exposure="population")
    found = (fit := sz.GP().fit(data, **made.QUICK)).predict(POINTS / "counts_truth.csv")
    assert not fit.findings
    assert (found[["lower", "count_lower"]] >= 0).all(axis=None)
    flat = found["population"] * data.y.sum() / data.sizes.sum()
    assert (found["count_mean"] - found["true_cases"]).std() < 0.8 * (flat - found["true_cases"]).std()
    assert (found["true_cases"] / found["population"]).between(found["lower"], found["upper"]).mean() > 0.88


def test_a_0_1_response_gets_probabilities():
    fit = sz.FR().fit(sz.Observations(POINTS / "counts.csv", "present", family="binomial"), **made.QUICK)
    found = fit.predict(POINTS / "counts_truth.csv")
    assert ((found["lower"] > 0) & (found["upper"] < 1)).all()
    assert (found["mean"] - found["true_p"]).std() < 0.85 * found["true_p"].std()


def test_non_detects_are_predicted_below_their_limit():
    data = sz.Observations(
        POINTS / "nondetects.csv", "conc", transform="log", reading=sz.Reading(coded="censor")
    )
    found = sz.GP().fit(data, **made.QUICK).predict(POINTS / "nondetects_truth.csv").query("conc < 0.5")
    assert found["mean"].mean() == pytest.approx(found["conc"].mean(), abs=0.1)


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ({"z": -1}, "--family poisson", "row 3 ('-1'): a count cannot be negative"),
        ({"z": 1.5}, "--family negbin", "row 3 ('1.5'): a count must be a whole number"),
        ({"z": 99}, "--family binomial --trials n", "row 3 ('99'): there are more successes"),
        ({"z": 2, "n": 0}, "--family poisson --exposure n", "row 3 ('2'): there are cases, but 'n' is 0"),
        ({"n": -4}, "--family poisson --exposure n", "exposure cannot be negative"),
        ({}, "--family binomial", "without --trials"),
        ({}, "--exposure n", "--exposure needs --family poisson, negbin"),
        ({}, "--family poisson --transform log", "takes no --transform"),
        *(
            ({}, f"--family poisson --model {x}", "use the gp model")
            for x in ("cgp", "cgp0", "fsa", "block_gp")
        ),
    ],
)
def test_bad_counts_exit_with_2_and_name_the_rows(change, flags, message, run, tmp_path):
    frame = made.with_counts(made.points(), "binomial").astype(object)
    frame.loc[2, list(change)] = list(change.values())
    frame.to_csv(tmp_path / "p.csv", index=False)
    status, printed = run(
        "fit", tmp_path / "p.csv", "--response", "z", "--model", "gp", *flags.split(), "--out", tmp_path / "o"
    )
    assert (status, message in printed, (tmp_path / "o").exists()) == (2, True, False), printed


def test_all_zeros_and_perfect_separation_are_said_plainly():
    frame = made.points()
    with pytest.raises(sz.InputError, match="all zeros"):
        sz.GP().fit(sz.Observations(frame.assign(z=0), "z", family="poisson"))
    parted, mixed = (
        sz.Observations(frame.assign(z=1 * (frame[by] > 3)), "z", "w", family="binomial") for by in "wx"
    )
    assert ("perfect separation: by 'w'" in parted.findings[0], mixed.findings) == (True, [])


def test_a_threshold_must_be_a_possible_value():
    with pytest.raises(sz.InputError, match=r"0\.2 for 20%"):
        made.fit_of("gp-binomial").predict(made.points(3), exceeds=20)


def test_a_polygons_rate_is_the_average_of_the_rates_within_it():
    fit, (x, y) = made.fit_of("gp-binomial"), (np.indices((20, 20)).reshape(2, -1) + 0.5) / 2
    within = fit.predict(pd.DataFrame({"x": x, "y": y, "w": 1.0}))
    whole = fit.predict(gpd.GeoDataFrame({"w": [1.0]}, geometry=[shapely.box(0, 0, 10, 10)]))
    assert whole["mean"].item() == pytest.approx(within["mean"].mean(), rel=0.02)
    assert within["sd"].mean() / 20 < whole["sd"].item() < within["sd"].mean() / 1.5


def test_checks_find_overdispersion_and_extra_zeros_only_where_they_are():
    rng, frame = np.random.default_rng(0), made.points(300)
    lumpy = rng.poisson(4 * rng.gamma(1, 1, 300))
    for z, family, expected in (
        (rng.poisson(4, 300), "poisson", 0),
        (lumpy, "poisson", 1),
        (lumpy, "negbin", 0),
    ):
        fit = sz.Linear().fit(sz.Observations(frame.assign(z=z), "z", family=family), **made.QUICK)
        assert [check.excess for check in count_checks(fit)] == [expected] * 2


@pytest.mark.parametrize(
    "name",
    ["bym2-poisson", "bradley-negbin"]
    + [pytest.param(name, marks=pytest.mark.slow) for name in ("gp-binomial", "gp-censored")],
)
def test_loo_agrees_with_refits(name):
    model, data, settings = made.model_of(name), made.observed(name), made.QUICK | {"draws": 400}
    found, rows = sz.loo(model.fit(data, **settings)).pointwise, np.arange(len(data))
    chosen = [found["elpd"].argsort().iloc[3], found["elpd"].argsort().iloc[len(rows) // 2]]
    refits = [model.fit(data.keeping(rows != k), **settings).scored(data.keeping(rows == k)) for k in chosen]
    np.testing.assert_allclose(found["elpd"].iloc[chosen], pd.concat(refits)["log_score"], atol=0.2)
    assert (found["pareto_k"] > 0.7).mean() < 0.1


def test_compare_takes_the_models_that_suit_counts_and_writes_every_table(ok, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made.with_counts(made.points(60), "negbin").to_csv("p.csv", index=False)
    ok(
        "compare p.csv --response z --covariates w --family negbin --exposure n --folds 2 --stack --out o",
        *made.QUICK_FLAGS,
    )
    scores, held = (
        pd.read_csv("o/scores.csv", index_col="model"),
        pd.read_csv("o/predictions.csv").query("model == 'gp'"),
    )
    assert list(scores.index) == ["gp", "fr", "linear"]
    assert scores.loc["gp", "rmse"] == pytest.approx(
        np.sqrt(np.mean((held["count_mean"] - held["observed"]) ** 2))
    )
    assert scores.loc["gp", "log_score"] == pytest.approx(held["log_score"].mean())
    summary = pd.read_csv("o/gp/summary.csv")
    assert list(summary) == ["parameter", "mean", "sd", "lower", "upper", "ess", "rhat"]
    assert {"alpha", "beta[w]", "sigma", "range", "tau"} == set(summary["parameter"])
    ok("predict o/stack p.csv --out new.csv")
    ok("export o/gp --out stan")
    assert pd.read_csv("new.csv")["count_upper"].notna().all()


@pytest.mark.parametrize("words", [("Yes", "no"), ("Present", "Absent"), ("POS", "NEG"), (True, False)])
def test_a_binary_response_may_be_in_words(words):
    frame = made.points(20)
    high = frame["z"] > frame["z"].median()
    data = sz.Observations(frame.assign(z=np.where(high, *words)), "z", family="binomial")
    np.testing.assert_array_equal(data.y, high)


def total_of_small_counts(ok, tmp_path, *flags):
    """What fit printed, and the cases that it predicts from the same file. There were 125."""
    printed = ok(
        "fit --response cases --family poisson --exposure people --model bym2 --no-report",
        *flags,
        *made.QUICK_FLAGS,
        *("--out", tmp_path / "fit"),
    )
    ok("predict", tmp_path / "fit", *flags[:5], "--out", tmp_path / "new.csv")
    return printed, pd.read_csv(tmp_path / "new.csv")["count_mean"].sum()


JOINED = ("--boundaries", COUNTS / "small_counts.geojson", "--id", "code")


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ((COUNTS / "small_counts.geojson", "--id", "code", "--coded", "censor"), "taken as 1 to 4"),
        ((COUNTS / "small_counts_range.csv", *JOINED, "--coded", "censor"), "64 coded values"),
        ((COUNTS / "small_counts_dots.csv", *JOINED, "--suppressed", "1-4"), "64 coded values"),
    ],
)
def test_suppressed_counts_come_back(flags, told, ok, tmp_path):
    printed, total = total_of_small_counts(ok, tmp_path, *flags)
    assert told in " ".join(printed.split())
    assert total == pytest.approx(125, rel=0.12)


@pytest.mark.parametrize(
    ("name", "exposure", "warned"),
    [
        ("small_counts_dots.csv", "people", ["biases results upward"]),
        ("logged.csv", "log_people", ["--exposure takes no logarithm"]),
        ("logged.csv", "people", []),
        ("big_city.csv", "people", []),
    ],
)
def test_the_findings_of_tables_of_cases(name, exposure, warned):
    findings = sz.Observations(
        COUNTS / name, "cases", id="code", family="poisson", exposure=exposure
    ).findings
    assert len(findings) == len(warned)
    assert all(words in finding for words, finding in zip(warned, findings, strict=True))


@pytest.mark.parametrize("name", ["suppressed.geojson", "top_coded.geojson"])
def test_censored_counts_among_many_trials(name):
    reading = sz.Reading(coded="censor")
    data = sz.Observations(COUNTS / name, "cases", family="binomial", trials="people", reading=reading)
    found = sz.BYM2().fit(data, **made.QUICK).predict(COUNTS / name)[data.sides != 0]
    assert found["all_cases"].between(found["count_lower"], found["count_upper"]).mean() >= 0.85


def test_checks_fill_in_censored_counts():
    rng, frame = np.random.default_rng(0), made.points(300)
    for z, expected in ((rng.poisson(4, 300), 0), (rng.poisson(4 * rng.gamma(1, 1, 300)), 1)):
        text = np.where((z >= 1) & (z <= 4), "*", z.astype(str))
        data = sz.Observations(frame.assign(z=text), "z", family="poisson", suppressed="1-4")
        fit = sz.Linear().fit(data, **made.QUICK)
        assert [check.excess for check in count_checks(fit)] == [expected] * 2
    observed, _, simulated = predictive_checks(fit)
    assert 2.5 in observed
    assert not np.isin(simulated, [1, 2, 3, 4]).any()


@pytest.mark.slow
def test_a_run_file_compares_models_of_flagged_non_detects(ok, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = made.points(60)
    value = np.exp(frame["z"] - frame["z"].mean())
    text = value.clip(lower=0.3).astype(str).mask(value.between(1, 3), "*")
    frame.assign(z=text, flag=np.where(value < 0.3, "<", "")).to_csv("p.csv", index=False)
    Path("run.toml").write_text(
        'command = "compare"\ndata = "p.csv"\nresponse = "z"\ntransform = "log"\nmodels = "gp,linear"\n'
        'suppressed = "1-3"\ncensored = "flag"\nfolds = 2\nmethod = "laplace"\ndraws = 50\nno_report = true\n'
    )
    ok("run run.toml --out o")
    held = pd.read_csv("o/predictions.csv").query("model == 'gp'")
    assert held["censored"].value_counts()[[-1, 2]].tolist() == [(value < 0.3).sum(), (text == "*").sum()]
    assert held["observed_upper"].dropna().to_numpy() == pytest.approx(3)
    assert np.isfinite(pd.read_csv("o/scores.csv")[["crps", "log_score"]]).all(axis=None)
