"""Expectation propagation's statistics, against quadrature, dense closed forms, NUTS and refits."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import spatialzoo as sz
from spatialzoo.families.family import ABOVE, BELOW, BETWEEN, EXACT, Outcomes
from spatialzoo.families.named import FAMILIES
from spatialzoo.inference.ep.linear_posterior import Sites
from spatialzoo.inference.ep.site_rows import SiteRows
from spatialzoo.inference.ep.tilted import tilted_moments
from spatialzoo.model.distributions import SdPrior
from spatialzoo.model.parameter import Parameter
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.iid import IID
from spatialzoo.terms.levels import LocationLevels
from tests import dense, made

EP = {"method": "ep", "quiet": True}
UNIT_SCALE = sz.Priors(response_mean=0, response_sd=1, coefficients=2, sigma=1, tau=1)


def middles(count, low=0.0, high=1.0):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def agrees(draws, mean, sd, within=0.06):
    """In means, as a share of the sd, and in sds."""
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=within)
    np.testing.assert_allclose(draws.std(axis=0) / sd, 1, atol=within)


def agrees_with_weighted(draws, values, weights, within=0.06):
    mean = weights @ values
    agrees(draws, mean, np.sqrt(weights @ (values - mean) ** 2), within)


ROWS = {
    "a count": ("poisson", 3, 2, EXACT, 0, 0.6, lambda f: stats.poisson.pmf(3, 2 * np.exp(f))),
    "a zero, wide": ("poisson", 0, 5, EXACT, 0, 3.0, lambda f: stats.poisson.pmf(0, 5 * np.exp(f))),
    "one trial": ("binomial", 1, 1, EXACT, 0, 1.5, special.expit),
    "negbin": ("negbin", 4, 1, EXACT, 0, 0.8, lambda f: stats.nbinom.pmf(4, 400, 400 / (400 + np.exp(f)))),
    "top-coded": ("poisson", 900, 700, ABOVE, 0, 0.7, lambda f: stats.poisson.sf(899, 700 * np.exp(f))),
    "1 to 4": (
        "poisson",
        2.5,
        3,
        BETWEEN,
        1.5,
        0.7,
        lambda f: sum(stats.poisson.pmf([1, 2, 3, 4], 3 * np.exp(f))),
    ),
    "a non-detect": ("normal", 0.1, 0, BELOW, 0, 0.9, lambda f: stats.norm.cdf(0.1, f, 0.05)),
}


@pytest.mark.parametrize("name", ROWS)
def test_a_rows_tilted_moments(name):
    family, y, known, side, half_width, sd, likelihood = ROWS[name]
    rows = Outcomes(FAMILIES[family], *(np.array([x], float) for x in (y, known, side, half_width)))
    mean, precision, score = 0.2, 0.3 / sd**2, 0.1

    def density(z, power):
        field = mean + sd * z
        log_site = score * (field - mean) - precision * (field**2 - mean**2) / 2
        return z**power * stats.norm.pdf(z) * likelihood(field) / np.exp(log_site)

    total, *raw = (integrate.quad(density, -10, 10, (k,), points=[-0.1, 0, 0.1])[0] for k in range(4))
    first, second, third = np.array(raw) / total
    variance = second - first**2
    skewness = (third - 3 * first * variance - first**3) / variance**1.5
    sites = Sites(np.array([precision]), np.array([score]))
    psi = rows.family.psi_in({"tau": 0.05})
    found = tilted_moments(SiteRows(rows, np.array([0])), 0.0, psi, sites, np.array([mean]), np.array([sd]))
    np.testing.assert_allclose(
        np.ravel([found.log_total, found.mean, found.variance]), [np.log(total), first, variance], atol=0.003
    )
    assert found.skewness[0] == pytest.approx(skewness, abs=0.02)


def test_a_few_counts_give_a_skewed_intercept():
    """With a wide prior, the rate is nearly a gamma."""
    frame = pd.DataFrame({"x": np.arange(20), "y": 0, "z": [1] * 6 + [0] * 14})
    fit = sz.Linear(priors=sz.Priors(coefficients=100)).fit(
        sz.Observations(frame, "z", family="poisson"), draws=20_000, **EP
    )
    alpha = fit.idata["posterior"]["alpha"].values.ravel()
    exact = stats.loggamma(6, -np.log(20))
    agrees(alpha, exact.mean(), exact.std(), 0.03)
    levels = [0.025, 0.975]
    ours = np.quantile(alpha, levels) - exact.ppf(levels)
    of_a_normal = stats.norm.ppf(levels, alpha.mean(), alpha.std()) - exact.ppf(levels)
    assert np.abs(ours).max() < np.abs(of_a_normal).max() / 2
    assert stats.skew(alpha) == pytest.approx(exact.stats("s"), abs=0.08)


def test_bym2_with_a_large_component_a_small_one_and_islands():
    """Under normal noise, the posterior is a sum of dense normals over a grid of σ, ρ and the levels' sd."""
    cells = made.cells(10, 6)
    x, y = cells.centroid.x, cells.centroid.y
    frame = cells[
        (x < 6) | ((x > 7) & (y < 2)) | ((x > 9) & (y > 5)) | ((x > 7) & (x < 8) & (y > 3) & (y < 4))
    ]
    count = len(frame)
    rng = np.random.default_rng(0)
    z = (
        np.sin(frame.centroid.x.to_numpy())
        + 0.5 * frame.centroid.y.to_numpy()
        + rng.normal(0, 0.5, count)
        - 1
    )
    data = sz.Observations(frame.assign(z=z, v=0.1), "z", variance="v")
    fit = sz.BYM2(adjacency="rook", priors=UNIT_SCALE).fit(data, draws=20_000, **EP)

    laplacian = dense.rook_laplacian(frame.geometry.values)
    together = np.linalg.matrix_power(np.abs(laplacian) + np.eye(count), count) > 0
    member = np.unique(together, axis=0).astype(float)
    sizes = member.sum(axis=1)
    assert sorted(sizes) == [1, 1, 6, 36]
    car = np.linalg.pinv(laplacian, hermitian=True, rcond=1e-10)
    is_linked = laplacian.diagonal() > 0
    scale = np.exp(member.T @ (member @ np.log(np.where(is_linked, car.diagonal(), 1)) / sizes))
    car /= scale[:, None]
    levels = member.T @ (np.eye(4) - np.outer(sizes, sizes) / (sizes @ sizes)) @ member
    grid = np.array(
        list(product(middles(14, 0.4, 1.6), np.sin(middles(14) * np.pi / 2) ** 2, middles(14, 0, 3)))
    )
    log_weights, means, squares = [], [], []
    for sigma, rho, level_sd in grid:
        spatial = sigma**2 * rho * car + level_sd**2 * levels
        whole = 4 + spatial + np.diag(sigma**2 * (1 - rho * is_linked) + 0.1)
        solved = np.linalg.solve(whole, np.column_stack([z, spatial]))
        log_weights.append(-(z @ solved[:, 0] + np.linalg.slogdet(whole)[1] + sigma**2 + level_sd**2) / 2)
        means.append(spatial @ solved[:, 0])
        squares.append(means[-1] ** 2 + (spatial - spatial @ solved[:, 1:]).diagonal())
    weights = special.softmax(log_weights)

    draws = fit.some_draws(20_000)
    agrees_with_weighted(np.column_stack([draws[x] for x in ("sigma", "rho", "component_sd")]), grid, weights)
    mean = weights @ means
    agrees(draws["spatial"], mean, np.sqrt(weights @ squares - mean**2))


