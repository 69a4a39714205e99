"""A correlation matrix with each of several nuggets, which is solved in one of three ways."""

import numpy as np
import pytest

from spatialzoo.gaussian.dense import with_each_nugget


@pytest.mark.parametrize("count", [1, 4, 9])
@pytest.mark.parametrize("size", [5, 150])
def test_every_way_matches_a_dense_solve(size, count):
    rng, kappa = np.random.default_rng(1), np.geomspace(1e-3, 2, count)
    line, columns = rng.uniform(0, 10, size), rng.normal(size=(size, 3))
    matrix = np.exp(-np.abs(line - line[:, None]))
    shifted = matrix + kappa[:, None, None] * np.eye(size)
    log_dets, forms = with_each_nugget(matrix, columns, kappa)
    np.testing.assert_allclose(log_dets, np.linalg.slogdet(shifted)[1], 1e-9)
    np.testing.assert_allclose(forms, columns.T @ np.linalg.inv(shifted) @ columns, 1e-7)
