"""Files as people bring them: an ordinary one reads as the clean one, and an ambiguous one says why not."""

import gzip
import zipfile
from dataclasses import replace

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import spatialzoo as sz
from spatialzoo.base import limits
from spatialzoo.io.write import write_table
from tests import made

CLEAN = made.points(30).round(3).assign(name=["Zoë café", "b", "c"] * 10)
TEXT = CLEAN.to_csv(index=False)
SHAPES = gpd.GeoDataFrame(
    {"z": [1.0, 2, 4]},
    geometry=gpd.GeoSeries(
        [
            shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2),
            shapely.box(4, 0, 5, 1) | shapely.box(7, 0, 8, 1),
            shapely.box(0, 4, 4, 6),
        ]
    ).translate(500_000, 4_000_000),
    crs=32618,
)


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def with_cells(tmp_path, cells, column="z", **settings):
    frame = CLEAN.assign(m=1).astype({column: object})
    frame.loc[: len(cells) - 1, column] = cells
    frame.to_csv(tmp_path / "t.csv", index=False)
    return sz.Observations(tmp_path / "t.csv", "z", **settings)


TEXT_FORMS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf16": TEXT.encode("utf-16"),
    "utf16 without a mark": TEXT.encode("utf-16-le"),
    "cp1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "tabs": TEXT.replace(",", "\t"),
    "semicolons": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "gzip": gzip.compress(TEXT.encode()),
    "title": "Survey of 2020, all sites\n\n" + TEXT,
    "padded title": "Survey,,,,\n" + TEXT,
    "blank rows": TEXT.replace("\n", "\n\n,,,,\n", 3),
    "case and spaces": TEXT.replace("x,y,w,z", " X , Y,W ,Z"),
    "index": CLEAN.to_csv(),
    "quoted": CLEAN.to_csv(index=False, quoting=1),
    "trailing commas": TEXT.replace("\n", ",\n"),
    "second header": TEXT.replace("\n", "\nEast,North,Estimate!!Width,Estimate!!Total,Area name\n", 1),
    "excel's hint": "sep=,\n" + TEXT,
}


def assert_clean(path):
    data = sz.Observations(path, "z", "w")
    np.testing.assert_array_equal(np.column_stack([data.xy, data.x, data.y]), CLEAN[["x", "y", "w", "z"]])
    assert data.table.frame["name"][0] == "Zoë café"


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_files(form, tmp_path):
    assert_clean(written(tmp_path / "t.csv", TEXT_FORMS[form]))


def test_excel_parquet_and_zip(tmp_path):
    CLEAN.to_excel(tmp_path / "t.xlsx", index=False, startrow=2, startcol=1)
    CLEAN.to_parquet(tmp_path / "t.parquet")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("folder/t.csv", TEXT)
    for suffix in ("xlsx", "parquet", "zip"):
        assert_clean(tmp_path / f"t.{suffix}")


def test_an_unknown_column_lists_the_nearest():
    with pytest.raises(sz.InputError, match=r"no column 'nam'\. The nearest are 'name'"):
        sz.Observations(CLEAN, "nam")


def test_decorated_numbers(tmp_path):
    assert with_cells(tmp_path, ["1,234.5", "$52,300", "12%", "−3"]).y[:4].tolist() == [1234.5, 52300, 12, -3]


@given(st.lists(st.integers(-(10**8), 10**8), min_size=3, max_size=3), st.booleans())
def test_grouped_numbers_read_back_in_either_convention(cents, comma):
    text = [f"{c / 100:,.2f}".translate(str.maketrans(".,", ",.") if comma else {}) for c in cents]
    assert sz.Observations(CLEAN[:3].assign(z=text), "z").y.tolist() == [c / 100 for c in cents]


def test_an_ambiguous_mark_asks_and_the_flag_settles_it(tmp_path):
    path = written(tmp_path / "t.csv", "x;y;z\n1;2;1,234\n2;1;2,500\n")
    with pytest.raises(sz.InputError, match=r"t.csv, column 'z', row 1.*--decimal"):
        sz.Observations(path, "z")
    assert sz.Observations(path, "z", reading=sz.Reading(decimal=",")).y.tolist() == [1.234, 2.5]


def test_text_among_numbers_names_the_row(tmp_path):
    with pytest.raises(sz.InputError, match=r"column 'z', row 2 \('high'\): text among numbers"):
        with_cells(tmp_path, [1, "high"])


