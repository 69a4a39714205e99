"""A normal approximation to a density, from its gradient alone."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError

# Minus the log density, and its gradient, at each of some points: (points,) and (points, size).
# Coordinates are scaled so that the mass is near 0 ± 1.
Costs = Callable[[Array], tuple[Array, Array]]

_HESSIAN_STEP = 1e-4
_MIRRORED_PAIRS, _CENTRING_STEPS = 64, 3
_POINTS_AT_ONCE = 500


def find_mode(costs: Costs, size: int) -> Array:
    def cost(point: Array) -> tuple[float, Array]:
        values, gradients = costs(point[None])
        return values[0], gradients[0]

    options = {"maxiter": 2000, "ftol": 1e-14, "gtol": 1e-3}
    return np.asarray(optimize.minimize(cost, np.zeros(size), jac=True, method="L-BFGS-B", options=options).x)


def curvature(costs: Costs, mode: Array, checked: bool = True) -> Array:
    """The upper Cholesky factor of the Hessian. If `checked`, the point must be the mode."""
    size, slope = len(mode), costs(mode[None])[1][0]
    hessian = np.empty((size, size))
    for start in range(0, size, _POINTS_AT_ONCE):
        nudges = _HESSIAN_STEP * np.eye(min(_POINTS_AT_ONCE, size - start), size, start)
        hessian[start : start + _POINTS_AT_ONCE] = (costs(mode + nudges)[1] - slope) / _HESSIAN_STEP
    hessian += hessian.T
    hessian /= 2
    try:
        factor = linalg.cholesky(hessian.T, overwrite_a=True)
        # A Newton step would still move this many posterior sds.
        if not checked or np.abs(linalg.solve_triangular(factor, slope, trans="T")).max() < 0.25:
            return np.asarray(factor)
    except ValueError:
        pass
    raise FitError("The Laplace approximation found no clear mode. Use --method nuts.")


def towards_the_mean(costs: Costs, mode: Array, factor: Array, rng: np.random.Generator) -> Array:
    """Move the normal's centre, while that lowers its average cost and so its KL divergence.

    A joint mode ignores the uncertainty of the coefficients, as maximum likelihood does beside
    REML, so its variances and ranges are too small. The average over the normal does not.
    """
    half = linalg.solve_triangular(factor, rng.standard_normal((len(mode), _MIRRORED_PAIRS))).T

    def averaged(centre: Array) -> tuple[float, Array]:
        values, gradients = costs(np.vstack([centre + half, centre - half]))
        return float(np.mean(values)), np.mean(gradients, axis=0)

    centre, (least, gradient), reach = mode, averaged(mode), 1.0
    for _ in range(_CENTRING_STEPS if np.isfinite(least) else 0):
        trial = centre - reach * linalg.cho_solve((factor, False), gradient)
        average, slope = averaged(trial)
        if average < least:
            centre, least, gradient = trial, average, slope
        else:
            reach /= 3
    return centre
