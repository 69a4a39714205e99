"""A cluster that the user names for a new row is the one that predicts it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import spatialzoo as sz
from spatialzoo.io.table import Table
from tests import dense
from tests.programs import predicted_at

DRAWS = {
    "alpha": np.array([[0.0, 5.0]]),
    "beta": np.zeros((1, 2, 0)),
    "sigma": np.array([[1.0, 2.0]]),
    "range": np.array([[0.5, 0.8]]),
    "tau": np.array([[0.1, 0.3]]),
}


def halves(west, east):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(60, 3)), columns=["x", "y", "z"])
    return frame.assign(zone=np.where(frame["x"] < 0.5, west, east))


def prepared(west, east, **settings):
    model = sz.CGP0(clusters="zone", anisotropy="none", **settings)
    return model, model.checked_setup(sz.Observations(halves(west, east), "z"), 1)


def table(**columns):
    return Table(pd.DataFrame(columns), "new.csv")


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (("west", "east"), ["west", None, " east"]),
        ((10, 9), [10.0, np.nan, 9.0]),
        (("10", "09"), ["10", "", "9"]),
        (("b", "7"), ["b", "NA", 7]),
    ],
)
def test_labels_are_matched_as_the_fit_read_them(fitted, new):
    model, setup = prepared(*fitted)
    assert set(setup["group"][setup["xy"][:, 0] < 0.5]) == {1}
    assert model.linear_predictor(setup).clusters.named_in(table(Zone=new)).tolist() == [1, -1, 0]


def test_an_unseen_label_is_refused_with_its_row():
    model, setup = prepared(1, 2)
    new = table(zone=["1", "3", "north"])
    with pytest.raises(sz.InputError, match=r"row 2 \('3'\), row 3 \('north'\)"):
        model.linear_predictor(setup).clusters.named_in(new)
    assert model.linear_predictor(setup).clusters.named_in(new, refuse_unseen=False).tolist() == [0, -1, -1]


def test_no_column_gives_no_clusters(capsys):
    model, setup = prepared(1, 2)
    assert model.linear_predictor(setup).clusters.named_in(table(other=[1])) is None
    assert sz.CGP0(clusters="bic").linear_predictor(setup).clusters.named_in(table(bic=[1])) is None
    without_labels = replace(setup, constants=setup.constants.drop_vars("cluster_label"))
    assert model.linear_predictor(without_labels).clusters.named_in(table(zone=[1])) is None
    assert "'zone' is not used" in capsys.readouterr().err


@pytest.mark.parametrize("membership", ["soft", "nearest"])
def test_a_point_or_a_polygon_is_predicted_from_the_cluster_given(membership):
    model, setup = prepared(0, 1, membership=membership)
    spot = np.array([[0.4, 0.5]])
    point = shapely.points(spot)[0]
    shapes = np.array([point, point.buffer(1e-4), point])
    cluster, x = np.array([1, 1, -1]), np.zeros((3, 0))
    east = halves(0, 1).query("zone == 1")
    xy = east[["x", "y"]].to_numpy()
    cross = 4 * dense.matern(xy, spot, 0.8)[:, 0]
    weights = np.linalg.solve(4 * dense.matern(xy, xy, 0.8) + 0.09 * np.eye(len(xy)), cross)
    found = predicted_at(model, setup, DRAWS, shapes, x, cluster)
    np.testing.assert_allclose(found.mean[:2, 0], 5 + weights @ (east["z"] - 5), rtol=1e-3)
    np.testing.assert_allclose(found.sd[:2, 0] ** 2, 4 - weights @ cross, rtol=5e-3)
    assert found.mean[2] == pytest.approx(predicted_at(model, setup, DRAWS, shapes, x).mean[2])
    np.testing.assert_allclose(found.nugget[:, 0], [0.09, 0, 0.01])
    all_known = predicted_at(model, setup, DRAWS, shapes[:1], x[:1], cluster[:1])
    assert all_known.mean[0] == pytest.approx(found.mean[0])


def test_the_labels_are_saved_with_the_fit(tmp_path):
    data = sz.Observations(halves("west", "öst"), "z")
    sz.CGP(clusters="zone").fit(data, method="laplace", quiet=True).save(tmp_path / "fit")
    fit = sz.load(tmp_path / "fit")
    assert fit.cluster_of(table(zone=["öst", "west"])).tolist() == [1, 0]
