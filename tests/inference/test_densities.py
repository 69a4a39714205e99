"""Each Stan log density against SciPy.

The Jacobian of Stan's own parameters is found numerically, so the whitening and the change to
(σ, u, v) are tested too. Densities are compared up to one constant.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.gaussian.supports.kernel import Covariance
from spatialzoo.terms.matern.averaged import AveragedMatern
from tests import dense, made
from tests.programs import plausible_points, problem_of

PRIORS = sz.Priors(coefficients=1.7, spread=0.8, basis=0.6, sigma=1.3, tau=0.9, pooling=0.6)


def mismatch(problem, names, reference):
    """How far Stan's density is from being the reference plus a constant."""
    program, gaps, step = embedded.build(problem), [], 1e-6
    problem = replace(problem, outputs={*problem.outputs, *names})
    for point in plausible_points(program, problem):
        moves = step * np.eye(len(point))
        outputs = embedded.constrained(program, np.vstack([point, point + moves, point - moves]))
        values = {name: np.asarray(outputs[name]) for name in problem.outputs if name in outputs.variables}
        flat = np.hstack([values[name].reshape(len(values[name]), -1) for name in names])
        jacobian = (flat[1 : len(point) + 1] - flat[len(point) + 1 :]) / (2 * step)
        expected = reference(dense.one_draw(values, 0)) + np.linalg.slogdet(jacobian)[1]
        gaps.append(program.log_prob_grad(point)[0] - expected)
    return np.ptp(gaps)


def mismatch_by_rotation(problem, reference):
    """The fast Givens program's density is a sum over rotations, each with its own change of variables."""
    program, gaps, step = embedded.build(problem), [], 1e-6
    for point in plausible_points(program, problem):
        moves = step * np.eye(len(point))
        outputs = embedded.constrained(program, np.vstack([point, point + moves, point - moves]))
        theta, scale, sigma, log_p = (np.asarray(outputs[x]) for x in ("theta", "eta_sd", "sigma", "log_p"))
        totals = program.log_prob_grad(point)[0] + special.log_softmax(log_p[0])
        for k, rotation in enumerate(problem.data["rotation"]):
            flat = np.column_stack([theta[:, :, k], scale[:, k], sigma])
            jacobian = (flat[1 : len(point) + 1] - flat[len(point) + 1 :]) / (2 * step)
            p = {"eta": theta[0, :5, k], "beta": theta[0, 5:, k], "eta_sd": scale[0, k], "sigma": sigma[0]}
            gaps.append(totals[k] - reference(p, rotation - 1) - np.linalg.slogdet(jacobian)[1])
    return np.ptp(gaps)


def standardised(constants):
    y, x = constants["response"].values, constants["covariates"].values
    return stats.zscore(y), np.column_stack([np.ones(len(y)), stats.zscore(x)])


def sd_prior(sd, width, inverse_gamma=None):
    if inverse_gamma:
        return np.sum(stats.invgamma.logpdf(sd**2, inverse_gamma[0], scale=inverse_gamma[1]) + np.log(sd))
    return np.sum(stats.halfnorm.logpdf(sd, scale=width))


def basis_prior(kind, covariances, eta, scale, width, paper=False):
    mixture = special.logsumexp(
        [stats.multivariate_normal.logpdf(eta, cov=scale**2 * c) for c in covariances]
    )
    gamma = (1.5, width**2 / 2) if kind == "wishart" else (1, 1) if paper else None
    return mixture + sd_prior(scale, width, gamma)


def level_covariances(kind, constants, level):
    knots = constants["knots"].values[constants["knot_level"].values == level]
    if kind != "givens":
        return dense.eta_covariances(kind, np.eye(len(knots)), dense.rook_laplacian(knots))
    # A grid has equal eigenvalues, so any rotation among them is right. The Bradley test has none.
    precisions = [root.T @ root for root in constants[f"prior_roots_{level}"].values]
    spectrum = dense.mi_spectrum(np.eye(len(knots)), dense.rook_laplacian(knots))[0]
    np.testing.assert_allclose(np.linalg.eigvalsh(precisions), np.tile(spectrum, (35, 1)))
    return np.linalg.inv(precisions)


