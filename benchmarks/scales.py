"""What `--scales auto` costs where there is no second scale to find, by cross-validation."""

from functools import partial

import numpy as np
import pandas as pd

import spatialzoo as sz
from spatialzoo.evaluate.scores import score

FOLDS = 5
DATA_SETS = {
    "sic97": lambda data: (data / "sic97.csv", "rainfall"),
    "sic2004": lambda data: (data / "sic2004.csv", "dayx"),
    "walker": lambda data: (data / "walker.csv", "v"),
    "turnout": lambda data: (sz.example("turnout"), "pc_turnout", "pc_college,pc_homeownership,pc_income"),
}


def scales_of(fit):
    return 1 + ("long_share" in fit.idata["posterior"])


def cross_validated(name, data):
    """Random folds of all the rows. Where `auto` chooses one scale, its fit is that of `--scales 1`."""
    path, *columns = DATA_SETS[name](data)
    frame = pd.read_csv(path)
    fold = np.random.default_rng(1).permutation(len(frame)) % FOLDS
    figures = {}
    for scales in (1, "auto"):
        fits = [sz.GP(scales=scales).fit(sz.Observations(frame[fold != k], *columns)) for k in range(FOLDS)]
        held = [fit.scored(sz.Observations(frame[fold == k], *columns)) for k, fit in enumerate(fits)]
        scores = score(pd.concat(held))
        figures[f"rmse_{scales}"] = scores["rmse"]
        figures[f"crps_{scales}"] = scores["crps"]
        figures[f"folds_with_two_{scales}"] = sum(scales_of(fit) == 2 for fit in fits)
        figures[f"converged_{scales}"] = sum(fit.diagnostics.converged for fit in fits)
        figures[f"seconds_{scales}"] = np.mean([fit.seconds for fit in fits])
    return figures


JOBS = {"scales": {name: partial(cross_validated, name) for name in DATA_SETS}}
