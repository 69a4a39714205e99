"""Change of support against gstat, tobler and the identities of Gotway and Young."""

from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.gaussian.supports.estimate import Estimation
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.kriging.adjust import level_power, local_variance
from spatialzoo.kriging.layers import Layers
from spatialzoo.terms.matern.averaged import AveragedMatern
from tests import dense, made

REFERENCE = Path(__file__).parents[1] / "reference"
GSTAT = {"sill": 0.002, "scale": 15000}
FIXED = {"sill": 1.0, "scale": 2.0, "quiet": True}
seeds = st.integers(0, 999)


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv", dtype={"AREAKEY": str})


@pytest.fixture(scope="module")
def counties():
    return gpd.read_file(sz.example("ny8_counties"))


def test_gstat_point_to_point():
    expected = reference("point_to_point")
    found = sz.krige(sz.Observations(reference("points"), "age65", "x"), expected[["x", "y"]], **GSTAT)
    np.testing.assert_allclose(found[["mean", "sd"]], expected[["mean", "sd"]], atol=1e-9, rtol=0)


def test_gstat_point_to_area(counties):
    source = sz.Observations(reference("points"), "age65", crs=counties.crs.to_wkt())
    found, expected = sz.krige(source, counties, **GSTAT), reference("point_to_area")
    np.testing.assert_allclose(found["mean"], expected["mean"], atol=5e-4, rtol=0)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.02)


def test_gstat_area_to_area(counties):
    expected = reference("area_to_area")
    tracts = gpd.read_file(sz.example("ny8_tracts")).set_index("AREAKEY").loc[expected["AREAKEY"]]
    source = sz.Observations(counties.assign(age=reference("point_to_area")["mean"]), "age")
    np.testing.assert_allclose(sz.krige(source, tracts, **GSTAT)["mean"], expected["mean"], atol=5e-4, rtol=0)


def pieces_of(sources, seed):
    """Targets nested in the sources, cut by a shifted grid."""
    grid = made.cells(6, size=1.3).translate(*np.random.default_rng(seed).uniform(-1, 0, 2))
    return gpd.overlay(
        sources[["geometry"]].reset_index(), gpd.GeoDataFrame(geometry=grid), keep_geom_type=True
    )


@settings(max_examples=8)
@given(seeds, st.sampled_from(["exponential", "gaussian", "matern32", "matern52"]), st.sampled_from([0, 5]))
def test_equations_2_16_and_2_18(seed, covariance, neighbours):
    """The parts of a source average to its average, and add up to its total."""
    sources = made.areas(4, seed)
    sources.loc[seed % 16, "pop"] = 0
    pieces, how = pieces_of(sources, seed), {"covariance": covariance, "neighbours": neighbours, **FIXED}
    averages = sz.krige(sz.Observations(sources, "z"), pieces, **how)["mean"]
    np.testing.assert_allclose(
        (averages * pieces.area).groupby(pieces["index"]).sum() / sources.area, sources["z"], 1e-8
    )
    totals = sz.krige(sz.Observations(sources, "pop"), pieces, "total", **how)
    np.testing.assert_allclose(totals["mean"].groupby(pieces["index"]).sum(), sources["pop"], 1e-8, 1e-8)
    assert totals[["mean", "lower"]].min().min() >= 0


@settings(max_examples=5)
@given(seeds)
def test_interpolation_is_exact(seed):
    for frame in (made.points(20, seed), made.areas(3, seed)):
        found = sz.krige(sz.Observations(frame, "z", "w"), frame, **FIXED)
        np.testing.assert_allclose(found["mean"], frame["z"], rtol=1e-8)
        assert found["sd"].max() < 1e-5


@settings(max_examples=5)
@given(seeds)
def test_white_noise_gives_proportional_allocation(seed):
    from tobler.area_weighted import area_interpolate

    sources, targets = made.areas(4, seed), made.cells(5, size=1.3).assign(hh=1.0)
    data, expected = sz.Observations(sources, "pop"), area_interpolate(sources, targets, ["pop"])["pop"]
    for how in ({"sill": 1, "scale": 1e-9}, {"method": "proportional"}):
        np.testing.assert_allclose(
            sz.krige(data, targets, "total", **how)["mean"].fillna(0), expected, rtol=1e-5
        )


