"""The commands that write one table. Each returns its rows, their locations, and what to report on."""

from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.errors import plural, require
from spatialzoo.base.progress import tell, warn
from spatialzoo.base.words import number
from spatialzoo.evaluate import clusters
from spatialzoo.io.raster import has_raster_suffix
from spatialzoo.io.raster_out import table_of
from spatialzoo.io.read import is_raster, read_table
from spatialzoo.io.store import MANIFEST
from spatialzoo.io.write import needs_geometry
from spatialzoo.kriging import krige as kriging
from spatialzoo.partition.clustering import Clustering
from spatialzoo.posterior.fit import Fit
from spatialzoo.posterior.posterior_predictive import RESULT_COLUMNS
from spatialzoo.posterior.stack import Stack
from spatialzoo.regions import geography
from spatialzoo.regions.units import findings_on, usual_weights
from spatialzoo.runs import build
from spatialzoo.runs.rows import OutputTable, checked_output, with_own_coordinates
from spatialzoo.runs.settings import Settings
from spatialzoo.space.gridding import as_squares
from spatialzoo.space.places import centres, has_places
from spatialzoo.zoo import load


def _saved(settings: Settings) -> Fit | Stack:
    """A fit's folder, or a regionalization's, which holds one."""
    path = Path(settings["fit"])
    saved = load(
        path / "fit" if (path / "fit" / MANIFEST).exists() and not (path / MANIFEST).exists() else path
    )
    for fit in saved.fits.values() if isinstance(saved, Stack) else [saved]:
        for warning in [*fit.findings, *fit.diagnostics.warnings]:
            warn(f"Warning, {fit.model.name}: {warning}")
    return saved


def one_fit(settings: Settings) -> Fit:
    saved = _saved(settings)
    require(isinstance(saved, Fit), f"{settings.command} needs one fit, not a stack.")
    assert isinstance(saved, Fit)
    return saved


def predict(settings: Settings, out: Path) -> OutputTable:
    fit, new, reading = _saved(settings), settings["new"], build.reading(settings)
    where = settings.some("coords", "crs")
    how = settings.some("of", "exceeds", "rasters", "weights", "kind", "average_scale")
    how |= settings.some("grid", "within", "max_distance")
    beside = settings.some("exceeds", "kind")
    if settings["by"]:
        joining = settings.some("boundaries", "id")
        groups = fit.predict(new, by=settings["by"], **where, **how, **joining, reading=reading)
        require(
            isinstance(groups, gpd.GeoDataFrame) or not needs_geometry(out),
            f"Groups of points have no outlines, which {out.name} needs. Write a .csv.",
        )
        return OutputTable(
            groups, gpd.GeoSeries, fit, beside=beside | {"predictions": groups, "by": settings["by"]}
        )
    if new is None or is_raster(new):
        if has_raster_suffix(out):
            fit.predict(new, **where, **how, reading=reading, out=out, overwrite=True)
            return OutputTable(None, gpd.GeoSeries, fit, beside=beside | {"predictions": out})
        cells = fit.predict(new, **where, **how, reading=reading)
        table = table_of(cells)
        frame = (
            as_squares(table).frame
            if needs_geometry(out) or out.suffix == ".parquet"
            else table.frame.drop(columns="geometry")
        )
        if new is None:
            frame = with_own_coordinates(frame, fit.schema, out)
        labels = {name: cells.attrs[name] for name in ("predicts", "method") if name in cells.attrs}
        return OutputTable(frame.assign(**labels), gpd.GeoSeries, fit, beside=beside | {"predictions": table})
    table = fit.schema.table(new, reading, **settings.some("boundaries", "id", "crs"))
    places = partial(fit.places_of, table, **where)
    require(
        not (fit.schema.placeless and needs_geometry(out) and not has_places(table)),
        f"{out.name} needs rows with locations. Write a .csv, or add --boundaries.",
    )
    lattice, frame = checked_output(table, places, out), fit.predict(table, **where, **how)
    bands = (*RESULT_COLUMNS, *(["exceedance"] if settings["exceeds"] is not None else []))
    return OutputTable(frame, places, fit, lattice, bands, beside | {"predictions": frame} | where)


