"""What a result shows, as plain data. Nothing here loads a plotting library."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialzoo.base.arrays import Array


@dataclass(frozen=True)
class Layer:
    """Projected points or polygons. A missing one is skipped."""

    shapes: Array
    unit: str
    outlined: bool = True


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    logarithmic: bool = False


@dataclass(eq=False)
class View:
    """One picture: a function of `charts` or `maps` by name, and what it takes after the axes."""

    painter: str
    arguments: tuple[Any, ...]
    caption: str = ""
    image: str | None = None  # Kept once drawn, for the pages that share it.


def chart(name: str, *arguments: Any, caption: str = "") -> View:
    return View(f"charts.{name}", arguments, caption)


def shaded(
    layer: Layer,
    values: Array,
    title: str,
    legend: str,
    scale: Scale | None = None,
    colours: str = "viridis",
    caption: str = "",
) -> View:
    """A map of values."""
    return View(
        "maps.values", (layer, values, title, legend, scale or common_scale([values]), colours), caption
    )


@dataclass
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    views: list[View] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.notes = [note for note in self.notes if note not in self.warnings]


def common_scale(sets: Sequence[Array], skewed: bool = False) -> Scale:
    """One colour scale for maps that are compared. The outermost values do not stretch it."""
    values = np.concatenate(sets)
    values = values[np.isfinite(values)]
    tail = 0.01 if len(values) > 100 else 0
    low, high = np.quantile(values, [tail, 1 - tail]) if len(values) else (0, 1)
    if skewed and low >= 0 and high > 20 * np.median(values) > 0:
        return Scale(max(low, high / 1e4), high, logarithmic=True)
    margin = 0.05 * (abs(high) or 1) if np.isclose(low, high, rtol=1e-9, atol=0) else 0
    return Scale(low - margin, high + margin)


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
