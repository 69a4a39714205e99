"""Checks of a fitted model against its data, and against its priors."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.evaluate.loo import Loo
from spatialzoo.families.censoring import completed, in_ranges
from spatialzoo.families.family import ABOVE, BELOW
from spatialzoo.families.linked import Linked
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.parameter import EFFECT_DIMS
from spatialzoo.posterior import datatree, pointwise
from spatialzoo.posterior.fit import Fit

# Kallioinen, Paananen, Bürkner and Vehtari (2024) flag a sensitivity above this.
SENSITIVE = 0.05
_REPLICATE_ROWS = 800
_COUNT_REPLICATES = 400
_VARIOGRAM_ROWS, _VARIOGRAM_BINS = 3_000, 15


def predictive_checks(fit: Fit, loo: Loo | None = None) -> tuple[Array, Array, Array]:
    """Some rows' values or rates, and (replicates, rows) from the prior and from the posterior.

    They are the predictive groups of `Fit.to_arviz`, on the model's scale. A `loo` of this fit has
    the posterior's already, which saves factorising the covariances again.
    """
    setup = fit.setup
    predictor = fit.linear_predictor
    rows, posterior = _posterior_replicates(fit, loo)
    rng = np.random.default_rng(fit.sampler.seed)
    parameters = predictor.prior_draws(pointwise.REPLICATES_IN_A_REPORT, rng)
    prior = predictor.simulate(parameters, rng, rows)
    held = setup.outcomes.rows(rows)
    size, rates = held.known if held.family.link else 1, held.rates
    prior = in_ranges(prior, held)
    posterior = in_ranges(posterior, held)
    # Past the tightest bounds, the data do not show their shape.
    low, high = rates[held.side == BELOW].max(initial=-np.inf), rates[held.side == ABOVE].min(initial=np.inf)
    low, high = (low, high) if low < high else (-np.inf, np.inf)
    return np.clip(rates, low, high), np.clip(prior / size, low, high), np.clip(posterior / size, low, high)


def _posterior_replicates(fit: Fit, loo: Loo | None) -> tuple[Array, Array]:
    """The positions of some rows, and their replicates."""
    setup = fit.setup
    if loo is not None and loo.replicates is not None:
        scored = np.arange(setup.constants.sizes["row"])[loo.scored]
        some = evenly_spaced(len(scored), _REPLICATE_ROWS)
        return scored[some], loo.replicates[:, some]
    draws = fit.some_draws(pointwise.REPLICATES_IN_A_REPORT)
    parts = pointwise.each_given_the_others(fit.linear_predictor, fit.idata, draws)
    parts = pointwise.parts_for_report(parts)
    rows = np.sort(np.concatenate([part.rows for part in parts]))
    rows = rows[evenly_spaced(len(rows), _REPLICATE_ROWS)]
    return rows, pointwise.likelihood_and_replicates(setup, parts, rows, fit.sampler.seed)[1]


@dataclass(frozen=True)
class CountCheck:
    """A statistic of the data, and of data sets that the fit simulates."""

    name: str
    observed: float
    simulated: Array

    @property
    def excess(self) -> int:
        """1 or −1 where the data lie above or below 99% of the simulations, and otherwise 0."""
        low, high = np.quantile(self.simulated, [0.005, 0.995])
        return int(self.observed > high) - int(self.observed < low)


def count_checks(fit: Fit) -> list[CountCheck]:
    """Zeros, and the spread of Pearson's residuals, given each draw of the field.

    Each draw fills in the censored counts within their bounds (Gelman et al. 2005).
    """
    predictor = fit.linear_predictor
    draws = fit.some_draws(_COUNT_REPLICATES)
    rows = fit.setup.outcomes
    field = predictor.at_rows(draws)
    rng = np.random.default_rng(fit.sampler.seed)
    simulated = predictor.simulate(draws, rng)
    psi = predictor.psi(draws)
    counts = completed(rows, field, psi, rng)
    found = [_paired_check("Zeros", (counts == 0).sum(axis=1), (simulated == 0).sum(axis=1))]
    if rows.family.link == "logit" and rows.known.max() == 1:  # A 0/1 response has no spread of its own.
        return found
    assert isinstance(rows.family, Linked)
    rate = TRANSFORMS[rows.family.link].inverse(field)
    mean = rate * rows.known
    variance = rows.family.variance_function(rate, rows.known, psi)
    own, theirs = (np.mean((y - mean) ** 2 / variance, axis=1) for y in (counts, simulated))
    return [*found, _paired_check("Dispersion", own, theirs)]


def _paired_check(name: str, own: Array, simulated: Array) -> CountCheck:
    """The data's statistic differs by draw, so each simulation is set against its own draw's."""
    return CountCheck(name, float(own.mean()), simulated - own + own.mean())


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

    predictor = fit.linear_predictor
    posterior = fit.idata["posterior"].to_dataset()
    kept = {
        name: array.isel({dim: evenly_spaced(array.sizes[dim], 20) for dim in array.dims[2:]})
        for name, array in posterior.data_vars.items()
        if array.size and not EFFECT_DIMS & set(array.dims) and name not in predictor.drawn_afterwards
    }
    density = datatree.log_prior(predictor, posterior)
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset(kept), "log_prior": density})
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's own, from xarray.
        distances = arviz_stats.psense(tree, group="prior")
    return pd.Series({name: float(distances[name].max()) for name in kept})
