"""Which engine `auto` takes, what it says, and what a run file keeps of that."""

import shutil
import sys
import tomllib
from dataclasses import replace

import pytest

import spatialzoo as sz
from spatialzoo.engines import choice
from spatialzoo.engines.choice import auto, choose_engine
from spatialzoo.engines.cmdstan import CmdStan
from spatialzoo.engines.cmdstan_build import compile_all
from spatialzoo.engines.embedded import Embedded
from spatialzoo.engines.protocol import Problem
from tests import made

HEAVY = Problem("dense", "", {}, {}, [], heavy=True)
LIGHT = replace(HEAVY, heavy=False)
THREADS = sz.Sampler(threads_per_chain=2)
FLAGS = "--response z --chains 1 --warmup 20 --draws 10 --no-report"


@pytest.mark.parametrize(
    ("problem", "sampler", "engine", "why"),
    [
        (HEAVY, THREADS, "cmdstan", "threads pay on dense"),
        (LIGHT, THREADS, "embedded", "costs too little"),
        (HEAVY, sz.Sampler(chains=1), "embedded", "--threads-per-chain"),
        (HEAVY, sz.Sampler(threads_per_chain=1), "embedded", "--threads-per-chain"),
        (HEAVY, replace(THREADS, method="laplace"), "embedded", "Laplace"),
    ],
)
def test_auto_follows_the_job_and_neither_the_cores_nor_the_cache(
    problem, sampler, engine, why, home, monkeypatch
):
    first = auto(problem, sampler)
    assert first.engine == engine
    assert why in first.reason
    compile_all([problem])
    monkeypatch.setenv("SPATIALZOO_CORES", "64")
    assert auto(problem, sampler) == first


def test_without_cmdstan_auto_is_embedded_and_asking_for_it_is_an_error():
    assert auto(HEAVY, THREADS).engine == "embedded"
    with pytest.raises(sz.InputError, match="install_cmdstan"):
        choose_engine("cmdstan")


def test_without_stanli_cmdstan_is_the_engine(home, monkeypatch, run):
    monkeypatch.setitem(sys.modules, "stanli", None)
    assert auto(LIGHT, sz.Sampler()).engine == "cmdstan"
    with pytest.raises(sz.InputError, match="Use --engine cmdstan"):
        choose_engine("embedded")
    shutil.rmtree(home)
    with pytest.raises(sz.InputError, match=r"musl.*CmdStan is the engine"):
        choose_engine("auto")
    assert "CmdStan is the engine" in run("doctor")[1]


@pytest.fixture
def rows(tmp_path):
    made.points(50).to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "rows.csv"


@pytest.mark.parametrize("cause", ["is not built", "without no-such-compiler", "2.30 is too old"])
def test_a_cmdstan_that_cannot_compile_is_passed_over_with_a_note(cause, home, rows, ok, run, monkeypatch):
    assert "not usable" not in ok("doctor")
    if "built" in cause:
        (home / "bin/stanc").unlink()
    elif "compiler" in cause:
        monkeypatch.setenv("CXX", "no-such-compiler")
    else:
        (home / "makefile").write_text("CMDSTAN_VERSION := 2.30.1\n")
    assert cause in ok("doctor")
    fit = f"fit {rows} {FLAGS} --model linear --quiet --out {rows.parent / 'fit'} --overwrite"
    assert cause in ok(f"{fit} --threads-per-chain 2")
    status, printed = run(*fit.split(), "--engine", "cmdstan")
    assert status == 2
    assert cause in printed
    assert not (home / "calls").read_text()


def recorded(folder):
    return tomllib.loads((folder / "run.toml").read_text())


def test_a_usual_run_compiles_nothing_and_says_why_once(home, rows, ok, tmp_path):
    printed = ok(f"compare {rows} {FLAGS} --models linear,fr --out {tmp_path / 'out'}")
    assert printed.count("Engine: embedded. It needs no compiling") == 1
    assert not (home / "calls").read_text()
    assert recorded(tmp_path / "out")["engine"] == "embedded"


