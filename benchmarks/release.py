"""Whole commands, beside the same commands at an earlier commit. It needs this repository's history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import spatialzoo as sz
from benchmarks.measure import timed

EARLIER = "723f0a8"
LAST = "8c148e9"
ROOT = Path(__file__).parents[1]
COMPARE = (
    "compare rows.csv --response pc_turnout --covariates pc_college,pc_homeownership,pc_income "
    "--models cgp,cgp0,fr,fsa"
)


def _checked_out(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def same_job(job, figure, data):
    """One of the other benchmarks, as the last release runs it and as this checkout does."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        _checked_out(LAST, Path(folder, "earlier"))
        for name, code in (("earlier", Path(folder, "earlier")), ("now", ROOT)):
            out = Path(folder, f"{name}-out")
            arguments = [sys.executable, "-m", "benchmarks", data.resolve(), job, "--out", out]
            environment = os.environ | {"PYTHONPATH": str(code)}
            subprocess.run(arguments, check=True, cwd=code, env=environment, capture_output=True)
            figures[f"{name}_seconds"] = json.loads(next(out.iterdir()).read_text())[figure]
    return figures | {"share": figures["now_seconds"] / figures["earlier_seconds"]}


def both(line, data, earlier=EARLIER):
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        _checked_out(earlier, Path(folder, "earlier"))
        pd.read_csv(sz.example("turnout"))[::2].to_csv(Path(folder, "rows.csv"), index=False)
        for name, code in (("earlier", Path(folder, "earlier")), ("now", ROOT)):
            arguments = [sys.executable, "-m", "spatialzoo", *line.split(), "--quiet", "--out", f"{name}-out"]
            where = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(code)}, "capture_output": True}
            figures[f"{name}_seconds"] = timed(subprocess.run, arguments, check=True, **where)[1]
            status = pd.read_csv(Path(folder, f"{name}-out", "scores.csv"))["status"]
            figures[f"{name}_converged"] = f"{(status == 'converged').sum()} of {len(status)}"
    return figures | {"share": figures["now_seconds"] / figures["earlier_seconds"]}


JOBS = {
    "release": {"compare": partial(both, COMPARE), "demo": partial(both, "demo")},
    "release-fits": {
        "demo": partial(both, "demo", earlier=LAST),
        "modis": partial(same_job, "modis/gp", "wall_seconds"),
        "new-york": partial(same_job, "published/new-york", "wall_seconds"),
        "counties": partial(same_job, "counties/mi", "wall_seconds"),
    },
    "release-maps": {
        "communes": partial(same_job, "communes/benin", "wall_seconds"),
        "raster": partial(same_job, "raster/1000000", "predict_seconds"),
    },
}
