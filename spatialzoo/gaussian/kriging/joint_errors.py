"""Joint draws of kriging errors, so that a sum over many points has the right variance."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.covariance import RANGE_IN_SCALES
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.gaussian.vecchia_process import JITTER

_EARLIER_NODES, _NEAREST_PLACES = 12, 12


def joint_errors(
    nodes: Array,
    places: KDTree,
    noise: Array,
    practical_range: float,
    smoothness: float,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """(nodes, draws): standard normals, correlated as the errors of kriging from `places` are.

    `noise` is each place's variance over the process's.
    Each node is drawn given its nearest places and its nearest earlier nodes.
    """
    repeats = Repeats.of(nodes)
    among, count = Vecchia.of(repeats.xy, _EARLIER_NODES), len(repeats.xy)
    order = among.sets[:, -1]
    near = places.query(repeats.xy[order], range(1, min(_NEAREST_PLACES, places.n) + 1))[1]
    used, near = np.unique(near, return_inverse=True)
    sets = np.column_stack([near.reshape(count, -1) + count, among.sets])
    whitening, variance = Vecchia(np.vstack([repeats.xy, places.data[used]]), sets).regressions(
        practical_range / RANGE_IN_SCALES[smoothness],
        smoothness,
        np.r_[np.zeros(count), noise[used]] + JITTER,
    )
    white = rng.standard_normal((count, draws)) * np.sqrt(np.maximum(variance, JITTER))[:, None]
    errors = spsolve_triangular(sparse.csr_array(whitening[:, order]), white, overwrite_b=True)
    errors /= np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
    return np.asarray(errors[np.argsort(order)[repeats.place]])
