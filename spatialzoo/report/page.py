"""A report as sections of text, tables and pictures, and its one HTML file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from spatialzoo import __version__
from spatialzoo.report.figures import data_uri, panels

# A picture that is yet to be drawn: its caption, a function of the axes, and that function's arguments.
Drawing = tuple[Any, ...]


@dataclass(frozen=True)
class Panel:
    image: str
    caption: str

    @classmethod
    def of(cls, caption: str, draw: Callable[..., None], *arguments: Any) -> "Panel":
        """`draw` takes the axes, and then the arguments."""
        figure, (ax,) = panels()
        draw(ax, *arguments)
        return cls(data_uri(figure), caption)


@dataclass
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)


def cell(value: object) -> str:
    """
    >>> [cell(x) for x in (12345.678, 0.012345678, 1.0, 7, np.nan)]
    ['12,346', '0.01235', '1.000', '7', '–']
    """
    if pd.isna(value):
        return "–"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e12 or value == 0 else f"{value:#.4g}"
    return str(value)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spatialzoo.report"), autoescape=True, trim_blocks=True
    )
    environment.filters["cell"] = cell
    return environment


def render(title: str, sections: list[Section]) -> str:
    return _templates().get_template("page.html").render(title=title, sections=sections, version=__version__)


def render_fragment(section: Section) -> str:
    return _templates().get_template("section.html").render(section=section)
