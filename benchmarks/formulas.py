"""Smooths and group effects: beside published fits, on simulated truth, and as the data grow."""

import timeit
from functools import partial

import numpy as np
import pandas as pd

import spatialzoo as sz
from benchmarks.measure import fit_figures, timed
from spatialzoo.engines import embedded

# Marchand's estimates by spaMM, with their standard errors.
GAMBIA = {"alpha": (0.069, 0.335), "beta[netuse]": (-0.517, 0.141), "beta[phc]": (-0.444, 0.205)}
COD = {"smooth": "present ~ s(log(depth))", "quadratic": "present ~ log(depth) + log(depth)^2"}
SEEDS = range(20)


def gambia(data):
    rows = sz.Observations(data / "gambia.csv", formula="pos ~ netuse + phc + (1|village)", family="binomial")
    fit, seconds = timed(sz.GP().fit, rows)
    means = fit.summary()["mean"]
    gaps = {f"gap_{name}": (means[name] - value) / error for name, (value, error) in GAMBIA.items()}
    return fit_figures(fit) | means.to_dict() | gaps | {"fit_seconds": seconds}


def cod(formula, method, data):
    """Every sixth row is held out."""
    rows = sz.Observations(data / "pcod.csv", formula=formula, family="binomial", coords="x,y")
    held = np.arange(len(rows)) % 6 == 0
    fit, seconds = timed(sz.GP().fit, rows.keeping(~held), method=method)
    log_score = fit.scored(rows.keeping(held))["log_score"].mean()
    return fit_figures(fit) | {"fit_seconds": seconds, "log_score": log_score}


def curved(w):
    return np.sin(2 * np.pi * w) + np.exp(-(((w - 0.7) / 0.15) ** 2))


def straight(w):
    return 2 * w


def simulated(effect, rng, rows=400, groups=40, first_group=0):
    """Normal rows with an `effect` of w, groups' effects of sd 0.6, and noise of sd 0.5."""
    frame = pd.DataFrame(rng.uniform(size=(rows, 3)), columns=["x", "y", "w"])
    group = np.arange(rows) % groups
    frame["group"] = first_group + group
    frame["of_group"] = rng.normal(0, 0.6, groups)[group]
    frame["truth"] = effect(frame["w"]) + frame["of_group"]
    return frame.assign(z=rng.normal(frame["truth"], 0.5))


def coverage(method, data):
    """Of a smooth's band, along the curve; and of the interval for a row of a new group."""
    found = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        frame = simulated(curved, rng)
        fit = sz.Linear().fit(
            sz.Observations(frame, formula="z ~ s(w) + (1|group)"), method=method, seed=seed
        )
        band = fit.effects().query("term == 's(w)'")
        true = curved(band["value"].astype(float)) + frame["of_group"].mean()
        new = fit.predict(simulated(curved, rng, rows=500, groups=500, first_group=1000), of="surface")
        found.append(
            {
                "band": true.between(band["lower"], band["upper"]).mean(),
                "new_group": new["truth"].between(new["lower"], new["upper"]).mean(),
                "trusted": fit.diagnostics.status != "not converged",
            }
        )
    return pd.DataFrame(found).mean().to_dict()


def cost_if_straight(method, data):
    """Where the effect is straight, a smooth's RMSE over a line's: of new rows, and of their truth."""
    squares = []
    for seed in SEEDS:
        frame = simulated(straight, np.random.default_rng(seed), rows=1400)
        for term in ("s(w)", "w"):
            rows = sz.Observations(frame[:400], formula=f"z ~ {term} + (1|group)")
            new = sz.Linear().fit(rows, method=method, seed=seed).predict(frame[400:])
            squares.append([np.mean((new["mean"] - new[name]) ** 2) for name in ("z", "truth")])
    smooth, line = np.sqrt(np.reshape(squares, (-1, 2, 2)).mean(axis=0))
    return dict(zip(("of_rows", "of_truth"), smooth / line, strict=True))


def gradient_ms(rows, groups):
    frame = simulated(curved, np.random.default_rng(1), rows, groups)
    frame["cases"] = np.random.default_rng(2).poisson(np.exp(frame["truth"]))
    model = sz.Linear()
    observations = sz.Observations(frame, formula="cases ~ s(w) + (1|group)", family="poisson")
    problem = model.problem(model.checked_setup(observations, 1))
    program = embedded.build(problem)
    point = program.unconstrain(problem.start(None))
    return 1e3 * min(timeit.repeat(partial(program.log_prob_grad, point), number=50, repeat=7)) / 50


def growth(data):
    sizes = [(2_000, 20), (20_000, 20), (20_000, 200), (20_000, 2_000), (200_000, 2_000), (200_000, 20_000)]
    return {f"ms_{rows}_rows_{groups}_groups": gradient_ms(rows, groups) for rows, groups in sizes}


JOBS = {
    "formulas": {"gambia": gambia, "gradient": growth},
    "formulas-cod": {name: partial(cod, formula, "nuts") for name, formula in COD.items()},
    "formulas-cod-ep": {name: partial(cod, formula, "ep") for name, formula in COD.items()},
    "formulas-truth": {"coverage": partial(coverage, "nuts"), "straight": partial(cost_if_straight, "nuts")},
}
