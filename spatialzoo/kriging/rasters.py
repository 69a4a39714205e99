"""Carry rasters of covariates and of weights onto the atoms and nodes of a layout."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import require
from spatialzoo.formula.design import DesignColumn
from spatialzoo.gaussian.supports.layout import Layout
from spatialzoo.gaussian.supports.system import CellCovariates
from spatialzoo.observations.schema import MAX_LEVELS
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.space.places import centres, is_point
from spatialzoo.space.raster_pieces import RasterPieces, is_even
from spatialzoo.space.zonal import Placed, whole_if_nearly

_CELLS_PER_NODE = 4


@dataclass(frozen=True)
class Band:
    """A covariate from a raster. `levels` are its classes, of which the first is the baseline."""

    name: str
    placed: Placed
    position: int
    levels: Array | None = None

    @classmethod
    def seen_from(cls, sources: Array, name: str, placed: Placed, position: int, is_class: bool) -> "Band":
        """Its classes are those found at the `sources`."""
        points = is_point(sources)
        seen = [placed.at(centres(sources[points]), position)] if points.any() else []
        for polygon in sources[~points]:
            seen += [np.unique(placed.raster.at(pixels, position)) for pixels, _ in placed.pieces(polygon)]
        values = np.unique(np.concatenate([[np.nan], *seen]))[:-1]
        require(len(values), f"No source lies where {placed.raster.name} has {name!r}. Check their CRSs.")
        require(len(values) > 1, f"The covariate {name!r} is constant. Leave it out.")
        require(
            not is_class or len(values) <= MAX_LEVELS,
            f"The covariate {name!r} has {len(values):,} levels; the limit is {MAX_LEVELS}. Group its "
            "levels, or leave it out of --categorical.",
        )
        return cls(name, placed, position, values if is_class else None)

    @property
    def terms(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={x:g}" for x in self.levels[1:]]

    def design(self, xy: Array) -> Array:
        """(points, terms), with NaN for no data, and for a class that no source has."""
        values = self.placed.at(xy, self.position)[:, None]
        if self.levels is None:
            return values
        return np.where(np.isin(values, self.levels), values == self.levels[1:], np.nan)

    def by_name(self, xy: Array) -> dict[str, Array]:
        """The same as a formula takes it: its values, or each class's indicator."""
        values = self.placed.at(xy, self.position)
        if self.levels is None:
            return {self.name: values}
        unknown = np.where(np.isin(values, self.levels), 0, np.nan)
        return {f"{self.name}={level:.15g}": (values == level) + unknown for level in self.levels}


@dataclass(frozen=True)
class PolygonPieces:
    """One polygon's pieces that have a known weight and every covariate.

    `weight` is their area where there is no raster of weights. `covered` is the share of the polygon
    that they stand for.
    """

    xy: Array
    area: Array
    weight: Array
    x: Array
    covered: float

    @property
    def mass(self) -> Array:
        """What to average by: the weights, or the areas if there is no weight at all."""
        return self.weight if self.weight.any() else self.area

    @property
    def is_even(self) -> bool:
        return self.covered == 1 and is_even(self.mass / self.area)


@dataclass(frozen=True)
class Overlay:
    """The rasters on a layout.

    Attributes:
        layout: If the sources are points, its targets have the rasters' weights, and lack their gaps.
        atom_x: (atoms, terms), each atom's average covariates; NaN if it has none.
        covered: The share of each atom that has them.
        cells: The covariates within the atoms.
    """

    layout: Layout
    atom_x: Array
    covered: Array
    cells: CellCovariates | None = None


