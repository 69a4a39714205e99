"""A formula's fixed terms and offsets give what columns made by hand give, in every model and in krige."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatialzoo as sz
from spatialzoo.model.scaling import Scaling
from spatialzoo.zoo import MODELS
from tests import made
from tests.formula.made import QUICK, rows
from tests.laws.combinations import box, layer, raster, squares

RESULTS = ["mean", "sd", "lower", "upper"]
TINY = {"chains": 1, "warmup": 30, "draws": 12, "quiet": True, "engine": "embedded"}


def test_a_plain_formula_is_the_response_and_the_covariates():
    frame = rows()
    by_formula = sz.Linear().fit(sz.Observations(frame, formula="Z ~ Depth + sex"), **QUICK)
    by_names = sz.Linear().fit(sz.Observations(frame, "z", "depth,sex"), **QUICK)
    pd.testing.assert_frame_equal(by_formula.summary(), by_names.summary())
    pd.testing.assert_frame_equal(by_formula.predict(frame), by_names.predict(frame))


def test_coefficients_are_those_of_least_squares_however_far_the_covariates_are_from_0():
    frame = rows(400).assign(year=np.arange(400) % 21 + 2000)
    frame["z"] += 0.02 * (frame["year"] - 2008) ** 2 + frame["shift"]
    data = sz.Observations(frame, formula="z ~ year + year^2 + sex*age + sqrt(depth) + offset(shift)")
    found = sz.Linear().fit(data, **QUICK | {"draws": 4000}).summary()
    male = frame["sex"] == "m"
    columns = {"year": frame["year"], "year^2": frame["year"] ** 2, "sex=m": male, "age": frame["age"]}
    columns |= {"sqrt(depth)": frame["depth"] ** 0.5, "sex=m:age": male * frame["age"]}
    design = pd.DataFrame(columns).astype(float)
    expected = np.linalg.lstsq(design - design.mean(), frame["z"] - frame["shift"], rcond=None)[0]
    slopes = found.loc[[f"beta[{name}]" for name in columns]]
    assert (abs(slopes["mean"] - expected) < 0.1 * slopes["sd"]).all()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_takes_the_fixed_terms(name, two_kriging_runs):
    """The two fits have the same standardised data, so they share their draws."""
    frame = rows(49, areas=name in ("bym2", "bradley"))
    frame = frame.assign(rest=frame["z"], z=frame["z"] + frame["shift"], logged=np.log(frame["depth"]))
    model = made.model_of(name)
    by_hand = model.fit(sz.Observations(frame, "rest", "logged"), **TINY)
    fit = model.fit(sz.Observations(frame, formula="z ~ log(depth) + offset(shift)"), **TINY)
    fit.idata["posterior"] = by_hand.idata["posterior"].to_dataset().assign_coords(covariate=["log(depth)"])
    new = frame[:5].assign(depth=7.0, logged=np.log(7), shift=3.0)
    expected = by_hand.predict(new)[RESULTS] + [3, 0, 3, 3]
    np.testing.assert_allclose(fit.predict(new)[RESULTS], expected, atol=2e-3)
    ours, theirs = (each.to_arviz()["log_likelihood"]["response"].values for each in (fit, by_hand))
    np.testing.assert_allclose(ours, theirs, atol=2e-3, rtol=1e-4)
    ours, theirs = (model.program(each.setup, "plain").problem.data for each in (fit, by_hand))
    response = "y" if "y" in ours else "Z"
    less_offset = ours[response] - ours.get("row_offset", 0)
    np.testing.assert_allclose(np.sort(less_offset), np.sort(theirs[response]), atol=1e-6)


@pytest.mark.parametrize("offset", ["log(n)", "log_n", "log(n / 10) + log(10 + 0 * n)"])
def test_an_offset_under_a_log_link_is_an_exposure(offset):
    frame = rows(36, areas=True).assign(log_n=lambda x: np.log(x["n"]))
    data = sz.Observations(frame, formula=f"cases ~ age + offset({offset})", family="poisson")
    expected = sz.BYM2().fit(sz.Observations(frame, "cases", "age", family="poisson", exposure="n"), **QUICK)
    found, expected = (fit.predict(frame, by="sex") for fit in (sz.BYM2().fit(data, **QUICK), expected))
    np.testing.assert_allclose(found[["mean", "count_mean"]], expected[["mean", "count_mean"]], rtol=0.01)


@pytest.mark.parametrize("sampler", [QUICK, {"chains": 1, "warmup": 150, "draws": 300, "quiet": True}])
def test_an_offset_under_a_logit(sampler):
    frame = rows()
    chance = 1 / (1 + np.exp(1 - frame["shift"] - 0.02 * frame["age"]))
    frame["hits"] = np.random.default_rng(1).binomial(frame["n"], chance)
    data = sz.Observations(frame, formula="hits ~ age + offset(shift)", family="binomial", trials="n")
    found = sz.Linear(place_effects=True).fit(data, **sampler)
    assert found.summary().loc["sigma", "mean"] < 0.2
    assert np.abs(found.predict(frame)["mean"] - chance).max() < 0.06


@pytest.mark.parametrize(
    ("formula", "marked", "cause"),
    [
        ("z ~ age + s(dept)", "dept", "The nearest are 'depth'"),
        ("zz ~ age", "zz", "The nearest are 'z'"),
        ("z ~ log(minus)", "log(minus)", "row 3 ('0.0'), row 8 ('-1.0'): log(minus) needs values above 0"),
        ("z ~ log(sex)", "log(sex)", "holds classes"),
        ("z ~ s(three)", "s(three)", "3 distinct values"),
        ("z ~ s(n, k=90)", "s(n, k=90)", "too few for 90 knots"),
        ("z ~ (1|one)", "(1|one)", "one level"),
        ("z ~ age + I(2 * age)", "I(2 * age)", "collinear"),
        ("z ~ village + (1|village)", "(1|village)", "collinear with the fixed effects"),
        ("z ~ (1|village) + (1|village:one)", "(1|village:one)", "the same groups"),
        ("z ~ (1|depth)", "(1|depth)", "cannot be told from the family's noise"),
        ("z ~ sex*old", "sex*old", "no row has 'sex=m:old=yes'"),
        ("z ~ log(z + 9)", "log(z + 9)", "the response cannot be a covariate"),
    ],
)
def test_what_the_rows_cannot_support_is_refused_and_marked(formula, marked, cause):
    frame = rows().assign(one="a", three=np.arange(150) % 3, minus=lambda x: x["age"])
    frame.loc[[2, 7], "minus"] = 0, -1
    frame["old"] = np.where((frame["age"] > 60) & (frame["sex"] == "f"), "yes", "no")
    with pytest.raises(sz.InputError) as caught:
        sz.Linear().checked_setup(sz.Observations(frame, formula=formula), 1)
    message, shown, marks = str(caught.value).split("\n")
    assert cause in message
    assert "".join(x for x, mark in zip(shown, marks, strict=False) if mark == "^") == marked


@pytest.mark.parametrize("term", ["s(depth)", "(1|village)"])
def test_a_model_that_takes_no_smooth_or_group_names_one_that_does(term):
    data = sz.Observations(rows(), formula=f"z ~ {term}")
    for model in (sz.CGP(), sz.CGP0(), sz.FSA(), sz.BlockGP()):
        with pytest.raises(sz.InputError, match="use gp or fr"):
            model.fit(data)
    with pytest.raises(sz.InputError, match="fit gp or fr"):
        sz.krige(data, rows())


def test_new_rows_at_which_a_term_has_no_value_are_left_empty(capsys):
    fit = sz.Linear().fit(sz.Observations(rows(), formula="z ~ log(depth)"), **QUICK)
    found = fit.predict(rows()[:3].assign(depth=[10, 0, 20]))
    assert found["mean"].isna().tolist() == [False, True, False]
    assert "log(depth) has no value in row 2" in capsys.readouterr().err
    with pytest.raises(sz.InputError, match="needs values above 0"):
        fit.predict(rows()[:3].assign(depth=-1))


@pytest.fixture(scope="module")
def on_a_raster():
    """Points, with a class and a response; and a raster of depth, whose last cell is dry."""
    rng = np.random.default_rng(0)
    depths = rng.uniform(1, 100, (4, 4))
    i, j = rng.integers(0, 4, (2, 80))
    points = shapely.centroid(
        box(*(2 * np.array([j, i, j, i]) + rng.uniform(0, 1, (4, 80)) + [[0], [0], [1], [1]]))
    )
    frame = layer(points, kind=rng.choice(["a", "b"], 80), logged=np.log(depths[i, j]))
    frame["z"] = frame["logged"] * (1 + (frame["kind"] == "b")) + rng.normal(0, 0.1, 80)
    return frame, depths


def test_a_polygon_and_a_grid_take_a_term_cell_by_cell(on_a_raster, capsys):
    frame, depths = on_a_raster
    data = sz.Observations(
        frame[frame["kind"] == "a"], formula="z ~ log(depth)", rasters=raster(depths, "depth")
    )
    fit = sz.Linear().fit(data, **QUICK)
    whole = layer([box(0, 0, 8, 8)])
    expected = np.log(depths).mean()
    assert abs(expected - np.log(depths.mean())) > 0.15
    assert fit.predict(whole, rasters=raster(depths, "depth"))["mean"].item() == pytest.approx(
        expected, abs=0.05
    )
    kriged = sz.krige(data, whole, rasters=raster(depths, "depth"), quiet=True).table
    assert kriged["mean"].item() == pytest.approx(expected, abs=0.05)

    dry = np.where(depths == depths.max(), 0, depths)
    assert fit.predict(whole, rasters=raster(dry, "depth"))["covered"].item() == pytest.approx(15 / 16)
    assert int(fit.predict(raster(dry, "depth"))["mean"].isnull().sum()) == 1
    assert "log(depth) has no value in 1 cell" in capsys.readouterr().err


def test_krige_takes_interactions_of_columns_and_bands_and_an_offset(on_a_raster):
    frame, depths = on_a_raster
    frame = frame.assign(both=frame["logged"] * (frame["kind"] == "b"), shift=np.arange(80.0))
    how = {"sill": 0.01, "scale": 500, "nugget": 0.01, "quiet": True}
    expected = sz.krige(sz.Observations(frame[:60], "z", "kind,logged,both"), frame[60:], **how).table
    bands = raster(depths, "depth")
    shifted = frame[:60].assign(z=frame["z"] + frame["shift"])
    data = sz.Observations(shifted, formula="z ~ kind * log(depth) + offset(shift)", rasters=bands)
    found = sz.krige(data, frame[60:], rasters=bands, **how).table
    np.testing.assert_allclose(found["mean"], expected["mean"] + frame["shift"][60:].to_numpy(), atol=1e-6)
    np.testing.assert_allclose(found["sd"], expected["sd"], atol=1e-6)


def test_rows_are_read_again_under_another_formula():
    data = sz.Observations(rows(), "cases", "age", family="poisson", exposure="n")
    again = data.keeping(np.arange(100)).reread(formula="cases ~ s(depth)", family="negbin")
    assert (len(again), again.schema.terms, again.schema.size) == (100, ["depth"], "n")


@pytest.mark.parametrize("model", [sz.Linear(), sz.GP(**made.ROUND), sz.CGP(clusters=2, **made.ROUND)])
@pytest.mark.parametrize("terms", ["{0} + {0}^2 + {0}^3", "({0} + {0}^2)*sex"])
def test_powers_of_the_year_give_what_those_of_the_centred_year_give(model, terms):
    frame = rows(90).assign(year=np.arange(90) % 31 + 1990, centred=np.arange(90) % 31 - 15)
    frame["z"] += (frame["centred"] / 8) ** 3

    def scaled_design(name):
        data = sz.Observations(frame, formula=f"z ~ {terms.format(name)}")
        return Scaling.of(model.checked_setup(data, 1), model.priors).design(data.x)

    np.testing.assert_allclose(scaled_design("year"), scaled_design("centred"), atol=1e-5)


def test_a_power_that_adds_nothing_is_still_collinear():
    frame = rows(90).assign(year=np.arange(90) % 3 + 2000)
    with pytest.raises(sz.InputError, match="collinear"):
        sz.Linear().fit(sz.Observations(frame, formula="z ~ year + year^2 + year^3"), **QUICK)


@pytest.mark.parametrize(("terms", "is_told"), [("log(depth)", True), ("s(depth)", True), ("depth*w", False)])
def test_a_fit_to_polygons_says_that_a_curved_term_is_of_their_average(terms, is_told):
    rng = np.random.default_rng(0)
    frame = squares(4).assign(z=rng.normal(size=16), w=rng.normal(size=16))
    data = sz.Observations(frame, formula=f"z ~ {terms}", rasters=raster(rng.uniform(1, 9, (8, 8)), "depth"))
    assert any("polygon's average" in note for note in sz.BYM2().checked_setup(data, 1).notes) == is_told


@pytest.mark.parametrize(
    ("offset", "advice"),
    [
        ("n", "write offset(log(n))"),
        ("tens", "write offset(log(tens))"),
        ("log(log_n)", "write offset(log_n)"),
        ("log(n)", None),
        ("log_n", None),
    ],
)
def test_an_offset_with_a_log_too_few_or_too_many_is_named(offset, advice):
    frame = rows().assign(tens=lambda x: x["n"] / 10, log_n=lambda x: np.log(x["n"]))
    frame["cases"] = np.random.default_rng(0).poisson(frame["n"] * np.exp(frame["of_village"]))
    findings = sz.Observations(frame, formula=f"cases ~ offset({offset})", family="poisson").findings
    assert [advice in finding for finding in findings] == ([True] if advice else [])
