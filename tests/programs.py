"""Each model's Stan program with its data, as an engine receives it; and its linear predictor."""

from dataclasses import replace

import numpy as np

from spatialzoo.model.locations import Locations
from spatialzoo.observations.pieces import Targets
from spatialzoo.posterior.answer import answer
from spatialzoo.posterior.supports import support_of


def problem_of(model, data):
    setup = model.checked_setup(data, seed=1)
    return setup, model.problem(setup)


def plausible_points(program, problem, count=4):
    noise = np.random.default_rng(0).standard_normal((count, len(problem.spread)))
    return program.unconstrain(problem.start(None)) + problem.spread * noise


def predicted_at(model, setup, draws, shapes, x, cluster=None):
    """The linear predictor at projected shapes, with its nugget."""
    predictor = model.linear_predictor(setup)
    if predictor.units:  # The shapes must first be found among them.
        targets = replace(Targets.of_surface(shapes, x), average_scale="model")
        return answer(support_of(predictor, model.title), draws, targets).mixture
    return predictor.at(draws, Locations(setup.anisotropy.shapes(shapes), x, cluster=cluster))
