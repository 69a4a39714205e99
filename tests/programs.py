"""Each model's Stan program with its data, as an engine receives it."""

import numpy as np


def problem_of(model, data):
    setup = model.checked_setup(data, seed=1)
    return setup, model.problem(setup)


def plausible_points(program, problem, count=4):
    noise = np.random.default_rng(0).standard_normal((count, len(problem.spread)))
    return program.unconstrain(problem.start(None)) + problem.spread * noise