@pytest.mark.parametrize(("ratio_bounds", "variance"), [((1e-4, 100), 0), ((0.5, 2), 0), ((1e-4, 0.1), 0.15)])
def test_a_gp_under_normal_noise(ratio_bounds, variance):
    """Here 30 neighbours are the dense covariance. The bounds cut off the prior of τ²/σ², and of σ."""
    frame = made.points(30)
    frame["z"] = (frame["z"] - 2 * frame["w"] - 22) / 2
    model = sz.GP(priors=replace(UNIT_SCALE, range=(0.5, 15), nugget_ratio=ratio_bounds), **made.ROUND)
    data = sz.Observations(frame.assign(v=variance), "z", variance="v" if variance else None)
    fit = model.fit(data, draws=20_000, **EP)
    xy = frame[["x", "y"]].to_numpy()
    least, most = np.sqrt(ratio_bounds)
    sigmas = middles(20, max(0.2, np.sqrt(variance) / most), 2.7)
    grid = np.array(list(product(sigmas, middles(20, 0.5, 15), middles(20, least, min(most, 1.5)))))
    grid[:, 2] *= grid[:, 0]
    log_weights = []
    for sigma, reach, tau in grid:
        covariance = 4 + sigma**2 * dense.matern(xy, xy, reach) + (tau**2 + variance) * np.eye(30)
        squares = frame["z"] @ np.linalg.solve(covariance, frame["z"]) + sigma**2 + tau**2
        log_weights.append(np.log(sigma) - (squares + np.linalg.slogdet(covariance)[1]) / 2)
    draws = fit.some_draws(20_000)
    found = np.column_stack([draws[name] for name in ("sigma", "range", "tau")])
    agrees_with_weighted(found, grid, special.softmax(log_weights))


