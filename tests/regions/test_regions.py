"""CAGE against brute force, and the searches for regions."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import spatialzoo as sz
from spatialzoo.regions.eigen import basis_of
from tests import made

FRAME = made.areas()
AREA = FRAME.area.to_numpy()


@pytest.fixture(scope="module")
def fit():
    return made.fit_of("bradley")


def unit_draws(fit):
    draws, basis = fit.some_draws(1000), fit.setup.constants["unit_basis"].values
    return draws["alpha"] + FRAME[["w"]].to_numpy() @ draws["beta"].T + basis @ draws["eta"].T + draws["xi"].T


def labelling(seed):
    return pd.factorize(np.random.default_rng(seed).integers(5, size=36), sort=True)[0]


@given(seed=st.integers(0, 999))
def test_dcage_against_brute_force_and_proposition_3(fit, seed):
    labels, y = labelling(seed), unit_draws(fit)
    for region, found in sz.cage(fit, labels).iterrows():
        own, share = y[labels == region], AREA[labels == region] / AREA[labels == region].sum()
        average, truth = share @ own, (share @ own).mean()
        assert found["cage"] == pytest.approx(share @ ((own - average) ** 2).mean(axis=1), abs=1e-10)
        errors = share @ ((own - truth) ** 2).mean(axis=1), ((average - truth) ** 2).mean()
        assert found["cage"] == pytest.approx(errors[0] - errors[1], abs=1e-9)
        assert (found["mean"], found["sd"]) == pytest.approx((truth, average.std()), rel=1e-6)


def test_the_eigenvalue_version_is_equation_22(fit):
    labels, expansion = labelling(0), sz.eigenfunctions(fit, draws=1000)
    for region, found in enumerate(sz.cage(fit, labels, version="eigenvalues")["cage"]):
        share = AREA[labels == region] / AREA[labels == region].sum()
        own = expansion["eigenfunction"].values[:, labels == region]
        gaps = own - (share @ own)[:, None]
        assert found == pytest.approx(((share @ gaps**2) * expansion["eigenvalue"].values).sum(axis=1).mean())


def test_the_eigenvalue_version_under_the_wishart_prior():
    """Given η, Q is inverse Wishart with one more degree of freedom, and ηηᵀ added to its scale."""
    fit = sz.Bradley(prior="wishart", rank=6).fit(made.observed("bradley"), **made.QUICK)
    scale, basis = np.eye(6) * FRAME["z"].var(ddof=0) / 6, fit.setup["unit_basis"]
    q = np.mean(
        [stats.invwishart(9, scale + np.outer(eta, eta)).mean() for eta in fit.some_draws(1000)["eta"]], 0
    )
    gaps = basis - np.average(basis, axis=0, weights=AREA)
    expected = np.average(((gaps @ q) * gaps).sum(axis=1), weights=AREA)
    assert sz.cage(fit, np.zeros(36), version="eigenvalues")["cage"][0] == pytest.approx(expected)


def test_cage_against_a_fine_grid_of_points(fit):
    strip = np.flatnonzero(FRAME["strip"] == "02")
    west, south, east, north = FRAME.iloc[strip].total_bounds
    grid = (np.indices((30, 300)).reshape(2, -1).T + 0.5) / [30, 300] * [east - west, north - south] + [
        west,
        south,
    ]
    unit = strip[np.searchsorted(FRAME.bounds["maxy"].to_numpy()[strip], grid[:, 1])]
    basis, draws = basis_of(fit), fit.some_draws(1000)
    y = basis.generating(grid) @ basis.weights @ draws["eta"].T
    y += draws["xi"].T[unit] + FRAME[["w"]].to_numpy()[unit] @ draws["beta"].T
    found = sz.cage(fit, "strip", criterion="cage").set_index("region")["cage"]
    assert found["02"] == pytest.approx(y.var(axis=0).mean(), rel=0.01)


@pytest.mark.parametrize("version", ["draws", "eigenvalues"])
def test_dcage_is_zero_for_single_units_and_the_same_for_polygons(fit, version):
    assert sz.cage(fit, np.arange(36), version=version)["cage"].max() < 1e-20
    strips = FRAME.dissolve("strip").reset_index()
    np.testing.assert_allclose(*(sz.cage(fit, by, version=version)["cage"] for by in ("strip", strips)))


def test_the_unit_of_length_changes_nothing(fit):
    scaled = sz.Observations(
        FRAME.set_geometry(FRAME.scale(1024, 1024, origin=(0, 0))), "z", "w", variance="variance"
    )
    setup = fit.model.checked_setup(scaled, 1)
    tree = fit.idata.copy()
    tree["constant_data"] = setup.constants
    np.testing.assert_allclose(setup.constants["row_basis"], fit.setup.constants["row_basis"], atol=1e-6)
    other = replace(fit, idata=tree, layers=setup.layers)
    for how in ({}, {"version": "eigenvalues"}, {"criterion": "cage"}):
        np.testing.assert_allclose(*(sz.cage(x, "strip", **how)["cage"] for x in (fit, other)), rtol=1e-6)


@pytest.mark.parametrize("search", ["direct", "two-stage"])
@given(count=st.integers(1, 36))
def test_contiguous_regions_are_connected_and_as_reported(fit, search, count):
    found = sz.regionalize(fit, count, search=search, contiguous=True, candidates=2, quiet=True)
    assert (found.regions.geom_type == "Polygon").all()
    assert len(found.regions) == count
    own = sz.cage(fit, found.units["region"])
    assert found.cage_mean == pytest.approx(own["cage"].mean())
    assert found.cage_weighted == pytest.approx(np.average(own["cage"], weights=own["area"]))


@pytest.mark.parametrize("contiguous", [True, False])
def test_the_direct_search_beats_two_stages_and_each_repeats(fit, contiguous):
    found = {
        search: [sz.regionalize(fit, range(6, 9), search=search, contiguous=contiguous) for _ in range(2)]
        for search in ("direct", "two-stage")
    }
    assert all(a.units["region"].equals(b.units["region"]) for a, b in found.values())
    assert found["direct"][0].cage_weighted < found["two-stage"][0].cage_weighted
    assert found["two-stage"][0].cage_mean == found["two-stage"][0].curve["cage_mean"].min()


@settings(max_examples=6)
@given(floor=st.integers(100, 600), contiguous=st.booleans())
def test_every_region_reaches_the_floor(fit, floor, contiguous):
    found = sz.regionalize(fit, range(2, 6), floor=("pop", floor), contiguous=contiguous, quiet=True)
    assert found.units.groupby("region")["pop"].sum().min() >= floor


def test_a_pilot_picks_the_range_and_a_sweep_tries_each_rank(fit):
    found = sz.regionalize(fit)
    assert 2 <= len(found.regions) <= 18
    assert "preliminary search" in found.notes[0]
    sweep = sz.sweep_rank(sz.Bradley(), made.observed("bradley"), [3, 5], sampler=made.QUICK, regions=4)
    assert sweep.table["rank"].tolist() == [3, 5]


def test_a_log_scale_area_is_predicted_on_the_users_scale():
    frame = FRAME.assign(z=np.exp(FRAME["z"]), moe=0.01 * np.exp(FRAME["z"]))
    data = sz.Observations(frame, "z", moe="moe", transform="log")
    np.testing.assert_allclose(data.errors, (0.01 / 1.6448536) ** 2, rtol=1e-6)
    outside = gpd.GeoDataFrame(geometry=[shapely.box(50, 50, 51, 51)])
    found = sz.Bradley(rank=4).fit(data, **made.QUICK).predict(pd.concat([frame, outside]))
    np.testing.assert_allclose(found["mean"][:36], frame["z"], rtol=0.005)
    assert np.isnan(found["mean"].iloc[36])
    assert found["covered"].iloc[36] == 0


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda fit: sz.regionalize(fit, 37), "more than the 36 finest units"),
        (lambda fit: sz.regionalize(fit, 5, floor=("pop", 1e9)), "too little"),
        (lambda fit: sz.cage(fit, "stripe"), "nearest are 'strip'"),
        (lambda fit: sz.cage(made.fit_of("fr"), "strip"), "Bradley"),
        (
            lambda fit: sz.Bradley(units=FRAME.set_geometry(FRAME.buffer(0.3))).fit(made.observed("bradley")),
            "overlap",
        ),
        (
            lambda fit: sz.Bradley(basis=lambda xy: xy * (xy[:, :1] < 2)).fit(made.observed("bradley")),
            "under no basis",
        ),
    ],
)
def test_bad_input(fit, attempt, message):
    with pytest.raises(sz.InputError, match=message):
        attempt(fit)


def test_a_simulated_response_holds_the_unit_effects_that_come_with_it():
    data = sz.Observations(made.areas().assign(variance=1e-6), "z", variance="variance")
    model = sz.Bradley(rank=4, priors=sz.Priors(basis=1e-4))
    simulated = model.simulate(data).isel(draw=0)
    np.testing.assert_allclose(simulated["response"], simulated["alpha"] + simulated["xi"], atol=0.01)


@given(seed=st.integers(0, 999))
def test_weighted_dcage_against_brute_force(fit, seed):
    labels, y, people = labelling(seed), unit_draws(fit), FRAME["pop"].to_numpy()
    for region, found in sz.cage(fit, labels, weights="pop").iterrows():
        own, share = y[labels == region], people[labels == region] / people[labels == region].sum()
        assert found["cage"] == pytest.approx(share @ ((own - share @ own) ** 2).mean(axis=1), abs=1e-8)
        assert found["mean"] == pytest.approx((share @ own).mean())


def test_weighted_rates_pool_on_their_own_scale_by_labels_and_by_polygons():
    frame = FRAME.assign(z=np.exp(FRAME["z"] - 12))
    fit = sz.Bradley(rank=4).fit(sz.Observations(frame, "z", transform="log"), **made.QUICK)
    pooled = (frame["z"] * frame["pop"]).groupby(frame["strip"]).sum() / frame.groupby("strip")["pop"].sum()
    for by in ("strip", frame.dissolve("strip")[["geometry"]]):
        np.testing.assert_allclose(sz.cage(fit, by, weights="pop")["mean"], pooled, rtol=2e-3)


def test_the_number_of_regions_can_lie_inside_the_range():
    cells = made.cells(8)
    quarter = 2 * (cells.centroid.x > 4) + (cells.centroid.y > 4)
    cells["z"] = np.array([0, 10, 20, 5.0])[quarter] + np.random.default_rng(0).normal(0, 0.5, 64)
    fit = sz.Bradley().fit(sz.Observations(cells, "z"), **made.QUICK)
    found = [sz.regionalize(fit, range(2, 13), contiguous=True, choose=rule) for rule in ("elbow", "most")]
    assert [len(x.regions) for x in found] == [4, 12]


def test_a_floor_with_nothing_to_spare_is_met():
    fit = sz.Bradley(rank=4).fit(sz.Observations(FRAME.assign(one=1), "z"), **made.QUICK)
    found = sz.regionalize(fit, 9, contiguous=True, floor=("one", 4))
    assert (found.regions["units"].tolist(), set(found.regions.geom_type)) == ([4] * 9, {"Polygon"})


def test_a_results_own_labels_fit_a_shuffled_frame():
    frame = FRAME.sample(frac=1, random_state=0)
    fit = sz.Bradley(rank=4).fit(sz.Observations(frame, "z"), **made.QUICK)
    found = sz.regionalize(fit, 4)
    np.testing.assert_allclose(sz.cage(fit, found.units["region"])["cage"], found.regions["cage"])
    np.testing.assert_allclose(sz.cage(fit, FRAME["strip"])["cage"], sz.cage(fit, "strip")["cage"])
