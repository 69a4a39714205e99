"""Coordinates for a posterior under the Givens prior, which has a mode for each of its rotations.

Each rotation gets a whitening of its own, so that all the modes lie at one place in the sampler's
coordinates, and the chains need not cross between them.
"""

from typing import Any

import numpy as np
from scipy import linalg, special

from spatialzoo.base.arrays import Array
from spatialzoo.inference.preliminary.blocks import CoefficientBlock

_NEGLIGIBLE = -12.0  # A rotation is left out below this log posterior odds against the best.


def rotation_data(block: CoefficientBlock, width: float, information: Array, score: Array) -> dict[str, Any]:
    """For stan/fast/bradley_givens.stan. The coefficients after `block` have the prior sd `width`."""
    r = block.shape.size
    covariance = np.linalg.inv(information[r:, r:] + np.eye(len(score) - r) / width**2)
    slopes, centre = covariance @ information[r:, :r], covariance @ score[r:]
    on_eta, eta_pull = (
        information[:r, :r] - information[:r, r:] @ slopes,
        score[:r] - information[:r, r:] @ centre,
    )
    spectra = [linalg.eigh(on_eta, root.T @ root) for root in block.shape.roots]
    strengths, axes = np.maximum([x for x, _ in spectra], 0), np.array([x for _, x in spectra])
    scores = eta_pull @ axes
    scales = block.prior * np.geomspace(1e-4, 1e2, 400)
    log_mass = np.array([_log_mass(block, scales, *pair) for pair in zip(strengths, scores, strict=True)])
    evidence = special.logsumexp(log_mass, axis=1)
    kept = np.flatnonzero(evidence > evidence.max() + _NEGLIGIBLE)
    return {
        **{"C": len(kept), "r": r, "rotation": kept + 1, "axes": axes[kept]},
        **{"information": strengths[kept], "score": scores[kept]},
        "typical_sd": np.exp(special.softmax(log_mass[kept], axis=1) @ np.log(scales)),
        **{"beta_centre": centre, "beta_slopes": slopes, "beta_root": np.linalg.cholesky(covariance)},
    }


def _log_mass(block: CoefficientBlock, scales: Array, strength: Array, score: Array) -> Array:
    """The posterior of the log scale under one rotation, with the coefficients integrated out."""
    ratio = 1 + np.outer(scales**2, strength)
    likelihood = (np.outer(scales**2, score**2) / ratio - np.log(ratio)).sum(axis=1) / 2
    if block.inverse_gamma:
        shape, scale = block.inverse_gamma
        return np.asarray(likelihood - 2 * shape * np.log(scales) - scale / scales**2)
    return np.asarray(likelihood + np.log(scales) - (scales / block.prior) ** 2 / 2)
