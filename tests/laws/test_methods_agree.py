"""Law: the plain and the fast program give the same posterior, and expectation propagation nearly so.

Each parameter's mean must agree within 4 Monte Carlo standard errors, and its sd within 4 of its own.
Predictions at new places must agree within half their sd. A transform is applied before either program
runs, so each family is tried without one. The table goes to out/laws/methods_agree.csv.
"""

from dataclasses import replace

import numpy as np
import pytest

import spatialzoo as sz
from spatialzoo.families.named import FAMILIES
from spatialzoo.zoo import MODELS
from tests.laws import simulated

pytestmark = pytest.mark.slow
FITTED_PLACES = 40
SAMPLER = simulated.SHORT | {"warmup": 200, "draws": 400}
MOST_ERRORS, MOST_PREDICTION_GAP = 4.0, 0.5
# Linear has a fast program only for its effects.
CASES = {name: kind() for name, kind in MODELS.items()} | {"linear": sz.Linear(place_effects=True)}
CASES["gp+two-scales"] = sz.GP(scales=2)
TABLE = []


def moments(fit):
    """For each parameter: its mean and its sd, each with a Monte Carlo standard error."""
    from arviz_stats.base import array_stats

    found = {}
    for name, array in fit.idata["posterior"].data_vars.items():
        if {"basis", "unit", "place"} & set(array.dims):
            continue
        for index in np.ndindex(array.shape[2:]):
            draws = array.values[(..., *index)]
            found[name, index, "mean"] = draws.mean(), array_stats.mcse(draws, method="mean")
            found[name, index, "sd"] = draws.std(), array_stats.mcse(draws, method="sd")
    return found


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", CASES)
def test_the_plain_and_the_fast_program_agree(name, family):
    kind = CASES[name].name
    response, on_areas = simulated.Response(family, None), simulated.takes_areas(kind)
    if not simulated.accepted(kind, response) or (name == "gp+two-scales" and family != "normal"):
        return
    frame = simulated.simulate(response, on_areas, 0, True, 1 if on_areas else 2)
    frame = frame[frame["place"] < FITTED_PLACES + 10]
    is_fitted = frame["place"] < FITTED_PLACES
    seen = frame.assign(z=frame["z"].where(is_fitted))
    data = response.observations(seen)
    if on_areas and family == "normal":
        # On exact values, Bradley's plain program does not mix, and its R-hat says so.
        data = sz.Observations(seen.assign(variance=0.02), "z", "w", variance="variance")
    with simulated.quickly():
        fast = replace(CASES[name], likelihood="tabulated").fit(data, seed=1, **SAMPLER)
        plain = replace(CASES[name], likelihood="exact").fit(data, seed=2, **SAMPLER)

    of_fast, of_plain = moments(fast), moments(plain)
    errors = {
        key: abs(value - of_plain[key][0]) / np.hypot(error, of_plain[key][1])
        for key, (value, error) in of_fast.items()
    }
    worst = max(errors, key=errors.get)
    ours, theirs = (fit.predict(frame[~is_fitted], quiet=True) for fit in (fast, plain))
    gap = max((abs(ours[column] - theirs[column]) / ours["sd"]).max() for column in ("mean", "sd"))
    row = {"model": name, "family": family, "worst": f"{worst[2]} of {worst[0]}"}
    TABLE.append(row | {"standard_errors": float(errors[worst]), "prediction_gap": gap})
    simulated.write_table(TABLE, "methods_agree")
    assert errors[worst] < MOST_ERRORS, worst
    assert gap < MOST_PREDICTION_GAP


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", CASES)
def test_ep_agrees_with_nuts(name, family):
    """Means within 0.1 sd and sds within 10%, beyond 3 Monte Carlo standard errors of the two."""
    response, on_areas = simulated.Response(family, None), simulated.takes_areas(name)
    model = CASES[name]
    if not simulated.accepted(model.name, response) or not simulated.suits_ep(model.name, response):
        return
    frame = simulated.simulate(response, on_areas, 0, True, 1 if on_areas else 2)
    is_fitted = frame["place"] < 80
    data = response.observations(frame.assign(z=frame["z"].where(is_fitted)))
    nuts = model.fit(data, quiet=True, engine="embedded")
    ep = model.fit(data, method="ep", quiet=True)
    assert ep.diagnostics.status == "approximate"
    of_ep, of_nuts = moments(ep), moments(nuts)
    for (parameter, index, statistic), (value, error) in of_nuts.items():
        found, own_error = of_ep[parameter, index, statistic]
        allowed = 0.1 * of_nuts[parameter, index, "sd"][0] + 3 * np.hypot(error, own_error)
        assert abs(found - value) < allowed, (parameter, index, statistic)
    ours, theirs = (fit.predict(frame[~is_fitted], quiet=True) for fit in (ep, nuts))
    for column in ("mean", "sd"):
        assert np.sqrt(np.mean(((ours[column] - theirs[column]) / theirs["sd"]) ** 2)) < 0.1, column
