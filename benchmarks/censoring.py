"""What a censored row's gradient costs on the embedded engine, beside a plain row's."""

import time
from functools import partial

import numpy as np
import pandas as pd

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.families.named import FAMILIES

ROWS, EXACT_ROWS, TRIALS = 4000, 10, 10_000_000
CELLS = {
    "under_5": "<5",
    "1_to_4": "1-4",
    "1_to_16": "1-16",  # The widest range that is summed.
    "under_500": "<500",
    "over_5": "5+",
    "over_500": "500+",
    "over_500000": "500000+",
    "100_to_499": "100-499",
    "100000_to_499999": "100000-499999",
}


class SampledLinear(sz.Linear):
    """Exact normal rows go through the family's functions too, as they do beside censored ones."""

    integrated_program = None


def gradient_of(family, cell):
    """Of the Linear model, where the rows are nearly all of the cost. All but a few of them are `cell`."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((ROWS, 3)), columns=["x", "y", "w"]).assign(n=TRIALS, z=cell)
    frame.loc[: EXACT_ROWS - 1, "z"] = [str(20 + k) for k in range(EXACT_ROWS)]
    size = {FAMILIES[family].size_setting: "n"} if FAMILIES[family].link else {}
    data = sz.Observations(frame, "z", "w", family=family, reading=sz.Reading(coded="censor"), **size)
    model = SampledLinear()
    problem = model.problem(model.checked_setup(data, seed=1))
    program = embedded.build(problem)
    return partial(program.log_prob_grad, program.unconstrain(problem.start(1)))


def nanoseconds_a_row(gradients):
    """The least CPU time of each, taken in turns so that a busy spell slows them alike."""
    least = dict.fromkeys(gradients, np.inf)
    for _ in range(30):
        for name, gradient in gradients.items():
            started = time.process_time()
            for _ in range(5):
                gradient()
            least[name] = min(least[name], (time.process_time() - started) / 5 / ROWS * 1e9)
    return least


def ratios(family, data=None):
    gradients = {name: gradient_of(family, cell) for name, cell in {"plain": "500", **CELLS}.items()}
    cost = nanoseconds_a_row(gradients)
    is_finite = all(np.isfinite(gradient()[1]).all() for gradient in gradients.values())
    figures = {"plain_nanoseconds": cost["plain"], "finite": is_finite}
    return figures | {name: cost[name] / cost["plain"] for name in CELLS}


_WITH_ANY_BOUND = [name for name, family in FAMILIES.items() if family.most_censored_counts is None]
JOBS = {"censoring": {family: partial(ratios, family) for family in _WITH_ANY_BOUND}}
