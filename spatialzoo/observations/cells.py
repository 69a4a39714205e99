"""Polygons as weighted points within them, each with covariates of its own."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.schema import Schema
from spatialzoo.space.places import centres
from spatialzoo.space.quadrature import quadrature
from spatialzoo.space.zonal import Placed

MOST_NODES, _FEWEST_NODES = 10_000, 16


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


@dataclass(frozen=True)
class RasterCells:
    """Cuts polygons along the cells of the finest raster. `varying` names the covariates that follow them."""

    schema: Schema
    bands: Bands
    varying: list[str]
    weights: Placed | None

    def of(self, polygons: Array, x: Array) -> tuple[Cells, Array, Array]:
        """Also each polygon's total weight, and the share of it that has every covariate."""
        sources = [found[0] for found in map(self.bands.find, self.varying) if found]
        rasters, middle = [*filter(None, [self.weights]), *sources], centres(polygons[:1])
        finest = min(rasters, key=lambda placed: placed.cell_area(middle)[0])
        parts, totals, covered = zip(*(self._within(x, finest) for x in polygons), strict=True)
        nodes, owner = np.vstack(parts), np.repeat(np.arange(len(polygons)), list(map(len, parts)))
        design, own = (
            x[owner],
            replace(self.schema, covariates={x: self.schema.covariates[x] for x in self.varying}),
        )
        design[:, [self.schema.terms.index(term) for term in own.terms]] = own.design(
            self.bands.at(nodes[:, :2], self.varying)
        )
        return (
            Cells(nodes[:, :2], design, nodes[:, 2], owner, len(polygons)),
            np.array(totals),
            np.array(covered),
        )

    def _within(self, polygon: shapely.Geometry, finest: Placed) -> tuple[Array, float, float]:
        """(nodes, 3): x, y and weight."""
        nodes, total, reached = np.zeros((0, 3)), 0.0, 0.0
        for xy, area in finest.nodes(polygon, _FEWEST_NODES):
            weight = area
            if self.weights:
                weight = self.weights.amounts(self.weights.pixels(xy)) * area / self.weights.cell_area(xy)
            known = self.bands.at(xy, self.varying).frame.notna().all(axis=1).to_numpy() & (weight > 0)
            total, reached = total + np.nansum(weight), reached + area.sum()
            nodes = np.vstack([nodes, np.column_stack([xy, weight])[known]])
            nodes = _thinned(nodes, 10 * MOST_NODES) if len(nodes) > 30 * MOST_NODES else nodes
        # Projected, a cell's edges bend a little, so the pieces' areas miss the polygon's by as much.
        within = 1.0 if reached > 0.99 * polygon.area else reached / polygon.area
        covered = round(within * nodes[:, 2].sum() / total, 9) if total else 0.0
        return _thinned(nodes, MOST_NODES), total, covered


def _thinned(nodes: Array, most: int) -> Array:
    """A systematic sample in proportion to weight, which keeps the total."""
    if len(nodes) <= most:
        return nodes
    running = np.cumsum(nodes[:, 2])
    # Jittered, so that the step cannot fall in with the rows of a raster.
    marks = (np.arange(most) + np.random.default_rng(0).uniform(size=most)) * running[-1] / most
    kept, times = np.unique(np.searchsorted(running, marks), return_counts=True)
    return np.column_stack([nodes[kept, :2], times * running[-1] / most])