def covariance_prior(p, priors):
    def on(name, sd):
        return sd_prior(sd, getattr(priors, name), getattr(priors, f"{name}_gamma"))

    pooling = priors.pooling
    if np.size(p["tau"]) == 1 or not pooling:
        return sum(on(name, p[name]) for name in ("sigma", "tau") if name in p)
    total = 0
    for name in ("sigma", "tau", "d0"):
        typical = stats.gmean(p[name])
        total += np.log(typical) + (0 if name == "d0" else on(name, typical))
        total += stats.lognorm.logpdf(p[name], pooling, scale=typical).sum()
    return total


def point_density(model, constants, p):
    (y, design), xy, group = standardised(constants), constants["xy"].values, constants["group"].values
    p |= {name: p[name].item() for name in ("sigma", "tau", "d0") if name in p and p[name].size == 1}
    basis = dense.bisquare(xy, constants)
    if getattr(model, "orthogonalise", False):
        basis -= design @ np.linalg.lstsq(design, basis, rcond=None)[0]
    beta = p["beta"].T[group] if p["beta"].ndim == 2 else p["beta"]
    mean = (design * beta).sum(axis=1) + basis @ p.get("eta", np.zeros(0))
    process = dense.process(p | {"range": p.get("d0")}, xy, group, xy, group, getattr(model, "smoothness", 0))
    total = covariance_prior(p, model.priors)
    if "delta" in p:  # The plain FR samples each place's effect.
        mean, process = mean + p["delta"][pd.factorize(xy[:, 0])[0]], 0
        total += stats.norm.logpdf(p["delta"], 0, p["sigma"]).sum()
    noise = dense.nugget(p, group) + constants["error_variance"].values / constants["response"].values.var()
    total += stats.multivariate_normal.logpdf(y, mean, process + np.diag(noise))
    total += stats.norm.logpdf(p.get("beta_mean", p["beta"]), 0, PRIORS.coefficients).sum()
    if "beta_sd" in p:
        total += stats.norm.logpdf(p["beta"].T, p["beta_mean"], p["beta_sd"]).sum()
        total += sd_prior(p["beta_sd"], PRIORS.spread, model.priors.spread_gamma)
    for level, scale in enumerate(p.get("eta_sd", [])):
        covariances, at = (
            level_covariances(model.basis_prior, constants, level),
            constants["knot_level"] == level,
        )
        total += basis_prior(model.basis_prior, covariances, p["eta"][at], scale, PRIORS.basis)
    return total


POINT_CASES = {
    **{name: made.SMALL_MODELS[name] for name in made.POINT_MODELS},
    "cgp-shared-orthogonal-mi": sz.CGP(
        clusters=3, basis=[3], shared=True, orthogonalise=True, basis_prior="mi"
    ),
    "cgp0-smooth": sz.CGP0(clusters=2, smoothness=2.5),
    "fsa-smooth-givens": sz.FSA(basis=(2, 3), smoothness=1.5, basis_prior="givens"),
    "fr-orthogonal-wishart": sz.FR(basis=(2, 3), orthogonalise=True, basis_prior="wishart"),
}
GAMMA_CASES = ("cgp-unpooled-gamma", "cgp0-gamma", "fsa-gamma", "fr-gamma", "fr-readings-gamma")


@pytest.mark.parametrize(("likelihood", "tolerance"), [("exact", 1e-5), ("tabulated", 0.05)])
@pytest.mark.parametrize("case", [*POINT_CASES, *made.POINT_FITS[5:], "cgp0-unpooled", *GAMMA_CASES])
def test_point_models(case, likelihood, tolerance):
    """The plain and the fast program meet one reference, so they have one posterior."""
    priors = replace(PRIORS, pooling=0) if "unpooled" in case else PRIORS
    if "gamma" in case:
        priors = replace(priors, sigma_gamma=(2.5, 0.7), tau_gamma=(0.5, 0.2), spread_gamma=(1.5, 0.1))
    model = replace(
        POINT_CASES.get(case) or POINT_CASES[case.split("-")[0]],
        likelihood=likelihood,
        priors=priors,
        **made.ROUND,
    )
    setup, problem = problem_of(model, made.observed("cgp-readings" if "readings" in case else "cgp"))
    is_clustered = model.name in ("cgp", "cgp0")
    names = ["tau", "beta_mean" if is_clustered else "beta"]
    names += ["beta", "beta_sd"] if is_clustered and not model.shared else []
    names += ["eta", "eta_sd"] if "knots" in setup.constants else []
    names += ["sigma", "d0"] if model.name != "fr" else []
    if case.startswith("fr-readings"):
        names += ["sigma", "delta"] if likelihood == "exact" else ["sigma"]
    assert mismatch(problem, names, lambda p: point_density(model, setup.constants, p)) < tolerance


