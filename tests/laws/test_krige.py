"""The five laws that need no sampling, for every combination that `krige` accepts."""

from functools import cache
from importlib import import_module
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.special import expit

import spatialzoo as sz
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.supports import layout
from spatialzoo.kriging import baselines
from spatialzoo.kriging.krige import KINDS
from spatialzoo.kriging.methods import BASELINES, METHODS

COLUMNS = ["mean", "sd", "lower", "upper"]
SUPPORTS = ("points", "polygons")
CRS, ORIGIN, KM = "EPSG:32633", np.array([500_000, 5_200_000]), 1000


class Case(NamedTuple):
    method: str
    kind: str
    transform: str | None
    source: str
    target: str

    @property
    def refusal(self):
        if self.kind == "total" and self.transform:
            return "Totals cannot balance under a --transform"
        if self.kind == "total" and self.source == self.target == "points":
            return "Points have no totals"
        if self.method in BASELINES and self.source == "points":
            return "needs polygons as sources"
        return None

    @property
    def weights_refusal(self):
        if self.target == "points":
            return "--weights needs polygons"
        return "takes no --weights" if self.method == "pycnophylactic" else None


CASES = [Case(*case) for case in product(METHODS, KINDS, TRANSFORMS, SUPPORTS, SUPPORTS)]
ACCEPTED = [case for case in CASES if not case.refusal]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=["-".join(map(str, case)) for case in cases])


TOBLER = import_module("tobler.pycno.pycno")
SMOOTHED = {}


def smoothed_once(frame, column, smooth=TOBLER.pycno, **how):
    """Tobler's smoothing is slow, and most laws give it the same sources."""
    key = frame[column].round(3).to_numpy().tobytes()
    if key not in SMOOTHED:
        SMOOTHED[key] = smooth(frame, column, **how)
    return SMOOTHED[key]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """The laws hold for any draws, so two made-up ones stand in for the posterior."""

    def fitted(model, data, sampler, setup):
        sd = setup["response"].std()
        width = np.ptp(setup["xy"][:, 0])
        draws = {"sigma": sd * np.array([1, 0.7]), "tau": sd * np.array([0.3, 0.5])}
        draws["scale"] = width * np.array([0.3, 0.5])
        return SimpleNamespace(
            some_draws=lambda count: draws, notes=[], diagnostics=SimpleNamespace(warnings=[])
        )

    monkeypatch.setattr(sz.BlockGP, "fitted", fitted)
    monkeypatch.setattr(layout, "_NODE_BUDGET", 64)
    monkeypatch.setattr(layout, "_FEW_SOURCES_BUDGET", 0)
    monkeypatch.setattr(baselines, "_RASTER_CELLS", 400)
    monkeypatch.setattr(TOBLER, "pycno", smoothed_once)


def frame_of(shapes):
    """From km within a square of 4 km."""
    return gpd.GeoDataFrame(geometry=shapely.transform(shapes, lambda xy: ORIGIN + KM * xy), crs=CRS)


def lattice(box, columns, rows):
    west, south, east, north = box
    xs, ys = np.linspace(west, east, columns + 1), np.linspace(south, north, rows + 1)
    return shapely.box(xs[:-1, None], ys[:-1], xs[1:, None], ys[1:]).ravel()


def raster(name, values_at, east=5.0):
    """Cells of 500 m, from 1 km beyond the square."""
    x, y = np.arange(-0.75, east, 0.5), np.arange(-0.75, 5, 0.5)
    values = values_at(*np.meshgrid(x, y)) * np.ones((len(y), len(x)))
    places = {"y": ORIGIN[1] + KM * y, "x": ORIGIN[0] + KM * x}
    return xr.DataArray(values, places, name=name, attrs={"crs": CRS})


def height(x, y):
    return np.sin(3 * (np.floor(2 * x) + 0.5)) + np.cos(np.floor(2 * y))


HEIGHT = raster("height", height)
PEOPLE = raster("people", lambda x, y: 1 + 30 * x**2)
WHOLE = (0.5, 0.5, 2.5, 2.5)
HALVES = shapely.box([0.5, 1.25], 0.5, [1.25, 2.5], 2.5)


