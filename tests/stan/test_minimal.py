"""The two programs for a first reading have the densities of the product's own."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.engines.source import stan_source
from tests import made
from tests.inference.test_densities import PRIORS, mismatch, point_density
from tests.programs import plausible_points, problem_of
from tests.stan.minimal import minimal_bym2, minimal_gp

DOCS = Path(__file__).parents[2] / "docs"


def test_the_gp_meets_the_reference_of_the_plain_and_fast_programs():
    model = sz.GP(neighbours=0, likelihood="exact", priors=PRIORS, **made.ROUND)
    setup, problem = problem_of(model, made.observed("gp"))
    minimal = minimal_gp(problem)
    names = ["beta", "sigma", "tau", "d0"]
    assert mismatch(minimal, names, lambda p: point_density(model, setup.constants, p)) < 1e-5


def test_bym2_has_the_plain_programs_density_and_gradient():
    data = made.under("poisson", made.areas())
    model = sz.BYM2(likelihood="exact", priors=replace(PRIORS, rho=(0.8, 1.5)))
    _, problem = problem_of(model, data)
    plain = embedded.build(problem)
    minimal = embedded.build(minimal_bym2(problem))
    gaps = []
    for point in plausible_points(plain, problem):
        density, gradient = minimal.log_prob_grad(point)
        plain_density, plain_gradient = plain.log_prob_grad(point)
        np.testing.assert_allclose(gradient, plain_gradient, rtol=1e-8, atol=1e-8)
        gaps.append(density - plain_density)
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("name", ["gp", "bym2"])
def test_the_models_page_shows_the_program(name):
    page = (DOCS / "models" / f"{name}.md").read_text(encoding="utf-8")
    assert f"```stan\n{stan_source(f'minimal/{name}')}```" in page