def points_and_areas():
    """Points, and coarse areas that each span several finest units."""
    coarse = made.cells(3, size=10 / 3).assign(z=np.arange(9.0) + 24, w=np.cos(np.arange(9)), variance=0.3)
    layers = made.points(40).assign(variance=0.5), coarse
    return [sz.Observations(layer, "z", "w", variance="variance") for layer in layers]


@pytest.mark.parametrize("likelihood", ["exact", "tabulated"])
@pytest.mark.parametrize(
    ("prior", "paper"), [("mi", False), ("givens", False), ("wishart", False), ("mi", True)]
)
def test_bradley(prior, paper, likelihood):
    from spatialzoo.observations import combine

    data, units = combine(points_and_areas()), made.areas(5)
    units = units[["geometry"]].set_geometry(units.scale(*10 / units.total_bounds[2:], origin=(0, 0)))
    priors = replace(PRIORS, inverse_gamma=paper)
    model = sz.Bradley(prior=prior, rank=5, units=units, priors=priors, likelihood=likelihood)
    setup, problem = problem_of(model, data)
    (y, design), shapes, cells = (
        standardised(setup.constants),
        data.shapes[:, None],
        units.geometry.to_numpy(),
    )
    shares = np.vstack(
        [
            shapely.contains(cells, shapes[:40]),
            shapely.area(shapely.intersection(cells, shapes[40:])) / shapely.area(shapes[40:]),
        ]
    )
    shares = shares[:, np.lexsort(shapely.get_coordinates(shapely.centroid(cells)).T)]  # Stan's order.
    columns = np.column_stack([setup.constants["row_basis"], design])
    width = PRIORS.basis / np.sqrt(5 if prior == "wishart" else 1)

    covariances = dense.eta_covariances(prior, setup["unit_basis"], dense.rook_laplacian(list(cells)))
    at_points = np.r_[np.full(40, setup["within_unit"] + setup["nugget"]), np.zeros(9)]
    noise = np.diag((data.errors + at_points) / data.y.var())

    def reference(p, covariances=covariances):
        mean = columns @ np.r_[p["eta"], p["beta"]]
        if "xi" in p:
            total = stats.multivariate_normal.logpdf(y, mean + shares @ p["xi"], noise)
            total += stats.norm.logpdf(p["xi"], 0, p["sigma"]).sum()
        else:
            total = stats.multivariate_normal.logpdf(y, mean, p["sigma"] ** 2 * shares @ shares.T + noise)
        return (
            total
            + basis_prior(prior, covariances, p["eta"], p["eta_sd"].item(), width, paper)
            + stats.norm.logpdf(p["beta"], 0, PRIORS.coefficients).sum()
            + sd_prior(p["sigma"], PRIORS.sigma, (1, 1) if paper else None)
        )

    if "log_p" in problem.outputs:
        assert mismatch_by_rotation(problem, lambda p, k: reference(p, covariances[k : k + 1])) < 1e-4
    else:
        assert mismatch(problem, list(problem.outputs), reference) < 1e-5


@pytest.mark.parametrize("likelihood", ["exact", "tabulated"])
@pytest.mark.parametrize("support", ["points", "areas"])
def test_block_gp(support, likelihood):
    """On areas this takes the quadrature as given; the next test checks that."""
    frame = made.points(40).assign(variance=0.1) if support == "points" else made.areas(4)
    data = sz.Observations(frame, "z", "w", variance="variance")
    setup, problem = problem_of(sz.BlockGP(priors=PRIORS, likelihood=likelihood, **made.ROUND), data)
    (y, design), area = standardised(setup.constants), shapely.area(data.shapes)
    (pairs,) = sz.BlockGP().linear_predictor(setup).term(AveragedMatern).estimation.blocks

    def reference(p):
        scale = np.exp(p["log_a"])
        if support == "points":
            correlation, grain = np.exp(-cdist(data.xy, data.xy) / scale), 1
        else:
            correlation = pairs.matrix(Covariance("exponential", 1, scale))
            grain = area.mean() / area
        noise = np.diag(p["tau"] ** 2 * grain + data.errors / data.y.var())
        return (
            stats.multivariate_normal.logpdf(y, design @ p["beta"], p["sigma"] ** 2 * correlation + noise)
            + stats.norm.logpdf(p["beta"], 0, PRIORS.coefficients).sum()
            + sd_prior(p["sigma"], PRIORS.sigma)
            + sd_prior(p["tau"], PRIORS.tau)
        )

    assert mismatch(problem, ["beta", "sigma", "tau", "log_a"], reference) < 0.02


