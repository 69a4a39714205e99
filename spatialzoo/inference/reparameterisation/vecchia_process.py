"""A sampled Vecchia process as Stan data, for the plain program and for the reparameterised one."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialzoo.base.arrays import flatten
from spatialzoo.gaussian.vecchia_process import JITTER, VecchiaProcess
from spatialzoo.inference.preliminary.working_responses import WorkingModel


def plain_data(process: VecchiaProcess) -> dict[str, Any]:
    """Build the process's data for stan/latent/gp.stan: the conditioning sets, end to end."""
    sets = process.vecchia.sets
    member = sets[sets >= 0]
    last = np.cumsum((sets >= 0).sum(axis=1))
    return {
        "M": len(member),
        "member": member + 1,
        "member_xy": process.vecchia.xy[member],
        "first": np.r_[0, last[:-1]] + 1,
        "last": last,
        "nu": process.smoothness,
        "jitter": JITTER,
        "d0_bounds": np.exp(process.log_ranges),
    }


def fast_data(process: VecchiaProcess) -> dict[str, Any]:
    """Build the process's data for stan/fast/latent_gp.stan: its regressions, as series in the log range."""
    near = np.maximum(process.vecchia.sets[:, :-1], 0)
    series = process.series
    slope_series = series[:, :-1].reshape(near.size, -1)
    # Stan reads each wave's (locations, neighbours) matrix column by column.
    entry_numbers = np.arange(near.size).reshape(near.shape)
    by_wave = np.split(entry_numbers, process.wave_ends[1:-1])
    stan_order = flatten(by_wave).astype(int)
    return {
        "m": near.shape[1],
        "n_waves": len(process.wave_ends) - 1,
        "wave_ends": process.wave_ends,
        "near": near.ravel()[stan_order] + 1,
        "slope_series": slope_series[stan_order],
        "log_variance_series": series[:, -1],
        "u_nodes": series.shape[-1],
        "u_bounds": list(process.log_ranges),
    }


def later_pseudo_observations(
    process: VecchiaProcess, linear: WorkingModel, sigma: float, practical_range: float
) -> dict[str, Any]:
    """Sum up what the rows at later locations say of each location, as one normal pseudo-observation.

    It is exact at the preliminary fit's means. Eliminating the locations from the last to the first
    leaves each one's posterior precision given the earlier ones.

    Args:
        process: The process, whose order the sites of `linear` follow.
        linear: The preliminary fit's working model.
        sigma: The process's sd in that fit.
        practical_range: Its practical range there.

    Returns:
        Stan's `later_precision`, (locations,), and `later_score`, (locations, columns). The score is
        that matrix times [1, coefficients].
    """
    whitening, variance = process.interpolated(practical_range)
    data_precision, data_scores = linear.site_likelihood
    prior_precision = 1 / (sigma**2 * variance)

    backwards = np.arange(len(variance))[::-1]
    posterior_precision = sparse.csr_array(linear.prior.precision + sparse.diags_array(data_precision))
    # The order of elimination is given here, which our own sparse factor does not allow.
    reversed_precision = sparse.csc_matrix(posterior_precision[backwards][:, backwards])
    factor = splu(reversed_precision, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    given_earlier = factor.U.diagonal()[factor.perm_c][backwards]
    later_precision = np.maximum(given_earlier - prior_precision - data_precision, 0)

    # The score that keeps each location's conditional mean at the preliminary fit's mean.
    prior_part = prior_precision[:, None] * (whitening @ linear.spatial)
    likelihood_part = (data_precision + later_precision)[:, None] * linear.spatial
    later_score = prior_part + likelihood_part - data_scores
    later_score[:, 1:] *= -1
    return {"later_precision": later_precision, "later_score": later_score}
