"""Predictive distributions under each family, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from spatialzoo.evaluate.scores import score
from spatialzoo.families import predictive
from spatialzoo.families.family import Outcomes
from spatialzoo.families.members import Member
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.normal import Wanted
from tests.families.reference import distribution

TAU = 0.4
PSI = {"tau": TAU, "zero_probability": 0.25, "correlation": 0.1, "power": 1.4, "dispersion": 2.0}
WITH_ANY_BOUND = [name for name, family in FAMILIES.items() if family.most_censored_counts is None]
WITH_SHORT_RANGES = [name for name, family in FAMILIES.items() if family.most_censored_counts]


def given_field(family, field, size):
    return distribution(family, field, size if FAMILIES[family].link else 0, PSI)


def scored(family, y, size, mean, sd, side=0, uniform=0.5, draws=200, half_width=0):
    kind = FAMILIES[family]
    known = np.full(len(y), float(size) if kind.link else 0.0)
    surface = Mixture.of_draws(np.full((len(y), draws), mean), sd**2).with_nugget(
        np.full((1, 1), TAU**2 * (not kind.link))
    )
    held = (
        Outcomes(kind, np.asarray(y, float), known, np.full(len(y), side), half_width),
        np.broadcast_to(uniform, len(y)),
    )
    member = Member.of_single_rows(kind, surface, kind.psi_in(PSI))
    return predictive.summary(surface, [member], None, Wanted(np.full(len(y), not kind.link), known), held)


@pytest.mark.parametrize("side", [-1, 0, 1])
@pytest.mark.parametrize(("y", "size"), [(1, 5), (4, 30), (900, 3000)])
@pytest.mark.parametrize("family", WITH_ANY_BOUND)
def test_the_log_score_integrates_the_field_out(family, y, size, side):
    is_count = bool(FAMILIES[family].link)
    y, fields = y if is_count else y / size, np.linspace(-7, 5, 12_001)
    law = given_field(family, fields, size)
    mass = {-1: law.cdf(y), 0: law.pmf(y) if is_count else law.pdf(y), 1: law.sf(y - is_count)}[side]
    expected = np.log(integrate.trapezoid(mass * stats.norm.pdf(fields, -1, 0.6), fields))
    assert scored(family, [y], size, -1.0, 0.6, side)["log_score"] == pytest.approx(
        expected, abs=0.02 if side else 1e-3
    )


def log_mass_of_range(law, low, high, is_count):
    if is_count:
        return special.logsumexp(law.logpmf(np.arange(low, high + 1)[:, None]), axis=0)
    return np.log(np.minimum(law.cdf(high), law.sf(low)) - np.minimum(law.cdf(low), law.sf(high)))


@pytest.mark.parametrize("sd", [0.05, 0.6])
@pytest.mark.parametrize(
    ("low", "high", "size"), [(1, 4, 10), (1, 49, 60), (900, 930, 3000), (100, 249, 500)]
)
@pytest.mark.parametrize("family", WITH_ANY_BOUND)
def test_the_log_score_of_a_range(family, low, high, size, sd):
    is_count = bool(FAMILIES[family].link)
    low, high = (low, high) if is_count else (low / size - 1, high / size - 1)
    fields = -1 + sd * np.linspace(-7, 7, 1401)
    mass = np.exp(log_mass_of_range(given_field(family, fields, size), low, high, is_count))
    expected = np.log(integrate.trapezoid(mass * stats.norm.pdf(fields, -1, sd), fields))
    found = scored(family, [(low + high) / 2], size, -1.0, sd, side=2, draws=5, half_width=(high - low) / 2)
    assert found["log_score"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("y", "size"), [(0, 3), (0, 300), (1, 5), (5, 5), (4, 30), (200, 700)])
@pytest.mark.parametrize("family", [*WITH_SHORT_RANGES, "tweedie"])
def test_the_log_score_of_zeros_and_other_values(family, y, size):
    fields = np.linspace(-7, 5, 601)
    law = given_field(family, fields, size)
    mass = law.pdf(y) if family == "tweedie" else law.pmf(y)
    expected = np.log(integrate.trapezoid(mass * stats.norm.pdf(fields, -1, 0.6), fields))
    assert scored(family, [y], size, -1.0, 0.6, draws=5)["log_score"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("low", "high", "side"), [(1, 4, 2), (0, 9, -1), (3, 18, 2)])
@pytest.mark.parametrize("family", WITH_SHORT_RANGES)
def test_the_log_score_of_a_short_range(family, low, high, side):
    fields = np.linspace(-7, 5, 601)
    mass = np.exp(log_mass_of_range(given_field(family, fields, 30), low, high, True))
    expected = np.log(integrate.trapezoid(mass * stats.norm.pdf(fields, -1, 0.6), fields))
    half_width = (high - low) / 2 * (side == 2)
    found = scored(family, [high - half_width], 30, -1.0, 0.6, side, draws=5, half_width=half_width)
    assert found["log_score"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("correlation", [1e-4, 0.02, 0.7])
@pytest.mark.parametrize(("trials", "within"), [(40, 1e-5), (500, 1e-4), (3000, 0.005)])
def test_the_beta_binomials_distribution_function(trials, within, correlation):
    y = np.linspace(0, trials, 41).round()
    rows = Outcomes(FAMILIES["betabinomial"], y, np.full(41, float(trials)), np.zeros(41))
    psi = {"correlation": correlation}
    for field in (-2.0, 0.3):
        found = rows.family.below(rows, np.full((1, 41), field), 0, psi)[0]
        masses = distribution("betabinomial", field, trials, psi).pmf(np.arange(trials))
        np.testing.assert_allclose(found, np.r_[0, masses.cumsum()][y.astype(int)], atol=within)


@pytest.mark.parametrize("field", [-14.0, -9.0, 0.0, 3.0])
@pytest.mark.parametrize("family", ["poisson", "negbin", "binomial"])
def test_censored_counts_far_in_a_tail(family, field):
    rows = Outcomes(FAMILIES[family], np.array([250.0, 200]), np.full(2, 5000.0), np.array([2, -1]), [50, 0])
    law = given_field(family, field, 5000)
    expected = [log_mass_of_range(law, low, high, True)[0] for low, high in ((200, 300), (0, 200))]
    found = rows.log_density(np.full(2, field), 0, rows.family.psi_in(PSI))
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("family", ["poisson", "normal"])
def test_a_range_has_a_uniform_pit_and_no_error_within_it(family):
    rng = np.random.default_rng(0)
    y = given_field(family, rng.normal(1, 0.3, 400), 1).rvs(random_state=rng)
    hidden = (y >= 1) & (y <= 4)
    censoring = {
        "side": 2 * hidden,
        "half_width": 1.5 * hidden,
        "uniform": rng.uniform(size=400),
        "draws": 50,
    }
    found = scored(family, np.where(hidden, 2.5, y), 1, 1.0, 0.3, **censoring)
    assert stats.kstest(found["pit"], "uniform").pvalue > 0.001
    frame = pd.DataFrame(found).assign(censored=2 * hidden, mean=3.9, count_mean=3.9)[hidden]
    frame = frame if family == "poisson" else frame.drop(columns="count_mean")
    assert (score(frame)["rmse"], frame["observed_upper"].min()) == (0, 4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_randomised_pit_is_uniform_when_the_model_is_right(family):
    rng = np.random.default_rng(0)
    y = given_field(family, rng.normal(-1, 0.6, 800), 3).rvs(random_state=rng)
    found, wrong = (
        scored(family, y, 3, mean, 0.6, uniform=rng.uniform(size=800))["pit"] for mean in (-1.0, -0.4)
    )
    assert stats.kstest(found, "uniform").pvalue > 0.001 > stats.kstest(wrong, "uniform").pvalue


def test_a_counts_crps_and_interval_are_those_of_the_closed_form():
    found, law, k = scored("poisson", [2, 9], 12, np.log(0.5), 0.0), stats.poisson(6), np.arange(80)
    expected = [((law.cdf(k) - (k >= y)) ** 2).sum() for y in (2, 9)]
    np.testing.assert_allclose(found["crps"], expected, rtol=0.03)
    assert (found["count_lower"][0], found["count_upper"][0]) == law.interval(0.95)
    np.testing.assert_allclose([found["mean"], found["count_mean"]], [[0.5, 0.5], [6, 6]])


@given(
    st.sampled_from([name for name, family in FAMILIES.items() if family.is_discrete]),
    st.floats(-12, 4),
    st.floats(0, 3),
    st.integers(1, 500),
)
def test_predictions_of_counts_are_possible(family, mean, sd, size):
    found = {name: x[0] for name, x in scored(family, [1], size, mean, sd, draws=5).items()}
    most = 1 if FAMILIES[family].link == "logit" else np.inf
    assert 0 <= found["lower"] <= found["upper"] <= most
    assert 0 <= found["count_lower"] <= found["count_upper"] <= most * size
    assert found["log_score"] <= 1e-6
    assert 0 <= found["pit"] <= 1
