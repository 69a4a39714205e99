"""Law: where places differ with no pattern, the verdict finds one in at most a tenth of seeds.

Each comparison fits 50 places, and holds out 30. In odd seeds, a place has three rows. The table of claims
goes to out/laws/no_claim_from_nothing.csv.
"""

from collections import Counter
from dataclasses import replace

import pytest

import spatialzoo as sz
from spatialzoo.zoo import MODELS
from tests.laws import simulated

pytestmark = pytest.mark.slow
PLACES, HELD_PLACES = 80, 30
TABLE = []


def compared(names, response, on_areas, seed, has_pattern=False, linear=None):
    rows_per_place = 3 if seed % 2 else 1
    frame = simulated.simulate(response, on_areas, seed, has_pattern, rows_per_place)
    frame = frame[frame["place"] < PLACES]
    models = {name: MODELS[name]() for name in names}
    # A model that takes one row for each area is compared in the even seeds alone.
    models = {name: model for name, model in models.items() if not simulated.refusal(model, response, frame)}
    models["linear"] = linear or sz.Linear()
    with simulated.quickly():
        result = sz.compare(
            models,
            response.observations(frame),
            holdout=HELD_PLACES * rows_per_place,
            seed=seed,
            **simulated.SHORT,
        )
    assert not result.failures
    return result


def claims(result, what="Space"):
    return any(sentence.startswith(f"{what} matters") for sentence in result.verdict)


def beside_linear(result, name):
    """The comparison as it would have been with this model and the baseline alone."""
    names = [name, "linear"]
    fits = {name: result.fits[name] for name in names}
    return replace(result, names=names, fits=fits, trials={name: result.trials[name] for name in names})


@pytest.mark.parametrize("response", simulated.every_response(), ids=str)
@pytest.mark.parametrize("support", ["points", "areas"])
def test_no_claim_from_nothing(support, response):
    on_areas = support == "areas"
    names = [name for name in MODELS if name != "linear" and simulated.takes_areas(name) == on_areas]
    names = [name for name in names if simulated.accepted(name, response)]
    if not names:
        return
    claimed, tried = Counter(), Counter()
    for seed in simulated.SEEDS:
        result = compared(names, response, on_areas, seed)
        found = {name: claims(beside_linear(result, name)) for name in result.fits if name != "linear"}
        found["best of all"] = claims(result)
        if "cgp" in result.fits:
            found["nonstationarity"] = claims(result, "Nonstationarity")
        tried.update(found.keys())
        claimed.update(name for name in found if found[name])
    for name, seeds in tried.items():
        row = {"support": support, "response": str(response), "model": name}
        TABLE.append(row | {"claims": claimed[name], "seeds": seeds})
    simulated.write_table(TABLE, "no_claim_from_nothing")
    assert not {name: count for name, count in claimed.items() if count > tried[name] / 10}


POISSON = simulated.Response("poisson", None)


def test_a_baseline_without_place_effects_supports_no_claim():
    glm = sz.Linear(place_effects=False)
    results = [compared(["fr"], POISSON, False, seed, linear=glm) for seed in simulated.SEEDS]
    assert not any(claims(result) for result in results)
    assert sum("no verdict on space" in " ".join(result.verdict) for result in results) > len(results) / 2


def test_a_real_pattern_is_found():
    found = [claims(compared(["bym2"], POISSON, True, seed, has_pattern=True)) for seed in simulated.SEEDS]
    assert sum(found) > len(found) / 2
