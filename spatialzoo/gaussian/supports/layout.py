"""One quadrature for sources and targets, which is what makes mass balance exact.

The two layers are cut into atoms. An atom lies in at most one source and one target.
"""

from dataclasses import dataclass, replace
from functools import cached_property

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
    """The atoms into which sources and targets cut each other, and the quadrature on them.

    Attributes:
        rule: The quadrature. Each of its nodes belongs to one atom.
        source: (atoms,), the source that each atom lies in, or −1.
        target: (atoms,), the target that it lies in, or −1.
        mass: (atoms,), its area or its weight. White noise falls with mass.
        sources: The number of sources.
        targets: The number of targets.
        shapes: (atoms,), the atoms' geometries.
        bare_density: For white noise, the density that an atom with no mass counts as having.
        node_mass: If given, it replaces the nodes' areas within each atom.
        target_mass: (atoms,). If given, it replaces `mass` in the targets' averages.
        unknown: (atoms,), the share of each atom that a raster has no data for. Within an areal source
            its mass is assumed, and otherwise it is left out.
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
        """Cut the two layers into atoms, and lay a quadrature on them.

        Args:
            sources: Geometries: all points, or all polygons.
            targets: Geometries. Polygons must not overlap; see `disjoint_layers`.
            scale: The covariance's scale, if it is known.
        """
        if is_point(sources).all():
            shapes, source, target = _atoms_beside_points(sources, targets)
            cells = _cells_beside_points(shapes, sources, len(targets), scale)
        else:
            shapes, source, target = _atoms_within_areas(sources, targets)
            cells = _cells_within_areas(shapes, sources, source)
        area = shapely.area(shapes)
        return cls(quadrature(shapes, cells), source, target, area, len(sources), len(targets), shapes)

    @cached_property
    def area(self) -> Array:
        """(atoms,): each atom's area, which is 0 for a point."""
        return np.bincount(self.rule.owner, self.rule.area, len(self.source))

    def weighted(self, mass: Array, totals: bool) -> "Layout":
        """Return the layout with weights, such as population, in place of areas.

        Args:
            mass: (atoms,), the weights.
            totals: Whether the sources hold totals. A total without weight says nothing of density,
                but an average there is as good as any.
        """
        return replace(self, mass=mass, bare_density=0.0 if totals else 1.0)

    def by_node(self, target: Array, targets: int) -> "Layout":
        """Return a layout of the same sources and nodes, in which each node is an atom.

        Args:
            target: (nodes of the rule,), the target of each new atom, or −1.
            targets: The number of targets.
        """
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
        """(nodes of the rule,): the share that each has in its atom's average."""
        return np.asarray(self.rule.averaging(self.node_mass).sum(axis=0))

    def _relative_density(self) -> Array:
        """(atoms,): mass over area, relative to the whole domain's."""
        if self.node_mass is not None:  # The sources are points, so there is no white noise to scale.
            return np.ones(len(self.mass))
        total = self.mass.sum()
        area_per_mass = self.area.sum() / total if total else 0
        density = self.mass / np.maximum(self.area, 1e-300) * area_per_mass
        return np.where(density > 1e-6, density, self.bare_density)

    @cached_property
    def _shared_nodes(self) -> tuple[Nodes, sparse.csr_array]:
        rule = self.rule
        # Points at one location are one node, so they see one value of the latent field.
        cell_number = np.where(rule.area > 0, np.arange(len(rule.area)), -1)
        identity = np.column_stack([rule.xy, cell_number])
        _, first, node = np.unique(identity, axis=0, return_index=True, return_inverse=True)
        size = rule.area * self._relative_density()[rule.owner]
        nodes = Nodes(rule.xy[first], rule.area[first], size[first])
        weights = rule.averaging(self.node_mass).tocoo()
        entries = weights.data, (weights.row, node.ravel()[weights.col])
        return nodes, sparse.csr_array(entries, shape=(len(self.source), len(first)))

    @property
    def nodes(self) -> Nodes:
        """The nodes of the rule, with the points that share a location merged."""
        return self._shared_nodes[0]

    @property
    def atom_nodes(self) -> sparse.csr_array:
        """(atoms, nodes): the weights that average the nodes of each atom."""
        return self._shared_nodes[1]

    def _averaging(self, parent: Array, count: int, mass: Array) -> sparse.csr_array:
        """(count, atoms): the weights that average the atoms of each parent, a source or a target."""
        atoms = np.flatnonzero(parent >= 0)
        row = parent[atoms]
        weight = mass[atoms]
        for fallback in (self.area[atoms], 1.0):  # For parents of no weight, and for points.
            has_weight = np.bincount(row, weight)[row] > 0
            weight = np.where(has_weight, weight, fallback)
        weight = weight / np.bincount(row, weight)[row]
        used = weight > 0
        entries = weight[used], (row[used], atoms[used])
        return sparse.csr_array(entries, shape=(count, len(parent)))

    @cached_property
    def source_atoms(self) -> sparse.csr_array:
        """(sources, atoms): the weights that average each source, by mass."""
        return self._averaging(self.source, self.sources, self.mass)

    @cached_property
    def target_atoms(self) -> sparse.csr_array:
        """(targets, atoms): the weights that average each target's covered part, if it has one."""
        mass = self.mass if self.target_mass is None else self.target_mass
        return self._averaging(self.target, self.targets, mass)

    def source_sums(self, values: Array) -> Array:
        """Sum `values`, (atoms,), within each source: (sources,)."""
        return np.bincount(self.source + 1, values, self.sources + 1)[1:]

    def target_sums(self, values: Array) -> Array:
        """Sum `values`, (atoms,), within each target: (targets,)."""
        return np.bincount(self.target + 1, values, self.targets + 1)[1:]

    def raked(self, amounts: Array, of_sources: Array, of_targets: Array) -> Array:
        """Scale the atoms' amounts to both layers' totals, by iterative proportional fitting.

        Args:
            amounts: (atoms,).
            of_sources: (sources,), the totals to match. These are matched last, and so exactly.
            of_targets: (targets,), the totals to match. One that is not finite is passed over.

        Returns:
            (atoms,). The amounts are left as they are if any of them, or any source's total, is negative.
        """
        if (amounts < 0).any() or (of_sources < 0).any():
            return amounts
        for _ in range(_RAKING_STEPS):
            for parent, wanted in ((self.target, of_targets), (self.source, of_sources)):
                held = np.bincount(parent + 1, amounts, len(wanted) + 1)[1:]
                known = np.isfinite(wanted) & (held > 0)
                factor = np.divide(wanted, held, out=np.ones(len(held)), where=known)
                amounts = amounts * np.append(factor, 1)[parent]
        return amounts


