"""No claim from nothing: the rules for K, and the verdict on nonstationarity."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import spatialzoo as sz
from spatialzoo.partition.choose import RULES

pytestmark = pytest.mark.slow
SEEDS = range(100, 120)


def noise(kind, rng):
    """Places, and values that have nothing to do with them."""
    count = {"few": 40, "stations": 100}.get(kind, 300)
    xy, values = rng.uniform(size=(count, 2)), rng.normal(size=count)
    if kind == "stations":
        return xy.repeat(5, axis=0), rng.normal(values.repeat(5), 0.2)
    return xy, np.exp(values) if kind == "skewed" else values


@pytest.mark.parametrize("kind", ["normal", "skewed", "few", "stations"])
@pytest.mark.parametrize("rule", RULES)
def test_a_rule_seldom_claims_clusters_in_noise(rule, kind):
    found = [sz.Clustering(rule).partition(*noise(kind, np.random.default_rng(seed))) for seed in SEEDS]
    assert sum(len(partition.sizes) > 1 for partition in found) <= 2


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_finds_true_steps(rule):
    right = 0
    for seed in SEEDS:
        xy, values = noise("normal", np.random.default_rng(seed))
        strip = np.digitize(xy[:, 0], [0.3, 0.7])
        found = sz.Clustering(rule).partition(xy, values + 4 * strip)
        right += len(found.sizes) == 3 and adjusted_rand_score(strip, found.labels) > 0.85
    assert right >= 16


def test_the_verdict_seldom_says_that_nonstationarity_matters_in_a_stationary_field():
    claims = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        xy = rng.uniform(size=(250, 2))
        covariance = np.exp(-cdist(xy, xy) / 0.15) + 0.1 * np.eye(len(xy))
        values = np.linalg.cholesky(covariance) @ rng.normal(size=len(xy))
        data = sz.Observations(pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": values}), "z")
        models = {"gp": sz.GP(), "cgp0": sz.CGP0(), "cgp": sz.CGP()}
        verdict = sz.compare(models, data, method="laplace", seed=seed, quiet=True).verdict
        (sentence,) = (sentence for sentence in verdict if sentence.startswith("Nonstationarity"))
        claims += "matters" in sentence
    assert claims <= 2
