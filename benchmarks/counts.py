"""Counts and proportions: published fits, held-out scores, growth, and BYM2 beside PyMC."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import spatialzoo as sz
from benchmarks.measure import fit_figures, timed
from benchmarks.points import gradient_ms

DEPTH = "depth_scaled,depth_scaled2"


def scotland(data):
    frame = gpd.read_file(sz.example("scotland_lip"))
    columns = {"family": "poisson", "exposure": "expected", "id": "id"}
    model = sz.BYM2(graph=sz.example("scotland_lip_edges"), priors=sz.Priors(coefficients=5, sigma=5))
    return model, sz.Observations(frame.assign(x=frame["aff"] / 10), "observed", "x", **columns)


def new_york(data):
    model = sz.BYM2(
        graph=data / "nyc_injuries_2001_edges.csv", priors=sz.Priors(coefficients=1, response_mean=0)
    )
    columns = {"family": "poisson", "exposure": "exposure", "id": "id"}
    return model, sz.Observations(data / "nyc_injuries_2001.csv", "injuries", **columns)


def cod(data):
    return sz.Observations(data / "pcod.csv", "present", DEPTH, family="binomial", coords="x,y")


def benin(data):
    columns = {"family": "binomial", "trials": "examined", "rasters": data / "benin_covariates.tif"}
    return sz.Observations(data / "benin_stunting.csv", "stunted", **columns)


# Each has its model and data, and the published means with their sds.
PUBLISHED = {
    "scotland": (
        scotland,
        {"alpha": (-0.217, 0.129), "beta[x]": (0.365, 0.134), "sigma": (0.514, 0.089), "rho": (0.878, 0.144)},
    ),
    "new-york": (new_york, {"alpha": (-6.61, 0.023), "sigma": (1.18, 0.034), "rho": (0.540, 0.040)}),
    "rongelap": (
        lambda data: (
            sz.GP(),
            sz.Observations(data / "rongelap.csv", "counts", family="poisson", exposure="seconds"),
        ),
        {"alpha": (1.829, np.nan)},
    ),
    "loaloa": (
        lambda data: (
            sz.GP(),
            sz.Observations(sz.example("loaloa"), "infected", family="binomial", trials="examined"),
        ),
        {"alpha": (-2.306, 0.517)},
    ),
    "gambia": (
        lambda data: (sz.GP(), sz.Observations(data / "gambia.csv", "pos", "netuse,phc", family="binomial")),
        {"alpha": (0.069, 0.335), "beta[netuse]": (-0.517, 0.141), "beta[phc]": (-0.444, 0.205)},
    ),
    "cod": (
        lambda data: (sz.GP(), cod(data)),
        {"alpha": (1.14, 0.44), "beta[depth_scaled]": (-2.17, 0.21), "beta[depth_scaled2]": (-1.59, 0.13)},
    ),
}


def published(name, data):
    """`_off` is the difference in published sds, or in our own where none was published."""
    make, expected = PUBLISHED[name]
    model, observed = make(data)
    fit, seconds = timed(model.fit, observed)
    found, figures = fit.summary(), fit_figures(fit) | {"fit_seconds": seconds, "ratio": fit.anisotropy.ratio}
    for parameter, (mean, sd) in expected.items():
        figures[f"{parameter}_off"] = (found["mean"][parameter] - mean) / np.nan_to_num(
            sd, nan=found["sd"][parameter]
        )
    return figures | found["mean"].to_dict()


def cod_held_out(data):
    observed = cod(data)
    held = np.arange(len(observed)) % 6 == 0
    fit = sz.GP().fit(observed.keeping(~held))
    return fit_figures(fit) | {"log_score": fit.scored(observed.keeping(held))["log_score"].mean()}


def cod_by_gpboost(data):
    import gpboost

    observed = cod(data)
    held, design = np.arange(len(observed)) % 6 == 0, np.column_stack([np.ones(len(observed)), observed.x])
    model = gpboost.GPModel(
        gp_coords=observed.xy[~held],
        cov_function="exponential",
        likelihood="bernoulli_logit",
        gp_approx="vecchia",
    )
    model.fit(y=observed.y[~held], X=design[~held])
    chance = model.predict(gp_coords_pred=observed.xy[held], X_pred=design[held], predict_response=True)["mu"]
    return {"log_score": np.log(np.where(observed.y[held], chance, 1 - chance)).mean()}


def benin_folds(data):
    comparison = sz.compare({"gp": sz.GP()}, benin(data), folds=10)
    folds = [trial.predictions for trial in comparison.trials["gp"]]
    return {
        "rmse_of_rates": np.mean([np.sqrt(np.mean((x["mean"] - x["observed_rate"]) ** 2)) for x in folds]),
        "log_density": pd.concat(folds)["log_score"].sum(),
        "status": comparison.scores["status"].item(),
    }


def growth(side, data):
    x, y = np.indices((side, side)).reshape(2, -1)
    cases = np.random.default_rng(1).poisson(5 * np.exp(0.5 * np.sin(x / 7) * np.cos(y / 9)))
    frame = gpd.GeoDataFrame({"cases": cases}, geometry=shapely.box(x, y, x + 1, y + 1))
    model, observed = sz.BYM2(), sz.Observations(frame, "cases", family="poisson")
    seconds = timed(lambda: model.problem(model.checked_setup(observed, seed=1)))[1]
    return {"areas": side**2, "setup_seconds": seconds, "gradient_ms": gradient_ms(model, observed, 50)}


def by_pymc(name, data):
    """The same model and priors, as Morris et al. (2019) write it, at nutpie's defaults."""
    import arviz_stats
    import nutpie
    import pymc as pm

    model, observed = PUBLISHED[name][0](data)
    setup, priors = (
        model.checked_setup(observed, seed=1),
        model.priors,
    )  # For the graph and its scaling alone.
    count, (left, right) = len(observed), setup["edges"].T
    with pm.Model() as program:
        beta = pm.Normal("beta", 0, priors.coefficients, shape=1 + observed.x.shape[1])
        sigma, rho = pm.HalfNormal("sigma", priors.sigma), pm.Beta("rho", 0.5, 0.5)
        theta, phi = pm.Normal("theta", shape=count), pm.ZeroSumNormal("phi", sigma=1000, shape=count)
        pm.Potential("car", -0.5 * ((phi[left] - phi[right]) ** 2).sum())
        effect = sigma * (pm.math.sqrt(1 - rho) * theta + pm.math.sqrt(rho / setup["scaling_factor"]) * phi)
        trend = np.column_stack([np.ones(count), observed.x]) @ beta
        pm.Poisson("y", observed.sizes * pm.math.exp(trend + effect), observed=observed.y)
    compiled, compiling = timed(nutpie.compile_pymc_model, program)
    for draws in (1000, 2000, 4000, 8000):
        trace, sampling = timed(nutpie.sample, compiled, draws=draws, chains=4, seed=1, progress_bar=False)
        least = min(float(arviz_stats.ess(trace["posterior"][x]).min()) for x in ("beta", "sigma", "rho"))
        if least >= 400:
            break
    return {"compile_seconds": compiling, "sample_seconds": sampling, "draws": draws, "min_ess_bulk": least}


JOBS = {
    "published": {name: partial(published, name) for name in PUBLISHED},
    "pymc": {name: partial(by_pymc, name) for name in ("scotland", "new-york")},
    "held-out": {"cod": cod_held_out, "cod-gpboost": cod_by_gpboost, "benin": benin_folds},
    "area-growth": {str(side**2): partial(growth, side) for side in (55, 174)},
}
