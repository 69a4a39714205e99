"""The correlations between many close points and the data, as a product of two thin matrices.

Within a small rectangle, the correlation with a distant location is a smooth function of position. So it
is interpolated from a grid of Chebyshev nodes, as in the fast multipole method of Fong and Darve (2009).
Only the locations near the rectangle are taken one by one. No location is left out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.chebyshev import Axis
from spatialzoo.gaussian.covariance import Correlation

# Along each side. Beyond one side's length from the rectangle, each node cuts the error fourfold.
_NODES = 12
_MOST_POINTS = 8_000


@dataclass(frozen=True)
class Tile:
    """Some target points that lie close together.

    Attributes:
        members: (points,), their indices.
        xy: (points, 2).
        near: The indices of the data's locations that are too close to interpolate.
    """

    members: Array
    xy: Array
    near: Array

    def factors(self, correlation: Correlation, locations: Array) -> tuple[Array, Array]:
        """Factorise the points' correlations with the data's `locations`, (locations, 2).

        Returns:
            `left`, (points, near + nodes), and `far`, (nodes, locations). The correlations are `left` times
            the rows `near` of the identity, stacked above `far`.
        """
        x, y = (Axis(values.min(), values.max(), _NODES) for values in self.xy.T)
        weights = x.interpolation(self.xy[:, 0])[:, :, None] * y.interpolation(self.xy[:, 1])[:, None]
        nodes = np.column_stack([x.nodes.repeat(_NODES), np.tile(y.nodes, _NODES)])
        far = correlation(cdist(nodes, locations))
        far[:, self.near] = 0
        with_near = correlation(cdist(self.xy, locations[self.near]))
        return np.hstack([with_near, weights.reshape(len(self.xy), -1)]), far


def tiles_of(points: Array, locations: Array) -> list[Tile]:
    """Group the target `points`, (points, 2), into tiles. Those that no tile would speed up are left out."""
    everything = Tile(np.arange(len(points)), points, np.arange(len(locations)))
    return _cheapest(everything, locations)[1]


def _cheapest(tile: Tile, locations: Array) -> tuple[float, list[Tile]]:
    """Of no tile, this one, and its halves' best. The cost is in products of a row with the eigenvectors."""
    count = len(tile.members)
    directly = count * len(locations)
    of_nodes = _NODES**2 * (len(locations) + count)
    if directly <= of_nodes:
        return directly, []

    low = tile.xy.min(axis=0)
    high = tile.xy.max(axis=0)
    candidates = locations[tile.near]
    distance = np.linalg.norm(candidates - np.clip(candidates, low, high), axis=1)
    near = tile.near[distance <= (high - low).max()]
    options: list[tuple[float, list[Tile]]] = [(directly, [])]
    if count <= _MOST_POINTS:
        options.append((of_nodes + count * len(near), [Tile(tile.members, tile.xy, near)]))

    order = np.argsort(tile.xy[:, (high - low).argmax()], kind="stable")
    first, second = (
        _cheapest(Tile(tile.members[half], tile.xy[half], near), locations)
        for half in np.array_split(order, 2)
    )
    options.append((first[0] + second[0], first[1] + second[1]))
    return min(options, key=lambda option: option[0])