def cage(settings: Settings, out: Path) -> OutputTable:
    fit, by, reading = one_fit(settings), settings["by"], build.reading(settings)
    where = settings.some("crs", "boundaries", "id")
    weights = usual_weights(fit.setup, fit.schema, settings["weights"])
    frame = geography.cage(
        fit, by, **settings.some("weights", "version", "criterion", "average_scale"), **where, reading=reading
    )
    findings, known = findings_on(fit, None if is_raster(weights) else weights), frame.dropna(subset="cage")
    tell(findings, findings)
    weighted = np.average(known["cage"], weights=known["weight" if weights else "area"])
    tell(
        [
            f"Mean over {len(known):,} regions: {number(known['cage'].mean(), 4)}. "
            f"Weighted by {weights or 'area'}: {number(weighted, 4)}."
        ]
    )
    return OutputTable(frame, lambda: fit.schema.places(read_table(by, reading), crs=settings["crs"]))


def cluster(settings: Settings, out: Path) -> OutputTable:
    sources = settings.some("response", "formula", "fit")
    require(len(sources) == 1, "Give one of --response, --formula and --fit.")
    details = settings.some(
        "method", "linkage", "lattice", "on", min_size="min_cluster_size", max_size="max_cluster_size"
    )
    how = Clustering(build.count_or_name(settings["clusters"]), **details)
    if settings["fit"]:
        fit = one_fit(settings)
        table = fit.schema.table(
            settings["data"], build.reading(settings), **settings.some("boundaries", "id", "crs")
        )
        places = fit.schema.places(table, **settings.some("coords", "crs"))
        shapes = fit.schema.projection.apply(places, table.name)
        partition, findings = clusters.cluster(fit, how, **settings.some("draws", "seed")), fit.findings
    else:
        data = build.layer(settings, settings["data"])
        table, places, shapes = data.table, data.places, data.geometry
        partition, findings = clusters.cluster(data, how, **settings.some("seed")), data.findings
    lattice = checked_output(table, lambda: places, out)
    labels, placed = pd.Series(pd.NA, range(len(shapes)), "Int64"), ~shapely.is_missing(shapes)
    labels[placed] = partition.assign(centres(shapes[placed]))
    tell(partition.notes, findings)
    if not placed.all():
        warn(f"{plural(int((~placed).sum()), 'row')} left empty: no location.")
    return OutputTable(
        table.with_results({"cluster": labels.array}), lambda: places, partition, lattice, ("cluster",)
    )


def krige(settings: Settings, out: Path) -> OutputTable:
    # A formula's terms are read with the source. A plain covariate may be the target's alone.
    source = build.layer(settings, settings["source"], with_covariates=bool(settings["formula"]))
    joining = settings.some(boundaries="target_boundaries", id="id", crs="target_crs")
    joining |= settings.some("within", "max_distance", id="target_id")
    wanted = settings["target"], settings["grid"], settings["kind"] == "total", build.reading(settings)
    table = kriging.target_table(source, *wanted, **joining)
    where = settings.some(coords="target_coords", crs="target_crs")
    places = partial(source.schema.places, table, **where)
    lattice = checked_output(table, places, out)
    how = settings.some("kind", "rasters", "weights", "of", "average_scale")
    how |= {} if settings["formula"] else settings.some("covariates", "categorical")
    how |= settings.some("method", "covariance", "sill", "scale", "nugget", "estimator", "neighbours")
    how |= settings.some("errors", "filter", "anisotropy")
    if settings.format == 1:
        how.setdefault("anisotropy", "none")
    result = kriging.krige(source, table, **how, **where, sampler=build.sampler(settings))
    tell(result.notes, result.findings)
    frame = (
        result.table if settings["grid"] is None else with_own_coordinates(result.table, source.schema, out)
    )
    return OutputTable(frame, places, result, lattice)
