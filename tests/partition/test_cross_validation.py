"""K by cross-validation."""

import numpy as np
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.partition.cross_validation import cross_validated, kriged


def test_its_kriging_is_the_conditional_normal():
    rng = np.random.default_rng(0)
    xy, values = rng.uniform(size=(7, 2)), rng.normal(size=6)
    distance = cdist(xy, xy)
    precision = np.linalg.inv(np.exp(-distance / 0.3) + 0.2 * np.eye(7))
    mean, variance = kriged(distance[None, 1:, 1:], distance[None, 0, 1:], values[None], 0.3, 0.2)
    np.testing.assert_allclose(mean, -precision[0, 1:] @ values / precision[0, 0])
    np.testing.assert_allclose(variance, 1 / precision[0, 0])


def test_each_place_is_held_out_once_and_never_clustered_then():
    rng = np.random.default_rng(0)
    seen = []

    def recluster(train):
        seen.extend(set(range(50)) - set(train))
        return [0 * train]

    cross_validated(rng.uniform(size=(50, 2)), rng.normal(size=50), np.zeros((50, 0)), recluster, seed=1)
    assert sorted(seen) == list(range(50))


def test_it_finds_a_step_in_a_correlated_field_in_any_order_of_rows():
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(300, 2))
    field = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 0.1)) @ rng.normal(size=300)
    how = sz.Clustering("cross-validation")
    values = field + 8 * (xy[:, 0] > 0.5)
    found, backwards = how.partition(xy, values), how.partition(xy[::-1], values[::-1])
    assert len(found.sizes) == 2
    np.testing.assert_allclose(found.curve["log score"], backwards.curve["log score"])
