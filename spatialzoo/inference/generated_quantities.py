"""`log_lik` and `y_rep` for an exported program. Their Stan text is under stan/generated/."""

from dataclasses import replace

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.resources import shipped
from spatialzoo.engines.protocol import Problem
from spatialzoo.engines.source import stan_source, with_includes, with_lines_in
from spatialzoo.families.family import Outcomes
from spatialzoo.inference.programs.observed import highest_summed
from spatialzoo.inference.programs.program import Program

_TRANSFORMS = {None: 0, "log": 1, "logit": 2}  # As in stan/generated/include/data.stan.


def has_generated_quantities(program: Program) -> bool:
    """Whether its plain form has any. That of a user's own model may not."""
    return (shipped("stan") / "generated" / f"{program.plain_path}.stan").is_file()


def with_generated_quantities(program: Program) -> Problem:
    """The problem of a plain `program`, with `log_lik` and `y_rep` if it has them."""
    problem = program.problem
    if not has_generated_quantities(program):
        return problem
    setup = program.data.setup
    order = program.row_order
    source = with_lines_in(problem.source, "functions", "#include generated/include/functions.stan")
    if program.predictor.is_sampled:
        family = f"#include generated/include/family_{setup.family.name}.stan"
        source = with_lines_in(source, "functions", family)
    source = with_lines_in(source, "data", "#include generated/include/data.stan")
    quantities = stan_source(f"generated/{program.plain_path}")
    data = dict(problem.data)
    if setup.family.is_discrete:
        source = with_lines_in(source, "data", "#include generated/include/counts_data.stan")
        quantities = quantities.replace("continuous_rows", "count_rows")
        data |= _counts_data(setup.outcomes.rows(order))
    elif setup.family.link:
        quantities = quantities.replace("continuous_rows", "nonnegative_rows")

    scaling = program.data.scaling
    data["input_order"] = order + 1
    data["response_mean"] = 0.0 if setup.family.link else scaling.y_mean  # Counts are not standardised.
    data["response_sd"] = scaling.y_sd * scaling.y_unit
    data["response_offset"] = setup.offsets[order]
    data["transform"] = _TRANSFORMS[setup.transform]
    return replace(problem, source=with_includes(source + quantities), data=data)


def _counts_data(rows: Outcomes) -> dict[str, Array]:
    """The data of stan/generated/include/counts_data.stan."""
    trials = rows.known if rows.family.size_setting == "trials" else np.zeros(len(rows.y))
    most = highest_summed(rows)
    return {
        "least": np.maximum(rows.low, 0).astype(int),
        "most": np.where(np.isinf(most), -1, most).astype(int),
        "trials": trials.astype(int),
    }
