"""The validation of a simulator, against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialzoo as sz
from spatialzoo.evaluate.simulator import bias_table
from tests import made


def test_the_probabilities_against_a_normal_posterior():
    z = stats.norm.ppf((np.arange(4000)[:, None] + 0.5) / 4000)
    row = bias_table(1 + z, 1 - 1.96 * 0.1 + 0.1 * z, np.array([9])).iloc[0]
    found = row[["p_alpha_above_0", "p_beta_above_1", "p_beta_not_1", "beta_upper"]]
    np.testing.assert_allclose(found, [stats.norm.cdf(1), 0.025, 0.95, 1], atol=1e-3)


def test_a_simulator_that_is_biased_in_one_zone(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 10, (120, 4)), columns=["x", "y", "other", "model"])
    frame["zone"] = np.where(frame["x"] > 5, "wrong", "right")
    frame["z"] = rng.normal(np.where(frame["x"] > 5, 3 + 0.5 * frame["model"], frame["model"]), 0.3)
    data = sz.Observations(frame, "z", ["other", "model"])
    fit = sz.CGP0(clusters="zone", simulator="model", **made.ROUND).fit(data, **made.QUICK)
    table = sz.simulator_bias(fit)
    assert list(table["label"]) == ["right", "wrong"]
    np.testing.assert_allclose(table["beta"], [1, 0.5], atol=0.05)
    np.testing.assert_allclose(table["alpha"], [0, 3], atol=0.4)
    assert (table.loc[1, ["p_alpha_above_0", "p_beta_not_1"]] > 0.99).all()
    assert table["p_beta_not_1"][0] < 0.99
    sz.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The bias of model, in each cluster" in page
    assert "the simulator has an additive bias" in page
    with pytest.raises(sz.InputError, match="--simulator"):
        sz.CGP0(simulator="modle").checked_setup(data, seed=1)
    with pytest.raises(sz.InputError, match="covariate"):
        sz.simulator_bias(fit, "modle")


@pytest.mark.parametrize(("output", "warns"), [("raw", True), ("logged", False)])
def test_a_simulator_on_another_scale_than_the_response_is_noticed(output, warns):
    frame = made.points(40)
    frame = frame.assign(raw=frame["z"] + 0.5, logged=np.log(frame["z"] + 0.5))
    data = sz.Observations(frame, "z", output, transform="log")
    findings = sz.CGP0(clusters=2, simulator=output).checked_setup(data, seed=1).findings
    assert any("looks untransformed" in finding for finding in findings) == warns


def test_shared_coefficients_show_no_clusters_bias():
    with pytest.raises(sz.InputError, match="--shared"):
        sz.CGP0(simulator="w", shared=True).checked_setup(made.observed("cgp0"), seed=1)
