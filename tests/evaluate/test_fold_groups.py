"""Folds that keep a group together."""

import numpy as np
import pytest
from scipy import stats

import spatialzoo as sz
from spatialzoo.evaluate.splits import Validation
from tests import made

EP = {"method": "ep", "draws": 100, "quiet": True}


def farms():
    """90 locations in 15 farms of 6."""
    return made.points().assign(farm=[f"farm {k % 15}" for k in range(90)])


def planned(frame, covariates=(), holdout=None, folds=None, blocked=False, fold_by="farm", seed=1):
    return Validation.plan(
        sz.Observations(frame, "z", covariates), holdout, None, folds, blocked, seed, fold_by
    )


@pytest.mark.parametrize("plan", [{}, {"holdout": 20}, {"folds": 3}, {"folds": 2, "blocked": True}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_neither_a_group_nor_a_location_is_divided(plan, seed):
    frame = farms()
    frame.loc[[1, 3], ["x", "y"]] = frame.loc[[0, 2], ["x", "y"]].to_numpy()
    validation = planned(frame, seed=seed, **plan)
    for split in validation.splits:
        held, train = frame[split.held.usable], frame[split.train.usable]
        assert len(held) + len(train) == 90
        assert not set(held["farm"]) & set(train["farm"])
        assert not set(held["x"]) & set(train["x"])
    assert "its 15 groups count as 13" in " ".join(validation.notes)
    if "folds" in plan:
        assert (sum(split.held.usable for split in validation.splits) == 1).all()


def test_a_level_that_one_group_has_keeps_that_whole_group_in_training():
    frame = farms().assign(soil=["peat", *["clay", "sand"] * 44, "clay"])
    validation = planned(frame, "soil", folds=3)
    never_held = sum(split.held.usable for split in validation.splits) == 0
    assert never_held.tolist() == (frame["farm"] == "farm 0").tolist()


def test_standard_errors_count_groups():
    frame = farms()
    models = {"a": sz.Linear(), "b": sz.Linear(priors=sz.Priors(coefficients=0.05))}
    result = sz.compare(models, sz.Observations(frame, "z", "w"), folds=2, fold_by="farm", **EP)
    gaps = result.predictions["b"]["crps"] - result.predictions["a"]["crps"]
    assert result.differences.loc["b", "crps_diff_se"] == pytest.approx(
        stats.sem(gaps.groupby(frame["farm"]).mean())
    )
    assert "not whole groups of 'farm'" in " ".join(result.verdict)


@pytest.mark.parametrize(
    ("changes", "plan", "message"),
    [
        ({}, {"fold_by": "frm"}, "nearest are 'farm'"),
        ({}, {"fold_by": "z"}, "cannot be the response"),
        ({}, {"folds": 16}, "from 2 to the 15 groups of 'farm'"),
        ({}, {"holdout": 89}, "leave no group to fit"),
        ({}, {"covariates": "farm"}, r"whole level of the covariate 'farm'.*\(1\|farm\)"),
        ({"farm": "one"}, {}, "has one value"),
        ({"farm": ["a", None, "b"] * 30}, {}, "row 2 .* needs a group for every row"),
        ({"x": np.arange(90) // 2, "y": np.arange(90) // 2 % 7}, {}, "share locations"),
    ],
)
def test_groups_that_cannot_be_held_out_are_refused(changes, plan, message):
    with pytest.raises(sz.InputError, match=message):
        planned(farms().assign(**changes), **plan)


def test_a_test_file_takes_no_groups():
    data = sz.Observations(farms(), "z")
    with pytest.raises(sz.InputError, match="--fold-by is for --folds and --holdout"):
        sz.compare({"linear": sz.Linear()}, data, test=data, fold_by="farm")


def test_one_held_out_group_is_named_as_too_few():
    assert "Only one group" in " ".join(planned(farms(), holdout=3).notes)
    assert planned(farms()).notes == []
