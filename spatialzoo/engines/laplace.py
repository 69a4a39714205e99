"""A normal approximation to a density, from its gradient alone."""

from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np
from scipy import linalg, optimize, sparse

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import FitError

# Minus the log density, and its gradient, at each of some points: (points,) and (points, size).
# Coordinates are scaled so that the mass is near 0 ± 1.
Costs = Callable[[Array], tuple[Array, Array]]

_HESSIAN_STEP = 1e-4
_MIRRORED_PAIRS, _CENTRING_STEPS = 64, 3
_POINTS_AT_ONCE = 500
_FEWEST_GROUPS, _PAIRS_BY_GROUP = 200, 16
_DRAWS_WEIGHED = 200  # Of a large model's. They serve only to judge the approximation.


def normal_draws(
    costs: Costs, mode: Array, group: Array | None, count: int, seed: int
) -> tuple[Array, Array]:
    """Draws from the approximation, (count, size), and their log importance weights."""
    rng, root = np.random.default_rng(seed), normal_root(costs, mode, group)
    centre = towards_the_mean(costs, mode, root, rng)
    noise = rng.standard_normal((len(mode), count))
    points = centre + (root @ noise).T
    weighed = slice(_DRAWS_WEIGHED if is_grouped(group) else None)
    log_weight = np.full(count, np.nan)
    log_weight[weighed] = 0.5 * (noise[:, weighed] ** 2).sum(axis=0) - costs(points[weighed])[0]
    return points, log_weight


def find_mode(costs: Costs, size: int) -> Array:
    def cost(point: Array) -> tuple[float, Array]:
        values, gradients = costs(point[None])
        return values[0], gradients[0]

    options = {"maxiter": 2000, "ftol": 1e-14, "gtol": 1e-3}
    return np.asarray(optimize.minimize(cost, np.zeros(size), jac=True, method="L-BFGS-B", options=options).x)


def normal_root(costs: Costs, mode: Array, group: Array | None = None) -> Any:
    """A matrix whose product with its transpose is the covariance."""
    slope = costs(mode[None])[1][0]

    def bend(directions: Array) -> Array:
        return np.asarray((costs(mode + _HESSIAN_STEP * directions)[1] - slope) / _HESSIAN_STEP)

    try:
        root = (
            _root_by_group(bend, group)
            if is_grouped(group)
            else _root(_rows(bend, np.arange(len(mode)), len(mode)))
        )
        # A Newton step would still move this many posterior sds.
        if np.abs(root.T @ slope).max() < 0.25:
            return root
    except ValueError:
        pass
    raise FitError("The Laplace approximation found no clear mode. Use --method nuts.")


def is_grouped(group: Array | None) -> TypeGuard[Array]:
    return group is not None and bool(group.max() >= _FEWEST_GROUPS)


def _rows(bend: Callable[[Array], Array], coordinates: Array, size: int) -> Array:
    """The Hessian among these coordinates."""
    parts = np.array_split(coordinates, -(-len(coordinates) // _POINTS_AT_ONCE))
    return np.vstack([bend(at[:, None] == np.arange(size))[:, coordinates] for at in parts])


def _root(hessian: Array) -> Array:
    factor = linalg.cholesky((hessian + hessian.T) / 2, overwrite_a=True)
    return np.asarray(linalg.lapack.dtrtri(factor, overwrite_c=1)[0])


def _root_by_group(bend: Callable[[Array], Array], group: Array) -> sparse.csr_array:
    """Groups are taken as independent, so all are nudged at once. Opposite signs cancel their ties."""
    shared, *own = members_of(group + 1)
    slots, signs = np.array(own), (-1.0) ** np.arange(len(own))
    directions = np.zeros((slots.shape[1], len(group)))
    np.put_along_axis(directions, slots.T, signs, axis=1)
    hessians = bend(directions)[:, slots].swapaxes(0, 1) * signs[:, None, None]
    roots = sparse.block_diag([_root(x) for x in (_rows(bend, shared, len(group)), *hessians)], "csr")
    return sparse.csr_array(roots)[np.argsort(np.r_[shared, slots.ravel()])]


def towards_the_mean(costs: Costs, mode: Array, root: Any, rng: np.random.Generator) -> Array:
    """Move the normal's centre, while that lowers its average cost and so its KL divergence.

    A joint mode ignores the uncertainty of the coefficients, as maximum likelihood does beside
    REML, so its variances and ranges are too small. The average over the normal does not.
    """
    pairs = _PAIRS_BY_GROUP if sparse.issparse(root) else _MIRRORED_PAIRS
    half = (root @ rng.standard_normal((len(mode), pairs))).T

    def averaged(centre: Array) -> tuple[float, Array]:
        values, gradients = costs(np.vstack([centre + half, centre - half]))
        return float(np.mean(values)), np.mean(gradients, axis=0)

    centre, (least, gradient), step_size = mode, averaged(mode), 1.0
    for _ in range(_CENTRING_STEPS if np.isfinite(least) else 0):
        trial = centre - step_size * (root @ (root.T @ gradient))
        average, slope = averaged(trial)
        if average < least:
            centre, least, gradient = trial, average, slope
        else:
            step_size /= 3
    return centre
