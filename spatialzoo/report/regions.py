"""The reports of a regionalization and of a partition."""

import numpy as np
import pandas as pd

from spatialzoo.draw.page import ZOOM, render
from spatialzoo.draw.views import Section, View, captioned, chart, shaded
from spatialzoo.evaluate.assessment import on_data_checks
from spatialzoo.evaluate.loo import loo_for_report
from spatialzoo.partition.partition import Partition
from spatialzoo.regions.result import RankSweep, Regionalization
from spatialzoo.report.effects import effects
from spatialzoo.report.fit import diagnostics, guide, parameters
from spatialzoo.report.methods import methods

_MOST_REGIONS_LISTED, _MOST_CLUSTERS_LISTED = 60, 10


def regions_page(result: Regionalization, sweep: RankSweep | None = None) -> str:
    fit, table, layer = result.fit, result.regions, result.layer
    surface, response, name = fit.maps(), fit.schema.predicted, result.criterion.upper()
    scale, labels = surface.scale_with(), result.units["region"].to_numpy()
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
        curve = result.pilot, "regions", len(table), "The preliminary search", name
        search.views.append(chart("criterion", *curve, caption="The range of k lies at this elbow."))
    if sweep:
        search.tables.append(sweep.table)
        search.views += sweep.views()
    worst = table.drop(columns="geometry").nlargest(_MOST_REGIONS_LISTED, "cage")
    checked, verdict = (
        diagnostics(fit.model.title, fit, surface, loo_for_report(fit)),
        result.section("Verdict"),
    )
    verdict.text.append(f"{checked.passes} {on_data_checks([*fit.findings, *result.findings], fit.notes)}")
    verdict.warnings += checked.failures
    verdict.notes = list(dict.fromkeys([*verdict.notes, *fit.headline().notes]))
    verdict.tables, verdict.views = effects(fit), [pictures.pop(2)]
    verdict.views[0].details = {x: table[x].to_numpy() for x in ("lower", "upper", "units")}
    measure = f"{name}, weighted by {result.weights or 'area'}"
    if result.criterion == "dcage-equal":
        measure = "DCAGE, with a region's units counted equally"
    how = (
        f"The finest units were grouped into {len(table):,} regions by {measure} "
        "(Bradley, Wikle and Holan 2017)."
    )
    sections = [
        verdict,
        Section("Maps", [ZOOM], views=pictures),
        search,
        Section(f"The {len(worst)} regions that lose most", tables=[worst]),
        parameters(fit),
        guide([checked.section]),
        checked.section,
        methods({fit.model.title: fit}, [how]),
    ]
    return render(f"Regions for {fit.schema.response}", sections)


def partition_page(partition: Partition) -> str:
    verdict, (main, *others) = partition.section("Verdict"), partition.views()
    verdict.views = [main]
    sizes = pd.DataFrame({"Cluster": np.arange(len(partition.sizes)), "Rows": partition.sizes})
    verdict.tables = [captioned(sizes.nlargest(_MOST_CLUSTERS_LISTED, "Rows"), "The largest clusters")]
    return render("Clusters", [verdict, Section("Pictures", views=others), methods({}, [partition.method])])
