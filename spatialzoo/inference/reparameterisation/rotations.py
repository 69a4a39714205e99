"""Coordinates for a posterior under the Givens prior, which has a mode for each of its rotations.

Each rotation gets a whitening of its own, so that all the modes lie at one point in the sampler's
coordinates, and the chains need not cross between them.
"""

from typing import Any

import numpy as np
from scipy import linalg, special

from spatialzoo.base.arrays import Array
from spatialzoo.inference.preliminary.blocks import CoefficientBlock

_NEGLIGIBLE = -12.0  # A rotation is left out below this log posterior odds against the best.


def rotation_data(
    block: CoefficientBlock, prior_sd: float, information: Array, score: Array
) -> dict[str, Any]:
    """Build the data of stan/fast/bradley_givens.stan.

    The coefficients θ are the basis's η and then the fixed effects β. Their log likelihood is
    scoreᵀθ − θᵀ·information·θ / 2.

    Args:
        block: The prior on η.
        prior_sd: The sd of the prior on each β.
        information: (coefficients, coefficients).
        score: (coefficients,).
    """
    # Given η, β is normal with mean beta_centre − beta_slopes · η. Integrate it out.
    r = block.shape.size
    beta_covariance = np.linalg.inv(information[r:, r:] + np.eye(len(score) - r) / prior_sd**2)
    beta_slopes = beta_covariance @ information[r:, :r]
    beta_centre = beta_covariance @ score[r:]
    eta_information = information[:r, :r] - information[:r, r:] @ beta_slopes
    eta_score = score[:r] - information[:r, r:] @ beta_centre

    # For each rotation, the axes in which both its prior and the likelihood are diagonal.
    spectra = [linalg.eigh(eta_information, root.T @ root) for root in block.shape.roots]
    eigenvalues = np.maximum([values for values, _ in spectra], 0)
    axes = np.array([vectors for _, vectors in spectra])
    scores = eta_score @ axes

    scales = block.prior * np.geomspace(1e-4, 1e2, 400)
    log_mass = np.array([_log_mass(block, scales, eigenvalues[i], scores[i]) for i in range(len(axes))])
    log_evidence = special.logsumexp(log_mass, axis=1)
    kept = np.flatnonzero(log_evidence > log_evidence.max() + _NEGLIGIBLE)
    mean_log_scale = special.softmax(log_mass[kept], axis=1) @ np.log(scales)
    return {
        "C": len(kept),
        "r": r,
        "rotation": kept + 1,
        "axes": axes[kept],
        "information": eigenvalues[kept],
        "score": scores[kept],
        "typical_sd": np.exp(mean_log_scale),
        "beta_centre": beta_centre,
        "beta_slopes": beta_slopes,
        "beta_root": np.linalg.cholesky(beta_covariance),
    }


def _log_mass(block: CoefficientBlock, scales: Array, information: Array, score: Array) -> Array:
    """The log posterior of the log scale at `scales`, under one rotation, with η integrated out."""
    precision_ratio = 1 + np.outer(scales**2, information)
    explained = np.outer(scales**2, score**2) / precision_ratio
    log_likelihood = (explained - np.log(precision_ratio)).sum(axis=1) / 2
    if block.inverse_gamma:
        shape, scale = block.inverse_gamma
        return np.asarray(log_likelihood - 2 * shape * np.log(scales) - scale / scales**2)
    return np.asarray(log_likelihood + np.log(scales) - (scales / block.prior) ** 2 / 2)