def sources(case):
    rng = np.random.default_rng(0)
    if case.source == "points":
        shapes = shapely.points(rng.uniform(0, 4, (24, 2)))
    else:
        shapes = lattice((0, 0, 4, 4), 4, 3)
    x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
    level = np.sin(1.5 * x) + np.cos(y) + 0.4 * height(x, y) + rng.normal(0, 0.4, len(x))
    values = expit(level - 1) if case.transform == "logit" else 10 * np.exp(level)
    return frame_of(shapes).assign(z=values)


def targets(case):
    return frame_of(HALVES if case.target == "polygons" else shapely.centroid(HALVES))


def krige(case, source=None, target=None, **how):
    source = sources(case) if source is None else source
    target = targets(case) if target is None else target
    data = sz.Observations(source, "z", transform=case.transform)
    return sz.krige(data, target, case.kind, method=case.method, quiet=True, **how)


@cache
def plain(case):
    return krige(case)


@cache
def with_height(case):
    return krige(case, rasters=HEIGHT)


@cache
def with_people(case):
    """Both halves, and then their union."""
    return krige(case, target=frame_of(np.array([*HALVES, shapely.box(*WHOLE)])), weights=PEOPLE)


def assert_same(found, expected, within):
    """To a share of the mean."""
    size = expected["mean"].to_numpy()[:, None]
    assert np.isfinite(size).all()
    np.testing.assert_allclose(found[COLUMNS] / size, expected[COLUMNS] / size, atol=within, rtol=within)


@over([case for case in CASES if case.refusal])
def test_a_refusal_gives_its_cause(case):
    with pytest.raises(sz.InputError, match=case.refusal):
        krige(case)


@over(ACCEPTED)
def test_parts_add_up(case):
    """A polygon is the sum or the mean of its halves, or of its own points."""
    how = {} if case.method in BASELINES else {"rasters": HEIGHT}
    halves = (with_height if how else plain)(case._replace(target="polygons"))["mean"]
    areas = targets(case._replace(target="polygons")).area
    expected = halves.sum() if case.kind == "total" else np.average(halves, weights=areas)
    if case.target == "polygons":
        found = krige(case, target=frame_of(np.array([shapely.box(*WHOLE)])), **how)["mean"][0]
    else:
        points = krige(case, target=frame_of(shapely.centroid(lattice(WHOLE, 24, 24))), **how)["mean"]
        found = points.mean() * (areas.sum() if case.kind == "total" else 1)
    assert found == pytest.approx(expected, rel=0.02)


@over([case for case in ACCEPTED if not case.weights_refusal])
def test_parts_add_up_by_their_weights(case):
    mean = with_people(case)["mean"].to_numpy()
    in_columns = (1 + 30 * np.array([0.75, 1.25, 1.75, 2.25]) ** 2) * np.array(
        [[1, 0.5, 0, 0], [0, 0.5, 1, 1]]
    )
    weights = np.ones(2) if case.kind == "total" else in_columns.sum(axis=1) / in_columns.sum()
    assert mean[:2] @ weights == pytest.approx(mean[2], rel=0.02)


@over([case for case in ACCEPTED if case.source == case.target == "polygons"])
def test_areal_data_come_back(case):
    source = sources(case)
    own = krige(case, target=source[["geometry"]])
    np.testing.assert_allclose(own["mean"], source["z"], rtol=1e-6)
    assert not (own["sd"] > 1e-4 * source["z"]).any()
    np.testing.assert_allclose(plain(case).balance["recovered"], plain(case).balance["given"], atol=1e-6)
    tiles = krige(case, target=frame_of(lattice((0, 0, 4, 4), 3, 2)))["mean"]
    combine = np.sum if case.kind == "total" else np.mean
    assert combine(tiles) == pytest.approx(combine(source["z"]), rel=1e-6)


@over([case for case in ACCEPTED if case.source == case.target == "points" and case.method == "kriging"])
def test_exact_readings_come_back(case):
    source = sources(case)
    np.testing.assert_allclose(krige(case, target=source, nugget=0)["mean"], source["z"], rtol=1e-6)