@pytest.mark.parametrize("scale", [0.1, 0.5, 3])
def test_binned_correlations_of_areas_against_their_integrals(scale):
    model, data = sz.BlockGP(), sz.Observations(made.areas(4), "z")
    (pairs,) = model.linear_predictor(model.checked_setup(data, 1)).term(AveragedMatern).estimation.blocks
    expected = dense.area_covariance(data.shapes, lambda d: np.exp(-d / scale))
    np.testing.assert_allclose(pairs.matrix(Covariance("exponential", 1, scale)), expected, atol=0.005)


def scattered(rows):
    xy = np.random.default_rng(0).uniform(size=(rows, 2))
    frame = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": np.sin(9 * xy).sum(axis=1) + xy[::-1, 0]})
    return sz.Observations(frame.assign(w=xy[::-1, 1]), "z", "w")


# The embedded engine keeps light work on one thread, so each case is large enough to be split.
THREADED = {
    "cgp": lambda: (sz.CGP(clusters=10, basis=[12]), scattered(1000)),
    "fsa": lambda: (sz.FSA(basis=[12]), scattered(1000)),
    "fr": lambda: (sz.FR(basis=[25]), scattered(1000)),
    "cgp-exact": lambda: (sz.CGP(clusters=4, basis=[2], likelihood="exact"), scattered(400)),
    "cgp0-exact": lambda: (sz.CGP0(clusters=4, likelihood="exact"), scattered(400)),
    "fsa-exact": lambda: (sz.FSA(basis=[2], likelihood="exact"), scattered(600)),
    "fr-exact": lambda: (sz.FR(basis=[25], likelihood="exact"), scattered(1000)),
    "block_gp-exact": lambda: (sz.BlockGP(likelihood="exact"), scattered(320)),
    "gp-exact": lambda: (sz.GP(neighbours=10, likelihood="exact"), scattered(200)),
    "linear": lambda: (sz.Linear(), scattered(40_000)),
    "bradley-exact": lambda: (sz.Bradley(likelihood="exact"), scattered(2000)),
    "block_gp": lambda: (sz.BlockGP(), scattered(320)),
}


SLOW_TO_THREAD = ("cgp", "fr", "bradley-exact", "block_gp", "block_gp-exact")


def assert_threads_agree(problem):
    one, two = embedded.build(problem, 1), embedded.build(problem, 2)
    assert (two.reduce_sum_count, two.reduce_sum_fallbacks) == (1, [])
    for point in plausible_points(one, problem, 2):
        found, expected = (np.hstack(program.log_prob_grad(point)) for program in (two, one))
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.slow] if x in SLOW_TO_THREAD else []) for x in THREADED]
)
def test_two_threads_give_the_density_and_gradient_of_one(case):
    assert_threads_agree(problem_of(*THREADED[case]())[1])


@pytest.mark.parametrize("cut", [1, 3])
def test_runs_of_clusters_add_up_to_the_whole_in_the_fast_cgp0(cut):
    """Only CmdStan shares this sum among threads, so the runs are spelt out."""
    problem = problem_of(sz.CGP0(clusters=5), scattered(300))[1]
    runs = [(1, cut), (cut + 1, "K")]
    calls = " + ".join(rf"clusters_lpmf(groups[{a} : {b}] | {a}, {b}, \1)" for a, b in runs)
    source, count = re.subn(r"reduce_sum\(clusters_lpmf, groups, 1, ([^;]+)\)", calls, problem.source)
    assert count == 1
    whole, in_runs = embedded.build(problem), embedded.build(replace(problem, source=source))
    for point in plausible_points(whole, problem, 2):
        found, expected = (np.hstack(program.log_prob_grad(point)) for program in (in_runs, whole))
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_two_threads_on_the_bradley_model():
    problem = problem_of(made.SMALL_MODELS["bradley"], made.observed("bradley"))[1]
    rows = {name: np.repeat(problem.data[name], 1000, axis=0) for name in ("y", "error_variance", "design")}
    assert_threads_agree(replace(problem, data=problem.data | rows | {"N": len(rows["y"])}))
