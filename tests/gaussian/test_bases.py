"""Quadrature, adjacency, basis functions and the priors on their coefficients."""

from itertools import combinations

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.gaussian.basis import givens
from spatialzoo.gaussian.basis.multiresolution import default_sides, multiresolution
from spatialzoo.gaussian.basis.priors import mi_spectrum
from spatialzoo.gaussian.basis.radial import RadialBasis
from spatialzoo.space.adjacency import graph_of, join_islands, polygon_edges
from spatialzoo.space.quadrature import quadrature
from spatialzoo.terms.penalised import Penalised
from tests import dense, made

AWKWARD = {
    "hole": shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 3),
    "parts": shapely.box(0, 0, 1, 1) | shapely.box(30, 7, 30.2, 7.1),
    "sliver": shapely.Polygon([(0, 0), (50, 50), (50, 50.01)]),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_quadrature_has_the_exact_area_and_centroid_and_nearly_the_second_moment(name):
    shape = AWKWARD[name]
    rule = quadrature(np.array([shape]), 256)
    assert rule.area.sum() == pytest.approx(shape.area, rel=1e-9)
    np.testing.assert_allclose(rule.averaging() @ rule.xy, shape.centroid.coords, rtol=1e-8)
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :, 0]
    exact = np.average(
        (((corners[:, 1:] + corners[:, :3]) / 2) ** 2).mean(axis=1), weights=shapely.area(triangles)
    )
    assert (rule.averaging() @ rule.xy[:, 0] ** 2)[0] == pytest.approx(exact, rel=2e-3)


def test_rook_queen_and_islands():
    boxes = np.append(made.cells(3).geometry.to_numpy(), shapely.box(9, 2.2, 10, 2.8))
    assert [len(polygon_edges(boxes, rule)) for rule in ("rook", "queen")] == [12, 20]
    edges, joined = join_islands(boxes, polygon_edges(boxes))
    assert (joined, edges[-1].tolist()) == (1, [8, 9])


@given(st.integers(0, 999), st.sampled_from(["bisquare", "wendland"]))
def test_sparse_bases_equal_their_formulas(seed, profile):
    rng = np.random.default_rng(seed)
    knots, xy, radius = rng.uniform(size=(6, 2)), rng.uniform(size=(20, 2)), rng.choice([0.3, 0.6], 6)
    t = np.minimum(cdist(np.vstack([xy, knots]), knots) / radius, 1)
    expected = (1 - t**2) ** 2 if profile == "bisquare" else (1 - t) ** 6 * (35 * t**2 + 18 * t + 3) / 3
    np.testing.assert_allclose(
        RadialBasis(knots, radius, profile)(np.vstack([xy, knots])).toarray(), expected, atol=1e-12
    )


def test_the_papers_basis_has_341_functions_and_the_default_fits_the_data():
    xy = np.random.default_rng(0).uniform(size=(5000, 2))
    assert np.bincount(multiresolution(xy, (4, 10, 15), fit_shape=False)[1]).tolist() == [225, 100, 16]
    knots = multiresolution(xy * [9, 1], [6], fit_shape=True)[0].knots
    assert len(set(knots[:, 0])) > 3 * len(set(knots[:, 1]))
    assert max(default_sides(100_000)) > max(default_sides(3000)) > max(default_sides(100))


@pytest.mark.parametrize("basis", ["bisquare", "wendland", lambda xy: np.column_stack([xy, np.sin(xy)])])
def test_the_eigenfunctions_are_orthonormal_over_the_domain(basis):
    """FᵀWF = I, with W from a fine grid of the test's own."""
    data = made.observed("bradley")
    model = sz.Bradley(rank=6, basis=basis)
    functions = model.linear_predictor(model.checked_setup(data, 1)).term(Penalised).basis
    grid = (np.indices((200, 200)).reshape(2, -1).T + 0.5) / 200 * shapely.total_bounds(data.shapes)[2:]
    values = functions.generating(grid) @ functions.weights
    np.testing.assert_allclose(values.T @ values / len(grid), np.eye(values.shape[1]), atol=0.02)


def test_the_mi_precision_is_the_icar_precision_as_the_basis_sees_it():
    basis = np.random.default_rng(0).normal(size=(25, 5))
    adjacency = graph_of(polygon_edges(made.cells(5).geometry.to_numpy()), 25)
    icar = np.diag(adjacency.sum(axis=1)) - adjacency.toarray()
    values, vectors = np.linalg.eigh(np.linalg.pinv(basis) @ icar @ np.linalg.pinv(basis).T)
    strengths, directions = mi_spectrum(basis, adjacency)
    found = (directions * strengths) @ directions.T
    variances = np.diag(basis @ np.linalg.inv(found) @ basis.T)
    assert stats.gmean(variances) == pytest.approx(1)
    values[0] = values[1]
    floored = (vectors * values) @ vectors.T
    np.testing.assert_allclose(found / np.trace(found), floored / np.trace(floored), atol=1e-10)


@given(st.integers(0, 999), st.integers(2, 6))
def test_givens_angles_multiply_back_to_their_matrix(seed, size):
    orthogonal = stats.ortho_group.rvs(size, random_state=seed)
    angles, product = givens.angles_of(orthogonal), np.eye(size)
    for (i, j), angle in zip(combinations(range(size), 2), angles, strict=True):
        rotator = np.eye(size)
        rotator[np.ix_([i, j], [i, j])] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        product = product @ rotator
    assert np.abs(angles).max() <= np.pi / 2
    np.testing.assert_allclose(np.abs(product.T @ orthogonal), np.eye(size), atol=1e-9)
    np.testing.assert_allclose(givens.rotations_from(angles[None], size)[0], product, atol=1e-12)


def test_each_perturbed_rotation_is_equation_2_2():
    orthogonal = stats.ortho_group.rvs(5, random_state=1)
    orthogonal *= np.sign(orthogonal[np.abs(orthogonal).argmax(axis=0), range(5)])
    expected = [dense.givens_rotation(orthogonal, a, b) for a, b in givens.GRID]
    np.testing.assert_allclose(givens.perturbed_rotations(orthogonal), expected, atol=1e-12)


def test_the_wishart_mixture_is_the_inverse_wishart_with_q_integrated_out():
    rng, size, width = np.random.default_rng(0), 4, 0.7
    covariances = stats.invwishart.rvs(size + 2, width**2 * np.eye(size), 4000, random_state=rng)
    direct = (np.linalg.cholesky(covariances) @ rng.normal(size=(4000, size, 1)))[..., 0]
    model = sz.FR(basis=[2], basis_prior="wishart", priors=sz.Priors(basis=width), **made.ROUND)
    term = model.linear_predictor(model.checked_setup(made.observed("fr"), 1)).term(Penalised)
    mixed = term.scale_prior.draw(rng, (4000, 1)) * rng.normal(size=(4000, size))
    assert stats.ks_2samp(*(np.linalg.norm(x, axis=1) for x in (direct, mixed))).pvalue > 0.001
