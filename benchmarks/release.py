"""Whole commands, beside the same commands at an earlier commit. It needs this repository's history."""

import io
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
ROOT = Path(__file__).parents[1]
COMPARE = (
    "compare rows.csv --response pc_turnout --covariates pc_college,pc_homeownership,pc_income "
    "--models cgp,cgp0,fr,fsa"
)


def both(line, data):
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", EARLIER], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "earlier"), filter="data")
        pd.read_csv(sz.example("turnout"))[::2].to_csv(Path(folder, "rows.csv"), index=False)
        for name, code in (("earlier", Path(folder, "earlier")), ("now", ROOT)):
            arguments = [sys.executable, "-m", "spatialzoo", *line.split(), "--quiet", "--out", f"{name}-out"]
            where = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(code)}, "capture_output": True}
            figures[f"{name}_seconds"] = timed(subprocess.run, arguments, check=True, **where)[1]
            status = pd.read_csv(Path(folder, f"{name}-out", "scores.csv"))["status"]
            figures[f"{name}_converged"] = f"{(status == 'converged').sum()} of {len(status)}"
    return figures | {"share": figures["now_seconds"] / figures["earlier_seconds"]}


JOBS = {"release": {"compare": partial(both, COMPARE), "demo": partial(both, "demo")}}
