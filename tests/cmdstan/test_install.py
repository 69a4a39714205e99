"""Which CmdStan `make test-cmdstan` takes, with installers that only write files."""

import subprocess
from pathlib import Path

import pytest

from spatialzoo.engines import cmdstan_home
from tests.cmdstan import install
from tests.engines.conftest import cmdstan_in


@pytest.fixture
def installers(tmp_path, monkeypatch):
    """The names of those that work, and of those that were called. The machine has conda alone."""
    working = set()
    called = []

    def run(command):
        is_conda = "--prefix" in command
        called.append(command[0] if is_conda else "cmdstanpy")
        folder = Path(command[command.index("--prefix" if is_conda else "--dir") + 1])
        home = cmdstan_in(folder / ("bin/cmdstan" if is_conda else f"cmdstan-{install.VERSION}"))
        (home / "make").mkdir()
        return subprocess.CompletedProcess(command, 0 if called[-1] in working else 1)

    monkeypatch.setattr(install.subprocess, "run", run)
    monkeypatch.setattr(install.shutil, "which", lambda name: name != "micromamba")
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "none"))
    monkeypatch.setenv("SPATIALZOO_CACHE", str(tmp_path / "cache"))
    return working, called


def test_the_users_own_cmdstan_comes_first(installers, tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(cmdstan_in(tmp_path / "own")))
    install.ensure_cmdstan()
    assert installers[1] == []


@pytest.mark.parametrize("tried", [["conda"], ["conda", "cmdstanpy"]])
def test_one_is_installed_once_by_the_first_installer_that_works(tried, installers, tmp_path, monkeypatch):
    working, called = installers
    working.add(tried[-1])
    for _ in range(2):
        monkeypatch.setenv("CMDSTAN", str(tmp_path / "none"))
        install.ensure_cmdstan()
        assert cmdstan_home.find().path.is_relative_to(tmp_path / "cache")
    assert called == tried


def test_no_cmdstan_is_a_failure(installers):
    with pytest.raises(SystemExit, match="could not be installed"):
        install.ensure_cmdstan()
