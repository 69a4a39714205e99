"""What anisotropy gains where a field is anisotropic, and costs where it is not."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.base.workers import run_tasks

TRAIN, TEST, NUGGET = 800, 400, 0.05
MODELS = {"gp": sz.GP, "fsa": sz.FSA}


def _squared_errors(train, test, response):
    """By the Laplace approximation."""
    found = {}
    for name, kind in MODELS.items():
        for setting in ("auto", "none"):
            fit = kind(anisotropy=setting).fit(sz.Observations(train, response), method="laplace", draws=100)
            found[f"{name}_{setting}"] = np.mean((fit.predict(test)["mean"] - test[response]) ** 2)
            if fit.anisotropy.is_isotropic:  # Then the two settings give one fit.
                found[f"{name}_none"] = found[f"{name}_{setting}"]
                break
    return found


def _one_field(ratio, seed):
    rng = np.random.default_rng(seed)
    xy, angle = rng.uniform(0, 100, (TRAIN + TEST, 2)), rng.uniform(0, np.pi)
    turned = xy @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    plane = turned * [ratio**-0.5, ratio**0.5]
    covariance = np.exp(-cdist(plane, plane) / 15) + NUGGET * np.eye(len(xy))
    z = np.linalg.cholesky(covariance) @ rng.normal(size=len(xy))
    kriged = covariance[TRAIN:, :TRAIN] @ np.linalg.solve(covariance[:TRAIN, :TRAIN], z[:TRAIN])
    frame = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z})
    return {"true": np.mean((kriged - z[TRAIN:]) ** 2)} | _squared_errors(frame[:TRAIN], frame[TRAIN:], "z")


def simulated(ratio, data):
    """The RMSE over 6 fields, each with a bearing of its own."""
    return np.sqrt(pd.DataFrame(run_tasks(_one_field, [(ratio, seed) for seed in range(6)])).mean()).to_dict()


def competition(name, response, data):
    frame = pd.read_csv(data / f"{name}.csv")
    errors = _squared_errors(frame.query("split == 'train'"), frame.query("split != 'train'"), response)
    return {label: np.sqrt(error) for label, error in errors.items()}


JOBS = {
    "anisotropy": {
        "ratio-4": partial(simulated, 4),
        "ratio-1": partial(simulated, 1),
        "sic97": partial(competition, "sic97", "rainfall"),
        "sic2004": partial(competition, "sic2004", "dayx"),
    }
}
