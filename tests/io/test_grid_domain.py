"""Which cells --grid makes, and how its table says where they are."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import spatialzoo as sz
from spatialzoo.space.gridding import Domain
from spatialzoo.space.projection import PLANE, Projection
from tests import made

XY = np.array([[1.0, 1.0], [9.0, 2.0], [4.0, 8.0]])
POINTS = shapely.points(XY)
ALL = np.mgrid[-30:30, -30:30].reshape(2, -1).T + 0.5


def frame(*shapes, crs=None):
    return gpd.GeoDataFrame(geometry=list(shapes), crs=crs)


def as_set(xy):
    return set(map(tuple, np.round(xy, 6).tolist()))


def distance_to_data(xy):
    return np.linalg.norm(xy[:, None] - XY, axis=2).min(axis=1)


def test_a_boundary_takes_the_place_of_the_hull_in_any_crs():
    corner = np.array([500_000, 5_200_000])
    ring = shapely.box(-5, -5, 20, 12).difference(shapely.box(0, 0, 3, 3))
    boundary = frame(shapely.transform(ring, lambda xy: corner + 100 * xy), crs=32633)
    plane = Projection(boundary.crs.to_wkt(), "m")
    domain = Domain.asked(shapely.points(corner + 100 * XY), 100, plane, within=boundary.to_crs(4326))
    in_box = ((ALL > -5) & (ALL < [20, 12])).all(axis=1)
    in_hole = ((ALL > 0) & (ALL < 3)).all(axis=1)
    expected = as_set(corner + 100 * ALL[in_box & ~in_hole])
    assert as_set(domain.centres()) == expected
    assert as_set(domain.table().frame[["x", "y"]].to_numpy()) == expected


def test_max_distance_keeps_the_cells_near_the_data():
    whole = Domain.asked(POINTS, 1, PLANE).centres()
    near = Domain.asked(POINTS, 1, PLANE, max_distance=2.2).centres()
    assert as_set(near) == as_set(whole[distance_to_data(whole) <= 2.2])
    vast = frame(shapely.box(0, -1e7, 1e7, 1e7))
    both = Domain.asked(POINTS, 1, PLANE, vast, 2.2).centres()
    assert as_set(both) == as_set(ALL[(distance_to_data(ALL) <= 2.2) & (ALL[:, 0] > 0)])


def test_a_boundary_reaches_beyond_polygons_too():
    areas = np.array([shapely.box(0, 0, 2, 2)])
    assert len(Domain.asked(areas, 1, PLANE).table().frame) == 4
    assert len(Domain.asked(areas, 1, PLANE, frame(shapely.box(0, 0, 5, 2))).table().frame) == 10
    assert len(Domain.asked(areas, 1, PLANE, frame(shapely.box(0, 0, 5, 2)), 1).table().frame) == 6


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"within": frame(*POINTS)}, "--within.*points"),
        ({"within": "absent.gpkg"}, "--within.*no file"),
        ({"within": frame(shapely.box(0, 0, 0.1, 0.1))}, "No cell.*--within"),
        ({"within": frame(shapely.box(50, 50, 60, 60)), "max_distance": 3}, "--within.*--max-distance 3"),
        ({"max_distance": 0.1}, "No cell.*--max-distance"),
        ({"max_distance": -1}, "--max-distance takes"),
    ],
)
def test_a_refusal_names_its_flag(asked, message):
    with pytest.raises(sz.InputError, match=message):
        Domain.asked(POINTS, 1, PLANE, **asked)


@pytest.mark.parametrize(
    ("crs", "columns"), [(4326, ["lon", "lat"]), (3857, ["x", "y"]), (32633, ["x", "y"])]
)
def test_a_grids_table_can_be_placed_in_the_datas_crs(crs, columns, ok, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = made.points()
    places = gpd.points_from_xy(500_000 + 1000 * rows["x"], 5_200_000 + 1000 * rows["y"], crs=32633)
    data = gpd.GeoDataFrame(rows[["z"]], geometry=places).to_crs(crs)
    data.to_file("data.gpkg")
    side = 2 if crs == 4326 else 2000
    ok("fit data.gpkg --response z --model linear --method laplace --no-report --out fit")
    for name, command in {"p": "predict fit", "k": "krige data.gpkg --response z --kind average"}.items():
        printed = ok(f"{command} --grid {side} --out {name}.csv")
        assert ("`x` and `y` are" in printed) == (crs != 32633)
        ok(f"{command} --grid {side} --out {name}.gpkg")
        table = pd.read_csv(f"{name}.csv")
        centres = gpd.read_file(f"{name}.gpkg").centroid.to_crs(crs)
        np.testing.assert_allclose(table[columns], centres.get_coordinates(), rtol=1e-9)
        ok(f"predict fit {name}.csv --out {name}_again.gpkg")
        again = gpd.read_file(f"{name}_again.gpkg").to_crs(crs)
        np.testing.assert_allclose(again.get_coordinates(), table[columns], rtol=1e-9)


@pytest.mark.parametrize(
    ("crs", "cause"),
    [
        ("EPSG:4978", "geocentric"),
        ("+proj=geocent +ellps=GRS80 +towgs84=1,2,3", "geocentric"),
        (5703, "Vertical"),
    ],
)
def test_a_crs_that_is_no_surface_is_refused(crs, cause):
    rows = made.points()
    with pytest.raises(sz.InputError, match=cause):
        sz.Observations(rows, "z", crs=crs)
    declared = gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows["x"], rows["y"]), crs=crs)
    with pytest.raises(sz.InputError, match=cause):
        sz.Observations(declared, "z")


def test_a_local_survey_grid_is_a_plane():
    local = pyproj.CRS('LOCAL_CS["Mine grid",UNIT["metre",1]]')
    assert sz.Observations(made.points(), "z", crs=local).schema.projection == PLANE
