"""Law: on data from a plausible truth, 95% intervals cover 0.90 to 0.99, or the fit says why not.

Each fit has 60 places, and predicts 40 others. In odd seeds, a point has two rows. The table of coverages
goes to out/laws/intervals_hold.csv.
"""

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo.zoo import MODELS
from tests.laws import simulated

pytestmark = pytest.mark.slow
FITTED_PLACES = 60
LEAST, MOST = 0.90, 0.99
CASES = {name: (name, kind()) for name, kind in MODELS.items()}
CASES["linear+effects"] = ("linear", sz.Linear(place_effects=True))
CASES["gp+two-scales"] = ("gp", sz.GP(scales=2))
TABLE = []


def says_too_narrow(fit, what):
    """A warning excuses any interval; a note excuses only those of the rate, which it names."""
    told = fit.notes if what == "rate" else fit.findings
    return any("too narrow" in sentence for sentence in told)


def coverages(name, model, response, seed, method):
    on_areas = simulated.takes_areas(name)
    frame = simulated.simulate(response, on_areas, seed, True, 1 if on_areas else 1 + seed % 2)
    is_fitted = frame["place"] < FITTED_PLACES
    data = response.observations(frame.assign(z=frame["z"].where(is_fitted)))
    sampler = simulated.SHORT if method == "nuts" else {"method": method, "draws": 200, "quiet": True}
    fit = model.fit(data, seed=seed, **sampler)
    new = frame[~is_fitted].drop_duplicates("place")
    if response.link:
        found = fit.predict(new, quiet=True)
        held = {
            "rate": found["true"].between(found["lower"], found["upper"]),
            "count": found["z"].between(found["count_lower"], found["count_upper"]),
        }
    else:
        found = fit.predict(new, of="reading", quiet=True)
        held = {"reading": found["z"].between(found["lower"], found["upper"])}
    return [
        {"of": what, "coverage": inside.mean(), "excused": says_too_narrow(fit, what)}
        for what, inside in held.items()
    ]


@pytest.mark.parametrize("response", simulated.every_response(), ids=str)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["nuts", "ep"])
def test_intervals_hold(case, response, method):
    name, model = CASES[case]
    if not simulated.accepted(name, response) or (case == "gp+two-scales" and response.family != "normal"):
        return
    if method == "ep" and (response.transform or not simulated.suits_ep(name, response)):
        return
    with simulated.quickly():
        results = pd.DataFrame(
            [x for seed in simulated.SEEDS for x in coverages(name, model, response, seed, method)]
        )
    failures = []
    for what, seeds in results.groupby("of"):
        silent = seeds["coverage"][~seeds["excused"]]
        row = {"model": case, "response": str(response), "of": what, "coverage": seeds["coverage"].mean()}
        row["method"] = method
        row |= {"silent_seeds": len(silent), "silent_coverage": silent.mean(), "se": silent.sem()}
        TABLE.append(row)
        if len(silent) and not LEAST <= np.mean(silent) <= MOST:
            failures.append(row)
    simulated.write_table(TABLE, "intervals_hold")
    assert not failures