def test_weights_take_the_place_of_area():
    sources = made.areas(3)
    pieces = pieces_of(sources, 0).assign(homes=lambda f: np.arange(len(f)) % 4 + 1.0)
    found = sz.krige(sz.Observations(sources, "pop"), pieces, "total", weights="homes", sill=1, scale=1e-7)
    share = pieces["homes"] / pieces.groupby("index")["homes"].transform("sum")
    np.testing.assert_allclose(found["mean"], share * sources["pop"].to_numpy()[pieces["index"]], rtol=1e-5)


def test_weights_on_both_layers_are_matched_to_both():
    """The homes lie in the west source alone, so all of the middle target's are there."""
    sources = made.cells(2, 1, size=3).assign(pop=[300, 0], homes=[100, 0])
    boxes = [shapely.box(x, 0, x + 2, 3) for x in (0, 2, 4)]
    targets = gpd.GeoDataFrame({"homes": [40, 60, 0]}, geometry=boxes)
    found = sz.krige(
        sz.Observations(sources, "pop"), targets, "total", weights="homes", method="proportional"
    )
    np.testing.assert_allclose(found["mean"], [120, 180, 0], atol=1e-6)


def test_universal_kriging_with_measurement_error_against_the_dense_system():
    sources = made.areas(4)
    targets = made.cells(2, size=1.2).assign(w=[0.5, -1, 2, 0])
    sources = sources.assign(w=sources.centroid.x)
    targets = targets.assign(w=targets.centroid.x)
    full = dense.area_covariance([*sources.geometry, *targets.geometry], lambda d: np.exp(-d / 2))
    system = np.block([[full[:16, :16] + np.diag(sources["variance"]), np.ones((16, 1))], [np.ones(16), 0]])
    right = np.vstack([full[:16, 16:], np.ones(4)])
    weights = np.linalg.solve(system, right)
    found = sz.krige(sz.Observations(sources, "z", variance="variance"), targets, **FIXED)
    np.testing.assert_allclose(found["mean"], sources["z"] @ weights[:16], atol=0.02)
    np.testing.assert_allclose(found["sd"] ** 2, np.diag(full[16:, 16:] - weights.T @ right), rtol=0.03)


def test_filtered_totals_have_the_errors_of_averages_times_area():
    sources, targets = made.areas(4).assign(z=lambda f: f["z"] - 12), made.cells(2, size=1.2)
    averages = sz.krige(sz.Observations(sources, "z", variance="variance"), targets, **FIXED)
    amounts = sources.assign(z=sources["z"] * sources.area, variance=sources["variance"] * sources.area**2)
    totals = sz.krige(
        sz.Observations(amounts, "z", variance="variance"), targets, "total", filter=True, **FIXED
    )
    np.testing.assert_allclose(totals["sd"], 1.44 * averages["sd"], rtol=1e-6)


def dense_points(frame, new, sill, scale, nugget):
    """Universal kriging of the surface from every row, and the restricted deviance."""
    xy, design = frame[["x", "y"]], np.column_stack([np.ones(len(frame)), frame["w"]])
    covariance = sill * np.exp(-cdist(xy, xy) / scale) + np.diag(nugget + frame["variance"])
    system = np.block([[covariance, design], [design.T, np.zeros((2, 2))]])
    right = np.vstack([sill * np.exp(-cdist(xy, new[["x", "y"]]) / scale), np.ones(len(new)), new["w"]])
    weights, y = np.linalg.solve(system, right), np.r_[frame["z"], 0, 0]
    deviance = np.linalg.slogdet(system)[1] + y @ np.linalg.solve(system, y)
    return y @ weights, sill - (weights * right).sum(axis=0), deviance


def test_repeated_readings_against_the_dense_system_and_its_restricted_likelihood():
    frame = made.readings()
    new = pd.concat([frame[:3], made.points(5, seed=8).assign(variance=0.4)])
    data = sz.Observations(frame, "z", "w", variance="variance")
    found = sz.krige(data, new)
    fitted = np.array([found.covariance.sill, found.covariance.scale, found.covariance.nugget])
    mean, variance, least = dense_points(frame, new, *fitted)
    np.testing.assert_allclose(found[["mean", "sd"]], np.column_stack([mean, np.sqrt(variance)]), rtol=1e-6)
    reading = sz.krige(data, new, of="reading")["sd"] ** 2
    np.testing.assert_allclose(reading, variance + fitted[2] + new["variance"], rtol=1e-6)
    best = optimize.minimize(lambda logs: dense_points(frame, new, *np.exp(logs))[2], np.log(fitted) + 0.2)
    assert least == pytest.approx(best.fun, abs=0.01)


