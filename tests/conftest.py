import gc
import os

import matplotlib
import pytest
from hypothesis import settings

from spatialzoo.base.progress import quietly
from spatialzoo.engines import cmdstan_home
from tests import made

# Small jobs are quicker without worker processes. The tests of parallel work ask for them.
os.environ["SPATIALZOO_CORES"] = "1"
# CmdStan takes a minute to compile each program, so only the tests that ask for it find it.
# pytest-xdist's workers inherit the hidden path, so the true one travels under another name.
CMDSTAN = os.environ.setdefault("SPATIALZOO_TEST_CMDSTAN", os.environ.get("CMDSTAN", ""))
os.environ["CMDSTAN"] = os.devnull
matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of one shared fit go to one worker, so that it is fitted once."""
    for item in items:
        name = item.callspec.params.get("name") if hasattr(item, "callspec") else None
        if isinstance(name, str) and name in (*made.POINT_FITS, *made.LATENT_FITS):
            item.add_marker(pytest.mark.xdist_group(name))


def pytest_collection_finish():
    """The garbage collector need not search the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def two_kriging_runs(monkeypatch):
    """Each of Block GP's draws is a kriging run, and a test that holds for any draws needs few."""
    monkeypatch.setattr("spatialzoo.BlockGP.prediction_draws", 2)


@pytest.fixture
def has_cmdstan(monkeypatch):
    if CMDSTAN:
        monkeypatch.setenv("CMDSTAN", CMDSTAN)
    else:
        monkeypatch.delenv("CMDSTAN")
    return cmdstan_home.why_unusable() is None


@pytest.fixture(params=["embedded", pytest.param("cmdstan", marks=pytest.mark.slow)])
def engine(request):
    if request.param == "cmdstan" and not request.getfixturevalue("has_cmdstan"):
        pytest.skip("CmdStan is not installed")
    return request.param


@pytest.fixture
def run(capsys, monkeypatch, request):
    """Runs the command line in this process, and returns its exit status and all that it printed.

    A report's figures are always built. Only the tests of reports, and the slow ones, turn them into pixels.
    """
    from spatialzoo.cli.main import app

    if request.path.parent.name != "report" and not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("spatialzoo.draw.figures.png", lambda figure, dpi=None: b"")

    def call(*arguments):
        with quietly(False):
            status = app([str(x) for x in arguments], standalone_mode=False)
        printed = capsys.readouterr()
        return status or 0, printed.out + printed.err

    return call


@pytest.fixture
def ok(run):
    """Runs a command that must succeed, and returns what it printed."""

    def call(line, *more):
        status, printed = run(*line.split(), *more)
        assert status == 0, printed
        return printed

    return call
