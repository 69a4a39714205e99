"""The MODIS competition of Heaton et al. (2019), beside GPBoost and the dense Stan program."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import spatialzoo as sz
from benchmarks.measure import fit_figures, scored, timed
from benchmarks.points import WINDOW_MODELS, gradient_ms, window_data
from spatialzoo.evaluate.scores import score
from spatialzoo.families.mixture import Mixture

GRID = 300, 500
COARSE = 5, 10, 20
SET = {"max_cluster_size": 600, "anisotropy": "none"}
CANDIDATES = {
    "cgp0": sz.CGP0(**SET),
    "cgp": sz.CGP(**SET, basis=COARSE),
    "fsa": sz.FSA(**SET, basis=COARSE),
    "fsa-mi": sz.FSA(**SET, basis=COARSE, basis_prior="mi"),
    "fsa-fine": sz.FSA(**SET),
}
BORROW = 400


def _observations(frame):
    return sz.Observations(frame, "temp", covariates="x,y")


def choice(name, data):
    """Training cells only: those under the cloud mask turned by 180 degrees stand in for the test."""
    cells = pd.read_csv(data / "modis.csv.gz")
    train = (cells["split"] == "train").to_numpy()
    gap = ~train.reshape(GRID)[::-1, ::-1].ravel()
    fit = CANDIDATES[name].fit(_observations(cells[train & ~gap]), method="laplace")
    figures, held = {"fit_seconds": fit.seconds}, _observations(cells[train & gap])
    for borrow in (0, BORROW):
        fit.model = replace(fit.model, borrow=borrow)
        figures |= {f"{key}_{borrow}": x for key, x in scored(fit, held).items()}
    return figures


def _split(data):
    cells = pd.read_csv(data / "modis.csv.gz")
    return cells[cells["split"] == "train"], cells[cells["split"] == "test"]


def ours(name, method, data):
    train, test = map(_observations, _split(data))
    fit, seconds = timed(replace(CANDIDATES[name], borrow=BORROW).fit, train, method=method)
    return fit_figures(fit) | scored(fit, test) | {"fit_seconds": seconds}


def default(kind, method, data):
    """No trend, and no setting."""
    train, test = (sz.Observations(cells, "temp") for cells in _split(data))
    fit, seconds = timed(kind().fit, train, method=method)
    grain = {"ratio": fit.anisotropy.ratio, "bearing": fit.anisotropy.bearing}
    return fit_figures(fit) | scored(fit, test) | grain | {"fit_seconds": seconds}


def rival(data):
    """GPBoost: Vecchia with 30 neighbours, an exponential covariance and a linear trend."""
    import gpboost

    train, test = _split(data)
    centre, spread = train[["x", "y"]].mean(), train[["x", "y"]].std()

    def design(frame):
        return np.column_stack([np.ones(len(frame)), (frame[["x", "y"]] - centre) / spread])

    model = gpboost.GPModel(
        gp_coords=train[["x", "y"]].to_numpy(),
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=30,
    )
    _, seconds = timed(model.fit, y=train["temp"].to_numpy(), X=design(train))
    found = model.predict(
        gp_coords_pred=test[["x", "y"]].to_numpy(),
        X_pred=design(test),
        predict_var=True,
        predict_response=True,
    )
    mixture = Mixture.of_draws(found["mu"][:, None], found["var"][:, None])
    return {"fit_seconds": seconds, **score(pd.DataFrame(mixture.summary(None, test["temp"].to_numpy())))}


def dense(data):
    """The dense program cannot be run to the end, so this times its gradient on the window."""
    plain = replace(WINDOW_MODELS["cgp0"], likelihood="exact")
    return {"window_gradient_ms": gradient_ms(plain, window_data(data)[0], 1)}


JOBS = {
    "choice": {name: partial(choice, name) for name in CANDIDATES},
    "modis": {
        "gpboost": rival,
        "gp": partial(default, sz.GP, "nuts"),
        "fsa-laplace": partial(ours, "fsa", "laplace"),
        "fsa-fine-laplace": partial(ours, "fsa-fine", "laplace"),
        "cgp0-nuts": partial(ours, "cgp0", "nuts"),
        "fsa-nuts": partial(ours, "fsa", "nuts"),
        "dense": dense,
    },
}
