"""Rasters of covariates and weights in `krige`, and the faults' inputs."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import spatialzoo as sz
from tests.laws.combinations import box, layer, raster

MAPS = Path(__file__).parents[1] / "faults" / "maps"
FIXED = {"sill": 0.05, "scale": 2.0, "nugget": 0.3, "quiet": True}


def cells_of(name):
    """A raster's cells as polygons, with their `value`."""
    with rasterio.open(MAPS / name) as file:
        values, (west, _, _, north), (side, _) = file.read(1), file.bounds, file.res
    row, column = np.indices(values.shape).reshape(2, -1)
    x, y = west + column * side, north - row * side
    boxes = shapely.box(x, y - side, x + side, y)
    return gpd.GeoDataFrame({"value": values.ravel().astype(float)}, geometry=boxes, crs=file.crs)


@pytest.fixture(scope="module")
def zones():
    return gpd.read_file(MAPS / "zones.geojson")


def test_the_fields_intervals_hold_their_average_lead():
    found = sz.krige(sz.Observations(MAPS / "lead.csv", "lead", transform="log"), MAPS / "lead_fields.csv")
    truth = found["truth"].astype(float)
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()


def test_negative_rain_gets_a_warning():
    with pytest.warns(sz.FitWarning, match="with a negative mean.*--transform log --zeros half"):
        sz.krige(sz.Observations(MAPS / "rain.csv", "rain"), grid=5, anisotropy="none")


def test_weights_that_end_within_a_source_leave_its_parts_uncertain(zones):
    data = sz.Observations(zones, "pupils")
    found = sz.krige(data, MAPS / "strips.geojson", "total", weights=MAPS / "people_west.tif")
    assert ((found["lower"] <= found["true_pupils"]) & (found["true_pupils"] < found["upper"])).all()
    assert any("8 sources" in finding for finding in found.findings)
    whole = sz.krige(data, MAPS / "strips.geojson", "total", weights=MAPS / "people.tif")
    np.testing.assert_allclose(whole["mean"], [0, 9.7, 40.9, 0], atol=0.05)
    assert not whole.findings


def test_weights_are_conserved_across_grids_and_crss(zones):
    """A rate of 1 everywhere makes each total the zone's weight."""
    samples = pd.read_csv(MAPS / "samples.csv").assign(rate=1.0)
    how = {"rasters": MAPS / "elevation_400m.tif", "weights": MAPS / "people.tif", **FIXED}
    found = sz.krige(sz.Observations(samples, "rate"), zones, "total", **how)
    np.testing.assert_allclose(found["mean"], zones["people"], rtol=1e-3)


def test_a_covariate_is_averaged_by_the_weights_of_another_grid(zones):
    """The response is the covariate itself, so a zone's mean is that of the exact overlay."""
    people, heights = cells_of("people.tif"), cells_of("elevation_400m.tif")
    samples = heights[::7].set_geometry(heights[::7].centroid).to_crs(4326)
    pieces = gpd.overlay(people, heights, keep_geom_type=True)
    pieces = gpd.overlay(pieces, zones[["geometry"]].reset_index().to_crs(people.crs), keep_geom_type=True)
    weight = pieces["value_1"] * pieces.area
    expected = (weight * pieces["value_2"]).groupby(pieces["index"]).sum() / weight.groupby(
        pieces["index"]
    ).sum()
    how = {"rasters": MAPS / "elevation_400m.tif", "weights": MAPS / "people.tif", **FIXED}
    found = sz.krige(sz.Observations(samples, "value"), zones, anisotropy="2@30", **how)
    np.testing.assert_allclose(found["mean"], expected, atol=1.0)  # Of 400 to 900 m.


