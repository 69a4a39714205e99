"""The fast programs' coordinates suit NUTS under extra zeros, whose likelihood is not log-concave."""

import pytest

import spatialzoo as sz
from tests import made


@pytest.mark.parametrize("family", ["zip", "zinb"])
def test_large_and_censored_counts_need_short_trajectories(family):
    fit = sz.BYM2().fit(made.under(family, made.areas(), censored=True), **made.QUICK)
    assert fit.idata["sample_stats"]["n_steps"].mean() < 64
