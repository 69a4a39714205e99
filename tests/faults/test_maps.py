"""Polygons and rasters together, on simulated files whose truth is known."""

from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.warp
import shapely
import tomli_w

import spatialzoo as sz
from tests import made

FILES = Path(__file__).parent / "maps"
pytestmark = pytest.mark.xdist_group("maps")


@cache
def linear(response, rasters=None, **columns):
    rasters = rasters and [FILES / name for name in rasters.split(",")]
    data = sz.Observations(FILES / "samples.csv", response, rasters=rasters, **columns)
    return sz.Linear().fit(data, **made.QUICK)


def cells_of(name):
    """By GDAL: each cell as a square, with its value."""
    with rasterio.open(FILES / name) as file:
        values, (row, column) = file.read(1).ravel(), np.indices(file.shape).reshape(2, -1)
        squares = shapely.box(*(file.xy(row, column, offset="ll")), *(file.xy(row, column, offset="ur")))
        return gpd.GeoDataFrame({"value": values}, geometry=squares, crs=file.crs)


def test_a_fields_average_is_that_of_its_values():
    fit = sz.GP().fit(sz.Observations(FILES / "lead.csv", "lead", transform="log"), **made.QUICK)
    found = fit.predict(FILES / "lead_fields.csv")
    assert found["truth"].between(found["lower"], found["upper"]).all()
    weighted = fit.predict(FILES / "lead_fields.csv", weights=FILES / "ones.tif")
    pd.testing.assert_frame_equal(weighted[found.columns], found)
    geometric = fit.predict(FILES / "lead_fields.csv", average_scale="model")
    np.testing.assert_allclose(geometric["mean"], [13.0, 11.5, 19.6, 16.8], rtol=0.02)


def test_a_district_is_the_average_of_its_cells():
    fit = linear("zinc", "elevation.tif", transform="log")
    found = fit.predict(FILES / "districts.geojson", rasters=FILES / "elevation.tif")
    cells = cells_of("elevation.tif").assign(mean=fit.predict(FILES / "elevation.tif")["mean"].values.ravel())
    within = gpd.overlay(found[["geometry"]].reset_index().to_crs(cells.crs), cells, keep_geom_type=True)
    expected = (within["mean"] * within.area).groupby(within["index"]).sum() / within.area.groupby(
        within["index"]
    ).sum()
    np.testing.assert_allclose(found["mean"], expected, rtol=1e-3)


@pytest.mark.parametrize(
    "where", [{"new": FILES / "cells_1km.tif"}, {"new": FILES / "elevation_400m.tif"}, {"grid": 1}]
)
def test_an_exposure_is_summed_into_the_cells(where):
    fit = linear("cases", family="poisson", exposure="people")
    if "grid" in where:  # In another CRS, and over the whole raster.
        where = where | {"within": cells_of("cells_1km.tif").buffer(1000).to_frame("geometry")}
    found = fit.predict(**where, rasters={"people": FILES / "people_100m.tif"})
    assert float((found["count_mean"] / found["mean"]).sum()) == pytest.approx(100_000, rel=1e-4)
    total = fit.predict(**where, rasters={"people": FILES / "people_100m.tif"}, by="all")
    if "grid" in where:  # Some of its cells lie beyond the people.
        assert np.isnan(total["count_mean"].item())
    else:
        assert total["count_mean"].item() == pytest.approx(float(found["count_mean"].sum()), rel=1e-4)


def test_an_exposure_is_summed_over_polygons():
    fit = linear("cases", family="poisson", exposure="people")
    zones = gpd.read_file(FILES / "zones.geojson")
    found = fit.predict(zones[["geometry"]], rasters={"people": FILES / "people.tif"})
    np.testing.assert_allclose(found["people"], zones["people"], atol=0.1)
    np.testing.assert_allclose(found["count_mean"], found["mean"] * found["people"])


def test_weights_and_a_covariate_on_grids_that_do_not_nest():
    fit = linear("temp", "elevation.tif")
    rasters = {"elevation": FILES / "elevation_400m.tif"}
    found = fit.predict(FILES / "zones.geojson", rasters=rasters, weights=FILES / "people.tif")
    np.testing.assert_allclose(found["weight"], found["people"], rtol=1e-3, atol=0.01)
    people = cells_of("people.tif").rename(columns={"value": "n"})
    parts = gpd.overlay(people, cells_of("elevation_400m.tif"), keep_geom_type=True)
    parts = gpd.overlay(found[["geometry"]].reset_index().to_crs(parts.crs), parts, keep_geom_type=True)
    weight = parts["n"] * parts.area
    elevation = (weight * parts["value"]).groupby(parts["index"]).sum() / weight.groupby(parts["index"]).sum()
    slope = fit.summary()["mean"]
    np.testing.assert_allclose(
        found["mean"], slope["alpha"] + slope["beta[elevation]"] * elevation, atol=0.01
    )


