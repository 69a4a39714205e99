"""Universal kriging from supports to supports (equations 2.4 to 2.10)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import linalg, sparse

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.supports.kernel import Kernel
from spatialzoo.gaussian.supports.layout import Layout

_ATOM_ENTRIES = 20_000_000


@dataclass(frozen=True)
class CellCovariates:
    """Covariates that vary within atoms, in raster cells or parts of them.

    Attributes:
        node: The node of the layout's rule that each cell belongs to.
        mass: Each cell's area or weight.
        x: (cells, terms), as the field's `atom_x`.
    """

    node: Array
    mass: Array
    x: Array

    def node_means(self, values: Array, elsewhere: Array) -> Array:
        """The cells' weighted mean at each node; or the value `elsewhere`, at a node with no cell."""
        count = len(elsewhere)
        mass = np.bincount(self.node, self.mass, count)
        sums = np.bincount(self.node, self.mass * values, count)
        return np.divide(sums, mass, out=elsewhere.astype(float), where=mass > 0)


@dataclass(frozen=True)
class Field:
    """What is known of the process, as averages over the `observed` sources of a layout.

    Attributes:
        source_x: (observed, terms), the intercept first.
        atom_x: (atoms, terms).
        within: Where readings were merged by place: the weighted squares of [values, source_x]
            about their places' means. `within_log_det` is their part in the determinant.
        points_share_noise: Whether a point within an area has that area's white noise.
    """

    layout: Layout
    observed: Array
    values: Array
    errors: Array
    source_x: Array
    atom_x: Array
    within: Array | None = None
    within_log_det: float = 0.0
    cells: CellCovariates | None = None
    points_share_noise: bool = True

    @classmethod
    def of_points(cls, xy: Array, values: Array, errors: Array, design: Array) -> "Field":
        """With no targets."""
        points = shapely.points(xy)
        return cls(Layout.build(points, points[:0]), np.arange(len(xy)), values, errors, design, design)

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.centres)

    def with_nugget(self, nugget: float) -> "Field":
        """One source at each place, whose error holds the nugget of its readings, if they have one."""
        if not self.has_nugget:
            return self
        if not (repeats := self.repeats).any:
            return replace(self, errors=self.errors + nugget)
        weight = 1 / np.maximum(self.errors + nugget, 1e-12 * (self.values.var() or 1.0))
        columns, total = np.column_stack([self.values, self.source_x]), repeats.totals(weight)
        means, log_det = repeats.means(columns, weight), float(np.log(total).sum() - np.log(weight).sum())
        merged = self.observed[repeats.first_rows], means[:, 0], 1 / total, means[:, 1:]
        return Field(self.layout, *merged, self.atom_x, repeats.within(columns, weight), log_det)

    def by_node(self, target: Array, targets: int) -> "Field":
        """With each node as an atom, which has its own covariates. See `Layout.by_node`."""
        x = self.atom_x[self.layout.rule.owner]
        if cells := self.cells:
            x = np.column_stack([cells.node_means(cells.x[:, k], x[:, k]) for k in range(x.shape[1])])
        return replace(self, layout=self.layout.by_node(target, targets), atom_x=x)

    def normal_equations(self, white: Array) -> Array:
        """The squares and products of [values, source_x], given the whitened sources."""
        return np.asarray(white.T @ white + (0 if self.within is None else self.within))

    @cached_property
    def supports(self) -> sparse.csr_array:
        """(observed, nodes)."""
        return self.layout.source_atoms[self.observed] @ self.layout.atom_nodes

    @cached_property
    def are_points(self) -> bool:
        return not self.layout.nodes.area[self.supports.indices].any()

    @cached_property
    def has_nugget(self) -> bool:
        """Points, and areas that have several rows, have noise in each row. Other areas have white noise."""
        return self.are_points or len(np.unique(self.observed)) < len(self.observed)

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.supports @ self.layout.nodes.xy)

    @cached_property
    def nugget_weight(self) -> Array:
        """Each source's variance under white noise of unit intensity; or 1, for a nugget."""
        if self.has_nugget and not self.are_points:
            return np.ones(len(self.observed))
        return np.asarray(self.supports.power(2) @ self.layout.nodes.nugget_weight)

    def white_at_points(self, white: float) -> Array:
        """For each atom that is a point within an area: the variance of that area's white noise.

        The point shares that noise, as any cell of the area does. Other atoms get 0.
        """
        layout = self.layout
        if not white or self.are_points or layout.area.all() or not self.points_share_noise:
            return np.zeros(len(layout.source))
        nugget_weight = (layout.source_atoms @ layout.atom_nodes).power(2) @ layout.nodes.nugget_weight
        return np.where(layout.area == 0, white * nugget_weight[layout.source], 0.0)


