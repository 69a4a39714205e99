"""Averages of values under a transform, against conditional simulation on a fine grid."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit

import spatialzoo as sz
from spatialzoo.fields.supports.moments import normal_with_moments
from tests import made

INVERSES = {"log": np.exp, "logit": expit}


def fine_points(box, side):
    west, south, east, north = box.bounds
    unit = (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
    return [west, south] + unit * [east - west, north - south]


def transformed(frame, transform):
    standard = (frame["z"] - frame["z"].mean()) / frame["z"].std()
    return frame.assign(z=INVERSES[transform](standard - 1))


@settings(max_examples=15)
@given(st.floats(-6, 3), st.floats(0.01, 2), st.sampled_from(list(INVERSES)))
def test_a_normal_is_found_again_from_its_moments(centre, sd, transform):
    def moment(power):
        def term(z):
            return INVERSES[transform](centre + sd * z) ** power * stats.norm.pdf(z)

        return integrate.fixed_quad(term, -12, 12, n=200)[0]

    found = normal_with_moments(np.array([moment(1)]), np.array([moment(2) - moment(1) ** 2]), transform)
    assert np.ravel(found) == pytest.approx([centre, sd**2], abs=5e-3)


@pytest.mark.parametrize("transform", INVERSES)
@pytest.mark.parametrize("frame", [made.points(40), made.areas(4)], ids=["points", "areas"])
def test_block_gp_s_polygon_is_the_average_of_its_points(frame, transform):
    model = sz.BlockGP(anisotropy="none")
    setup = model.checked_setup(sz.Observations(transformed(frame, transform), "z", transform=transform), 1)
    draws = {"sigma": np.array([1.2, 0.8]), "tau": np.array([0.5, 0.3]), "scale": np.array([1.5, 3])}
    box = shapely.box(0.3, 0.3, 2.2, 2.2)
    points = shapely.points(fine_points(box, 24))
    whole = model.average_of_values(setup, draws, np.array([box]), np.zeros((1, 0)))
    if isinstance(frame, gpd.GeoDataFrame):
        parts = model.average_of_values(setup, draws, points, np.zeros((len(points), 0)))
    else:
        surface = model.field_at(setup, draws, points, np.zeros((len(points), 0)))
        parts = surface.of_draws(surface.mean, surface.sd**2 + draws["tau"] ** 2)
    assert whole.moments(transform)[0] == pytest.approx(parts.moments(transform)[0].mean(), rel=0.02)


def test_block_gp_gives_its_areas_back_and_follows_new_covariates():
    frame, model = transformed(made.areas(4), "log"), sz.BlockGP()
    setup = model.checked_setup(sz.Observations(frame, "z", "w", transform="log"), 1)
    draws = {"sigma": np.array([1.2]), "tau": np.array([0.5]), "scale": np.array([1.5])}
    areas, x = frame.geometry.to_numpy(), frame[["w"]].to_numpy()
    mean, sd = model.average_of_values(setup, draws, areas, x).moments("log")
    np.testing.assert_allclose(mean, frame["z"], rtol=1e-8)
    assert (sd < 1e-5 * mean).all()
    changed = model.average_of_values(setup, draws, areas, x + 1).moments("log")[0]
    np.testing.assert_allclose(changed, model.field_at(setup, draws, areas, x + 1).moments("log")[0], 1e-6)
    assert (changed > 1.1 * mean).all()
