"""The programs as a real CmdStan compiles them, against the embedded engine. No test here skips."""

import hashlib
import json
import subprocess
import tomllib

import arviz_stats
import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo.base.resources import cache_folder, shipped
from spatialzoo.engines import cmdstan_home, embedded
from spatialzoo.engines.cmdstan import CmdStan
from spatialzoo.engines.cmdstan_build import Build
from spatialzoo.engines.cmdstan_calls import Runner
from spatialzoo.zoo import MODELS
from tests import made
from tests.cmdstan import cases
from tests.cmdstan.cases import EXPORTED, FITTED, THREADED, Case
from tests.programs import plausible_points, problem_of

pytestmark = pytest.mark.cmdstan


@pytest.fixture(autouse=True)
def needs_cmdstan(has_cmdstan):
    assert has_cmdstan, cmdstan_home.why_unusable()


def test_every_file_of_stan_is_in_a_compiled_program():
    problems = cases.every_problem()
    assert all(Build.of(problem).executable.exists() for problem in problems)
    programs = [set(problem.source.splitlines()) for problem in problems]
    left_out = []
    for file in shipped("stan").rglob("*.stan"):
        lines = {x for x in file.read_text(encoding="utf-8").splitlines() if "#include" not in x}
        if not any(lines <= program for program in programs):
            left_out.append(file)
    assert not left_out
    assert {case.name for case in FITTED} == {case.name for case in EXPORTED} == set(MODELS)


def assert_same_density(problem, folder):
    ours = embedded.build(problem)
    points = plausible_points(ours, problem, 3)
    density, gradient = zip(*map(ours.log_prob_grad, points), strict=True)
    theirs = Runner(CmdStan().executable(problem), folder, problem).log_densities(points)
    assert np.isfinite(theirs).all()
    np.testing.assert_allclose(gradient, theirs[:, 1:], 1e-7, 1e-7)
    assert np.ptp(density - theirs[:, 0]) < 1e-6  # The two may drop different constants.


@pytest.mark.parametrize("case", FITTED, ids=str)
def test_a_fits_density_and_gradient(case, tmp_path):
    assert_same_density(cases.problem(case), tmp_path)
    if case.name in made.POINT_MODELS and not case.family:  # Repeated places take other branches.
        assert_same_density(problem_of(case.model, made.observed(f"{case.name}-readings"))[1], tmp_path)


@pytest.mark.parametrize("name", cases.MINIMAL)
def test_a_first_programs_density_and_gradient(name, tmp_path):
    assert_same_density(cases.minimal_problem(name), tmp_path)


@pytest.mark.parametrize("case", EXPORTED, ids=str)
def test_an_export(case, tmp_path, monkeypatch):
    """Its density on two threads; and its `log_lik`, from the exported files alone."""
    monkeypatch.setenv("STAN_NUM_THREADS", "2")
    problem = cases.exported_problem(case)
    assert_same_density(problem, tmp_path)

    for name, text in cases.export(case).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    still = "algorithm=fixed_param", "num_warmup=0", "num_samples=1"
    (theirs,) = sampled(CmdStan().executable(problem), tmp_path, *still).filter(like="log_lik").to_numpy()
    ours = embedded.build(problem)
    start = ours.unconstrain(json.loads((tmp_path / "init.json").read_text()))
    np.testing.assert_allclose(theirs, embedded.constrained(ours, start[None])["log_lik"][0], 1e-6, 1e-6)


def sampled(executable, folder, *settings):
    files = "data", "file=data.json", "init=init.json", "random", "seed=1", "output", "sig_figs=12"
    subprocess.run([executable, "sample", *settings, *files], cwd=folder, check=True)
    return pd.read_csv(folder / "output.csv", comment="#")


def test_cmdstan_alone_compiles_and_samples_an_export():
    """Against least squares. The folder is kept, so that make has work only when the export changes."""
    case = Case("linear")
    files = cases.export(case)
    home = cmdstan_home.find()
    key = hashlib.sha256(repr((files["linear.stan"], home)).encode()).hexdigest()[:20]
    folder = cache_folder().absolute() / "exports" / key
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        if name != "linear.stan" or not (folder / "linear").exists():
            (folder / name).write_text(text, encoding="utf-8")
    make = "make", "STAN_THREADS=true", f"CXX={home.compiler}", folder / "linear"
    subprocess.run(make, cwd=home.path, check=True)

    y_rep = sampled(folder / "linear", folder).filter(like="y_rep")
    frame = case.data.table.frame
    line = np.polyval(np.polyfit(frame["w"], frame["z"], 1), frame["w"])
    sd = np.std(frame["z"] - line)
    np.testing.assert_allclose(y_rep.mean(), line, atol=0.2 * sd)
    assert y_rep.std().mean() == pytest.approx(sd, rel=0.1)


def assert_same_posterior(theirs, ours):
    """Each mean agrees within its Monte Carlo error."""
    assert theirs.idata.attrs["engine"] == "cmdstan"
    one, other = (fit.idata["posterior"].to_dataset() for fit in (theirs, ours))
    assert dict(one.sizes) == dict(other.sizes)
    assert set(one) == set(other)
    for name in one:
        if one[name].size:
            gap = abs(one[name].mean(("chain", "draw")) - other[name].mean(("chain", "draw")))
            error = np.hypot(*(arviz_stats.mcse(x[[name]])[name].fillna(0) for x in (one, other)))
            assert (gap <= 6 * error + 1e-9).all(), name


@pytest.mark.parametrize("case", FITTED, ids=str)
def test_each_model_samples_alike_through_cmdstanpy(case):
    how = {"chains": 4, "warmup": 200, "draws": 400, "quiet": True}
    assert_same_posterior(*(case.model.fit(case.data, engine=x, **how) for x in ("cmdstan", "embedded")))


@pytest.mark.parametrize("case", [Case("fsa"), Case("block_gp")], ids=str)
def test_one_seed_gives_both_engines_the_same_laplace_approximation(case):
    how = {"method": "laplace", "draws": 100, "quiet": True}
    fits = [case.model.fit(case.data, engine=engine, **how) for engine in ("cmdstan", "embedded")]
    theirs, ours = (fit.summary() for fit in fits)
    assert ((theirs["mean"] - ours["mean"]) / ours["sd"]).abs().max() < 0.06


def test_auto_takes_cmdstan_for_threads_and_records_it(ok, tmp_path):
    made.points(240).to_csv(tmp_path / "rows.csv", index=False)
    model = f"--model {THREADED.name} --clusters 4 --anisotropy none --likelihood exact"
    sampler = "--threads-per-chain 2 --chains 1 --warmup 4 --draws 4"
    printed = ok(
        f"fit --response z --no-report {model} {sampler}", tmp_path / "rows.csv", "--out", tmp_path / "a"
    )
    assert "Engine: cmdstan" in printed
    assert "Compiling" not in printed
    assert tomllib.loads((tmp_path / "a/run.toml").read_text())["engine"] == "cmdstan"
    fit = sz.load(tmp_path / "a")
    assert fit.idata.attrs["engine"] == "cmdstan"
    assert not any("had no effect" in note for note in fit.notes)


def test_compile_finds_the_executable_that_a_fit_ran(ok):
    assert "1 program, 0 newly compiled" in ok("compile cgp")
