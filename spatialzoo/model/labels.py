"""Draws as plain arrays, which the models take, and as labelled datasets, which ArviZ takes."""

import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Draws, evenly_spaced
from spatialzoo.model.setup import Setup


def labelled(draws: Draws, dims: dict[str, list[str]], setup: Setup, sizes: dict[str, int]) -> xr.Dataset:
    """Return the draws as a dataset with named dimensions and coordinates.

    A variable of size 0, such as `beta` without covariates, is left out: ArviZ fails on it.

    Args:
        draws: Each variable, (draws, ...).
        dims: The names of each variable's axes after the first.
        setup: Holds any labels of those axes, such as the covariates' names.
        sizes: The dimensions that the first axis is split into, such as `{"chain": 4, "draw": 1000}`.
    """
    variables = {}
    for name, values in draws.items():
        if values.size:
            shape = (*sizes.values(), *values.shape[1:])
            variables[name] = [*sizes, *dims[name]], values.reshape(shape)
    dataset = xr.Dataset(variables)
    labels = setup.constants.coords
    coords = {}
    for dim, size in dataset.sizes.items():
        coords[dim] = labels[dim].values if dim in labels else np.arange(size)
    return dataset.assign_coords(coords)


def unlabelled(posterior: xr.Dataset, most: int | None = None) -> Draws:
    """Return each variable as (draws, ...), with the chains end to end.

    With `most`, only so many draws are kept, evenly spaced. Without covariates, the slopes are (draws, 0).
    """
    length = posterior.sizes["draw"]
    total = posterior.sizes["chain"] * length
    kept = evenly_spaced(total, total if most is None else most)
    chain, draw = np.divmod(kept, length)
    draws = {str(name): array.values[chain, draw] for name, array in posterior.data_vars.items()}
    for slopes, intercept in (("beta", "alpha"), ("beta_mean", "alpha_mean"), ("beta_sd", "alpha_sd")):
        if intercept in draws:
            draws.setdefault(slopes, np.zeros((*draws[intercept].shape, 0)))
    return draws
