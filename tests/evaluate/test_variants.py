"""Comparisons across formulas and families."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo.evaluate.compare import Contest
from spatialzoo.evaluate.gaps import Gap
from spatialzoo.report.models import _methods, _side_by_side
from tests import made

EP = {"method": "ep", "draws": 100, "quiet": True}
GLM = {"glm": sz.Linear(place_effects=False)}
FORMULAS = ["z ~ u", "z ~ w + u"]


def counts(rows=120, seed=0):
    """Overdispersed counts `z`, which follow `w` and not `u`."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 4)), columns=["x", "y", "w", "u"])
    z = rng.poisson(np.exp(2 + frame["w"]) * rng.gamma(3, 1 / 3, rows))
    return frame.assign(z=z, farm=[f"farm {k % 12}" for k in range(rows)])


def observed(frame):
    return sz.Observations(frame, "z", family="poisson")


@cache
def compared():
    frame = counts()
    frame.loc[[2, 5], "w"] = np.nan
    return sz.compare(GLM, observed(frame), formula=FORMULAS, family=["poisson", "negbin"], stack=True, **EP)


def only(result, *names):
    """The comparison as it would have been if the others had failed."""
    kept = {key: {name: getattr(result, key)[name] for name in names} for key in ("fits", "trials", "loo")}
    return replace(result, names=list(names), stack=None, **kept)


def sentence(result, start):
    (found,) = (text for text in result.verdict if text.startswith(start))
    return found


@pytest.fixture
def entered(monkeypatch):
    """Returns a comparison's contestants, once all is checked, without fitting them."""

    class Checked(Exception):
        pass

    def stop(contest, keeper):
        raise Checked(contest.contestants)

    def call(*arguments, **settings):
        with pytest.raises(Checked) as stopped:
            sz.compare(*arguments, quiet=True, **settings)
        return stopped.value.args[0]

    monkeypatch.setattr(Contest, "run", stop)
    return call


def test_each_combination_is_fitted_as_its_label_says():
    result = compared()
    scores = result.scores.set_index("model")
    assert list(scores.index) == [
        "glm-poisson-f1",
        "glm-negbin-f1",
        "glm-poisson-f2",
        "glm-negbin-f2",
        "stack",
    ]
    assert scores["formula"].dropna().tolist() == [FORMULAS[0]] * 2 + [FORMULAS[1]] * 2
    for label, fit in result.fits.items():
        assert fit.schema.family == scores.loc[label, "family"] == label.split("-")[1]
        assert fit.schema.terms == (["u"] if label.endswith("f1") else ["w", "u"])
    assert result.stack.weights["glm-negbin-f2"] > 0.6
    assert scores.loc["stack", "log_score"] == pytest.approx(scores["log_score"].max(), abs=0.1)


def test_a_combination_scores_as_it_does_alone():
    frame = counts().drop([2, 5])
    alone = sz.compare(GLM, sz.Observations(frame, "z", "u", family="negbin"), **EP)
    among = compared().scores.set_index("model").loc["glm-negbin-f1"]
    for name in ("log_score", "crps", "elpd_loo"):
        assert among[name] == pytest.approx(alone.scores[name][0], rel=1e-3)
    assert not {"family", "formula"} & set(alone.scores)
    assert "f2: 2 rows left out: a covariate is missing." in compared().notes
    assert "2 rows left out of every model (rows 3 and 6)" in " ".join(compared().notes)


def test_the_verdict_compares_like_with_like():
    family, formula = (sentence(compared(), f"The {what} matters") for what in ("family", "formula"))
    assert family.endswith("above that of glm-poisson-f2.")
    assert formula.endswith("above that of glm-negbin-f1.")
    assert "over 118 rows" in family
    assert "of glm-negbin-f2 is" in family and "of glm-negbin-f2 is" in formula
    unlike = " ".join(only(compared(), "glm-poisson-f1", "glm-negbin-f2").verdict)
    assert "no verdict on the family" in unlike and "no verdict on the formula" in unlike


def test_a_family_and_a_term_that_add_nothing_are_not_said_to_matter():
    frame = counts()
    frame["z"] = np.random.default_rng(1).poisson(np.exp(2 + frame["w"]))
    result = sz.compare(GLM, observed(frame), formula=["z ~ w", "z ~ w + u"], family="poisson,negbin", **EP)
    assert sentence(result, "The family brings no clear gain")
    assert sentence(result, "The formula brings no clear gain")


def test_space_gets_no_credit_for_a_covariate():
    frame = made.points(120)
    frame["w"] = np.sin(frame["x"] / 2)
    frame["z"] = 3 * frame["w"] + np.random.default_rng(0).normal(0, 0.5, 120)
    models = {"fr": sz.FR(basis=[3], **made.ROUND), "linear": sz.Linear()}
    result = sz.compare(models, sz.Observations(frame, "z"), formula=["z ~ 1", "z ~ w"], **EP)
    assert sentence(result, "Space brings no").endswith("fr-f2 is not clearly better than linear-f2.")
    assert sentence(only(result, "fr-f1", "fr-f2", "linear-f1"), "Space matters: the CRPS of fr-f1")
    assert sentence(only(result, "fr-f1", "linear-f1", "linear-f2"), "But linear-f2 is a better baseline")
    assert sentence(only(result, "fr-f2", "linear-f1"), "There is no verdict on space")


