"""The combinations that the product accepts, and data for them from truths that are no model's own."""

import contextlib
import warnings
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import stanli
from scipy.special import expit

import spatialzoo as sz
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.zoo import MODELS
from tests import made

SEEDS = range(20)
SHORT = {"chains": 2, "warmup": 80, "draws": 50, "quiet": True, "engine": "embedded"}
SIDE = 10


@dataclass(frozen=True)
class Response:
    """A family and a transform."""

    family: str
    transform: str | None

    def __str__(self):
        return f"{self.family}-{self.transform}" if self.transform else self.family

    @property
    def link(self):
        return FAMILIES[self.family].link

    def observations(self, frame):
        size = FAMILIES[self.family].size_setting
        columns = {size: "n"} if size else {}
        return sz.Observations(frame, "z", "w", family=self.family, transform=self.transform, **columns)


def pattern(xy, rng):
    """Waves of every length down to a twentieth of the domain, and a step along a random line."""
    lengths = np.geomspace(SIDE / 20, 2 * SIDE, 60)
    angles = rng.uniform(0, 2 * np.pi, (2, len(lengths)))
    along = xy @ np.array([np.cos(angles[0]), np.sin(angles[0])])
    waves = np.cos(2 * np.pi * along / lengths + angles[1]) @ np.sqrt(lengths / lengths.sum())
    step = along[:, 0] > np.median(along[:, 0])
    return 0.6 * waves + 0.4 * step


def simulate(response, on_areas, seed, has_pattern, rows_per_place=1):
    """100 places in no order, with a covariate `w`, a size `n`, the `true` value, and the response `z`.

    Places always differ by an independent effect too, which is skewed. Noise is never the family's own,
    but for the final draw of a count or of an amount.
    """
    rng = np.random.default_rng([seed, on_areas, has_pattern])
    if on_areas:
        frame = made.cells(SIDE).sample(frac=1, random_state=seed).reset_index(drop=True)
        xy = frame.centroid.get_coordinates().to_numpy()
    else:
        xy = rng.uniform(0, SIDE, (SIDE**2, 2))
        frame = pd.DataFrame(xy, columns=["x", "y"])
    frame["place"] = frame.index
    frame["w"] = rng.normal(size=len(frame))
    field = 0.3 * frame["w"].to_numpy() - 1
    if has_pattern:
        field += pattern(xy, rng)
    own = (0.2 if has_pattern else 0.5) * (rng.gamma(16, size=len(frame)) - 16) / 4
    # With one row at a place, a family that has noise counts the place's effect as part of that.
    is_noise = FAMILIES[response.family].has_dispersion and rows_per_place == 1
    inverse = {"log": np.exp, "logit": expit, None: np.asarray}[response.link or response.transform]
    frame["true"] = inverse(field if is_noise else field + own)

    frame = frame.loc[frame.index.repeat(rows_per_place)].reset_index(drop=True)
    value = (field + own)[frame["place"]]
    frame["n"] = rng.integers(30, 300, len(frame))
    if FAMILIES[response.family].has_dispersion:
        has_outliers = response.family == "student"
        scale = np.where(has_outliers & (rng.uniform(size=len(frame)) < 0.06), 0.5, 0.12)
        value += rng.logistic(0, scale)
    if response.family == "tweedie":
        amounts = rng.poisson(np.sqrt(frame["n"] * np.exp(value)) / 3)
        return frame.assign(z=rng.gamma(2 * amounts, 1.5 * np.sqrt(frame["n"] * np.exp(value))))
    if response.family in ("zip", "zinb"):
        is_counted = rng.uniform(size=len(frame)) < 0.8
        return frame.assign(z=is_counted * rng.poisson(frame["n"] * np.exp(value) / 0.8))
    if response.link == "log":
        return frame.assign(z=rng.poisson(frame["n"] * np.exp(value)))
    if response.link == "logit":
        return frame.assign(z=rng.binomial(frame["n"], expit(value)))
    return frame.assign(z=inverse(value))


def refusal(model, response, frame, method="nuts"):
    """Why the product refuses this model for these rows, or None."""
    try:
        with warnings.catch_warnings(action="ignore"):
            model.checked_setup(response.observations(frame), 1, method)
    except sz.InputError as error:
        return str(error)
    return None


def takes_areas(name):
    """Whether a model is tried on areas. The others are tried on points, where Block GP is far quicker."""
    return MODELS[name].needs_places_ahead and name != "block_gp"


def every_response():
    """Every family with every transform. `accepted` says which of them a model takes."""
    return [Response(family, transform) for family, transform in product(FAMILIES, TRANSFORMS)]


@cache
def refusal_of(name, response):
    return refusal(MODELS[name](), response, simulate(response, takes_areas(name), 0, True))


def accepted(name, response):
    """A refused combination must be refused for its family or its transform, and for nothing else."""
    cause = refusal_of(name, response)
    assert cause is None or "--family" in cause or "--transform" in cause, cause
    return cause is None


def suits_ep(name, response):
    """Of a combination that NUTS takes. A refusal must send the user there."""
    cause = refusal(MODELS[name](), response, simulate(response, takes_areas(name), 0, True), "ep")
    assert cause is None or "--method nuts" in cause, cause
    return cause is None


_compiled = cache(stanli.stan_to_mir)


def _build(problem, threads=1):
    return stanli.Model(mir=_compiled(problem.source), data=problem.data, threads_per_chain=threads)


@contextlib.contextmanager
def quickly():
    """Halves a short fit's time, and changes no draw: each program is compiled once, and R-hat, ESS and
    LOO, which these laws do not read, are not worked out."""
    with (
        mock.patch("spatialzoo.engines.embedded.build", _build),
        mock.patch("spatialzoo.inference.diagnostics.chain_statistics", lambda x: np.ones((3, len(x)))),
        mock.patch("spatialzoo.evaluate.compare.can_loo", lambda fit: False),
    ):
        yield


def write_table(rows, name):
    """To out/laws/, after each combination, so that a stopped run leaves what it had."""
    folder = Path("out/laws")
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).round(3).to_csv(folder / f"{name}.csv", index=False)
