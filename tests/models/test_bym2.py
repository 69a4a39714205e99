"""BYM2: its graph, its scaling, and Scotland's published fit."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.sparse.csgraph import connected_components

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.gaussian.graphs import Car
from spatialzoo.io.graph import read_edges
from tests import made
from tests.inference import test_latent_densities as densities
from tests.programs import plausible_points

COLUMNS = {"family": "poisson", "exposure": "expected", "id": "id"}
EDGES = sz.example("scotland_lip_edges")


def districts():
    return gpd.read_file(sz.example("scotland_lip"))


def setup_of(frame, graph=EDGES):
    return sz.BYM2(graph=graph).checked_setup(sz.Observations(frame, "observed", **COLUMNS), seed=1)


@cache
def published():
    frame = districts()
    # The published priors are on raw coefficients; at this width the difference is far below the tolerance.
    model = sz.BYM2(graph=EDGES, priors=sz.Priors(coefficients=5, sigma=5))
    return model.fit(
        sz.Observations(frame.assign(x=frame["aff"] / 10), "observed", "x", **COLUMNS), quiet=True
    )


def test_scotlands_scaling_factor():
    np.testing.assert_allclose(setup_of(districts())["scaling_factor"], 0.48532, atol=5e-6)


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=1, max_size=30))
def test_each_component_is_scaled_by_itself(pairs):
    touching = np.zeros((12, 12))
    touching[tuple(np.transpose([(0, 1), *pairs]))] = 1
    touching = np.triu(np.maximum(touching, touching.T), 1)
    edges, touching = np.argwhere(touching), touching + touching.T
    variance = np.diag(np.linalg.pinv(np.diag(touching.sum(axis=1)) - touching))
    variance, part = np.where(touching.any(axis=1), variance, 1), connected_components(touching)[1]
    np.testing.assert_allclose(Car(edges, 12).scale, [stats.gmean(variance[part == k]) for k in part])


@pytest.mark.xdist_group("scotland")
def test_scotlands_published_fit():
    fit = published()
    assert fit.diagnostics.converged
    found = fit.summary()["mean"].to_dict() | {
        "fifth": fit.predict(districts().iloc[[4]].drop(columns="aff"))["count_mean"].item()
    }
    for name, (mean, sd) in {
        "alpha": (-0.217, 0.129),
        "beta[x]": (0.365, 0.134),
        "sigma": (0.514, 0.089),
        "rho": (0.878, 0.144),
        "fifth": (13.8, 3.13),
    }.items():
        assert found[name] == pytest.approx(mean, abs=sd / 4), name


@pytest.mark.xdist_group("scotland")
def test_a_regions_rate_is_its_cases_over_its_exposure_draw_by_draw():
    fit, frame = published(), districts()
    draws = fit.some_draws(fit.model.prediction_draws)  # Other draws would add Monte Carlo error.
    rates = np.exp(
        draws["alpha"][:, None] + draws["beta"] * frame["aff"].values / 10 + draws["spatial"] + draws["own"]
    )
    north = (frame.centroid.y > frame.centroid.y.median()).to_numpy()
    pooled = np.average(rates[:, north], axis=1, weights=frame["expected"][north])
    expected = [pooled.mean(), pooled.std(), *np.quantile(pooled, [0.025, 0.975])]
    by_polygon = fit.predict(frame[north].dissolve()[["geometry"]], exceeds=np.median(pooled))
    for found in (by_polygon, sz.cage(fit, north).iloc[[1]]):
        np.testing.assert_allclose(found[["mean", "sd", "lower", "upper"]].iloc[0], expected, atol=0.015)
    assert by_polygon["exceedance"].item() == pytest.approx(0.5, abs=0.05)
    regions = sz.regionalize(fit, 5, contiguous=True, quiet=True)
    assert (regions.weights, regions.regions["weight"].sum()) == (
        "expected",
        pytest.approx(frame["expected"].sum()),
    )
    with pytest.raises(sz.InputError, match="needs the basis"):
        sz.cage(fit, north, version="eigenvalues")


def test_a_graph_may_have_no_header_both_directions_or_be_a_gal_file(tmp_path):
    edges, expected = pd.read_csv(EDGES), setup_of(districts())["edges"]
    both = pd.concat([edges, edges.set_axis(edges.columns[::-1], axis=1)])
    edges.to_csv(tmp_path / "bare.csv", header=False, index=False)
    lines = [f"{k} {len(rows)}\n{' '.join(map(str, rows['id2']))}" for k, rows in both.groupby("id1")]
    (tmp_path / "g.gal").write_text("\n".join(["0 56 lip id", *lines]))
    for graph in (both, tmp_path / "bare.csv", tmp_path / "g.gal"):
        np.testing.assert_array_equal(setup_of(districts(), graph)["edges"], expected)


def test_a_graph_with_unknown_identifiers_names_them():
    with pytest.raises(sz.InputError, match=r"'99' \(row 1\)"):
        setup_of(districts(), pd.DataFrame({"a": [99, 1], "b": [1, 2]}))


def test_with_a_graph_a_table_needs_no_polygons(ok, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(districts().drop(columns="geometry"))
    frame.assign(observed=frame["observed"].mask(frame["id"] == 7)).to_csv("t.csv", index=False)
    columns = "--response observed --covariates aff --family poisson --exposure expected --id id"
    ok(f"compare t.csv {columns} --graph example:scotland_lip_edges --stack --out out", *made.QUICK_FLAGS)
    assert list(pd.read_csv("out/scores.csv")["model"]) == ["bym2", "linear", "stack"]
    frame[["id", "expected"]][::-1].to_csv("new.csv", index=False)
    ok("predict out/bym2 new.csv --exceeds 1 --out p.csv")
    found = pd.read_csv("p.csv").set_index("id").sort_index()
    assert found[["mean", "count_upper", "exceedance"]].notna().all(axis=None)
    assert np.corrcoef(found["count_mean"], frame["observed"])[0, 1] > 0.7


def test_an_island_and_an_area_with_no_response_are_predicted():
    frame = made.with_counts(made.areas(), "poisson").astype({"z": float})
    frame.loc[0, "geometry"], frame.loc[[14, 20], "z"], frame.loc[20, "n"] = (
        shapely.box(-9, -9, -8, -8),
        [np.nan, 0],
        0,
    )
    fit = sz.BYM2().fit(sz.Observations(frame, "z", family="poisson", exposure="n"), **made.QUICK)
    found = fit.predict(frame)
    assert np.abs(fit.idata["posterior"]["spatial"][..., 0]).max() < 1e-5
    assert (found["lower"] > 0).all()
    assert (found["sd"] / found["mean"])[[14, 20]].min() > (found["sd"] / found["mean"]).median()
    assert found["count_upper"][20] == 0
    assert "1 island" in " ".join(fit.notes)
    assert "1 row left out: 'n' is 0 or missing, and there are no cases." in fit.notes


def test_a_regions_negative_binomial_count_is_the_sum_of_its_areas_counts():
    fit, frame = made.fit_of("bradley-negbin"), made.with_counts(made.areas(), "negbin")
    region = frame[["n", "geometry"]].dissolve(aggfunc="sum")
    surface, rng = fit.mixture(frame.geometry.to_numpy(), frame[["w"]].to_numpy()), np.random.default_rng(1)
    shape = 1 / fit.idata["posterior"]["tau"].values.ravel() ** 2
    means = frame[["n"]].to_numpy() * np.exp(surface.mean)
    totals = rng.negative_binomial(shape, shape / (shape + means), (50, *means.shape)).sum(axis=1)
    found = fit.predict(region)[["count_lower", "count_upper"]].iloc[0]
    np.testing.assert_allclose(found, np.quantile(totals, [0.025, 0.975]), rtol=0.05)


def test_regions_and_single_areas_are_each_scored_with_their_own_noise():
    fit, frame = made.fit_of("bradley-negbin"), made.with_counts(made.areas(), "negbin")
    mixed = frame[["z", "n", "w", "geometry"]].dissolve(np.minimum(frame.index, 5), aggfunc="sum")
    mixed["z"] = [*mixed["z"][:4].astype(str), "<9", f"{mixed['z'][5]}+"]
    columns = {"family": "negbin", "exposure": "n", "reading": sz.Reading(coded="censor")}
    held = sz.Observations(mixed, "z", "w", **columns)
    together, alone = fit.scored(held), fit.scored(held.keeping(np.arange(6) == 5))
    assert together["log_score"][5] == pytest.approx(alone["log_score"].item())


def test_a_graph_may_have_row_numbers_and_its_half_empty_rows_are_counted(tmp_path):
    pd.DataFrame({"from": ["a", "b", "c"], "to": ["b", "c", None]}).to_csv(tmp_path / "graph.csv")
    edges, notes = read_edges(tmp_path / "graph.csv", np.array(list("abc")), "id")
    assert edges.tolist() == [[0, 1], [1, 2]]
    assert notes == ["1 row of graph.csv left out: a pair has only one identifier."]


def with_levels(setup, p, sd):
    """The spatial effects as one dense normal, on the plane where they sum to 0."""
    shapes = setup.areas
    touching = shapely.touches(shapes[:, None], shapes).astype(float)
    linked, part = touching.any(axis=1), connected_components(touching)[1]
    icar = np.linalg.pinv(np.diag(touching.sum(axis=1)) - touching)
    scale = np.array([stats.gmean(np.where(linked, np.diag(icar), 1)[part == k]) for k in part])
    same = np.equal.outer(part, part).astype(float)
    levels = same - np.outer(same.sum(axis=1), same.sum(axis=1)) / same.sum()
    covariance = p["sigma"] ** 2 * p["rho"] * icar / scale + p["component_sd"] ** 2 * levels
    plane = linalg.null_space(np.ones((1, len(part))))
    assert abs(p["spatial"].sum()) < 1e-4 * sd
    total = stats.multivariate_normal.logpdf(p["spatial"] @ plane, cov=plane.T @ covariance @ plane)
    total += stats.norm.logpdf(p["own"], 0, p["sigma"] * np.sqrt(1 - p["rho"] * linked)).sum()
    total += stats.halfnorm.logpdf(p["component_sd"], scale=densities.PRIORS.sigma * sd)
    total += stats.beta.logpdf(p["rho"], *densities.PRIORS.rho)
    area = [np.flatnonzero(shapely.contains_xy(shapes, *xy)).item() for xy in setup["xy"]]
    return (p["spatial"] + p["own"])[area], total


@pytest.mark.parametrize("form", ["tabulated", "exact"])
@pytest.mark.parametrize("family", ["poisson", "student"])
def test_the_density_with_a_level_for_each_component(family, form, monkeypatch):
    monkeypatch.setattr(densities, "PARAMETERS", tuple({*densities.PARAMETERS, "component_sd"}))
    frame = made.areas(5).query("strip != '02'").drop(index=[1, 2])
    island = frame.iloc[[0]].set_geometry([shapely.box(20, 20, 21, 21)])
    data = made.under(family, pd.concat([frame, island, frame.iloc[[3]].assign(w=0.3)], ignore_index=True))
    model = sz.BYM2(priors=densities.PRIORS, likelihood=form)
    setup = model.checked_setup(data, seed=1)
    problem = model.problem(setup)
    program, gaps = embedded.build(problem), []
    for point in plausible_points(program, problem):
        density, raw = densities.density_of_outputs(program, point, spare=4)
        gaps.append(density - densities.reference(model, family, setup, raw, with_levels))
    assert np.ptp(gaps) < 0.005


def test_areas_with_no_response_follow_their_own_component():
    covered = []
    for seed in range(4):
        rng, frame = np.random.default_rng(seed), made.cells(11, 5).drop(index=range(35, 40))
        frame["rate"] = np.where(frame.centroid.x > 7, 3, 1) * np.exp(rng.normal(0, 0.1, len(frame)))
        hidden = np.isin(frame.index, [41, 44, 47, 50, 53])
        frame = frame.assign(n=40, z=np.where(hidden, np.nan, rng.poisson(40 * frame["rate"])))
        data = sz.Observations(frame, "z", family="poisson", exposure="n")
        fit = sz.BYM2().fit(data, **made.QUICK)
        found = fit.predict(frame[hidden])
        assert found["mean"].sum() == pytest.approx(found["rate"].sum(), rel=0.15)
        covered += list(found["rate"].between(found["lower"], found["upper"]))
    assert np.mean(covered) >= 0.8
    assert "2 components, each with a level" in " ".join(fit.notes)
    prior = sz.BYM2().simulate(data, draws=200)
    gap = prior["spatial"][:, 35:].mean("unit") - prior["spatial"][:, :35].mean("unit")
    assert (gap / prior["component_sd"]).std() == pytest.approx(50 / np.hypot(35, 15), rel=0.15)
