"""The look of every picture, and its way into a page."""

import base64
import io
import textwrap
import warnings
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, ScalarFormatter
from PIL import Image

from spatialzoo.base.progress import printable
from spatialzoo.base.words import number

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999")
BLUE, ORANGE, GREY = PALETTE[0], PALETTE[1], "#777777"
PANEL_INCHES = 4.4, 3.3
_DPI = 120
TICKS = FuncFormatter(lambda value, _: number(0 if abs(value) < 1e-13 else value, 8).replace("-", "−"))


class Picture(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot is loaded."""

    def _repr_png_(self) -> bytes:
        return png(self)


def panels(count: int = 1, inches: tuple[float, float] = PANEL_INCHES) -> tuple[Picture, Sequence[Axes]]:
    figure = Picture(figsize=(inches[0] * count, inches[1]), layout="compressed")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    return figure, axes


def plain(text: object, width: int = 44) -> str:
    """Users' text for a label: short, and never read as mathematics."""
    return textwrap.fill(printable(str(text))[: 2 * width], width).replace("$", r"\$")


def label(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_title(plain(title), fontsize=10, loc="left")
    ax.set_xlabel(plain(x), fontsize=9)
    ax.set_ylabel(plain(y, 34), fontsize=9)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(TICKS)


def png(figure: Figure, dpi: int = _DPI) -> bytes:
    """In 256 colours, which makes a report about a third of the size."""
    canvas, small = FigureCanvasAgg(figure), io.BytesIO()
    figure.set_dpi(dpi)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        pixels, size = canvas.print_to_buffer()  # savefig would draw it twice.
    Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        small, "png"
    )
    return small.getvalue()


def data_uri(figure: Figure, dpi: int = _DPI) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure, dpi)).decode()
