"""Each internal threshold of size, from both sides. None may change an answer by much."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatialzoo as sz
from tests import made

COLUMNS = ["mean", "sd"]


def with_setting(monkeypatch, setting, value, compute):
    before = compute()
    monkeypatch.setattr(f"spatialzoo.{setting}", value)
    return before, compute()


@pytest.mark.parametrize(
    "setting",
    [
        "posterior.posterior_predictive._TARGETS_IN_MEMORY",
        "posterior.posterior_predictive._TARGETS_PER_TASK",
        "gaussian.kriging.dense._TARGET_CHUNK",
        "gaussian.supports.kernel._ENTRIES_AT_ONCE",
    ],
)
def test_chunks_of_a_prediction(setting, monkeypatch):
    fit, new = (
        made.fit_of("cgp"),
        pd.concat([made.areas(2), made.areas(2).set_geometry(shapely.points(np.eye(4, 2)))]),
    )
    np.testing.assert_allclose(*with_setting(monkeypatch, setting, 3, lambda: fit.predict(new)[COLUMNS]))


@pytest.mark.parametrize(
    ("setting", "value", "neighbours", "tolerance"),
    [
        ("system._ATOM_ENTRIES", 2000, None, 1e-6),
        ("kernel._ENTRIES_IN_MEMORY", 100_000, None, 1e-6),
        ("solve._DENSE_POINTS", 100, None, 1e-3),
        ("tiled._TARGETS_AT_ONCE", 2, 200, 1e-6),
        ("tiled._ENTRIES_AT_ONCE", 50_000, 30, 1e-6),
        ("tiled._MOST_OWN_NEIGHBOURS", 90, 100, 0.1),
        ("tiled._PIECE_NODES", 300, 200, 0.1),
    ],
)
def test_kriging_from_points(setting, value, neighbours, tolerance, monkeypatch):
    data, how = sz.Observations(made.points(500), "z"), {"sill": 2, "scale": 1, "nugget": 0.25}
    before, after = with_setting(
        monkeypatch,
        f"gaussian.supports.{setting}",
        value,
        lambda: sz.krige(data, made.cells(2, size=5), neighbours=neighbours, **how),
    )
    assert np.mean((after["mean"] - before["mean"]) ** 2) < tolerance * np.mean(before["sd"] ** 2)
    np.testing.assert_allclose(after["sd"], before["sd"], rtol=tolerance)


@pytest.mark.parametrize("variance", [None, "variance"])
def test_kriging_from_areas(variance, monkeypatch):
    data = sz.Observations(made.areas(9), "z", variance=variance)
    before, after = with_setting(
        monkeypatch,
        "gaussian.supports.solve._DENSE_AREAS",
        80,
        lambda: sz.krige(data, made.cells(6, size=1.3), sill=2, scale=2),
    )
    assert np.mean((after["mean"] - before["mean"]) ** 2) < 0.03 * np.mean(before["sd"] ** 2)
    np.testing.assert_allclose(after["sd"], before["sd"], rtol=0.03)


@pytest.mark.parametrize("variance", [None, "variance"])
@pytest.mark.parametrize(
    ("setting", "value"),
    [("_MOST_ATOMS_BY_PAIRS", 0), ("_MOST_ATOMS_BY_PAIRS", 1000), ("_SOURCES_AT_ONCE", 1)],
)
def test_kriging_from_areas_in_neighbourhoods(setting, value, variance, monkeypatch):
    """The large target holds whole sources, which cancel in its error if they are exact."""
    data = sz.Observations(made.areas(9), "z", variance=variance)
    targets = made.cells(2).set_geometry([shapely.box(0.3, 0.2, 8, 6.1), *shapely.box([1, 3, 5], 6.5, 6, 7)])
    before, after = with_setting(
        monkeypatch,
        f"gaussian.supports.local.{setting}",
        value,
        lambda: sz.krige(data, targets, neighbours=8, sill=2, scale=2)[COLUMNS],
    )
    np.testing.assert_allclose(after, before, rtol=1e-8)


def test_a_covariance_from_blocks_predicts_as_one_from_all_rows(monkeypatch):
    data = sz.Observations(made.points(300), "z", "w")
    before, after = with_setting(
        monkeypatch,
        "gaussian.supports.pairs.BLOCK_SOURCES",
        299,
        lambda: sz.krige(data, made.points(30, seed=4)),
    )
    assert ((after["mean"] - before["mean"]).abs() < 0.15 * before["sd"]).all()
    np.testing.assert_allclose(after["sd"], before["sd"], rtol=0.06)


def test_both_ways_of_tabulating(monkeypatch):
    def log_dets():
        model = made.SMALL_MODELS["cgp0"]
        return model.problem(model.checked_setup(made.observed("cgp0-readings"), 1)).data["L_series"]

    before, after = with_setting(monkeypatch, "gaussian.dense._MOST_FOR_EIGENVECTORS", 1, log_dets)
    np.testing.assert_allclose(after, before, atol=1e-9)


@pytest.mark.parametrize("name", made.POINT_MODELS)
def test_a_polygons_average_does_not_hang_on_its_cells(name, monkeypatch):
    fit, square = made.fit_of(name), made.cells(1, size=10).assign(w=3.0)
    setting = (
        ("terms.basis.bisquare._NODES_ACROSS_FUNCTION", 50)
        if name == "fr"
        else ("space.quadrature._FEWEST_CELLS", 3000)
    )
    before, after = with_setting(monkeypatch, *setting, lambda: fit.predict(square))
    assert after["mean"][0] == pytest.approx(before["mean"][0], abs=0.2 * before["sd"][0])
    assert after["sd"][0] == pytest.approx(before["sd"][0], rel=0.05)
