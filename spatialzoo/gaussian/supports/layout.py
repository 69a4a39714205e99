"""One quadrature for sources and targets, which is what makes mass balance exact.

The two layers are cut into atoms. An atom lies in at most one source and one target.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.gaussian.supports.kernel import Nodes
from spatialzoo.space.adjacency import digitising_error, graph_of
from spatialzoo.space.overlay import intersect, overlaps, width
from spatialzoo.space.places import centres, is_point, polygonal
from spatialzoo.space.quadrature import Quadrature, cells_among, quadrature

# Less than this share of a source outside all targets is a difference of digitising.
_UNCOVERED = 1e-4
_NODE_BUDGET = 6_000
_FEW_SOURCES_BUDGET = 2_000
_RAKING_STEPS = 30


@dataclass(frozen=True)
class Layout:
    """`source` and `target` give each atom's parents, or −1. `mass` is its area or its weight.

    White noise falls with mass. For that, an atom with none counts as having `bare_density`.
    `node_mass`, if given, takes the place of area within each atom. `target_mass`, if given, takes
    the place of `mass` in the targets' averages. `unknown` is the share of each atom that a raster
    has no data for: within an areal source its mass is assumed, and otherwise it is left out.
    """

    rule: Quadrature
    source: Array
    target: Array
    mass: Array
    sources: int
    targets: int
    shapes: Array
    bare_density: float = 0.0
    node_mass: Array | None = None
    target_mass: Array | None = None
    unknown: Array | None = None

    @classmethod
    def build(cls, sources: Array, targets: Array, scale: float | None = None) -> "Layout":
        """Polygon `targets` must not overlap; see `disjoint_layers`. `scale` is the covariance's."""
        atoms: list[tuple[Array, Any, Any]]
        every_source = np.arange(len(sources))
        if is_point(sources).all():
            atoms = [(sources, every_source, -1), (targets, -1, np.arange(len(targets)))]
        else:
            layers = [layer for layer in (sources, targets) if not is_point(layer).all()]
            thinnest = min(map(digitising_error, layers))
            pieces = intersect(targets, sources, thinnest=thinnest)
            rest = _remainders(sources, pieces.geometry, pieces.unit, thinnest)
            kept = shapely.area(rest) > 0
            atoms = [(pieces.geometry, pieces.unit, pieces.shape), (rest[kept], every_source[kept], -1)]
        shapes, source, target = (
            np.concatenate(column)
            for column in zip(*(np.broadcast_arrays(*part) for part in atoms), strict=True)
        )
        area = shapely.area(shapes)
        if is_point(sources).all():
            affordable = np.clip(3 * _NODE_BUDGET // max(len(targets), 1), 16, 400)
            cells = np.maximum(cells_among(shapes, np.unique(centres(sources), axis=0), scale), affordable)
        else:
            share = area / shapely.area(sources)[source]
            per_source = np.clip(
                _NODE_BUDGET // len(sources), 16, max(48, _FEW_SOURCES_BUDGET // len(sources))
            )
            cells = np.maximum(share * per_source, np.clip(_NODE_BUDGET // len(shapes), 1, 16))
        return cls(quadrature(shapes, cells), source, target, area, len(sources), len(targets), shapes)

    @cached_property
    def area(self) -> Array:
        return np.bincount(self.rule.owner, self.rule.area, len(self.source))

    def weighted(self, mass: Array, totals: bool) -> "Layout":
        """A total without weight says nothing of density, but an average there is as good as any."""
        return replace(self, mass=mass, bare_density=0.0 if totals else 1.0)

    def by_node(self, target: Array, targets: int) -> "Layout":
        """The same sources and nodes, with each node as an atom. `target` gives each one's, or −1."""
        rule = self.rule
        count = len(rule.owner)
        return Layout(
            rule=replace(rule, owner=np.arange(count), count=count),
            source=self.source[rule.owner],
            target=target,
            mass=self.mass[rule.owner] * self.node_shares,
            sources=self.sources,
            targets=targets,
            shapes=self.shapes[rule.owner],
            bare_density=self.bare_density,
            node_mass=None if self.node_mass is None else np.ones(count),
        )

    @cached_property
    def node_shares(self) -> Array:
        """The share that each node of the rule has in its atom's average."""
        return np.asarray(self.rule.averaging(self.node_mass).sum(axis=0))

    @cached_property
    def _shared_nodes(self) -> tuple[Nodes, sparse.csr_array]:
        rule, total = self.rule, self.mass.sum()
        density = self.mass / np.maximum(self.area, 1e-300) * (self.area.sum() / total if total else 0)
        density = np.where(density > 1e-6, density, self.bare_density)
        if self.node_mass is not None:  # The sources are points, so there is no white noise to scale.
            density = np.ones(len(density))
        # Points at one place are one node, so they see one value of the surface.
        identity = np.column_stack([rule.xy, np.where(rule.area > 0, np.arange(len(rule.area)), -1)])
        _, first, node = np.unique(identity, axis=0, return_index=True, return_inverse=True)
        weights = rule.averaging(self.node_mass).tocoo()
        entries = weights.data, (weights.row, node.ravel()[weights.col])
        nodes = Nodes(rule.xy[first], rule.area[first], (rule.area * density[rule.owner])[first])
        return nodes, sparse.csr_array(entries, shape=(len(self.source), len(first)))

    @property
    def nodes(self) -> Nodes:
        return self._shared_nodes[0]

    @property
    def atom_nodes(self) -> sparse.csr_array:
        return self._shared_nodes[1]

    def _averaging(self, parent: Array, count: int, mass: Array) -> sparse.csr_array:
        atoms = np.flatnonzero(parent >= 0)
        weight = mass[atoms]
        for fallback in (self.area[atoms], 1.0):  # For parents of no weight, and for points.
            weight = np.where(np.bincount(parent[atoms], weight)[parent[atoms]] > 0, weight, fallback)
        weight = weight / np.bincount(parent[atoms], weight)[parent[atoms]]
        used = weight > 0
        entries = weight[used], (parent[atoms][used], atoms[used])
        return sparse.csr_array(entries, shape=(count, len(parent)))

    @cached_property
    def source_atoms(self) -> sparse.csr_array:
        """(sources, atoms): averages, by mass."""
        return self._averaging(self.source, self.sources, self.mass)

    @cached_property
    def target_atoms(self) -> sparse.csr_array:
        """(targets, atoms): averages over the covered part. An uncovered target's row is empty."""
        mass = self.mass if self.target_mass is None else self.target_mass
        return self._averaging(self.target, self.targets, mass)

    def source_sums(self, values: Array) -> Array:
        return np.bincount(self.source + 1, values, self.sources + 1)[1:]

    def target_sums(self, values: Array) -> Array:
        return np.bincount(self.target + 1, values, self.targets + 1)[1:]

    def raked(self, amounts: Array, of_sources: Array, of_targets: Array) -> Array:
        """The atoms' amounts, scaled in turn to both layers' totals. The sources' have the last word."""
        if (amounts < 0).any() or (of_sources < 0).any():
            return amounts
        for _ in range(_RAKING_STEPS):
            for parent, wanted in ((self.target, of_targets), (self.source, of_sources)):
                held = np.bincount(parent + 1, amounts, len(wanted) + 1)[1:]
                known = np.isfinite(wanted) & (held > 0)
                factor = np.divide(wanted, held, out=np.ones(len(held)), where=known)
                amounts = amounts * np.append(factor, 1)[parent]
        return amounts


def _remainders(sources: Array, pieces: Array, parent: Array, thinnest: float) -> Array:
    rest = sources.copy()
    covered = np.bincount(parent, shapely.area(pieces), len(sources)) / shapely.area(sources)
    for i, at in enumerate(members_of(parent, len(sources))):
        if covered[i] > 1 - _UNCOVERED:
            rest[i] = shapely.Polygon()
        elif covered[i] > 0:
            rest[i] = shapely.difference(sources[i], shapely.union_all(pieces[at]))
    rest = polygonal(rest)
    return np.where((covered > 0.75) & (width(rest) <= thinnest), shapely.Polygon(), rest)


def disjoint_layers(targets: Array) -> list[Array]:
    """Split the targets into as few sets as a greedy pass finds, none of which overlaps itself."""
    points = is_point(targets)
    if points.any() and not points.all():
        areas = np.flatnonzero(~points)
        return [np.flatnonzero(points), *(areas[layer] for layer in disjoint_layers(targets[areas]))]
    if points.all() or not len(pairs := overlaps(targets)[0]):
        return [np.arange(len(targets))]
    graph, layer = graph_of(pairs, len(targets)), np.full(len(targets), -1)
    for i in range(len(targets)):
        taken = set(layer[graph.indices[graph.indptr[i] : graph.indptr[i + 1]]].tolist())
        layer[i] = min(set(range(len(taken) + 1)) - taken)
    return members_of(layer)
