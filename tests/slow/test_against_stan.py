"""The embedded engine against the same programs compiled with Stan's C++, through pystan."""

from dataclasses import replace

import numpy as np
import pytest

from spatialzoo.engines import embedded
from tests import made
from tests.programs import plausible_points, problem_of

pytestmark = pytest.mark.slow


def variants(name):
    """Between them, they take every branch of the program."""
    model = made.model_of(name)
    if name in made.LATENT_FITS:
        return [
            (each.form_for(made.observed(name).schema), name)
            for each in (model, replace(model, likelihood="exact"))
        ]
    if name == "bradley":
        models = [replace(model, prior=prior) for prior in ("mi", "givens", "wishart")]
        return [(each, name) for each in (*models, replace(model, likelihood="exact"))]
    data = [name, f"{name}-readings"] if name in made.POINT_MODELS else [name]
    models = [model, replace(model, shared=True)] if name in ("cgp", "cgp0") else [model]
    models += [replace(each, likelihood="exact") for each in models]
    return [(each, rows) for each in models for rows in data]


@pytest.mark.parametrize("name", [*made.SMALL_MODELS, *made.LATENT_FITS])
def test_density_and_gradient(name):
    import stan

    for model, rows in variants(name):
        problem = problem_of(model, made.observed(rows))[1]
        data = {key: np.asarray(value).tolist() for key, value in problem.data.items()}
        ours, theirs = embedded.build(problem), stan.build(problem.source, data)
        points = plausible_points(ours, problem, 3)
        density, gradient = zip(*map(ours.log_prob_grad, points), strict=True)
        np.testing.assert_allclose(gradient, [theirs.grad_log_prob(x.tolist()) for x in points], 1e-7, 1e-7)
        # The two may drop different constants.
        assert np.ptp(np.subtract(density, [theirs.log_prob(x.tolist()) for x in points])) < 1e-7
