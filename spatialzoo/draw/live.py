"""Maps that zoom together and answer the pointer, drawn by Bokeh.

Titles and legends stay in the page's own HTML. So users' text reaches Bokeh only as data, and
every map's frame has the same shape, which keeps their shared zoom true to scale.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import shapely
from bokeh import models
from bokeh.embed import components
from bokeh.models.annotations.legends import ScaleBar
from bokeh.plotting import figure
from bokeh.resources import Resources
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from spatialzoo.base.arrays import Array
from spatialzoo.base.words import number
from spatialzoo.draw.maps import group_colours
from spatialzoo.draw.pixels import as_image
from spatialzoo.draw.views import Layer, Scale, View
from spatialzoo.space.places import centres, is_point

PAINTERS = ("maps.values", "maps.groups")
_STEPS = 20_000  # Across the map.
_SCALE_UNITS = {"km": 1000.0, "m": 1.0}
_MOST_VERTICES = 150_000
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}


@dataclass(frozen=True)
class LiveMap:
    """What the page needs to show one. A map of groups has no legend."""

    element: str
    root: str
    title: str
    legend: str = ""
    colours: Sequence[str] = ()
    ticks: Sequence[tuple[float, str]] = ()  # Percent along the legend, and text.


@cache
def library() -> str:
    """BokehJS, without the addresses from which it would fetch what these maps never use."""
    text = Resources(mode="inline", components=["bokeh"]).js_raw[0]
    return re.sub(r"https://(cdn|maps)\.[\w./@-]+", "about:blank", text)


def frame_of(layers: list[Layer]) -> tuple[Array, Array]:
    """The corner and the size of a frame around these. It is from as high as wide to half that."""
    bounds = np.array([shapely.total_bounds(layer.shapes) for layer in layers])
    low, high = np.nanmin(bounds[:, :2], axis=0), np.nanmax(bounds[:, 2:], axis=0)
    width, height = 1.06 * np.maximum(high - low, 1e-9 * (1 + np.abs(high)))
    size = np.array([max(width, height), max(height, width / 2)])
    return (low + high - size) / 2, size


def live_maps(views: list[View]) -> tuple[dict[View, LiveMap], str, float]:
    """For views of `PAINTERS`: each one's map, the script that draws them, and their width over height."""
    layers = list(dict.fromkeys(view.arguments[0] for view in views))
    corner, size = frame_of(layers)
    plane = _Plane.of(corner, size[0], layers[0].unit)
    ranges = [
        models.Range1d(start=0, end=end, bounds=(-end, 2 * end), min_interval=end / 500)
        for end in size / plane.step
    ]
    sources = {layer: plane.source(layer) for layer in layers if not layer.is_image}
    plots = [_plot(view, k, plane, sources, ranges, size[0] / size[1]) for k, view in enumerate(views)]
    script, roots = components(plots, wrap_script=False, wrap_plot_info=False)
    found = {}
    for view, root in zip(views, roots, strict=True):
        if view.painter == "maps.groups":
            found[view] = LiveMap(root.elementid, root.id, title=view.arguments[3])
            continue
        *_, title, legend, scale, colours = view.arguments
        found[view] = LiveMap(root.elementid, root.id, title, legend, _palette(colours, 12), _ticks(scale))
    return found, script, float(size[0] / size[1])


@dataclass(frozen=True)
class _Plane:
    """Outlines are kept as whole numbers of a `step`. For the scale bar, that is a metric `unit`."""

    corner: Array
    step: float
    unit: str | None

    @classmethod
    def of(cls, corner: Array, width: float, unit: str) -> "_Plane":
        if unit not in _METRES:
            return cls(corner, width / _STEPS, None)
        name, metres = next(
            (item for item in _SCALE_UNITS.items() if width * _METRES[unit] / item[1] > _STEPS / 4),
            ("mm", 0.001),
        )
        return cls(corner, metres / _METRES[unit], name)

    def source(self, layer: Layer) -> Any:
        present = ~shapely.is_missing(layer.shapes)
        shapes = shapely.transform(layer.shapes[present], lambda xy: (xy - self.corner) / self.step)
        names = [f"Row {k + 1:,}" for k in range(len(present))] if layer.names is None else layer.names
        columns: dict[str, Any] = {"name": np.asarray(names)[present].tolist()}
        if is_point(shapes).any():
            columns["x"], columns["y"] = centres(shapes).T.astype(np.float32)
        else:
            columns["xs"], columns["ys"] = _outlines(shapes)
        return models.ColumnDataSource(columns)


def _outlines(polygons: Array) -> tuple[list[Any], list[Any]]:
    """Each polygon's parts, each part's rings, and each ring's x; and the same for y."""
    step = np.ptp(shapely.total_bounds(polygons).reshape(2, 2), axis=0).max() / _STEPS
    for tolerance in step * np.array([2, 5, 10, 20, 50]):
        if (
            shapely.get_num_coordinates(simple := shapely.simplify(polygons, tolerance)).sum()
            < _MOST_VERTICES
        ):
            break
    rings = [
        [
            [shapely.get_coordinates(ring)[:-1].round().astype(int) for ring in shapely.get_rings(part)]
            for part in shapely.get_parts(polygon)
        ]
        for polygon in simple
    ]
    xs, ys = ([[[ring[:, k].tolist() for ring in part] for part in parts] for parts in rings] for k in (0, 1))
    return xs, ys