def visits():
    """Ten rows at each of 30 locations, of which the western ones have no events."""
    rng = np.random.default_rng(0)
    frame = made.points(30).loc[np.repeat(np.arange(30), 10)].reset_index(drop=True)
    frame["n"] = rng.uniform(0.2, 2, len(frame))
    return frame.assign(z=rng.poisson(frame["n"] * (frame["x"] > 5) * np.exp(frame["y"] / 5 - 2)))


def test_rows_with_one_linear_predictor_give_what_their_totals_do():
    model = sz.GP(**made.ROUND)
    totals = visits().groupby(["x", "y"], as_index=False)[["z", "n"]].sum()
    long, short = (
        model.fit(sz.Observations(x, "z", family="poisson", exposure="n"), **EP) for x in (visits(), totals)
    )
    draws = short.linear_predictor.at_rows(short.some_draws(4000))
    rows = visits().reset_index().groupby(["x", "y"])["index"].first()
    found = long.linear_predictor.at_rows(long.some_draws(4000))[:, rows]
    agrees(found, draws.mean(axis=0), draws.std(axis=0))


def test_the_cavity_of_a_row_that_shares_its_site():
    """A row among ten at its location moves the posterior little, so plain importance sampling is sound."""
    fit = sz.GP(**made.ROUND).fit(sz.Observations(visits(), "z", family="poisson", exposure="n"), **EP)
    rates = np.exp(fit.linear_predictor.at_rows(fit.some_draws(4000))) * visits()["n"].to_numpy()
    expected = -np.log(np.mean(1 / stats.poisson.pmf(visits()["z"], rates), axis=0))
    assert np.sqrt(np.mean((sz.loo(fit).pointwise["elpd"] - expected) ** 2)) < 0.03


GROUPS = np.random.default_rng(0).integers(8, size=(7, 120))


@dataclass(frozen=True, kw_only=True)
class Crossed(sz.models.model.Model):
    name = "crossed"
    title = "Crossed"

    def terms(self, data):
        sds = [Parameter(f"sd{k}", SdPrior(1.0), start=-1.0) for k in range(len(GROUPS))]
        effects = [IID(data, LocationLevels(data, x), sds[k], f"xi{k}") for k, x in enumerate(GROUPS)]
        return [Fixed(data), *effects]

    def as_fitted_to(self, setup):
        return self  # It has no Stan program.


