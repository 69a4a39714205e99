"""A partition of the plane into clusters."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require
from spatialzoo.draw.display import Displayable
from spatialzoo.draw.views import Layer, Section, View, chart
from spatialzoo.space.adjacency import voronoi_edges
from spatialzoo.space.blocks import Grid
from spatialzoo.space.projection import PLANE, Projection

DIFFERENCES, LABELS, BLOCKS = "finite differences", "labels", "blocks"
_ORIGINS = {
    DIFFERENCES: "Locations were clustered by finite differences (Heaton, Christensen and Terres 2017).",
    LABELS: "The clusters were given by the user.",
    BLOCKS: "The domain was cut into equal rectangles, without regard to the response.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Partition(Displayable):
    """Clusters of a set of rows. Any other location takes the cluster of its nearest site.

    Attributes:
        labels: The cluster of each usable row, from 0.
        curve: The criterion against K, if K was chosen by a rule.
        boundaries: For a fit's partition: each pair of neighbouring sites, and the share of
            posterior draws in which a boundary separates them.
        notes: What the cap, the floor or the rule did.
        origin: What made the clusters: "finite differences", the user's "labels", or rectangular
            "blocks". None if that is not known.
        uncapped: Each site's cluster had there been no cap on size, where a cap could matter.
    """

    xy: Array
    labels: Array
    sites: Array
    site_labels: Array
    projection: Projection = PLANE
    curve: pd.DataFrame | None = None
    boundaries: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    origin: str | None = None
    uncapped: Array | None = None

    @classmethod
    def from_labels(cls, xy: Array, labels: Array) -> "Partition":
        """A user's own clusters. Rows at one location must agree."""
        codes = pd.factorize(labels, sort=True)[0]
        require((codes >= 0).all(), "The partition leaves some rows without a cluster.")
        sites, first, site = np.unique(xy, axis=0, return_index=True, return_inverse=True)
        agree = (codes[first][site.ravel()] == codes).all()
        require(agree, "The partition puts rows at one location into different clusters.")
        return cls(xy, codes, sites, codes[first], origin=LABELS)

    @classmethod
    def whole(cls, xy: Array) -> "Partition":
        return cls(xy, np.zeros(len(xy), dtype=int), xy.min(axis=0)[None], np.zeros(1, dtype=int))

    @classmethod
    def of_blocks(cls, xy: Array, max_size: int, side: int = 3) -> "Partition":
        """`side` by `side` rectangles, or more where one would hold over `max_size` locations."""
        grid, places = Grid.over(xy, side), np.unique(xy, axis=0)
        while np.bincount(grid.cell_of(places)).max() > max_size and side < 500:
            side += 1 + side // 50
            grid = Grid.over(xy, side, square_cells=True)
        cells, labels = np.unique(grid.cell_of(xy), return_inverse=True)
        whole = np.zeros(len(cells), dtype=int)
        return cls(xy, labels, grid.centres(cells), np.arange(len(cells)), origin=BLOCKS, uncapped=whole)

    @property
    def method(self) -> str:
        """A sentence on what made the clusters."""
        return _ORIGINS.get(self.origin or "", "How the clusters were made is not recorded.")

    @property
    def sizes(self) -> Array:
        """The number of rows in each cluster."""
        return np.bincount(self.labels)

    def assign(self, xy: Array) -> Array:
        """The cluster of each of these projected points."""
        return np.asarray(self.site_labels[KDTree(self.sites).query(xy)[1]])

    def map(self, rows: Layer, title: str) -> View:
        sizes, touching = self.sizes, self.site_labels[voronoi_edges(self.sites)]
        caption = f"{len(sizes)} clusters of {sizes.min():,} to {sizes.max():,} rows."
        return View("maps.groups", (rows, self.labels, touching, title, True), caption)

    def views(self) -> list[View]:
        unit = self.projection.unit
        names = np.char.add("Cluster ", self.labels.astype(str))
        found = [self.map(Layer(shapely.points(self.xy), unit, names=names), "Clusters")]
        if self.curve is not None:
            caption = "The criterion at each number of clusters."
            found.append(chart("choice_of_k", self.curve, len(self.sizes), caption=caption))
        if (table := self.boundaries) is not None:
            drawn = self.sites, table[["site", "neighbour"]].to_numpy(), table["probability"].to_numpy(), unit
            found.append(View("maps.boundaries", drawn, "Each posterior draw was clustered by itself."))
        return found

    def section(self, title: str = "Partition") -> Section:
        sizes = self.sizes
        text = (
            f"{sizes.sum():,} rows lie in {len(sizes)} clusters, of {sizes.min():,} to {sizes.max():,} rows."
        )
        return Section(title, [text], notes=self.notes)

    def __repr__(self) -> str:
        sizes = self.sizes
        return f"<Partition into {plural(len(sizes), 'cluster')} of {sizes.min()} to {sizes.max()} rows>"
