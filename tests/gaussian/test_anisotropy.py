"""Anisotropy: the map, its estimate, and its use in every model and in krige."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.gaussian.anisotropy import directional_variograms
from spatialzoo.space.anisotropy import Anisotropy
from tests import made
from tests.programs import plausible_points


def stretched(xy, ratio, bearing):
    """Distances along the bearing, and across it, in the units of each."""
    angle = np.radians(bearing)
    along, across = xy @ [np.sin(angle), np.cos(angle)], xy @ [np.cos(angle), -np.sin(angle)]
    return np.column_stack([along / np.sqrt(ratio), across * np.sqrt(ratio)])


def field(ratio, bearing, seed, rows=400):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 10, (rows, 2))
    plane = stretched(xy, ratio, bearing)
    z = np.linalg.cholesky(np.exp(-cdist(plane, plane) / 1.5) + 0.02 * np.eye(rows)) @ rng.normal(size=rows)
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z})


def estimate(frame):
    return sz.GP().checked_setup(sz.Observations(frame, "z"), 1).anisotropy


@given(st.floats(-1, 1), st.floats(-1, 1))
def test_the_map_is_the_exponential_of_its_logs_and_keeps_areas(a, b):
    found = Anisotropy.from_logs(a, b)
    np.testing.assert_allclose(found.matrix, linalg.expm([[a, b], [b, -a]]), atol=1e-9)
    assert shapely.area(found.shapes(np.array([shapely.box(1, 2, 4, 4)]))) == pytest.approx([6])


@pytest.mark.parametrize(("bearing", "seed"), [(30, 0), (90, 1), (160, 2)])
def test_a_grain_is_found(bearing, seed):
    found = estimate(field(4, bearing, seed))
    assert 2.7 < found.ratio < 6
    assert abs(found.bearing - bearing) < 8


def test_no_grain_is_found_where_there_is_none():
    assert [estimate(field(1, 0, seed, rows=150)).ratio for seed in range(10)] == [1] * 10


def test_a_transect_has_no_grain():
    assert estimate(field(4, 30, 0, rows=60).assign(y=lambda f: 2 * f["x"])).ratio == 1


def test_the_estimate_ignores_the_rows_order_and_units():
    frame = field(4, 50, 0)
    moved = frame.assign(x=1000 * frame["x"] + 5e6, y=1000 * frame["y"], z=frame["z"] / 50)[::-1]
    assert estimate(frame).ratio > 2
    assert estimate(moved).ratio == pytest.approx(estimate(frame).ratio, abs=0.02)


def test_held_out_rows_have_no_part_in_it():
    data, kept = sz.Observations(field(4, 30, 0, rows=200), "z"), np.arange(120)
    found = sz.FR().checked_setup(data.keeping(kept), 1).anisotropy
    assert found == estimate(field(4, 30, 0, rows=200)[:120]) != estimate(field(4, 30, 0, rows=200))


@pytest.mark.parametrize("name", [*made.POINT_MODELS, "block_gp"])
def test_an_anisotropic_model_is_the_isotropic_one_in_transformed_coordinates(name, tmp_path):
    anisotropy, frame, new = Anisotropy(3, 40), made.points(50), made.cells(2, size=4).assign(w=1.0)
    new = pd.concat([new, new.set_geometry(new.centroid)], ignore_index=True)
    mapped = frame.assign(**dict(zip("xy", anisotropy.points(frame[["x", "y"]].to_numpy()).T, strict=True)))
    model, settings = made.SMALL_MODELS[name], made.QUICK | {"method": "laplace", "draws": 25}
    replace(model, anisotropy="3@40").fit(sz.Observations(frame, "z", "w"), **settings).save(tmp_path / "fit")
    fit, round_fit = sz.load(tmp_path / "fit"), model.fit(sz.Observations(mapped, "z", "w"), **settings)
    mapped_new = new.set_geometry(anisotropy.shapes(new.geometry.to_numpy()))
    assert fit.anisotropy == anisotropy
    densities = []
    for each in (fit, round_fit):
        problem = each.model.program(each.setup, "plain").problem
        program = embedded.build(problem)
        densities.append(program.log_prob_grad(plausible_points(program, problem, 1)[0])[0])
    assert densities[0] == pytest.approx(densities[1], rel=1e-9)
    # Rounding can flip an eigenvector of the sampler's coordinates, so both predict from the same draws.
    fit.idata["posterior"] = round_fit.idata["posterior"].to_dataset()
    if name in ("cgp", "cgp0"):  # Under soft membership, each plane cuts a polygon into cells of its own.
        found = fit.predict(new)[["mean", "sd"]]
        expected = round_fit.predict(mapped_new)[["mean", "sd"]]
        np.testing.assert_allclose(found[:4], expected[:4], atol=0.05 * expected["sd"][:4].min())
        np.testing.assert_allclose(found[4:], expected[4:], rtol=1e-6)
        fit, round_fit = (replace(x, model=replace(x.model, membership="nearest")) for x in (fit, round_fit))
    expected = round_fit.predict(mapped_new)
    np.testing.assert_allclose(fit.predict(new)[["mean", "sd"]], expected[["mean", "sd"]], rtol=1e-6)


def test_anisotropic_kriging_against_dense_algebra():
    frame, new = field(4, 30, 0, rows=80), field(1, 0, 1, rows=9)[["x", "y"]]
    old, at = (stretched(rows[["x", "y"]].to_numpy(), 4, 30) for rows in (frame, new))
    system = np.block([[np.exp(-cdist(old, old) / 1.5), np.ones((80, 1))], [np.ones(80), 0]])
    right = np.vstack([np.exp(-cdist(old, at) / 1.5), np.ones(9)])
    weights = np.linalg.solve(system, right)
    found = sz.krige(sz.Observations(frame, "z"), new, sill=1, scale=1.5, anisotropy="4@30")
    np.testing.assert_allclose(found["mean"], frame["z"] @ weights[:80], atol=1e-6)
    np.testing.assert_allclose(found["sd"] ** 2, 1 - (weights * right).sum(axis=0), atol=1e-6)


def test_krige_finds_a_grain_unless_the_covariance_is_fixed(tmp_path):
    data, new = sz.Observations(field(4, 30, 0, rows=200), "z"), made.cells(2, size=5)
    found = sz.krige(data, new)
    assert found.anisotropy.ratio > 2.5
    assert found["covered"].tolist() == [1] * 4
    assert sz.krige(data, new, sill=1, scale=1).anisotropy.ratio == 1
    sz.write_report(found, tmp_path / "report.html")
    assert f"bearing of {found.anisotropy.bearing}°" in (tmp_path / "report.html").read_text()


def test_totals_still_balance_with_a_grain():
    sources = made.areas(4)
    found = sz.krige(sz.Observations(sources, "pop"), sources[["geometry"]], "total", anisotropy="3@20")
    np.testing.assert_allclose(found["mean"], sources["pop"], rtol=1e-6)


def test_the_variogram_is_lowest_along_the_grain():
    frame = field(4, 30, 0)
    table = directional_variograms(
        frame[["x", "y"]].to_numpy(), frame["z"].to_numpy(), np.zeros((400, 0)), 30
    )
    means = table[table["distance"] < 1.5].groupby("bearing")["semivariance"].mean()
    assert (means.idxmin(), len(means)) == (30, 4)


@pytest.mark.parametrize("text", ["yes", "2", "0.5@10", "2@north", "nan@3", "2@inf", None])
def test_a_bad_setting_is_refused(text):
    with pytest.raises(sz.InputError, match="--anisotropy takes"):
        sz.FSA(anisotropy=text)
