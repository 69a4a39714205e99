"""The spline's basis against SciPy's smoothing spline, which solves the same problem in another way."""

import numpy as np
from scipy.interpolate import make_smoothing_spline

from spatialzoo.formula.splines import Spline, knots_for

X = np.sort(np.random.default_rng(0).uniform(3, 40, 14))


def test_a_ridge_on_the_coefficients_is_a_penalty_on_curvature():
    spline = Spline.of(X, X)
    fine = np.linspace(X[0], X[-1], 20_001)
    curvature = np.diff(spline.at(fine), 2, axis=0) / np.diff(fine)[0] ** 2
    roughness = np.sum(curvature[:, 0] ** 2) * np.diff(fine)[0]

    def design(x):
        return np.column_stack([np.ones(len(x)), x, spline.at(x)])

    y = np.sin(X / 4)
    ridge = np.diag(np.r_[0, 0, np.full(spline.size, 3 * roughness)])
    coefficients = np.linalg.solve(design(X).T @ design(X) + ridge, design(X).T @ y)
    np.testing.assert_allclose(
        design(fine) @ coefficients, make_smoothing_spline(X, y, lam=3)(fine), atol=1e-4
    )


def test_it_goes_on_as_a_straight_line_beyond_the_data():
    spline = Spline.of(X, knots_for(X, 8))
    for end, outwards in ((X[0], -1), (X[-1], 1)):
        slope = (spline.at(np.array([end])) - spline.at(np.array([end - 1e-5 * outwards]))) / 1e-5
        far = np.array([1.0, 500.0])
        expected = spline.at(np.array([end])) + far[:, None] * slope
        np.testing.assert_allclose(spline.at(end + outwards * far), expected, atol=1e-5)


def test_it_has_no_straight_line_of_its_own_and_no_unit():
    values = Spline.of(X, knots_for(X, 8)).at(X)
    np.testing.assert_allclose(np.vander(X, 2).T @ values, 0, atol=1e-9)
    np.testing.assert_allclose(np.mean(np.sum(values**2, axis=1)), 1)
    other = 1e6 + 1e3 * X
    in_another_unit = Spline.of(other, knots_for(other, 8)).at(other)
    np.testing.assert_allclose(in_another_unit @ in_another_unit.T, values @ values.T, atol=1e-7)
