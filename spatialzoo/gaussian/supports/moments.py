"""Moments of a normal variable after an inverse transform, and the normal that has given ones."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial

from spatialzoo.base.arrays import Array
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS

_HERMITE_TERMS = 20
_HERMITE_NODES = 40
_ROWS_AT_ONCE = 50_000
_LARGEST_SD = 10.0  # On the logit scale, this is as good as a choice between 0 and 1.
_MOST_STEPS = 60


def moments(centre: Array, variance: Array, transform: str) -> tuple[Array, Array]:
    """Compute the mean and sd of the inverse transform of normal variables.

    Args:
        centre: (rows,), the normals' means.
        variance: (rows,).
        transform: The transform's name.

    Returns:
        The mean and the sd, each (rows,).
    """
    return Mixture.of_draws(centre[:, None], variance[:, None]).moments(transform)


def hermite_coefficients(centre: Array, variance: Array, smoothing: Array, transform: str) -> Array:
    """Expand E[inverse(Z + e) | Z] in Hermite polynomials of Z, for independent normals Z and e.

    If two rows' Z have correlation r, their covariance is the sum over k of r^k times their two
    coefficients of degree k.

    Args:
        centre: (rows,), the mean of Z.
        variance: (rows,), the variance of Z.
        smoothing: (rows,), the variance of e, whose mean is 0.
        transform: The transform's name.

    Returns:
        (rows, terms). Column k − 1 belongs to the orthonormal polynomial of degree k.
    """
    nodes, masses = hermegauss(_HERMITE_NODES)
    degree = np.arange(1, _HERMITE_TERMS + 1)
    polynomials = hermevander(nodes, _HERMITE_TERMS)[:, 1:] / np.sqrt(factorial(degree))
    projection = polynomials * (masses / masses.sum())[:, None]
    total = np.maximum(variance + smoothing, 1e-300)
    coefficients = np.empty((len(centre), _HERMITE_TERMS))
    for start in range(0, len(centre), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        values = TRANSFORMS[transform].inverse(centre[rows, None] + np.sqrt(total[rows, None]) * nodes)
        coefficients[rows] = (values @ projection) * np.sqrt(variance / total)[rows, None] ** degree
    return coefficients


def increasing_root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find the roots of many increasing functions at once, by the Illinois method.

    Args:
        function: Maps (rows,) to (rows,), each entry increasing in its own argument.
        low: (rows,), a lower bound on each root.
        high: (rows,), an upper bound.

    Returns:
        (rows,).
    """
    at_low = np.minimum(function(low), 0)
    at_high = np.maximum(function(high), 0)
    root = low
    was_below = np.zeros(len(low), dtype=bool)
    for step in range(_MOST_STEPS):
        previous = root
        root = low - (high - low) * at_low / np.maximum(at_high - at_low, 1e-300)
        if step and (np.abs(root - previous) < 1e-11).all():
            break
        value = function(root)
        is_below = value < 0
        damping = np.where((is_below == was_below) & (step > 0), 0.5, 1.0)
        low = np.where(is_below, root, low)
        high = np.where(is_below, high, root)
        at_low = np.where(is_below, value, at_low * damping)
        at_high = np.where(is_below, at_high * damping, value)
        was_below = is_below
    return np.asarray(root)


def centre_with_mean(mean: Array, variance: Array, transform: str) -> Array:
    """Find the centre of the normal whose inverse transform has a given mean.

    Args:
        mean: (rows,), on the user's scale.
        variance: (rows,), the normal's own, on the model's scale.
        transform: The transform's name.

    Returns:
        (rows,), on the model's scale.
    """
    link = TRANSFORMS[transform]
    plain = link.forward(link.inside(mean))
    if transform == "log":
        return np.asarray(plain - variance / 2)

    def excess(centre: Array) -> Array:
        trial_mean, _ = moments(centre, variance, transform)
        return np.asarray(link.forward(link.inside(trial_mean)) - plain)

    # The lognormal's shift bounds that of a transform whose tails are exponential.
    return increasing_root(excess, plain - variance / 2, plain + variance / 2)


def normal_with_moments(mean: Array, variance: Array, transform: str) -> tuple[Array, Array]:
    """Find the normal whose inverse transform has a given mean and variance.

    Under the logarithm, this is the Fenton-Wilkinson approximation of a sum of lognormals.

    Args:
        mean: (rows,), on the user's scale.
        variance: (rows,), on the user's scale.
        transform: The transform's name.

    Returns:
        The normal's centre and variance, each (rows,), on the model's scale.
    """
    if transform == "log":
        normal_variance = np.log1p(variance / mean**2)
        return centre_with_mean(mean, normal_variance, transform), normal_variance

    def excess(sd: Array) -> Array:
        centre = centre_with_mean(mean, sd**2, transform)
        _, trial_sd = moments(centre, sd**2, transform)
        return np.asarray(trial_sd - np.sqrt(variance))

    link = TRANSFORMS[transform]
    by_delta_method = np.sqrt(variance) * link.slope(link.inside(mean))
    sd = increasing_root(excess, np.zeros(len(mean)), np.minimum(4 * by_delta_method, _LARGEST_SD))
    return centre_with_mean(mean, sd**2, transform), sd**2
