"""Draws as plain arrays, which the models take, and as labelled datasets, which ArviZ takes."""

import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Draws, evenly_spaced
from spatialzoo.model.setup import Setup


def labelled(draws: Draws, dims: dict[str, list[str]], setup: Setup, sizes: dict[str, int]) -> xr.Dataset:
    """The draws with their `dims`, after leading dimensions of these `sizes`.

    A variable of size 0, such as `beta` without covariates, is left out: ArviZ fails on it.
    """
    dataset = xr.Dataset(
        {
            name: ([*sizes, *dims[name]], values.reshape(*sizes.values(), *values.shape[1:]))
            for name, values in draws.items()
            if values.size
        }
    )
    known = setup.constants.coords
    return dataset.assign_coords(
        {d: known[d].values if d in known else np.arange(n) for d, n in dataset.sizes.items()}
    )


def unlabelled(posterior: xr.Dataset, most: int | None = None) -> Draws:
    """The chains end to end: all their draws, or at `most` so many, evenly spaced."""
    length = posterior.sizes["draw"]
    total = posterior.sizes["chain"] * length
    chosen = np.divmod(evenly_spaced(total, total if most is None else most), length)
    draws = {str(name): array.values[chosen] for name, array in posterior.data_vars.items()}
    for slopes, intercept in (("beta", "alpha"), ("beta_mean", "alpha_mean"), ("beta_sd", "alpha_sd")):
        if intercept in draws:
            draws.setdefault(slopes, np.zeros((*draws[intercept].shape, 0)))
    return draws