@dataclass(frozen=True)
class Solution:
    """Each atom's mean, and the error variance of each target's average.

    `white_noise_variance` is the part of that which comes of being smaller than the source.
    """

    atom_mean: Array
    target_variance: Array
    beta: Array
    jitter: float = 0.0
    white_noise_variance: Array | float = 0.0


def factorised(matrix: Array) -> tuple[Array, float]:
    """A lower Cholesky factor, and the share of the diagonal that had to be added to get one."""
    for jitter in (0.0, 1e-10, 1e-8, 1e-6):
        try:
            factor = linalg.cholesky(matrix + np.diag(jitter * np.diag(matrix)), lower=True)
        except linalg.LinAlgError:
            continue
        if (np.diag(factor) ** 2 > 1e-11 * np.diag(matrix)).all():
            return factor, jitter
    raise InputError("The kriging system is singular. Give a --nugget, or a rougher --covariance.")


def ordinary_weights(among: Array, cross: Array, total: Array | float = 1.0) -> tuple[Array, float]:
    """(targets, sources), each row summing to its `total`; and the jitter."""
    factor, jitter = factorised(among)
    solved = linalg.cho_solve((factor, True), np.column_stack([np.ones(len(among)), cross.T]))
    level, simple = solved[:, 0], solved[:, 1:].T
    return simple + np.outer(total - simple.sum(axis=1), level / level.sum()), jitter


def solve_dense(field: Field, kernel: Kernel) -> Solution:
    """From all sources at once."""
    layout, own_atoms = field.layout, field.layout.source_atoms[field.observed]
    step = max(1, _ATOM_ENTRIES // len(field.values))
    if len(layout.source) <= step:
        cross = kernel.between(layout.atom_nodes, field.supports)
        among = own_atoms @ cross
    else:
        cross, among = None, kernel.between(field.supports, field.supports)
    factor, jitter = factorised((among + among.T) / 2 + np.diag(field.errors))
    white_x = linalg.solve_triangular(factor, field.source_x, lower=True)
    white_y = linalg.solve_triangular(factor, field.values, lower=True)
    squares = field.normal_equations(np.column_stack([white_y, white_x]))
    beta_covariance = np.linalg.inv(squares[1:, 1:])
    beta = beta_covariance @ squares[1:, 0]
    pull = linalg.solve_triangular(factor, white_y - white_x @ beta, lower=True, trans="T")

    shared = field.white_at_points(kernel.covariance.white)

    def cross_of(atoms: Array) -> Array:
        block = kernel.between(layout.atom_nodes[atoms], field.supports) if cross is None else cross[atoms]
        if shared.any():
            block += shared[atoms, None] * (layout.source[atoms, None] == field.observed)
        return block

    mean = field.atom_x @ beta
    variance = kernel.variances(layout.target_atoms @ layout.atom_nodes) + layout.target_atoms @ shared
    done = np.zeros(len(mean), dtype=bool)
    for start in range(0, layout.targets, step):
        targets = layout.target_atoms[start : start + step]
        atoms = np.unique(targets.indices)
        block, done[atoms] = cross_of(atoms), True
        mean[atoms] += block @ pull
        white = linalg.solve_triangular(factor, (targets[:, atoms] @ block).T, lower=True)
        gap = targets @ field.atom_x - white.T @ white_x
        variance[start : start + step] += ((gap @ beta_covariance) * gap).sum(1) - (white**2).sum(0)
    for atoms in np.array_split(np.flatnonzero(~done), 1 + (~done).sum() // step):
        mean[atoms] += cross_of(atoms) @ pull
    return Solution(mean, np.maximum(variance, 0), beta, jitter)
