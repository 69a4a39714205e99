"""The reports of a regionalization and of a partition."""

import numpy as np
from matplotlib.axes import Axes

from spatialzoo.evaluate.loo import can_loo, loo
from spatialzoo.partition.partition import Partition
from spatialzoo.regions.regionalize import RankSweep, Regionalization
from spatialzoo.report import charts, maps
from spatialzoo.report.fit import diagnostics
from spatialzoo.report.page import Drawing, Panel, Section, render
from spatialzoo.report.surfaces import Surface

_MOST_REGIONS_LISTED = 60


def regions_headline(result: Regionalization, title: str = "Verdict") -> Section:
    fit, name = result.fit, result.criterion.upper()
    text = (
        f"{len(result.units):,} finest units were grouped into {len(result.regions):,} regions. Their "
        f"{name}, the variance of {fit.schema.modelled} that a region's single value hides, is "
        f"{result.cage_weighted:.3g} weighted by {result.weights or 'area'}, and "
        f"{result.cage_mean:.3g} as a mean over regions. "
        f"The fit behind them is {fit.diagnostics.status}."
    )
    return Section(
        title,
        [text],
        [*fit.findings, *result.findings, *fit.diagnostics.warnings],
        notes=[x for x in result.notes if x not in result.findings],
    )


def region_layer(result: Regionalization) -> maps.Layer:
    projection = result.fit.schema.projection
    return maps.Layer(projection.apply(result.regions.geometry), projection.unit)


def criterion_curve(ax: Axes, result: Regionalization) -> None:
    title, name = "What each number of regions loses", result.criterion.upper()
    charts.criterion(ax, result.curve, "regions", len(result.regions), title, name)


def rank_curve(ax: Axes, sweep: RankSweep) -> None:
    charts.criterion(ax, sweep.table, "rank", None, "The criterion at each rank", "Aggregation error")


def regions_page(result: Regionalization, sweep: RankSweep | None = None) -> str:
    fit, table, layer = result.fit, result.regions, region_layer(result)
    surface, response, name = Surface(fit), fit.schema.response, result.criterion.upper()
    scale, labels = maps.common_scale([surface.observed]), result.units["region"].to_numpy()
    colours = maps.distinct_colours(labels, fit.setup.constants["edges"].values)
    pictures = [
        Panel.of("The rows that were fitted.", surface.data, scale),
        Panel.of("Smoothed estimates on the finest units.", surface.mean, "Finest units", scale),
    ]
    for column, title, legend, own_scale, palette, caption in (
        ("mean", "mean", response, scale, "viridis", "On the same scale as the data."),
        ("sd", "sd", f"sd of {response}", None, "magma_r", "The uncertainty of each region's mean."),
        ("cage", name, name, None, "cividis_r", "High where one value says least about a region's parts."),
    ):
        drawn = table[column].to_numpy(), f"Regions: {title}", legend, own_scale, palette
        pictures.append(Panel.of(caption, layer.show, *drawn))
    pictures.append(Panel.of("Colours only tell neighbours apart.", layer.paint, colours, "The regions"))
    search = Section(
        "The search", panels=[Panel.of("The best partition at each k.", criterion_curve, result)]
    )
    if result.pilot is not None:
        drawn_pilot = result.pilot, "regions", len(table), "The pilot run", name
        search.panels.append(Panel.of("The range of k lies at this elbow.", charts.criterion, *drawn_pilot))
    if sweep:
        search.tables.append(sweep.table)
        search.panels.append(Panel.of("Choose a rank from which the curve is level.", rank_curve, sweep))
    worst = table.drop(columns="geometry").nlargest(_MOST_REGIONS_LISTED, "cage")
    sections = [
        regions_headline(result),
        Section("Maps", panels=pictures),
        search,
        diagnostics(fit.model.title, surface, loo(fit) if can_loo(fit) else None),
        Section(f"The {len(worst)} regions that lose most", tables=[worst]),
    ]
    return render(f"Regions for {response}", sections)


def partition_headline(partition: Partition, title: str = "Verdict") -> Section:
    sizes = partition.sizes
    text = f"{sizes.sum():,} rows lie in {len(sizes)} clusters, of {sizes.min():,} to {sizes.max():,} rows."
    return Section(title, [text], notes=partition.notes)


def choice_curve(ax: Axes, partition: Partition) -> None:
    curve = partition.curve
    assert curve is not None
    name = {"gap": "Gap statistic"}.get(curve.columns[1], curve.columns[1])
    x, y = curve["clusters"], curve.iloc[:, 1]
    if "se" in curve:
        ax.fill_between(x, np.asarray(y - curve["se"]), np.asarray(y + curve["se"]), color="#e3e3e3")
    charts.curves(ax, x, {name: y}, len(partition.sizes), "The choice of K", "Clusters, K", name)


def partition_drawings(partition: Partition) -> list[Drawing]:
    unit = partition.projection.unit
    found: list[Drawing] = [
        ("Colours only tell neighbours apart.", maps.clusters, partition, unit, "Clusters")
    ]
    if partition.curve is not None:
        found.append(("The criterion at each number of clusters.", choice_curve, partition))
    if partition.boundaries is not None:
        found.append(("Each posterior draw was clustered by itself.", maps.boundaries, partition, unit))
    return found


def partition_page(partition: Partition) -> str:
    pictures = [Panel.of(*drawing) for drawing in partition_drawings(partition)]
    return render("Clusters", [partition_headline(partition), Section("Pictures", panels=pictures)])