@pytest.mark.parametrize("neighbours", [40, 200])
def test_many_points_by_neighbourhoods_are_nearly_the_whole_system(neighbours):
    data, how = sz.Observations(made.points(900), "z", "w"), {"sill": 2, "scale": 2, "nugget": 0.25}
    boxes = [shapely.box(0, 0, 10, 10), shapely.box(1, 1, 9, 1.2), shapely.box(4, 4, 4.5, 4.5)]
    for targets in (made.points(40, seed=3), gpd.GeoDataFrame({"w": [3, 3, 3]}, geometry=boxes)):
        whole, local = (sz.krige(data, targets, neighbours=n, of="surface", **how) for n in (0, neighbours))
        assert ((local["mean"] - whole["mean"]).abs() < 0.3 * whole["sd"]).all()
        np.testing.assert_allclose(local["sd"], whole["sd"], rtol=0.03)


def test_a_large_neighbourhood_is_nearly_the_whole_system():
    data, targets = sz.Observations(made.areas(7), "z"), made.cells(5, size=1.1)
    whole, local = (sz.krige(data, targets, neighbours=count, **FIXED) for count in (0, 30))
    np.testing.assert_allclose(local["mean"], whole["mean"], atol=0.05)
    np.testing.assert_allclose(local["sd"], whole["sd"], rtol=0.05)


def aggregated_fields(side, count):
    """Averages over unit cells of a field with sill 2 and scale 1.5."""
    boxes = made.cells(side).geometry
    lags = np.array(
        [dense.area_covariance([boxes[0], box], lambda d: 2 * np.exp(-d / 1.5))[0, 1] for box in boxes]
    )
    x, y = np.indices((side, side)).reshape(2, -1)
    covariance = lags.reshape(side, side)[abs(x - x[:, None]), abs(y - y[:, None])]
    return (np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(side**2, count))).T


@pytest.mark.slow
def test_the_point_covariance_is_recovered_from_averages():
    """The domain is 20 scales wide: on a small one, the paper's equations are biased."""
    fields, model = aggregated_fields(32, 6), sz.BlockGP()
    setup = model.checked_setup(sz.Observations(made.cells(32).assign(z=fields[0]), "z"), 1)
    first = model.linear_predictor(setup).term(AveragedMatern).estimation
    estimations = [replace(first, field=replace(first.field, values=z)) for z in fields]
    for estimator in ("reml", "equations"):
        found = [getattr(estimation, estimator)("exponential", None) for estimation in estimations]
        assert np.median([c.sill for c in found]) == pytest.approx(2, rel=0.3)
        assert np.median([c.scale for c in found]) == pytest.approx(1.5, rel=0.35)


@pytest.mark.slow
def test_the_bayesian_version_covers_the_truth_and_balances():
    data, halves = (
        sz.Observations(made.cells(10).assign(z=aggregated_fields(10, 1)[0]), "z"),
        made.cells(4, size=0.5),
    )
    found = sz.krige(data, halves, method="bayes", sampler=sz.Sampler(chains=1, warmup=100, draws=100))
    summary = found.posterior.summary()
    for name, truth in (("sigma", np.sqrt(2)), ("scale", 1.5)):
        assert abs(summary.loc[name, "mean"] - truth) < 3 * summary.loc[name, "sd"]
    assert found["mean"][[0, 1, 4, 5]].mean() == pytest.approx(data.y[0], rel=1e-8)


def test_pycnophylactic_keeps_the_totals_and_smooths(monkeypatch):
    monkeypatch.setattr("spatialzoo.kriging.baselines._RASTER_CELLS", 3600)
    sources = made.cells(3).assign(pop=[0, 0, 0, 90, 90, 90, 180, 180, 180])
    found = sz.krige(
        sz.Observations(sources, "pop"), made.cells(6, size=0.5), "total", method="pycnophylactic"
    )
    grid = found["mean"].to_numpy().reshape(6, 6)
    np.testing.assert_allclose(grid.reshape(3, 2, 3, 2).sum(axis=(1, 3)).ravel(), sources["pop"], atol=1e-6)
    assert (grid[3] > grid[2]).all()
    assert found["sd"].isna().all()