@pytest.mark.parametrize("weights", [None, "people.tif"])
def test_under_a_logarithm_a_polygon_is_the_average_of_its_cells(zones, weights):
    data = sz.Observations(MAPS / "samples.csv", "carbon", transform="log")
    how = {"rasters": [MAPS / "elevation.tif", MAPS / "cover.tif"], "categorical": "cover", **FIXED}
    cells = cells_of("elevation.tif").centroid.to_frame("geometry")
    cells["weight"] = cells.sjoin(cells_of(weights))["value"] if weights else 1.0
    cells["weighted"] = cells["weight"] * sz.krige(data, cells[["geometry"]], **how)["mean"]
    sums = (
        cells.sjoin(zones[["geometry"]].to_crs(cells.crs))
        .groupby("index_right")[["weight", "weighted"]]
        .sum()
    )
    found = sz.krige(data, zones, weights=weights and MAPS / weights, **how)
    np.testing.assert_allclose(found["mean"], sums["weighted"] / sums["weight"], rtol=5e-3)


def test_a_raster_gives_what_its_column_would():
    data = sz.Observations(MAPS / "samples.csv", "temp", rasters=MAPS / "elevation.tif")
    cells = cells_of("elevation.tif")[::97].rename(columns={"value": "elevation"})
    for targets in (cells, cells.set_geometry(cells.centroid)):
        found = sz.krige(data, targets[["geometry"]], rasters=MAPS / "elevation.tif", **FIXED)
        expected = sz.krige(data, targets, **FIXED)
        np.testing.assert_allclose(found[["mean", "sd"]], expected[["mean", "sd"]], rtol=1e-4)


def test_a_class_that_no_source_has_is_left_empty_and_an_idle_raster_is_named():
    data = sz.Observations(MAPS / "samples.csv", "carbon")
    cells = cells_of("cover_lake.tif")
    points = cells.centroid.to_frame("geometry")
    found = sz.krige(data, points, rasters=MAPS / "cover_lake.tif", categorical="cover", **FIXED)
    assert found["mean"].isna().tolist() == (cells["value"] == 5).tolist()
    assert any("a class that no source has" in note and "12 rows" in note for note in found.notes)
    both = [MAPS / "elevation.tif", MAPS / "cover.tif"]
    found = sz.krige(data, points[:3], rasters=both, covariates="elevation", **FIXED)
    assert any("cover.tif" in note and "left out" in note for note in found.notes)


def test_a_grid_keeps_within_a_boundary_and_near_the_data(zones):
    data = sz.Observations(MAPS / "samples.csv", "temp")
    found = sz.krige(data, grid=0.25, within=zones[5:6], rasters=MAPS / "elevation.tif", **FIXED)
    assert len(found.table) == pytest.approx(100, abs=11)
    assert found["mean"].notna().all()
    near = sz.krige(data, grid=0.25, max_distance=0.2, **FIXED)
    assert 0.15 < shapely.distance(near.shapes, shapely.multipoints(data.xy)).max() <= 0.2
    with pytest.raises(sz.InputError, match="need --grid"):
        sz.krige(data, zones, within=zones)


def test_from_points_a_column_of_weights_is_refused_with_the_way_round(zones):
    with pytest.raises(sz.InputError, match="give a raster of weights"):
        sz.krige(sz.Observations(MAPS / "samples.csv", "temp"), zones, weights="people")


@pytest.mark.parametrize("from_points", [True, False])
def test_under_a_log_a_polygon_counts_every_cell_of_a_rough_covariate_alike(from_points):
    rng = np.random.default_rng(0)
    rough = rng.normal(0, 1, (20, 20))
    row, column = np.indices(rough.shape).reshape(2, -1)
    cells = layer(box(0.4 * column, 0.4 * row, 0.4 * column + 0.4, 0.4 * row + 0.4), z=np.exp(rough.ravel()))
    targets = layer([box(0, 0, 4, 8), box(1.2, 1.2, 7.2, 7.2), box(0, 4, 8, 8)])
    if from_points:
        sources = cells.set_geometry(cells.centroid)[::3]
    else:
        sources = cells.dissolve(row // 4 * 5 + column // 4, "mean")
    how = {"rasters": raster(rough, "rough"), "sill": 1e-4, "scale": 500, "nugget": 1e-6, "quiet": True}
    data = sz.Observations(sources, "z", transform="log")
    by_cell = sz.krige(data, cells[["geometry"]], **how)["mean"]
    expected = [by_cell[cells.centroid.within(target)].mean() for target in targets.geometry]
    np.testing.assert_allclose(sz.krige(data, targets, **how)["mean"], expected, rtol=2e-3)
