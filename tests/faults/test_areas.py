"""Polygons, totals, regions and files as people have them. `truth` is the simulated true value."""

import json
import shutil
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import spatialzoo as sz
from spatialzoo import Observations
from tests import made

SHORT = {"chains": 2, "warmup": 200, "draws": 300, "quiet": True}
AVERAGE = "--response value --kind average --method proportional --out"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "areas", tmp_path / "inputs"))


@cache
def fit_of(name, response="value", **model):
    return sz.Bradley(**model).fit(Observations(f"{name}.geojson", response, moe="moe"), **SHORT)


def held(found):
    return found["truth"].between(found["lower"], found["upper"]).sum()


@pytest.mark.parametrize("filtered", [False, True])
def test_small_counts_keep_their_total(filtered):
    source = Observations("small_counts.geojson", "count", moe="moe")
    found = sz.krige(source, "small_counts_targets.geojson", "total", filter=filtered)
    assert found["mean"].sum() == pytest.approx(408)
    assert np.allclose(found.balance["given"], found.balance["recovered"]) != filtered
    assert filtered or held(found) >= 20


def test_a_count_with_a_blank_margin_is_kept():
    found = sz.krige(Observations("tracts.geojson", "pop", moe="moe_blank"), "zones.geojson", "total")
    assert found["mean"].sum() == pytest.approx(45_660)
    assert any("3 rows left 'moe_blank' blank" in note and "assumed" in note for note in found.notes)
    assert not any("left out" in note for note in found.notes)


def test_no_part_exceeds_its_exact_source():
    found = sz.krige(Observations("tracts.geojson", "pop"), "blocks.geojson", "total").table
    assert (found["upper"] <= found["tract_pop"] + 1e-6).all()
    assert (found.query("tract_pop == 0")[["mean", "sd", "lower", "upper"]] == 0).all(axis=None)


def test_a_target_without_weight_has_a_sane_sd():
    assert (
        sz.krige(Observations("plain.geojson", "value"), "blocks.geojson", weights="homes")["sd"].max() < 10
    )


def test_zero_rates_warn_and_the_remedy_works():
    columns = {"source": "zero_rates.geojson", "response": "rate", "variance": "variance"}
    (finding,) = Observations(**columns).findings
    assert "5 rows" in finding
    assert "--transform logit --zeros half" in finding
    with pytest.raises(sz.InputError, match="--zeros half"):
        Observations(**columns, transform="logit")
    mended = Observations(**columns, transform="logit", zeros="half")
    found = sz.Bradley().fit(mended, **SHORT).predict("zero_rates.geojson")
    assert (mended.findings, found["lower"].min() > 0, held(found) >= 32) == ([], True, True)
    assert found["mean"].mean() == pytest.approx(0.032, abs=0.006)


@pytest.mark.parametrize("transform", ["log", "logit"])
@pytest.mark.parametrize("truth", [0.02, 0.05])
def test_small_counts_as_rates_are_weighted_neither_up_nor_down(transform, truth):
    rng = np.random.default_rng(0)
    people = rng.integers(30, 160, 4000)
    rate = rng.binomial(people, truth) / people
    frame = pd.DataFrame(rng.random((4000, 2)), columns=["x", "y"])
    frame = frame.assign(rate=rate, variance=rate * (1 - rate) / people)
    data = Observations(frame, "rate", variance="variance", transform=transform, zeros="half")
    inverse = np.exp if transform == "log" else expit
    assert inverse(np.average(data.y, weights=1 / data.errors)) == pytest.approx(truth, rel=0.05)


def test_exact_areas_have_a_held_out_density():
    result = sz.compare({"bradley": sz.Bradley()}, Observations("plain.geojson", "value"), folds=3, **SHORT)
    density = result.predictions["bradley"]["log_density"]
    assert density.min() > -20
    assert density.mean() == pytest.approx(-3.3, abs=0.4)


@pytest.mark.parametrize("search", ["direct", "two-stage"])
@pytest.mark.parametrize("contiguous", [True, False])
def test_a_regions_rate_is_its_cases_over_its_people(search, contiguous):
    how = {"weights": "people", "search": search, "contiguous": contiguous}
    found = sz.regionalize(fit_of("city_rates", "rate"), 2, **how)
    sums = found.units.groupby("region")[["cases", "people"]].sum()
    np.testing.assert_allclose(found.regions["mean"], sums["cases"] / sums["people"], atol=0.01)
    many = sz.regionalize(fit_of("city_rates", "rate"), 30, **how)
    assert many.units.groupby("region")["people"].sum().min() > 0
    assert any("of one unit" in note for note in many.notes)