def _colouring(view: View) -> tuple[str, Any]:
    """What the pointer calls a value, and how values become colours."""
    if view.painter == "maps.groups":
        _, labels, touching, *_ = view.arguments
        palette = [to_hex(colour) for colour in group_colours(labels, touching)]
        return "Group", models.LinearColorMapper(palette=palette, low=-0.5, high=len(palette) - 0.5)
    *_, legend, scale, colours = view.arguments
    kind = models.LogColorMapper if scale.logarithmic else models.LinearColorMapper
    return legend, kind(palette=_palette(colours, 64), low=scale.low, high=scale.high, nan_color="#dddddd")


def _plot(
    view: View, index: int, plane: _Plane, sources: dict[Layer, Any], ranges: list[Any], shape: float
) -> Any:
    layer, values, *_ = view.arguments
    legend, mapper = _colouring(view)
    wheel = models.WheelZoomTool(maintain_focus=False)
    buttons = [models.ZoomInTool(factor=0.4), models.ZoomOutTool(factor=0.4), models.ResetTool()]
    plot: Any = figure(
        x_range=ranges[0], y_range=ranges[1], tools=[models.PanTool(visible=False), wheel, *buttons]
    )
    plot.update(sizing_mode="stretch_both", min_border=0, toolbar_inner=True, outline_line_color=None)
    plot.toolbar.update(
        logo=None, active_scroll=wheel, stylesheets=[":host { background: none !important; }"]
    )
    plot.axis.visible = plot.grid.visible = wheel.visible = False
    if layer.is_image:
        image, (west, east, south, north) = as_image(layer, values)
        x, y, dw, dh = np.array([*([west, south] - plane.corner), east - west, north - south]) / plane.step
        mapper.nan_color = "rgba(0, 0, 0, 0)"
        drawn = plot.image([image.astype(np.float32)], x=x, y=y, dw=dw, dh=dh, color_mapper=mapper)
        rows = [(legend, _shown("image", values))]
    else:
        source, rows = sources[layer], [("", "@name")]
        for k, (label, column) in enumerate([(legend, values), *view.details.items()]):
            column = np.asarray(column, dtype=float)[~shapely.is_missing(layer.shapes)]
            is_short = np.nanmax(np.abs(column), initial=0) < 1e6  # Single precision has 7 digits.
            source.data[f"v{index}_{k}"] = column.astype(np.float32) if is_short else column
            rows.append((label, _shown(f"v{index}_{k}", column)))
        if view.painter == "maps.groups":
            rows = rows[:1]  # The name says which group it is.
        fill, count = {"field": f"v{index}_0", "transform": mapper}, len(source.data["name"])
        if "xs" in source.data:
            edge = "white" if layer.outlined and count < 700 else fill
            drawn = plot.multi_polygons(
                "xs", "ys", source=source, fill_color=fill, line_color=edge, line_width=0.5
            )
        else:
            dot = float(np.clip(330 / np.sqrt(count * shape), 3.5, 11))
            drawn = plot.scatter("x", "y", source=source, size=dot, fill_color=fill, line_color=None)
    plot.add_tools(
        models.HoverTool(
            renderers=[drawn], tooltips=rows, visible=False, point_policy="follow_mouse", limit=3
        )
    )
    if plane.unit:
        plot.add_layout(
            ScaleBar(
                unit=plane.unit,
                location="bottom_left",
                background_fill_alpha=0.7,
                border_line_color=None,
                bar_length=0.2,
            )
        )
    return plot


def _shown(field: str, values: Array) -> str:
    """A tooltip's field, with three digits of a typical value."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = (
        int(np.clip(2 - np.floor(np.log10(np.median(sizes))), 0, 12))
        if len(sizes) and (sizes % 1).any()
        else 0
    )
    return f"@{field}{{0,0{'.' + '0' * decimals if decimals else ''}}}"


def _palette(name: str, count: int) -> list[str]:
    return [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, count))]


def _ticks(scale: Scale) -> list[tuple[float, str]]:
    ends = np.array([scale.low, scale.high])
    if scale.logarithmic:
        marks = np.array([float(f"{x:.1g}") for x in np.geomspace(scale.low, scale.high, 5)])
        along = np.log(marks / scale.low) / np.log(scale.high / scale.low)
    else:
        marks = np.asarray(MaxNLocator(5).tick_values(*ends)).round(12)
        along = (marks - scale.low) / (scale.high - scale.low)
    return [
        (100 * at, number(mark, 8)) for at, mark in zip(along, marks, strict=True) if -1e-9 <= at <= 1 + 1e-9
    ]
