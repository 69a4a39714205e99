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
from spatialzoo.engines.protocol import Sampler
from spatialzoo.families.normal import READING, SURFACE
from spatialzoo.gaussian.supports.layout import disjoint_layers
from spatialzoo.io.read import Source
from spatialzoo.io.table import Reading, Table
from spatialzoo.kriging.formula import Offsets, require_fixed_terms
from spatialzoo.kriging.inputs import read_layers
from spatialzoo.kriging.layers import NEARLY_WHOLE, Layers
from spatialzoo.kriging.methods import Method
from spatialzoo.kriging.result import Kriged
from spatialzoo.kriging.summaries import of_the_values, on_model_scale
from spatialzoo.models.presets import with_preset
from spatialzoo.observations import Observations, as_names, suspects
from spatialzoo.observations.signs import negative_predictions
from spatialzoo.observations.targets import far_in_covariates, far_in_space, wanted_at
from spatialzoo.posterior.posterior_predictive import RESULT_COLUMNS
from spatialzoo.space.gridding import Domain, as_squares
from spatialzoo.space.places import is_point

KINDS = ("average", "total")
AVERAGE_SCALES = ("response", "model")


@with_preset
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
    rasters: Any = None,
    average_scale: str = "response",
    within: Source | None = None,
    max_distance: float | None = None,
    preset: str | None = None,
) -> Kriged:
    """Predict the source's response on the target's points or polygons (Gotway and Young 2007).

    Args:
        source: The observations. Their margins of error, if any, are filtered out of averages, and
            widen the intervals of totals. They may have a `formula` of fixed terms.
        target: Points or polygons, in a frame or a file. They may overlap. A raster's cells are squares
            for totals and from areas, and otherwise their centres.
        kind: "average", or "total" for counts. Totals balance, and are never negative.
        covariates: Columns of either layer, beside the source's own. With totals, they are totals.
        categorical: Those among them whose numbers are class codes.
        of: "surface" for the latent field, or "reading" for a new observation. By default, a point gets an
            observation unless the source has margins of error, and a polygon gets the latent field.
        weights: A column of either layer, such as housing units, to use in place of area; or a raster.
            From points it must be a raster.
        grid: In place of `target`: square cells of this side, over the source.
        method: "kriging"; "bayes" for `BlockGP`; or the baselines "proportional" and
            "pycnophylactic".
        covariance: "exponential", "gaussian", "matern32" or "matern52".
        sill: With `scale`, fixes the covariance. For totals it is that of their density.
        scale: The a of exp(−d/a), in the CRS's unit, or km for longitude and latitude.
        nugget: Fixes the variance of an observation at a point, about the latent field.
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
        rasters: Files or xarray objects whose bands are covariates: those that `covariates` names, or
            else all. They are sampled at points, and averaged over polygons, also for totals.
        average_scale: Under a transform: "response" averages a polygon's values, and "model" their
            transforms, which under a logarithm gives a geometric mean.
        within: With `grid`: polygons, in a frame or a file, that the cells' centres must lie in.
        max_distance: With `grid`: the farthest that a cell's centre may lie from a source.
        preset: "paper" takes the paper's choice for each setting that you leave out.

    Returns:
        The target's rows with their predictions, and the covariance, the balance and the notes.
    """
    require(isinstance(source, Observations), "The source must be Observations(table, response).")
    source.require_plain("Kriging")
    require_fixed_terms(source, total=kind == "total")
    require_choice("--kind", kind, KINDS)
    require_choice("--average-scale", average_scale, AVERAGE_SCALES)
    total, schema = kind == "total", source.schema
    require(not (total and schema.transform), "Totals cannot balance under a --transform.")
    how = Method(
        method, covariance, sill, scale, nugget, estimator, neighbours, errors, filter, sampler or Sampler()
    )
    require(total or not filter, "--filter is for totals: averages are always filtered.")
    source = source.over_squares().with_assumed_margins() if total else source
    joining = reading, target_boundaries, target_id or source.id, crs
    table = target_table(source, target, grid, total, *joining, within=within, max_distance=max_distance)
    shapes = schema.projection.apply(schema.places(table, as_names(coords) or None, crs), table.name)
    names = list(dict.fromkeys([*schema.covariates, *as_names(covariates), *as_names(categorical)]))
    classes = as_names(categorical)
    as_given = source
    offsets = Offsets.of(source, table, shapes, rasters)
    source = offsets.taken_from(source)
    layers, rows, notes = read_layers(source, table, shapes, names, classes, weights, total, rasters)
    if source is not as_given and not source.are_points:
        notes.append("The covariance and the balance are those of the response less its offset.")
    usual = READING if (source.are_points or nugget) and not source.has_variance else SURFACE
    wanted, wanted_notes = wanted_at(table, shapes, schema, of, usual, source.errors[source.usable])
    notes += wanted_notes
    notes += _units_note(layers)
    notes += how.unused(layers)
    has_polygons = not (layers.from_points and is_point(layers.targets).all())
    transform = schema.transform
    if transform and has_polygons and average_scale == "model":
        notes.append(_model_scale_note(transform))
    of_values = bool(transform and has_polygons and average_scale == "response")
    used = how.anisotropy(anisotropy, layers)
    layers = layers.in_transformed_coordinates(used)
    results = pd.DataFrame(np.nan, range(len(shapes)), [*RESULT_COLUMNS, "covered"])
    balance = None
    with workers.using(scheduler), progress.quietly(quiet):
        for part in disjoint_layers(layers.targets):
            some, asked = layers.for_targets(part), wanted.rows(rows[part])
            known = how.laid_out(source, some, notes)
            if transform and of_values:
                with_nugget = (of or usual) == READING
                summary, recovered = of_the_values(source, some, known, how, asked, transform, with_nugget)
            else:
                summary, recovered = on_model_scale(source, some, known, how, asked, transform)
            results.iloc[rows[part]] = summary
            if balance is None and recovered is not None:
                balance = pd.DataFrame({"given": some.values, "recovered": recovered}).iloc[known.observed]
                balance = balance.reset_index(drop=True)
    source = as_given
    results = offsets.added_to(results)
    if how.is_baseline:
        results[["sd", "lower", "upper"]] = np.nan
    findings = [*source.findings, *source.table.findings, *table.findings, *how.findings, *layers.findings]
    findings += layers.rasters.findings
    if layers.from_points:
        findings += _raster_gaps(layers, results["covered"].to_numpy()[rows])
    else:
        notes += _outside_notes(results["covered"].to_numpy()[rows])
    findings += _far_off(source, layers, table.name, shapes, rows)
    if not total:
        findings += source.findings_if_normal if source.are_points else _count_averaged(source)
    if not (total or transform):
        mean, lower = results["mean"].to_numpy(), results["lower"].to_numpy()
        findings += negative_predictions(source.y, mean, lower, schema.response)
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
    source: Observations,
    target: Source | None,
    grid: float | None,
    total: bool,
    *how: Any,
    within: Source | None = None,
    max_distance: float | None = None,
    **named: Any,
) -> Table:
    """The other arguments are those of `Schema.table`."""
    require((target is None) != (grid is None), "Give the target, or --grid CELL; and not both.")
    if grid is not None:
        # An area with no estimate is still predicted, but a point with none is no datum to be near.
        shapes = source.shapes if source.are_points and max_distance is not None else source.geometry
        target = Domain.asked(shapes, grid, source.schema.projection, within, max_distance).table()
    else:
        require(within is None and max_distance is None, "--within and --max-distance need --grid CELL.")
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
    if layers.from_points and layers.rasters.bands:
        new = np.full((len(shapes), len(layers.rasters.terms)), np.nan)
        new[rows] = layers.rasters.at(shapely.point_on_surface(layers.targets))
        found += far_in_covariates(new, layers.rasters.at(layers.sources), layers.rasters.terms, name)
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
        if layers.weight:
            return [f"Values at points are rates: amounts for each unit of {layers.weight.name!r}."]
        return ["Values at points are densities: amounts in a square unit of length."]
    return []


