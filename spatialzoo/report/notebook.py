"""How results show themselves in a notebook."""

import pandas as pd
from matplotlib.axes import Axes

from spatialzoo.core.fit import Fit
from spatialzoo.core.stack import Stack
from spatialzoo.evaluate.comparison import Comparison
from spatialzoo.kriging.krige import Kriged
from spatialzoo.partition.partition import Partition
from spatialzoo.regions.regionalize import RankSweep, Regionalization
from spatialzoo.report import fit, kriging, regions
from spatialzoo.report.figures import BLUE, Picture, label, panels, plain
from spatialzoo.report.maps import common_scale
from spatialzoo.report.models import gap_drawings, scores_section
from spatialzoo.report.page import Section, render_fragment
from spatialzoo.report.surfaces import Surface

_ROWS_SHOWN = 12


def plot(result: object) -> Picture:
    drawings = _drawings(result)
    figure, axes = panels(len(drawings))
    for ax, (draw, *arguments) in zip(axes, drawings, strict=True):
        draw(ax, *arguments)
    return figure


def _drawings(result: object) -> list[tuple]:
    """Each picture's drawing function and arguments."""
    match result:
        case Fit():
            surface, name = Surface(result), result.model.title
            scale = common_scale([surface.observed])
            return [(surface.data, scale), (surface.mean, name, scale), (surface.sd, name)]
        case Stack():
            return [(_weights, result)]
        case Comparison():
            return [drawing[1:] for drawing in gap_drawings(result)]
        case Partition():
            return [drawing[1:] for drawing in regions.partition_drawings(result)]
        case Regionalization():
            layer, table, name = regions.region_layer(result), result.regions, result.criterion.upper()
            return [
                (layer.show, table["mean"].to_numpy(), "Regions: mean", result.fit.schema.response),
                (layer.show, table["cage"].to_numpy(), f"Regions: {name}", name, None, "cividis_r"),
                (regions.criterion_curve, result),
            ]
        case RankSweep():
            return [(regions.rank_curve, result)]
    assert isinstance(result, Kriged)
    return [drawing[1:] for drawing in kriging.kriged_drawings(result)]


def _weights(ax: Axes, stack: Stack) -> None:
    ax.barh([plain(name, 16) for name in stack.weights], list(stack.weights.values()), color=BLUE)
    label(ax, "The stack", "Weight", "Model")


def summary_html(result: object) -> str:
    return render_fragment(_summary(result))


def _summary(result: object) -> Section:
    match result:
        case Fit():
            section = fit.headline(result, f"{result.model.title} fit of {result.schema.modelled}")
            section.warnings += result.findings
            table = result.summary().rename_axis("Parameter").reset_index()
            if len(table) > _ROWS_SHOWN:
                section.notes.append(f"summary() has all {len(table):,} parameters.")
            section.tables.append(table.head(_ROWS_SHOWN))
            return section
        case Stack():
            rows = [(name, w, result.fits[name].diagnostics.status) for name, w in result.weights.items()]
            return Section("Stack", tables=[pd.DataFrame(rows, columns=["Model", "Weight", "Status"])])
        case Comparison():
            section = scores_section(result)
            section.text.insert(0, " ".join(result.verdict))
            section.warnings += result.findings
            return section
        case Partition():
            return regions.partition_headline(result, "Partition")
        case Regionalization():
            return regions.regions_headline(result, "Regionalization")
        case RankSweep():
            return Section("The sweep over ranks", tables=[result.table])
    assert isinstance(result, Kriged)
    return kriging.kriged_headline(result, "Change of support")
