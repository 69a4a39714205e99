"""The posterior of Q, and the eigenfunctions that it gives (equation 29)."""

import numpy as np
import scipy
import xarray as xr

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.base.errors import InputError
from spatialzoo.gaussian.basis import givens
from spatialzoo.gaussian.basis.obled_creutin import with_fixed_signs
from spatialzoo.posterior.fit import Fit
from spatialzoo.terms.basis.multiscale import Multiscale
from spatialzoo.terms.penalised import Penalised


def basis_of(fit: Fit) -> Multiscale:
    """That of a Bradley fit. Anything else is refused."""
    penalised = fit.linear_predictor.find(Penalised) if isinstance(fit, Fit) else None
    if penalised is None or not isinstance(penalised.basis, Multiscale):
        raise InputError("This needs a fit of the Bradley model.")
    return penalised.basis


def _fixed_shapes(fit: Fit, draws: Draws) -> tuple[Array, Array]:
    """Under MI or Givens, Q is eta_sd² times one of some matrices. Returns them, and which."""
    (shape,) = basis_of(fit).shapes
    roots = shape.roots
    which = np.zeros(len(draws["eta"]), dtype=int)
    if "givens_a" in draws:
        pairs = np.column_stack([draws["givens_a"], draws["givens_b"]])
        which = np.abs(pairs[:, None] - givens.GRID).sum(axis=2).argmin(axis=1)
    elif len(roots) > 1:
        chances = shape.component_probabilities(draws["eta"], draws["eta_sd"])
        which = np.random.default_rng(0).multinomial(1, chances).argmax(axis=1)
    return np.linalg.inv(roots.transpose(0, 2, 1) @ roots), which


def _wishart_scale(fit: Fit) -> Array:
    penalised = fit.linear_predictor.term(Penalised)
    scale = penalised.scale_prior.scale * penalised.data.scaling.y_sd
    return scale**2 * np.eye(penalised.basis.size)


def mean_covariance(fit: Fit, draws: Draws) -> Array:
    """E[Q | data]."""
    eta = draws["eta"]
    if basis_of(fit).prior == "wishart":  # Q | η ~ IW(r + 3, scale + ηηᵀ)
        return np.asarray((_wishart_scale(fit) + eta.T @ eta / len(eta)) / 2)
    shapes, which = _fixed_shapes(fit, draws)
    return np.tensordot(np.bincount(which, draws["eta_sd"] ** 2, len(shapes)) / len(eta), shapes, 1)


def eigenfunctions(fit: Fit, draws: int = 20, seed: int = 1) -> xr.Dataset:
    """Posterior draws of a Bradley fit's Karhunen-Loève expansion.

    Returns:
        `eigenvalue` (draw, component), largest first, and `eigenfunction` (draw, unit,
        component), averaged over each finest unit.
    """
    basis = basis_of(fit)
    chosen = fit.some_draws(draws)
    rng = np.random.default_rng(seed)
    if basis.prior == "wishart":
        scale = _wishart_scale(fit)
        covariances = np.array(
            [
                scipy.stats.invwishart.rvs(len(eta) + 3, scale + np.outer(eta, eta), random_state=rng)
                for eta in chosen["eta"]
            ]
        )
    else:
        shapes, which = _fixed_shapes(fit, chosen)
        covariances = chosen["eta_sd"][:, None, None] ** 2 * shapes[which]
    values, vectors = np.linalg.eigh(covariances)
    functions = basis.on_units @ with_fixed_signs(vectors)
    return xr.Dataset(
        {
            "eigenvalue": (("draw", "component"), values[:, ::-1]),
            "eigenfunction": (("draw", "unit", "component"), functions[..., ::-1]),
        }
    )