def _atoms_beside_points(sources: Array, targets: Array) -> tuple[Array, Array, Array]:
    """The atoms' shapes, sources and targets, where each source point and each target is one atom."""
    shapes = np.concatenate([sources, targets])
    source = np.concatenate([np.arange(len(sources)), np.full(len(targets), -1)])
    target = np.concatenate([np.full(len(sources), -1), np.arange(len(targets))])
    return shapes, source, target


def _atoms_within_areas(sources: Array, targets: Array) -> tuple[Array, Array, Array]:
    """The atoms' shapes, sources and targets: the intersections, and then what is left of each source."""
    polygon_layers = [layer for layer in (sources, targets) if not is_point(layer).all()]
    thinnest = min(digitising_error(layer) for layer in polygon_layers)
    pieces = intersect(targets, sources, thinnest=thinnest)
    rest = _remainders(sources, pieces.geometry, pieces.unit, thinnest)
    with_rest = np.flatnonzero(shapely.area(rest) > 0)
    shapes = np.concatenate([pieces.geometry, rest[with_rest]])
    source = np.concatenate([pieces.unit, with_rest])
    target = np.concatenate([pieces.shape, np.full(len(with_rest), -1)])
    return shapes, source, target


def _cells_beside_points(atoms: Array, sources: Array, target_count: int, scale: float | None) -> Array:
    """(atoms,): how many quadrature cells each gets, where the sources are points."""
    needed = cells_among(atoms, np.unique(centres(sources), axis=0), scale)
    affordable = np.clip(3 * _NODE_BUDGET // max(target_count, 1), 16, 400)
    return np.maximum(needed, affordable)


def _cells_within_areas(atoms: Array, sources: Array, source: Array) -> Array:
    """(atoms,): how many quadrature cells each gets, where the sources are polygons."""
    share = shapely.area(atoms) / shapely.area(sources)[source]
    most_per_source = max(48, _FEW_SOURCES_BUDGET // len(sources))
    per_source = np.clip(_NODE_BUDGET // len(sources), 16, most_per_source)
    fewest_per_atom = np.clip(_NODE_BUDGET // len(atoms), 1, 16)
    return np.maximum(share * per_source, fewest_per_atom)


def _remainders(sources: Array, pieces: Array, parent: Array, thinnest: float) -> Array:
    """(sources,): what the pieces leave of each source, or an empty polygon if that is a sliver."""
    rest = sources.copy()
    covered = np.bincount(parent, shapely.area(pieces), len(sources)) / shapely.area(sources)
    for i, members in enumerate(members_of(parent, len(sources))):
        if covered[i] > 1 - _UNCOVERED:
            rest[i] = shapely.Polygon()
        elif covered[i] > 0:
            rest[i] = shapely.difference(sources[i], shapely.union_all(pieces[members]))
    rest = polygonal(rest)
    is_sliver = (covered > 0.75) & (width(rest) <= thinnest)
    return np.where(is_sliver, shapely.Polygon(), rest)


def disjoint_layers(targets: Array) -> list[Array]:
    """Split the target geometries into layers, within each of which none overlap.

    Returns:
        The indices of each layer. There are as few layers as a greedy pass finds, and points have their own.
    """
    points = is_point(targets)
    if points.all():
        return [np.arange(len(targets))]
    if points.any():
        areas = np.flatnonzero(~points)
        area_layers = [areas[layer] for layer in disjoint_layers(targets[areas])]
        return [np.flatnonzero(points), *area_layers]
    pairs = overlaps(targets)[0]
    if not len(pairs):
        return [np.arange(len(targets))]
    graph = graph_of(pairs, len(targets))
    layer = np.full(len(targets), -1)
    for i in range(len(targets)):
        overlapping = graph.indices[graph.indptr[i] : graph.indptr[i + 1]]
        taken = set(layer[overlapping].tolist())
        layer[i] = min(set(range(len(taken) + 1)) - taken)
    return members_of(layer)
