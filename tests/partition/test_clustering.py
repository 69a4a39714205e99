"""Clustering against naive versions of Tables 1 and 2 of Heaton, Christensen and Terres."""

from itertools import combinations

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import spatialzoo as sz
from spatialzoo.space.adjacency import graph_of, voronoi_edges
from tests import made

LINKAGES = "ward", "single", "complete", "average"
METHODS = "agglomerative", "divisive"


def field(seed, rows=30):
    rng = np.random.default_rng(seed)
    return rng.uniform(size=(rows, 2)), rng.normal(size=rows)


class Naive:
    def __init__(self, xy, y, linkage):
        self.xy, self.y, self.linkage = xy, y, linkage
        self.pairs = [tuple(pair) for pair in voronoi_edges(xy).tolist()]

    def length(self, i, j):
        return np.linalg.norm(self.xy[i] - self.xy[j])

    def difference(self, pair):
        return abs(self.y[pair[0]] - self.y[pair[1]]) / self.length(*pair)

    def between(self, a, b):
        border = [(i, j) for i, j in self.pairs if (i in a and j in b) or (i in b and j in a)]
        if not border:
            return np.inf
        if self.linkage == "ward":
            gap = self.y[list(a)].mean() - self.y[list(b)].mean()
            return len(a) * len(b) / (len(a) + len(b)) * gap**2 / np.mean([self.length(*p) for p in border])
        combine = {"single": min, "complete": max, "average": np.mean}[self.linkage]
        return combine([self.difference(pair) for pair in border])

    def agglomerative(self, count):
        clusters = [{i} for i in range(len(self.y))]
        while len(clusters) > count:
            a, b = min(combinations(clusters, 2), key=lambda pair: self.between(*pair))
            clusters = [c for c in clusters if c not in (a, b)] + [a | b]
        return clusters

    def divisive(self, count):
        clusters = [set(range(len(self.y)))]
        while len(clusters) < count:
            inside = [pair for pair in self.pairs if any(set(pair) <= c for c in clusters)]
            seeds = max(inside, key=self.difference)
            clusters.remove(whole := next(c for c in clusters if seeds[0] in c))
            halves, free = [{seed} for seed in seeds], whole - set(seeds)
            common = {i for i in free if all(self.between({i}, half) < np.inf for half in halves)}
            while free:
                options = [
                    (self.between({i}, halves[h]), i, h) for i in common & free or free for h in (0, 1)
                ]
                _, site, side = min(options)
                halves[side].add(site)
                free.remove(site)
            clusters += halves
        return clusters


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("linkage", LINKAGES)
@pytest.mark.parametrize("method", METHODS)
def test_against_the_papers_tables(method, linkage, seed):
    xy, y = field(seed)
    labels = sz.Clustering(5, method, linkage, lattice=0).partition(xy, y).labels
    expected = getattr(Naive(xy, y, linkage), method)(5)
    assert {frozenset(np.flatnonzero(labels == k)) for k in range(5)} == set(map(frozenset, expected))


@given(st.integers(0, 999))
def test_neighbours_are_those_of_the_voronoi_diagram(seed):
    xy = field(seed)[0]
    points, found = shapely.multipoints(xy), set(map(tuple, voronoi_edges(xy).tolist()))
    cells = shapely.get_parts(shapely.voronoi_polygons(points, ordered=True))
    borders = shapely.intersection(shapely.intersection(cells[:, None], cells), points.convex_hull)
    length = np.triu(shapely.length(borders), 1)
    assert (
        set(zip(*np.nonzero(length > 1e-3), strict=True))
        <= found
        <= set(zip(*np.nonzero(length), strict=True))
    )


def test_lattice_cells_that_meet_at_a_corner_are_not_neighbours():
    assert len(voronoi_edges(np.indices((5, 4)).reshape(2, -1).T * 0.1 + 77.7)) == 4 * 4 + 5 * 3


@given(st.integers(0, 999), st.sampled_from(METHODS), st.sampled_from(LINKAGES), st.sampled_from([0, 6]))
def test_clusters_are_connected_and_free_of_row_order(seed, method, linkage, lattice):
    (xy, y), order = field(seed, 80), np.random.default_rng(seed).permutation(80)
    how = sz.Clustering(4, method, linkage, lattice)
    found, shuffled = how.partition(xy, y.round(1)), how.partition(xy[order], y.round(1)[order])
    assert np.array_equal(found.labels[order], shuffled.labels)
    assert np.array_equal(found.assign(xy), found.labels)
    edges = voronoi_edges(found.sites)
    inside = edges[np.equal(*found.site_labels[edges.T])]
    assert connected_components(graph_of(inside, len(found.sites)))[0] == 4


@given(st.integers(0, 999), st.sampled_from(METHODS))
def test_sizes_keep_to_the_floor_and_the_cap_or_say_why_not(seed, method):
    found = sz.Clustering(2, method, lattice=0, min_size=5, max_size=40).partition(*field(seed, 200))
    assert found.sizes.min() >= 5
    assert found.sizes.max() <= 40 or "could not be kept" in found.notes[-1]
    assert "raised K from 2" in found.notes[0]


def three_strips():
    frame = made.points(600)
    strip = np.digitize(frame["x"], [10 / 3, 20 / 3])
    return frame.assign(z=np.array([0, 9, 4])[strip] + np.random.default_rng(0).normal(0, 0.3, 600)), strip


@pytest.mark.parametrize("rule", ["gap", "elbow", "aic", "bic"])
def test_each_rule_finds_three_plain_regions(rule):
    frame, strip = three_strips()
    found = sz.cluster(sz.Observations(frame, "z"), sz.Clustering(rule, lattice=0))
    assert adjusted_rand_score(strip, found.labels) > 0.97
    assert len(found.curve) == 20


def test_residuals_show_regions_that_a_covariate_hides():
    frame, strip = three_strips()
    data = sz.Observations(frame.assign(z=frame["z"] + 30 * frame["w"]), "z", "w")
    found = [sz.cluster(data, sz.Clustering(3, lattice=0, on=on)).labels for on in ("response", "residuals")]
    assert adjusted_rand_score(strip, found[0]) < 0.5 < 0.95 < adjusted_rand_score(strip, found[1])


def test_boundaries_are_surest_at_the_true_step():
    frame = made.points(200)
    data = sz.Observations(frame.assign(z=frame["z"] - 2 * frame["w"] + 4 * (frame["x"] > 5)), "z")
    found = sz.cluster(sz.CGP0(clusters=1).fit(data, **made.QUICK), sz.Clustering(3, lattice=0), draws=20)
    table, east = found.boundaries, found.sites[:, 0] > 5
    across = east[table["site"]] != east[table["neighbour"]]
    assert table["probability"][across].mean() > 0.9 > 0.2 > table["probability"][~across].mean()


def test_the_estimator_follows_scikit_learns_conventions():
    frame, strip = three_strips()
    estimator = clone(sz.FiniteDifferenceClustering(9, lattice=0)).set_params(n_clusters=3)
    assert adjusted_rand_score(strip, estimator.fit_predict(frame[["x", "y"]], frame["z"])) > 0.97
    assert np.array_equal(estimator.predict(frame[["x", "y"]]), estimator.labels_)


def test_a_users_own_partition_is_kept():
    frame = made.points().assign(side=lambda f: np.where(f["y"] > 4, "north", "south"))
    data = sz.Observations(frame, "z")
    for given_as in ("side", frame["side"].tolist()):
        groups = sz.CGP0(clusters=given_as).checked_setup(data, 1).constants["group"]
        assert adjusted_rand_score(groups, frame["side"]) == 1
