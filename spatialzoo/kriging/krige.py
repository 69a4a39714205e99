"""Move averages or totals from one set of points or polygons to another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base import progress, workers
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require, require_choice
from spatialzoo.core.fit import Fit
from spatialzoo.core.predictor import RESULT_COLUMNS
from spatialzoo.display import Displayable
from spatialzoo.engines.protocol import Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.fields.supports.kernel import Covariance
from spatialzoo.fields.supports.layout import disjoint_layers
from spatialzoo.fields.supports.system import Field
from spatialzoo.io.read import Source, read_table
from spatialzoo.io.table import Reading
from spatialzoo.kriging.inputs import Layers, read_layers
from spatialzoo.kriging.methods import Method
from spatialzoo.observations import Observations, as_names
from spatialzoo.space.places import is_point


@dataclass(frozen=True, repr=False, eq=False)
class Kriged(Displayable):
    """The result of `krige`. `result["mean"]` is short for `result.table["mean"]`.

    Attributes:
        table: The target's rows, plus `mean`, `sd`, `lower`, `upper`, and the share `covered` by
            the sources.
        covariance: The covariance used; under "bayes", its posterior medians.
        curve: Empirical and fitted covariance against support-averaged distance.
        balance: For each areal source, its `given` value and that `recovered` from its parts.
        notes: What was left out, adjusted or assumed.
    """

    table: pd.DataFrame
    covariance: Covariance | None
    curve: pd.DataFrame | None
    balance: pd.DataFrame | None
    notes: list[str]
    kind: str
    method: str
    _source: Observations
    _shapes: Array
    _posterior: Fit | None

    def __getitem__(self, column: Any) -> Any:
        return self.table[column]

    def __repr__(self) -> str:
        what = f"{self.kind.capitalize()}s of {self._source.schema.response}"
        return f"<{what} on {len(self.table):,} targets, by {self.method}>"


def krige(
    source: Observations,
    target: Source,
    kind: str = "average",
    *,
    covariates: str | Sequence[str] = (),
    weights: str | None = None,
    method: str = "kriging",
    covariance: str = "exponential",
    sill: float | None = None,
    scale: float | None = None,
    nugget: float | None = None,
    estimator: str = "reml",
    neighbours: int | None = None,
    errors: str = "local",
    coords: str | Sequence[str] | None = None,
    crs: str | None = None,
    reading: Reading | None = None,
    sampler: Sampler | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> Kriged:
    """Predict the source's response on the target's points or polygons (Gotway and Young 2007).

    Args:
        source: The observations. Their margins of error, if any, are filtered out.
        target: Points or polygons, in a frame or a file. They may overlap.
        kind: "average", or "total" for counts. Totals balance, and are never negative.
        covariates: Columns of either layer, beside the source's own. With totals, they are totals.
        weights: A column of either layer, such as housing units, to use in place of area.
        method: "kriging"; "bayes" for `BlockGP`; or the baselines "proportional" and
            "pycnophylactic".
        covariance: "exponential", "gaussian", "matern32" or "matern52".
        sill: With `scale`, fixes the covariance. For totals it is that of their density.
        scale: The a of exp(−d/a), in the CRS's unit, or km for longitude and latitude.
        nugget: Fixes the extra variance at a point.
        estimator: "reml", or the paper's estimating "equations".
        neighbours: The sources in each adaptive neighbourhood, or 0 for all. By default all, up
            to 600 areas or 3,000 points, and otherwise 20.
        errors: For totals with an estimated covariance: "local" lets the error grow with the
            source's density, and "stationary" does not.
        coords: The target's x and y columns.
        crs: The target's CRS, if it has none.
        reading: Settles what the target's file leaves ambiguous.
        sampler: For the "bayes" method.
        scheduler: A Dask `Client`, or a scheduler's address, to run on.
        quiet: Show no progress.
    """
    require(isinstance(source, Observations), "The source must be Observations(table, response).")
    require_choice("--kind", kind, ("average", "total"))
    total, schema = kind == "total", source.schema
    require(not (total and schema.transform), "Totals cannot balance under a --transform.")
    how = Method(method, covariance, sill, scale, nugget, estimator, neighbours, errors, sampler or Sampler())
    table = read_table(target, reading)
    shapes = schema.projection.apply(schema.places(table, as_names(coords) or None, crs), table.name)
    names = list(dict.fromkeys([*schema.covariates, *as_names(covariates)]))
    layers, rows, notes = read_layers(source, table, shapes, names, weights, total)
    notes += _units_note(layers)
    results = pd.DataFrame(np.nan, range(len(shapes)), [*RESULT_COLUMNS, "covered"])
    balance = None
    with workers.using(scheduler), progress.quietly(quiet):
        for part in disjoint_layers(layers.targets):
            some = layers.for_targets(part)
            known = some.field(notes)
            means, variances = how.run(source, some, known)
            results.iloc[rows[part]] = _summary(some, known, means, variances, schema.transform)
            if balance is None and not known.are_points:
                balance = _balance(some, known, means.mean(axis=1))
    if how.is_baseline:
        results[["sd", "lower", "upper"]] = np.nan
    covered = results["covered"].iloc[rows]
    for count, what in (
        ((covered == 0).sum(), "left empty: outside every source"),
        (((covered > 0) & (covered < 0.99)).sum(), "partly outside: results are for the covered part"),
    ):
        notes += [f"{plural(int(count), 'target')} {what}."] if count else []
    warnings = how.posterior.diagnostics.warnings if how.posterior else []
    return Kriged(
        table.with_results({name: results[name].to_numpy() for name in results}),
        how.typical if how.covariances else None,
        how.curve,
        balance,
        list(dict.fromkeys([*source.notes, *table.notes, *notes, *how.notes, *warnings])),
        kind,
        method,
        source,
        shapes,
        how.posterior,
    )


def _units_note(layers: Layers) -> list[str]:
    from_points, to_points = (is_point(x).all() for x in (layers.sources, layers.targets))
    require(not (layers.total and from_points and to_points), "Points have no totals: use --kind average.")
    if layers.total and (from_points or to_points):
        return ["Values at points are densities: amounts in a square unit of length."]
    return []


def _summary(
    layers: Layers, known: Field, means: Array, variances: Array, transform: str | None
) -> pd.DataFrame:
    layout, points = known.layout, is_point(layers.targets)
    defined = ~np.isnan(means).any(axis=1)  # A baseline has nothing for a source with no estimate.
    share = layout.target_atoms @ defined
    inside = share > 0
    size = (
        np.where(points, 1.0, layout.target_sums(layout.mass * defined))
        if layers.total
        else np.ones(len(share))
    )
    mean = layout.target_atoms @ np.nan_to_num(means) * (size / np.where(inside, share, 1))[:, None]
    summary = pd.DataFrame(Mixture.of_draws(mean, variances * size[:, None] ** 2).summary(transform))
    if layers.total and (known.values >= 0).all():
        summary["lower"] = summary["lower"].clip(lower=0)
    summary[~inside] = np.nan
    covered = layout.target_sums(layout.area * defined) / np.where(points, 1.0, shapely.area(layers.targets))
    return summary.assign(covered=np.where(points, inside, np.minimum(covered, 1).round(9)))


def _balance(layers: Layers, known: Field, mean: Array) -> pd.DataFrame:
    layout = known.layout
    size = layout.source_sums(layout.mass) if layers.total else 1.0
    recovered = (layout.source_atoms @ mean * size)[known.observed]
    return pd.DataFrame({"given": layers.values[known.observed], "recovered": recovered})
