"""The commands that write one table. Each returns its rows, their places, and what to report on."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.errors import plural, require
from spatialzoo.base.progress import tell, warn
from spatialzoo.core.fit import Fit
from spatialzoo.core.stack import Stack
from spatialzoo.evaluate import clusters
from spatialzoo.io.read import read_table
from spatialzoo.io.store import MANIFEST
from spatialzoo.io.write import check_rows
from spatialzoo.kriging import krige as kriging
from spatialzoo.partition.clustering import Clustering
from spatialzoo.regions import geography
from spatialzoo.regions.units import findings_on, usual_weights
from spatialzoo.runs import build
from spatialzoo.runs.settings import Settings
from spatialzoo.space.places import centres
from spatialzoo.zoo import load


@dataclass(frozen=True)
class Rows:
    """`places` gives the geometries that a map file needs, where the rows came without."""

    frame: pd.DataFrame
    places: Callable[[], gpd.GeoSeries]
    result: object = None

    def with_geometry(self) -> pd.DataFrame:
        if isinstance(self.frame, gpd.GeoDataFrame):
            return self.frame
        frame = self.frame.rename(columns={"geometry": "geometry_input"})
        return gpd.GeoDataFrame(frame, geometry=self.places().values)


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


def predict(settings: Settings, out: Path) -> Rows:
    fit = _saved(settings)
    table = fit.schema.table(
        settings["new"], build.reading(settings), **settings.some("boundaries", "id", "crs")
    )
    check_rows(table.frame, out)
    where = settings.some("coords", "crs")
    return Rows(
        fit.predict(table, **where, **settings.some("of", "exceeds")),
        lambda: fit.schema.places(table, **where),
    )


def cage(settings: Settings, out: Path) -> Rows:
    fit, by, reading = one_fit(settings), settings["by"], build.reading(settings)
    where = settings.some("crs", "boundaries", "id")
    weights = usual_weights(fit.setup, fit.schema, settings["weights"])
    frame = geography.cage(
        fit, by, **settings.some("weights", "version", "criterion"), **where, reading=reading
    )
    findings, known = findings_on(fit, weights), frame.dropna(subset="cage")
    tell(findings, findings)
    weighted = np.average(known["cage"], weights=known["weight" if weights else "area"])
    tell(
        [
            f"Mean over {len(known):,} regions: {known['cage'].mean():.4g}. "
            f"Weighted by {weights or 'area'}: {weighted:.4g}."
        ]
    )
    return Rows(frame, lambda: fit.schema.places(read_table(by, reading), crs=settings["crs"]))


def cluster(settings: Settings, out: Path) -> Rows:
    require(bool(settings["response"]) != bool(settings["fit"]), "Give --response or --fit, and not both.")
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
    labels, placed = pd.Series(pd.NA, range(len(shapes)), "Int64"), ~shapely.is_missing(shapes)
    labels[placed] = partition.assign(centres(shapes[placed]))
    tell(partition.notes, findings)
    if not placed.all():
        warn(f"{plural(int((~placed).sum()), 'row')} left empty: no place.")
    return Rows(table.with_results({"cluster": labels.array}), lambda: places, partition)


def krige(settings: Settings, out: Path) -> Rows:
    source = build.layer(settings, settings["source"], with_covariates=False)
    joining = settings.some(boundaries="target_boundaries", id="id", crs="target_crs")
    table = source.schema.table(
        settings["target"], build.reading(settings), **joining | settings.some(id="target_id")
    )
    check_rows(table.frame, out)
    where = settings.some(coords="target_coords", crs="target_crs")
    how = settings.some(
        *(
            "kind",
            "covariates",
            "categorical",
            "weights",
            "of",
            "method",
            "covariance",
            "sill",
            "scale",
            "nugget",
        ),
        *("estimator", "neighbours", "errors", "filter", "anisotropy"),
    )
    if settings.format == 1:
        how.setdefault("anisotropy", "none")
    result = kriging.krige(source, table, **how, **where, sampler=build.sampler(settings))
    tell(result.notes, result.findings)
    return Rows(result.table, lambda: source.schema.places(table, **where), result)