@dataclass(frozen=True)
class Rasters:
    """Shapes and points go in and come out in the coordinates that `anisotropy` has transformed.

    Attributes:
        columns: A formula's terms of the bands. Without a formula, the bands are themselves the terms.
    """

    bands: Sequence[Band] = ()
    weights: Placed | None = None
    anisotropy: Anisotropy = field(default_factory=Anisotropy)
    columns: Sequence[DesignColumn] | None = None

    @property
    def terms(self) -> list[str]:
        if self.columns is not None:
            return [column.name for column in self.columns]
        return [term for band in self.bands for term in band.terms]

    @property
    def all(self) -> list[Placed]:
        return [band.placed for band in self.bands] + ([self.weights] if self.weights else [])

    @property
    def findings(self) -> list[str]:
        """About the cells that have been read."""
        return [finding for placed in self.all for finding in placed.raster.findings]

    def untransformed(self, shapes: Array) -> Array:
        inverse = Anisotropy(self.anisotropy.ratio, (self.anisotropy.bearing + 90) % 180)
        return inverse.shapes(shapes)

    def at(self, points: Array) -> Array:
        """(points, terms)."""
        return self._design(shapely.get_coordinates(self.untransformed(points)))

    def _design(self, xy: Array) -> Array:
        nothing = np.zeros((len(xy), 0))
        if self.columns is None:
            return np.hstack([nothing, *(band.design(xy) for band in self.bands)])
        values = {name: column for band in self.bands for name, column in band.by_name(xy).items()}
        return np.column_stack([nothing, *(column.at(values) for column in self.columns)])

    def cut(self, polygon: shapely.Geometry, fewest: float) -> PolygonPieces:
        """Along the cells of the weights, which are so conserved exactly; or else of the finest band."""
        pieces = RasterPieces.of(polygon, self.weights, [band.placed for band in self.bands], fewest)
        tiles = [(np.zeros((0, 2)), np.zeros(0), np.zeros(0)), *pieces.tiles()]
        pixels, area, weight = map(np.concatenate, zip(*tiles, strict=True))
        xy = pieces.base.in_plane(pixels)
        x = self._design(xy)
        known = ~np.isnan(x).any(axis=1)
        covered = float(whole_if_nearly(area.sum() / polygon.area))
        if covered:
            covered *= np.average(known, weights=weight if weight.any() else area)
        return PolygonPieces(self.anisotropy.points(xy[known]), area[known], weight[known], x[known], covered)

    def on(self, layout: Layout, from_points: bool) -> Overlay:
        """Sample the rasters at the atoms that are points, and average them over the others."""
        points = is_point(layout.shapes)
        atom_x = np.full((len(points), len(self.terms)), np.nan)
        atom_x[points] = self.at(layout.shapes[points])
        covered = np.where(points, ~np.isnan(atom_x).any(axis=1), 0.0)
        weighs_targets = bool(from_points and self.weights)
        if points.all() or not (self.bands or weighs_targets):
            return Overlay(layout, atom_x, np.where(points, covered, 1.0))
        polygons = self.untransformed(layout.shapes)
        cuts, nodes = {}, {}
        for atom, members in enumerate(members_of(layout.rule.owner, len(points))):
            if points[atom]:
                continue
            cut = self.cut(polygons[atom], _CELLS_PER_NODE * len(members))
            if len(cut.xy):
                cuts[atom] = cut
                nodes[atom] = members[KDTree(layout.rule.xy[members]).query(cut.xy)[1]]
                atom_x[atom] = np.average(cut.x, axis=0, weights=cut.mass)
                covered[atom] = cut.covered
        cells = None
        if self.bands and cuts:
            cells = CellCovariates(
                np.concatenate(list(nodes.values())),
                np.concatenate([cut.mass for cut in cuts.values()]),
                np.vstack([cut.x for cut in cuts.values()]),
            )
        if from_points:
            layout = replace(_weighted(layout, cuts, nodes, weighs_targets), unknown=1 - covered)
        return Overlay(layout, atom_x, covered, cells)


def _weighted(
    layout: Layout, cuts: dict[int, PolygonPieces], nodes: dict[int, Array], has_weights: bool
) -> Layout:
    """Each node takes the weight of the pieces nearest to it, and moves to their centre of weight."""
    rule = layout.rule
    xy, area = rule.xy.copy(), rule.area.copy()
    mass, node_mass = layout.mass.copy(), rule.area.copy()
    for atom, cut in cuts.items():
        if has_weights or cut.covered < 1:
            mass[atom] = cut.weight.sum()
        if cut.is_even:
            continue
        weighs = cut.mass > 0
        weight = cut.mass[weighs]
        used, nearest = np.unique(nodes[atom][weighs], return_inverse=True)
        held = np.bincount(nearest, weight)
        node_mass[slice(*np.searchsorted(rule.owner, [atom, atom + 1]))] = 0
        node_mass[used] = held
        for axis in (0, 1):
            xy[used, axis] = np.bincount(nearest, weight * cut.xy[weighs, axis]) / held
        # Weight that lies in a corner of a cell averages less of the field than the whole cell does.
        area[used] = held**2 / np.bincount(nearest, weight**2 / cut.area[weighs])
    return replace(layout, rule=replace(rule, xy=xy, area=area), mass=mass, node_mass=node_mass)
