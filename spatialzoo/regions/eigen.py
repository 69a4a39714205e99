"""The posterior of Q, and the eigenfunctions that it gives (equation 29)."""

import numpy as np
import xarray as xr
from scipy import stats

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError
from spatialzoo.core.multiscale_model import MultiscaleModel
from spatialzoo.gaussian.basis import givens
from spatialzoo.gaussian.basis.obled_creutin import with_fixed_signs
from spatialzoo.model.scaling import Draws
from spatialzoo.posterior.fit import Fit


def bradley_of(fit: Fit, what: str = "This") -> MultiscaleModel:
    if not isinstance(fit, Fit) or not isinstance(fit.model, MultiscaleModel):
        raise InputError(f"{what} needs a fit of the Bradley model.")
    return fit.model


def _fixed_shapes(fit: Fit, draws: Draws) -> tuple[Array, Array]:
    """Under MI or Givens, Q is eta_sd² times one of some matrices. Returns them, and which."""
    roots = bradley_of(fit).shape(fit.setup).roots
    which = np.zeros(len(draws["eta"]), dtype=int)
    if "givens_a" in draws:
        pairs = np.column_stack([draws["givens_a"], draws["givens_b"]])
        which = np.abs(pairs[:, None] - givens.GRID).sum(axis=2).argmin(axis=1)
    elif len(roots) > 1:
        chances = bradley_of(fit).shape(fit.setup).component_probabilities(draws["eta"], draws["eta_sd"])
        which = np.random.default_rng(0).multinomial(1, chances).argmax(axis=1)
    return np.linalg.inv(roots.transpose(0, 2, 1) @ roots), which


def _wishart_scale(fit: Fit) -> Array:
    model, setup = bradley_of(fit), fit.setup
    width = model.scale_priors(setup)[0].width * model.scaling(setup).y_sd
    return width**2 * np.eye(setup.constants.sizes["basis"])


def mean_covariance(fit: Fit, draws: Draws) -> Array:
    """E[Q | data]."""
    eta = draws["eta"]
    if bradley_of(fit).prior == "wishart":  # Q | η ~ IW(r + 3, scale + ηηᵀ)
        return np.asarray((_wishart_scale(fit) + eta.T @ eta / len(eta)) / 2)
    shapes, which = _fixed_shapes(fit, draws)
    return np.tensordot(np.bincount(which, draws["eta_sd"] ** 2, len(shapes)) / len(eta), shapes, 1)


def eigenfunctions(fit: Fit, draws: int = 20, seed: int = 1) -> xr.Dataset:
    """Posterior draws of a Bradley fit's Karhunen-Loève expansion.

    Returns:
        `eigenvalue` (draw, component), largest first, and `eigenfunction` (draw, unit,
        component), averaged over each finest unit.
    """
    model, chosen, rng = bradley_of(fit), fit.some_draws(draws), np.random.default_rng(seed)
    if model.prior == "wishart":
        scale = _wishart_scale(fit)
        covariances = np.array(
            [
                stats.invwishart.rvs(len(eta) + 3, scale + np.outer(eta, eta), random_state=rng)
                for eta in chosen["eta"]
            ]
        )
    else:
        shapes, which = _fixed_shapes(fit, chosen)
        covariances = chosen["eta_sd"][:, None, None] ** 2 * shapes[which]
    values, vectors = np.linalg.eigh(covariances)
    functions = fit.setup.constants["unit_basis"].values @ with_fixed_signs(vectors)
    return xr.Dataset(
        {
            "eigenvalue": (("draw", "component"), values[:, ::-1]),
            "eigenfunction": (("draw", "unit", "component"), functions[..., ::-1]),
        }
    )
