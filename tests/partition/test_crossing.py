"""Predictions condition across the boundaries that save time, and across no others."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import spatialzoo as sz
from spatialzoo.io.table import Table
from spatialzoo.report.methods import methods
from spatialzoo.terms.matern.integrated import IntegratedMatern
from tests.programs import predicted_at

FAULTS = Path(__file__).parents[1] / "faults"
QUICK = {"method": "laplace", "quiet": True}


def field(step):
    """A lattice of places, with a wavy field that steps at its middle."""
    rng = np.random.default_rng(0)
    x, y = np.indices((20, 20)).reshape(2, -1) + rng.uniform(-0.1, 0.1, (2, 400))
    z = np.sin(x / 3) + np.cos(y / 4) + step * (x > 9.5) + rng.normal(0, 0.2, 400)
    return sz.Observations(pd.DataFrame({"x": x, "y": y, "z": z}), "z")


def blocks_of(model, setup):
    return model.linear_predictor(setup).term(IntegratedMatern).blocks


def borrowed_pairs(model, setup):
    """Each (group, row) where the group's predictions condition on another group's row."""
    blocks = blocks_of(model, setup)
    rows = blocks.conditioning_rows(list(range(len(blocks))))
    return [(k, row) for k, at in rows.items() for row in at if setup["group"][row] != k]


def says_so(setup):
    return any("--borrow 0" in note for note in setup.notes)


@pytest.mark.parametrize("clusters", [12, np.arange(400) // 25])
def test_many_clusters_that_the_cap_did_not_make_are_not_crossed(clusters):
    model = sz.CGP0(clusters=sz.Clustering(12, min_size=10) if np.isscalar(clusters) else clusters)
    setup = model.checked_setup(field(0), 1)
    assert setup["group"].max() >= 11
    assert not borrowed_pairs(model, setup)
    assert not says_so(setup)


def test_the_caps_boundaries_are_crossed_and_a_true_step_is_not():
    model = sz.CGP0(clusters=2, max_cluster_size=150, anisotropy="none")
    setup = model.checked_setup(field(10), 1)
    east = setup["xy"][:, 0] > 9.5
    pairs = borrowed_pairs(model, setup)
    assert {k for k, _ in pairs} == set(setup["group"])
    assert all(east[setup["group"] == k].mean() == east[row] for k, row in pairs)
    assert says_so(setup)


def test_a_smooth_field_that_the_cap_cut_is_crossed_everywhere():
    model = sz.CGP0(max_cluster_size=80, anisotropy="none")
    setup = model.checked_setup(field(0), 1)
    everywhere = replace(model, borrow=blocks_of(model, setup).most_across)
    assert borrowed_pairs(model, setup) == borrowed_pairs(everywhere, setup) != []


def test_an_earlier_fit_does_not_cross_the_users_own_boundaries():
    model = sz.CGP0(clusters=np.arange(400) // 25)
    setup = model.checked_setup(field(0), 1)
    earlier = replace(setup, constants=setup.constants.drop_vars("crossable"))
    assert not borrowed_pairs(model, earlier)
    assert borrowed_pairs(sz.CGP0(), earlier)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (sz.CGP0(), "finite differences"),
        (sz.CGP0(clusters=np.arange(400) // 200), "given by the user"),
        (sz.FSA(), "rectangles"),
    ],
)
def test_a_partition_says_what_made_it(model, words):
    assert words in blocks_of(model, model.checked_setup(field(0), 1)).partition.method


def test_zones_are_predicted_honestly_with_their_labels_and_without():
    data = sz.Observations(FAULTS / "papers/zones.csv", "value", crs="planar")
    fit = sz.CGP0(clusters="zone").fit(data, **QUICK)
    new = pd.read_csv(FAULTS / "papers/zones_new.csv")
    setup, draws = fit.setup, fit.some_draws(200)
    cluster = fit.cluster_of(Table(new, "zones_new.csv"))
    points = shapely.points(new[["x", "y"]].to_numpy())
    surface = predicted_at(fit.model, setup, draws, points, np.zeros((len(new), 0)), cluster)
    labelled = surface.summary(None)
    assert np.sqrt(np.mean((labelled["mean"] - new["truth"]) ** 2)) < 0.62
    assert 0.92 <= new["truth"].between(labelled["lower"], labelled["upper"]).mean() <= 0.98
    found = fit.predict(new.drop(columns="zone"))
    assert found["truth"].between(found["lower"], found["upper"]).mean() >= 0.92
    assert "given by the user" in methods({"cgp0": fit}).text[0]


def test_fsas_map_has_no_seams():
    fit = sz.FSA().fit(sz.Observations(FAULTS / "maps/smooth.csv", "z"), **QUICK)
    mean = fit.predict(grid=1.25)["mean"].values
    assert max(np.nanmax(np.abs(np.diff(mean, axis=axis))) for axis in (0, 1)) <= 1.0
    assert says_so(fit)