@pytest.mark.parametrize("form", ["gpkg", "geojson", "shp", "zip", "parquet", "wkt", "z"])
def test_map_files(form, tmp_path):
    path, crs = tmp_path / f"t.{form}", None
    if form == "parquet":
        SHAPES.to_parquet(path)
    elif form == "wkt":
        SHAPES.to_wkt().to_csv(path := tmp_path / "t.csv", index=False)
        crs = "EPSG:32618"
    elif form == "z":
        SHAPES.set_geometry(SHAPES.force_3d(7)).to_file(path := tmp_path / "t.gpkg")
    else:
        SHAPES.to_file(tmp_path / "t.shp.zip" if form == "zip" else path)
        path = next(tmp_path.glob(f"*.{form}"))
    data = sz.Observations(path, "z", crs=crs)
    assert shapely.equals(data.shapes, SHAPES.geometry.to_numpy()).all()
    assert not shapely.has_z(data.shapes).any()


def test_several_layers_are_listed(tmp_path):
    for layer, rows in (("tracts", 3), ("counties", 2)):
        SHAPES[:rows].to_file(tmp_path / "t.gpkg", layer=layer)
    with pytest.raises(sz.InputError, match=r"'tracts', 'counties'.*--layer"):
        sz.Observations(tmp_path / "t.gpkg", "z")
    assert len(sz.Observations(f"{tmp_path}/t.gpkg:counties", "z")) == 2


def degrees(lon, lat):
    return sz.Observations(pd.DataFrame({"lon": lon, "lat": lat, "z": range(len(lon))}), "z")


@pytest.mark.parametrize("lon", [[0, 1, 0], [179.5, -179.5, 179.5], [359.5, 0.5, 359.5], [200, 201, 200]])
def test_degrees_become_kilometres_in_one_domain(lon):
    xy = degrees(lon, [60, 60, 61]).xy
    assert np.linalg.norm(xy[1:] - xy[0], axis=1).round().tolist() == [56, 111]


@pytest.mark.parametrize(
    ("lon", "lat", "message"),
    [
        ([40, 41, 42], [-100, -101, -99], "swapped"),
        ([-120, 0, 120], [0, 10, -10], "too far for one projection"),
    ],
)
def test_impossible_degrees(lon, lat, message):
    with pytest.raises(sz.InputError, match=message):
        degrees(lon, lat)


@pytest.mark.parametrize(("crs", "metres"), [(3857, 1), (4326, 1000), (2263, 1200 / 3937)])
def test_areas_are_true_areas(crs, metres):
    frame = gpd.GeoDataFrame({"z": [1]}, geometry=[shapely.box(-74, 40.6, -73.9, 40.7)], crs=4326)
    true = abs(frame.crs.get_geod().geometry_area_perimeter(frame.geometry[0])[0])
    assert shapely.area(sz.Observations(frame.to_crs(crs), "z").shapes[0]) * metres**2 == pytest.approx(
        true, 1e-3
    )


def test_no_crs_is_planar_and_says_so():
    assert "planar" in sz.Observations(CLEAN, "z").notes[0]


def test_missing_responses_are_counted(tmp_path):
    data = with_cells(tmp_path, ["", "NA", "NaN", "N/A", ".", "(X)", "-", -666666666])
    assert len(data) == 22
    assert "8 rows left out: 'z' is missing." in data.notes


def test_missing_places_and_covariates_are_counted_and_stay_in_predictions(capsys):
    frame = CLEAN.copy()
    frame.loc[0, "x"] = frame.loc[1, "w"] = np.nan
    assert sum("1 row left out" in note for note in sz.Observations(frame, "z", "w").notes) == 2
    assert made.fit_of("fr").predict(frame)["mean"].isna().tolist() == [True, True] + [False] * 28
    assert "2 rows left empty" in capsys.readouterr().err


def test_census_margins(tmp_path):
    data = with_cells(tmp_path, [-222222222, -333333333, -555555555, "*****", "±16.448536"], "m", moe="m")
    assert data.usable[:5].tolist() == [False, False, True, True, True]
    np.testing.assert_allclose(data.errors[2:5], [0, 0, 100], rtol=1e-6)


