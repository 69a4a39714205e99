"""What a fit with smooths and groups predicts, shows and saves."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats

import spatialzoo as sz
from spatialzoo.posterior.stack import Stack
from tests import made
from tests.formula.made import QUICK, curve, rows
from tests.laws.combinations import box, layer, raster

FORMULA = "z ~ s(depth) + sex*age + (1|village)"
RESULTS = ["mean", "sd", "lower", "upper"]


@pytest.fixture(scope="module")
def fit():
    return sz.Linear().fit(sz.Observations(rows(300), formula=FORMULA), **QUICK | {"draws": 2000})


def new_rows(**columns):
    return pd.DataFrame({"x": 5.0, "y": 5.0, "depth": 40.0, "sex": "f", "age": 50.0} | columns)


@pytest.mark.parametrize("villages", [8, 40])
def test_a_random_intercept_has_the_posterior_of_a_dense_computation(villages):
    """With few levels the effects are dense, and with many they are sparse."""
    frame = rows(120, villages=villages).assign(z=lambda x: x["z"] - curve(x["depth"]))
    found = sz.Linear().fit(sz.Observations(frame, formula="z ~ (1|village)"), **QUICK | {"draws": 4000})
    y = stats.zscore(frame["z"].to_numpy())
    same = frame["village"].to_numpy()[:, None] == frame["village"].to_numpy()
    sds, taus = np.linspace(0.01, 2.5, 50), np.linspace(0.3, 1.2, 25)
    log_density = [
        [
            stats.multivariate_normal.logpdf(y, cov=2.5**2 + sd**2 * same + tau**2 * np.eye(120))
            for tau in taus
        ]
        for sd in sds
    ]
    weights = special.softmax(log_density - (sds[:, None] ** 2 + taus**2) / 2).sum(axis=1)
    mean = weights @ sds
    expected = frame["z"].std(ddof=0) * np.array([mean, np.sqrt(weights @ (sds - mean) ** 2)])
    np.testing.assert_allclose(found.summary().loc["sd[village]", ["mean", "sd"]], expected, rtol=0.05)


def test_a_smooth_follows_the_curve_and_goes_on_straight(fit):
    depth = np.linspace(10, 95, 30)
    found = fit.predict(new_rows(depth=depth, village="v0"), of="surface")["mean"]
    assert np.std(found - curve(depth)) < 0.08
    beyond = fit.predict(new_rows(depth=[110.0, 130, 150], village="v0"), of="surface")["mean"]
    assert np.diff(beyond, 2) == pytest.approx([0], abs=1e-9)


def test_an_unseen_group_has_the_spread_and_no_group_is_a_typical_one(fit, capsys):
    unseen = fit.predict(new_rows(village=["new"]), of="surface").iloc[0]
    assert "no fitted row has (1 of 1: 'new')" in capsys.readouterr().err
    typical = fit.predict(new_rows(age=[50.0]), of="surface").iloc[0]
    assert "a typical one" in capsys.readouterr().err
    between = float((fit.idata["posterior"]["sd"] ** 2).mean())
    assert unseen["mean"] == pytest.approx(typical["mean"])
    assert unseen["sd"] ** 2 == pytest.approx(typical["sd"] ** 2 + between, rel=0.05)
    fit.predict(new_rows(village=["v1"]))
    assert "village" not in capsys.readouterr().err
    assert fit.predict(new_rows(village=["v1", None]))["mean"].isna().tolist() == [False, True]


def test_in_a_sum_the_rows_of_an_unseen_group_share_its_effect(fit):
    def variance(villages):
        new = new_rows(x=np.linspace(1, 9, 8), **villages)
        return fit.predict(new, of="surface", by="all")["sd"].item() ** 2

    between = float((fit.idata["posterior"]["sd"] ** 2).mean())
    assert variance({"village": "new"}) - variance({}) == pytest.approx(between, rel=0.15)
    assert variance({"village": list("abcdefgh")}) - variance({}) == pytest.approx(between / 8, rel=0.35)


def test_the_table_of_effects_is_what_predict_gives_for_the_rows_on_average(fit):
    effects = fit.effects()
    assert effects["term"].unique().tolist() == ["s(depth)", "sex:age", "(1|village)"]
    for _, row in effects.iloc[[3, 30, 60, 130, -1]].iterrows():
        setting = dict([row["given"].split("=")] if row["given"] else []) | {row["covariate"]: row["value"]}
        expected = fit.predict(rows(300).assign(**setting), of="surface", by="all", quiet=True).iloc[0]
        assert row["mean"] == pytest.approx(expected["mean"], abs=0.2 * expected["sd"])
        assert row["sd"] == pytest.approx(expected["sd"], rel=0.15)
    assert effects.query("term == '(1|village)'")["mean"].is_monotonic_increasing


def test_effects_are_on_the_scale_of_the_response():
    frame = rows(300)
    data = sz.Observations(
        frame, formula="cases ~ s(depth) + sex*age + (1|village)", family="poisson", exposure="n"
    )
    found = sz.Linear().fit(data, **QUICK).effects().query("term == 's(depth)'")
    true = np.exp(curve(found["value"].astype(float)) + (frame["eta"] - curve(frame["depth"])).mean() - 2)
    assert np.median(abs(found["mean"] / true - 1)) < 0.06


def test_a_saved_fit_keeps_its_knots_levels_and_scaling(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = sz.load(tmp_path / "fit")
    new = rows(20, seed=3, villages=15)
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())
    np.testing.assert_allclose(fit.predict(new[5:7])[RESULTS], fit.predict(new)[RESULTS][5:7])
    assert "sd[village]" in pd.read_csv(tmp_path / "fit" / "summary.csv")["parameter"].tolist()


@pytest.mark.parametrize("model", [sz.GP(), sz.FR(basis=(3,)), sz.Linear(place_effects=True)])
def test_a_group_that_is_the_locations_takes_the_place_of_their_effects(model):
    frame = pd.concat([rows(30, villages=30)] * 2).assign(half=np.arange(60) % 30 // 15)

    def parameters(group):
        data = sz.Observations(frame, formula=f"hits ~ (1|{group})", family="binomial", trials="n")
        return set(model.linear_predictor(model.checked_setup(data, 1)).parameters)

    assert parameters("half") - parameters("village") in ({"nugget", "own"}, {"sigma", "xi"})


def test_a_group_that_is_the_areas_is_refused_beside_their_own_effects():
    frame = rows(36, areas=True, villages=36)
    data = sz.Observations(frame, formula="cases ~ (1|village)", family="poisson")
    for model in (sz.BYM2(), sz.Bradley()):
        with pytest.raises(sz.InputError, match="each 'village' is one area"):
            model.fit(data)


def test_a_region_takes_its_areas_own_groups_and_covariates(capsys):
    frame = rows(64, areas=True, villages=4)
    data = sz.Observations(
        frame, formula="cases ~ s(depth) + sex*age + (1|village)", family="poisson", exposure="n"
    )
    fit = sz.BYM2().fit(data, **QUICK)
    whole = frame[["n", "geometry"]].dissolve(aggfunc="sum")
    assert fit.predict(whole)["count_mean"].item() == pytest.approx(frame["cases"].sum(), rel=0.02)
    assert "typical" not in capsys.readouterr().err
    what_if = fit.predict(frame.assign(village="v1", sex="m"))["count_mean"].sum()
    assert fit.predict(whole.assign(village="v1", sex="m"))["count_mean"].item() == pytest.approx(
        what_if, rel=0.01
    )


def test_a_count_over_several_units_sums_their_own_terms():
    """Each county's tracts differ in depth, so the smooth must be taken tract by tract."""
    tracts = rows(144, areas=True)
    tracts["county"] = (tracts.centroid.x // 2 * 6 + tracts.centroid.y // 2).astype(int)
    tracts["cases"] = np.random.default_rng(0).poisson(20 * tracts["n"] * np.exp(curve(tracts["depth"])))
    counties = tracts.dissolve("county", {"cases": "sum", "n": "sum", "depth": "mean", "village": "first"})
    data = sz.Observations(counties, formula="cases ~ s(depth) + (1|village)", family="poisson", exposure="n")
    model = sz.Bradley(units=tracts[["n", "depth", "geometry"]], rank=4)
    fit = model.fit(data, chains=1, warmup=80, draws=40, quiet=True)
    found = fit.predict(counties[["n", "geometry"]], quiet=True)
    np.testing.assert_allclose(found["count_mean"], counties["cases"], rtol=0.05)


def test_a_map_with_no_group_column_is_of_a_typical_group_and_says_so(capsys):
    points = shapely.centroid([box(k % 7, k // 7, k % 7 + 1, k // 7 + 1) for k in range(49)])
    frame = layer(points, z=rows(49)["z"], village=rows(49, villages=5)["village"])
    fit = sz.FR(basis=(3,), **made.ROUND).fit(sz.Observations(frame, formula="z ~ (1|village)"), **QUICK)
    assert fit.predict(grid=1000)["mean"].notnull().any()
    assert "cells have no 'village', so the results are for a typical one" in capsys.readouterr().err
    assert "for a typical village" in fit.maps().mean("FR").caption


def test_a_stack_of_formulas_is_the_mixture_of_its_members(fit, tmp_path):
    frame = rows(300).assign(age=lambda x: (x["age"] // 20 * 20).astype(int))
    formulas = {"a": "z ~ C(age) + log(depth)", "b": FORMULA}
    fits = {name: sz.Linear().fit(sz.Observations(frame, formula=x), **QUICK) for name, x in formulas.items()}
    Stack(fits, {"a": 0.3, "b": 0.7}).save(tmp_path / "stack")
    stack = sz.load(tmp_path / "stack")
    means = [each.predict(frame[:9])["mean"] for each in (stack, *fits.values())]
    np.testing.assert_allclose(means[0], 0.3 * means[1] + 0.7 * means[2])
    scored = stack.scored(sz.Observations(frame[:9], "z"))
    np.testing.assert_allclose(scored["mean"], means[0])


@pytest.mark.parametrize("term", ["(1|plot)", "C(plot)"])
@pytest.mark.parametrize("third", ["2.1", "A"])
def test_labels_that_differ_by_a_trailing_zero_stay_apart(term, third, tmp_path):
    frame = rows(60).assign(plot=["1.1", "1.10", third] * 20)
    frame["z"] = frame["z"] / 10 + [0, 5, 2] * 20
    frame.to_csv(tmp_path / "plots.csv", index=False)
    frame[1:2].to_csv(tmp_path / "new.csv", index=False)
    data = sz.Observations(tmp_path / "plots.csv", formula=f"z ~ {term}", crs="planar")
    sz.Linear().fit(data, **QUICK).save(tmp_path / "fit")
    found = sz.load(tmp_path / "fit").predict(tmp_path / "new.csv")
    assert found["mean"].item() == pytest.approx(5, abs=0.2)
    assert found["plot"].item() == "1.10"
    frame[frame["plot"] != "1.1"].to_csv(tmp_path / "test.csv", index=False)
    held = sz.Observations(tmp_path / "test.csv", formula=f"z ~ {term}", crs="planar").like(data)
    np.testing.assert_array_equal(held.variables, data.variables[frame["plot"] != "1.1"])


def test_a_raster_of_groups_serves_points_polygons_and_cells_alike(capsys):
    zones = np.repeat([[1, 1, 1, 2]], 4, axis=0)
    x, y = np.indices((8, 8)).reshape(2, -1)
    frame = layer(shapely.centroid(box(x, y, x + 1, y + 1)), zone=1 + (x >= 6))
    frame["z"] = 8.0 * (x >= 6) + np.random.default_rng(0).normal(0, 0.1, 64)
    fit = sz.Linear().fit(sz.Observations(frame, formula="z ~ (1|zone)"), **QUICK)
    capsys.readouterr()
    new = layer([box(0, 0, 8, 8), box(7, 1, 7.1, 1.1).centroid])
    found = fit.predict(new, rasters=raster(zones, "zone"))
    np.testing.assert_allclose(found["mean"], [2, 8], atol=0.1)
    assert float(fit.predict(raster(zones, "zone"))["mean"].mean()) == pytest.approx(
        found["mean"][0], abs=0.01
    )
    assert not {"typical", "effect:"} & set(capsys.readouterr().err.split())
