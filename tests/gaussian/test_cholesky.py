"""The sparse Cholesky factor, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.gaussian.cholesky.factor import Factor, factorised
from spatialzoo.gaussian.cholesky.pattern import Pattern


def precision(count, neighbours, seed, hubs=0, pendants=0):
    """Near points are tied together; a hub is tied to most, and a pendant to one."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(size=(count + hubs + pendants, 2))
    near = KDTree(xy[:count]).query(xy[:count], range(1, min(neighbours, count) + 1))[1]
    matrix = np.zeros((len(xy), len(xy)))
    matrix[np.arange(count)[:, None], near] = rng.normal(size=near.shape)
    matrix[count : count + hubs, :count] = rng.normal(size=(hubs, count))
    matrix[np.arange(count + hubs, len(xy)), rng.integers(count, size=pendants)] = rng.normal(size=pendants)
    matrix += matrix.T
    return matrix + np.diag(np.abs(matrix).sum(axis=1) + 0.1), xy


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 500), st.integers(1, 25), st.integers(0, 2), st.integers(0, 40), st.booleans())
def test_it_solves_and_inverts_as_a_dense_factor_does(count, neighbours, hubs, pendants, has_xy):
    matrix, xy = precision(count, neighbours, count, hubs, pendants)
    factor = factorised(sparse.csr_array(matrix), xy if has_xy else None)
    inverse = np.linalg.inv(matrix)
    right = np.random.default_rng(0).normal(size=(len(matrix), 3))
    np.testing.assert_allclose(factor.solve(right), inverse @ right, atol=1e-10)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    row, column = np.nonzero(matrix)
    selected = factor.selected_inverse()[factor.pattern.find(row, column)]
    np.testing.assert_allclose(selected, inverse[row, column], atol=1e-10)


class _UnitVectors:
    """In place of random numbers, so that the draws are a root of their covariance."""

    def standard_normal(self, shape, dtype):
        return np.eye(*shape, dtype=dtype)


@pytest.mark.parametrize("is_single", [False, True])
def test_draws_have_the_inverse_as_their_covariance(is_single):
    matrix, xy = precision(400, 6, 1, hubs=1, pendants=30)
    factor = factorised(sparse.csr_array(matrix), xy)
    root = (factor.in_single_precision() if is_single else factor).draw(len(matrix), _UnitVectors())
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(matrix), atol=1e-5 if is_single else 1e-12)


def test_a_lattices_factor_stays_sparse():
    """In the order of its rows, it would hold a band of 100 entries for each variable."""
    path = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(100, 100))
    pattern = Pattern(sparse.csr_array(sparse.kronsum(path, path)))
    assert max(len(front.below) for front in pattern.fronts) <= 220
    assert sum(len(x.below) * (x.pivots.stop - x.pivots.start) for x in pattern.fronts) < 50 * 100**2


def test_one_pattern_serves_a_matrix_with_fewer_entries():
    matrix, xy = precision(300, 8, 2)
    pattern = Pattern(sparse.csr_array(matrix), xy)
    thinned = np.where(np.abs(matrix) > 0.5, matrix, 0)
    assert not pattern.placement(sparse.csr_array(matrix)).suits(sparse.csr_array(thinned))
    values = np.zeros(len(pattern))
    pattern.placement(sparse.csr_array(thinned)).add(sparse.csr_array(thinned), values)
    np.testing.assert_allclose(Factor(pattern, values).inverse_diagonal(), np.linalg.inv(thinned).diagonal())


@pytest.mark.parametrize("at", [5, 205])
def test_a_matrix_that_is_not_positive_definite_is_refused(at):
    matrix, _ = precision(200, 5, 3, pendants=10)
    matrix[at, at] = -1
    with pytest.raises(np.linalg.LinAlgError):
        factorised(sparse.csr_array(matrix))
