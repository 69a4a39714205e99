"""Rasters in and out: at the right place, with the right values, however they are stored."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rasterio.transform import Affine

import spatialzoo as sz
from spatialzoo.space.zonal import covered_cells
from tests import made

UTM, WEST, NORTH = "EPSG:32631", 400_000.0, 1_010_000.0
NORTH_UP = Affine(500, 0, WEST, 0, -500, NORTH)
ROW, COLUMN = np.indices((20, 20))
VALUES = np.where((ROW == 3) & (COLUMN == 4), np.nan, np.sin(ROW / 3) + COLUMN / 8).round(2)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tif(path, bands, transform=NORTH_UP, crs=UTM, nodata=np.nan, dtype="float64", **facts):
    height, width = next(iter(bands.values())).shape
    with rasterio.open(path, "w", "GTiff", width, height, len(bands), crs, transform, dtype, nodata) as file:
        file.write(np.array(list(bands.values())).astype(dtype))
        file.descriptions = list(bands)
        for name, value in facts.items():
            setattr(file, name, value)
    return path


def labelled(values=VALUES):
    coords = {"y": NORTH - 250 - 500 * np.arange(20), "x": WEST + 250 + 500 * np.arange(20)}
    return xr.DataArray(values, coords, ("y", "x"), name="w").rio.write_crs(UTM)


def survey():
    frame = made.points()
    x, y = WEST + 1000 * frame["x"], NORTH - 1000 * frame["y"]
    truth = VALUES[(2 * frame["y"]).astype(int), (2 * frame["x"]).astype(int)]
    z = frame["z"] - 2 * frame["w"] + 3 * np.nan_to_num(truth)
    return gpd.GeoDataFrame({"z": z}, geometry=gpd.points_from_xy(x, y), crs=UTM), truth


def box(left, top, right, bottom):
    """In cells."""
    return shapely.box(WEST + 500 * left, NORTH - 500 * bottom, WEST + 500 * right, NORTH - 500 * top)


def packed():
    raw = np.nan_to_num(((VALUES - 1) / 0.01).round(), nan=-32768)
    return tif("w.tif", {"w": raw}, nodata=-32768, dtype="int16", scales=[0.01], offsets=[1.0])


def netcdf(array, **options):
    array.to_netcdf("w.nc", **{"engine": "h5netcdf"} | options)
    return "w.nc"


PACKING = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999, "grid_mapping": "spatial_ref"}
FORMS = {
    "plain": lambda: tif("w.tif", {"w": VALUES}),
    "odd name": lambda: tif("a!b;c d.tif", {"w": VALUES}),
    "south up": lambda: tif("w.tif", {"w": VALUES[::-1]}, Affine(500, 0, WEST, 0, 500, NORTH - 10_000)),
    "rotated": lambda: tif("w.tif", {"w": VALUES.T}, Affine(0, 500, WEST, -500, 0, NORTH)),
    "packed": packed,
    "unnamed": lambda: tif("w.tif", {"": VALUES}),
    "netcdf": lambda: netcdf(labelled()[::-1].T, encoding={"w": PACKING}),
    "classic netcdf": lambda: netcdf(labelled(), engine="scipy"),
    "one of several times": lambda: (
        netcdf(xr.concat([labelled() + 1, labelled()], pd.date_range("2020", periods=2).rename("time")))
        + ":2020-01-02"
    ),
    "xarray": labelled,
    "xarray, not masked": lambda: rioxarray.open_rasterio(packed()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_raster_gives_the_same_values(form):
    (frame, truth), source = survey(), FORMS[form]()
    np.testing.assert_allclose(
        sz.Observations(frame.to_crs(4326), "z", rasters=source).design[:, 0], truth, atol=1e-6
    )
    data = sz.Observations(source, "w")
    row, column = ((data.xy - [WEST, NORTH]) / [500, -500]).astype(int).T[::-1]
    assert (len(data), data.findings) == (399, [])
    np.testing.assert_allclose(data.y, VALUES[row, column], atol=1e-6)


def test_longitudes_from_0_to_360_serve_places_west_of_greenwich():
    lon, lat = np.arange(0.5, 360), np.arange(-89.5, 90)
    world = xr.DataArray(np.tile(lon, (180, 1)), {"lat": lat, "lon": lon}, ("lat", "lon"), name="w")
    shapes = [shapely.Point(-3.2, 50), shapely.box(-1, 50, 1, 51), shapely.box(5, 50, 6, 51)]
    frame = gpd.GeoDataFrame({"z": [1, 2, 3.5]}, geometry=shapes, crs=4326)
    np.testing.assert_allclose(
        sz.Observations(frame, "z", rasters=world).design[:, 0], [356.5, 180, 5.5], rtol=1e-4
    )


def test_a_polygon_gets_the_average_of_its_cells_or_its_largest_class():
    frame = gpd.GeoDataFrame(
        {"z": [1, 2.5, 4]}, geometry=[box(3.5, 2, 6, 4), box(8, 0, 14, 9), box(50, 0, 60, 9)], crs=UTM
    )
    path = tif("w.tif", {"w": VALUES, "cover": np.where(COLUMN < 10, 11, 42)})
    data = sz.Observations(frame, "z", "w", categorical="cover", rasters=path)
    cells = np.ma.masked_invalid(VALUES[2:4, 3:6])
    expected = np.ma.average(cells, weights=np.tile([0.5, 1, 1], (2, 1))), VALUES[:9, 8:14].mean(), np.nan
    np.testing.assert_allclose(data.design, np.column_stack([expected, [0, 1, np.nan]]))


@given(st.floats(-3, 12), st.floats(-3, 12), st.floats(0.05, 9))
def test_covered_cells_add_up_to_the_polygon(x, y, radius):
    ring = shapely.Point(x, y).buffer(radius).difference(shapely.Point(x, y).buffer(radius / 2))
    inside, found = ring.intersection(shapely.box(0, 0, 10, 10)), list(covered_cells(ring, 10, 10))
    assert sum(share.sum() for _, share in found) == pytest.approx(inside.area, abs=1e-3)
    for centres, share in found if inside.area > 1 else []:
        np.testing.assert_allclose(np.average(centres, 0, share), inside.centroid.coords[0], atol=1e-3)


def test_a_netcdf_file_with_several_variables_or_times_lists_them():
    frame = survey()[0]
    netcdf(xr.Dataset({"rain": labelled(), "heat": labelled() ** 2}))
    for wrong in ({"source": frame, "response": "z", "rasters": "w.nc"}, {"source": "w.nc", "response": "z"}):
        with pytest.raises(sz.InputError, match=r"'rain'.*'heat'"):
            sz.Observations(**wrong)
    assert sz.Observations(frame, "z", "heat", rasters="w.nc").schema.terms == ["heat"]
    with pytest.raises(sz.InputError, match="2020-01-01 and 2020-01-02"):
        sz.Observations(labelled().expand_dims(time=pd.date_range("2020", periods=2)), "w")


def test_undeclared_no_data_is_not_averaged_in_silence():
    frame = gpd.GeoDataFrame({"z": [1, 2.5]}, geometry=[box(0, 0, 20, 10), box(0, 10, 20, 20)], crs=UTM)
    path = tif("w.tif", {"w": np.nan_to_num(VALUES, nan=-9999)}, nodata=None)
    assert "--missing=-9999" in sz.Observations(frame, "z", rasters=path).findings[0]
    assert sz.Observations(frame, "z", rasters=path, missing=-9999).x[0] == pytest.approx(
        np.nanmean(VALUES[:10])
    )


def read_back(path, band="mean"):
    """By GDAL: each cell's centre as longitude and latitude, and its value."""
    with rasterio.open(path if path.endswith(".tif") else f"netcdf:{path}:{band}") as file:
        values = file.read(file.descriptions.index(band) + 1 if path.endswith(".tif") else 1)
        x, y = rasterio.transform.xy(file.transform, *np.indices(values.shape).reshape(2, -1))
        lon, lat = pyproj.Transformer.from_crs(file.crs.to_wkt(), 4326, always_xy=True).transform(x, y)
    return pd.DataFrame({"lon": lon, "lat": lat, "found": values.ravel()})


