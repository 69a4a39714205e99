"""A sampled Vecchia process as Stan data, for the plain program and for the reparameterised one."""

from typing import Any

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import flatten
from spatialzoo.gaussian.graphs import factorised
from spatialzoo.gaussian.vecchia_process import JITTER, VecchiaProcess
from spatialzoo.inference.preliminary.working_responses import WorkingModel


def plain_data(process: VecchiaProcess) -> dict[str, Any]:
    """For stan/latent/gp.stan."""
    sets = process.vecchia.sets
    member, last = sets[sets >= 0], np.cumsum((sets >= 0).sum(axis=1))
    return {
        **{"M": len(member), "member": member + 1, "member_xy": process.vecchia.xy[member]},
        **{"first": np.r_[0, last[:-1]] + 1, "last": last},
        **{"nu": process.smoothness, "jitter": JITTER, "d0_bounds": np.exp(process.log_ranges)},
    }


def fast_data(process: VecchiaProcess) -> dict[str, Any]:
    """For stan/fast/latent_gp.stan."""
    near, series = np.maximum(process.vecchia.sets[:, :-1], 0), process.series
    entry = flatten(np.split(np.arange(near.size).reshape(near.shape), process.wave_ends[1:-1])).astype(int)
    return {
        **{"m": near.shape[1], "n_waves": len(process.wave_ends) - 1, "wave_ends": process.wave_ends},
        **{"near": near.ravel()[entry] + 1, "slope_series": series[:, :-1].reshape(near.size, -1)[entry]},
        **{
            "log_variance_series": series[:, -1],
            "u_nodes": series.shape[-1],
            "u_bounds": list(process.log_ranges),
        },
    }


def later_rows(
    process: VecchiaProcess, linear: WorkingModel, sigma: float, practical_range: float
) -> dict[str, Any]:
    """A stand-in for what the later places' rows say of each place, which is exact at the pilot's means.

    Eliminating the places from the last to the first leaves each one's precision given the earlier.
    """
    (whitening, variance), (precision, scores) = process.tabulated(practical_range), linear.seen
    backwards = np.arange(len(variance))[::-1]
    joint = sparse.csr_array(linear.prior.precision + sparse.diags_array(precision))[backwards][:, backwards]
    factor = factorised(joint, "NATURAL")
    prior = 1 / (sigma**2 * variance)
    later = np.maximum(factor.U.diagonal()[factor.perm_c][backwards] - prior - precision, 0)
    score = (
        prior[:, None] * (whitening @ linear.spatial) + (precision + later)[:, None] * linear.spatial - scores
    )
    return {"later_precision": later, "later_score": score * np.r_[1, -np.ones(score.shape[1] - 1)]}
