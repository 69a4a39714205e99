"""The rules for K."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import spatialzoo as sz
from spatialzoo.partition import choose
from spatialzoo.partition.regression import ClusterRegression
from spatialzoo.partition.sites import Sites

NOISE = Path(__file__).parents[1] / "faults/papers/noise.csv"


@pytest.mark.parametrize("rule", choose.RULES)
def test_noise_is_one_cluster(rule):
    assert len(sz.cluster(sz.Observations(NOISE, "value", crs="planar"), rule).sizes) == 1


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_the_regression_is_least_squares_even_where_terms_repeat(seed):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(50) % 4
    covariates = np.column_stack([1e6 + rng.normal(size=50), labels == 2])
    basis, values = rng.uniform(size=(50, 5)), rng.normal(1e4, 1, 50)
    design = np.column_stack([covariates - covariates.mean(axis=0), basis, np.eye(4)[labels]])
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=1e-9)[0]
    found = ClusterRegression(covariates, sparse.csr_array(basis)).residual_squares(values, [labels])
    assert found[0] == pytest.approx(residuals @ residuals, rel=1e-6)


@pytest.mark.parametrize(("rule", "per_term"), [("aic", 2), ("bic", np.log(2000))])
def test_clusters_fixed_beforehand_get_the_textbook_criterion(rule, per_term):
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(2000, 2))
    sites = Sites.build(xy, 0)
    side = (xy[:, 0] > 0.5).astype(int)
    values = rng.normal(5 * side)
    fixed = [np.zeros(2000, dtype=int), (sites.xy[:, 0] > 0.5).astype(int)]
    search = choose.ClusteredField(xy, values, np.zeros((2000, 0)), sites, lambda _: fixed)
    variance = np.mean((values - np.array([values[side == k].mean() for k in (0, 1)])[side]) ** 2)
    found = choose.criterion(rule, search, [0 * side, side], seed=1)
    assert found[1] == pytest.approx(2000 * np.log(variance) + 2 * per_term, abs=2)


def test_aic_and_bic_take_their_least_values_and_differ():
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(200, 2))
    values = np.sin(14 * xy[:, 0]) * np.sin(11 * xy[:, 1]) + rng.normal(0, 0.3, 200)
    aic, bic = (sz.Clustering(rule).partition(xy, values) for rule in ("aic", "bic"))
    assert len(aic.sizes) == aic.curve["AIC"].argmin() + 1
    assert len(bic.sizes) == bic.curve["BIC"].argmin() + 1
    assert len(aic.sizes) > len(bic.sizes)


@pytest.mark.parametrize("rule", ["aic", "bic", "elbow"])
def test_a_trend_that_the_basis_can_follow_is_one_cluster(rule):
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(200, 2))
    assert len(sz.Clustering(rule).partition(xy, rng.normal(6 * xy[:, 0])).sizes) == 1


@pytest.mark.parametrize("rule", choose.RULES)
def test_tiny_constant_and_exact_fields(rule):
    xy = np.random.default_rng(0).uniform(size=(40, 2))
    how = sz.Clustering(rule, lattice=0)
    assert len(how.partition(xy[:4], np.arange(4.0)).sizes) == 1
    assert len(how.partition(xy, np.ones(40)).sizes) == 1
    assert len(how.partition(xy, 1.0 * (xy[:, 0] > 0.5)).sizes) == 2
