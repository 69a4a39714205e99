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
_MAP_INCHES = 6.4
ZOOM = "On screen, the maps zoom and move together, and show values under the pointer."


def figure_of(views: list[View], inches: tuple[float, float] = PANEL_INCHES) -> Picture:
    """Side by side."""
    figure, axes = panels(len(views), inches)
    for ax, view in zip(axes, views, strict=True):
        module, name = view.painter.split(".")
        getattr(_PAINTERS[module], name)(ax, *view.arguments)
    return figure


def _image(view: View) -> str:
    if not view.is_map:
        return data_uri(figure_of([view]))
    first = view.arguments[0]
    west, south, east, north = shapely.total_bounds(
        first.shapes if isinstance(first, Layer) else shapely.points(first)
    )
    height = float(np.clip(4.6 * (north - south) / max(east - west, 1e-300) + 0.9, 3.2, 5.6))
    return data_uri(figure_of([view], (_MAP_INCHES, height)))


def draw_all(views: list[View]) -> None:
    pending = list(dict.fromkeys(view for view in views if view.image is None))
    tasks, light = [(view,) for view in pending], len(pending) < _FEWEST_TO_SHARE_OUT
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
    draw_all([view for section in sections for view in section.views])
    shaded = [view for x in sections if not x.status for view in x.views if view.painter == "maps.values"]
    maps, script, shape = live.live_maps(shaded) if shaded else ({}, "", 1.0)
    scripts = [live.library(), script, "document.body.classList.add('scripted');"] if maps else []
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