def test_targets_outside_partly_outside_and_overlapping():
    boxes = [(9, 9, 10, 10), (2, 0, 4, 1), (0, 0, 3, 3), (0, 0, 3, 3)]
    targets = gpd.GeoDataFrame(geometry=[*(shapely.box(*box) for box in boxes), None])
    found = sz.krige(
        sz.Observations(made.cells(3).assign(pop=np.arange(9.0)), "pop"), targets, "total", **FIXED
    )
    np.testing.assert_allclose(found["mean"], [np.nan, 6, 36, 36, np.nan])
    np.testing.assert_allclose(found["covered"][:4], [0, 0.5, 1, 1])


def test_duplicate_points_and_a_singular_covariance_are_handled():
    frame = made.points(40)
    twice = sz.Observations(pd.concat([frame, frame[:1].assign(z=frame["z"][0] + 2)]), "z")
    assert sz.krige(twice, frame[:1], **FIXED)["mean"][0] == pytest.approx(frame["z"][0] + 1)
    flat = sz.krige(sz.Observations(frame, "z"), frame, covariance="gaussian", sill=1, scale=1e3)
    assert flat["mean"].notna().all()
    assert any("singular" in note for note in flat.notes)


def test_layers_in_different_crss_give_the_same_totals(counties):
    tracts, data = gpd.read_file(sz.example("ny8_tracts"))[::12], sz.Observations(counties, "POP8")
    same, mixed = (sz.krige(data, x, "total", **GSTAT)["mean"] for x in (tracts, tracts.to_crs(3857)))
    np.testing.assert_allclose(mixed, same, rtol=5e-3)


@settings(max_examples=10)
@given(seeds, st.booleans(), st.booleans())
def test_totals_add_up_and_every_interval_is_possible(seed, margins, weights):
    rng, sources = np.random.default_rng(seed), made.areas(3, seed)
    sources["pop"] = rng.poisson(rng.choice([0, 3, 300], 9)) + np.eye(9)[0]
    sources["moe"] = rng.choice([0, 5, 40], 9) if margins else 0
    targets = gpd.GeoDataFrame(geometry=made.cells(4, size=1.5).translate(*rng.uniform(-1, 0, 2)))
    targets["homes"] = rng.choice([0, 1, 20], 16) + np.eye(16)[5]
    how = {"weights": "homes" if weights else None, "sill": 1e4, "scale": rng.uniform(0.1, 3)}
    found = sz.krige(sz.Observations(sources, "pop", moe="moe"), targets, "total", **how).table.dropna()
    assert found["mean"].sum() == pytest.approx(sources["pop"].sum())
    assert (
        found[["lower", "mean", "upper"]].assign(zero=0).iloc[:, [3, 0, 1, 2]].diff(axis=1).iloc[:, 1:] >= 0
    ).all(axis=None)
    for _, target in found.iterrows():
        touched = sources[sources.intersection(target.geometry).area > 0]
        if not touched["moe"].any():
            assert max(target["upper"], target["sd"]) <= touched["pop"].sum() + 1e-9


def test_a_source_as_its_own_target_has_its_own_margin():
    sources = made.areas(3).assign(moe=3.0)
    found = sz.krige(sz.Observations(sources, "pop", moe="moe"), sources, "total")
    np.testing.assert_allclose(found["upper"] - found["mean"], 3 * 1.959964 / 1.644854, rtol=1e-4)


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_the_power_of_the_level_is_recovered(power):
    rng = np.random.default_rng(0)
    level = np.exp(rng.normal(0, 1.5, 4000))
    assert level_power(level, rng.normal(0, np.sqrt(3 * level**power))) == pytest.approx((3, power), rel=0.08)


def test_errors_follow_the_level_to_the_power_that_is_stated():
    sources = made.cells(7)
    sources["pop"] = np.round(np.exp(np.random.default_rng(0).normal(3 + sources.centroid.x, 0.5)))
    data, halves = (
        sz.Observations(sources, "pop"),
        gpd.GeoDataFrame(geometry=sources.scale(0.5, 1, origin="center")),
    )
    field = Layers(data.shapes, data.y, 0 * data.y, halves.geometry.to_numpy(), True, None, []).field([])
    factor, power = local_variance(
        Estimation.of(field), Covariance("exponential", 1e6, 3), 0 * field.layout.mass
    )
    assert power > 0.3
    level = np.maximum(data.y, data.y.mean() / 100)[field.layout.source]
    assert np.polyfit(np.log(level), np.log(factor), 1)[0] == pytest.approx(power)
