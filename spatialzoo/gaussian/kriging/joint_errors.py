"""Joint draws of kriging errors, so that a sum over many points has the right variance."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.vecchia import Vecchia
from spatialzoo.gaussian.vecchia_process import JITTER

_EARLIER_NODES = 12
_NEAREST_LOCATIONS = 12


def joint_errors(
    nodes: Array,
    places: KDTree,
    noise: Array,
    correlation: Correlation,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Draw standard normals that are correlated as the errors of kriging are.

    Each node is drawn given its nearest data locations and its nearest earlier nodes.

    Args:
        nodes: (nodes, 2), the coordinates at which the process is kriged.
        places: A tree of the data's distinct locations.
        noise: (locations,), each one's noise variance over the process's variance.
        correlation: The process's.
        draws: The number of draws.
        rng: The source of randomness.

    Returns:
        (nodes, draws).
    """
    repeats = Repeats.of(nodes)
    count = len(repeats.xy)
    node_sets = Vecchia.of(repeats.xy, _EARLIER_NODES).sets
    order = node_sets[:, -1]

    # The data locations that some node uses are numbered after the nodes.
    ranks = range(1, min(_NEAREST_LOCATIONS, places.n) + 1)
    _, nearest = places.query(repeats.xy[order], ranks)
    used, position = np.unique(nearest, return_inverse=True)
    sets = np.column_stack([position.reshape(count, -1) + count, node_sets])
    vecchia = Vecchia(np.vstack([repeats.xy, places.data[used]]), sets)
    all_noise = np.r_[np.zeros(count), noise[used]] + JITTER
    whitening, variance = vecchia.regressions(correlation, all_noise)

    sd = np.sqrt(np.maximum(variance, JITTER))
    innovations = rng.standard_normal((count, draws)) * sd[:, None]
    errors = spsolve_triangular(sparse.csr_array(whitening[:, order]), innovations, overwrite_b=True)
    errors /= np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
    return np.asarray(errors[np.argsort(order)[repeats.place]])
