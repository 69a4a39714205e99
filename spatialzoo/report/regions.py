"""The reports of a regionalization and of a partition."""

import numpy as np

from spatialzoo.draw.page import render
from spatialzoo.draw.views import Section, View, chart, common_scale, shaded
from spatialzoo.evaluate.loo import can_loo, loo
from spatialzoo.partition.partition import Partition
from spatialzoo.regions.result import RankSweep, Regionalization
from spatialzoo.report.fit import diagnostics

_MOST_REGIONS_LISTED = 60


def regions_page(result: Regionalization, sweep: RankSweep | None = None) -> str:
    fit, table, layer = result.fit, result.regions, result.layer
    surface, response, name = fit.surface(), fit.schema.response, result.criterion.upper()
    scale, labels = common_scale([surface.observed]), result.units["region"].to_numpy()
    pictures = [surface.data(scale), surface.mean(fit.model.title, scale)]
    for column, title, legend, own_scale, palette, caption in (
        ("mean", "mean", response, scale, "viridis", "On the same scale as the data."),
        ("sd", "sd", f"sd of {response}", None, "magma_r", "The uncertainty of each region's mean."),
        ("cage", name, name, None, "cividis_r", "High where one value says least about a region's parts."),
    ):
        pictures.append(
            shaded(layer, table[column].to_numpy(), f"Regions: {title}", legend, own_scale, palette, caption)
        )
    grouped = layer, np.arange(len(table)), labels[fit.setup["edges"]], "The regions"
    pictures.append(View("maps.groups", grouped, "Colours only tell neighbours apart."))
    search = Section("The search", views=[result.curve_view()])
    if result.pilot is not None:
        pilot = result.pilot, "regions", len(table), "The pilot run", name
        search.views.append(chart("criterion", *pilot, caption="The range of k lies at this elbow."))
    if sweep:
        search.tables.append(sweep.table)
        search.views += sweep.views()
    worst = table.drop(columns="geometry").nlargest(_MOST_REGIONS_LISTED, "cage")
    sections = [
        result.section("Verdict"),
        Section("Maps", views=pictures),
        search,
        diagnostics(fit.model.title, fit, surface, loo(fit) if can_loo(fit) else None),
        Section(f"The {len(worst)} regions that lose most", tables=[worst]),
    ]
    return render(f"Regions for {response}", sections)


def partition_page(partition: Partition) -> str:
    return render("Clusters", [partition.section("Verdict"), Section("Pictures", views=partition.views())])