def _model_scale_note(transform: str) -> str:
    what = "a geometric mean" if transform == "log" else f"the inverse of its average {transform}"
    return (
        f"Under --average-scale model, a polygon's value is {what}, which is not the average of the values "
        "within it. --average-scale response gives that."
    )


def _outside_notes(covered: Array) -> list[str]:
    notes = []
    if count := int((covered == 0).sum()):
        notes.append(f"{plural(count, 'target')} left empty: outside every source.")
    if count := int(((covered > 0) & (covered < NEARLY_WHOLE)).sum()):
        notes.append(f"{plural(count, 'target')} partly outside: results are for the covered part.")
    return notes


def _raster_gaps(layers: Layers, covered: Array) -> list[str]:
    """From points, only a raster can leave part of a target uncovered."""
    gaps = []
    if layers.weight:
        gaps.append(f"the weights {layers.weight.name!r} are unknown")
    for band in layers.rasters.bands:
        gaps.append(f"{band.name!r} has no value{'' if band.levels is None else ' that a source has'}")
    where = " or ".join(gaps)
    findings = []
    if count := int((covered == 0).sum()):
        findings.append(f"{plural(count, 'target')} left empty: {where} there.")
    if count := int(((covered > 0) & (covered < NEARLY_WHOLE)).sum()):
        findings.append(
            f"In part of {plural(count, 'target')}, {where}. Results are for the rest, whose share is "
            "`covered`."
        )
    return findings
