"""Two scales: a short-range Matérn correlation beside a long-range exponential.

To compare them with one, each is fitted to a sample. The long range is then the sample's diameter.
"""

import numpy as np
from scipy.special import expit, logit

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.patches import NEIGHBOURS, Sample
from spatialzoo.gaussian.vecchia import Vecchia

SHARE_BOUNDS = 0.01, 0.99  # Of the long scale, in the process's variance.
_LOG_RANGE_BOUNDS = np.log(1e-5), np.log(10.0)
_LOG_NUGGET_BOUNDS = np.log(1e-4), np.log(1e2)


def short_smoothness(smoothness: float) -> float:
    """Return that of the short scale. The long one is rough already, so this is at least 3/2."""
    return max(smoothness, 1.5)


def best_log_densities(sample: Sample, smoothness: float, scales: int) -> Array:
    """Return each location's log density given its neighbours, under the likeliest covariance of this kind.

    The parameters are the log nugget, the log range and, with two scales, the logit of the long one's share.
    """
    vecchia = Vecchia.of(sample.xy, NEIGHBOURS)

    def log_densities(parameters: Array) -> Array:
        nugget, practical_range = np.exp(parameters[:2])
        long_scale = (1.0, expit(parameters[2])) if scales == 2 else ()
        return sample.log_densities(vecchia, Correlation(smoothness, practical_range, *long_scale), nugget)

    start = np.r_[np.log([0.1, max(8 * sample.spacing, 1e-5)]), 0.0]
    bounds = [_LOG_NUGGET_BOUNDS, _LOG_RANGE_BOUNDS, logit(SHARE_BOUNDS)]
    return log_densities(sample.maximise(log_densities, start[: 1 + scales], bounds[: 1 + scales]))
