"""Views as pictures, and sections as one HTML file."""

import base64
import hashlib
from dataclasses import replace
from functools import cache

import jinja2
import numpy as np
import shapely

from spatialzoo import __version__
from spatialzoo.base.workers import run_tasks
from spatialzoo.draw import charts, maps
from spatialzoo.draw.figures import PANEL_INCHES, Picture, data_uri, panels
from spatialzoo.draw.views import Layer, Section, View, cell

_PAINTERS = {"charts": charts, "maps": maps}
_FEWEST_TO_SHARE_OUT = 20
_WITH_LONG_TICKS = ("charts.gaps", "charts.shares", "charts.criterion", "charts.covariance", "charts.against")
_START = "Bokeh.logger.set_level('warn'); document.body.classList.add('scripted');\n"
_MAP_INCHES, _MAP_DPI = 6.4, 105
ZOOM = "On screen, the maps zoom and move together, and show values under the pointer."


def figure_of(views: list[View], inches: tuple[float, float] = PANEL_INCHES) -> Picture:
    """Side by side."""
    figure, axes = panels(len(views), inches)
    for ax, view in zip(axes, views, strict=True):
        module, name = view.painter.split(".")
        getattr(_PAINTERS[module], name)(ax, *view.arguments)
    return figure


def _image(view: View, is_large: bool) -> str:
    if view.is_map and not is_large:
        return data_uri(figure_of([view]), _MAP_DPI)
    if not view.is_map:
        figure = figure_of([view])
        if view.painter not in _WITH_LONG_TICKS:  # Fixed margins halve the time that a chart takes.
            figure.set_layout_engine(None)
            figure.subplots_adjust(left=0.2, right=0.96, bottom=0.16, top=0.88)
        return data_uri(figure)
    first = view.arguments[0]
    west, south, east, north = shapely.total_bounds(
        first.shapes if isinstance(first, Layer) else shapely.points(first)
    )
    height = float(np.clip(4.6 * (north - south) / max(east - west, 1e-300) + 0.9, 3.2, 5.6))
    return data_uri(figure_of([view], (_MAP_INCHES, height)), _MAP_DPI)


def _draw_all(sections: list[Section]) -> None:
    pending = {view: not x.status for x in sections for view in x.views if view.image is None}
    tasks, light = list(pending.items()), len(pending) < _FEWEST_TO_SHARE_OUT
    for view, image in zip(pending, run_tasks(_image, tasks, "Drawing", light=light), strict=True):
        view.image = image


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spatialzoo.draw"), autoescape=True, trim_blocks=True
    )
    environment.filters["cell"] = cell
    return environment


def _captions(sections: list[Section]) -> dict[View, str]:
    """Each explanation once: where it is first met, or in a section's own notes."""
    told, captions = {note for section in sections for note in section.notes}, {}
    for view in (view for section in sections for view in section.views):
        if view.caption not in told:
            captions[view] = view.caption
            told.add(view.caption)
    return captions


def render(title: str, sections: list[Section]) -> str:
    """The first section fills the first screen, with its one view beside it."""
    from spatialzoo.draw import live  # Bokeh is slow to load, and a notebook's display needs none.

    lead, *rest = sections
    rest += [Section("Notes", notes=lead.notes)] * bool(lead.notes)
    sections = [replace(lead, notes=[]), *(x for x in rest if x.text or x.tables or x.views or x.notes)]
    _draw_all(sections)
    mapped = [view for x in sections if not x.status for view in x.views if view.painter in live.PAINTERS]
    maps, script, shape = live.live_maps(mapped) if mapped else ({}, "", 1.0)
    scripts = [live.library(), _START + script] if maps else []
    # The page's policy lets these scripts run, and no other.
    hashes = [base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in scripts]
    parts = {
        "maps": maps,
        "shape": shape,
        "scripts": scripts,
        "hashes": hashes,
        "captions": _captions(sections),
    }
    return (
        _templates()
        .get_template("page.html")
        .render(title=title, sections=sections, version=__version__, **parts)
    )


def render_fragment(section: Section) -> str:
    return _templates().get_template("section.html").render(section=section, maps={}, captions={})
