"""A normal approximation to a density, from its gradient alone."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitError

# Minus the log density, and its gradient. Coordinates are scaled so that the mass is near 0 ± 1.
Cost = Callable[[Array], tuple[float, Array]]

_HESSIAN_STEP = 1e-4
_MIRRORED_PAIRS, _CENTRING_STEPS = 64, 3


def mode_and_curvature(cost: Cost, size: int) -> tuple[Array, Array]:
    """The mode, and the upper Cholesky factor of the Hessian there."""
    options = {"maxiter": 2000, "ftol": 1e-14, "gtol": 1e-3}
    mode = optimize.minimize(cost, np.zeros(size), jac=True, method="L-BFGS-B", options=options)
    hessian = np.empty((size, size))
    for i, row in enumerate(hessian):
        nudged = mode.x.copy()
        nudged[i] += _HESSIAN_STEP
        row[:] = (cost(nudged)[1] - mode.jac) / _HESSIAN_STEP
    hessian += hessian.T
    hessian /= 2
    try:
        factor = linalg.cholesky(hessian.T, overwrite_a=True)
        # A Newton step would still move this many posterior sds.
        if np.abs(linalg.solve_triangular(factor, mode.jac, trans="T")).max() < 0.25:
            return mode.x, factor
    except ValueError:
        pass
    raise FitError("The Laplace approximation found no clear mode. Use --method nuts.")


def towards_the_mean(cost: Cost, mode: Array, factor: Array, rng: np.random.Generator) -> Array:
    """Move the normal's centre, while that lowers its average cost and so its KL divergence.

    A joint mode ignores the uncertainty of the coefficients, as maximum likelihood does beside
    REML, so its variances and ranges are too small. The average over the normal does not.
    """
    half = linalg.solve_triangular(factor, rng.standard_normal((len(mode), _MIRRORED_PAIRS))).T

    def averaged(centre: Array) -> tuple[float, Array]:
        costs, gradients = zip(*map(cost, np.vstack([centre + half, centre - half])), strict=True)
        return float(np.mean(costs)), np.mean(gradients, axis=0)

    centre, (least, gradient), reach = mode, averaged(mode), 1.0
    for _ in range(_CENTRING_STEPS if np.isfinite(least) else 0):
        trial = centre - reach * linalg.cho_solve((factor, False), gradient)
        average, slope = averaged(trial)
        if average < least:
            centre, least, gradient = trial, average, slope
        else:
            reach /= 3
    return centre
