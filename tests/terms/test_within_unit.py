"""The Bradley model's surface at a fitted station."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

import spatialzoo as sz
from tests.programs import predicted_at


def stations(seed, known, count=100):
    """Stations with 1 to 8 readings; and the truth with a new reading at each, and at as many new places."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 100, (2 * count, 2))
    surface = 10 + np.linalg.cholesky(np.exp(-cdist(xy, xy) / 20)) @ rng.normal(size=len(xy))
    places = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "surface": surface})

    def read(rows):
        variance = rng.uniform(0.05, 1, len(rows)) if known else 0.25
        return rows.assign(var=variance, reading=rng.normal(rows["surface"], np.sqrt(variance)))

    train = read(places.iloc[np.repeat(np.arange(count), rng.integers(1, 9, count))])
    return sz.Observations(train, "reading", variance="var" if known else None), read(places)


@pytest.mark.parametrize("known", [False, True])
def test_a_station_is_conditioned_on_its_own_readings(known):
    data, new = stations(1, known, count=30)
    model = sz.Bradley()
    setup = model.checked_setup(data, 1)
    draws = model.linear_predictor(setup).prior_draws(2, np.random.default_rng(0))
    within, nugget = float(setup["within_unit"]), float(setup["nugget"])
    assert within > 0.01
    on_rows = model.linear_predictor(setup).at_rows(draws, 0)
    xy = new[["x", "y"]].to_numpy()[:30]
    found, rounded, beside = (
        predicted_at(model, setup, draws, shapely.points(xy + shift), np.zeros((30, 0)))
        for shift in (0, 1e-5, 0.1)
    )
    for station, place in enumerate(xy):
        rows = (setup["xy"] == place).all(axis=1)
        weights = within * np.linalg.inv(within + np.diag(nugget + setup.errors[rows])).sum(axis=0)
        expected = on_rows[:, rows][:, 0] + (setup["response"][rows] - on_rows[:, rows]) @ weights
        np.testing.assert_allclose(found.mean[station], expected, rtol=1e-6)
        np.testing.assert_allclose(found.sd[station] ** 2, within * (1 - weights.sum()), rtol=1e-6)
    np.testing.assert_allclose(rounded.mean, found.mean, atol=1e-3)
    assert np.nanmedian(beside.sd**2) == pytest.approx(within)


@pytest.mark.slow
@pytest.mark.parametrize("known", [False, True])
def test_intervals_hold_at_stations_and_at_new_places(known):
    coverage = []
    for seed in range(20):
        data, new = stations(seed, known)
        fit = sz.Bradley().fit(data, seed=seed, method="laplace", quiet=True)
        for of in ("surface", "reading"):
            found = fit.predict(new, of=of, quiet=True).dropna(subset="mean")
            inside = found[of].between(found["lower"], found["upper"])
            coverage.append(pd.DataFrame({"of": of, "fitted": found.index < 100, "inside": inside}))
    shares = pd.concat(coverage).groupby(["of", "fitted"])["inside"].mean()
    assert len(shares) == 4
    assert shares.between(0.92, 0.98).all(), shares