def test_a_steady_gap_in_log_score_must_also_be_large():
    noise, blocks = np.random.default_rng(0).normal(0, 0.001, 100), np.arange(100)
    assert not Gap.in_log_score(noise + 0.03, 0 * noise, blocks).is_clear
    assert Gap.in_log_score(noise + 0.05, 0 * noise, blocks).is_clear
    assert Gap.in_log_score(noise, np.where(blocks < 30, -np.inf, 0), blocks).is_clear


def test_the_report_sets_each_term_beside_its_like_and_names_each_family():
    (table,) = _side_by_side(compared().fits)
    assert [term[0] for term in table["Covariate"]] == list("uuuuww")
    np.testing.assert_allclose(table["Rate ratio"][-2:], np.e, rtol=0.2)
    for paragraph, label in zip(_methods(compared()).text, compared().fits, strict=True):
        assert f"The {label} model" in paragraph
        assert ("negative binomial" in paragraph) == ("negbin" in label)


def test_a_level_that_one_formula_needs_is_held_out_under_none(entered):
    frame = counts().assign(soil=["peat", *["clay", "sand"] * 59, "clay"])
    found = entered(GLM, observed(frame), formula=["z ~ w", "z ~ soil"], folds=3)
    first, second = ([split.held.usable for split in x.validation.splits] for x in found.values())
    np.testing.assert_array_equal(first, second)
    assert np.flatnonzero(~np.any(first, axis=0)).tolist() == [0]


def test_test_rows_are_those_that_every_formula_can_use(entered):
    test = counts(20, seed=1)
    test.loc[4, "w"] = np.nan
    for contestant in entered(GLM, observed(counts()), formula=FORMULAS, test=observed(test)).values():
        (split,) = contestant.validation.splits
        np.testing.assert_array_equal(split.held.x, test.drop(4)[contestant.variant.data.schema.terms])


def test_where_only_the_family_varies_the_formula_is_that_of_the_covariates(entered):
    frame = counts().assign(code=np.arange(120) % 5).rename(columns={"w": "sea depth"})
    data = sz.Observations(frame, "z", ["sea depth", "farm"], categorical="code")
    found = entered(GLM, data, family=["normal", "student"])
    assert found["glm-student"].variant.formula == "z ~ `sea depth` + farm + C(code)"


@pytest.mark.parametrize(("fold_by", "is_told"), [(None, True), ("farm", False)])
def test_scores_for_groups_already_seen_are_named(entered, fold_by, is_told):
    found = entered(GLM, observed(counts()), formula="z ~ (1|farm)", folds=3, fold_by=fold_by)
    notes = " ".join(found["glm"].validation.notes)
    assert ("groups already seen. For new groups, use --fold-by farm" in notes) == is_told


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": ["normal", "poisson"]}, "normal cannot be ranked against poisson.*density.*probability"),
        ({"family": ["tweedie", "zip"]}, "tweedie cannot be ranked against zip"),
        ({"family": ["normal", "tweedie"]}, r"'z' has \d+ zeros.*a zero has a probability"),
        ({"family": ["poisson", "poisson"]}, "given twice"),
        ({"family": ["poisson", "zap"]}, "got 'zap'"),
        ({"family": []}, "takes the name of a family"),
        ({"formula": ["z ~ w", "z~w"]}, "given twice"),
        ({"formula": ["z ~ w", "u ~ w"], "family": "normal"}, "need the same response"),
        ({"formula": ["z ~ w", 3]}, "A formula is text"),
        ({"formula": FORMULAS, "skip": "glm-f3"}, "'glm-f3', which is not compared"),
        ({"formula": FORMULAS, "skip": "glm-f1,glm-f2"}, "nothing to compare"),
    ],
)
def test_what_cannot_be_compared_is_refused(settings, message):
    with pytest.raises(sz.InputError, match=message):
        sz.compare(GLM, observed(counts()), **settings)


def test_tweedie_is_a_density_where_there_are_no_zeros(entered):
    frame = counts().assign(z=lambda frame: frame["z"] + 0.5)
    found = entered(GLM, sz.Observations(frame, "z"), family=["normal", "tweedie"])
    assert list(found) == ["glm-normal", "glm-tweedie"]


def test_a_combination_that_cannot_be_is_refused_unless_skipped(entered):
    models = {"linear": sz.Linear(), "cgp0": made.SMALL_MODELS["cgp0"]}
    data = sz.Observations(made.points(), "z", "w")
    with pytest.raises(sz.InputError, match=r"cgp0-student: .*normal noise.*\n--skip cgp0-student"):
        entered(models, data, family=["normal", "student"])
    found = entered(models, data, family=["normal", "student"], skip=["cgp0-student"])
    assert list(found) == ["linear-normal", "linear-student", "cgp0-normal"]


@pytest.mark.slow
@pytest.mark.parametrize("extra_zeros", [0.25, 0])
def test_excess_zeros_are_found_where_they_are_and_nowhere_else(extra_zeros):
    preferred = 0
    for seed in range(20):
        frame, rng = counts(200, seed), np.random.default_rng([seed, 1])
        frame["z"] = rng.poisson(np.exp(1.2 + 0.5 * frame["w"])) * (rng.uniform(size=200) >= extra_zeros)
        result = sz.compare(
            {"linear": sz.Linear()},
            sz.Observations(frame, "z", "w", family="poisson"),
            family=["poisson", "zip"],
            seed=seed,
            **made.QUICK,
        )
        verdict = sentence(result, "The family")
        preferred += verdict.startswith("The family matters") and "log score of linear-zip" in verdict
    assert preferred >= 18 if extra_zeros else preferred <= 2
