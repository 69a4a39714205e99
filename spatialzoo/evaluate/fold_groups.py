"""The rows that are held out together: those of a location, or of a group that the user names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.observations import Observations


@dataclass(frozen=True)
class FoldGroups:
    """`of_row` numbers them from 0, for each usable row. `column` is None where they are the locations."""

    of_row: Array
    column: str | None
    notes: list[str]

    @classmethod
    def of_locations(cls, data: Observations) -> "FoldGroups":
        place = data.place
        places = place.max() + 1
        note = f"The {len(data):,} rows lie at {places:,} locations, and each location is held out whole."
        return cls(place, None, [note] if data.shares_places else [])

    @classmethod
    def by_column(cls, data: Observations, name: str) -> "FoldGroups":
        """Groups that share a location count as one, since a location is never divided."""
        require(isinstance(name, str), f"--fold-by takes the name of one column; got {name!r}.")
        column = data.table.column(name)
        require(column != data.schema.response, f"--fold-by cannot be the response, {column!r}.")
        labels = data.table.categories(column)
        if (blank := data.usable & (labels == "")).any():
            raise data.table.fault(column, blank, "--fold-by needs a group for every row.")
        group, names = pd.factorize(labels[data.usable], sort=True)
        require(len(names) > 1, f"--fold-by needs two groups or more, and {column!r} has one value.")
        joined = _joined_by_locations(group, data.place)
        count = joined.max() + 1
        require(
            count > 1,
            f"--fold-by {column} leaves nothing to hold out: its {len(names):,} groups share locations, "
            "and a location is never divided.",
        )
        note = (
            f"Groups of {column!r} that share a location are held out together, so its {len(names):,} "
            f"groups count as {count:,}."
        )
        return cls(joined, column, [note] if count < len(names) else [])

    @property
    def count(self) -> int:
        return int(self.of_row.max() + 1)

    @property
    def noun(self) -> str:
        return "group" if self.column else "location"

    @property
    def what(self) -> str:
        """What there are `count` of, for messages."""
        if self.column:
            return f"groups of {self.column!r} that can be held out apart"
        return "locations" if self.count < len(self.of_row) else "usable rows"

    def centres(self, xy: Array) -> Array:
        """(groups, 2), from the rows' points. A median leaves a single location exactly where it is."""
        return np.asarray(pd.DataFrame(xy).groupby(self.of_row).median())


def _joined_by_locations(group: Array, place: Array) -> Array:
    """Each row's connected component, in the graph that links a group to its locations."""
    groups = group.max() + 1
    nodes = groups + place.max() + 1
    links = scipy.sparse.coo_array((np.ones(len(group)), (group, groups + place)), shape=(nodes, nodes))
    return np.asarray(scipy.sparse.csgraph.connected_components(links, directed=False)[1][group])
