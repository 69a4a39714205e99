"""The cache of executables, and `spatialzoo compile`, with a make that only copies."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import spatialzoo as sz
from spatialzoo.base.progress import quietly
from spatialzoo.base.workers import started_early
from spatialzoo.engines import cmdstan_home
from spatialzoo.engines.cmdstan import CmdStan
from spatialzoo.engines.cmdstan_build import Build, compile_all
from spatialzoo.engines.protocol import Problem
from spatialzoo.zoo import MODELS
from tests import made
from tests.engines.conftest import cmdstan_in
from tests.programs import problem_of


def program(name, text=""):
    return Problem(name, f"// {name} {text}", {}, {}, [])


def calls(home):
    return (home / "calls").read_text().splitlines()


def test_runs_at_once_compile_each_source_once(home, tmp_path):
    problems = [program("one")] * 3 + [program("two")]
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(CmdStan().executable, problems))
    assert sorted(x for x in calls(home) if "start" in x) == ["start empty", "start one", "start two"]
    assert [path.read_text() for path in paths] == [each.source for each in problems]
    assert all(path.is_relative_to(tmp_path / "cache") for path in paths)


def test_programs_compile_side_by_side_once_the_shared_parts_are_built(home, monkeypatch):
    monkeypatch.setenv("SPATIALZOO_CORES", "2")
    with started_early("os"):  # It ends any workers of earlier tests, which have their environment.
        pass
    with started_early("os"):
        compile_all([program("one", "SIDE_BY_SIDE"), program("two", "SIDE_BY_SIDE")])
    assert calls(home)[:2] == ["start empty", "end empty"]
    assert [line.split()[0] for line in calls(home)[2:]] == ["start", "start", "end", "end"]


def test_the_shared_parts_are_built_again_after_cmdstan_is_installed_again(home):
    compile_all([program("one")])
    compile_all([program("two")])
    assert calls(home).count("start empty") == 1
    (home / "bin/stanc").touch()
    compile_all([program("three")])
    assert calls(home).count("start empty") == 2


def test_compiling_is_announced_once(home, capsys):
    with quietly(False):
        for _ in range(2):
            CmdStan().prepare(program("one"))
    assert capsys.readouterr().err.count("Compiling one") == 1


def test_another_cmdstan_or_other_flags_have_another_executable(home, tmp_path, monkeypatch):
    found = [Build.of(program("one")).executable]
    monkeypatch.setenv("CMDSTAN", str(other := cmdstan_in(tmp_path / "other")))
    found.append(Build.of(program("one")).executable)
    (other / "make").mkdir()
    (other / "make/local").write_text("O=2\n")
    found.append(Build.of(program("one")).executable)
    assert len(set(found)) == 3


def test_a_failed_compile_gives_its_cause_and_keeps_makes_output_in_a_file(home):
    problem = program("one", "BROKEN")
    with pytest.raises(sz.FitError, match=r"could not compile one: .*no such thing") as failure:
        compile_all([problem])
    log = Build.of(problem).executable.with_name("compile.log")
    assert str(log) in str(failure.value)
    assert "g++" not in str(failure.value)
    assert "g++ -O3 two" in log.read_text()
    assert not Build.of(problem).executable.exists()


def test_condas_cmdstan_takes_condas_compiler_without_being_activated(tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(cmdstan_in(tmp_path / "bin/cmdstan")))
    monkeypatch.delenv("CXX", raising=False)
    (tmp_path / "conda-meta").mkdir()
    (compiler := tmp_path / "bin/x86_64-conda-linux-gnu-g++").touch()
    assert cmdstan_home.find().compiler == str(compiler)
    monkeypatch.setenv("CXX", "clang++")
    assert cmdstan_home.find().compiler == "clang++"


def is_compiled(model, data):
    return Build.of(problem_of(model, data)[1]).executable.exists()


def test_compile_builds_what_every_models_fit_looks_for(home, ok):
    ok("compile --likelihood exact")
    for name in MODELS:
        model = replace(made.model_of(name), likelihood="exact")
        assert is_compiled(model, made.observed(name)), name
    assert is_compiled(sz.Linear(place_effects=True), made.observed("fr-readings"))
    assert is_compiled(sz.Bradley(rank=6, prior="wishart", likelihood="exact"), made.observed("bradley"))


@pytest.mark.parametrize(
    ("flags", "model", "rows"),
    [
        ("fr --prior mi", sz.FR(basis=(2, 3), basis_prior="mi"), "fr"),
        ("fr --preset paper", sz.FR(preset="paper", basis=(2, 3)), "fr"),
        ("bradley_givens", sz.Bradley(rank=6, prior="givens"), "bradley"),
        ("bym2 --family poisson", sz.BYM2(), "bym2-poisson"),
        ("gp --censored", made.model_of("gp"), "gp-censored"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_compile_builds_that_program_and_no_other(flags, model, rows, home, ok):
    assert "1 program, 1 newly compiled" in ok(f"compile {flags}")
    assert is_compiled(model, made.observed(rows))
    assert "0 newly compiled" in ok(f"compile {flags}")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("cpg", "cgp"), ("cgp --family poisson", "needs exact values"), ("--family gamma", "--family")],
)
def test_compile_refuses_what_a_fit_would(flags, cause, home, run):
    status, printed = run("compile", *flags.split())
    assert (status, calls(home)) == (2, [])
    assert cause in printed


def test_compile_without_cmdstan_says_how_to_get_it(run):
    status, printed = run("compile")
    assert status == 2
    assert "install_cmdstan" in printed
