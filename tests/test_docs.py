"""The README's examples run, the manual builds, and its instructions work."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo.base import limits
from spatialzoo.cli.main import app
from spatialzoo.runs.runfile import Run

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("spatialzoo ")]


@pytest.mark.parametrize("page", ["README.md", "docs/index.md"])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["fit"].diagnostics.max_rhat < 1.05


@pytest.mark.slow
def test_the_readmes_commands_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert commands("README.md")
    for arguments in commands("README.md"):
        status, printed = run(*arguments)
        assert status == 0, printed


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/**/*.md")), ids=lambda path: path.stem)
def test_the_manuals_commands_and_run_files_are_valid(page, tmp_path):
    from typer.main import get_command

    for name, *arguments in commands(page):
        assert get_command(app).commands[name].make_context(name, arguments).params["out"]
    for text in blocks(page, "toml"):
        (tmp_path / "run.toml").write_text(text)
        assert Run.read(tmp_path / "run.toml").settings.command == tomllib.loads(text)["command"]


def test_the_manual_builds_and_covers_every_public_name_and_limit(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True
    )
    reference = (tmp_path / "python/index.html").read_text(encoding="utf-8")
    assert [name for name in sz.__all__ if f'id="spatialzoo.{name}"' not in reference] == []
    assert "--threads-per-chain" in (tmp_path / "commands/index.html").read_text(encoding="utf-8")
    stated = (ROOT / "docs/limits.md").read_text(encoding="utf-8").replace("2 GiB", f"{2**31:,}")
    assert all(f"| {x.most:,} |" in stated for x in vars(limits).values() if isinstance(x, limits.Limit))


@pytest.mark.slow
def test_following_the_page_adds_a_model(tmp_path):
    page = "docs/adding-a-model.md"
    for folder in ("spatialzoo", "stan", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (program,), (module,) = blocks(page, "stan"), blocks(page, "python")
    assert len(module.splitlines()) < 40
    (tmp_path / "stan/plane.stan").write_text(program)
    (tmp_path / "spatialzoo/models/plane.py").write_text(module)
    for arguments in (
        *commands(page),
        ["predict", "results/plane", "example:turnout", "--out", "p.csv"],
    ):
        command = [sys.executable, "-m", "spatialzoo", *arguments]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    found = pd.read_csv(tmp_path / "p.csv")
    design = np.column_stack([np.ones(len(found)), found["pc_college"], sz.Observations(found, "mean").xy])
    least_squares = design @ np.linalg.lstsq(design, found["pc_turnout"])[0]
    np.testing.assert_allclose(found["mean"], least_squares, atol=0.01)
    assert pd.read_csv(tmp_path / "results/scores.csv")["status"][0] == "converged"
