"""Extra zeros: the cod's Tweedie fit, and whether `compare` finds zero inflation only where it is."""

import re
from functools import partial

import numpy as np
import pandas as pd

import spatialzoo as sz
from benchmarks.counts import DEPTH
from benchmarks.measure import fit_figures

# From sdmTMB's introduction, whose model also has an independent field for each year.
SDMTMB = {"power": 1.50, "dispersion": 11.03}
SEEDS = range(20)
ROWS = 200


def cod(method, data):
    observations = sz.Observations(data / "pcod.csv", "density", DEPTH, family="tweedie", coords="x,y")
    fit = sz.GP().fit(observations, method=method)
    figures = fit_figures(fit)
    for name, published in SDMTMB.items():
        draws = fit.idata["posterior"][name].values
        figures |= {name: draws.mean(), f"{name}_sd": draws.std(), f"{name}_sdmtmb": published}
    return figures


def simulated(extra_zeros, seed):
    """Poisson counts of about 4, with a covariate and unequal exposures. A share of them is then set to 0."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(0, 10, (ROWS, 2)), columns=["x", "y"])
    frame["w"] = rng.normal(size=ROWS)
    frame["effort"] = rng.uniform(1, 3, ROWS)
    counts = rng.poisson(frame["effort"] * np.exp(0.6 + 0.4 * frame["w"]))
    frame["count"] = counts * (rng.uniform(size=ROWS) >= extra_zeros)
    return sz.Observations(frame, "count", "w", family="poisson", exposure="effort", crs="planar")


def zip_against_poisson(extra_zeros, data=None):
    """In how many data sets `zip` ranks first, and in how many the verdict says that it is clearly better."""
    ranks_first = 0
    claims = 0
    for seed in SEEDS:
        observations = simulated(extra_zeros, seed)
        comparison = sz.compare({"linear": sz.Linear()}, observations, family=["poisson", "zip"], seed=seed)
        ranks_first += comparison.differences.index[0] == "linear-zip"
        claim = "The family matters: .* the log score of linear-zip is"
        claims += any(re.match(claim, sentence) for sentence in comparison.verdict)
    return {"data_sets": len(SEEDS), "zip_ranks_first": ranks_first, "zip_clearly_better": claims}


JOBS = {
    "tweedie": {"cod": partial(cod, "nuts"), "cod-ep": partial(cod, "ep")},
    "extra-zeros": {"quarter": partial(zip_against_poisson, 0.25), "none": partial(zip_against_poisson, 0.0)},
}
