"""Each latent program's log density, under each family, against SciPy; and its gradient."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import linalg, special, stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import spatialzoo as sz
from spatialzoo.engines import embedded
from spatialzoo.families.named import FAMILIES
from tests import dense, made
from tests.families.reference import distribution
from tests.programs import plausible_points

PRIORS = sz.Priors(coefficients=1.7, basis=0.6, sigma=1.3, tau=0.9, rho=(0.8, 1.5))
PARAMETERS = (
    "beta",
    "sigma",
    "rho",
    "d0",
    "nugget",
    "spatial",
    "own",
    "eta",
    "eta_sd",
    "xi",
    "psi",
    "excess",
)
STEP = 1e-6


def likelihood(family, setup, field, psi, readings):
    rows = setup.outcomes
    law = distribution(family, field, rows.known if rows.family.link else 0, psi)
    if not rows.family.is_discrete:
        return law.logpdf(readings).sum()
    low, high = np.maximum(rows.low, 0), np.minimum(rows.high, 1e6)
    in_range = np.where(rows.side == 1, law.sf(low - 1), law.cdf(high) - law.cdf(low - 1))
    return np.where(rows.side == 0, law.logpmf(rows.y), np.log(in_range + 1e-300)).sum()


def bym2(setup, p, sd):
    shapes = setup.areas
    touching = shapely.touches(shapes[:, None], shapes).astype(float)
    structure, linked = np.diag(touching.sum(axis=1)) - touching, touching.any(axis=1)
    part = connected_components(touching)[1]
    variance = np.where(linked, np.diag(np.linalg.pinv(structure)), 1)
    scale = np.array([stats.gmean(variance[part == k]) for k in part])
    assert np.abs(np.bincount(part, p["spatial"])).max() < 1e-4 * sd
    signal = p["sigma"] ** 2 * p["rho"]
    total = -0.5 * p["spatial"] @ (structure * scale) @ p["spatial"] / signal
    total -= 0.5 * (len(part) - part.max() - 1) * np.log(signal)
    total += stats.norm.logpdf(p["own"], 0, p["sigma"] * np.sqrt(1 - p["rho"] * linked)).sum()
    area = cdist(setup["xy"], shapely.get_coordinates(shapely.centroid(shapes))).argmin(axis=1)
    return (p["spatial"] + p["own"])[area], total + stats.beta.logpdf(p["rho"], *PRIORS.rho)


def gp(setup, p, sd):
    place, _ = pd.factorize(setup["xy"][:, 0])
    xy = setup["xy"][np.unique(place, return_index=True)[1]]
    total = stats.multivariate_normal.logpdf(
        p["spatial"], cov=p["sigma"] ** 2 * 0.05 ** (cdist(xy, xy) / p["range"])
    )
    if "nugget" in p:
        total += stats.norm.logpdf(p["own"], 0, p["nugget"]).sum()
    return (p["spatial"] + p.get("own", 0))[place], total


def fr(setup, p, sd):
    total = stats.norm.logpdf(p["eta"], 0, p["eta_sd"][setup["knot_level"]]).sum()
    total += stats.norm.logpdf(p["xi"], 0, p["sigma"]).sum()
    return dense.bisquare(setup["xy"], setup.constants) @ p["eta"] + p["xi"][
        pd.factorize(setup["xy"][:, 0])[0]
    ], total


def bradley(setup, p, sd):
    touching = np.zeros((len(setup.areas),) * 2)
    touching[tuple(setup["edges"].T)] = 1
    touching += touching.T
    (shape,) = dense.eta_covariances("mi", setup["unit_basis"], np.diag(touching.sum(axis=1)) - touching)
    total = stats.multivariate_normal.logpdf(p["eta"], cov=p["eta_sd"] ** 2 * shape)
    return setup["row_basis"] @ p["eta"] + p["xi"], total + stats.norm.logpdf(p["xi"], 0, p["sigma"]).sum()


def islands():
    """One component and an island. One area has two rows."""
    frame = made.areas(5).query("strip < '04'")
    island = frame.iloc[[0]].set_geometry([shapely.box(20, 20, 21, 21)])
    return pd.concat([frame, island, frame.iloc[[3]].assign(z=11.0, w=0.3)], ignore_index=True)


def shared_places():
    frame = made.points(18)
    return pd.concat([frame, frame[:5].assign(z=frame["z"][:5] + 1, w=2.0)], ignore_index=True)


CASES = {
    "linear": (sz.Linear(), shared_places, lambda setup, p, sd: (0, 0)),
    "bym2": (sz.BYM2(), islands, bym2),
    "gp": (sz.GP(neighbours=0, **made.ROUND), shared_places, gp),
    "fr": (sz.FR(basis=(2, 3), **made.ROUND), shared_places, fr),
    "bradley": (sz.Bradley(rank=4), lambda: made.areas(5), bradley),
}


def reference(model, family, setup, raw, spatial):
    """In the user's units, which differ from Stan's by a constant."""
    p, y = (
        {name: x[0].astype(float) for name, x in model.program(setup).to_user(raw).items()},
        setup["response"],
    )
    x, is_count = setup["covariates"], family not in ("normal", "student")
    centre, sd = (
        (y.mean(), y.std()) if not is_count else (model.linear_predictor(setup).data.scaling.y_mean, 1)
    )
    effect, total = spatial(setup, p, sd)
    standard = np.r_[p["alpha"] + p["beta"] @ x.mean(axis=0) - centre, p["beta"] * x.std(axis=0)] / sd
    total += stats.norm.logpdf(standard, 0, PRIORS.coefficients).sum()
    for name, width in (
        ("sigma", PRIORS.sigma),
        ("tau", PRIORS.tau),
        ("nugget", PRIORS.tau),
        ("eta_sd", PRIORS.basis),
    ):
        total += np.sum(stats.halfnorm.logpdf(p[name], scale=width * sd)) if name in p else 0
    if family == "tweedie":  # Stan has the dispersion of the response over its mean.
        total += stats.halfnorm.logpdf(p["dispersion"] / y.mean() ** (2 - p["power"]), scale=25 * PRIORS.tau)
    readings = y.copy()
    if "excess" in raw and not is_count:
        at = model.program(setup).row_order[: raw["excess"].shape[1]]
        beyond, side, half_width = raw["excess"][0], setup["side"][at], setup.outcomes.half_width[at]
        readings[at] += np.where(side == 2, half_width * (beyond - 1) / (beyond + 1), side * beyond * sd)
        total -= 2 * np.log1p(beyond[side == 2]).sum()
    field = p["alpha"] + x @ p["beta"] + effect
    return total + likelihood(family, setup, field, {"tau": 1e-3 * sd} | p, readings)


def density_of_outputs(program, point, spare):
    """Stan's density over its outputs. It is normal in the `spare` directions that move none of them."""
    moves = STEP * np.eye(len(point))
    outputs = embedded.constrained(program, np.vstack([point, point + moves, point - moves]))
    raw = {name: np.asarray(outputs[name]) for name in PARAMETERS if name in outputs.variables}
    flat = np.hstack([values.reshape(len(values), -1) for values in raw.values()])
    jacobian = (flat[1 : len(point) + 1] - flat[len(point) + 1 :]) / (2 * STEP)
    directions, stretch, _ = np.linalg.svd(jacobian)
    rank, (density, gradient) = len(point) - spare, program.log_prob_grad(point)
    if spare:
        idle = directions[:, rank:]
        curvature = (
            np.array([gradient - program.log_prob_grad(point + 0.1 * d)[1] for d in idle.T]) @ idle / 0.1
        )
        density += (
            gradient @ idle @ linalg.solve(curvature, gradient @ idle) / 2 - np.log(linalg.det(curvature)) / 2
        )
    return density - np.log(stretch[:rank]).sum(), {name: values[:1] for name, values in raw.items()}