@over(ACCEPTED)
def test_nothing_changes_nothing(case):
    """Another order of rows, another unit, another CRS, and a move by a centimetre, all at once."""
    unit = 1 if case.transform == "logit" else 1000
    source = sources(case).sample(frac=1, random_state=0)
    source["z"] /= unit
    target = targets(case).translate(0.01, 0.01).to_crs(4326)[::-1].to_frame("geometry")
    assert_same(unit * krige(case, source, target)[COLUMNS][::-1], plain(case).table, 0.01)


@over(ACCEPTED)
def test_weights_of_one_change_nothing(case):
    """A total from points is of a value for each unit of weight, so there each m² weighs 1."""
    ones = raster("ones", lambda x, y: 500.0**2 if case.source == "points" and case.kind == "total" else 1.0)
    if case.weights_refusal:
        with pytest.raises(sz.InputError, match=case.weights_refusal):
            krige(case, weights=ones)
    else:
        assert_same(krige(case, weights=ones).table, plain(case).table, 1e-3)


@over(ACCEPTED)
def test_all_that_was_given_is_used_or_named(case):
    if case.method in BASELINES:
        with pytest.raises(sz.InputError, match="takes no covariates"):
            krige(case, rasters=HEIGHT)
        unused = {"neighbours": 5, "covariance": "gaussian", "estimator": "equations"}
        notes = " ".join(krige(case, **unused).notes)
        assert all(f"--{flag}" in notes for flag in unused)
    else:
        assert not np.allclose(with_height(case)["mean"], plain(case)["mean"], rtol=1e-3, atol=0)
    if not case.weights_refusal:
        assert not np.allclose(with_people(case)["mean"][:2], plain(case)["mean"], rtol=1e-3, atol=0)


@over([case for case in ACCEPTED if case.transform and "polygons" in (case.source, case.target)])
def test_an_average_on_the_model_s_scale_is_named(case):
    if case.method == "pycnophylactic" and case.transform == "logit":
        with pytest.raises(sz.InputError, match="Under --average-scale model"):
            krige(case, average_scale="model")
        return
    assert any("--average-scale response" in note for note in krige(case, average_scale="model").notes)
    assert not any("--average-scale" in note for note in plain(case).notes)


@over([case for case in ACCEPTED if not case.weights_refusal])
def test_unknown_weights_are_not_zero(case):
    """The weights end at 1.5 km, by the raster's edge or by its no-data cells."""
    beyond = frame_of(shapely.box([1.25, 1.6], [0.5, 1.5], [1.75, 1.9], [1, 2]))
    short = raster("people", lambda x, y: 1 + 30 * x**2, east=1.5)
    masked = PEOPLE.where(PEOPLE.x < ORIGIN[0] + 1500)
    found = krige(case, target=beyond, weights=short if case.transform else masked)
    assert any("'people'" in finding and "unknown" in finding for finding in found.findings)
    if case.source == "points":
        np.testing.assert_allclose(found["covered"], [0.5, 0], atol=1e-3)
        assert found["mean"].isna().tolist() == [False, True]
    else:
        assert not (found["lower"][1:] > 0).any() or case.kind == "average"
        assert (found["mean" if case.method in BASELINES else "upper"] > 0).all()


@over([case for case in ACCEPTED if case.method not in BASELINES])
def test_unknown_covariates_are_not_zero(case):
    short = (HEIGHT + 50).where(HEIGHT.x < ORIGIN[0] + 3500).assign_attrs(HEIGHT.attrs)
    boxes = shapely.box([3.25, 3.6], [0.5, 1.5], [3.7, 3.9], [1, 2])
    target = frame_of(boxes if case.target == "polygons" else shapely.centroid(boxes))
    found = krige(case, target=target, rasters=short)
    assert any("'height'" in note and "no value" in note for note in found.notes)
    moved = krige(case, target=target, rasters=(short - 50).assign_attrs(HEIGHT.attrs))
    np.testing.assert_allclose(found["mean"], moved["mean"], rtol=1e-3)
    is_filled = case.source == case.target == "polygons"
    assert found["mean"].notna().tolist() == [True, is_filled]
