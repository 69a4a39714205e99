"""Every combination of model, family, transform, support and method, with a tiny fit of each one accepted.

The first five laws hold for any draws at all, so the chains are far too short to converge.
"""

import itertools
import os
from dataclasses import dataclass, fields, replace
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import special

import spatialzoo as sz
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.supports import layout
from spatialzoo.zoo import MODELS

UTM, WEST, SOUTH, SIDE = "EPSG:32633", 500_000, 5_200_000, 8000
SUPPORTS = ("points", "areas", "strata", "units")
RESULTS = ["mean", "sd", "lower", "upper"]
# With 40 draws, the 97.5% quantile would lie anywhere between the largest two.
TINY = {"chains": 1, "warmup": 60, "draws": 41, "quiet": True, "engine": "embedded"}
# Each model takes those of these settings that it has.
SMALL = {"anisotropy": "none", "clusters": 2, "rank": 4}
# Each model at its defaults, and those settings that change a model's terms.
VARIANTS = {name: (kind, {}) for name, kind in MODELS.items()} | {"gp_two_scales": (sz.GP, {"scales": 2})}
INVERSE = {None: lambda z: z, "log": np.exp, "logit": special.expit}


def box(west, south, east, north):
    """In km from the corner of the domain."""
    return shapely.box(WEST + 1e3 * west, SOUTH + 1e3 * south, WEST + 1e3 * east, SOUTH + 1e3 * north)


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=UTM)


def squares(count, west=0, south=0, side=8):
    step = side / count
    i, j = np.indices((count, count)).reshape(2, -1)
    return layer(box(west + step * i, south + step * j, west + step * (i + 1), south + step * (j + 1)))


def km(frame):
    return ((shapely.get_coordinates(frame.centroid) - [WEST, SOUTH]) / 1e3).T


def raster(values, name, side=8, west=0, south=0):
    """Row 0 is the southernmost."""
    rows, columns = values.shape
    step = 1e3 * side / rows
    x = WEST + 1e3 * west + step * (np.arange(columns) + 0.5)
    y = SOUTH + 1e3 * south + step * (np.arange(rows) + 0.5)
    array = xr.DataArray(values.astype(float), {"y": y, "x": x}, ("y", "x"), name=name)
    return array.assign_coords(spatial_ref=xr.DataArray(0, attrs={"crs_wkt": layer([]).crs.to_wkt()}))


def tracts():
    """64 squares of 1 km, whose people differ twentyfold."""
    frame = squares(8)
    return frame.assign(n=np.random.default_rng(1).choice([20, 100, 400], len(frame)))


