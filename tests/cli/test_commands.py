"""Each command, from files to files."""

import json
import shutil
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from tests import made

SCORES = """model bias mae rmse crps interval_score coverage width
max_rhat min_ess_bulk divergences seconds elpd_loo"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made.points().to_csv("points.csv", index=False)
    made.points(15, seed=3).to_csv("new.csv", index=False)
    made.areas().set_crs(5070).to_file("areas.gpkg")
    made.cells(3, size=1.5).set_crs(5070).to_file("cells.gpkg")


def test_compare_writes_everything_and_predict_uses_it(ok, tmp_path):
    ok(
        "compare points.csv --response z --covariates w --test new.csv --basis 2 --stack --out o",
        *made.QUICK_FLAGS,
    )
    scores = pd.read_csv("o/scores.csv")
    assert set(SCORES.split()) <= set(scores)
    assert scores["model"].tolist() == ["cgp", "cgp0", "fr", "fsa", "gp", "linear", "stack"]
    assert "did not converge" in (tmp_path / "o/report.html").read_text()
    ok("predict o/cgp new.csv --out p.csv")
    found = pd.read_csv("p.csv")
    pd.testing.assert_frame_equal(found[["x", "y", "w", "z"]], pd.read_csv("new.csv"))
    assert np.sqrt(np.mean((found["mean"] - found["z"]) ** 2)) == pytest.approx(scores["rmse"][0])
    ok("predict o/stack new.csv --out p.csv --overwrite")
    ok("cluster points.csv --fit o/fr --clusters 3 --report c.html --out c.csv")
    assert pd.read_csv("c.csv")["cluster"].nunique() == 3


def test_a_run_repeats_exactly_and_says_what_has_changed(ok, tmp_path):
    ok(
        "compare points.csv --response z --models cgp0 --folds 2 --blocked --seed 7 --no-report --out a",
        *made.QUICK_FLAGS,
    )
    assert "changed" not in ok("run a/run.toml --out b")
    first, second = (pd.read_csv(f"{x}/scores.csv").drop(columns="seconds") for x in "ab")
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    record = tmp_path / "a/run.toml"
    recorded = tomllib.loads(record.read_text())
    assert [recorded[key] for key in ("format", "seed", "draws", "extensions")] == [3, 7, 30, 0]
    record.write_text(
        record.read_text().replace('numpy = "', 'numpy = "0.').replace("folds = 2\nblocked = true", "")
    )
    made.points(seed=1).to_csv("points.csv", index=False)
    printed = ok("run a/run.toml --out c")
    assert "data have changed" in printed
    assert "version of numpy has changed" in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("seeed = 1", "nearest are 'seed'"),
        ('draws = "many"', "whole number"),
        ("format = 9", "newer"),
        ("[", "TOML"),
    ],
)
def test_a_faulty_run_file_is_an_error(line, message, run, tmp_path):
    (tmp_path / "run.toml").write_text(f'command = "compare"\ndata = "points.csv"\nresponse = "z"\n{line}')
    status, printed = run("run", "run.toml", "--out", "o")
    assert status == 2
    assert message in printed


def test_fit_labels_an_approximation_and_guards_its_folder(ok, run, tmp_path):
    line = "fit points.csv --response z --model fsa --basis 2 --method laplace --draws 100 --out o"
    assert "Approximate" in ok(line, "--quiet")
    assert "Approximate" in (tmp_path / "o/report.html").read_text()
    (tmp_path / "o/mine.txt").write_text("keep")
    status, printed = run(*line.split())
    assert (status, "--overwrite" in printed) == (2, True)
    ok(line, "--overwrite", "--seed", 2)
    assert sz.load("o").sampler.seed == 2
    assert (tmp_path / "o/mine.txt").read_text() == "keep"
    assert run("predict", "o", "new.csv", "--out", "new.csv", "--overwrite")[0] == 2


def test_regionalize_then_cage(ok, tmp_path):
    columns = "areas.gpkg --response z --variance variance --rank 5"
    ok(
        f"regionalize {columns} --regions 4:6 --contiguous --floor pop=200 --sweep 3,4 --out o",
        *made.QUICK_FLAGS,
    )
    regions, units = gpd.read_file("o/regions.gpkg"), gpd.read_file("o/units.gpkg")
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    assert summary["regions"] == len(regions) == units["region"].nunique()
    assert summary["cage_mean"] == pytest.approx(regions["cage"].mean())
    assert units["strip"][0] == "00"
    ok("cage o/fit --by o/regions.gpkg --out again.csv")
    np.testing.assert_allclose(
        pd.read_csv("again.csv")[["mean", "cage"]], regions[["mean", "cage"]], rtol=1e-6
    )
    ok("cage o --by strip --out strips.geojson")
    assert gpd.read_file("strips.geojson")["region"].tolist() == [f"0{k}" for k in range(6)]


def test_compare_on_areas_takes_the_models_of_areas(ok):
    ok("compare areas.gpkg --response z --variance variance --rank 4 --no-report --out o", *made.QUICK_FLAGS)
    assert pd.read_csv("o/scores.csv")["model"].tolist() == [
        "bradley_mi",
        "bradley_givens",
        "bradley_wishart",
        "bym2",
        "linear",
    ]


def test_points_and_areas_fit_together(ok):
    made.points(40).assign(variance=0.5).to_csv("some.csv", index=False)
    made.cells(2, size=5).assign(z=[26.0, 26, 30, 30], variance=0.1).to_wkt().to_csv(
        "coarse.csv", index=False
    )
    ok("fit some.csv coarse.csv --response z --variance variance --model bradley --out o", *made.QUICK_FLAGS)
    ok("predict o coarse.csv --out p.csv")
    np.testing.assert_allclose(pd.read_csv("p.csv")["mean"], [26, 26, 30, 30], atol=0.8)


def test_krige_matches_python_and_repeats_from_a_run_file(ok, tmp_path):
    ok("krige areas.gpkg cells.gpkg --response pop --kind total --report k.html --out k.gpkg")
    expected = sz.krige(sz.Observations("areas.gpkg", "pop"), "cells.gpkg", kind="total")
    np.testing.assert_allclose(gpd.read_file("k.gpkg")[["mean", "sd"]], expected[["mean", "sd"]])
    ok("krige points.csv new.csv --response z --kind average --out k.csv")
    assert pd.read_csv("k.csv")["mean"].between(20, 36).all()
    settings = (
        'command = "krige"\nsource = "areas.gpkg"\ntarget = "cells.gpkg"\nresponse = "pop"\nkind = "total"'
    )
    (tmp_path / "run.toml").write_text(settings)
    ok("run run.toml --out first")
    shutil.move("first", "moved")
    ok("run moved/run.toml --out second")
    np.testing.assert_allclose(gpd.read_file("second/result.gpkg")["mean"], expected["mean"])


@pytest.mark.slow
def test_block_gp_has_the_same_fit_and_report(ok, tmp_path):
    ok("fit areas.gpkg --response z --variance variance --model block_gp --out o", *made.QUICK_FLAGS)
    assert "R-hat" in (tmp_path / "o/report.html").read_text()
    assert sz.load("o").predict("cells.gpkg")["sd"].gt(0).all()


def test_cluster_keeps_every_row_and_counts_the_gaps(ok):
    frame = made.points()
    frame.loc[0, "z"] = frame.loc[1, "x"] = np.nan
    frame.to_csv("gaps.csv", index=False)
    printed = ok(
        "cluster gaps.csv --response z --clusters elbow --method divisive --report c.html --out c.csv --quiet"
    )
    assert pd.read_csv("c.csv")["cluster"].isna().tolist() == [False, True] + [False] * 88
    assert printed.count("1 row left out") == 2


def test_doctor(ok):
    printed = ok("doctor")
    assert "stanli" in printed
    assert "cmdstanpy" in printed


def test_expectation_propagation_serves_every_command(ok, tmp_path):
    made.with_counts(made.areas(), "poisson").set_crs(5070).to_file("counts.gpkg")
    counts = "counts.gpkg --response z --covariates w --family poisson --exposure n --method ep --draws 100"
    ok(f"compare {counts} --folds 3 --stack --out o")
    assert set(pd.read_csv("o/scores.csv")["status"].dropna()) == {"approximate"}
    page = (tmp_path / "o/report.html").read_text()
    assert "expectation propagation" in page and "Laplace" not in page
    ok("predict o/stack counts.gpkg --by strip --out strips.csv")
    assert set(pd.read_csv("strips.csv")["method"]) == {"ep (approximate)"}
    ok("run o/run.toml --out again")
    assert (tmp_path / "again/bym2/summary.csv").read_text() == (tmp_path / "o/bym2/summary.csv").read_text()
    ok(f"regionalize {counts} --regions 4 --out r")
    assert set(gpd.read_file("r/regions.gpkg")["method"]) == {"ep (approximate)"}
