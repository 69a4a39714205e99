"""Weights that make a mixture of fits predict best (Yao, Vehtari, Simpson and Gelman 2018)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import optimize

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.evaluate.loo import loo
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.stack import Stack
from spatialzoo.posterior.stackable import require_stackable


def stack(fits: Comparison | Mapping[str, Fit]) -> Stack:
    """A mixture of fits that predicts, saves and loads like any one of them.

    Its weights come from the folds of a comparison that has them, and otherwise from LOO.
    """
    if not isinstance(fits, Comparison):
        valid = isinstance(fits, Mapping) and all(isinstance(fit, Fit) for fit in fits.values())
        require(valid and fits, "Give a comparison, or the fits by name, as in {'gp': first, 'fr': second}.")
        require_stackable({name: fit.schema for name, fit in fits.items()})
        _require_same_rows(fits)
        densities = {name: loo(fit).pointwise["elpd"].to_numpy() for name, fit in fits.items()}
        return Stack(dict(fits), stacking_weights(pd.DataFrame(densities)))
    if not fits.validation.has_folds:
        require(fits.loo, "Stacking by LOO needs more --draws.")
        densities = {name: result.pointwise["elpd"].to_numpy() for name, result in fits.loo.items()}
    else:
        densities = {
            name: np.concatenate([trial.predictions["log_density"] for trial in fits.trials[name]])
            for name in fits.fits
        }
    return Stack(fits.fits, stacking_weights(pd.DataFrame(densities).dropna()))


def _require_same_rows(fits: Mapping[str, Fit]) -> None:
    """LOO's densities are paired row by row."""
    first, *others = fits
    ours = fits[first].setup.outcomes
    for name in others:
        theirs = fits[name].setup.outcomes
        start = f"Stacked fits need the same rows, but {first!r} and {name!r}"
        require(len(ours.y) == len(theirs.y), f"{start} have {len(ours.y):,} and {len(theirs.y):,}.")
        require(np.array_equal(np.sort(ours.y), np.sort(theirs.y)), f"{start} have different responses.")
        require(np.array_equal(ours.y, theirs.y), f"{start} have them in different orders.")
        require(np.array_equal(ours.side, theirs.side), f"{start} differ in which of them are censored.")


def stacking_weights(log_density: pd.DataFrame) -> dict[str, float]:
    """From each model's log predictive density at rows that it has not seen.

    ArviZ solves the same convex problem, but has no stable way to take densities from folds.
    """
    count = len(log_density.columns)
    require(count, "There are no fits to stack.")
    density = np.exp(log_density.sub(log_density.max(axis=1), axis=0).to_numpy())

    def loss(weights: Array) -> tuple[float, Array]:
        """With the weights' sum added, its minimum is where that sum is 1."""
        mixed = density @ weights
        return weights.sum() - np.log(mixed).mean(), 1 - (density / mixed[:, None]).mean(axis=0)

    start, bounds = np.full(count, 1 / count), [(1e-9, None)] * count
    best = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13).x
    return dict(zip(log_density.columns, (best / best.sum()).tolist(), strict=True))
