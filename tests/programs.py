"""Each model's Stan program with its data, as an engine receives it."""

import numpy as np

import spatialzoo as sz


def problem_of(model, data):
    setup = model.checked_setup(data, seed=1)
    if isinstance(model, sz.Bradley):
        return setup, model.problem(setup, *model.linear_model(setup))
    if isinstance(model, sz.BlockGP):
        return setup, model.problem(setup, model.estimation(model.field(setup)))
    return setup, model.problem(setup if isinstance(model, sz.FR) else model.tabulation(setup))


def plausible_points(program, problem, count=4):
    noise = np.random.default_rng(0).standard_normal((count, len(problem.spread)))
    return program.unconstrain(problem.start(None)) + problem.spread * noise