def test_coded_values_are_never_exact_in_silence(tmp_path):
    cells = ["250,000+", "2,500-"]
    with pytest.raises(sz.InputError, match=r"row 1.*row 2.*--coded"):
        with_cells(tmp_path, cells)
    assert len(with_cells(tmp_path, cells, reading=sz.Reading(coded="drop"))) == 28
    bound = with_cells(tmp_path, cells, reading=sz.Reading(coded="bound"))
    assert bound.y[:2].tolist() == [250_000, 2500]
    assert "2 coded values" in bound.notes[0]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "gpkg", "geojson", "shp"])
def test_identifiers_stay_text_in_every_output(suffix, tmp_path, run):
    made.fit_of("fr").save(tmp_path / "fit")
    CLEAN.assign(fips=["06037", "36061"] * 15).to_csv(tmp_path / "new.csv", index=False)
    assert run("predict", tmp_path / "fit", tmp_path / "new.csv", "--out", tmp_path / f"out.{suffix}")[0] == 0
    found = sz.Observations(tmp_path / f"out.{suffix}", "mean", crs="planar").table.frame
    assert found["fips"][:2].tolist() == ["06037", "36061"]


def test_a_text_covariate_is_dummy_coded_and_an_unseen_level_is_a_message():
    frame = CLEAN.assign(z=CLEAN["w"] + 10 * (CLEAN["name"] == "c"))
    fit = sz.FR(basis=[2]).fit(sz.Observations(frame, "z", "name"), **made.QUICK)
    assert fit.summary()["mean"][["beta[name=b]", "beta[name=c]"]].tolist() == pytest.approx([0, 10], abs=1.5)
    with pytest.raises(sz.InputError, match=r"'name', row 1 \('d'\).*knows only"):
        fit.predict(frame.assign(name="d"))


@pytest.mark.parametrize(
    ("frame", "flags", "message"),
    [
        (CLEAN.assign(z=3), [], "'z' is constant"),
        (CLEAN.assign(w=3), ["--covariates", "w"], "'w' is constant"),
        (CLEAN.assign(v=2 * CLEAN["w"] + 1), ["--covariates", "w,v"], "'w', 'v' are collinear"),
        (CLEAN.assign(x=[0, 1, 2] * 10, y=1), [], "a spatial model needs 4"),
        (CLEAN[:6], [], "Too few rows"),
        (CLEAN, ["--clusters", 31], "31 clusters"),
        (CLEAN, ["--covariates", "ww"], "no column 'ww'"),
        (CLEAN.assign(z=[1, 0, -2] + [5] * 27), ["--transform", "log"], "row 2 ('0'), row 3 ('-2')"),
        (CLEAN.assign(v=[1, -1] * 15), ["--variance", "v"], "row 2 ('-1')"),
        (CLEAN, ["--models", "cpg"], "cgp, cgp0, fr"),
        (CLEAN, ["--holdout", 3, "--folds", 2], "only one"),
        (CLEAN, ["--basis", "400"], "over the limit"),
        (CLEAN, ["--priors", "sigmaa=1"], "nearest are 'sigma'"),
        (CLEAN, ["--chains", 0], "--chains"),
    ],
)
def test_bad_input_stops_before_any_sampling(frame, flags, message, tmp_path, run):
    frame.to_csv(tmp_path / "t.csv", index=False)
    status, printed = run("compare", tmp_path / "t.csv", "--response", "z", *flags, "--out", tmp_path / "out")
    assert (status, printed.count("Error:")) == (2, 1)
    assert message in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["t.csv", "t.gpkg", "t.xlsx", "t.parquet", "t.zip", "t.geojson", "t.csv.gz"])
@pytest.mark.parametrize("content", [b"", b"\x1f\x8b\x00\x01\xff" * 9])
def test_an_unreadable_file_is_named(name, content, tmp_path):
    with pytest.raises(sz.InputError, match=name):
        sz.Observations(written(tmp_path / name, content), "z")


def test_bow_ties_are_repaired_and_empty_shapes_left_out():
    tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    data = sz.Observations(gpd.GeoDataFrame({"z": [1, 2, 3]}, geometry=[tie, shapely.Polygon(), None]), "z")
    assert shapely.area(data.shapes).tolist() == [2]
    assert "1 invalid polygon" in " ".join(data.notes)
    assert "2 rows left out" in " ".join(data.notes)


