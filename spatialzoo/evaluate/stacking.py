"""Weights that make a mixture of fits predict best (Yao, Vehtari, Simpson and Gelman 2018)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialzoo.errors import require
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.loo import loo
from spatialzoo.models.fit import Fit
from spatialzoo.models.stack import Stack


def stack(fits: Comparison | Mapping[str, Fit]) -> Stack:
    """A mixture of fits that predicts, saves and loads like any one of them.

    Its weights come from the folds of a comparison that has them, and otherwise from LOO.
    """
    if not isinstance(fits, Comparison):
        densities = {name: loo(fit).pointwise["elpd"].to_numpy() for name, fit in fits.items()}
        responses = [fit._setup.constants["response"].values for fit in fits.values()]
        require(all(np.array_equal(y, responses[0]) for y in responses), "Stacked fits need the same rows.")
        return Stack(dict(fits), stacking_weights(pd.DataFrame(densities)))
    if not fits._validation.has_folds:
        require(fits.loo, "Stacking by LOO needs more --draws.")
        densities = {name: result.pointwise["elpd"].to_numpy() for name, result in fits.loo.items()}
    else:
        densities = {
            name: np.concatenate([trial.predictions["log_density"] for trial in fits._trials[name]])
            for name in fits.fits
        }
    return Stack(fits.fits, stacking_weights(pd.DataFrame(densities).dropna()))


def stacking_weights(log_density: pd.DataFrame) -> dict[str, float]:
    """From each model's log predictive density at rows that it has not seen."""
    import arviz_stats
    from arviz_stats.utils import ELPDData

    require(len(log_density.columns), "There are no fits to stack.")
    if len(log_density.columns) == 1:
        return dict.fromkeys(log_density.columns, 1.0)
    # ArviZ exponentiates these as they are, so each row's largest is moved to 0.
    shifted, rows = log_density.sub(log_density.max(axis=1), axis=0).clip(lower=-50), len(log_density)
    common: dict[str, Any] = {
        "kind": "loo",
        "se": 0.0,
        "p": 0.0,
        "n_samples": 1,
        "n_data_points": rows,
        "scale": "log",
    }
    results = {
        name: ELPDData(
            **common,
            elpd=float(column.sum()),
            warning=False,
            good_k=0.7,
            elpd_i=xr.DataArray(column.to_numpy(), dims="row"),
            pareto_k=xr.DataArray(np.zeros(rows), dims="row"),
        )
        for name, column in shifted.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About the table's other columns, which are not used.
        weights = arviz_stats.compare(results, method="stacking")["weight"]
    return {name: max(float(weights[name]), 0.0) for name in log_density}
