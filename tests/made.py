"""Small made-up data sets, and fits of them that several test files share."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.families.named import FAMILIES
from tests.families.reference import distribution

QUICK = {"chains": 2, "warmup": 150, "draws": 100, "quiet": True, "engine": "embedded"}
QUICK_FLAGS = ("--chains", 2, "--warmup", 100, "--draws", 30)
ROUND = {"anisotropy": "none"}
SMALL_MODELS = {
    "cgp": sz.CGP(clusters=2, basis=(2, 3), **ROUND),
    "cgp0": sz.CGP0(clusters=2, **ROUND),
    "fr": sz.FR(basis=(2, 3), **ROUND),
    "fsa": sz.FSA(basis=(2, 3), **ROUND),
    "gp": sz.GP(**ROUND),
    "linear": sz.Linear(),
    "bradley": sz.Bradley(rank=6),
    "block_gp": sz.BlockGP(**ROUND),
}
POINT_MODELS = ("cgp", "cgp0", "fr", "fsa", "gp")
POINT_FITS = (*POINT_MODELS, *(f"{name}-readings" for name in POINT_MODELS))


def points(rows=90, seed=0):
    """A smooth field with a step at x = 5, a covariate `w` with slope 2, and noise."""
    rng = np.random.default_rng(seed)
    xy, w = rng.uniform(0, 10, (rows, 2)), rng.normal(3, 1, rows)
    field = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 2)) @ rng.normal(size=rows)
    z = 20 + 4 * (xy[:, 0] > 5) + 2 * w + field + rng.normal(0, 0.5, rows)
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "w": w, "z": z})


def readings(seed=0):
    """40 places with 1 to 4 readings each, of known and unequal `variance`, in no order."""
    rng, places = np.random.default_rng(seed), points(40, seed)
    frame = places.loc[rng.permutation(places.index.repeat(rng.integers(1, 5, 40)))].reset_index(drop=True)
    variance, w = rng.choice([0, 0.1, 0.5, 3], len(frame)), rng.normal(0, 0.5, len(frame))
    return frame.assign(
        w=frame["w"] + w, z=rng.normal(frame["z"] + 2 * w, np.sqrt(variance + 0.1)), variance=variance + 0.02
    )


def cells(columns, rows=None, size=1.0):
    x, y = np.indices((columns, rows or columns)).reshape(2, -1) * size
    return gpd.GeoDataFrame(geometry=shapely.box(x, y, x + size, y + size))


def areas(side=6, seed=0):
    """Rectangles of uneven sizes, with estimates `z`, their `variance`, and counts `pop`."""
    rng, (i, j) = np.random.default_rng(seed), np.indices((side, side)).reshape(2, -1)
    xs, ys = (np.r_[0, np.cumsum(rng.uniform(0.5, 1.5, side))] for _ in "xy")
    frame = gpd.GeoDataFrame(geometry=shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1]))
    w, variance = rng.normal(size=side**2), rng.uniform(0.05, 0.2, side**2)
    z = 10 + 2 * np.sin(xs[i]) + 0.5 * ys[j] + w + rng.normal(0, np.sqrt(variance + 0.2))
    pop = np.round(100 * frame.area * np.exp(np.sin(xs[i]) + rng.normal(0, 0.5, side**2)))
    return frame.assign(z=z, w=w, variance=variance, pop=pop, strip=[f"0{k}" for k in i])


LATENT_FITS = ("bym2-poisson", "bradley-negbin", "gp-binomial", "fr-student", "linear-poisson", "gp-censored")
SIZES = {name: {family.size_setting: "n"} for name, family in FAMILIES.items() if family.link}
PSI = {"tau": 0.5, "zero_probability": 0.25, "correlation": 0.1, "power": 1.4, "dispersion": 2.0}


def with_counts(frame, family, seed=0, scale=1):
    """Replaces `z` by a response of this family, with a size `n`. A censored one is text."""
    rng, field = np.random.default_rng(seed), 0.7 * (frame["z"] - frame["z"].mean()) / frame["z"].std()
    n = scale * rng.integers(5, 40, len(frame))
    z = {
        "poisson": rng.poisson(n * np.exp(field - 1.5)),
        "negbin": rng.poisson(n * np.exp(field - 1.5) * rng.gamma(4, 1 / 4, len(n))),
        "binomial": rng.binomial(n, 1 / (1 + np.exp(0.5 - field))),
    }.get(family, frame["z"])
    if family in ("zip", "zinb", "betabinomial", "tweedie"):
        z = distribution(family, field.to_numpy() - 1.5, n, PSI).rvs(random_state=rng)
    return frame.assign(z=z, n=n)


def coded(frame, family="normal"):
    """The lowest fifth of `z` is known only by an upper bound, and the top tenth by a lower one.

    A family that takes only short ranges gets those, and one that takes no censoring none.
    """
    if (most := FAMILIES[family].most_censored_counts) is not None:
        text = frame["z"].astype(str).mask(frame["z"] <= 1, "<=1").mask(frame["z"].between(2, 4), "2-4")
        return frame.assign(z=text) if most else frame
    low, high = frame["z"].quantile([0.2, 0.9]).round()
    text = frame["z"].astype(str).mask(frame["z"] <= low, f"<={low:g}").mask(frame["z"] >= high, f"{high:g}+")
    return frame.assign(z=text)


def under(family, frame, censored=False, covariates="w"):
    frame, reading = with_counts(frame, family), sz.Reading(coded="censor")
    frame = coded(frame, family) if censored else frame
    return sz.Observations(frame, "z", covariates, family=family, reading=reading, **SIZES.get(family, {}))


def model_of(name):
    return (SMALL_MODELS | {"bym2": sz.BYM2()})[name.partition("-")[0]]


def observed(name):
    if name in LATENT_FITS:
        model, family = name.split("-")
        frame = areas() if model in ("bym2", "bradley") else points(60)
        return under("normal", frame, censored=True) if family == "censored" else under(family, frame)
    if name.endswith("-readings"):
        return sz.Observations(readings(), "z", "w", variance="variance")
    if name in (*POINT_MODELS, "linear"):
        return sz.Observations(points(), "z", "w")
    return sz.Observations(areas(), "z", "w", variance="variance")


@cache
def fit_of(name):
    return model_of(name).fit(observed(name), **QUICK)
