"""Stan's likelihood of one censored count, and its gradient, against sums of SciPy's masses."""

import numpy as np
import pytest
import stanli
from scipy import special, stats

from spatialzoo.engines.source import with_includes

PROGRAM = """
functions {
  #include include/family_%s.stan
}
data {
  int N, K;
  array[2] vector[N] y;
  vector[N] size;
  array[5] int n_bounded;
}
parameters {
  vector[N] eta;
  vector<lower=0>[1] tau;
  vector<lower=0>[K] beyond;
}
model {
  y ~ observed(eta, size, n_bounded, tau, beyond);
}
"""
FAMILIES = ["poisson", "negbin", "binomial"]
BELOW, ABOVE, WIDE, SHORT = range(4)


def program_of(family, kind, low, high, size):
    n_bounded = [*(int(kind == k) for k in range(4)), high - low if kind == SHORT else 0]
    y = {BELOW: [[high], [high]], ABOVE: [[low], [low]]}.get(kind, [[low], [high]])
    data = {"N": 1, "K": {WIDE: 2, SHORT: 0}.get(kind, 1), "y": np.array(y, float), "n_bounded": n_bounded}
    return stanli.Model(stan_code=with_includes(PROGRAM % family), data=data | {"size": [float(size)]})


def by_stan(program, eta, log_tau):
    """The log likelihood and its gradient, with any thresholds integrated out on a grid."""
    count = program.n_unconstrained - 2
    line = np.arange(-22, 12, 0.25) if count < 2 else np.arange(-16, 8, 0.4)
    grid = np.stack(np.meshgrid(*[line] * count), axis=-1).reshape(-1, count) if count else [[]]
    density, gradient = zip(*(program.log_prob_grad(np.r_[eta, log_tau, u]) for u in grid), strict=True)
    assert np.isfinite(gradient).all()
    # The Jacobian of tau is no part of the likelihood.
    return special.logsumexp(density) - log_tau, special.softmax(density) @ np.array(gradient)[:, :2] - [0, 1]


def by_scipy(family, low, high, size, eta, log_tau):
    shape = np.exp(-2 * log_tau)
    law = {
        "poisson": lambda: stats.poisson(size * np.exp(eta)),
        "negbin": lambda: stats.nbinom(shape, shape / (shape + size * np.exp(eta))),
        "binomial": lambda: stats.binom(size, special.expit(eta)),
    }[family]()
    if high is None and law.sf(low - 1) > 1e-200:
        return np.log(law.sf(low - 1))
    return special.logsumexp(law.logpmf(np.arange(low, (high or low + 2000) + 1)))


@pytest.mark.parametrize(
    ("kind", "low", "high", "size"),
    [
        (SHORT, 0, 4, 4300),
        (SHORT, 1, 16, 10**7),
        (SHORT, 995, 999, 1000),
        (BELOW, 0, 499, 10**6),
        (ABOVE, 1, None, 50),
        (ABOVE, 500, None, 2000),
        (ABOVE, 10**5, None, 10**8),
        (WIDE, 20, 49, 1000),
        pytest.param(WIDE, 1, 30, 40, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("family", FAMILIES)
def test_density_and_gradient_near_and_far(family, kind, low, high, size):
    program = program_of(family, kind, low, high, size)
    middle, step, gaps = np.log((high or low) / size), 1e-5, []
    far = 1.5 if kind == WIDE else 6
    for eta, log_tau in ((middle - far, -1.0), (middle - 0.002, -0.3), (middle + far, -0.7)):
        density, gradient = by_stan(program, eta, log_tau)
        moves = step * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
        exact = [by_scipy(family, low, high, size, eta + a, log_tau + b) for a, b in moves]
        slopes = np.array([exact[1] - exact[2], exact[3] - exact[4]]) / (2 * step)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=2e-3)
        gaps.append(density - exact[0])
    assert np.ptp(gaps) < 1e-3


@pytest.mark.parametrize(
    ("kind", "low", "high"), [(SHORT, 1, 16), (BELOW, 0, 499), (ABOVE, 10**6, None), (WIDE, 9, 99)]
)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_gradient_is_finite_at_any_rate(family, kind, low, high):
    program = program_of(family, kind, low, high, 10**9)
    for eta in (-80, -20, 0, 15):
        for log_tau, u in ((-9, -6), (2, 6)):
            point = np.r_[eta, log_tau, [u] * (program.n_unconstrained - 2)]
            density, gradient = program.log_prob_grad(point)
            assert np.isfinite([density, *gradient]).all(), (eta, log_tau, u)


@pytest.mark.slow
@pytest.mark.parametrize("family", [*FAMILIES, "normal", "student"])
def test_a_censored_row_costs_at_most_ten_plain_ones(family):
    from benchmarks import censoring

    found = censoring.ratios(family)
    assert found["finite"]
    assert max(found[name] for name in censoring.CELLS) <= 10
