"""What a result shows, as plain data. Nothing here loads a plotting library."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.base.words import number

MOST_SHAPES = 12_000  # More are drawn as an image.


@dataclass(frozen=True, eq=False)
class Layer:
    """Projected points or polygons. A missing one is skipped. `are_cells` if they are a raster's."""

    shapes: Array
    unit: str
    outlined: bool = True
    names: Array | None = None
    are_cells: bool = False

    @property
    def is_image(self) -> bool:
        return self.are_cells or len(self.shapes) > MOST_SHAPES

    # It goes to a worker with each map, and shapes travel far faster together than one by one.
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"shapes": shapely.to_wkb(self.shapes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, shapes=shapely.from_wkb(state["shapes"]))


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
    details: dict[str, Array] = field(default_factory=dict)  # Further values for under the pointer.

    @property
    def is_map(self) -> bool:
        return self.painter.startswith("maps.")

    @property
    def description(self) -> str:
        """For a reader who cannot see it: its title and labels."""
        labels = [x for x in self.arguments if isinstance(x, str)][:2]
        return f"{'Map' if self.is_map else 'Chart'}: {'; '.join(labels) or self.painter.partition('.')[2]}"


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
    """A table's `attrs` may hold a "caption". With a `status`, a section can fold, and does if `passed`."""

    title: str
    text: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    views: list[View] = field(default_factory=list)
    status: str = ""
    passed: bool = True

    def __post_init__(self) -> None:
        self.notes = [note for note in self.notes if note not in self.warnings]


def captioned(table: pd.DataFrame, caption: str) -> pd.DataFrame:
    table.attrs["caption"] = caption
    return table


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
        return number(float(value), 4, padded=True)
    return str(value)