def test_the_commands_take_weights_and_warn_of_a_count(ok):
    ok(
        "regionalize city_rates.geojson --response rate --moe moe --regions 2 --weights people",
        *(*made.QUICK_FLAGS, "--no-report", "--out", "o"),
    )
    ok("cage o --by half --weights people --out halves.csv")
    sums = gpd.read_file("city_rates.geojson").groupby("half")[["cases", "people"]].sum()
    np.testing.assert_allclose(pd.read_csv("halves.csv")["mean"], sums["cases"] / sums["people"], atol=0.01)
    assert "looks like a count" in ok(
        "regionalize city_rates.geojson --response cases --regions 2 --out c", *made.QUICK_FLAGS
    )
    assert "looks like a count" in Path("c/report.html").read_text()


def test_labels_are_matched_by_their_index():
    fit, quarter = fit_of("plain"), gpd.read_file("plain.geojson")["quarter"]
    pd.testing.assert_frame_equal(sz.cage(fit, quarter.sample(frac=1, random_state=1)), sz.cage(fit, quarter))
    with pytest.raises(sz.InputError, match="index does not match"):
        sz.cage(fit, quarter.set_axis(range(1, 37)))


def test_nothing_depends_on_the_order_of_rows():
    fits = [fit_of(name, prior="givens", rank=12) for name in ("plain", "plain_shuffled")]
    xr.testing.assert_equal(*(fit.idata["posterior"]["eta"] for fit in fits))
    first, second = (
        sz.regionalize(fit, 5, contiguous=True).units.sort_values("id")["region"] for fit in fits
    )
    assert pd.factorize(first)[0].tolist() == pd.factorize(second)[0].tolist()


def test_a_saved_fit_keeps_its_rotations():
    fit_of("plain", prior="givens", rank=12).save("givens")
    fit = sz.load("givens")
    before = sz.cage(fit, "quarter", version="eigenvalues")["cage"]
    fit.idata["constant_data"]["unit_basis"].values[:] *= 1 + 1e-13 * np.random.default_rng(1).normal(
        size=(36, 12)
    )
    np.testing.assert_allclose(sz.cage(fit, "quarter", version="eigenvalues")["cage"], before, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "edges", "word"),
    [("gaps", 60, "hairline gap"), ("no_gaps", 60, None), ("slivers", None, "slivers")],
)
def test_boundaries_that_do_not_quite_meet(name, edges, word):
    data = Observations(f"{name}.geojson", "value", moe="moe")
    setup = sz.Bradley().checked_setup(data, 1)
    assert edges in (None, setup.constants.sizes["edge"])
    assert setup.constants.sizes["piece"] == len(data)
    assert [word in note for note in setup.notes] == ([True] if word else [])
    assert sz.krige(data, data.table.frame, method="proportional")["mean"].notna().all()


def test_census_codes_in_single_precision():
    for ours, theirs in (
        ({"response": "income32"}, {"response": "income64"}),
        ({"moe": "moe32"}, {"moe": "moe64"}),
    ):
        found, expected = (
            Observations("float32_codes.parquet", **{"response": "clean"} | x) for x in (ours, theirs)
        )
        np.testing.assert_array_equal(found.usable, expected.usable)
        np.testing.assert_allclose(found.errors, expected.errors, rtol=1e-6)


@pytest.mark.parametrize("spelt", ["{}", "{:.0f}", "1400000US{}"])
def test_a_table_is_joined_to_its_boundaries(spelt):
    table = pd.read_csv("table.csv", dtype={"GEOID": str})
    written = [spelt.format(float(x) if "f" in spelt else x) for x in table["GEOID"]]
    table.assign(GEOID=written).rename(columns={"GEOID": "Geo Id"}).to_csv("t.csv", index=False)
    data = Observations("t.csv", "pop", boundaries="boundaries.geojson", id="geo_id=GEOID")
    expected = gpd.read_file("boundaries.geojson").set_index("GEOID").loc[table["GEOID"]].geometry
    assert (len(data), data.y.sum(), data.findings) == (36, 45_660, [])
    assert data.table.frame.geometry.geom_equals(expected, align=False).all()
    assert data.table.frame["Geo Id"].str[-11:].tolist() == table["GEOID"].tolist()


