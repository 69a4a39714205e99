"""Kriging of many close points, tile by tile, against one dense solve for each draw."""

import numpy as np
import pytest
from scipy import sparse

from spatialzoo.gaussian.kriging.dense import ClusterDraws, condition
from spatialzoo.gaussian.kriging.far_field import tiles_of
from spatialzoo.gaussian.ranges import Correlations
from spatialzoo.gaussian.supports.kernel import Nodes
from tests import dense

LOCATIONS = np.random.default_rng(0).uniform(0, 20, (500, 2))
TARGETS = {
    "grid": np.indices((50, 40)).reshape(2, -1).T / 12 + 5,
    "line": np.column_stack([np.linspace(-1, 6, 1500), np.full(1500, 3.0)]),
    "one place": np.tile(LOCATIONS[0], (400, 1)),
    "some scattered": np.vstack([np.indices((30, 30)).reshape(2, -1).T / 30, LOCATIONS[:300] + 0.1]),
}


@pytest.mark.parametrize(("smoothness", "reach"), [(0.5, 1.0), (0.5, 40.0), (2.5, 6.0)])
@pytest.mark.parametrize("layout", TARGETS)
def test_tiles_give_what_a_dense_solve_does(layout, smoothness, reach):
    rng, points = np.random.default_rng(1), TARGETS[layout]
    assert tiles_of(points, LOCATIONS)
    y = np.sin(LOCATIONS).sum(axis=1) + rng.normal(0, 0.1, 500)
    columns, c = np.column_stack([y, np.ones(500)]), np.array([[1, 0.2], [1, -0.1], [1, 0]])
    sigma, tau = np.array([1, 2, 0.7]), np.array([0.01, 0.1, 0.5])
    correlations = Correlations(smoothness, np.full(3, reach))
    cluster = ClusterDraws(LOCATIONS, columns, np.zeros(500), c, sigma, correlations, tau)
    order, no_area = rng.permutation(len(points)), np.zeros(len(points))
    weights = sparse.eye_array(len(points), format="csr")[order]
    mean, variance = condition(cluster, Nodes(points, no_area, no_area), weights)

    among = dense.matern(LOCATIONS, LOCATIONS, reach, smoothness)
    cross = dense.matern(LOCATIONS, points[order], reach, smoothness)
    for draw in range(3):
        solved = np.linalg.solve(among + (tau[draw] / sigma[draw]) ** 2 * np.eye(500), cross)
        expected = sigma[draw] ** 2 * (1 - (solved * cross).sum(axis=0))
        np.testing.assert_allclose(variance[:, draw], expected, rtol=1e-4)
        assert (np.abs(mean[:, draw] - columns @ c[draw] @ solved) < 1e-4 * np.sqrt(expected)).all()


def test_scattered_points_get_no_tile():
    assert not tiles_of(LOCATIONS + 0.1, LOCATIONS)
