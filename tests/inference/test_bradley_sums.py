"""Under a link, a row of the Bradley model that spans several units is the sum of their counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import spatialzoo as sz
from spatialzoo.engines import embedded
from tests import made
from tests.inference.test_latent_densities import PRIORS, bradley, density_of_outputs
from tests.programs import plausible_points


def counties_and_tracts():
    """Each county has four tracts and two age groups. Only the tracts have `w`."""
    rng = np.random.default_rng(0)
    tracts = made.cells(6).assign(n=rng.choice([10, 200], 36), w=rng.normal(size=36))
    counties = made.cells(3, size=2).assign(w=rng.normal(0, 0.3, 9))
    rows = pd.concat([counties.assign(age=age) for age in (0, 1)], ignore_index=True)
    return rows.assign(n=rng.integers(100, 300, 18), z=rng.integers(5, 60, 18)), tracts


@pytest.mark.parametrize("form", ["exact", "tabulated"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_density(family, form):
    rows, tracts = counties_and_tracts()
    data = sz.Observations(rows, "z", "w,age", family=family, **made.SIZES[family])
    model = replace(sz.Bradley(rank=4, units=tracts), priors=PRIORS, likelihood=form)
    setup = model.checked_setup(data, seed=1)
    problem, gaps = model.problem(setup), []
    program = embedded.build(problem)
    people = np.array([tracts.within(county) * tracts["n"] for county in rows.geometry])
    for point in plausible_points(program, problem, 3):
        density, raw = density_of_outputs(program, point, spare=0)
        p = {name: x[0].astype(float) for name, x in model.program(setup).to_user(raw).items()}
        of_tract = p["alpha"] + p["beta"][0] * tracts["w"].values + setup["unit_basis"] @ p["eta"] + p["xi"]
        linear = of_tract + p["beta"][1] * rows[["age"]].values
        rate = np.average(np.exp(linear) if family == "poisson" else special.expit(linear), 1, people)
        if family == "poisson":
            expected = stats.poisson.logpmf(rows["z"], rows["n"] * rate).sum()
        else:
            expected = stats.binom.logpmf(rows["z"], rows["n"], rate).sum()
        x = setup["covariates"]
        standard = np.r_[
            p["alpha"] + p["beta"] @ x.mean(0) - model.linear_predictor(setup).data.scaling.y_mean,
            p["beta"] * x.std(0),
        ]
        expected += stats.norm.logpdf(standard, 0, PRIORS.coefficients).sum()
        expected += stats.halfnorm.logpdf([p["sigma"], p["eta_sd"]], scale=[PRIORS.sigma, PRIORS.basis]).sum()
        # The other test's reference gives the priors of η and ξ. It takes each unit for a row.
        by_unit = setup.constants.drop_dims("row").assign(row_basis=setup.constants["unit_basis"])
        expected += bradley(replace(setup, constants=by_unit), p, 1)[1]
        gaps.append(density - expected)
        found = model.linear_predictor(setup).at_rows({name: values[None] for name, values in p.items()})[0]
        np.testing.assert_allclose(
            found, np.log(rate) if family == "poisson" else special.logit(rate), atol=1e-6
        )
    assert np.ptp(gaps) < 0.005