def test_rows_and_polygons_with_no_match_are_counted_and_a_repeated_polygon_is_refused():
    table, how = (
        pd.read_csv("table.csv", dtype={"GEOID": str}),
        {"boundaries": "boundaries.geojson", "id": "GEOID"},
    )
    table.loc[3, "GEOID"] = "06999999999"
    data = Observations(table[:30], "pop", **how)
    assert "1 row with no polygon in boundaries.geojson: row 4" in data.findings[0]
    assert any("7 polygons of boundaries.geojson left out" in note for note in data.notes)
    long = Observations(pd.concat([table, table[:1].assign(pop=7)]), "pop", **how)
    assert long.geometry[0].equals(long.geometry[36])
    polygons = gpd.read_file("boundaries.geojson")
    with pytest.raises(sz.InputError, match=r"row 1.*row 37.*repeated"):
        Observations(table, "pop", **how | {"boundaries": pd.concat([polygons, polygons[:1]])})


def test_every_command_that_reads_areas_joins_them(ok, run):
    joined = "--boundaries boundaries.geojson --id GEOID"
    assert (
        "--boundaries" in run("fit", "table.csv", "--response", "pop", "--model", "bradley", "--out", "x")[1]
    )
    ok(f"fit table.csv --response pop --moe moe --model bradley {joined} --out o", *made.QUICK_FLAGS)
    ok("run o/run.toml --out again")
    for line in (
        "predict o table.csv",
        "cage o --by table.csv",
        "cluster table.csv --response pop --clusters 2",
    ):
        ok(f"{line} {joined} --overwrite --out r.gpkg")
        assert gpd.read_file("r.gpkg")["GEOID"][0] == "06999000800"
    ok(
        f"krige table.csv table.csv --response pop --kind total {joined} --out k.csv",
        "--target-boundaries",
        "boundaries.geojson",
    )
    np.testing.assert_allclose(pd.read_csv("k.csv")["mean"], pd.read_csv("table.csv")["pop"], atol=1e-6)


def test_postgis_wkt():
    data = Observations("srid_prefix.csv", "value")
    assert (len(data), data.places.crs.to_epsg()) == (36, 4326)


def test_geojson_is_in_degrees(ok):
    ok(f"krige plain.geojson targets_utm.gpkg {AVERAGE} o.geojson")
    assert "EPSG" not in json.dumps(json.loads(Path("o.geojson").read_text()).get("crs"))
    np.testing.assert_allclose(gpd.read_file("o.geojson").total_bounds, [-90, 40, -89.88, 40.12], atol=1e-6)


@pytest.mark.parametrize(
    "name", ["new!keep.geojson", "keep.geojson;2.geojson", "a!b/keep.geojson", "x!keep.gpkg", "x!k.shp"]
)
def test_no_name_makes_another_file_change(name, ok):
    shutil.copy("plain_targets.geojson", "keep.geojson")
    ok(f"krige plain.geojson zones.geojson {AVERAGE}", name)
    assert Path("keep.geojson").read_bytes() == Path("plain_targets.geojson").read_bytes()
    assert len(Observations(name, "mean")) == 16


@pytest.mark.parametrize(
    ("target", "out", "note"),
    [
        ("geom_column.geojson", "gpkg", ""),
        ("geom_wkt.csv", "gpkg", ""),
        ("long_names.geojson", "shp", "households_2010 is households, households_2020 is househol_1"),
        ("time_zone.geojson", "xlsx", ""),
        ("time_zone.geojson", "shp", ""),
        ("control_character.geojson", "xlsx", "control character"),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_awkward_columns_are_written(target, out, note, ok):
    assert note in ok(f"krige plain.geojson targets_{target} {AVERAGE} o.{out}")
    assert len(Observations(f"o.{out}", "mean")) == 9


def test_a_shapefiles_old_crs_goes_with_it(ok):
    ok(f"krige plain.geojson zones.geojson {AVERAGE} o.shp")
    ok(f"krige planar.csv planar_targets.csv {AVERAGE} o.shp --overwrite")
    assert gpd.read_file("o.shp").crs is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"krige damaged.xls plain_targets.geojson {AVERAGE} o.csv", "damaged.xls cannot be read"),
        (f"krige mars.gpkg mars.gpkg {AVERAGE} o.csv", "not on Earth"),
        (
            "fit plain.geojson --response value --model bradley --method laplace --draws 20 --out o",
            "at least 25",
        ),
        (f"krige absent.csv zones.geojson {AVERAGE} table.csv/o.csv", "cannot be written"),
        (f"krige absent.csv zones.geojson {AVERAGE} {'o' * 300}.csv", "cannot be written"),
        ("fit absent.csv --response value --model fr --out table.csv/o", "cannot be written"),
    ],
)
def test_one_message_and_no_traceback(line, message, run):
    status, printed = run(*line.split())
    assert (status, message in printed) == (2, True), printed
