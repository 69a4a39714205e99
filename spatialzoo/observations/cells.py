"""Polygons as weighted points within them, each with covariates of its own."""

from dataclasses import dataclass

from spatialzoo.base.arrays import Array
from spatialzoo.space.quadrature import quadrature


@dataclass(frozen=True)
class Cells:
    """`owner` says which of the `count` polygons each point belongs to."""

    xy: Array
    x: Array
    weight: Array
    owner: Array
    count: int

    @classmethod
    def by_area(cls, polygons: Array, x: Array, cells: Array) -> "Cells":
        rule = quadrature(polygons, cells)
        return cls(rule.xy, x[rule.owner], rule.area, rule.owner, len(polygons))
