"""Move averages or totals from one set of points or polygons to another."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base import progress, workers
from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import FitWarning, plural, require, require_choice
from spatialzoo.core.summariser import RESULT_COLUMNS
from spatialzoo.engines.protocol import Sampler
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.normal import READING, SURFACE, Wanted
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.fields.supports.layout import disjoint_layers
from spatialzoo.fields.supports.system import Field
from spatialzoo.io.read import Source
from spatialzoo.io.table import Reading, Table
from spatialzoo.kriging import totals
from spatialzoo.kriging.inputs import Layers, read_layers
from spatialzoo.kriging.methods import Method, Moved
from spatialzoo.kriging.result import Kriged
from spatialzoo.observations import Observations, as_names, suspects
from spatialzoo.observations.targets import far_in_covariates, far_in_space, wanted_at
from spatialzoo.space.gridding import Domain, as_squares
from spatialzoo.space.places import is_point


def krige(
    source: Observations,
    target: Source | None = None,
    kind: str = "average",
    *,
    covariates: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    weights: Any = None,
    grid: float | None = None,
    of: str | None = None,
    method: str = "kriging",
    covariance: str = "exponential",
    sill: float | None = None,
    scale: float | None = None,
    nugget: float | None = None,
    estimator: str = "reml",
    neighbours: int | None = None,
    errors: str = "local",
    filter: bool = False,
    anisotropy: str = "auto",
    coords: str | Sequence[str] | None = None,
    crs: str | None = None,
    target_boundaries: Source | None = None,
    target_id: str | None = None,
    reading: Reading | None = None,
    sampler: Sampler | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> Kriged:
    """Predict the source's response on the target's points or polygons (Gotway and Young 2007).

    Args:
        source: The observations. Their margins of error, if any, are filtered out of averages, and
            widen the intervals of totals.
        target: Points or polygons, in a frame or a file. They may overlap. A raster's cells are squares
            for totals and from areas, and otherwise their centres.
        kind: "average", or "total" for counts. Totals balance, and are never negative.
        covariates: Columns of either layer, beside the source's own. With totals, they are totals.
        categorical: Those among them whose numbers are class codes.
        of: "surface", or "reading" for a new measurement. By default, a point gets a reading
            unless the source has margins of error, and a polygon gets the surface.
        weights: A column of either layer, such as housing units, to use in place of area; or a raster.
        grid: In place of `target`: square cells of this side, over the source.
        method: "kriging"; "bayes" for `BlockGP`; or the baselines "proportional" and
            "pycnophylactic".
        covariance: "exponential", "gaussian", "matern32" or "matern52".
        sill: With `scale`, fixes the covariance. For totals it is that of their density.
        scale: The a of exp(−d/a), in the CRS's unit, or km for longitude and latitude.
        nugget: Fixes the variance of a reading at a point, about the surface.
        estimator: "reml", or the paper's estimating "equations".
        neighbours: The sources in each adaptive neighbourhood, or 0 for all. By default all, up
            to 600 areas or 3,000 points, and otherwise 30 areas or 1,000 points.
        errors: For totals with an estimated covariance: "local" lets the error grow with the
            source's density, and "stationary" does not.
        filter: For totals with margins: smooth the sources' errors away, and keep only their sum.
        anisotropy: "none", or the long axis over the short and its bearing, as in "2@45". "auto"
            estimates it where the sources are points and the covariance is not fixed.
        coords: The target's x and y columns.
        crs: The target's CRS, if it has none.
        target_boundaries: The target's polygons, if it is a table without them.
        target_id: The column that joins those, if it is not the source's `id`.
        reading: Settles what the target's file leaves ambiguous.
        sampler: For the "bayes" method.
        scheduler: A Dask `Client`, or a scheduler's address, to run on.
        quiet: Show no progress.
    """
    require(isinstance(source, Observations), "The source must be Observations(table, response).")
    source.require_plain("Kriging")
    require_choice("--kind", kind, ("average", "total"))
    total, schema = kind == "total", source.schema
    require(not (total and schema.transform), "Totals cannot balance under a --transform.")
    how = Method(
        method, covariance, sill, scale, nugget, estimator, neighbours, errors, filter, sampler or Sampler()
    )
    require(total or not filter, "--filter is for totals: averages are always filtered.")
    source = source.over_squares().with_assumed_margins() if total else source
    table = target_table(source, target, grid, total, reading, target_boundaries, target_id or source.id, crs)
    shapes = schema.projection.apply(schema.places(table, as_names(coords) or None, crs), table.name)
    names = list(dict.fromkeys([*schema.covariates, *as_names(covariates), *as_names(categorical)]))
    layers, rows, notes = read_layers(source, table, shapes, names, as_names(categorical), weights, total)
    usual = READING if (source.are_points or nugget) and not source.has_variance else SURFACE
    wanted, wanted_notes = wanted_at(table, shapes, schema, of, usual, source.errors[source.usable])
    notes += wanted_notes
    notes += _units_note(layers)
    used = how.anisotropy(anisotropy, layers)
    layers = layers.mapped(used)
    results = pd.DataFrame(np.nan, range(len(shapes)), [*RESULT_COLUMNS, "covered"])
    balance = None
    with workers.using(scheduler), progress.quietly(quiet):
        for part in disjoint_layers(layers.targets):
            some = layers.for_targets(part)
            known = how.laid_out(source, some, notes)
            moved = how.run(source, some, known)
            results.iloc[rows[part]] = _summary(
                some, known, moved, how, wanted.rows(rows[part]), schema.transform
            )
            if balance is None and not known.are_points:
                balance = _balance(some, known, moved.means.mean(axis=1))
    if how.is_baseline:
        results[["sd", "lower", "upper"]] = np.nan
    covered = results["covered"].iloc[rows]
    for count, what in (
        ((covered == 0).sum(), "left empty: outside every source"),
        (((covered > 0) & (covered < 0.99)).sum(), "partly outside: results are for the covered part"),
    ):
        if count:
            notes.append(f"{plural(int(count), 'target')} {what}.")
    findings = [*source.findings, *source.table.findings, *table.findings, *how.findings]
    findings += _far_off(source, layers, table.name, shapes, rows)
    if not total:
        findings += source.findings_if_normal if source.are_points else _count_averaged(source)
    findings = list(
        dict.fromkeys([*findings, *(how.posterior.diagnostics.warnings if how.posterior else [])])
    )
    for finding in findings:
        warnings.warn(finding, FitWarning, stacklevel=2)
    return Kriged(
        table.with_results(
            {name: results[name].to_numpy() for name in results} | {"predicts": wanted.labels}
        ),
        how.typical if how.covariances else None,
        how.curve,
        balance,
        list(dict.fromkeys([*source.notes, *table.notes, *notes, *how.notes, *findings])),
        kind,
        method,
        source,
        shapes,
        how.posterior,
        findings,
        used,
        table.lattice is not None and bool(is_point(shapes).all()),
    )


def target_table(
    source: Observations, target: Source | None, grid: float | None, total: bool, *how: Any, **named: Any
) -> Table:
    """The other arguments are those of `Schema.table`."""
    require((target is None) != (grid is None), "Give the target, or --grid CELL; and not both.")
    if grid is not None:
        target = Domain.asked(source.geometry, grid, source.schema.projection).table()
    assert target is not None
    table = source.schema.table(target, *how, **named)
    return as_squares(table) if total or not source.are_points else table


def _far_off(source: Observations, layers: Layers, name: str, shapes: Array, rows: Array) -> list[str]:
    """A polygon outside areal sources is left empty, so only points can be extrapolated from."""
    found = far_in_space(shapes, source.xy, name, source.schema.projection.unit) if source.are_points else []
    for column in layers.covariates:
        if column.source is not None and column.target is not None and not column.is_amount:
            new = np.full((len(shapes), 1), np.nan)
            new[rows, 0] = column.target
            found += far_in_covariates(
                new, column.source[~np.isnan(column.source), None], [column.name], name
            )
    return found


def _count_averaged(source: Observations) -> list[str]:
    response = source.schema.response
    if not suspects.looks_like_count(source.given[source.usable], response):
        return []
    return [f"{response!r} looks like a count, and is being averaged. To share it out, use --kind total."]


def _units_note(layers: Layers) -> list[str]:
    from_points, to_points = (is_point(x).all() for x in (layers.sources, layers.targets))
    require(not (layers.total and from_points and to_points), "Points have no totals: use --kind average.")
    if layers.total and (from_points or to_points):
        return ["Values at points are densities: amounts in a square unit of length."]
    return []


def _summary(
    layers: Layers, known: Field, moved: Moved, how: Method, wanted: Wanted, transform: str | None
) -> pd.DataFrame:
    layout, points, means = known.layout, is_point(layers.targets), moved.means
    defined = ~np.isnan(means).any(axis=1)  # A baseline has nothing for a source with no estimate.
    share = layout.target_atoms @ defined
    inside = share > 0
    size = (
        np.where(points, 1.0, layout.target_sums(layout.mass * defined))
        if layers.total
        else np.ones(len(share))
    )
    mean = layout.target_atoms @ np.nan_to_num(means) * (size / np.where(inside, share, 1))[:, None]
    mean += TRANSFORMS[transform].shift_keeping_mean(moved.grain)
    nuggets = np.outer(points, [c.nugget for c in how.covariances] or [0.0])
    surface = Mixture.of_draws(mean, moved.variances * size[:, None] ** 2).with_nugget(nuggets)
    predictive, non_negative = wanted.of(surface, transform), layers.total and (known.values >= 0).all()
    if layers.total and not (known.are_points or points.any() or how.is_baseline):
        summary = _totals(layers, known, means.mean(axis=1), predictive, how)
    else:
        summary = pd.DataFrame(predictive.summary(transform))
        summary["lower"] = summary["lower"].clip(lower=0 if non_negative else None)
    summary[~inside] = np.nan
    covered = layout.target_sums(layout.area * defined) / np.where(points, 1.0, shapely.area(layers.targets))
    return summary.assign(covered=np.where(points, inside, np.minimum(covered, 1).round(9)))


def _totals(layers: Layers, known: Field, density: Array, kriged: Mixture, how: Method) -> pd.DataFrame:
    mean, sd = kriged.moments()
    variance, (least, most) = sd**2, np.outer([-np.inf, np.inf], np.ones(len(mean)))
    if (known.values >= 0).all():
        least, most = totals.bounds(known)
    if suspects.is_count(layers.values[known.observed]) and how.sill is None:
        variance = np.maximum(variance, totals.counting_variance(known, density))
    if (weight := layers.weight) and weight.source is not None and weight.target is not None:
        covered = np.minimum(known.layout.target_sums(known.layout.area) / shapely.area(layers.targets), 1)
        variance = variance + totals.disagreement_variance(known, mean, weight.target * covered)
    if how.keeps_totals(layers, known):
        variance = variance + totals.margin_variance(known, density)
    return totals.summary(mean, variance, least, most)


def _balance(layers: Layers, known: Field, mean: Array) -> pd.DataFrame:
    layout = known.layout
    size = layout.source_sums(layout.mass) if layers.total else 1.0
    recovered = (layout.source_atoms @ mean * size)[known.observed]
    return pd.DataFrame({"given": layers.values[known.observed], "recovered": recovered})