def test_islands_are_reported():
    frame = made.areas()
    frame.loc[0, "geometry"] = shapely.box(-3, -3, -2, -2)
    notes = sz.Bradley(rank=4).checked_setup(sz.Observations(frame, "z"), 1).notes
    assert any("1 island joined" in note for note in notes)


def test_formulas_stay_text(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", "-5", "@SUM(A1)"], "number": [-1.5, 2, 3]})
    write_table(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == [
        "'=name,number",
        "'=1+1,-1.5",
        "-5,2.0",
        "'@SUM(A1),3.0",
    ]
    write_table(frame, tmp_path / "t.xlsx")
    column = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in column[:2]] == [("=name", "s"), ("=1+1", "s")]


def test_limits_refuse_with_the_way_round(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", replace(limits.UNPACKED_BYTES, most=100))
    with pytest.raises(sz.InputError, match=r"bytes unpacked is over the limit of 100\. Keep only"):
        sz.Observations(written(tmp_path / "t.csv.gz", gzip.compress(TEXT.encode())), "z")
    xy = np.random.default_rng(0).uniform(size=(5100, 3))
    many = sz.Observations(pd.DataFrame(xy, columns=["x", "y", "z"]), "z")
    with pytest.raises(sz.InputError, match="--max-cluster-size"):
        sz.CGP0(clusters=np.zeros(5100)).fit(many)
    with pytest.raises(sz.InputError, match="--neighbours"):
        sz.krige(many, CLEAN, neighbours=0)
    monkeypatch.setattr(limits, "ROWS", replace(limits.ROWS, most=10))
    with pytest.raises(sz.InputError, match="30 rows is over the limit"):
        sz.Observations(CLEAN, "z")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Москва", "Тверь", "Нижний Новгород"]),
        ("cp1251", ["ОМСК", "Уфа", "Київ"]),
        ("gbk", ["北京", "上海市", "重庆"]),
        ("gbk", ["站点", "b", "c"]),
        ("shift_jis", ["東京", "大阪府", "さいたま"]),
        ("shift_jis", ["札幌", "b", "c"]),
        ("euc_kr", ["서울", "부산광역시", "대구"]),
        ("big5", ["臺北市", "高雄", "花蓮縣"]),
        ("cp1252", ["São João", "Müller", "Œuvre 5 °C"]),
        ("cp1252", ["Évry", "Åre", "l’Haÿ"]),
    ],
)
def test_code_pages(encoding, names, tmp_path):
    path = written(tmp_path / "t.csv", CLEAN.assign(name=names * 10).to_csv(index=False).encode(encoding))
    data = sz.Observations(path, "z")
    assert data.table.frame["name"][:3].tolist() == names
    assert "--encoding" in data.notes[0]


def test_one_stray_byte_spoils_one_cell(tmp_path):
    lines = TEXT.encode().split(b"\n")
    lines[5] += b"\xe9"
    data = sz.Observations(written(tmp_path / "t.csv", b"\n".join(lines)), "z")
    assert data.table.frame["name"][[0, 4]].tolist() == ["Zoë café", "bé"]
    assert "stray byte in row 5" in data.notes[0]


@pytest.mark.parametrize(
    "footer",
    [
        "Total,,,800.5,\n",
        ",,90.1,800.5,TOTAL\n",
        f",,{CLEAN['w'].sum():.3f},{CLEAN['z'].sum():.3f},\n",
        "\nSource: a survey, 2020, waves 1, 2, 3, 4 and 5\n",
        "Total,,,800.5,\n* provisional figures,,,,\n",
    ],
)
def test_totals_and_footnotes_are_left_out_and_named(footer, tmp_path):
    assert_clean(path := written(tmp_path / "t.csv", TEXT + footer))
    assert "A total or a footnote" in sz.Observations(path, "z").notes[0]


def test_a_last_row_with_gaps_is_still_data(tmp_path):
    assert len(sz.Observations(written(tmp_path / "t.csv", TEXT + "1,2,,,b\n"), "z").table.frame) == 31


def test_excels_errors_are_missing_and_spaces_match_underscores(tmp_path):
    assert len(with_cells(tmp_path, ["#DIV/0!", "#VALUE!", "#REF!", "#N/A"])) == 26
    frame = CLEAN.rename(columns={"z": "Log Precip"})
    assert sz.Observations(frame, "log_precip").schema.response == "Log Precip"
