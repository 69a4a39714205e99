"""Where a linear predictor is wanted."""

from dataclasses import dataclass
from typing import Self

from spatialzoo.base.arrays import Array, with_rows
from spatialzoo.space.places import centres, is_point
from spatialzoo.space.quadrature import Quadrature


@dataclass(frozen=True)
class Locations:
    """Points or polygons, with all that a term may need to know of each.

    Attributes:
        shapes: (locations,), in the transformed coordinates.
        x: (locations, variables), the covariates and groups: see `Schema`. The coordinates are `xy`.
        cluster: (locations,), the cluster that each is known to lie in, or −1.
        unit: (locations,), in a model of areas, the finest unit that each lies in.
        is_new: (locations,), whether that unit's unstructured effect takes its prior, and not its draws.
        is_spread: (locations,), whether it stands for a stretch of a polygon. By default, if it is a polygon.
        is_summed: Whether the results will be added up, so that their joint distribution matters.
        nodes: The points over which each polygon is averaged. The linear predictor sets them.
    """

    shapes: Array
    x: Array
    cluster: Array | None = None
    unit: Array | None = None
    is_new: Array | None = None
    is_spread: Array | None = None
    is_summed: bool = False
    nodes: Quadrature | None = None

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def is_point(self) -> Array:
        """(locations,)."""
        return is_point(self.shapes)

    @property
    def xy(self) -> Array:
        """(locations, 2): each point, or each polygon's centroid."""
        return centres(self.shapes)

    @property
    def quadrature(self) -> Quadrature:
        """The `nodes`, for a term that has said how many it needs."""
        assert self.nodes is not None
        return self.nodes

    def rows(self, rows: Array) -> Self:
        """These locations alone, before any `nodes` are set."""
        return with_rows(self, rows)
