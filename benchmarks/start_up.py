"""Small commands, whose time is mostly that of starting."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spatialzoo as sz
from benchmarks.measure import timed

FIT = "fit rows.csv --response pc_turnout --covariates pc_college --model linear --overwrite"
COMMANDS = {
    "help": "--help",
    "fit_without_report": f"{FIT} --no-report --out bare",
    "fit": f"{FIT} --out fit",
    "predict": "predict fit rows.csv --overwrite --out predicted.csv",
}
ROUNDS = 3


def small_commands(data):
    """The median seconds of each, on 100 rows."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        pd.read_csv(sz.example("turnout"))[:100].to_csv(Path(folder, "rows.csv"), index=False)
        how = {"cwd": folder, "check": True, "capture_output": True}
        for name, line in COMMANDS.items():
            arguments = [sys.executable, "-m", "spatialzoo", *line.split()]
            seconds = [timed(subprocess.run, arguments, **how)[1] for _ in range(ROUNDS)]
            figures[f"{name}_seconds"] = np.median(seconds)
    return figures


JOBS = {"start-up": {"linear": small_commands}}
