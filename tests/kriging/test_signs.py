import numpy as np

from spatialzoo.observations.signs import negative_predictions

RAIN = np.array([0, 0, 0, 1.5, 4, 9, np.nan])


def test_negative_means_and_bounds_are_counted():
    mean = np.array([-0.36, -0.1, 2, 5, np.nan])
    (finding,) = negative_predictions(RAIN, mean, mean - 3, "rain")
    assert "of 4 predictions" in finding
    assert "2 with a negative mean (down to -0.36)" in finding.replace("−", "-")
    assert "3 with a negative lower bound" in finding
    assert "--transform log --zeros half" in finding


def test_a_negative_bound_alone_counts_only_beside_observed_zeros():
    mean = np.array([1.0, 2.0])
    assert negative_predictions(RAIN, mean, mean - 3, "rain")
    assert not negative_predictions(RAIN + 0.1, mean, mean - 3, "rain")


def test_no_finding_without_a_sign_of_a_bound():
    mean = np.array([-1.0, 2.0])
    assert not negative_predictions(RAIN - 0.1, mean, mean - 3, "anomaly")
    assert not negative_predictions(RAIN + 20, mean, mean - 3, "temp")
    assert not negative_predictions(RAIN, np.array([-1e-12]), np.array([-1e-12]), "rain")