@pytest.mark.parametrize("out", ["p.tif", "p.nc"])
@pytest.mark.parametrize("where", ["w.tif", "--grid 0.7 --rasters w.tif"])
def test_what_we_write_opens_in_gdal_at_the_right_place(where, out, ok, monkeypatch):
    monkeypatch.setattr("spatialzoo.io.lattice.TILE", 8)
    path = FORMS["south up"]()
    fit = sz.GP().fit(
        sz.Observations(survey()[0].to_crs(4326), "z", rasters=path), **made.QUICK | {"draws": 20}
    )
    fit.save("fit")
    assert "Warning: " not in ok(f"predict fit {where} --exceeds 25 --out {out}")
    for band in ("mean", "upper", "exceedance"):
        cells = read_back(out, band).dropna()
        np.testing.assert_allclose(
            cells["found"], fit.predict(cells, rasters=path, exceeds=25)[band], atol=1e-3
        )
    assert len(cells) == 399 if where == "w.tif" else 170 < len(cells) < 225


def test_a_grid_needs_no_file_and_covers_the_data(ok):
    fit = sz.FR().fit(sz.Observations(made.points(), "z"), **made.QUICK)
    cells = fit.predict(grid=0.5)
    at_data = cells["mean"].sel({axis: xr.DataArray(made.points()[axis]) for axis in "xy"}, method="nearest")
    np.testing.assert_allclose(at_data, fit.predict(made.points())["mean"], atol=0.6)
    fit.save("fit")
    ok("predict fit --grid 0.5 --out p.gpkg")
    ok("predict fit --grid 0.5 --out p.csv")
    ok("predict fit p.csv --out again.tif")  # Points on a grid can be written as a raster.
    assert (gpd.read_file("p.gpkg").area == 0.25).sum() == int(cells["mean"].count())
    with rasterio.open("again.tif") as file:
        assert file.descriptions == ("mean", "sd", "lower", "upper")
        rows = pd.read_csv("p.csv")
        np.testing.assert_allclose([x[0] for x in file.sample(rows[["x", "y"]].values)], rows["mean"], 1e-5)
    with pytest.raises(sz.InputError, match=r"needs 'w'.*--rasters"):
        made.fit_of("fr").predict(grid=1)


