"""A quick variational fit to the tables. It shapes the sampler's coordinates and nothing else."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.fields.chebyshev import Axis, Box
from spatialzoo.fields.tables import Table, compress
from spatialzoo.fields.whitening import Block, update_blocks

_GRID_NODES = 40, 48
_MOST_STEPS = 25


@dataclass(frozen=True)
class LinearPart:
    """How the sampled coefficients θ reach each cluster's columns.

    Attributes:
        blocks: The priors on θ.
        expand: (all columns, θ): the coefficient of every design column of every cluster.
        columns: For each cluster, its rows of `expand`.
    """

    blocks: list[Block]
    expand: sparse.csr_array
    columns: list[Array]

    def normal_equations(self, forms: list[Array]) -> tuple[Array, Array]:
        """The information and the pull on θ, given each cluster's ZᵀΣ⁻¹Z."""
        size = self.expand.shape[0]
        rows = np.concatenate([np.repeat(at, len(at)) for at in self.columns])
        cols = np.concatenate([np.tile(at, len(at)) for at in self.columns])
        entries = np.concatenate([form[1:, 1:].ravel() for form in forms])
        stacked = sparse.csr_array((entries, (rows, cols)), shape=(size, size))
        pull = np.concatenate([form[0, 1:] for form in forms])
        pull = np.bincount(np.concatenate(self.columns), pull, size)
        return (self.expand.T @ stacked @ self.expand).toarray(), self.expand.T @ pull

    def frames(self, mean: Array, covariance: Array) -> list[Array]:
        """For each cluster, M such that c = M·[1, standard normals]."""
        frames = []
        for at in self.columns:
            local = self.expand[at]
            used = np.unique(local.indices)
            dense = local[:, used].toarray()
            values, vectors = np.linalg.eigh(dense @ covariance[np.ix_(used, used)] @ dense.T)
            frame = np.eye(len(at) + 1)
            frame[1:, 0] = -dense @ mean[used]
            frame[1:, 1:] = vectors * np.sqrt(np.maximum(values, 0))
            frames.append(frame)
        return frames


@dataclass(frozen=True)
class Pilot:
    """The pilot's answer. A group is a set of clusters that share one covariance.

    Attributes:
        log_density: (groups, u, v) on `grid`, with its maximum at 0.
        log_s: (groups, u, v), the best log s at each node.
    """

    information: Array
    pull: Array
    frames: list[Array]
    grid: Box
    log_density: Array
    log_s: Array

    @property
    def probability(self) -> Array:
        mass = np.exp(self.log_density) * _cell_areas(self.grid)
        return np.asarray(mass / mass.sum(axis=(1, 2), keepdims=True))

    def compressed(self, tables: list[Table], box: Box, tolerance: float) -> list[Table]:
        """Tables that are accurate where the posterior is, and only roughly right far from it."""
        sharing = len(tables) // len(self.log_density)
        result = []
        for k, (table, frame) in enumerate(zip(tables, self.frames, strict=True)):
            drop = -self.log_density[k // sharing] / sharing
            error = tolerance / np.sqrt(len(tables)) * (1 + (drop / 6) ** 3)
            allowed = np.minimum(error, tolerance + drop / 20) * np.exp(2 * self.log_s[k // sharing])
            result.append(compress(table, box, frame, self.grid, allowed * np.sqrt(2)))
        return result


def _cell_areas(grid: Box) -> Array:
    return np.outer(np.gradient(grid.u.nodes), np.gradient(grid.v.nodes))


def run_pilot(
    tables: list[Table], box: Box, linear: LinearPart, shared: bool, widths: tuple[float, float]
) -> Pilot:
    """Alternate between the coefficients and the covariances, until neither moves.

    `widths` are those of the half-normal priors on σ and τ.
    """
    grid = Box(*(Axis(a.low, a.high, n) for a, n in zip((box.u, box.v), _GRID_NODES, strict=True)))
    u, v = grid.u.nodes, grid.v.nodes
    rows = np.array([table.rows for table in tables], dtype=float)[:, None, None]
    log_det = np.array([box.on_grid(table.log_det, u, v) for table in tables])
    relative = np.ones_like(log_det)  # The group's s² over each cluster's own.
    if shared:
        pooled = (rows * log_det).sum(axis=0, keepdims=True) / rows.sum()
        relative, log_det, rows = np.exp(pooled - log_det), pooled, rows.sum(keepdims=True)
    start = 0.8 * box.u.low + 0.2 * box.u.high, np.log(0.1)
    forms = [np.tensordot(box.at(t.weights, *start), t.matrices, 1) / 0.2 for t in tables]
    previous = np.inf
    for _ in range(_MOST_STEPS):
        information, pull = linear.normal_equations(forms)
        frames = linear.frames(*update_blocks(linear.blocks, information, pull))
        spread = relative * [
            box.on_grid(np.tensordot(np.tensordot(t.matrices, f @ f.T, 2), t.weights, 1), u, v)
            for t, f in zip(tables, frames, strict=True)
        ]
        spread = np.maximum(spread.sum(axis=0, keepdims=True) if shared else spread, 1e-12 * rows)
        log_s = 0.5 * np.log(spread / rows)
        log_sigma = log_s - log_det / 2
        log_density = u[:, None] - rows * log_s
        for log_sd, width in zip((log_sigma, log_sigma + v / 2), widths, strict=True):
            log_density = log_density + log_sd - 0.5 * (np.exp(log_sd) / width) ** 2
        log_density -= log_density.max(axis=(1, 2), keepdims=True)
        pilot = Pilot(information, pull, frames, grid, log_density, log_s)
        weight = pilot.probability * relative * np.exp(-2 * log_s)
        series = box.u.polynomials(u).T @ weight @ box.v.polynomials(v)
        forms = [
            np.tensordot(np.tensordot(t.weights, w, 2), t.matrices, 1)
            for t, w in zip(tables, series, strict=True)
        ]
        ranges = pilot.probability.sum(axis=2) @ u
        state = np.log([block.scale for block in linear.blocks]), ranges
        if np.abs(np.concatenate(state) - previous).max() < 0.01:
            break
        previous = np.concatenate(state)  # type: ignore[assignment]
    return pilot