@cache
def rows_of(support):
    """Places, a covariate `w`, people `n`, and the truth `eta` on the model's scale."""
    rng = np.random.default_rng(0)
    if support == "points":
        frame = layer(shapely.points(rng.uniform(0, SIDE, (48, 2)) + np.array([WEST, SOUTH])))
    else:
        frame = squares(4)
    x, y = km(frame)
    frame["w"] = rng.normal(size=len(frame))
    frame["n"] = rng.integers(200, 900, len(frame))
    frame["eta"] = -1.5 + 0.5 * np.sin(x / 1.5) + 0.4 * np.cos(y / 2) + rng.normal(0, 0.4, len(frame))
    frame["v"] = 1 + np.random.default_rng(3).permutation(len(frame)) / len(frame)
    frame["g"] = np.arange(len(frame)) % 3
    frame["half"] = np.where(x < 4, "west", "east")
    if support == "units":
        frame["n"] = [tracts()["n"][tracts().within(area)].sum() for area in frame.geometry]
    frame["eta"] += 0.3 * frame["w"]
    if support == "strata":
        old = frame.assign(age="old", n=frame["n"] // 5, eta=frame["eta"] + rng.normal(1.2, 0.1, len(frame)))
        frame = pd.concat([frame.assign(age="young", eta=frame["eta"] - 1), old], ignore_index=True)
    return frame


@dataclass(frozen=True)
class Case:
    model: str
    support: str
    family: str
    transform: str | None
    method: str = "nuts"
    terms: str | None = (
        None  # "formula" adds a function, an offset, and if the model can a smooth and groups.
    )

    def __str__(self):
        return "-".join(filter(None, vars(self).values()))

    @property
    def sampler(self):
        return TINY if self.method == "nuts" else {"method": self.method, "draws": 41, "quiet": True}

    @property
    def is_count(self):
        return bool(FAMILIES[self.family].link)

    @property
    def covariates(self):
        return ["w", "age"] if self.support == "strata" else ["w"]

    @property
    def rows(self):
        frame, rng = rows_of(self.support), np.random.default_rng(2)
        of_terms = 0.8 * np.log(frame["v"]) + frame["v"] / 5 + 0.3 * (frame["g"] - 2) if self.terms else 0
        rate = INVERSE[FAMILIES[self.family].link or self.transform](frame["eta"] + of_terms)
        if FAMILIES[self.family].link == "logit":
            return frame.assign(z=rng.binomial(frame["n"], rate))
        if self.family == "tweedie":
            return frame.assign(z=rng.gamma(2 * rng.poisson(frame["n"] * rate / 2), 1))
        return frame.assign(z=rng.poisson(frame["n"] * rate) if self.is_count else rate)

    def observations(self, rows=None, sized=True):
        size = {FAMILIES[self.family].size_setting: "n"} if self.is_count and sized else {}
        rows = self.rows if rows is None else rows
        named = {"formula": self.formula} if self.terms else {"response": "z", "covariates": self.covariates}
        return sz.Observations(rows, **named, family=self.family, transform=self.transform, **size)

    @property
    def formula(self):
        takes_all = VARIANTS[self.model][0].takes_smooths_and_groups
        terms = [*self.covariates, *(["s(log(v), k=4)", "(1|g)"] if takes_all else ["log(v)"])]
        if FAMILIES[self.family].link != "log":  # There an offset is an exposure.
            terms.append("offset(v / 5)")
        return f"z ~ {' + '.join(terms)}"

    def built(self):
        kind, own = VARIANTS[self.model]
        known = {item.name for item in fields(kind)}
        settings = {name: value for name, value in SMALL.items() if name in known}
        if "basis_prior" in known:
            settings["basis"] = (2, 3)
        if self.support == "units":
            settings["units"] = tracts()
        return kind(**settings, **own)

    @property
    def fit(self):
        return _fit(self)

    def predict(self, new=None, **how):
        return self.fit.predict(new, quiet=True, **how)

    def new(self, frame, w=0.5):
        """Targets with one value of each covariate."""
        frame = frame.assign(v=1.4, g=1) if self.terms else frame
        return frame.assign(w=w, **({"age": "old"} if self.support == "strata" else {}))

    def refuses(self, cause, new, **how):
        """Whether the request is refused. If it is, the message must name this cause."""
        try:
            self.predict(new, **how)
        except sz.InputError as error:
            assert cause in str(error), f"{self}: {error}"
            return True
        return False


@cache
def _fit(case):
    if case.transform is None:
        return case.built().fit(case.observations(), **case.sampler)
    # The transformed response is the same under every transform, and so is the posterior.
    plain = _fit(replace(case, transform=None))
    np.testing.assert_allclose(case.observations().y, plain.setup["response"], atol=1e-9)
    return replace(plain, schema=case.observations().schema)


@cache
def refusal(case):
    """Why the product does not take this combination, or None."""
    try:
        case.observations()
        if case.transform:
            return refusal(replace(case, transform=None))
        case.built().checked_setup(case.observations(), 1, case.method)
    except sz.InputError as error:
        return str(error)
    return None


def every(model, support):
    """A transform is applied before any method runs, so EP is tried without one."""
    by_nuts = [Case(model, support, *rest) for rest in itertools.product(FAMILIES, TRANSFORMS)]
    by_ep = [Case(model, support, family, None, "ep") for family in FAMILIES]
    return by_nuts + by_ep + with_formulas(model, support)


def with_formulas(model, support):
    """Every family and method if EVERY_FORMULA is set. Otherwise those are dealt out among the pairs."""
    responses = [("normal", "log"), *((family, None) for family in FAMILIES)]
    cases = [Case(model, support, *x, method, "formula") for method in ("nuts", "ep") for x in responses]
    if os.environ.get("EVERY_FORMULA"):
        return cases
    turn = list(itertools.product(VARIANTS, SUPPORTS)).index((model, support))
    return [cases[0], cases[2 + turn % (len(cases) - 2)]]


def accepted(model, support):
    """A method only supplies draws. So under EP, the families with a link are dealt out among the pairs."""
    cases = [case for case in every(model, support) if refusal(case) is None]
    by_ep = [case for case in cases if case.method == "ep" and case.is_count]
    turn = list(VARIANTS).index(model) + SUPPORTS.index(support)
    return [case for case in cases if case not in by_ep or case == by_ep[turn % len(by_ep)]]


# The tests of one model and support go to one worker, so that it fits them once.
PAIRS = [
    pytest.param(model, support, marks=pytest.mark.xdist_group(f"{model}-{support}"))
    for model, support in itertools.product(VARIANTS, SUPPORTS)
    if support != "units" or "units" in {item.name for item in fields(VARIANTS[model][0])}
]


def law(check):
    """A test that runs `check` on every accepted combination, and names each one that fails.

    `check` takes the case, a function that gives the messages so far, and a free path.
    """

    @pytest.mark.parametrize(("model", "support"), PAIRS)
    def test(model, support, capsys, tmp_path, monkeypatch, two_kriging_runs):
        monkeypatch.setattr(layout, "_NODE_BUDGET", 256)  # Block GP's areas get as few as on a large map.
        failures = []
        for case in accepted(model, support):
            try:
                capsys.readouterr()
                check(case, lambda: capsys.readouterr().err, tmp_path / str(case))
            except AssertionError as error:
                failures.append(f"{case}: {error}")
        assert not failures, "\n".join(failures)

    return test


def agree(found, expected, within, of=None):
    """To a share of the expected values, or of their sd."""
    scale = np.abs(expected) if of is None else of
    gap = np.abs(np.asarray(found, dtype=float) - np.asarray(expected, dtype=float)) / np.asarray(scale)
    assert np.all(gap <= within), f"{np.asarray(found)} against {np.asarray(expected)}"


def same(found, expected, simulated=0.0):
    """The same posterior. Where errors are `simulated` afresh, the spread agrees to that share."""
    spread = np.asarray(expected["sd"]) + 1e-3 * np.abs(np.asarray(expected["mean"]))
    agree(found["mean"], expected["mean"], 0.02 + simulated / 2, spread)
    agree(found["sd"], expected["sd"], 0.02 + simulated, spread)
    agree(found["upper"], expected["upper"], 0.05 + 4 * simulated, spread)
