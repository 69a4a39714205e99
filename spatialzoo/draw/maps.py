"""Maps of values and of groups, at points or on polygons."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, NullFormatter
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.draw.figures import PALETTE, TICKS, label, plain
from spatialzoo.draw.pixels import as_image
from spatialzoo.draw.views import Layer, Scale
from spatialzoo.space.adjacency import graph_of
from spatialzoo.space.places import centres, is_point

_NO_VALUE = "#dddddd"
_MOST_OUTLINED, _MOST_NUMBERED = 700, 30


def _paths(polygons: Array) -> list[Path]:
    """Simplified to about a pixel."""
    pixel = np.ptp(shapely.total_bounds(polygons).reshape(2, 2), axis=0).max() / 1500
    parts, polygon = shapely.get_parts(
        shapely.orient_polygons(shapely.simplify(polygons, pixel)), return_index=True
    )
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
    return [Path(xy[at], codes[at]) for at in members_of(polygon[part[ring]], len(polygons))]


def _paint(ax: Axes, layer: Layer, colours: Array, title: str) -> None:
    """`colours` has a row for each of the layer's shapes."""
    present = ~shapely.is_missing(layer.shapes)
    shapes, colours = layer.shapes[present], colours[present]
    if layer.is_image:
        row, extent = as_image(layer, np.cumsum(present) - 1)
        image = np.vstack([colours, np.zeros(4)])[np.nan_to_num(row, nan=-1).astype(int)]
        ax.imshow(image, extent=extent, origin="lower", interpolation="nearest")
    elif is_point(shapes).any():
        xy, size = centres(shapes), np.clip(6_000 * ax.bbox.width / ax.figure.dpi / len(colours), 0.6, 40)
        ax.scatter(xy[:, 0], xy[:, 1], c=colours, s=size, linewidths=0, marker="s" if size < 4 else "o")
    else:
        edges = "white" if layer.outlined and len(shapes) < _MOST_OUTLINED else colours
        paths = PathCollection(_paths(shapes), facecolors=colours, edgecolors=edges, linewidths=0.3)
        ax.add_collection(paths, autolim=False)
        ax.update_datalim(shapely.total_bounds(shapes).reshape(2, 2))
        ax.autoscale_view()
    ax.set_aspect("equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(3))
    label(ax, title, f"East ({layer.unit})", f"North ({layer.unit})")


def values(ax: Axes, layer: Layer, shown: Array, title: str, legend: str, scale: Scale, colours: str) -> None:
    mapping = ScalarMappable((LogNorm if scale.logarithmic else Normalize)(scale.low, scale.high), colours)
    mapping.set_cmap(mapping.cmap.with_extremes(bad=_NO_VALUE))
    _paint(
        ax, layer, np.asarray(mapping.to_rgba(np.ma.masked_invalid(np.clip(shown, scale.low, None)))), title
    )
    passes = bool((shown < scale.low).any()), bool((shown > scale.high).any())
    extend = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(passes, "neither")
    bar = ax.figure.colorbar(mapping, ax=ax, extend=extend, aspect=18, format=TICKS)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.set_label(plain(legend, 28), fontsize=9)
    bar.ax.tick_params(labelsize=8)


def group_colours(labels: Array, touching: Array) -> Array:
    """Each group gets a colour unlike its neighbours'. `touching` holds pairs of labels."""
    graph = graph_of(touching, labels.max() + 1)
    chosen = np.full(labels.max() + 1, -1)
    for k in range(len(chosen)):
        taken = set(chosen[graph.indices[graph.indptr[k] : graph.indptr[k + 1]]].tolist())
        options = [(k + step) % len(PALETTE) for step in range(len(PALETTE))]
        chosen[k] = next((option for option in options if option not in taken), options[0])
    return to_rgba_array(PALETTE)[chosen]


def groups(
    ax: Axes, layer: Layer, labels: Array, touching: Array, title: str, numbered: bool = False
) -> None:
    colours = group_colours(labels, touching)
    _paint(ax, layer, colours[labels], title)
    for k, rows in enumerate(members_of(labels) if numbered and len(colours) <= _MOST_NUMBERED else []):
        own = centres(layer.shapes[rows])
        middle = own[KDTree(own).query(own.mean(axis=0))[1]]
        halo = [withStroke(linewidth=2.5, foreground="white")]
        ax.annotate(str(k), middle, ha="center", va="center", fontsize=9, path_effects=halo)


def boundaries(ax: Axes, sites: Array, pairs: Array, probability: Array, unit: str) -> None:
    """A stroke between each pair of neighbouring sites, darker where more draws separate them."""
    order = np.argsort(probability)
    first, second = sites[pairs[order].T]
    length = np.linalg.norm(second - first, axis=1, keepdims=True)
    across = (second - first)[:, ::-1] * [1, -1] / length * np.minimum(length, np.median(length)) / 2
    strokes = np.stack([(first + second) / 2 + side * across for side in (-1, 1)], axis=1)
    _paint(ax, Layer(shapely.points(sites), unit), np.zeros((len(sites), 4)), "How sure each boundary is")
    near = length[:, 0] < 3 * np.median(length)
    lines = LineCollection(list(strokes[near]), cmap="Blues", norm=Normalize(0, 1), linewidths=2)
    lines.set_array(probability[order][near])
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax).set_label("Share of draws", fontsize=9)
