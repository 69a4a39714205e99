"""The groups of rows that `predict --by` sums over."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialzoo.base.arrays import Array, members_of
from spatialzoo.base.errors import listed, plural, require
from spatialzoo.base.progress import warn
from spatialzoo.io.table import Table

EVERY_ROW = "all"


@dataclass(frozen=True)
class Groups:
    """`keys` has a row for each group, in sorted order. `of_row` is −1 for a row that names none."""

    keys: pd.DataFrame
    of_row: Array

    @classmethod
    def of(cls, table: Table, names: list[str]) -> "Groups":
        """By these columns. "all" makes one group, unless a column has that name."""
        if names == [EVERY_ROW] and not table.find(EVERY_ROW):
            return cls(pd.DataFrame({"group": [EVERY_ROW]}), np.zeros(len(table.frame), dtype=int))
        columns = list(dict.fromkeys(map(table.column, names)))
        ranks = np.column_stack([_ranks(table.categories(column)) for column in columns])
        named = np.flatnonzero((ranks >= 0).all(axis=1))
        quoted = listed(list(map(repr, columns)))
        require(len(named), f"No row of {table.name} has a value of {quoted}.")
        if len(named) < len(ranks):
            warn(f"{plural(len(ranks) - len(named), 'row')} left out: no value of {quoted}.")
        of_row = np.full(len(ranks), -1)
        _, first, of_row[named] = np.unique(ranks[named], axis=0, return_index=True, return_inverse=True)
        return cls(pd.DataFrame(table.frame[columns]).iloc[named[first]].reset_index(drop=True), of_row)

    def __len__(self) -> int:
        return len(self.keys)

    def totals(self, values: Array) -> Array:
        named = self.of_row >= 0
        return np.bincount(self.of_row[named], values[named], len(self))

    def coverage(self, weight: Array, covered: Array, is_stated: bool) -> tuple[Array, Array]:
        """The share of each group's weight that was predicted, and whether it lacks any whole row.

        A row whose weight is unknown counts as one of average weight.
        """
        is_unknown = np.isnan(weight) if is_stated else covered == 0
        weight = np.where(is_unknown, 0, weight)
        usual = self.totals(weight) / np.maximum(self.totals(~is_unknown), 1)
        weight = np.where(is_unknown, usual[self.of_row], weight)
        weight = np.where(self.totals(weight)[self.of_row] > 0, weight, 1.0)
        share = self.totals(weight * covered) / self.totals(weight)
        return share.round(9), self.totals((covered == 0) & (weight > 0)) > 0

    def table(self, geometry: gpd.GeoSeries | None) -> Table:
        """The keys, with the union of each group's rows if they have a `geometry`."""
        if geometry is None:
            return Table(self.keys, "The groups")
        shapes = np.array(geometry.values, dtype=object)
        unions = [shapely.union_all(shapes[rows]) for rows in members_of(self.of_row + 1)[1:]]
        return Table(gpd.GeoDataFrame(self.keys, geometry=unions, crs=geometry.crs), "The groups")


def _ranks(text: Array) -> Array:
    """Each cell's place in sorted order, by number if all are numbers; −1 where it is blank."""
    codes, distinct = pd.factorize(np.where(text == "", np.array(None), text), sort=True)
    numbers = pd.to_numeric(pd.Series(distinct), errors="coerce").to_numpy(dtype=float)
    if not len(numbers) or np.isnan(numbers).any():
        return np.asarray(codes)
    return np.where(codes < 0, -1, np.argsort(np.argsort(numbers, kind="stable"))[codes])
