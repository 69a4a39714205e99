"""The embedded engine against the same programs compiled with Stan's C++: by CmdStan, or else pystan."""

from dataclasses import replace

import numpy as np
import pytest

from spatialzoo.engines import cmdstan, cmdstan_home, embedded
from spatialzoo.engines.cmdstan_calls import Runner
from tests import made
from tests.programs import plausible_points, problem_of

pytestmark = pytest.mark.slow


def variants(name):
    """Between them, they take every branch of the program."""
    model = made.model_of(name)
    if name in made.LATENT_FITS:
        return [(each, name) for each in (model, replace(model, likelihood="exact"))]
    if name == "bradley":
        models = [replace(model, prior=prior) for prior in ("mi", "givens", "wishart")]
        return [(each, name) for each in (*models, replace(model, likelihood="exact"))]
    data = [name, f"{name}-readings"] if name in made.POINT_MODELS else [name]
    models = [model, replace(model, shared=True)] if name in ("cgp", "cgp0") else [model]
    models += [replace(each, likelihood="exact") for each in models]
    return [(each, rows) for each in models for rows in data]


def compiled_densities(problem, points, folder):
    """(points, 1 + size): each log density, and then its gradient."""
    if cmdstan_home.why_unusable() is None:
        return Runner(cmdstan.CmdStan().executable(problem), folder, problem).log_densities(points)
    import stan

    model = stan.build(problem.source, {key: np.asarray(x).tolist() for key, x in problem.data.items()})
    return np.array([[model.log_prob(x), *model.grad_log_prob(x)] for x in points.tolist()])


@pytest.mark.usefixtures("has_cmdstan")
@pytest.mark.parametrize("name", [*made.SMALL_MODELS, *made.LATENT_FITS])
def test_density_and_gradient(name, tmp_path):
    for model, rows in variants(name):
        problem = problem_of(model, made.observed(rows))[1]
        ours = embedded.build(problem)
        points = plausible_points(ours, problem, 3)
        density, gradient = zip(*map(ours.log_prob_grad, points), strict=True)
        theirs = compiled_densities(problem, points, tmp_path)
        np.testing.assert_allclose(gradient, theirs[:, 1:], 1e-7, 1e-7)
        assert np.ptp(density - theirs[:, 0]) < 1e-7  # The two may drop different constants.


@pytest.mark.parametrize(("method", "tolerance"), [("nuts", 0.3), ("laplace", 0.06)])
@pytest.mark.parametrize("name", [*made.SMALL_MODELS, *made.LATENT_FITS])
def test_both_engines_predict_alike(name, method, tolerance, has_cmdstan):
    """Under Laplace, one seed gives both the same draws."""
    if not has_cmdstan:
        pytest.skip("CmdStan is not installed")
    data, how = made.observed(name), {"method": method, "quiet": True}
    fits = [made.model_of(name).fit(data, engine=engine, **how) for engine in ("cmdstan", "embedded")]
    assert fits[0].idata.attrs["engine"] == "cmdstan"
    assert set(fits[0].idata["posterior"]) == set(fits[1].idata["posterior"])
    theirs, ours = (fit.predict(data.table.frame) for fit in fits)
    assert ((theirs["mean"] - ours["mean"]) / ours["sd"]).abs().max() < tolerance
    assert np.median(theirs["sd"] / ours["sd"]) == pytest.approx(1, abs=tolerance / 3)
