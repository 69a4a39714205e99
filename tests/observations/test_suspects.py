"""The look at the data: each kind of suspect value is found, and clean data raise no alarm."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialzoo as sz
from spatialzoo.base.resources import EXAMPLES
from tests import made

FRAME = made.points(60)


def changed(frame, rows, **values):
    frame = frame.copy()
    for column, value in values.items():
        frame.loc[rows, column] = value
    return frame


@pytest.mark.parametrize(
    "code", [-9999, -999, -99.9, 9999, -32768, 65535, 9.96921e36, np.float32(-3.4e38), 123456]
)
@pytest.mark.parametrize("column", ["z", "w"])
def test_sentinels_are_named_and_the_flag_that_is_offered_removes_them(code, column):
    frame = changed(FRAME, [4, 9], **{column: float(code)})
    (finding,) = sz.Observations(frame, "z", "w").findings
    assert f"{column!r} is" in finding
    assert "rows 5 and 10" in finding
    cleaned = sz.Observations(frame, "z", "w", missing=finding.split("--missing=")[1].removesuffix("."))
    assert (len(cleaned), cleaned.findings) == (58, [])


def test_two_sentinels_do_not_hide_each_other():
    assert len(sz.Observations(changed(changed(FRAME, [1], z=-9999), [2], z=-999), "z").findings) == 2


def test_a_sentinel_that_is_refused_anyway_names_the_flag():
    with pytest.raises(sz.InputError, match="--missing=-9999"):
        sz.Observations(changed(FRAME, [3], z=-9999), "z", transform="log")
    with pytest.raises(sz.InputError, match="--missing=-999"):
        sz.Observations(changed(FRAME.assign(v=1.0), [3], v=-999), "z", variance="v")


def test_marks_for_no_data_may_be_words_or_rounded():
    frame = changed(changed(FRAME.astype({"z": object}), [0], z="lost"), [1], w=9.969209968386869e36)
    assert len(sz.Observations(frame, "z", "w", missing="LOST,9.97e36")) == 58


@pytest.mark.parametrize(
    ("rows", "x", "y"),
    [([7], 0, 0), (range(7, 19), 0, 0), ([7], -9999, -9999), ([7], 5005, 1005), ([7], 1005, 0)],
)
def test_failed_geocodes(rows, x, y):
    frame = changed(FRAME.assign(x=FRAME["x"] + 1000, y=FRAME["y"] + 1000), list(rows), x=x, y=y)
    (finding,) = sz.Observations(frame, "z").findings
    assert "far from all the others" in finding
    assert "row 8" in finding or "rows 8, 9" in finding


def test_a_table_pasted_twice_with_its_own_row_numbers():
    (finding,) = sz.Observations(pd.concat([FRAME, FRAME[:20]]).assign(id=range(80)), "z").findings
    assert "20 rows are exact copies" in finding


@given(st.integers(0, 999), st.integers(0, 2), st.sampled_from(["normal", "skewed", "dry"]))
def test_rounded_repeats_skewed_values_and_grids_raise_no_alarm(seed, digits, kind):
    rng, (x, y) = np.random.default_rng(seed), np.indices((6, 6)).reshape(2, -1).repeat(6, axis=1)
    z = rng.normal(np.sin(x) + 0.3 * y, 0.5)
    z = {"normal": z, "skewed": np.exp(1.5 * z), "dry": np.maximum(z - 0.5, 0)}[kind].round(digits)
    frame = pd.DataFrame({"x": x, "y": y, "z": z, "year": rng.choice([2003, 2004, 2007, 2011], 216)})
    assert sz.Observations(frame, "z", "year").findings == []


@pytest.mark.parametrize("name", [name for name in EXAMPLES if not name.endswith("edges")])
def test_no_column_of_the_shipped_data_raises_an_alarm(name):
    path = sz.example(name)
    frame = pd.read_csv(path) if path.suffix == ".csv" else gpd.read_file(path)
    numeric = list(frame.select_dtypes("number").columns.drop(["lon", "lat"], errors="ignore"))
    assert sz.Observations(frame, numeric[-1], numeric[:-1]).findings == []


DAYS = pd.Timestamp("2021-01-20") + pd.to_timedelta(np.arange(60) % 45, "D")


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d-%b-%y",
        "%Y%m%d",
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%m/%d/%Y %H:%M",
        "parquet",
        "xlsx",
    ],
)
def test_dates_in_their_usual_spellings(spelling, tmp_path):
    path = tmp_path / f"t.{'csv' if '%' in spelling else spelling}"
    frame = FRAME.assign(day=DAYS.strftime(spelling) if "%" in spelling else DAYS)
    getattr(frame, f"to_{'excel' if spelling == 'xlsx' else path.suffix[1:]}")(path, index=False)
    np.testing.assert_array_equal(sz.Observations(path, "z", "day").x[:, 0], np.arange(60) % 45)


def test_day_and_month_are_never_guessed():
    frame = FRAME.assign(day=["03/04/2021", "05/04/2021"] * 30)
    with pytest.raises(sz.InputError, match="could be exchanged"):
        sz.Observations(frame, "z", "day")
    for order, days in (("dmy", 2), ("mdy", 61)):
        assert sz.Observations(frame, "z", "day", reading=sz.Reading(date_order=order)).x.max() == days
    with pytest.raises(sz.InputError, match=r"row 2 \('31/02/2021'\).*no date"):
        sz.Observations(changed(frame, [1], day="31/02/2021"), "z", "day")


def test_a_class_is_the_same_as_an_integer_and_as_a_float():
    data = sz.Observations(FRAME.assign(cover=[5, 11, 100] * 20), "z", categorical="cover")
    assert data.schema.terms == ["cover=11", "cover=100"]
    new = data.schema.table(pd.DataFrame({"cover": [100.0, np.nan]}), None)
    np.testing.assert_array_equal(data.schema.variables_in(new), [[0, 1], [np.nan, np.nan]])


def test_reading_a_clean_table_prints_nothing(capsys):
    sz.Observations(made.points(300), "z", "w")
    assert capsys.readouterr() == ("", "")
