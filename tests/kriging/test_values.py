"""Averages of values under a transform, against conditional simulation on a fine grid."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

import spatialzoo as sz
from spatialzoo.gaussian.supports.moments import normal_with_moments
from spatialzoo.model.locations import Locations
from spatialzoo.terms.matern.averaged import AveragedMatern
from tests import made
from tests.programs import predicted_at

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


def average_of_values(model, setup, draws, shapes, x, with_nugget):
    process = model.linear_predictor(setup).term(AveragedMatern)
    return process.average_of_values(draws, Locations(shapes, x), with_nugget).as_mixture()


@pytest.mark.parametrize("transform", INVERSES)
@pytest.mark.parametrize("frame", [made.points(40), made.areas(4)], ids=["points", "areas"])
def test_block_gp_s_polygon_is_the_average_of_its_points(frame, transform):
    model = sz.BlockGP(anisotropy="none")
    setup = model.checked_setup(sz.Observations(transformed(frame, transform), "z", transform=transform), 1)
    draws = {"sigma": np.array([1.2, 0.8]), "tau": np.array([0.5, 0.3]), "scale": np.array([1.5, 3])}
    draws |= {"alpha": np.zeros(2), "beta": np.zeros((2, 0))}
    box = shapely.box(0.3, 0.3, 2.2, 2.2)
    points = shapely.points(fine_points(box, 24))
    has_areas = isinstance(frame, gpd.GeoDataFrame)
    whole = average_of_values(model, setup, draws, np.array([box]), np.zeros((1, 0)), not has_areas)
    if has_areas:
        parts = average_of_values(model, setup, draws, points, np.zeros((len(points), 0)), with_nugget=False)
    else:
        surface = predicted_at(model, setup, draws, points, np.zeros((len(points), 0)))
        parts = surface.of_draws(surface.mean, surface.sd**2 + draws["tau"] ** 2)
    assert whole.moments(transform)[0] == pytest.approx(parts.moments(transform)[0].mean(), rel=0.02)


def test_block_gp_gives_its_areas_back_and_follows_new_covariates():
    frame, model = transformed(made.areas(4), "log"), sz.BlockGP()
    setup = model.checked_setup(sz.Observations(frame, "z", "w", transform="log"), 1)
    draws = {"sigma": np.array([1.2]), "tau": np.array([0.5]), "scale": np.array([1.5])}
    draws |= {"alpha": np.zeros(1), "beta": np.zeros((1, 1))}
    areas, x = frame.geometry.to_numpy(), frame[["w"]].to_numpy()
    mean, sd = average_of_values(model, setup, draws, areas, x, with_nugget=False).moments("log")
    np.testing.assert_allclose(mean, frame["z"], rtol=1e-8)
    assert (sd < 1e-5 * mean).all()
    changed = average_of_values(model, setup, draws, areas, x + 1, with_nugget=False).moments("log")[0]
    np.testing.assert_allclose(
        changed, predicted_at(model, setup, draws, areas, x + 1).moments("log")[0], 1e-6
    )
    assert (changed > 1.1 * mean).all()


def simulated_averages(frame, box, transform, sill, scale, nugget):
    """The box's average of readings, in 4,000 draws of ordinary kriging's field at 30 by 30 points."""
    xy, new = frame[["x", "y"]].to_numpy(), fine_points(box, 30)
    count, rng = len(xy), np.random.default_rng(0)
    among = sill * np.exp(-cdist(xy, xy) / scale) + nugget * np.eye(count)
    system = np.block([[among, np.ones((count, 1))], [np.ones(count), 0]])
    right = np.vstack([sill * np.exp(-cdist(xy, new) / scale), np.ones(len(new))])
    weights = np.linalg.solve(system, right)
    covariance = sill * np.exp(-cdist(new, new) / scale) - weights.T @ right
    centre = {"log": np.log, "logit": logit}[transform](frame["z"]) @ weights[:-1]
    field = centre + rng.normal(size=(4000, len(new))) @ np.linalg.cholesky(covariance).T
    # A box holds countless readings, so their noise averages out after it has moved the mean.
    noise, mass = np.polynomial.hermite_e.hermegauss(5)
    values = [INVERSES[transform](field + np.sqrt(nugget) * e).mean(axis=1) for e in noise]
    return np.average(values, axis=0, weights=mass)


@pytest.mark.parametrize("transform", INVERSES)
def test_a_polygon_s_average_against_conditional_simulation(transform):
    frame, how = transformed(made.points(120), transform), {"sill": 1.0, "scale": 1.5, "nugget": 0.3}
    boxes = [shapely.box(1, 1, 7, 7), shapely.box(8, 8, 9, 9)]
    draws = np.array([simulated_averages(frame, box, transform, **how) for box in boxes])
    data = sz.Observations(frame, "z", transform=transform)
    for neighbours in (0, 40, 110):
        found = sz.krige(data, gpd.GeoDataFrame(geometry=boxes), neighbours=neighbours, quiet=True, **how)
        np.testing.assert_allclose(found["mean"], draws.mean(axis=1), rtol=0.03)
        np.testing.assert_allclose(found["sd"], draws.std(axis=1), rtol=0.06)
        np.testing.assert_allclose(found[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], 1), 0.06)


def test_the_surface_leaves_the_nugget_out_and_the_model_s_scale_is_the_kriged_logarithm():
    frame, how = transformed(made.points(40), "log"), {"sill": 1.0, "scale": 1.5, "nugget": 0.6}
    data, boxes = sz.Observations(frame, "z", transform="log"), made.cells(2, size=4)
    usual, surface = (sz.krige(data, boxes, of=of, **how)["mean"] for of in (None, "surface"))
    np.testing.assert_allclose(usual / surface, np.exp(0.3))
    logs = sz.krige(sz.Observations(frame.assign(z=np.log(frame["z"])), "z"), boxes, **how)
    geometric = sz.krige(data, boxes, average_scale="model", **how)
    np.testing.assert_allclose(geometric[["lower", "upper"]], np.exp(logs[["lower", "upper"]]))
    assert any("geometric mean" in note for note in geometric.notes)


@pytest.mark.parametrize("neighbours", [0, 8])
def test_sources_with_margins_or_no_estimate_are_the_mean_of_their_parts(neighbours):
    frame = transformed(made.areas(4), "log")
    frame["variance"] = (0.3 * frame["z"]) ** 2 * (frame.index % 2)
    frame.loc[5, "z"] = np.nan
    data = sz.Observations(frame, "z", variance="variance", transform="log")
    west, south, east, north = frame.bounds.to_numpy().T
    halves = shapely.box([west, (west + east) / 2], south, [(west + east) / 2, east], north)
    how = {"sill": 1, "scale": 2, "neighbours": neighbours}
    whole = sz.krige(data, frame[["geometry"]], **how)
    parts = sz.krige(data, gpd.GeoDataFrame(geometry=halves.ravel()), **how)["mean"].to_numpy()
    np.testing.assert_allclose(parts.reshape(2, -1).mean(axis=0), whole["mean"], rtol=5e-3)
    geometric = sz.krige(data, frame[["geometry"]], average_scale="model", **how)
    np.testing.assert_allclose(whole[["mean", "sd"]], geometric[["mean", "sd"]], rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("transform", INVERSES)
@pytest.mark.parametrize("support", ["points", "areas"])
def test_intervals_hold_the_average_of_the_values(support, transform):
    """Over 40 fields of sd 1, with an estimated covariance. Targets are squares of three sizes."""
    side, inverse = 48, INVERSES[transform]
    xy = fine_points(shapely.box(0, 0, 12, 12), side)
    factor = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 2))
    corners = [(x, y, 1) for x in (0.5, 4.25, 9.5) for y in (1, 5.5, 10.25)]
    corners += [(x, y, 2.5) for x in (1.75, 6.25) for y in (2.25, 6.75)] + [(0.5, 0.5, 11)]
    boxes = [shapely.box(x, y, x + width, y + width) for x, y, width in corners]

    def averages(values, polygons):
        return np.array([values[shapely.contains_xy(polygon, *xy.T)].mean() for polygon in polygons])

    held, ratios = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        field = factor @ rng.normal(size=side**2) - 1
        if support == "points":
            rows = rng.choice(side**2, 200, replace=False)
            source = gpd.GeoDataFrame(geometry=shapely.points(xy[rows]))
            source["z"] = inverse(field[rows] + rng.normal(0, 0.5, 200))
            values = inverse(field[:, None] + rng.normal(0, 0.5, (side**2, 200))).mean(axis=1)
        else:
            values, source = inverse(field), made.cells(8, size=1.5)
            source["z"] = averages(values, source.geometry)
        data, truth = sz.Observations(source, "z", transform=transform), averages(values, boxes)
        found = sz.krige(data, gpd.GeoDataFrame(geometry=boxes), anisotropy="none", quiet=True)
        held.append((found["lower"] <= truth) & (truth <= found["upper"]))
        ratios.append(truth / found["mean"])
    by_size = [part.mean().round(3) for part in np.split(np.array(held), [9, 13], axis=1)]
    print(f"{support}, {transform}: covered {np.mean(held):.3f} {by_size}; truth/mean {np.mean(ratios):.3f}")
    assert 0.90 <= np.mean(held) <= 0.99
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)