def test_eight_hyperparameters_of_which_three_vanish():
    """Seven crossed random effects and a noise, against importance sampling of the dense likelihood."""
    rng = np.random.default_rng(1)
    true_sds = [1, 0.7, 0.5, 0.3, 0, 0, 0]
    z = sum(rng.normal(0, sd, 8)[x] for sd, x in zip(true_sds, GROUPS, strict=True)) + rng.normal(0, 0.6, 120)
    data = sz.Observations(pd.DataFrame({"x": np.arange(120), "y": 0, "z": z}), "z")
    fit = Crossed(priors=UNIT_SCALE).fit(data, **EP)
    assert fit.diagnostics.status == "approximate"
    draws = fit.some_draws(4000)
    found = np.column_stack([*(draws[f"sd{k}"] for k in range(7)), draws["tau"]])

    design = np.column_stack([*(np.eye(8)[x] for x in GROUPS), np.ones(120)])
    proposal = stats.multivariate_t(np.sqrt(found).mean(axis=0), 1.3 * np.cov(np.sqrt(found).T), 6, seed=2)
    roots = proposal.rvs(12_000)
    roots = roots[(roots > 0).all(axis=1)]
    sds = roots**2
    scales = np.column_stack([sds[:, :7].repeat(8, axis=1), np.full(len(sds), 2)]) / sds[:, 7:]
    inner = np.eye(57) + scales[:, :, None] * (design.T @ design) * scales[:, None]
    score = scales * (z @ design)
    squares = (z @ z - (score * np.linalg.solve(inner, score[..., None])[..., 0]).sum(axis=1)) / sds[
        :, 7
    ] ** 2
    log_density = -(squares + np.linalg.slogdet(inner)[1] + (sds**2).sum(axis=1)) / 2 - 120 * np.log(
        sds[:, 7]
    )
    weights = special.softmax(log_density + np.log(roots).sum(axis=1) - proposal.logpdf(roots))
    assert 1 / (weights @ weights) > 2000
    agrees_with_weighted(found, sds, weights, 0.1)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (sz.BYM2(), lambda: made.under("poisson", made.areas(), censored=True)),
        (sz.Bradley(rank=6, prior="givens"), lambda: made.under("binomial", made.areas())),
    ],
    ids=["bym2-censored", "bradley-givens"],
)
def test_it_agrees_with_nuts(model, data):
    nuts = model.fit(data(), chains=2, draws=2000, quiet=True)
    ep = model.fit(data(), **EP)
    expected = nuts.summary()
    found = ep.summary().loc[expected.index]
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.1)
    np.testing.assert_allclose(found["sd"] / expected["sd"], 1, atol=0.1)
    field = nuts.linear_predictor.at_rows(nuts.some_draws(4000))
    agrees(ep.linear_predictor.at_rows(ep.some_draws(4000)), field.mean(axis=0), field.std(axis=0), 0.1)


@pytest.mark.parametrize(
    "name",
    ["bym2-poisson", *(pytest.param(x, marks=pytest.mark.slow) for x in ("gp-binomial", "bradley-negbin"))],
)
def test_loo_from_the_cavities_agrees_with_refits(name, monkeypatch):
    """The priors and the covariates' scale are fixed, so that leaving a row out changes nothing else."""
    family = name.partition("-")[2]
    frame = made.with_counts(made.points(40) if name.startswith("gp") else made.areas(), family)
    model = type(made.model_of(name))(
        **made.model_of(name).settings() | {"priors": sz.Priors(response_mean=-1)}
    )

    # The worst row lies far in a tail, where a score needs many draws.
    monkeypatch.setattr(type(model), "prediction_draws", 20_000)
    monkeypatch.setattr("spatialzoo.evaluate.loo._DRAWS", 4000)

    def fitted(rows):
        return model.fit(sz.Observations(rows, "z", family=family, **made.SIZES[family]), draws=20_000, **EP)

    pointwise = sz.loo(fitted(frame)).pointwise["elpd"]
    for row in [pointwise.idxmin(), 7, 20]:
        refit = fitted(frame.assign(z=frame["z"].mask(frame.index == row)))
        held = sz.Observations(frame, "z", family=family, **made.SIZES[family]).keeping(frame.index == row)
        assert pointwise[row] == pytest.approx(refit.scored(held)["log_score"].item(), abs=0.1)
