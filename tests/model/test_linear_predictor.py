"""What follows from a model's terms alone, against SciPy and closed forms."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from scipy import stats

import spatialzoo as sz
from spatialzoo.model.locations import Locations
from spatialzoo.model.term import Moments, Term
from spatialzoo.models.model import Model
from spatialzoo.terms.matern.integrated import IntegratedMatern
from spatialzoo.zoo import MODELS
from tests import made

PRIORS = sz.Priors(coefficients=1.7, sigma=1.3, tau=0.9, spread=0.4, rho=(0.8, 1.5))


def predictor_of(model, data):
    return model.linear_predictor(model.checked_setup(data, seed=1))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_derives_from_model_alone(name):
    assert MODELS[name].__bases__ == (Model,)


@pytest.mark.parametrize("name", made.LATENT_FITS)
def test_one_class_serves_every_family(name):
    assert type(made.fit_of(name).model) is type(made.model_of(name))
    assert made.fit_of(name).model == made.model_of(name)


@pytest.mark.parametrize("name", [*made.POINT_FITS, "linear", "bradley", "block_gp", *made.LATENT_FITS])
def test_the_prior_has_the_posteriors_variables(name):
    fit = made.fit_of(name)
    prior = fit.linear_predictor.prior_draws(3, np.random.default_rng(0))
    shapes = {name: values.shape for name, values in fit.some_draws(3).items()}
    assert {name: values.shape for name, values in prior.items()} == shapes


def test_the_log_prior_is_that_of_the_declared_parameters():
    data = made.under("negbin", made.areas())
    predictor = predictor_of(sz.BYM2(priors=PRIORS), data)
    draws = predictor.prior_draws(20, np.random.default_rng(0))
    w = data.x[:, 0]
    overall = np.log((data.y.sum() + 0.5) / data.sizes.sum())
    expected = stats.norm.logpdf(draws["alpha"] + draws["beta"][:, 0] * w.mean(), overall, 1.7)
    expected += stats.norm.logpdf(draws["beta"][:, 0] * w.std(), 0, 1.7)
    expected += stats.halfnorm.logpdf(draws["sigma"], 0, 1.3) + stats.halfnorm.logpdf(draws["tau"], 0, 0.9)
    expected += stats.beta.logpdf(draws["rho"], 0.8, 1.5)
    assert np.ptp(predictor.log_prior(draws) - expected) < 1e-9


@pytest.mark.parametrize("shared", [False, True])
def test_clusters_coefficients_are_drawn_about_their_mean(shared):
    data = made.observed("cgp0")
    model = sz.CGP0(clusters=2, shared=shared, priors=PRIORS, **made.ROUND)
    slopes = model.simulate(data, draws=4000)["beta"].values[:, :, 0] * data.x.std() / data.y.std()
    between = 0 if shared else 0.4**2  # The mean square of a half-normal sd is its scale's square.
    assert slopes.var() == pytest.approx(1.7**2 + between, rel=0.08)
    assert np.mean(np.diff(slopes) ** 2) / 2 == pytest.approx(between, rel=0.2)


@pytest.mark.parametrize("model", [sz.Linear(place_effects=True), sz.FR(basis=[2], **made.ROUND)])
def test_a_polygon_averages_its_points_independent_effects_out(model):
    predictor = predictor_of(model, made.observed("fr-readings"))
    draws = predictor.prior_draws(5, np.random.default_rng(0))
    shapes = np.array([shapely.box(1, 1, 4, 4), shapely.Point(2.123, 3.456)])
    found = predictor.at(draws, Locations(shapes, np.ones((2, 1))))
    np.testing.assert_allclose(found.sd, [np.zeros(5), draws["sigma"]])


class Tilt(Term):
    """Twice the first coordinate, with none of the methods that a term may leave out."""

    allows_integrated_form = True

    def parameters(self):
        return []

    def at(self, draws, locations):
        return Moments(2 * locations.xy[:, :1])


@dataclass(frozen=True, kw_only=True)
class TiltedGP(sz.GP):
    def terms(self, data):
        fixed, process = super().terms(data)
        return [fixed, Tilt(data), process]


def test_a_process_is_conditioned_on_the_residuals_from_any_term():
    frame = made.points(40)
    draws = {"alpha": np.array([20.0, 21]), "beta": np.array([[2.0], [1.5]]), "tau": np.array([0.5, 0.3])}
    draws |= {"sigma": np.array([1.0, 2]), "range": np.array([3.0, 5])}
    plain = predictor_of(sz.GP(**made.ROUND), sz.Observations(frame, "z", "w"))
    tilted_data = sz.Observations(frame.assign(z=frame["z"] + 2 * frame["x"]), "z", "w")
    tilted = predictor_of(TiltedGP(**made.ROUND), tilted_data)
    assert tilted.find(IntegratedMatern)
    new = Locations(shapely.points([[1.0, 2], [7, 3]]), np.ones((2, 1)))
    difference = tilted.at(draws, new).mean - plain.at(draws, new).mean
    np.testing.assert_allclose(difference, [[2, 2], [14, 14]], rtol=1e-4)


@pytest.mark.parametrize(("new", "released"), [("fast", "tabulated"), ("plain", "exact")])
def test_each_likelihood_has_two_names(new, released):
    setup = sz.BYM2().checked_setup(made.observed("bym2-poisson"), seed=1)
    sources = [sz.BYM2(likelihood=name).problem(setup).source for name in (new, released)]
    assert sources[0] == sources[1]
    assert (sources[0] == sz.BYM2().stan_source(includes=True)) == (new == "plain")
