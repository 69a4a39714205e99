"""Rates with stated variances, under a transform: bias and coverage on simulated maps."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special
from scipy.spatial.distance import cdist

import spatialzoo as sz

SIDE, SMOOTH_SD, OWN_SD = 10, 0.3, 0.15
XY = np.indices((SIDE, SIDE)).reshape(2, -1).T.astype(float)
COVARIANCE = SMOOTH_SD**2 * np.exp(-((cdist(XY, XY) / 4) ** 2)) + OWN_SD**2 * np.eye(len(XY))


def simulated(seed, kind):
    """About 10 cases in each area, and never none."""
    rng = np.random.default_rng(seed)
    people = np.round(rng.lognormal(np.log(1000), 0.3, len(XY)))
    truth = 0.01 * np.exp(np.linalg.cholesky(COVARIANCE) @ rng.normal(size=len(XY)))
    rate = np.maximum(rng.binomial(people.astype(int), truth), 1) / people
    variance = {
        "own": rate * (1 - rate) / people,
        "survey": rate / people * rng.lognormal(0, 0.2, len(XY)),
        "true": truth / people,
    }[kind]
    return pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "rate": rate, "variance": variance, "truth": truth})


def kriged(y, errors):
    """The posterior mean and sd under the true covariance."""
    gain = errors[:, None] * np.linalg.inv(COVARIANCE + 100 + np.diag(errors))
    return y - gain @ y, np.sqrt(errors * (1 - np.diag(gain)))


@pytest.mark.parametrize(
    ("kind", "transform"), [("own", "log"), ("own", "logit"), ("survey", "log"), ("true", "log")]
)
def test_rates_are_unbiased_and_their_intervals_hold(kind, transform):
    forward, inverse = (np.log, np.exp) if transform == "log" else (special.logit, special.expit)
    found = []
    for seed in range(20):
        frame = simulated(seed, kind)
        data = sz.Observations(frame, "rate", variance="variance", transform=transform)
        for errors in (data.errors, (frame["variance"] / frame["rate"] ** 2).to_numpy()):
            mean, sd = kriged(data.y, errors)
            bias = inverse(mean + sd**2 / 2).mean() / frame["truth"].mean() - 1
            found.append((bias, np.mean(abs(forward(frame["truth"]) - mean) < 1.96 * sd)))
    (bias, coverage), (bias_at_own_value, _) = np.reshape(found, (-1, 2, 2)).mean(axis=0)
    assert abs(bias) < 0.02 < 0.04 < bias_at_own_value
    assert 0.92 < coverage < 0.98


@pytest.mark.parametrize("margins", ["in proportion", "unrelated"])
def test_incomes_keep_the_delta_method(margins):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        income = rng.lognormal(np.log(60_000), 0.45, len(XY))
        sd = rng.lognormal(np.log(0.12), 0.3, len(XY)) * (income if margins == "in proportion" else 60_000)
        frame = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "income": income, "variance": sd**2})
        data = sz.Observations(frame, "income", variance="variance", transform="log")
        np.testing.assert_allclose(data.errors, (sd / income) ** 2)


def test_weights_ignore_the_order_of_rows_the_unit_and_rows_that_are_held_out():
    frame = simulated(0, "own")

    def read(rows):
        return sz.Observations(rows, "rate", variance="variance", transform="log")

    per_thousand = frame.assign(rate=frame["rate"] * 1e3, variance=frame["variance"] * 1e6)
    np.testing.assert_allclose(read(per_thousand[::-1]).errors[::-1], read(frame).errors)
    kept = read(frame).keeping(np.arange(len(frame)) < 80)
    np.testing.assert_allclose(kept.errors[:80], read(frame[:80]).errors)


@pytest.mark.slow
def test_a_fit_of_rates_is_unbiased_and_its_intervals_hold():
    bias, coverage = [], []
    for seed in range(20):
        frame = gpd.GeoDataFrame(simulated(seed, "own"), geometry=shapely.box(*XY.T, *(XY + 1).T))
        data = sz.Observations(frame, "rate", variance="variance", transform="logit")
        found = sz.BYM2().fit(data, chains=1, warmup=200, draws=300).predict(frame)
        bias.append(found["mean"].mean() / frame["truth"].mean() - 1)
        coverage.append(frame["truth"].between(found["lower"], found["upper"]).mean())
    print(np.mean(bias), np.mean(coverage))
    assert abs(np.mean(bias)) < 0.02
    assert 0.9 < np.mean(coverage) < 0.99
