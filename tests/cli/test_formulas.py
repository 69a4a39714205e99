"""Formulas and lists of families, as flags and in run files."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo.evaluate.compare import _Prepared
from spatialzoo.runs import build
from spatialzoo.runs.default_models import models_to_compare
from spatialzoo.runs.settings import Settings
from tests import made

EP = "--method ep --draws 100"
ODD = "<b>../w, 2"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = made.points().assign(farm=np.arange(90) % 9)
    frame.to_csv("points.csv", index=False)
    made.with_counts(frame, "negbin").rename(columns={"w": ODD}).to_csv("counts.csv", index=False)
    made.areas().set_crs(5070).to_file("areas.gpkg")


def test_compare_takes_several_and_resumes_and_repeats(ok, run, monkeypatch):
    formulas = ["z ~ 1", f"z ~ `{ODD}`"]
    line = f"compare counts.csv --family poisson,negbin --exposure n --models linear {EP} --folds 2 --out o"
    flags = [*line.split(), "--fold-by", "farm", "--stack", "--skip", "linear-poisson-f1"]
    flags += ["--formula", formulas[0], "--formula", formulas[1]]
    fit = _Prepared.fit

    def fails_for_poisson(prepared, sampler):
        if prepared.train.schema.family == "poisson":
            raise sz.FitError("out of luck")
        return fit(prepared, sampler)

    with monkeypatch.context() as patch:
        patch.setattr(_Prepared, "fit", fails_for_poisson)
        patch.setattr("spatialzoo.runs.folders._write_comparison", lambda *_: None)
        assert run(*flags)[0] == 1
    printed = ok("", *flags)
    assert "Resuming: fold 2 of linear-negbin-f2" in printed
    assert "Resuming: linear-poisson" not in printed
    scores = pd.read_csv("o/scores.csv")
    assert scores["family"].tolist() == ["negbin", "poisson", "negbin"]
    assert scores["formula"].tolist() == [formulas[0], formulas[1], formulas[1]]
    assert {path.name for path in Path("o").iterdir() if path.is_dir()} == {*scores["model"], "stack"}
    assert sz.load("o/linear-poisson-f2").schema.terms != sz.load("o/linear-negbin-f1").schema.terms
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;../w, 2" in page and ODD not in page
    record = Path("o/run.toml")
    assert tomllib.loads(record.read_text())["formula"] == formulas
    record.write_text("no_report = true\n" + record.read_text())
    ok("run o/run.toml --out again")
    again = pd.read_csv("again/scores.csv")
    pd.testing.assert_frame_equal(scores.drop(columns="seconds"), again.drop(columns="seconds"))


def test_default_models_that_cannot_be_are_left_out_and_a_repeat_skips_them(capsys):
    given = {"data": "points.csv", "formula": ["z ~ w", "z ~ s(w, k=5)"], "basis": "2"}
    settings = Settings.checked("compare", given)
    names, skip = models_to_compare(settings, build.variants(settings))
    assert names == ["cgp", "cgp0", "fr", "fsa", "gp", "linear"]
    assert skip == ["cgp-f2", "cgp0-f2", "fsa-f2"]
    assert "cgp0-f2 is left out" in capsys.readouterr().err
    settings = Settings.checked("compare", given | {"formula": "z ~ s(w, k=5)"})
    assert models_to_compare(settings, build.variants(settings)) == (["fr", "gp", "linear"], [])


def test_what_was_left_out_is_recorded():
    from spatialzoo.runs.folders import compare

    given = {"data": "points.csv", "response": "z", "family": ["normal", "student"], "basis": "2"}
    chosen = compare(Settings.checked("compare", given | {"anisotropy": "none", "skip": "cgp-normal"})).chosen
    assert chosen == {
        "models": ["cgp0", "fr", "fsa", "gp", "linear"],
        "skip": ["cgp0-student", "fsa-student"],
    }


@pytest.mark.parametrize(
    ("line", "out", "result"),
    [
        (f"fit points.csv --model linear {EP} --no-report", "{}", "{}/summary.csv"),
        (f"regionalize areas.gpkg --rank 4 --regions 3 {EP} --no-report", "{}", "{}/fit/summary.csv"),
        ("krige points.csv points.csv --kind average --anisotropy none --of surface", "{}.csv", "{}.csv"),
        ("cluster points.csv --clusters 3 --on residuals", "{}.csv", "{}.csv"),
    ],
    ids=lambda text: text.split()[0],
)
def test_a_plain_formula_is_the_response_and_the_covariates(ok, line, out, result):
    ok(line, "--formula", "z ~ w", "--out", out.format("a"))
    ok(line, "--response", "z", "--covariates", "w", "--out", out.format("b"))
    pd.testing.assert_frame_equal(*(pd.read_csv(result.format(name)) for name in "ab"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare points.csv", "needs --response COL, or a --formula"),
        ("krige points.csv points.csv --kind average", "needs --response COL, or a --formula"),
        ("cluster points.csv", "one of --response, --formula and --fit"),
        ("regionalize areas.gpkg --formula z~w --response z", "--formula or --response, and not both"),
        ("compare points.csv --formula z~1 --covariates w", "--formula or --covariates, and not both"),
        ("fit points.csv --model gp --formula z~1 --formula z~w", "fit takes one --formula"),
        ("compare counts.csv --response z --family normal --family poisson", "cannot be ranked against"),
        ("compare points.csv --formula z~w --formula z~s(w) --models linear,cgp", "cgp-f2 (z~s(w)): "),
        ("compare points.csv --formula z~w --formula z~ww", "'w'"),
    ],
)
def test_bad_settings_exit_with_2_and_write_nothing(run, line, message):
    status, printed = run(*line.split(), "--out", "o.csv")
    assert (status, message in printed) == (2, True), printed
    assert not Path("o.csv").exists()
