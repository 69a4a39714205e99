"""The weights 1 / (s + V), interpolated between a few variances, against the weights themselves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialzoo.inference.tables.variance_nodes import variance_nodes


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(0, 14), st.sampled_from([1e-3, 1e-8]))
def test_every_weight_is_within_the_tolerance_at_every_added_variance(seed, decades, tolerance):
    variance = 10 ** np.random.default_rng(seed).uniform(-decades / 2, decades / 2, 300)
    added = np.r_[0, np.geomspace(1e-12, 1e12, 100)][:, None]
    nodes, shares = variance_nodes(variance, tolerance)
    np.testing.assert_allclose(1 / (added + nodes) @ shares, 1 / (added + variance), rtol=1.01 * tolerance)


@pytest.mark.parametrize(
    ("variance", "most"), [(np.ones(50), 1), (np.tile([0.1, 7.0], 50), 2), (np.geomspace(1, 1000, 5000), 40)]
)
def test_the_nodes_are_few(variance, most):
    assert len(variance_nodes(variance, 1e-8)[0]) <= most
