"""A fit as a DataTree with every group that ArviZ's plots and statistics need."""

import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.errors import plural, require
from spatialzoo.families.family import EXACT
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.labels import labelled, unlabelled
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.setup import Setup
from spatialzoo.posterior import pointwise

MOST_ROWS = 100_000
MOST_VALUES = 20_000_000  # Draws times rows: 160 MB in each of two groups.
# Draws from the prior, and data sets from the first of them. Each data set may need its own Cholesky factors.
_PRIOR_DRAWS = 500
_PRIOR_DATA_SETS = 100
_PRIOR_DRAWS_IF_LARGE = 100
_PRIOR_DATA_SETS_IF_LARGE = 20
_LARGE = 5_000
_BY_ROW = ("chain", "draw", "row")


def with_every_group(
    predictor: LinearPredictor, idata: xr.DataTree, seed: int, draws: int | None, rows: int | None
) -> tuple[xr.DataTree, list[str]]:
    """Return a new tree made from a fit's `idata`, and notes on what it leaves out.

    `Fit.to_arviz` describes the groups, and the limits `draws` and `rows`. `seed` fixes the simulations.
    """
    setup = predictor.setup
    chains = idata["posterior"].sizes["chain"]
    _require_count("rows", rows, 1)
    _require_count("draws", draws, chains)
    kept_rows = evenly_spaced(setup.constants.sizes["row"], rows or MOST_ROWS)
    most_draws = draws or MOST_VALUES // len(kept_rows)
    per_chain = max(most_draws // chains, 1)
    kept_draws = evenly_spaced(idata["posterior"].sizes["draw"], per_chain)
    posterior = idata["posterior"].to_dataset().isel(draw=kept_draws)

    parts = pointwise.each_given_the_others(predictor, idata, unlabelled(posterior))
    log_likelihood, replicates = pointwise.likelihood_and_replicates(setup, parts, kept_rows, seed)
    prior, data_sets = _from_the_prior(predictor, seed, draws, kept_rows)
    simulated_prior = prior.head(draw=len(data_sets))

    names = _row_names(setup)[kept_rows]
    observed = _in_users_units(setup, setup["response"][kept_rows])
    notes = _notes(setup, idata, len(kept_draws), kept_rows)
    attrs = dict(idata.attrs)
    attrs["notes"] = " ".join(notes)
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": posterior,
        "sample_stats": idata["sample_stats"].to_dataset().isel(draw=kept_draws),
        "log_likelihood": _by_row(log_likelihood, posterior, names),
        "log_prior": log_prior(predictor, posterior),
        "posterior_predictive": _by_row(_in_users_units(setup, replicates), posterior, names),
        "prior": prior,
        "prior_predictive": _by_row(_in_users_units(setup, data_sets), simulated_prior, names),
        "observed_data": xr.Dataset({"response": ("row", observed)}, {"row": names}),
        "constant_data": _constant_data(setup).isel(row=kept_rows).assign_coords(row=names),
    }
    return xr.DataTree.from_dict(groups), notes


def log_prior(predictor: LinearPredictor, posterior: xr.Dataset) -> xr.Dataset:
    """Return the top-level priors' joint log density, up to a constant, as `top_level`, (chain, draw)."""
    density = predictor.log_prior(unlabelled(posterior))
    density = density.reshape(posterior.sizes["chain"], posterior.sizes["draw"])
    return xr.Dataset({"top_level": (("chain", "draw"), density)}, _chain_coords(posterior))


def _from_the_prior(
    predictor: LinearPredictor, seed: int, draws: int | None, rows: Array
) -> tuple[xr.Dataset, Array]:
    """Draws from the prior, as one chain; and data sets simulated from the first of them, (sets, rows)."""
    rng = np.random.default_rng(seed)
    is_large = predictor.setup.constants.sizes["row"] > _LARGE
    most_draws = _PRIOR_DRAWS_IF_LARGE if is_large else _PRIOR_DRAWS
    most_data_sets = _PRIOR_DATA_SETS_IF_LARGE if is_large else _PRIOR_DATA_SETS
    prior = predictor.prior_draws(min(draws or most_draws, most_draws), rng)
    first = {name: values[:most_data_sets] for name, values in prior.items()}
    data_sets = predictor.simulate(first, rng, rows)
    sizes = {"chain": 1, "draw": len(prior["alpha"])}
    return labelled(prior, predictor.dims, predictor.setup, sizes), data_sets


def _by_row(values: Array, parameters: xr.Dataset, names: Array) -> xr.Dataset:
    """Label `values`, (draws, rows), with the chains and draws of the `parameters` that they came from."""
    values = values.reshape(parameters.sizes["chain"], parameters.sizes["draw"], -1)
    coords = _chain_coords(parameters)
    coords["row"] = names
    return xr.Dataset({"response": (_BY_ROW, values)}, coords)


def _require_count(name: str, value: int | None, least: int) -> None:
    valid = value is None or (isinstance(value, int | np.integer) and value >= least)
    require(valid, f"{name} must be a whole number from {least}; got {value!r}.")


def _chain_coords(dataset: xr.Dataset) -> dict[str, Array]:
    return {name: dataset[name].values for name in ("chain", "draw")}


def _row_names(setup: Setup) -> Array:
    """The rows' own names where those tell them apart, and otherwise their positions in the input."""
    if (given := setup.get("row_name")) is not None:
        names: Array = given.astype(str)
        if len(np.unique(names)) == len(names):
            return names
    return setup["row"]


def _in_users_units(setup: Setup, values: Array) -> Array:
    """ArviZ takes only integers for discrete. The middle of a censored count's range may not be one."""
    if setup.family.is_discrete and np.array_equal(values, np.round(values)):
        return values.astype(np.int64)
    return np.array(TRANSFORMS[setup.transform].inverse(values))


def _constant_data(setup: Setup) -> xr.Dataset:
    found = setup.constants[["xy", "covariates"]].drop_attrs()
    if not found.sizes["covariate"]:
        found = found.drop_dims("covariate")
    found["position"] = "row", setup["row"]
    rows = setup.outcomes
    if rows.family.size_setting:
        found[rows.family.size_setting] = "row", rows.known
    if (rows.side != EXACT).any():
        inverse = TRANSFORMS[setup.transform].inverse
        found["lower"] = "row", np.maximum(rows.low, 0) if rows.family.link else inverse(rows.low)
        found["upper"] = "row", inverse(rows.high)
    return found


def _notes(setup: Setup, idata: xr.DataTree, per_chain: int, rows: Array) -> list[str]:
    notes = []
    length = idata["posterior"].sizes["draw"]
    if per_chain < length:
        notes.append(
            f"The tree holds {per_chain:,} of each chain's {length:,} draws. Judge convergence by "
            "fit.diagnostics or fit.idata, which have them all."
        )
    fitted = setup.constants.sizes["row"]
    if len(rows) < fitted:
        notes.append(f"The tree holds {len(rows):,} of the {fitted:,} rows, and its elpd sums only those.")
    if censored := int((setup.outcomes.side[rows] != EXACT).sum()):
        notes.append(
            f"observed_data holds a bound, or the middle of a range, for {plural(censored, 'censored row')}. "
            "The log likelihood allows for that, but ArviZ's predictive checks and LOO-PIT do not. The "
            "report's do."
        )
    if idata.attrs.get("approximate"):
        notes.append("The draws are from an approximation, and not from NUTS, so results are approximate.")
    return notes
