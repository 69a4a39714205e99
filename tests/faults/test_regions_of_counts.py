"""Counts over regions, strata and changed covariates, on simulated files whose truth is known."""

import shutil
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from tests import made

FILES = Path(__file__).parent / "counts"
POISSON = {"family": "poisson", "exposure": "people"}
FLAGS = "--family poisson --exposure people --id code --no-report"
pytestmark = pytest.mark.xdist_group("regions of counts")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))


@cache
def ages(model):
    data = sz.Observations(
        FILES / "ages.csv", "deaths", "age", boundaries=FILES / "areas36.geojson", id="code", **POISSON
    )
    return model.fit(data, **made.QUICK)


@pytest.mark.parametrize("model", [sz.BYM2(), sz.Bradley()], ids=["bym2", "bradley"])
def test_a_regions_rate_is_its_deaths_over_its_people(model):
    fit, rows = ages(model), gpd.read_file(FILES / "ages.geojson")
    areas, halves = fit.predict(FILES / "ages_by_area.csv"), fit.predict(FILES / "halves.geojson")
    assert [areas["count_mean"].sum(), halves["count_mean"].sum()] == pytest.approx([2576] * 2, rel=0.02)
    of_rows = fit.predict(rows).groupby("code")["count_mean"].sum()
    np.testing.assert_allclose(areas["count_mean"], of_rows[areas["code"]])
    crude = rows.groupby("half")["deaths"].sum() / rows.groupby("half")["people"].sum()
    np.testing.assert_allclose(
        sz.cage(fit, rows.drop_duplicates("code")["half"].values)["mean"], crude, rtol=0.04
    )
    np.testing.assert_allclose(fit.maps().predicted[1], areas["mean"])
    np.testing.assert_allclose(fit.maps().data().details["deaths"], areas["deaths"])


def test_the_map_of_a_regression_combines_each_areas_rows():
    fit = ages(sz.Linear())
    by_area = fit.predict(FILES / "ages.geojson", by="code")
    np.testing.assert_allclose(fit.maps().predicted[1], by_area["mean"])


def test_a_region_by_age_has_each_groups_own_rate():
    fit, rows = ages(sz.BYM2()), gpd.read_file(FILES / "ages.geojson")
    given = fit.predict(FILES / "halves_by_age.geojson").set_index(["half", "age"]).sort_index()
    summed = fit.predict(rows, by="half,age").set_index(["half", "age"])
    observed = rows.groupby(["half", "age"])["deaths"].sum()
    columns = ["mean", "sd", "count_mean", "count_lower", "count_upper"]
    np.testing.assert_allclose(given[columns], summed[columns], rtol=1e-6)
    assert observed.between(given["count_lower"], given["count_upper"]).all()


def test_a_fit_of_format_2_gets_its_strata_back(tmp_path):
    """Such a fit has no strata among its constants."""
    fit = ages(sz.BYM2())
    old = sz.Fit(**vars(fit) | {"idata": fit.idata.copy()})
    old.idata["constant_data"] = fit.setup.constants.drop_dims("stratum")
    old.save(tmp_path / "fit")
    manifest = tmp_path / "fit/fit.json"
    manifest.write_text(manifest.read_text().replace('"format": 3', '"format": 2'))
    found = sz.load(tmp_path / "fit").predict(FILES / "halves.geojson")
    pd.testing.assert_frame_equal(found, fit.predict(FILES / "halves.geojson"))


@pytest.mark.parametrize("model", [sz.BYM2(), sz.Bradley()], ids=["bym2", "bradley"])
def test_a_what_if_holds_on_rounded_polygons_and_on_a_region(model):
    fit = model.fit(sz.Observations(FILES / "smog.geojson", "cases", "pm", **POISSON), **made.QUICK)
    totals = [
        fit.predict(FILES / f"{name}.geojson")["count_mean"].sum()
        for name in ("smog_clean_air", "smog_clean_air_degrees", "city_clean_air")
    ]
    assert totals == pytest.approx([totals[0]] * 3, rel=1e-4)
    assert totals[0] == pytest.approx(2125, rel=0.12)


def test_without_an_exposure_a_region_counts_all_its_areas(capsys):
    data = sz.Observations(FILES / "smog.geojson", "cases", family="poisson")
    found = sz.BYM2().fit(data, **made.QUICK).predict(FILES / "city.geojson")
    assert found["count_mean"].item() == pytest.approx(3799, rel=0.01)
    assert "count_mean" not in sz.Linear().fit(data, **made.QUICK).predict(FILES / "city.geojson")
    assert "1 row left without counts" in capsys.readouterr().err


