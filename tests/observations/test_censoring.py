"""Ranges, bounds, suppressed cells and columns of flags, as people have them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialzoo as sz
from spatialzoo.observations import combine
from tests import made

INF = np.inf
CENSOR = sz.Reading(coded="censor")
PLACES = made.points(20)[["x", "y", "w"]].assign(n=100)


def table(*cells, **columns):
    """These cells, then the values 30, 31 and so on."""
    frame = PLACES.assign(z=[*cells, *map(str, range(30, 50 - len(cells)))])
    return frame.assign(**{name: [*x, *[None] * (20 - len(x))] for name, x in columns.items()})


def first_ends(frame, count=1, **settings):
    rows = sz.Observations(frame, "z", crs="planar", **settings).outcomes
    found = list(zip(rows.low[:count], rows.high[:count], strict=True))
    return found if count > 1 else found[0]


@pytest.mark.parametrize(
    ("cells", "ends"),
    [
        (["1-4", "1–4", "1 — 4", "1 − 4", "1 to 4", "1 TO 4", "1..4", "[1-4]", "1~4", "1%-4%"], (1, 4)),
        (["<0.5", "ND<0.5", "ND < 0.5", "<5.0E-01", "ND (<0.5)", "ND(0.5)", "0.5 U", "≤0.5"], (-INF, 0.5)),
        (["less than 0.5", "0.5 or less", "0.5-", "<.5", "<0,5", "＜0.5"], (-INF, 0.5)),
        (["500+", ">500", "≥ 500", "500 or more", ">5e2", "over 500"], (500, INF)),
        (["$1,000-$2,499", "1,000 to 2,499", "1e3-2.499e3"], (1000, 2499)),
        (["-3--1", "-3 to -1"], (-3, -1)),
        (["1e-4", "0.0001-0.0001"], (1e-4, 1e-4)),
    ],
)
def test_each_spelling_of_a_bound(cells, ends):
    for cell in cells:
        assert first_ends(table(cell), reading=CENSOR) == pytest.approx(ends), cell


@pytest.mark.parametrize("cell", ["4-1", "2021-03", "1-2-3", "lost", "<abc"])
def test_other_text_is_refused_and_no_cell_is_to_be_emptied(cell):
    with pytest.raises(sz.InputError, match=r"row 1.*text among numbers") as error:
        first_ends(table(cell), reading=CENSOR)
    assert "empty" not in str(error.value)


@given(st.integers(1, 10**6), st.integers(1, 10**6), st.sampled_from(["poisson", "normal"]))
def test_a_range_keeps_its_ends(low, width, family):
    frame = table(f"{low:,} - {low + width:,}")
    assert first_ends(frame, family=family, reading=CENSOR) == (low, low + width)


def test_ranges_that_reach_an_end_of_the_scale_are_bounds():
    logs = first_ends(table("0-0.5", "2-8"), 2, transform="log", reading=CENSOR)
    np.testing.assert_allclose(np.exp(logs), [(0, 0.5), (2, 8)])
    binomial = {"family": "binomial", "trials": "n", "reading": CENSOR}
    assert first_ends(table("0-4", "90-120"), 2, **binomial) == [(-INF, 4), (90, INF)]
    assert len(sz.Observations(table("0-100"), "z", **binomial)) == 19
    with pytest.raises(sz.InputError, match="more successes"):
        first_ends(table("101-120"), **binomial)


@pytest.mark.parametrize("mark", ["Suppressed", "*", "**", "..", "ND", "n.d.", "<LOD", "BDL", "(D)", "[c]"])
def test_a_suppressed_cell_is_fitted_refused_or_warned_of(mark):
    frame = table(mark, "<5", "NA")
    assert first_ends(frame, 3, family="poisson", suppressed="1-4") == [(1, 4), (1, 4), (30, 30)]
    for settings in ({"reading": sz.Reading(coded="drop")}, {"missing": mark}):
        (finding,) = sz.Observations(table(mark), "z", **settings).findings
        assert "biases" in finding
        assert "--suppressed" in finding
    if mark in ("**", ".."):  # These also mean missing.
        assert "biases results upward" in sz.Observations(table(mark), "z").findings[0]
    else:
        with pytest.raises(sz.InputError, match="--suppressed LOW-HIGH"):
            first_ends(table(mark), reading=CENSOR)


def test_what_suppressed_takes():
    assert first_ends(table("ND"), suppressed=(0.1, 0.5)) == pytest.approx((0.1, 0.5))
    assert first_ends(table("*"), suppressed="<5", family="poisson") == (-INF, 4)
    for text in ("4-1", "4", "few"):
        with pytest.raises(sz.InputError, match="from low to high"):
            first_ends(table("*"), suppressed=text)
    assert "no effect" in sz.Observations(table(""), "z", suppressed="1-4").findings[0]


def test_a_bound_beside_zeros_hides_none():
    counts = {"family": "poisson", "reading": CENSOR}
    assert first_ends(table("<5"), **counts) == (-INF, 4)
    assert first_ends(table("<5", "<2", "0"), 2, **counts) == [(1, 4), (1, 1)]
    assert first_ends(table("<5", "0"), suppressed="0-4", **counts) == (-INF, 4)
    assert first_ends(table("<5", "0"), reading=CENSOR) == (-INF, 5)
    assert "taken as 1 to 4" in sz.Observations(table("<5", "0"), "z", crs="planar", **counts).notes[0]
    assert "--suppressed 1-4" in sz.Observations(table("<5", "0", "3"), "z", **counts).findings[0]


def test_blank_counts_where_the_small_ones_should_be():
    (finding,) = sz.Observations(table("", "-", "0", "5"), "z", family="poisson").findings
    assert "--suppressed 1-4" in finding
    for cells in (("", "-", "0", "1"), ("", "", "9")):
        assert sz.Observations(table(*cells), "z", family="poisson").findings == []


@pytest.mark.parametrize(
    ("flags", "ends"),
    [
        (["<", ">", "="], [(-INF, 4), (7, INF), (7, 7)]),
        (["Left", "RIGHT", "none"], [(-INF, 5), (6, INF), (7, 7)]),
        ([1, 0, 0], [(-INF, 5), (6, 6), (7, 7)]),
        ([True, False, False], [(-INF, 5), (6, 6), (7, 7)]),
        (["ND", "J", "U"], [(-INF, 5), (6, 6), (-INF, 7)]),
    ],
)
def test_a_column_of_flags(flags, ends):
    assert first_ends(table(5, 6, 7, flag=flags), 3, family="poisson", censored="flag") == ends


def test_flags_that_are_unclear():
    for flags, cause in ((["maybe"], "--censored takes"), ([-1, 1], "may mean right")):
        with pytest.raises(sz.InputError, match=cause):
            first_ends(table(flag=flags), censored="flag")
    reversed_flags = sz.Observations(table(flag=[0] * 5 + [1] * 15), "z", censored="flag")
    assert "If the flag means detected" in reversed_flags.findings[0]
    with pytest.raises(sz.InputError, match="--suppressed LOW-HIGH"):
        first_ends(table("", flag=[1]), censored="flag")
    assert first_ends(table("", flag=[1]), censored="flag", suppressed="1-9") == (1, 9)


def test_a_suppressed_row_is_not_lost_in_silence_with_its_margin_or_its_exposure():
    kept = sz.Observations(table("*").assign(v=["*", *range(1, 20)]), "z", variance="v", suppressed="1-4")
    assert (len(kept), kept.errors[0]) == (20, 3)
    frame = table("*").assign(n=[np.nan] + [100] * 19)
    (finding,) = sz.Observations(frame, "z", family="poisson", exposure="n", suppressed="1-4").findings
    assert "biases" in finding


def test_age_groups_stay_classes():
    frame = table().assign(age=["under 5", "5-14", "15-64", "65+"] * 5)
    assert len(sz.Observations(frame, "z", "age", reading=CENSOR).schema.terms) == 3


def test_a_named_mark_that_matches_nothing_is_named():
    assert sz.Observations(table(), "z", missing="W=0,-9999").findings == []
    assert "no 'depth'" in sz.Observations(table(), "z", missing="depth=0").findings[0]
    layers = [sz.Observations(frame, "z", missing="depth=0") for frame in (table(), table(depth=[1]))]
    assert combine(layers).findings == []


@pytest.mark.parametrize("logarithm", [np.log, np.log10])
def test_an_offset_is_no_exposure(logarithm):
    rng = np.random.default_rng(0)
    people = rng.lognormal(8, 0.6, 20)
    frame = pd.DataFrame({"x": PLACES["x"], "y": PLACES["y"], "z": rng.poisson(people / 100)})
    for exposure, is_logged in ((logarithm(people), True), (people / 1000, False)):
        data = sz.Observations(frame.assign(e=exposure), "z", family="poisson", exposure="e")
        assert ["no logarithm" in finding for finding in data.findings] == [True] * is_logged


def test_a_large_area_is_suspect_only_if_its_cases_disagree():
    frame = table().assign(n=np.arange(3000.0, 5000, 100))
    for cases, people, alarms in ((90_000, 9_000_000, 0), (40, 9_000_000, 1), (9_999_999, 9_999_999, 2)):
        frame.loc[0, ["z", "n"]] = str(cases), people
        assert len(sz.Observations(frame, "z", family="poisson", exposure="n").findings) == alarms
