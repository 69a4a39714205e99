"""The MODIS competition of Heaton et al. (2019), beside GPBoost."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import spatialzoo as sz
from benchmarks.measure import fit_figures, scored, timed
from benchmarks.scales import scales_of
from spatialzoo.evaluate.scores import score
from spatialzoo.families.mixture import Mixture

GRID = 300, 500


def _turned(data):
    """Training cells only: those under the cloud mask turned by 180 degrees stand in for the test."""
    cells = pd.read_csv(data / "modis.csv.gz")
    train = (cells["split"] == "train").to_numpy()
    gap = ~train.reshape(GRID)[::-1, ::-1].ravel()
    return sz.Observations(cells[train & ~gap], "temp"), sz.Observations(cells[train & gap], "temp")


def choice_of_scales(scales, data):
    train, held = _turned(data)
    fit, seconds = timed(sz.GP(scales=scales).fit, train)
    return fit_figures(fit) | scored(fit, held) | {"fit_seconds": seconds, "scales": scales_of(fit)}


def choice(data):
    train, held = _turned(data)
    fit = sz.FSA().fit(train)
    figures = {"fit_seconds": fit.seconds}
    for borrow in (0, None):
        fit.model = replace(fit.model, borrow=borrow)
        figures |= {f"{key}_{borrow}": x for key, x in scored(fit, held).items()}
    return figures


def _split(data):
    cells = pd.read_csv(data / "modis.csv.gz")
    return cells[cells["split"] == "train"], cells[cells["split"] == "test"]


def default(kind, data):
    """No trend, and no setting."""
    train, test = (sz.Observations(cells, "temp") for cells in _split(data))
    fit, seconds = timed(kind().fit, train)
    anisotropy = {"ratio": fit.anisotropy.ratio, "bearing": fit.anisotropy.bearing}
    return fit_figures(fit) | scored(fit, test) | anisotropy | {"fit_seconds": seconds}


def report(kind, data):
    fit = kind().fit(sz.Observations(_split(data)[0], "temp"))
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed(sz.write_report, fit, page := Path(folder, "report.html"))[1]
        return {"report_seconds": seconds, "megabytes": page.stat().st_size / 1e6}


def rival(plane, data):
    """GPBoost with no trend: Vecchia with 30 neighbours, and an exponential covariance."""
    import gpboost

    train, test = _split(data)
    places = [cells[["x", "y"]].to_numpy() for cells in (train, test)]
    if plane == "mapped":
        anisotropy = sz.GP(scales=1).checked_setup(sz.Observations(train, "temp"), seed=1).anisotropy
        places = list(map(anisotropy.points, places))
    covariance = (
        {"cov_function": "matern_ard", "cov_fct_shape": 0.5}
        if plane == "own"
        else {"cov_function": "exponential"}
    )
    model = gpboost.GPModel(gp_coords=places[0], gp_approx="vecchia", num_neighbors=30, **covariance)
    _, seconds = timed(model.fit, y=train["temp"].to_numpy(), X=np.ones((len(train), 1)))
    found = model.predict(
        gp_coords_pred=places[1], X_pred=np.ones((len(test), 1)), predict_var=True, predict_response=True
    )
    mixture = Mixture.of_draws(found["mu"][:, None], found["var"][:, None])
    return {"fit_seconds": seconds, **score(pd.DataFrame(mixture.summary(None, test["temp"].to_numpy())))}


JOBS = {
    "choice": {"fsa": choice, "gp": partial(choice_of_scales, "auto"), "gp-1": partial(choice_of_scales, 1)},
    "modis": {kind.name: partial(default, kind) for kind in (sz.FSA, sz.GP, sz.CGP0)}
    | {"gp-1": partial(default, partial(sz.GP, scales=1))}
    | {f"gpboost-{plane}": partial(rival, plane) for plane in ("round", "own", "mapped")},
    "modis-report": {"gp": partial(report, sz.GP)},
}
