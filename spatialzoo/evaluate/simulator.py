"""Validate a simulator, cluster by cluster (Heaton, Christensen and Terres 2017, section 4)."""

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require, require_choice
from spatialzoo.models.cgp import CGP
from spatialzoo.models.cgp0 import CGP0
from spatialzoo.posterior.fit import Fit


def simulator_bias(fit: Fit, simulator: str | None = None) -> pd.DataFrame:
    """Each cluster's additive and multiplicative bias of a simulator, which has none if α = 0 and β = 1.

    Args:
        fit: A fit of cGP or cGP₀.
        simulator: The covariate that holds the simulator's output. By default, the model's `simulator`.

    Returns:
        One row for each cluster: `alpha` and `beta` with their 95% intervals, `p_alpha_above_0`,
        `p_beta_above_1`, and `p_beta_not_1`, the level of the widest central interval that leaves out 1.
    """
    if not isinstance(fit, Fit) or not isinstance(fit.model, CGP | CGP0):
        raise InputError("A simulator's bias in each cluster needs one fit of cgp or cgp0.")
    require(not fit.model.shared, "This fit has one α and β for all clusters. Fit again without --shared.")
    simulator = simulator or fit.model.simulator
    if simulator is None:
        raise InputError("Name the covariate that holds the simulator's output.")
    terms = list(fit.schema.terms)
    require(terms, f"The simulator's output must be a covariate. Fit again with --covariates {simulator}.")
    require_choice("The simulator, a covariate of numbers,", simulator, terms)
    draws = fit.some_draws(fit.sampler.chains * fit.sampler.length)
    slopes = draws["beta"][:, :, terms.index(simulator)]
    table = bias_table(draws["alpha"], slopes, np.bincount(fit.setup["group"]))
    if (labels := fit.setup.get("cluster_label")) is not None:
        table.insert(1, "label", labels)
    return table


def bias_table(alpha: Array, beta: Array, rows: Array) -> pd.DataFrame:
    """One row for each cluster, from (draws, clusters) of its intercept and its slope on the simulator."""
    table = pd.DataFrame({"cluster": np.arange(len(rows)), "rows": rows})
    for name, draws, unbiased in (("alpha", alpha, 0), ("beta", beta, 1)):
        table[name] = draws.mean(axis=0)
        table[f"{name}_lower"] = np.quantile(draws, 0.025, axis=0)
        table[f"{name}_upper"] = np.quantile(draws, 0.975, axis=0)
        table[f"p_{name}_above_{unbiased}"] = (draws > unbiased).mean(axis=0)
    # Taken literally, P(β ≠ 1) is 1 under any continuous prior.
    table["p_beta_not_1"] = (2 * table["p_beta_above_1"] - 1).abs()
    return table
