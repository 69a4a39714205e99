"""`log_lik` and `y_rep` for an exported program. Their Stan text is under stan/generated/."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array
from spatialzoo.core.definition import Definition
from spatialzoo.engines.protocol import Problem
from spatialzoo.engines.source import stan_source, with_includes, with_lines_in
from spatialzoo.families.family import Outcomes
from spatialzoo.model.setup import Setup

_TRANSFORMS = {None: 0, "log": 1, "logit": 2}  # As in stan/generated/include/data.stan.


def _in_own_order(model: Any, setup: Setup) -> Array:
    return setup.in_own_order


def _by_group(model: Any, setup: Setup) -> Array:
    return np.concatenate(model.trend(setup).groups)


def _by_block(model: Any, setup: Setup) -> Array:
    return np.concatenate([block.rows for block in model.estimation(setup).blocks])


def _by_place(model: Any, setup: Setup) -> Array:
    order = setup.in_own_order
    place = pd.factorize(setup["row_place"][order])[0]
    return order[np.argsort(place, kind="stable")]


def _by_censoring(model: Any, setup: Setup) -> Array:
    return np.asarray(model.rows(setup).order)


_UNDER_A_FAMILY = ("bym2", "latent/basis", "latent/gp", "latent/linear")
# The programs that have generated quantities, and the order in which each takes the fitted rows.
ROW_ORDERS: dict[str, Callable[[Any, Setup], Array]] = {
    "block_gp": _by_block,
    "bradley": _in_own_order,
    "cgp": _by_group,
    "cgp0": _by_group,
    "fr": _by_group,
    "fsa": _by_group,
    "gp": _by_group,
    "linear": _in_own_order,
    "linear_iid": _by_place,
    **dict.fromkeys(_UNDER_A_FAMILY, _by_censoring),
}


def plain_program(model: Definition, setup: Setup) -> str:
    """The path under stan/, without the extension, of the plain program for these data."""
    name = getattr(model, "plain_program", model.name)
    return "linear_iid" if name == "linear" and "row_place" in setup.constants else name


def with_generated_quantities(problem: Problem, model: Definition, setup: Setup) -> Problem:
    """A plain program's `problem`, with `log_lik` and `y_rep`. A user's own model is left as it is."""
    name = plain_program(model, setup)
    if name not in ROW_ORDERS:
        return problem
    order = ROW_ORDERS[name](model, setup)
    source = with_lines_in(problem.source, "functions", "#include generated/include/functions.stan")
    if name in _UNDER_A_FAMILY:
        family = f"#include generated/include/family_{setup.family.name}.stan"
        source = with_lines_in(source, "functions", family)
    source = with_lines_in(source, "data", "#include generated/include/data.stan")
    quantities = stan_source(f"generated/{name}")
    data = dict(problem.data)
    if setup.family.link:
        source = with_lines_in(source, "data", "#include generated/include/counts_data.stan")
        quantities = quantities.replace("continuous_rows", "count_rows")
        data |= _counts_data(setup.outcomes.rows(order))

    scaling = model.scaling(setup)
    data["input_order"] = order + 1
    data["response_mean"] = 0.0 if setup.family.link else scaling.y_mean  # Counts are not standardised.
    data["response_sd"] = scaling.y_sd
    data["transform"] = _TRANSFORMS[setup.transform]
    return replace(problem, source=with_includes(source + quantities), data=data)


def _counts_data(rows: Outcomes) -> dict[str, Array]:
    """The data of stan/generated/include/counts_data.stan."""
    trials = rows.known if rows.family.size_setting == "trials" else np.zeros(len(rows.y))
    return {
        "least": np.maximum(rows.low, 0).astype(int),
        "most": np.where(np.isinf(rows.high), -1, rows.high).astype(int),
        "trials": trials.astype(int),
    }
