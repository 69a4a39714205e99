"""Covariances between supports, for a process with one scale or two."""

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.covariance import NAMES, Correlation
from spatialzoo.gaussian.supports.kernel import Covariance, Kernel, Nodes


class ProcessKernel:
    """The sum of a `Kernel` on these `nodes` for each scale of a `correlation`, with this `sill` in all."""

    def __init__(self, correlation: Correlation, nodes: Nodes, sill: float = 1.0) -> None:
        self.kernels = []
        for share, smoothness, scale in correlation.parts:
            self.kernels.append(Kernel(Covariance(NAMES[smoothness], sill * share, scale), nodes))

    def between(self, a: sparse.csr_array, b: sparse.csr_array) -> Array:
        """See `Kernel.between`."""
        total = self.kernels[0].between(a, b)
        for kernel in self.kernels[1:]:
            total += kernel.between(a, b)
        return total

    def variances(self, supports: sparse.csr_array) -> Array:
        """See `Kernel.variances`."""
        return np.asarray(sum(kernel.variances(supports) for kernel in self.kernels))