def with_thresholds_integrated(program, point, beyond):
    """What integrating adds to the density over `beyond`. Given the rest, each entry is independent."""
    here, total, grid = program.log_prob_grad(point)[0], np.log(beyond).sum(), np.arange(-25, 8, 0.4)
    for axis in np.eye(len(point))[len(point) - len(beyond) :]:
        line = [program.log_prob_grad(point + (u - point @ axis) * axis)[0] for u in grid]
        total += special.logsumexp(line) - here
    return total


def with_ranges(family, frame):
    """Bounds on both sides, and every fourth of the other values in a range."""
    frame = made.coded(made.with_counts(frame, family), family)
    value = pd.to_numeric(frame["z"], errors="coerce").round()
    ranged = (value >= 2) & (np.arange(len(frame)) % 4 == 0)
    frame["z"] = frame["z"].mask(ranged, value.map(lambda z: f"{z - 1:g} to {z + 2:g}"))
    return sz.Observations(
        frame, "z", "w", family=family, reading=sz.Reading(coded="censor"), **made.SIZES.get(family, {})
    )


def check(name, family, form, censored):
    model, frame, spatial = CASES[name]
    data = with_ranges(family, frame()) if censored else made.under(family, frame())
    model = replace(model, priors=PRIORS, likelihood=form)
    setup = model.checked_setup(data, seed=1)
    problem, gaps = model.problem(setup), []
    program = embedded.build(problem)
    for point in plausible_points(program, problem, 3):
        density, raw = density_of_outputs(program, point, spare=2 * (name == "bym2"))
        if "excess" in raw and setup.family.link:
            density += with_thresholds_integrated(program, point, raw["excess"][0])
        gaps.append(density - reference(model, family, setup, raw, spatial))
    assert np.ptp(gaps) < 0.005
    move = STEP * np.random.default_rng(0).standard_normal(len(point))
    rise = program.log_prob_grad(point + move)[0] - program.log_prob_grad(point - move)[0]
    assert rise == pytest.approx(2 * move @ program.log_prob_grad(point)[1], rel=1e-4)


@pytest.mark.parametrize(("name", "censored"), [("linear", True), ("bym2", True), ("bym2", False)])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family(name, family, censored):
    check(name, family, "tabulated", censored and family != "tweedie")


@pytest.mark.parametrize("form", ["tabulated", "exact"])
@pytest.mark.parametrize(("family", "censored"), [("binomial", False), ("student", True)])
@pytest.mark.parametrize("name", ["bym2", "gp", "fr", "bradley"])
def test_each_field(name, family, censored, form):
    check(name, family, form, censored)
