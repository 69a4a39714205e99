"""Universal kriging from supports to supports (equations 2.4 to 2.10).

Unlike `local.py` and `tiled.py`, it solves one system of all the sources, and finds the trend β within it.
"""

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
        node: (cells,), the node of the layout's rule that each cell belongs to.
        mass: (cells,), each cell's area or weight.
        x: (cells, terms), as the field's `atom_x`.
    """

    node: Array
    mass: Array
    x: Array

    def node_means(self, values: Array, elsewhere: Array) -> Array:
        """Average the cells at each node, by mass.

        Args:
            values: (cells,).
            elsewhere: (nodes,), the result at a node that has no cell.

        Returns:
            (nodes,).
        """
        count = len(elsewhere)
        mass = np.bincount(self.node, self.mass, count)
        sums = np.bincount(self.node, self.mass * values, count)
        return np.divide(sums, mass, out=elsewhere.astype(float), where=mass > 0)

    def node_shares(self, layout: Layout) -> Array:
        """(nodes,): each one's share of its atom, by the cells that it has. So every cell counts by its mass.

        An atom with no cells keeps the layout's own shares.
        """
        owner = layout.rule.owner
        mass = np.bincount(self.node, self.mass, len(owner))
        of_atom = np.bincount(owner, mass)[owner]
        return np.divide(mass, of_atom, out=layout.node_shares.copy(), where=of_atom > 0)


@dataclass(frozen=True)
class Field:
    """What is known of the latent field: its averages over some sources of a layout, with error.

    Attributes:
        layout: The sources, the targets and their quadrature.
        observed: (observed,), the source of each observation.
        values: (observed,).
        errors: (observed,), their error variances.
        source_x: (observed, terms), the design, with the intercept first.
        atom_x: (atoms, terms), the design on the atoms.
        within: Where observations were merged by location: the weighted Gram matrix of
            [values, source_x] about their locations' means.
        within_log_det: What those departures add to the log determinant of the covariance.
        cells: Covariates that vary within atoms, if there are any.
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
        """Build a field that is observed at points, and has no targets.

        Args:
            xy: (rows, 2).
            values: (rows,).
            errors: (rows,), the known error variances.
            design: (rows, terms), with the intercept first.
        """
        points = shapely.points(xy)
        layout = Layout.build(sources=points, targets=points[:0])
        return cls(layout, np.arange(len(xy)), values, errors, source_x=design, atom_x=design)

    @cached_property
    def repeats(self) -> Repeats:
        """The distinct locations among the observations' centres."""
        return Repeats.of(self.centres)

    def with_nugget(self, nugget: float) -> "Field":
        """Add the nugget variance to the errors, and merge the observations that share a location.

        A field without `has_nugget` is returned as it is.
        """
        if not self.has_nugget:
            return self
        repeats = self.repeats
        if not repeats.any:
            return replace(self, errors=self.errors + nugget)
        least_error = 1e-12 * (self.values.var() or 1.0)
        weight = 1 / np.maximum(self.errors + nugget, least_error)
        total = repeats.totals(weight)
        columns = np.column_stack([self.values, self.source_x])
        means = repeats.means(columns, weight)
        return Field(
            layout=self.layout,
            observed=self.observed[repeats.first_rows],
            values=means[:, 0],
            errors=1 / total,
            source_x=means[:, 1:],
            atom_x=self.atom_x,
            within=repeats.within(columns, weight),
            within_log_det=float(np.log(total).sum() - np.log(weight).sum()),
        )

    def by_node(self, target: Array, targets: int) -> "Field":
        """Make each node an atom, with its own covariates. The arguments are those of `Layout.by_node`."""
        x = self.atom_x[self.layout.rule.owner]
        cells = self.cells
        if cells:
            x = np.column_stack([cells.node_means(cells.x[:, k], x[:, k]) for k in range(x.shape[1])])
        return replace(self, layout=self.layout.by_node(target, targets), atom_x=x)

    @cached_property
    def node_shares(self) -> Array:
        """(nodes of the rule,): the share that each has in its atom's average of the values."""
        return self.cells.node_shares(self.layout) if self.cells else self.layout.node_shares

    def normal_equations(self, white: Array) -> Array:
        """Return the Gram matrix of [values, source_x], given those columns whitened, (rows, 1 + terms)."""
        gram = np.asarray(white.T @ white)
        return gram if self.within is None else gram + self.within

    @cached_property
    def supports(self) -> sparse.csr_array:
        """(observed, nodes): each observation's weights on the nodes."""
        return self.layout.source_atoms[self.observed] @ self.layout.atom_nodes

    @cached_property
    def are_points(self) -> bool:
        """Whether every observation is at a point."""
        return not self.layout.nodes.area[self.supports.indices].any()

    @cached_property
    def has_nugget(self) -> bool:
        """Whether each row has noise of its own: true for points, and where an area has several rows.

        Other areas have white noise.
        """
        return self.are_points or len(np.unique(self.observed)) < len(self.observed)

    @cached_property
    def centres(self) -> Array:
        """(observed, 2): the centre of mass of each observation's support."""
        return np.asarray(self.supports @ self.layout.nodes.xy)

    @cached_property
    def nugget_weight(self) -> Array:
        """(observed,): each observation's variance under white noise of unit intensity; 1 for a nugget."""
        if self.has_nugget and not self.are_points:
            return np.ones(len(self.observed))
        return np.asarray(self.supports.power(2) @ self.layout.nodes.nugget_weight)

    def white_at_points(self, white: float) -> Array:
        """Return, (atoms,), the variance that a point has from the white noise of the area it lies in.

        The point shares that noise, of intensity `white`, as any cell of the area does. Other atoms get 0.
        """
        layout = self.layout
        if not white or self.are_points or layout.area.all() or not self.points_share_noise:
            return np.zeros(len(layout.source))
        sources = layout.source_atoms @ layout.atom_nodes
        nugget_weight = sources.power(2) @ layout.nodes.nugget_weight
        return np.where(layout.area == 0, white * nugget_weight[layout.source], 0.0)


