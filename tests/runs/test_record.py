"""What a run records of itself: a version that tells commits apart, and the models that it fitted."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from packaging.version import Version

import spatialzoo as sz
from spatialzoo.base.version import UNTAGGED, version_of
from tests import made

ROOT = Path(__file__).parents[2]


def git(root, *arguments):
    settings = ["user.name=Test", "user.email=test@example.invalid", "commit.gpgsign=false"]
    flags = [part for setting in settings for part in ("-c", setting)]
    done = subprocess.run(["git", *flags, *arguments], cwd=root, check=True, capture_output=True, text=True)
    return done.stdout.strip()


def write(root, file, text):
    (root / file).parent.mkdir(parents=True, exist_ok=True)
    (root / file).write_text(text)


def commit(root, file, text):
    write(root, file, text)
    git(root, "add", ".")
    git(root, "commit", "-m", "Change a file")
    return git(root, "rev-parse", "HEAD")[:9]


def version(root):
    found = version_of(root / "spatialzoo")
    assert str(Version(found)) == found
    return found


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path / "checkout"
    write(root, "stan/gp.stan", "model {}")
    git(root, "init")
    commit(root, "spatialzoo/__init__.py", "")
    return root


def test_a_checkouts_version_follows_its_commits_and_tags(checkout):
    second = commit(checkout, "README.md", "Text")
    assert version(checkout) == f"{UNTAGGED}.post1.dev2+g{second}"
    git(checkout, "tag", "v0.3.0")
    assert version(checkout) == "0.3.0"
    third = commit(checkout, "README.md", "More")
    assert version(checkout) == f"0.3.0.post1.dev1+g{third}"
    git(checkout.parent, "clone", "--depth=1", "--no-tags", checkout.as_uri(), "shallow")
    assert version(checkout.parent / "shallow") == f"{UNTAGGED}.post1.dev1+g{third}"


@pytest.mark.parametrize("kind", ["checkout", "no git program", "copy", "0.1.0", "0.2.0+gabc.d20260101"])
def test_code_that_no_commit_describes_is_told_apart_by_its_source(kind, checkout, monkeypatch):
    if kind == "no git program":
        monkeypatch.setenv("PATH", "")
    elif kind != "checkout":
        shutil.rmtree(checkout / ".git")
    if kind[0].isdigit():
        (checkout / f"spatialzoo-{kind}.dist-info").mkdir()
    found = [version(checkout)]
    for file in ("stan/gp.stan", "spatialzoo/__init__.py", "spatialzoo/new.py"):
        write(checkout, file, "changed")
        found.append(version(checkout))
    assert len(set(found)) == 4
    assert re.search(r"src[0-9a-f]{9}$", found[-1])
    assert version(checkout) == found[-1]


def test_an_installed_package_keeps_the_version_that_it_was_built_with(checkout):
    (checkout / "spatialzoo-0.1.0.post1.dev7+g123abc.dist-info").mkdir()
    assert version(checkout) == "0.1.0.post1.dev7+g123abc"
    built = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["hatch"]["version"]
    assert built["fallback-version"] == UNTAGGED


def test_a_run_spells_out_its_version_and_the_models_that_were_chosen_for_it(ok, tmp_path):
    made.with_counts(made.points(30), "poisson").to_csv(tmp_path / "p.csv", index=False)
    flags = "--response z --family poisson --exposure n --chains 1 --warmup 30 --draws 10 --no-report"
    ok(f"compare {flags}", tmp_path / "p.csv", "--out", tmp_path / "first")
    recorded = tomllib.loads((tmp_path / "first/run.toml").read_text())
    assert recorded["models"] == ["gp", "fr", "linear"]
    assert set(pd.read_csv(tmp_path / "first/scores.csv")["model"]) == set(recorded["models"])
    assert recorded["record"]["versions"]["spatialzoo"] == sz.__version__ != UNTAGGED