@pytest.fixture
def heavy(home, monkeypatch):
    """The names of the programs that count as heavy. stanli samples for CmdStan, which logs each chain."""
    names = set()

    def chain(self, problem, sampler, log):
        with (home / "calls").open("a") as calls:
            print("chain", problem.name, file=calls)
        return Embedded().chain(problem, replace(sampler, threads_per_chain=1), log)

    monkeypatch.setattr(CmdStan, "chain", chain)
    monkeypatch.setattr(choice, "auto", lambda x, how: auto(replace(x, heavy=x.name in names), how))
    return names


def steps(home):
    found = [line for line in (home / "calls").read_text().splitlines() if not line.startswith("end")]
    (home / "calls").write_text("")
    return [line for line in found if "empty" not in line]


def test_compare_compiles_before_it_fits_and_a_repeat_keeps_each_engine(heavy, home, rows, ok, run, tmp_path):
    heavy |= {"fr", "gp"}
    models = "--models fr,linear,gp --folds 2 --anisotropy none --threads-per-chain 2"
    printed = ok(f"compare {rows} {FLAGS} {models} --out {tmp_path / 'first'}")
    assert "Engine: cmdstan. Its threads pay on fr." in printed
    found = steps(home)
    assert sorted(found[:2]) == ["start fr", "start gp"]
    assert found[2:] == ["chain fr"] * 3 + ["chain gp"] * 3

    heavy.clear()  # As if a later version had another rule.
    assert "may differ" not in ok(f"run {tmp_path / 'first/run.toml'} --out {tmp_path / 'again'}")
    assert steps(home) == found[2:]
    for folder in ("first", "again"):
        engines = {name: fit["engine"] for name, fit in recorded(tmp_path / folder)["record"]["fits"].items()}
        assert engines == {"fr": "cmdstan", "gp": "cmdstan", "linear": "embedded"}

    shutil.rmtree(home)
    status, printed = run("run", tmp_path / "first/run.toml", "--out", tmp_path / "elsewhere")
    assert status == 2
    assert "CmdStan was not found" in printed


@pytest.mark.parametrize(("names", "engine"), [({"linear"}, "cmdstan"), (set(), "embedded")])
def test_a_run_file_names_the_engine_that_the_problem_decided(names, engine, heavy, rows, ok, tmp_path):
    heavy |= names
    ok(f"fit {rows} {FLAGS} --model linear --threads-per-chain 2 --out {tmp_path / 'fit'}")
    found = recorded(tmp_path / "fit")
    assert found["engine"] == engine
    assert found["record"]["versions"]["engine"] == sz.load(tmp_path / "fit").idata.attrs["engine_version"]


def test_a_krige_run_names_it_too(heavy, ok, tmp_path):
    heavy.add("block_gp")
    made.areas(4).set_crs(32633).to_file(tmp_path / "areas.gpkg")
    files = 'source = "areas.gpkg"\ntarget = "areas.gpkg"\nresponse = "z"\nkind = "average"'
    sampler = 'method = "bayes"\nchains = 1\nwarmup = 20\ndraws = 10\nthreads_per_chain = 2'
    (tmp_path / "run.toml").write_text(f'command = "krige"\n{files}\n{sampler}')
    ok(f"run {tmp_path / 'run.toml'} --out {tmp_path / 'out'}")
    assert recorded(tmp_path / "out")["engine"] == "cmdstan"


@pytest.mark.parametrize(
    ("model", "pays"),
    [
        (sz.CGP0(clusters=2, likelihood="plain"), True),
        (sz.GP(neighbours=5, likelihood="plain"), True),
        (sz.CGP0(clusters=2), False),
        (sz.CGP0(clusters=1, likelihood="plain"), False),
        (sz.GP(likelihood="plain"), False),
        (sz.FR(basis=[2], likelihood="plain"), False),
        (sz.Linear(), False),
    ],
)
def test_threads_pay_only_where_a_plain_program_has_several_matrices_to_factorise(model, pays):
    assert model.problem(model.checked_setup(made.observed("gp"), seed=1)).heavy == pays
