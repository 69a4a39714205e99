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
    (program,) = blocks(page, "stan")
    term, model = blocks(page, "python")
    (tmp_path / "stan/svc.stan").write_text(program, encoding="utf-8")
    (tmp_path / "spatialzoo/terms/varying_slope.py").write_text(term, encoding="utf-8")
    (tmp_path / "spatialzoo/models/svc.py").write_text(model, encoding="utf-8")

    # The slope on w runs from −1 in the west to 1 in the east.
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": rng.uniform(-1, 1, 200), "y": rng.uniform(-1, 1, 200), "w": rng.normal(size=200)}
    )
    frame["count"] = rng.poisson(np.exp(2 + frame["x"] * frame["w"]))
    frame.to_csv(tmp_path / "counts.csv", index=False)
    new = pd.DataFrame({"x": [-0.7, -0.7, 0.7, 0.7], "y": 0, "w": [0, 1, 0, 1]})
    new.to_csv(tmp_path / "new.csv", index=False)
    for arguments in (
        *commands(page),
        shlex.split("fit counts.csv --response count --covariates w --family poisson --model svc --out fit"),
        shlex.split("predict fit new.csv --out predicted.csv"),
    ):
        command = [sys.executable, "-m", "spatialzoo", *arguments]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    slopes = np.diff(np.log(pd.read_csv(tmp_path / "predicted.csv")["mean"]))[::2]
    np.testing.assert_allclose(slopes, [-0.7, 0.7], atol=0.2)
    assert set(pd.read_csv(tmp_path / "results/scores.csv")["status"]) == {"converged"}
