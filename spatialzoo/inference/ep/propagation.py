"""Expectation propagation at one value of the hyperparameters. A sweep updates every row's site at once."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.workers import run_tasks
from spatialzoo.families.family import tau_in
from spatialzoo.inference.ep.latent_model import LatentModel, LatentPrior
from spatialzoo.inference.ep.linear_posterior import LinearPosterior, Sites
from spatialzoo.inference.ep.site_rows import is_normal
from spatialzoo.inference.ep.tilted import Tilted, tilted_moments

SETTLED = 0.03  # Twice the Kullback-Leibler divergence of the tilted from the normal, summed over the rows.
MOST_SWEEPS = 40
_NEWTON_STEPS = 8
_LONGEST_STEP = 1.5
_SMALL_STEP = 0.3
_VARIANCE_CHANGES = 0.1, 4.0  # The most in one sweep.
_LEAST_PRECISION = 1e-10


@dataclass(frozen=True)
class Node:
    """EP's result at one value of the hyperparameters.

    Attributes:
        free: (coordinates,), that value.
        log_density: Its log posterior, up to a constant; −∞ where the precision cannot be factorised.
        sites: After the last sweep.
        change: How far that sweep moved the sites, to set beside `SETTLED`.
        effects: (effects,), their mean.
        variance, skewness: (sites,), those of the linear predictor.
        swept: The sites that gave those, from before the last sweep.
    """

    free: Array
    log_density: float
    sites: Sites
    change: float
    effects: Array
    variance: Array
    skewness: Array
    swept: Sites

    @classmethod
    def impossible(cls, free: Array, sites: Sites) -> "Node":
        nothing = np.zeros(0)
        return cls(free, -np.inf, sites, 0.0, nothing, nothing, nothing, sites)


def first_sites(model: LatentModel, free: Array) -> Sites:
    """Those of iteratively reweighted least squares, near the effects' mode."""
    prior = model.prior(free)
    site_rows = model.site_rows
    rows = site_rows.totals
    field = rows.family.empirical(rows)[0] - model.centre
    for _ in range(_NEWTON_STEPS):
        response, variance = site_rows.rows.working_responses(field[site_rows.site] + model.centre, prior.psi)
        sites = Sites(
            site_rows.summing @ (1 / variance), site_rows.summing @ ((response - model.centre) / variance)
        )
        change = LinearPosterior(model, prior, sites).mean - field
        if is_normal(rows).all() or np.sqrt(np.mean(change**2)) < _SMALL_STEP:
            break
        field = field + np.clip(change, -_LONGEST_STEP, _LONGEST_STEP)
    return sites


def propagate(
    model: LatentModel, free: Array, sites: Sites, settled: float = SETTLED, most_sweeps: int = MOST_SWEEPS
) -> Node:
    """Sweep from these `sites` until they change by less than `settled`."""
    try:
        with np.errstate(all="ignore"):
            node = _propagated(model, free, sites, settled, most_sweeps)
    except np.linalg.LinAlgError:
        return Node.impossible(free, sites)
    return node if np.isfinite(node.log_density + node.change) else Node.impossible(free, sites)


def log_density_near(model: LatentModel, free: Array, sites: Sites, variance: Array) -> float:
    """The log posterior at `free`, from the `sites` and the `variance` of a settled node close by.

    It needs no selected inverse. The evidence is stationary in both, so the gradient of this is right. Its
    curvature is only rough.
    """
    try:
        with np.errstate(all="ignore"):
            prior = model.prior(free)
            sites = _with_normal_rows(model, prior, sites)
            posterior = LinearPosterior(model, prior, sites)
            sd = np.sqrt(variance)
            tilted = tilted_moments(model.site_rows, model.centre, prior.psi, sites, posterior.mean, sd)
    except np.linalg.LinAlgError:
        return -np.inf
    return float(posterior.log_density + tilted.log_total.sum())


def propagate_each(model: LatentModel, points: Array, starts: list[Sites]) -> list[Node]:
    """`propagate` at several `points`, each from its own sites, on all cores."""
    tasks = [(model, free, sites) for free, sites in zip(points, starts, strict=True)]
    return run_tasks(propagate, tasks, light=model.is_light)


def _propagated(model: LatentModel, free: Array, sites: Sites, settled: float, most_sweeps: int) -> Node:
    prior = model.prior(free)
    sites = _with_normal_rows(model, prior, sites)
    step = 1.0
    last_change = np.inf
    sweeps = 0
    while True:
        posterior = LinearPosterior(model, prior, sites)
        mean = posterior.mean
        variance = np.maximum(posterior.variance, 1e-300)
        tilted = tilted_moments(model.site_rows, model.centre, prior.psi, sites, mean, np.sqrt(variance))
        log_density = posterior.log_density + tilted.log_total.sum()
        matched, change = _matched(sites, tilted, mean, variance)
        # Rows that move together overshoot, so the steps shorten while the changes do not fall.
        step = step / 2 if change > 0.8 * last_change else min(1.0, 1.2 * step)
        step = max(step, 0.05)
        last_change = change
        earlier = sites
        sites = Sites(
            sites.precision + step * (matched.precision - sites.precision),
            sites.score + step * (matched.score - sites.score),
        )
        sweeps += 1
        if not change > settled or sweeps == most_sweeps:
            break
        del posterior  # Its factor may be large.
    effects = posterior.effects
    return Node(free, float(log_density), sites, change, effects, variance, tilted.skewness, earlier)


def _with_normal_rows(model: LatentModel, prior: LatentPrior, sites: Sites) -> Sites:
    rows = model.site_rows.totals
    exact = is_normal(rows)
    precision = np.where(exact, 1 / (tau_in(prior.psi) ** 2 + rows.known), sites.precision)
    return Sites(precision, np.where(exact, precision * (rows.y - model.centre), sites.score))


def _matched(sites: Sites, tilted: Tilted, mean: Array, variance: Array) -> tuple[Sites, float]:
    """The sites that give each row its tilted mean and variance, and how far those have moved."""
    ratio = np.clip(tilted.variance, *_VARIANCE_CHANGES)
    precision = np.maximum(sites.precision + (1 / ratio - 1) / variance, _LEAST_PRECISION)
    added = precision - sites.precision
    shift = tilted.mean * np.sqrt(variance)
    score = sites.score + added * (mean + shift) + shift / variance
    change = np.sum(tilted.mean**2 + (added * variance) ** 2 / 2)
    return Sites(precision, score), float(change)
