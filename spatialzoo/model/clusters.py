"""Clusters: blocks that have parameters of their own, and whose boundaries are uncertain."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialzoo.base.arrays import Array
from spatialzoo.base.progress import warn
from spatialzoo.io.table import Table
from spatialzoo.model.blocks import Blocks, add_boundaries, size_cap
from spatialzoo.model.data import ModelData
from spatialzoo.model.locations import Locations
from spatialzoo.observations import Observations
from spatialzoo.partition import membership
from spatialzoo.partition.labels import clusters_named, distinct_labels, read_labels
from spatialzoo.partition.of_observations import are_given, clusters_of, column_of


def add_clusters(clusters: "Clusters", observations: Observations, max_size: int | None, seed: int) -> None:
    """Find the partition that `clusters` will read, with at most `max_size` locations in each, and add it."""
    setup = clusters.data.setup
    transformed = observations.in_transformed_coordinates(setup.anisotropy)
    cap = size_cap(transformed.xy, max_size)
    add_boundaries(clusters, clusters_of(transformed, clusters.setting, cap, seed))
    if clusters.column is not None:
        labels = read_labels(observations.table, clusters.column)[observations.usable]
        setup.constants["cluster_label"] = "cluster", distinct_labels(labels)


class Clusters(Blocks):
    """Reads the partition of a clustered model.

    Args:
        data: The fitted rows.
        setting: The model's `clusters`.
        borrow: As for `Blocks`.
        membership: "soft" lets a new point near a boundary lie in either cluster. "nearest" does not.
    """

    def __init__(self, data: ModelData, setting: object, borrow: int | None, membership: str) -> None:
        super().__init__(data, borrow)
        self.setting = setting
        self.column = column_of(setting)
        self.are_given = are_given(setting)
        self.membership = membership

    @property
    def are_soft(self) -> bool:
        """Whether a new point's cluster can differ from draw to draw."""
        return self.membership == "soft" and len(self) > 1

    def named_in(self, table: Table, *, refuse_unseen: bool = True) -> Array | None:
        """Each new row's cluster, from the column that the fit was given; −1 where it is blank.

        None if the fit was given no column, or `table` lacks it. A label that no fitted row had is an
        InputError, or −1 without `refuse_unseen`, as held-out rows need.
        """
        if self.column is None or not table.find(self.column):
            return None
        labels = self.data.setup.get("cluster_label")
        if labels is None:
            warn(
                f"The column {self.column!r} is not used: this fit was saved without its clusters' labels, "
                "so each row's cluster is taken from the nearest data. Fit it again to use them."
            )
            return None
        return clusters_named(table, self.column, labels, refuse_unseen)

    def of_nodes(self, locations: Locations) -> Array:
        """(nodes,): each one's location's cluster where that is known, and otherwise its nearest site's."""
        nodes = locations.quadrature
        found = np.full(len(nodes.xy), -1) if locations.cluster is None else locations.cluster[nodes.owner]
        unknown = found < 0
        found[unknown] = self.partition.assign(nodes.xy[unknown])
        return found

    def candidates(self, locations: Locations, draws: int) -> tuple[Locations, Array]:
        """Each point once for each cluster that it may lie in, and each polygon once.

        Returns:
            Those locations; and (locations, draws), the one among them that each draw takes.
        """
        known = np.full(len(locations), -1) if locations.cluster is None else locations.cluster
        points = np.flatnonzero(locations.is_point)
        polygons = np.flatnonzero(~locations.is_point)
        xy = locations.rows(points).xy
        chances = self._chances(xy, known[points])
        tried = locations.rows(np.r_[points.repeat(np.diff(chances.indptr)), polygons])

        chosen = membership.by_draw(chances, draws)
        if locations.is_summed:
            uncertain = np.diff(chances.indptr) > 1
            chosen[uncertain] = self._shifted_by_site(chosen[uncertain], xy[uncertain])
        taken = np.empty((len(locations), draws), dtype=int)
        taken[points] = chosen
        taken[polygons] = chances.nnz + np.arange(len(polygons))[:, None]
        return replace(tried, cluster=np.r_[chances.indices, known[polygons]]), taken

    def _chances(self, xy: Array, known: Array) -> sparse.csr_array:
        """(points, clusters). A point whose cluster is known lies wholly in it."""
        unknown = known < 0
        certain = sparse.eye_array(len(self), format="csr")
        estimated = membership.chances(xy[unknown], self.partition.xy, self.partition.labels)
        row = known.copy()
        row[unknown] = len(self) + np.arange(unknown.sum())
        return sparse.vstack([certain, estimated], format="csr")[row]

    def _shifted_by_site(self, chosen: Array, xy: Array) -> Array:
        """Each point's draws, rotated by a lag that belongs to its nearest fitted row.

        A boundary's uncertainty is local. If all the points of a sum changed cluster in the same draws,
        a large polygon's interval would be too wide.
        """
        draws = chosen.shape[1]
        fitted = self.partition.xy
        nearest = KDTree(fitted).query(xy)[1]
        lag = np.random.default_rng(0).integers(draws, size=len(fitted))[nearest]
        return np.take_along_axis(chosen, (np.arange(draws) + lag[:, None]) % draws, axis=1)
