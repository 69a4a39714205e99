"""The answer is the same under changes that mean nothing."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatialzoo as sz
from spatialzoo.families.named import FAMILIES
from tests.laws.combinations import RESULTS, TINY, Case, accepted, box, law, layer, raster, same

FEET = "+proj=utm +zone=33 +datum=WGS84 +units=ft"


def targets(case):
    """A fitted row, a new point, a polygon within an area, and one across several."""
    fitted = case.rows.geometry[5]
    shapes = [fitted, box(1, 1, 2, 2).centroid, box(4.2, 4.4, 5.5, 5.5), box(1, 0, 6, 4)]
    return case.new(layer(shapes), w=[0.5, -1, 1, 0.2])


@law
def test_other_coordinates_another_order_and_a_save(case, told, folder):
    new = targets(case)
    expected = case.predict(new)
    moved = new.translate(0.01, -0.007).to_crs(4326).set_precision(1e-7).to_crs(FEET)
    found = case.predict(new.set_geometry(moved)[::-1])[::-1]
    same(found, expected, simulated=0.15)
    case.fit.save(folder)
    pd.testing.assert_frame_equal(sz.load(folder).predict(new[-1:], quiet=True), case.predict(new[-1:]))


@law
def test_weights_of_one(case, told, folder):
    """For counts, a model of areas weighs by people, and even weights are not those."""
    if case.fit.why_no_weights() or (case.is_count and "unit_size" in case.fit.setup.constants):
        return
    new = targets(case)[2:]
    expected = case.predict(new)
    same(case.predict(new, weights=raster(np.ones((3, 3)), "ones")), expected)
    # Even weights are set aside. Those that are all but even must go the long way to the same answer.
    nearly = raster(1 + 1e-3 * np.arange(9).reshape(3, 3), "ones")
    same(case.predict(new[1:], weights=nearly), expected[1:], simulated=0.2)
    rows = case.rows.assign(area=case.rows.area.clip(lower=1)).drop(columns="n")
    same(case.predict(rows, by="half", weights="area"), case.predict(rows[::-1], by="half"))


@law
def test_a_raster_of_one_value(case, told, folder):
    new = targets(case).assign(w=0.7)
    found = case.predict(new.drop(columns="w"), rasters=raster(np.full((5, 5), 0.7), "w"))
    same(found, case.predict(new))


@pytest.mark.parametrize("model", ["bym2", "bradley"])
@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.link])
def test_trials_or_exposures_of_one(model, family):
    """Each area has its own number of rows, and its own size."""
    case, rng = Case(model, "areas", family, None), np.random.default_rng(0)
    rows = case.rows.loc[case.rows.index.repeat(np.where(case.rows["half"] == "west", 2, 9))]
    rows = rows.assign(
        n=1, w=rng.normal(size=len(rows)), z=rng.binomial(1, 0.2 + 0.6 * (rows["half"] == "east"))
    )
    region = layer([shapely.box(*rows.total_bounds)])
    if family == "betabinomial":
        for sized in (True, False):
            with pytest.raises(sz.InputError, match="one trial shows no overdispersion"):
                case.built().fit(case.observations(rows, sized), **TINY)
        return
    found = []
    for sized in (True, False):
        fit = case.built().fit(case.observations(rows, sized), **TINY)
        found.append(pd.concat([fit.predict(region), sz.cage(fit, "half")])[[*RESULTS, "cage"]])
    pd.testing.assert_frame_equal(*found)
    assert found[0]["mean"].iloc[0] == pytest.approx(rows["z"].mean(), abs=0.1)


@pytest.mark.parametrize("support", ["strata", "units"])
def test_the_order_of_the_fitted_rows(support):
    for case in accepted("bradley", support):
        if case.family == "poisson":
            fit = case.built().fit(
                case.observations(case.rows.sample(frac=1, random_state=0)), **case.sampler
            )
            same(fit.predict(targets(case)), case.predict(targets(case)))
