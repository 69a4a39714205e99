"""Results are smooth in a correlation's parameters, so a few values can be interpolated to many draws.

The parameters are u, the log practical range; and with two scales w, the logit of the long one's share.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import Correlation

# The interpolation aims at this error, relative to the quantity's own size.
TOLERANCE = 1e-3
# The functions are analytic within this distance of the real axis of u, by smoothness; and of w.
_STRIP = {0.5: 2.0, 1.5: 1.0, 2.5: 0.7}
_STRIP_OF_W = np.pi
_NO_W = Axis(0.0, 0.0, 1)


@dataclass(frozen=True)
class Correlations:
    """Several of `Correlation`, such as one for each draw. They differ in `range` and `long_share` alone."""

    smoothness: float
    range: Array
    long_range: float = 0.0
    long_share: Array | float = 0.0

    @classmethod
    def of(cls, one: Correlation) -> "Correlations":
        """Hold just this one."""
        return cls(one.smoothness, np.array([one.range]), one.long_range, np.array([one.long_share]))

    def __iter__(self) -> Iterator[Correlation]:
        for practical_range, share in np.broadcast(self.range, self.long_share):
            yield Correlation(self.smoothness, practical_range, self.long_range, share)

    @property
    def u(self) -> Array:
        """The log of each range."""
        return np.log(self.range)

    @property
    def w(self) -> Array:
        """The logit of each long scale's share, or zeros where there is one scale."""
        return np.asarray(logit(self.long_share)) if self.long_range else np.zeros(len(self.range))

    @property
    def median(self) -> Correlation:
        """The one with the median of each parameter."""
        share = float(np.median(self.long_share))
        return Correlation(self.smoothness, float(np.median(self.range)), self.long_range, share)

    def interpolated(self) -> Iterator[tuple[Correlation, Array]]:
        """Choose a few from which a result can be interpolated to all: each, with its weight in every one."""
        u = Axis(self.u.min(), self.u.max(), 0)
        w = Axis(self.w.min(), self.w.max(), 0)
        axes = CorrelationAxes(self.smoothness, u, self.long_range, w).covering(TOLERANCE)
        return zip(axes.nodes, axes.interpolation(self).T, strict=True)


@dataclass(frozen=True)
class CorrelationAxes:
    """What `Axis` is to one number, for u and w together. Nodes and terms run through u for each w."""

    smoothness: float
    u: Axis
    long_range: float = 0.0
    w: Axis = _NO_W

    @property
    def size(self) -> int:
        """The number of nodes, and of terms in a series."""
        return self.w.size * self.u.size

    def resized(self, u_size: int, w_size: int) -> "CorrelationAxes":
        """Return the same intervals with so many nodes. With one scale, w keeps its one node."""
        w = replace(self.w, size=w_size) if self.long_range else self.w
        return replace(self, u=replace(self.u, size=u_size), w=w)

    def covering(self, tolerance: float) -> "CorrelationAxes":
        """Return the same intervals, with enough nodes for this relative error."""
        u = Axis.covering(self.u.low, self.u.high, _STRIP[self.smoothness], tolerance)
        w = Axis.covering(self.w.low, self.w.high, _STRIP_OF_W, tolerance)
        return replace(self, u=u, w=w)

    def at(self, u: Array, w: Array) -> Correlations:
        """Return the correlations at these pairs of u and w."""
        return Correlations(self.smoothness, np.exp(u), self.long_range, expit(w) if self.long_range else 0.0)

    @property
    def nodes(self) -> Correlations:
        """The correlation at each node."""
        return self.at(np.tile(self.u.nodes, self.w.size), self.w.nodes.repeat(self.u.size))

    def polynomials(self, correlations: Correlations) -> Array:
        """Evaluate the products of the two axes' Chebyshev polynomials: (correlations, size)."""
        products = (
            self.w.polynomials(correlations.w)[:, :, None] * self.u.polynomials(correlations.u)[:, None]
        )
        return np.asarray(products.reshape(-1, self.size))

    @property
    def to_series(self) -> Array:
        """(size, size): the matrix that turns values at the nodes into the coefficients of their series."""
        return np.kron(self.w.to_series, self.u.to_series)

    def interpolation(self, correlations: Correlations) -> Array:
        """Return the matrix, (correlations, size), that turns values at the nodes into values at these."""
        return self.polynomials(correlations) @ self.to_series


def ranges_between(practical_range: Array, smoothness: float) -> Iterator[tuple[float, Array]]:
    """Do as `Correlations.interpolated` does for draws of one scale's range, (draws,), and yield ranges."""
    for node, weight in Correlations(smoothness, practical_range).interpolated():
        yield node.range, weight