@dataclass(frozen=True)
class Solution:
    """The result of kriging.

    Attributes:
        atom_mean: (atoms,), the predicted average over each atom.
        target_variance: (targets,), the error variance of each target's average.
        beta: (terms,), the trend's coefficients.
        jitter: The largest share of its diagonal that was added to a matrix to factorise it.
        white_noise_variance: The part of `target_variance` that comes of being smaller than the source.
    """

    atom_mean: Array
    target_variance: Array
    beta: Array
    jitter: float = 0.0
    white_noise_variance: Array | float = 0.0


def jittered_cholesky(matrix: Array) -> tuple[Array, float]:
    """Return a matrix's lower Cholesky factor, and the share of the diagonal that was added to get one."""
    for jitter in (0.0, 1e-10, 1e-8, 1e-6):
        try:
            factor = linalg.cholesky(matrix + np.diag(jitter * np.diag(matrix)), lower=True)
        except linalg.LinAlgError:
            continue
        if (np.diag(factor) ** 2 > 1e-11 * np.diag(matrix)).all():
            return factor, jitter
    raise InputError("The kriging system is singular. Give a --nugget, or a rougher --covariance.")


def ordinary_weights(among: Array, cross: Array, total: Array | float = 1.0) -> tuple[Array, float]:
    """Solve for the weights of ordinary kriging.

    Args:
        among: (sources, sources), the covariance of the observations.
        cross: (targets, sources), their covariance with the targets.
        total: What each target's weights must sum to: a number, or (targets,).

    Returns:
        The weights, (targets, sources), and the jitter that `jittered_cholesky` needed.
    """
    factor, jitter = jittered_cholesky(among)
    solved = linalg.cho_solve((factor, True), np.column_stack([np.ones(len(among)), cross.T]))
    mean_weights = solved[:, 0] / solved[:, 0].sum()
    simple_weights = solved[:, 1:].T
    shortfall = total - simple_weights.sum(axis=1)
    return simple_weights + np.outer(shortfall, mean_weights), jitter


def solve_dense(field: Field, kernel: Kernel) -> Solution:
    """Krige every atom and target from all the sources at once.

    Args:
        field: The observations and the targets, with any nugget already among the errors.
        kernel: The covariance on the field's nodes.
    """
    layout = field.layout
    step = max(1, _ATOM_ENTRIES // len(field.values))
    stored_cross = None
    if len(layout.source) <= step:
        stored_cross = kernel.between(layout.atom_nodes, field.supports)
        covariance = layout.source_atoms[field.observed] @ stored_cross
    else:
        covariance = kernel.between(field.supports, field.supports)
    factor, jitter = jittered_cholesky((covariance + covariance.T) / 2 + np.diag(field.errors))

    # Generalised least squares for the trend.
    white_x = linalg.solve_triangular(factor, field.source_x, lower=True)
    white_y = linalg.solve_triangular(factor, field.values, lower=True)
    gram = field.normal_equations(np.column_stack([white_y, white_x]))
    beta_covariance = np.linalg.inv(gram[1:, 1:])
    beta = beta_covariance @ gram[1:, 0]
    dual_weights = linalg.solve_triangular(factor, white_y - white_x @ beta, lower=True, trans="T")

    white_at_points = field.white_at_points(kernel.covariance.white)

    def cross_covariance(atoms: Array) -> Array:
        """(len(atoms), observed)."""
        if stored_cross is None:
            cross = kernel.between(layout.atom_nodes[atoms], field.supports)
        else:
            cross = stored_cross[atoms]
        if white_at_points.any():
            in_source = layout.source[atoms, None] == field.observed
            cross += white_at_points[atoms, None] * in_source
        return cross

    mean = field.atom_x @ beta
    variance = kernel.variances(layout.target_atoms @ layout.atom_nodes)
    variance += layout.target_atoms @ white_at_points
    in_a_target = np.zeros(len(mean), dtype=bool)
    for start in range(0, layout.targets, step):
        targets = layout.target_atoms[start : start + step]
        atoms = np.unique(targets.indices)
        in_a_target[atoms] = True
        cross = cross_covariance(atoms)
        mean[atoms] += cross @ dual_weights
        white_cross = linalg.solve_triangular(factor, (targets[:, atoms] @ cross).T, lower=True)
        unmatched_x = targets @ field.atom_x - white_cross.T @ white_x
        from_trend = ((unmatched_x @ beta_covariance) * unmatched_x).sum(axis=1)
        explained = (white_cross**2).sum(axis=0)
        variance[start : start + step] += from_trend - explained

    other_atoms = np.flatnonzero(~in_a_target)
    for atoms in np.array_split(other_atoms, 1 + len(other_atoms) // step):
        mean[atoms] += cross_covariance(atoms) @ dual_weights
    return Solution(mean, np.maximum(variance, 0), beta, jitter)
