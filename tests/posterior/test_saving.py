"""Saved fits and run files, now and from released formats.

The folders under fixtures/ stand for what users have stored. Never change or regenerate one: for a
new format, add a folder with `python -m tests.fixtures.make`.
"""

import json
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.io.store import FORMAT_VERSION
from spatialzoo.runs.settings import RUN_FORMAT
from tests import made
from tests.programs import problem_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
RESULTS = ["mean", "sd", "lower", "upper"]


@pytest.mark.parametrize("name", [*made.SMALL_MODELS, *made.LATENT_FITS])
def test_a_fit_comes_back_whole(name, tmp_path, two_kriging_runs):
    fit, new = made.fit_of(name), made.areas(3)
    fit.save(tmp_path / "fit")
    loaded = sz.load(tmp_path / "fit")
    xr.testing.assert_equal(loaded.idata, fit.idata)
    assert (loaded.model, loaded.diagnostics, loaded.notes) == (fit.model, fit.diagnostics, fit.notes)
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
    assert {file.suffix for file in (tmp_path / "fit").iterdir()} <= {".json", ".nc", ".parquet", ".csv"}
    with pytest.raises(sz.InputError, match="not empty"):
        fit.save(tmp_path / "fit")


def test_a_users_own_basis_is_saved_without_its_code(tmp_path):
    fit = sz.Bradley(basis=lambda xy: np.sin(xy)).fit(made.observed("bradley"), **made.QUICK)
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        sz.load(tmp_path / "fit").predict(made.areas(3)), fit.predict(made.areas(3))
    )


STORED = [(1, name) for name in ("cgp", "cgp0", "fr", "fsa", "bradley", "block_gp", "stack")]
STORED += [(version, name) for version in (2, 3) for name in (*made.SMALL_MODELS, *made.LATENT_FITS, "stack")]
STORED += [(3, "gp-two-scales"), (3, "bym2-ep"), (3, "gp-tweedie"), (3, "fr-formula")]


@pytest.mark.parametrize(("version", "name"), STORED)
def test_stored_fits_predict_as_they_did(version, name):
    folder = FIXTURES / f"format{version}"
    expected = pd.read_csv(folder / "expected.csv").query("model == @name")
    found = sz.load(folder / name).predict(expected[["x", "y", "w"]])
    np.testing.assert_allclose(found[RESULTS], expected[RESULTS], rtol=1e-3)


@pytest.mark.parametrize("version", range(1, RUN_FORMAT + 1))
def test_a_stored_run_file_still_runs(version, run, tmp_path):
    assert run("run", FIXTURES / f"format{version}/run/run.toml", "--out", tmp_path / "out")[0] == 0
    assert sz.load(tmp_path / "out/fr").sampler.seed == 5
    assert tomllib.loads((tmp_path / "out/run.toml").read_text())["format"] == version


def test_a_format_1_run_file_keeps_the_defaults_that_it_had(run, tmp_path):
    made.points().to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "run.toml").write_text(
        'format = 1\ncommand = "fit"\ndata = "p.csv"\nresponse = "z"\nmodel = "cgp0"\nchains = 1'
    )
    assert run("run", tmp_path / "run.toml", "--out", tmp_path / "out")[0] == 0
    fit, recorded = sz.load(tmp_path / "out"), tomllib.loads((tmp_path / "out/run.toml").read_text())
    assert (fit.sampler.draws, fit.sampler.extensions) == (2000, 0)
    assert (fit.model.priors.pooling, fit.model.membership) == (0, "nearest")
    assert (recorded["format"], recorded["record"]["fits"]["fit"]["draws"]) == (1, 2000)


def test_a_format_1_point_fit_still_ignores_the_variances_that_it_ignored():
    fit = sz.load(FIXTURES / "format1/fsa")
    before = fit.predict(made.points(3))
    fit.idata["constant_data"]["error_variance"].values[:] = 5
    pd.testing.assert_frame_equal(fit.predict(made.points(3)), before)


@pytest.mark.parametrize("name", made.SMALL_MODELS)
def test_an_exported_program_runs_without_spatialzoo(name, tmp_path, run):
    import stanli

    made.fit_of(name).save(tmp_path / "fit")
    assert run("export", tmp_path / "fit", "--out", tmp_path / "stan")[0] == 0
    program = stanli.Model(stan_file=tmp_path / f"stan/{name}.stan", data=str(tmp_path / "stan/data.json"))
    start = program.unconstrain(json.loads((tmp_path / "stan/init.json").read_text()))
    problem = problem_of(replace(made.SMALL_MODELS[name], likelihood="exact"), made.observed(name))[1]
    assert program.log_prob_grad(start)[0] == pytest.approx(embedded.build(problem).log_prob_grad(start)[0])
    exported = iter((tmp_path / f"stan/{name}.stan").read_text().splitlines())
    plain = made.SMALL_MODELS[name].stan_source(includes=True).splitlines()
    assert all(line in exported for line in plain)  # In order, among the lines for generated quantities.


def rewrite(folder, **changes):
    (folder / "fit.json").write_text(json.dumps(json.loads((folder / "fit.json").read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda f: (f / "posterior.nc").write_bytes((f / "posterior.nc").read_bytes()[:999]),
            "damaged: posterior.nc",
        ),
        (lambda f: (f / "units.parquet").unlink(), "damaged: units.parquet"),
        (lambda f: (f / "fit.json").write_text("{"), "damaged: fit.json"),
        (lambda f: (f / "fit.json").unlink(), "not a whole fit"),
        (lambda f: rewrite(f, schema={}), "damaged"),
        (lambda f: rewrite(f, format=FORMAT_VERSION + 1), "newer spatialzoo"),
    ],
)
def test_a_damaged_or_newer_fit_gets_a_message(damage, message, tmp_path):
    damage(shutil.copytree(FIXTURES / "format1/bradley", tmp_path / "fit"))
    with pytest.raises(sz.InputError, match=message):
        sz.load(tmp_path / "fit")
