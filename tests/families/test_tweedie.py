"""The Tweedie density in Python and in Stan, against a direct sum; and its independence of any unit."""

import numpy as np
import pytest
import stanli

import spatialzoo as sz
from spatialzoo.engines.source import with_includes
from spatialzoo.families.family import Outcomes
from spatialzoo.families.named import FAMILIES
from tests import made
from tests.families.reference import Tweedie

PROGRAM = """
functions {
  #include include/family_tweedie.stan
}
data {
  int N;
  vector[N] y, exposure;
}
parameters {
  real eta;
  vector[2] psi;
}
model {
  target += family_lpdf(y | rep_vector(eta, N), exposure, psi);
}
"""
POWERS = [1.05, 1.2, 1.5, 1.8, 1.95]
# The number of gamma amounts at which a value's series peaks: on both sides of the expansion's start.
PEAKS = np.array([0.01, 0.7, 3, 9, 16, 23.9, 24.1, 35, 100, 2000])


def rows_of(y, exposure):
    return Outcomes(FAMILIES["tweedie"], y, exposure, np.zeros(len(y)))


@pytest.mark.parametrize("power", POWERS)
def test_the_density_and_the_distribution_function(power):
    y = np.array([0, 1.3, 2, 2.1, 3])
    rows = rows_of(y, np.full(5, 4.0))
    field = np.full((1, 5), np.log(0.5))
    for peak in PEAKS:
        psi = {"power": power, "dispersion": 2 ** (2 - power) / (2 - power) / peak}
        law = Tweedie(2.0, **psi, terms=4000)
        np.testing.assert_allclose(rows.log_density(field, 0, psi)[0], law.logpdf(y), atol=1e-4)
        np.testing.assert_allclose(rows.family.below(rows, field, 0, psi)[0], law.cdf(y) * (y > 0), atol=2e-3)


@pytest.mark.parametrize("y", [[0.0, 0.0], [2.0, 0.0], [0.4, 2.1]])
def test_stans_density_and_gradient(y):
    y = np.array(y)
    exposure = np.array([4.0, 1.5])
    program = stanli.Model(stan_code=with_includes(PROGRAM), data={"N": 2, "y": y, "exposure": exposure})

    def exact(point):
        return Tweedie(exposure * np.exp(point[0]), *point[1:], terms=4000).logpdf(y).sum()

    for power in POWERS:
        for peak in PEAKS:
            point = np.array([-0.6, power, 2 ** (2 - power) / (2 - power) / peak])
            density, gradient = program.log_prob_grad(point)
            assert density == pytest.approx(exact(point), abs=2e-4)
            steps = 1e-6 * point
            slopes = [(exact(point + step) - exact(point - step)) / 2e-6 for step in np.diag(steps)]
            np.testing.assert_allclose(gradient * point, slopes, rtol=1e-3, atol=5e-3)


@pytest.mark.parametrize(("response", "exposure"), [(1e-6, 1), (1e4, 1e-3)])
def test_another_unit_changes_only_the_unit(response, exposure):
    frame = made.with_counts(made.points(), "tweedie")
    other = frame.assign(z=frame["z"] * response, n=frame["n"] * exposure)
    fits = [
        sz.Linear().fit(
            sz.Observations(rows, "z", "w", family="tweedie", exposure="n"),
            method="ep",
            draws=200,
            quiet=True,
        )
        for rows in (frame, other)
    ]
    ours, theirs = (fit.some_draws(200) for fit in fits)
    np.testing.assert_allclose(theirs["power"], ours["power"], rtol=1e-4)
    np.testing.assert_allclose(
        theirs["dispersion"], ours["dispersion"] * response ** (2 - ours["power"]), rtol=1e-3
    )
    columns = ["count_mean", "count_upper"]
    expected = fits[0].predict(frame[:5])[columns] * response
    np.testing.assert_allclose(fits[1].predict(other[:5])[columns], expected, rtol=0.05)
    jacobian = (frame["z"] > 0).sum() * np.log(response)
    assert sz.loo(fits[1]).elpd + jacobian == pytest.approx(sz.loo(fits[0]).elpd, abs=0.01)


@pytest.mark.parametrize("method", ["ep", "nuts"])
def test_the_power_and_the_dispersion_come_back_in_the_responses_unit(method):
    rng = np.random.default_rng(0)
    frame = made.points(600).assign(n=rng.uniform(0.5, 2, 600))
    frame["z"] = Tweedie(frame["n"] * np.exp(2 + 0.5 * frame["w"]), 1.6, 9.0).rvs(rng)
    data = sz.Observations(frame, "z", "w", family="tweedie", exposure="n")
    assert not data.findings
    sampler = made.QUICK if method == "nuts" else {"method": "ep", "draws": 200, "quiet": True}
    draws = sz.Linear().fit(data, **sampler).some_draws(200)
    for name, truth in {"power": 1.6, "dispersion": 9.0, "alpha": 2.0}.items():
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < 0.35 * truth, name