def test_weights_that_end_within_a_zone(capsys):
    found = linear("temp", "elevation.tif").predict(
        FILES / "zones.geojson", rasters=FILES / "elevation.tif", weights=FILES / "people_west.tif"
    )
    np.testing.assert_allclose(found["covered"][[2, 6, 10, 14]], 0.6, atol=0.005)
    assert "In 4 polygons, the rasters lack data" in capsys.readouterr().err


def test_cells_and_rows_of_an_unseen_class_are_left_empty_and_counted(capsys):
    fit = linear("carbon", "elevation.tif,cover.tif", covariates="elevation", categorical="cover")
    found = fit.predict(FILES / "elevation.tif", rasters={"cover": FILES / "cover_lake.tif"})
    assert int(found["mean"].count()) == 1588
    assert "in 12 cells, 'cover' is of a class that no fitted row has: '5'" in capsys.readouterr().err
    rows = pd.read_csv(FILES / "samples.csv")[:3].assign(elevation=500, cover=[11, 5, 41])
    assert fit.predict(rows)["mean"].isna().tolist() == [False, True, False]
    assert "in 1 row, 'cover' is of a class" in capsys.readouterr().err


def test_negative_rain_gets_a_warning(capsys):
    fit = sz.GP().fit(sz.Observations(FILES / "rain.csv", "rain"), **made.QUICK)
    for where in ({"grid": 5}, {"new": FILES / "rain.csv"}):
        fit.predict(**where)
        assert "No observation of 'rain' is negative" in capsys.readouterr().err


def test_a_rasters_cells_are_summed_by_a_band(ok, tmp_path):
    fit = linear("temp", "elevation.tif")
    fit.save(tmp_path / "fit")
    flags = "--by cover --kind total --rasters"
    ok(
        "predict",
        tmp_path / "fit",
        FILES / "elevation.tif",
        *flags.split(),
        FILES / "cover.tif",
        "--out",
        tmp_path / "t.csv",
    )
    cells = cells_of("elevation.tif").assign(mean=fit.predict(FILES / "elevation.tif")["mean"].values.ravel())
    expected = cells.groupby(cells_of("cover.tif")["value"])["mean"].sum()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "t.csv")["mean"], expected, rtol=1e-6)


def test_krige_averages_the_values_and_an_old_run_file_keeps_the_geometric_mean(ok, tmp_path):
    source, target = FILES / "lead.csv", FILES / "lead_fields.csv"
    ok("krige --response lead --transform log --kind average", source, target, "--out", tmp_path / "new.csv")
    found = pd.read_csv(tmp_path / "new.csv")
    assert found["truth"].between(found["lower"], found["upper"]).all()
    settings = {"source": str(source), "target": str(target), "response": "lead", "transform": "log"}
    (tmp_path / "run.toml").write_text(
        tomli_w.dumps({"format": 2, "command": "krige", "kind": "average"} | settings)
    )
    ok("run", tmp_path / "run.toml", "--out", tmp_path / "old")
    old = gpd.read_file(tmp_path / "old/result.gpkg")
    np.testing.assert_allclose(old["mean"], [13.0, 11.5, 19.5, 16.8], atol=0.06)


def test_krige_takes_rasters_as_covariates_on_a_clipped_grid(ok, tmp_path):
    flags = "--response temp --kind average --grid 1 --max-distance 0.5 --rasters"
    ok("krige", FILES / "samples.csv", *flags.split(), FILES / "elevation.tif", "--out", tmp_path / "g.csv")
    found = pd.read_csv(tmp_path / "g.csv").dropna()
    assert 40 < len(found) < 90
    cells = cells_of("elevation.tif")
    centres = gpd.GeoDataFrame(found, geometry=gpd.points_from_xy(found["lon"], found["lat"]), crs=4326)
    at = centres.to_crs(cells.crs).sjoin(cells)
    assert (at["mean"] - (20 - 0.01 * at["value"])).abs().max() < 0.4


def test_a_mark_for_no_data_that_names_nothing_is_named(capsys):
    fit = linear("temp", "elevation.tif")
    fit.predict(FILES / "elevation.tif", missing="elevation=0")
    assert "no effect" not in capsys.readouterr().err
    fit.predict(FILES / "elevation.tif", missing="height=0")
    assert "--missing height=0 has no effect" in capsys.readouterr().err


def test_people_beyond_a_grid_are_counted(capsys):
    linear("cases", family="poisson", exposure="people").predict(grid=1, rasters=FILES / "people_100m.tif")
    assert "The predicted cells hold 92% of the 'people'" in capsys.readouterr().err
