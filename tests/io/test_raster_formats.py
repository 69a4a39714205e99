"""Rasters as GDAL and the CF conventions read them: formats, masks, names and no-data values."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import spatialzoo as sz
from spatialzoo.io.lattice import Lattice
from spatialzoo.io.raster_out import write_raster
from spatialzoo.io.read import is_raster, read_raster, read_table
from spatialzoo.io.table import Reading
from spatialzoo.observations.bands import Bands
from spatialzoo.runs.runfile import Run
from spatialzoo.runs.settings import Settings

MAPS = Path(__file__).parents[1] / "faults" / "maps"
SAMPLES = pd.read_csv(MAPS / "samples.csv")
X, Y = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform(SAMPLES["lon"], SAMPLES["lat"])
with rasterio.open(MAPS / "elevation.tif") as source:
    PROFILE, CELLS = source.profile, source.read(1)
    ELEVATION = np.ravel(list(source.sample(zip(X, Y, strict=True))))
WEST_ONLY = np.where(X < 507_500, ELEVATION, np.nan)
SEEN = np.broadcast_to(np.arange(40) < 30, (40, 40))
QUICK = "--model linear --method laplace --no-report"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tif(path, *bands, dtype="float32", **options):
    profile = PROFILE | {"dtype": dtype, "count": len(bands)} | options
    with rasterio.open(path, "w", **profile) as file:
        file.write(np.array(bands).astype(dtype))
    return path


def observed(rasters, **options):
    return sz.Observations(SAMPLES, "temp", rasters=rasters, **options)


def cells_of(source, **reading):
    raster = read_raster(source, Reading(**reading))
    return raster.read(0, (slice(0, raster.lattice.height), slice(0, raster.lattice.width)))


def in_memory(name):
    is_hdf5 = (MAPS / name).read_bytes().startswith(b"\x89HDF")
    return xr.load_dataset(MAPS / name, engine="h5netcdf" if is_hdf5 else "scipy")


@pytest.mark.parametrize(
    ("driver", "suffix", "options"),
    [
        ("AAIGrid", "asc", {}),
        ("AAIGrid", "txt", {}),
        ("HFA", "img", {}),
        ("ENVI", "img", {}),
        ("ENVI", "dat", {}),
        ("EHdr", "bil", {}),
        ("GRIB", "grb2", {}),
        ("GRIB", "grib", {"DATA_ENCODING": "JPEG2000"}),
        ("JP2OpenJPEG", "jp2", {"REVERSIBLE": "YES", "QUALITY": 100}),
        ("PNG", "png", {"WORLDFILE": "YES"}),
        ("GPKG", "gpkg", {}),
        ("SAGA", "sdat", {}),
        ("RST", "rst", {}),
        ("RRASTER", "grd", {}),
        ("GS7BG", "grd", {}),
        ("PCRaster", "map", {}),
    ],
)
def test_other_formats_read_as_the_geotiff(driver, suffix, options):
    dtype = "uint16" if suffix in ("jp2", "png", "bil") else "float32"
    rasterio.shutil.copy(tif("source.tif", CELLS, dtype=dtype), f"height.{suffix}", driver=driver, **options)
    data = observed(f"height.{suffix}")
    assert (data.schema.terms, data.findings) == (["height"], [])
    np.testing.assert_array_equal(data.design[:, 0], ELEVATION)
    np.testing.assert_array_equal(read_table(f"height.{suffix}").frame["height"], CELLS.ravel())


def test_a_table_with_a_rasters_extension_is_still_a_table():
    for name in ("t.asc", "t.dat", "t.grd"):
        Path(name).write_text("GRIB,ncols,z\n1,2,3\n4,5,6\n")
        assert read_table(name).frame["z"].tolist() == [3, 6]


def test_a_geopackage_may_hold_rasters_beside_a_table():
    read_table(MAPS / "zones.geojson").frame.to_file("all.gpkg", layer="zones")
    for name, cells in {"low": CELLS, "high": CELLS + 1000}.items():
        options = {"APPEND_SUBDATASET": "YES", "RASTER_TABLE": name}
        with rasterio.open(
            "all.gpkg", "w", "GPKG", 40, 40, 1, PROFILE["crs"], PROFILE["transform"], "float32", **options
        ) as file:
            file.write(cells, 1)
    assert not is_raster("all.gpkg")
    assert len(read_table("all.gpkg").frame) == 16
    assert len(read_table("all.gpkg", Reading(layer="low")).frame) == 1600
    np.testing.assert_array_equal(observed("all.gpkg:high", covariates="high").x[:, 0], ELEVATION + 1000)
    with pytest.raises(sz.InputError, match=r"'low' and 'high'.*all.gpkg:low"):
        observed("all.gpkg")


def test_an_ascii_grid_gives_places_and_is_no_output_format(ok, run):
    for name in ("samples.csv", "elevation.asc", "elevation.prj"):
        shutil.copy(MAPS / name, name)
    ok(f"fit samples.csv --response temp --rasters elevation.asc {QUICK} --out fit")
    ok("predict fit elevation.asc --out p.tif")
    with rasterio.open("p.tif") as file:
        assert file.transform == PROFILE["transform"]
        np.testing.assert_allclose(file.read(1), 20 - 0.01 * CELLS, atol=0.3)
    for out, cause in {"p.asc": "extension", "p.img": "extension", "elevation.shp": "is an input"}.items():
        status, printed = run("predict", "fit", "elevation.asc", "--out", out, "--overwrite")
        assert (status, cause in printed) == (2, True)
    Path("elevation.prj").write_text(pyproj.CRS(25833).to_wkt("WKT1_ESRI"))
    assert "The data have changed" in ok("run fit/run.toml --out again")


def with_alpha(dtype, count=1):
    tif("m.tif", *[CELLS * SEEN] * count, 255 * SEEN, dtype=dtype)
    with rasterio.open("m.tif", "r+") as file:
        file.colorinterp = [*file.colorinterp[:-1], rasterio.enums.ColorInterp.alpha]
    return "m.tif:1"


def with_mask(internal):
    """A no-data value hides the top of the east quarter, and the mask the rest."""
    top = np.arange(40)[:, None] < 20
    tif("m.tif", np.where(~SEEN & top, -1, CELLS), nodata=-1)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal), rasterio.open("m.tif", "r+") as file:
        file.write_mask(SEEN | top)
    assert Path("m.tif.msk").exists() != internal
    return "m.tif"


def with_no_data_beside():
    facts = '<PAMDataset><PAMRasterBand band="1"><NoDataValue>0</NoDataValue></PAMRasterBand></PAMDataset>'
    Path("m.tif.aux.xml").write_text(facts)
    return shutil.copy(tif("n.tif", CELLS * SEEN), "m.tif")


MASKED = {
    "float alpha": lambda: MAPS / "alpha_float.tif",
    "int16 alpha": lambda: with_alpha("int16"),
    "five bands and alpha": lambda: with_alpha("uint16", 5),
    "internal mask": lambda: with_mask(True),
    "mask file": lambda: with_mask(False),
    "aux.xml": with_no_data_beside,
    "valid range": lambda: MAPS / "valid_range.nc",
    "valid range, in memory": lambda: in_memory("valid_range.nc"),
}


@pytest.mark.parametrize("form", MASKED)
def test_masked_cells_are_missing(form):
    source = MASKED[form]()
    np.testing.assert_array_equal(observed(source).design[:, 0], WEST_ONLY)
    assert len(read_table(source).frame) == 1200


def stored_as(numbers, **attrs):
    """Through a file, as xarray decodes it."""
    coords = {"lat": [0.0, 1.0], "lon": np.arange(len(numbers), dtype=float)}
    array = xr.DataArray(np.array([numbers, numbers]), coords, ("lat", "lon"), name="w", attrs=attrs)
    return array, xr.decode_cf(array.to_dataset())


@given(st.sampled_from([0.1, 0.002, -0.5, 1.0]), st.sampled_from([0.0, 273.15]), st.integers(-3000, 3000))
def test_a_valid_range_and_a_mark_are_of_the_stored_numbers(scale, offset, low):
    numbers = np.arange(low - 1, low + 6, dtype=np.int16)
    packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(offset)}
    for source in stored_as(numbers, valid_range=numbers[[1, -2]], **packing):
        assert np.isnan(cells_of(source)[0]).tolist() == [1, 0, 0, 0, 0, 0, 1]
        assert np.isnan(cells_of(source, missing=low + 2)[0, 3])


@pytest.mark.parametrize(
    ("numbers", "attrs", "expected"),
    [
        (np.float32([-1, 0, 0.1]), {"valid_min": 0.0}, [np.nan, 0, 0.1]),
        (np.float32([-1, 0.1, 0.2]), {"valid_max": 0.1}, [-1, 0.1, np.nan]),
        (np.float32([-1, 0, 5]), {"valid_range": "0, 4"}, [np.nan, 0, np.nan]),
        (np.float32([-1, 0, 5]), {"valid_range": [4, 0]}, [-1, 0, 5]),
        (np.int8([1, -6, -5]), {"valid_range": np.int8([0, -6]), "_Unsigned": "true"}, [1, 250, np.nan]),
        (np.int16([50, 350, 351]), {"valid_range": [1.0, 35.0], "scale_factor": 0.1}, [5, 35, np.nan]),
    ],
)
def test_the_spellings_of_a_valid_range(numbers, attrs, expected):
    np.testing.assert_allclose(cells_of(stored_as(numbers, **attrs)[1])[0], expected, rtol=1e-6)


def test_missing_takes_a_packed_value_as_stored_or_as_scaled():
    (finding,) = observed(MAPS / "scaled.tif").findings
    assert "--missing=-9999" in finding
    for mark in (-9999, -999.9, "scaled=-9999"):
        data = observed(MAPS / "scaled.tif", missing=mark)
        np.testing.assert_allclose(data.design[:, 0], WEST_ONLY)
        assert not data.findings


@pytest.mark.parametrize("mark", ["elevation=0", "sea_is_0=0"])
def test_a_no_data_value_for_one_band_leaves_the_response_alone(mark):
    counts = {"family": "binomial", "trials": "examined"}
    data = sz.Observations(SAMPLES, "sick", rasters=MAPS / "sea_is_0.tif", missing=mark, **counts)
    assert len(data) == 113


@pytest.mark.parametrize("name", ["kilometers.nc", "false_easting_km.nc"])
def test_axes_in_other_units(name):
    np.testing.assert_array_equal(observed(MAPS / name).x[:, 0], ELEVATION)


@pytest.mark.parametrize("name", ["crs_in_words.nc", "rotated_pole.nc"])
def test_grids_in_degrees(name):
    data = observed(MAPS / name)
    assert np.polyfit(data.x[:, 0], data.y, 1)[0] == pytest.approx(-0.0097, abs=0.0005)
    assert any("taken as WGS 84" in note for note in data.notes) == (name == "crs_in_words.nc")


def test_a_crs_that_cannot_be_known_is_named():
    unknown = in_memory("kilometers.nc")
    unknown["crs"].attrs["grid_mapping_name"] = "county_grid"
    with pytest.raises(sz.InputError, match="'county_grid', is unknown"):
        observed(unknown)
    with pytest.raises(sz.InputError, match="rotated pole"):
        observed(in_memory("rotated_pole.nc").drop_vars("crs"))
    with pytest.raises(sz.InputError, match="geocentric"):
        observed(tif("g.tif", CELLS, crs="EPSG:4978"))
    odd = in_memory("kilometers.nc")
    odd["x"].attrs["units"] = "leagues"
    with pytest.raises(sz.InputError, match=r"spans x 500 to 510 .* rows span x 500\d\d\d.*'leagues'"):
        observed(odd)


@pytest.mark.parametrize(
    ("crs", "units"),
    [("+proj=laea +lon_0=15 +lat_0=47 +datum=WGS84 +units=km", "km"), (32633, "m"), (2263, "US_survey_foot")],
)
def test_a_netcdf_result_states_its_unit_and_reads_back(crs, units):
    lattice = Lattice((2.0, 0, 100.0, 0, -2.0, 300.0), 3, 2, pyproj.CRS(crs).to_wkt())
    write_raster(Path("p.nc"), lattice, ["mean"], [((slice(0, 2), slice(0, 3)), np.ones((1, 2, 3)))], {})
    expected = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(101, 299)
    with xr.open_dataset("p.nc", engine="h5netcdf") as written, rasterio.open("netcdf:p.nc:mean") as file:
        assert written["x"].attrs["units"] == written["y"].attrs["units"] == units
        by_gdal = pyproj.Transformer.from_crs(file.crs.to_wkt(), 4326, always_xy=True).transform(
            *file.xy(0, 0)
        )
        np.testing.assert_allclose(by_gdal, expected, atol=1e-8)
        by_cf_alone = written.load()
    for key in ("spatial_ref", "crs_wkt", "GeoTransform"):
        del by_cf_alone["spatial_ref"].attrs[key]
    for source in ("p.nc", by_cf_alone):
        first = read_table(source).frame.to_crs(4326).get_coordinates().iloc[0]
        np.testing.assert_allclose(first, expected, atol=1e-7)


def test_bands_that_share_a_name_take_their_files_names(ok):
    first, second = MAPS / "band1_elevation.tif", MAPS / "band1_slope.tif"
    data = observed([first, second])
    assert data.schema.terms == ["band1_elevation", "band1_slope"]
    np.testing.assert_array_equal(data.x[:, 0], ELEVATION)
    assert observed(first).schema.terms == ["Band_1"]
    assert observed(first, covariates="band1_elevation").schema.terms == ["band1_elevation"]
    fit = sz.Linear().fit(data, method="laplace", quiet=True)
    np.testing.assert_allclose(fit.predict(first, rasters=second)["mean"], 20 - 0.01 * CELLS, atol=0.4)


def test_two_times_of_one_variable_are_two_covariates():
    both = in_memory("false_easting_km.nc")
    times = pd.date_range("2020", periods=2).rename("time")
    both["elevation"] = xr.concat([both["elevation"], both["elevation"] ** 2], times)
    both.to_netcdf("t.nc", engine="h5netcdf")
    data = observed("t.nc:2020-01-01,t.nc:2020-01-02")
    assert data.schema.terms == ["t_2020-01-01", "t_2020-01-02"]
    np.testing.assert_allclose(data.x, np.column_stack([ELEVATION, ELEVATION**2]))


def test_a_band_can_be_given_a_name():
    tif("two.tif", CELLS, CELLS**2)
    Path("year=2020").mkdir()
    tif("year=2020/a,b.tif", CELLS)
    for rasters in (
        "low=two.tif:1, high=two.tif:2",
        ["low=year=2020/a,b.tif", "high=two.tif:two_2"],
        {"low": in_memory("kilometers.nc"), "high": Path("two.tif:2")},
    ):
        data = observed(rasters)
        assert data.schema.terms == ["low", "high"]
        np.testing.assert_allclose(data.x, np.column_stack([ELEVATION, ELEVATION**2]))
    assert observed("year=2020/a,b.tif").schema.terms == ["a,b"]
    with pytest.raises(sz.InputError, match=r"as in low=two.tif:two_1"):
        observed("low=two.tif")
    with pytest.raises(sz.InputError, match=r"each have 'elevation'.*dict"):
        observed([in_memory("kilometers.nc")] * 2)


def test_a_named_raster_is_an_input_like_any_other(ok, run):
    Path("a").mkdir()
    shutil.copy(MAPS / "samples.csv", "a")
    tif("a/two.tif", CELLS, CELLS**2)
    ok(f"fit a/samples.csv --response temp --rasters high=a/two.tif:1 {QUICK} --out a/fit")
    assert '"high=../two.tif:1"' in Path("a/fit/run.toml").read_text()
    Path("a").rename("b")
    status, printed = run(
        *[
            "predict",
            "b/fit",
            "--grid",
            "1",
            "--rasters",
            "high=b/two.tif:1",
            "--out",
            "b/two.tif",
            "--overwrite",
        ]
    )
    assert (status, "is an input" in printed) == (2, True)
    tif("b/two.tif", CELLS + 1, CELLS)
    assert "b/fit/../two.tif:1 is not the file" in ok("run b/fit/run.toml --out again")
    assert "beta[high]" in Path("again/summary.csv").read_text()


@pytest.mark.parametrize(
    ("written", "expected"),
    [('{ high = "y=1/e.tif" }', "high=runs/y=1/e.tif"), ('"y=1/e.tif"', "runs/y=1/e.tif")],
)
def test_a_run_file_by_hand_may_name_its_rasters(written, expected):
    Path("runs/y=1").mkdir(parents=True)
    tif("runs/y=1/e.tif", CELLS)
    lines = [
        'command = "fit"',
        'data = "t.csv"',
        'response = "z"',
        'model = "linear"',
        f"rasters = {written}",
    ]
    Path("runs/run.toml").write_text("\n".join(lines))
    assert Run.read(Path("runs/run.toml")).settings["rasters"] == [expected]


def test_weights_name_a_file_of_any_raster_format_or_else_a_column():
    for weights, is_file in {
        "pop.asc": True,
        "pop.gpkg:people": True,
        "pop.raw": False,
        "pop": False,
    }.items():
        assert Settings("krige", {"weights": weights}).inputs == [weights] * is_file


def test_a_class_raster_does_not_push_the_others_out():
    data = observed([MAPS / "elevation.tif", MAPS / "cover.tif"], covariates="elevation")
    assert any("cover.tif is left out" in note for note in data.notes)
    bands = Bands.read([MAPS / "elevation.tif", MAPS / "cover.tif"], data.schema.projection, None)
    assert bands.covariates(["people"], ["Cover"]) == ["people", "elevation"]
    assert bands.covariates(["cover"], ["cover"]) == ["cover"]
    assert bands.covariates([], []) == ["elevation", "cover"]
