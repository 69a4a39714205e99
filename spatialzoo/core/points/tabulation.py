"""Build the likelihood tables of all groups, and check them against the exact likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialzoo.base.arrays import Array, evenly_spaced, flatten
from spatialzoo.base.workers import run_tasks
from spatialzoo.core.points.trend import Design
from spatialzoo.core.priors import Priors
from spatialzoo.fields.chebyshev import Box
from spatialzoo.fields.covariance import range_distances
from spatialzoo.fields.pilot import Pilot, run_pilot
from spatialzoo.fields.tables import Table, choose_nodes, exact_log_likelihood, tabulate

CHECKED_DRAWS = 8
_PATCH_ROWS = 250
# Shares of the 0.05 that the log-likelihood may be off by.
_SERIES_ERROR, _RANK_ERROR = 0.004, 0.005


def is_light(design: Design) -> bool:
    return sum(len(matrix) ** 3 for matrix in design.matrices) < 3e7


@dataclass(frozen=True)
class Tabulation:
    design: Design
    smoothness: float
    box: Box
    tables: list[Table]
    pilot: Pilot

    @classmethod
    def build(
        cls, design: Design, smoothness: float, bounds: Box, priors: Priors, shared: bool, effort: int
    ) -> "Tabulation":
        """Each step of `effort` makes the tables about ten times as accurate."""
        # Small data have wide posteriors, and tables that are cheap to make finer.
        trend, strictness = design.trend, 10.0 ** -(effort + is_light(design))
        xy = trend.partition.xy
        largest = max(trend.groups, key=len)
        from_centre = np.linalg.norm(xy[largest] - xy[largest].mean(axis=0), axis=1)
        patch = largest[np.argsort(from_centre)[:_PATCH_ROWS]]
        residual = trend.response[patch] - trend.response[patch].mean()
        residual = residual if np.ptp(residual) > 1e-9 else np.cos(np.arange(len(patch)))
        # A relative error e in S moves the log-likelihood by n e / 2. The errors of separate
        # clusters partly cancel; those of blocks with one covariance do not.
        rows = len(xy) if shared else np.linalg.norm(trend.partition.sizes)
        box = choose_nodes(xy[patch], residual, smoothness, bounds, 2 * _SERIES_ERROR * strictness / rows)
        tasks = [
            (xy[at], matrix, smoothness, box, effort)
            for at, matrix in zip(trend.groups, design.matrices, strict=True)
        ]
        tables = run_tasks(tabulate, tasks, "Tabulating the likelihood", light=is_light(design))
        pilot = run_pilot(tables, box, design.linear, shared, (priors.sigma, priors.tau))
        return cls(design, smoothness, box, pilot.compressed(tables, box, _RANK_ERROR * strictness), pilot)

    def stan_data(self, exact: bool) -> dict[str, Any]:
        """Most of the data of stan/include/gp_data.stan."""
        box, tables, trend = self.box, self.tables, self.design.trend
        places = [trend.partition.xy[at] for at in trend.groups] if exact else []
        return {
            "smoothness": self.smoothness,
            "distances": flatten([range_distances(xy, xy, self.smoothness) for xy in places]),
            "u_bounds": [box.u.low, box.u.high],
            "v_bounds": [box.v.low, box.v.high],
            "u_nodes": box.u.size,
            "v_nodes": box.v.size,
            "L_series": np.array([table.log_det for table in tables]),
            "n_terms": [len(table.weights) for table in tables],
            "w_series": flatten([table.weights.transpose(0, 2, 1) for table in tables]),
            "S_matrices": flatten([table.matrices for table in tables]),
        }

    def largest_error(self, c: list[Array], sigma: Array, u: Array, v: Array) -> float:
        """Of the total log-likelihood, at some of these draws. Each has draws on its first axis."""
        trend, chosen = self.design.trend, evenly_spaced(len(sigma), CHECKED_DRAWS)
        tasks = [
            (
                self.tables[k],
                self.box,
                trend.partition.xy[at],
                self.design.matrices[k],
                self.smoothness,
                c[k][chosen],
                np.column_stack([values[chosen, k] for values in (sigma, u, v)]),
            )
            for k, at in enumerate(trend.groups)
        ]
        errors = run_tasks(_errors, tasks, "Checking the tables", light=is_light(self.design))
        return float(np.abs(np.sum(errors, axis=0)).max())


def _errors(
    table: Table, box: Box, xy: Array, columns: Array, smoothness: float, c: Array, thetas: Array
) -> list[float]:
    distances = range_distances(xy, xy, smoothness)
    return [
        table.log_likelihood(box, vector, *theta)
        - exact_log_likelihood(distances, columns @ vector, smoothness, *theta)
        for vector, theta in zip(c, thetas, strict=True)
    ]