def test_a_districts_interval_comes_from_joint_draws_weighted_by_people():
    """Against dense kriging of the weighted average, at the posterior's own draws."""
    people = np.where(ROW < 5, 1.0, 0.0) * (1 + COLUMN) * ~np.isnan(VALUES)
    frame, path = survey()[0], tif("w.tif", {"w": VALUES})
    fit = sz.GP(**made.ROUND).fit(
        data := sz.Observations(frame, "z", rasters=path), **made.QUICK | {"draws": 250}
    )
    district = gpd.GeoDataFrame(geometry=[box(0, 0, 12, 20), box(0, 10, 5, 20)], crs=UTM)
    found = fit.predict(district.to_crs(3857), rasters=path, weights=tif("people.tif", {"n": people}))
    kept = (people > 0) & (COLUMN < 12)
    xy, share = (
        np.column_stack([WEST + 500 * (COLUMN[kept] + 0.5), NORTH - 500 * (ROW[kept] + 0.5)]),
        people[kept] / people[kept].sum(),
    )
    both, n, means, variances = np.vstack([data.xy, xy]), len(data), [], []
    for p in pd.DataFrame({k: x.ravel() for k, x in fit.some_draws(100).items()}).itertuples():
        cov = p.sigma**2 * 0.05 ** (np.linalg.norm(both[:, None] - both, axis=2) / p.range)
        pull = np.linalg.solve(cov[:n, :n] + p.tau**2 * np.eye(n), cov[:n, n:] @ share)
        means.append(
            p.alpha + p.beta * share @ VALUES[kept] + pull @ (data.y - p.alpha - p.beta * data.x[:, 0])
        )
        variances.append(share @ cov[n:, n:] @ share - pull @ cov[:n, n:] @ share)
    sd = np.sqrt(np.mean(variances) + np.var(means))
    assert found["mean"][0] == pytest.approx(np.mean(means), abs=0.2 * sd)
    assert found["sd"][0] == pytest.approx(sd, rel=0.12)
    assert found["weight"].tolist() == pytest.approx([people[kept].sum(), 0], rel=1e-4)
    assert np.isnan(found["mean"][1])


def test_totals_follow_a_raster_of_weights_and_can_be_written_as_one(ok):
    gpd.GeoDataFrame({"n": [900, 300]}, geometry=[box(0, 0, 10, 20), box(10, 0, 20, 20)], crs=UTM).to_file(
        "s.gpkg"
    )
    people = 1.0 * (ROW < 10) * (1 + COLUMN)
    tif("people.tif", {"people": people})
    ok(
        "krige s.gpkg --grid 2500 --response n --kind total --method proportional --weights people.tif "
        "--out t.tif"
    )
    with rasterio.open("t.tif") as file:
        assert np.nansum(file.read(1)) == pytest.approx(1200)
        (first,) = file.sample([(WEST + 10, NORTH - 10)])
    assert first[0] == pytest.approx(900 * people[:5, :5].sum() / people[:, :10].sum())


def test_cage_weighs_units_by_a_raster():
    fit, amounts = made.fit_of("bradley"), np.random.default_rng(0).uniform(size=(40, 40))
    people = xr.DataArray(
        amounts, {axis: np.arange(40) / 4 + 0.125 for axis in "yx"}, ("y", "x"), name="people"
    )
    cells = made.cells(40, size=0.25)
    within = [cells.intersection(unit).area @ amounts.T.ravel() * 16 for unit in made.areas().geometry]
    expected = pd.Series(within).groupby(made.areas()["strip"]).sum()
    np.testing.assert_allclose(sz.cage(fit, "strip", weights=people)["weight"], expected, rtol=1e-4)


def test_a_run_file_finds_its_rasters_again(ok):
    survey()[0].to_file("s.gpkg")
    tif("w.tif", {"w": VALUES}), tif("v.tif", {"v": ROW % 3})
    ok("fit s.gpkg --response z --rasters w.tif,v.tif --model linear --no-report --out a", *made.QUICK_FLAGS)
    ok("run a/run.toml --out b")
    assert list(pd.read_csv("b/summary.csv")["parameter"]) == ["alpha", "beta[w]", "beta[v]", "tau"]
