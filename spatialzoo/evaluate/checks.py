"""Checks of a fitted model against its data, and against its priors."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.core.fit import Fit

# Kallioinen, Paananen, Bürkner and Vehtari (2024) flag a sensitivity above this.
SENSITIVE = 0.05
_REPLICATES, _REPLICATE_ROWS = 20, 800
_VARIOGRAM_ROWS, _VARIOGRAM_BINS = 3_000, 15


def predictive_checks(fit: Fit) -> tuple[Array, Array, Array]:
    """Some rows' values, and (replicates, rows) from the prior and from the posterior."""
    setup, model, rng = fit.setup, fit.model, np.random.default_rng(fit.sampler.seed)
    rows = evenly_spaced(setup.constants.sizes["row"], _REPLICATE_ROWS)
    prior = model.replicate(setup, model.prior_draws(setup, _REPLICATES, rng), rows, rng)
    posterior = model.replicate(setup, fit.some_draws(_REPLICATES), rows, rng)
    return setup.constants["response"].values[rows], prior, posterior


def morans_i(xy: Array, values: Array, neighbours: int = 8) -> float:
    """With equal weights on each row's nearest neighbours."""
    count = min(neighbours + 1, len(xy))
    near = KDTree(xy).query(xy, count)[1]
    weight = near != np.arange(len(xy))[:, None]
    centred = values - values.mean()
    return float(centred @ np.average(centred[near], axis=1, weights=weight) / (centred @ centred))


def variogram(xy: Array, values: Array) -> pd.DataFrame:
    """Half the mean squared difference, by distance, up to a third of the greatest."""
    rows = evenly_spaced(len(xy), _VARIOGRAM_ROWS)
    pairs = pd.DataFrame(
        {"distance": pdist(xy[rows]), "semivariance": pdist(values[rows, None], "sqeuclidean") / 2}
    )
    pairs = pairs[pairs["distance"] <= max(pairs["distance"].max() / 3, pairs["distance"].min())]
    return pairs.groupby(pd.cut(np.sqrt(pairs["distance"]), _VARIOGRAM_BINS, labels=False)).mean()


def prior_sensitivity(fit: Fit) -> pd.Series:
    """For each variable, how far its posterior moves when the prior is raised to a power near 1."""
    import arviz_stats

    posterior = fit.idata["posterior"].to_dataset()
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    log_prior = fit.model.log_prior(fit.setup, fit.some_draws(shape[0] * shape[1])).reshape(shape)
    kept = {
        name: array.isel({dim: evenly_spaced(array.sizes[dim], 20) for dim in array.dims[2:]})
        for name, array in posterior.data_vars.items()
        if array.size and "basis" not in array.dims and name not in fit.model.drawn_afterwards
    }
    density = xr.Dataset({"all": (("chain", "draw"), log_prior)})
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset(kept), "log_prior": density})
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's own, from xarray.
        distances = arviz_stats.psense(tree, group="prior")
    return pd.Series({name: float(distances[name].max()) for name in kept})
