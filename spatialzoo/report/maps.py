"""Maps of values and of clusters, at points or on polygons."""

from collections.abc import Sequence

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree
from shapely.plotting import patch_from_polygon

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.partition.partition import Partition
from spatialzoo.report.figures import PALETTE, label, plain
from spatialzoo.space.adjacency import graph_of, voronoi_edges
from spatialzoo.space.places import centres, is_point

_NO_VALUE = "#dddddd"


class Layer:
    """Shapes that are made ready once, to be drawn with several sets of values."""

    def __init__(self, shapes: Array, unit: str, outlined: bool = True) -> None:
        self.rows = np.flatnonzero(~shapely.is_missing(shapes))
        shapes = shapes[self.rows]
        self.xy, self.unit, self.bounds = centres(shapes), unit, shapely.total_bounds(shapes)
        self.outlined = outlined and len(shapes) < 700
        self.paths = None
        if not is_point(shapes).any():
            pixel = np.max(self.bounds[2:] - self.bounds[:2]) / 1500
            simple = shapely.orient_polygons(shapely.simplify(shapes, pixel))
            self.paths = [patch_from_polygon(shape).get_path() for shape in simple]

    def paint(self, ax: Axes, colours: Array, title: str) -> None:
        """`colours` has a row for each of the shapes that the layer was given."""
        colours = colours[self.rows]
        if self.paths is None:
            size = np.clip(22_000 / len(colours), 0.6, 30)
            ax.scatter(
                self.xy[:, 0], self.xy[:, 1], c=colours, s=size, linewidths=0, marker="s" if size < 4 else "o"
            )
        else:
            edges = "white" if self.outlined else colours
            ax.add_collection(
                PathCollection(self.paths, facecolors=colours, edgecolors=edges, linewidths=0.3)
            )
            ax.update_datalim(self.bounds.reshape(2, 2))
            ax.autoscale_view()
        ax.set_aspect("equal")
        ax.ticklabel_format(style="plain", useOffset=False)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(3))
        label(ax, title, f"East ({self.unit})", f"North ({self.unit})")

    def show(
        self,
        ax: Axes,
        values: Array,
        title: str,
        legend: str,
        scale: Normalize | None = None,
        colours: str = "viridis",
    ) -> None:
        mapping = ScalarMappable(scale or common_scale([values]), colours)
        mapping.set_cmap(mapping.cmap.with_extremes(bad=_NO_VALUE))
        shown = np.ma.masked_invalid(np.clip(values, mapping.norm.vmin, None))
        self.paint(ax, np.asarray(mapping.to_rgba(shown)), title)
        low, high = (values < mapping.norm.vmin).any(), (values > mapping.norm.vmax).any()
        extend = ("neither", "min", "max", "both")[low + 2 * high]
        bar = ax.figure.colorbar(mapping, ax=ax, extend=extend, aspect=18)
        bar.set_label(plain(legend, 28), fontsize=9)
        bar.ax.tick_params(labelsize=8)


def common_scale(sets: Sequence[Array], skewed: bool = False) -> Normalize:
    """One colour scale for maps that are compared. The outermost values do not stretch it."""
    values = np.concatenate(sets)
    values = values[np.isfinite(values)]
    tail = 0.01 if len(values) > 100 else 0
    low, high = np.quantile(values, [tail, 1 - tail]) if len(values) else (0, 1)
    margin = 0.05 * (abs(high) or 1) * np.isclose(low, high, rtol=1e-9, atol=0)
    if skewed and low >= 0 and high > 20 * np.median(values) > 0:
        return LogNorm(max(low, high / 1e4), high)
    return Normalize(low - margin, high + margin)


def distinct_colours(labels: Array, edges: Array) -> Array:
    """A colour for each label, unlike those that it touches. `edges` joins positions in `labels`."""
    graph = graph_of(labels[edges], labels.max() + 1)
    chosen = np.full(labels.max() + 1, -1)
    for k in range(len(chosen)):
        taken = set(chosen[graph.indices[graph.indptr[k] : graph.indptr[k + 1]]].tolist())
        options = [(k + step) % len(PALETTE) for step in range(len(PALETTE))]
        chosen[k] = next((option for option in options if option not in taken), options[0])
    return np.asarray(to_rgba_array(PALETTE)[chosen])


def clusters(ax: Axes, partition: Partition, unit: str, title: str) -> None:
    colours = distinct_colours(partition.site_labels, voronoi_edges(partition.sites))
    Layer(shapely.points(partition.xy), unit).paint(ax, colours[partition.labels], title)
    for k, rows in enumerate(members_of(partition.labels) if len(colours) <= 30 else []):
        own = partition.xy[rows]
        middle = own[KDTree(own).query(own.mean(axis=0))[1]]
        halo = [withStroke(linewidth=2.5, foreground="white")]
        ax.annotate(str(k), middle, ha="center", va="center", fontsize=9, path_effects=halo)


def boundaries(ax: Axes, partition: Partition, unit: str) -> None:
    """A stroke between each pair of neighbouring sites, darker where more draws part them."""
    assert partition.boundaries is not None
    table = partition.boundaries.sort_values("probability")
    first, second = (partition.sites[table[name].to_numpy()] for name in ("site", "neighbour"))
    length = np.linalg.norm(second - first, axis=1, keepdims=True)
    across = (second - first)[:, ::-1] * [1, -1] / length * np.minimum(length, np.median(length)) / 2
    strokes = np.stack([(first + second) / 2 + side * across for side in (-1, 1)], axis=1)
    title = "How sure each boundary is"
    Layer(shapely.points(partition.sites), unit).paint(ax, np.zeros((len(partition.sites), 4)), title)
    near = length[:, 0] < 3 * np.median(length)
    lines = LineCollection(list(strokes[near]), cmap="Blues", norm=Normalize(0, 1), linewidths=2)
    lines.set_array(table["probability"].to_numpy()[near])
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax).set_label("Share of draws", fontsize=9)
