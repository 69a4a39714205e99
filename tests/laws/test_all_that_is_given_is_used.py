"""What the user gave changes the answer as it should, or a message names it."""

from dataclasses import replace

import numpy as np
import pytest

from tests.laws.combinations import PAIRS, agree, box, every, law, layer, raster, refusal

# A refusal names what is wrong with the combination, in one of these ways.
CAUSES = (
    "takes no --transform",
    "integrates its field out",
    "needs points",
    "needs polygons",
    "has one scale",
    "--method ep needs",
)
LOG_CONCAVE = ("normal", "poisson", "negbin", "binomial", "tweedie")


@pytest.mark.parametrize(("model", "support"), PAIRS)
def test_a_refused_combination_is_refused_with_its_cause(model, support):
    messages = {str(case): refusal(case) for case in every(model, support) if refusal(case)}
    assert messages
    assert {name: x for name, x in messages.items() if not any(cause in x for cause in CAUSES)} == {}


@pytest.mark.parametrize(("model", "support"), PAIRS)
def test_ep_takes_what_nuts_does_of_the_models_with_sparse_precisions(model, support):
    for case in every(model, support):
        if case.method == "ep" and not refusal(replace(case, method="nuts")):
            is_log_concave = case.family in LOG_CONCAVE and not (case.is_count and support == "units")
            is_sparse = model not in ("cgp", "cgp0", "fsa", "block_gp")
            assert not (is_log_concave and is_sparse and refusal(case)), refusal(case)
            assert is_log_concave or refusal(case), case


def on_the_models_scale(case, mean):
    scale = case.fit.schema.scale
    return np.log(mean) if scale == "log" else np.log(mean / (1 - mean)) if scale else mean


@law
def test_a_new_covariate_on_a_point_an_area_and_a_region(case, told, folder):
    new = layer([box(1, 1, 2, 2).centroid, box(2, 2, 4, 4), box(1, 0, 7, 5)] * 2)
    found = on_the_models_scale(
        case, case.predict(case.new(new, w=np.repeat([0.0, 1.0], 3)))["mean"].to_numpy()
    )
    slopes = case.fit.idata["posterior"]["beta"].sel(covariate="w").values
    rise = found[3:] - found[:3]
    assert ((rise > max(slopes.min() - 0.07, 0.05)) & (rise < slopes.max() + 0.07)).all(), (rise, slopes)
    # An average of inverse logits moves less than each does. Clusters have slopes of their own.
    assert np.ptp(rise) < 0.07 + np.ptp(slopes.mean(axis=(0, 1))), rise


@law
def test_a_covariate_that_varies_within_a_polygon(case, told, folder):
    """Its two halves have different values on the raster."""
    if case.fit.why_no_weights():
        return
    halves = case.new(layer([box(2, 2, 4, 4), box(4, 2, 6, 4)]), w=[-2.0, 2.0])
    expected = case.predict(halves, kind="total")
    whole = halves.dissolve().drop(columns="w")
    found = case.predict(whole, rasters=raster(np.array([[-2, 2]] * 2), "w"), kind="total")
    scale = None if case.fit.schema.scale else found["weight"]
    agree(found["mean"], [expected["mean"].sum()], 0.03, scale)


@law
def test_weights_and_a_raster_with_no_use(case, told, folder):
    if case.fit.why_no_weights():
        return
    people = np.zeros((4, 4))
    people[2, 1] = 10
    found = case.predict(
        case.new(layer([box(0, 0, 8, 8)])), weights=raster(people, "p"), rasters=raster(people, "q")
    )
    assert "--rasters has no effect" in told()
    expected = case.predict(case.new(layer([box(2, 4, 4, 6)])), weights=raster(np.ones((2, 2)), "p"))
    # A model of areas takes one point for each cell of the weights, and a model of points as few as 16.
    agree(found["mean"], expected["mean"], 0.15, None if case.fit.schema.scale else 1)


@law
def test_the_average_scale(case, told, folder):
    new = case.new(layer([box(0, 0, 8, 6)]))
    found = case.predict(new, average_scale="model")
    if case.transform is None:
        assert "--average-scale has no effect" in told()
    elif case.fit.areas is None and not case.fit.fitted_to_areas:
        # The values are small, so their average is above the inverse of their transforms' average.
        assert found["mean"].item() < 0.99 * case.predict(new)["mean"].item()
