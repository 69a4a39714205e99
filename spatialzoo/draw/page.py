"""Views as pictures, and sections as one HTML file."""

from functools import cache

import jinja2

from spatialzoo import __version__
from spatialzoo.base.workers import run_tasks
from spatialzoo.draw import charts, maps
from spatialzoo.draw.figures import Picture, data_uri, panels
from spatialzoo.draw.views import Section, View, cell

_PAINTERS = {"charts": charts, "maps": maps}
_FEWEST_TO_SHARE_OUT = 20


def figure_of(views: list[View]) -> Picture:
    """Side by side."""
    figure, axes = panels(len(views))
    for ax, view in zip(axes, views, strict=True):
        module, name = view.painter.split(".")
        getattr(_PAINTERS[module], name)(ax, *view.arguments)
    return figure


def _image(view: View) -> str:
    return data_uri(figure_of([view]))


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


def render(title: str, sections: list[Section]) -> str:
    draw_all([view for section in sections for view in section.views])
    return _templates().get_template("page.html").render(title=title, sections=sections, version=__version__)


def render_fragment(section: Section) -> str:
    return _templates().get_template("section.html").render(section=section)
