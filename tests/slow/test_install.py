"""Installed as a user would, outside the checkout, with the package's folder read-only."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.runs.test_record import commit, git

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def python(*versions):
    """The first of these that is on the PATH or installed by pyenv."""
    for version in versions:
        for found in [
            shutil.which(f"python{version}"),
            *Path.home().glob(f".pyenv/versions/{version}.*/bin/python"),
        ]:
            if found and not subprocess.run([found, "-V"], capture_output=True).returncode:
                return found
    pytest.skip(f"No Python {' or '.join(versions)} was found")


def snapshot(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*")}


@pytest.mark.parametrize(("source", "versions"), [("wheel", ["3.11"]), ("git", ["3.14", "3.13", "3.12"])])
def test_the_demo_runs(source, versions, tmp_path):
    subprocess.run([python(*versions), "-m", "venv", tmp_path / "env"], check=True)
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
        requirement = next(tmp_path.glob("*.whl"))
    subprocess.run([tmp_path / "env/bin/python", "-m", "pip", "install", "--quiet", requirement], check=True)
    package = next(tmp_path.glob("env/lib/*/site-packages/spatialzoo"))
    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    before = snapshot(package)  # Permissions do not stop root, so look for changes too.
    environment = {name: value for name, value in os.environ.items() if name != "SPATIALZOO_CORES"}
    try:
        subprocess.run(
            [tmp_path / "env/bin/spatialzoo", "demo", "--out", "demo"],
            cwd=tmp_path,
            env=environment,
            check=True,
        )
    finally:
        subprocess.run(["chmod", "-R", "u+w", package], check=True)
    assert snapshot(package) == before
    assert pd.read_csv(tmp_path / "demo/scores.csv")["status"].tolist() == ["converged"] * 6


@pytest.mark.parametrize("kind", ["wheel", "git", "shallow", "copy", "editable"])
def test_two_commits_never_have_one_version(kind, tmp_path):
    source = tmp_path / "source"
    for folder in ("spatialzoo", "stan", "data"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, source)
    git(source, "init")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*arguments):
        command = [tmp_path / "env/bin/python", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    def requirement(copy):
        if kind == "git":
            return [f"git+{source.as_uri()}"]
        if kind == "editable":
            return ["--editable", source]
        if kind == "wheel":  # By way of an sdist, which has no .git.
            subprocess.run([sys.executable, "-m", "build", "--outdir", copy, source], check=True)
            return list(copy.glob("*.whl"))
        git(tmp_path, "clone", "--depth=1", source.as_uri(), copy)
        if kind == "copy":
            shutil.rmtree(copy / ".git")
        return [copy]

    install = ["-m", "pip", "install", "--quiet", "--no-compile"]
    run(*install, "lazy-loader")
    versions = []
    for number in range(2):
        head = commit(source, "spatialzoo/added.py", f"NUMBER = {number}")
        if number == 0 or kind != "editable":
            run(*install, "--no-deps", *requirement(tmp_path / f"copy{number}"))
        versions.append(run("-c", "import spatialzoo; print(spatialzoo.__version__)"))
        count = 1 if kind == "shallow" else number + 1
        assert kind == "copy" or versions[-1] == f"0.1.0.post1.dev{count}+g{head}"
    assert versions[0] != versions[1]


def test_the_lowest_allowed_versions_run_the_demo(tmp_path):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [re.sub(r">=([\d.]+)[^;]*", r"==\1", requirement) for requirement in needed]
    subprocess.run([python("3.11"), "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run(
        [tmp_path / "env/bin/python", "-m", "pip", "install", "--quiet", ROOT, *lowest], check=True
    )
    demo = [tmp_path / "env/bin/spatialzoo", "demo", "--draws", "100", "--warmup", "150", "--out", "demo"]
    subprocess.run(demo, cwd=tmp_path, check=True)
    assert pd.read_csv(tmp_path / "demo/scores.csv")["crps"].notna().all()