def test_bradley_fits_a_county_as_the_sum_of_its_tracts():
    data = sz.Observations(FILES / "counties.geojson", "cases", **POISSON)
    fit = sz.Bradley(units=FILES / "tracts.geojson").fit(data, **made.QUICK)
    assert fit.predict(FILES / "state.geojson")["count_mean"].item() == pytest.approx(4048, rel=0.02)


def test_a_long_table_is_compared_and_summed_from_the_command_line(ok, here):
    columns = f"--boundaries areas36.geojson --response deaths --covariates age {FLAGS}"
    ok(f"compare ages.csv {columns} --models bradley,bym2,linear --stack --out o", *made.QUICK_FLAGS)
    assert pd.read_csv("o/scores.csv")["crps"].notna().all()
    ok("predict o/stack ages.geojson --by half --out halves.gpkg --report halves.html")
    halves = gpd.read_file("halves.gpkg")
    assert (list(halves["half"]), list(halves["rows"])) == (["east", "west"], [72, 72])
    assert halves["count_mean"].sum() == pytest.approx(2576, rel=0.1)
    assert halves.area.sum() == pytest.approx(gpd.read_file("areas36.geojson").area.sum())


def test_a_floor_counts_every_stratum():
    fit, people = ages(sz.BYM2()), pd.read_csv(FILES / "ages.csv")["people"].sum()
    regions = sz.regionalize(fit, 3, floor=("people", people / 5), quiet=True).regions
    assert regions["floor_total"].sum() == people


def test_two_areas_with_one_centre_are_told_apart_by_name(ok, here):
    columns = "--crs planar --id id --response cases --family poisson --exposure people"
    ok(
        f"fit same_centre.csv {columns} --graph same_centre_edges.csv --model bym2 --no-report --out f",
        *made.QUICK_FLAGS,
    )
    ok("predict f same_centre.csv --out p.csv")
    found = pd.read_csv("p.csv")
    assert found["mean"].nunique() == sz.load("f").setup.constants.sizes["unit"] == 12


@cache
def by_year(fault):
    """Three years of 36 areas. The first area's last row is lost, or a cell of it is blank."""
    frame = made.with_counts(made.areas(), "poisson")[["z", "n", "geometry"]]
    rows = pd.concat([frame.assign(year=year) for year in (2020, 2019, 2018)], ignore_index=True).astype(
        {"z": float}
    )
    rows.loc[0, {"year": ["year"], "n": ["n", "z"]}.get(fault, [])] = np.nan
    data = sz.Observations(rows[1:] if fault == "row" else rows, "z", "year", family="poisson", exposure="n")
    return sz.BYM2().fit(data, **made.QUICK), rows


@pytest.mark.parametrize("fault", ["row", "year", "n"])
def test_a_stratum_that_is_unknown_is_not_summed_as_zero_or_as_another(fault, capsys):
    fit, rows = by_year(fault)
    halves = rows[:36].dissolve(np.arange(36) >= 18)[["geometry"]].assign(year=2020)
    found = fit.predict(halves, kind="total")
    assert found["mean"].isna().tolist() == [True, False]
    assert found["weight"].tolist() == pytest.approx(
        [rows["n"][1:18].sum(), rows["n"][18:36].sum()], rel=0.02
    )
    assert "in 1 row, an area has no row for the stratum" in capsys.readouterr().err


def test_a_blank_stratum_in_a_new_row_is_left_empty():
    fit, rows = by_year("year")
    assert fit.predict(rows[:3])["mean"].isna().tolist() == [True, False, False]


def test_messages_say_how_an_ambiguous_row_was_taken(capsys):
    fit, rows = by_year(None)
    fit.predict(rows[:1].assign(year=2019.001))
    assert "those keep their own values" in capsys.readouterr().err
    fit.predict(rows[["geometry"]], by="all", kind="total")
    assert "72 rows of The table repeat another's area" in capsys.readouterr().err


def test_cells_have_no_count_without_an_exposure():
    data = sz.Observations(made.with_counts(made.areas(), "poisson"), "z", family="poisson")
    found = sz.BYM2().fit(data, **made.QUICK).predict(grid=0.5, by="all")
    assert ("count_mean" in found, found["covered"].item()) == (False, 1)


def test_a_total_of_counts_says_what_it_took_for_the_exposure(capsys):
    made.fit_of("gp-binomial").predict(made.areas(2), kind="total")
    assert "has no 'n', so the total takes each row's as its area" in capsys.readouterr().err
