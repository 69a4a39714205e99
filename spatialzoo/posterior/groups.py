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
    """The groups that some columns put a table's rows into.

    Attributes:
        keys: A row for each group, with its values of those columns, in sorted order.
        of_row: (rows,), each row's group, or −1 if one of its values is blank.
    """

    keys: pd.DataFrame
    of_row: Array

    @classmethod
    def of(cls, table: Table, names: list[str]) -> "Groups":
        """Group the rows by the columns with these `names`. "all" makes one group, unless it is a column."""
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
        _, first, group = np.unique(ranks[named], axis=0, return_index=True, return_inverse=True)
        of_row[named] = group
        keys = pd.DataFrame(table.frame[columns]).iloc[named[first]]
        return cls(keys.reset_index(drop=True), of_row)

    def __len__(self) -> int:
        return len(self.keys)

    def totals(self, values: Array) -> Array:
        """Sum `values`, (rows,), within each group, to give (groups,)."""
        named = self.of_row >= 0
        return np.bincount(self.of_row[named], values[named], len(self))

    def coverage(self, weight: Array, covered: Array, is_stated: bool) -> tuple[Array, Array]:
        """Return the share of each group's weight that was predicted, and whether it lacks a whole row.

        Args:
            weight: (rows,). A row whose weight is unknown counts as one of its group's average weight.
            covered: (rows,), the share of each row that was predicted.
            is_stated: Whether the user gave the weights, so that an unknown one is NaN. Otherwise a weight
                is unknown where nothing of its row was predicted.
        """
        is_unknown = np.isnan(weight) if is_stated else covered == 0
        weight = np.where(is_unknown, 0, weight)
        usual = self.totals(weight) / np.maximum(self.totals(~is_unknown), 1)
        weight = np.where(is_unknown, usual[self.of_row], weight)
        weight = np.where(self.totals(weight)[self.of_row] > 0, weight, 1.0)
        share = self.totals(weight * covered) / self.totals(weight)
        lacks_rows = self.totals((covered == 0) & (weight > 0)) > 0
        return share.round(9), lacks_rows

    def table(self, geometry: gpd.GeoSeries | None) -> Table:
        """Return the keys as a table. Given the rows' `geometry`, each group also has its rows' union."""
        if geometry is None:
            return Table(self.keys, "The groups")
        shapes = np.array(geometry.values, dtype=object)
        unions = [shapely.union_all(shapes[rows]) for rows in members_of(self.of_row + 1)[1:]]
        return Table(gpd.GeoDataFrame(self.keys, geometry=unions, crs=geometry.crs), "The groups")


def _ranks(text: Array) -> Array:
    """Each cell's rank in sorted order, by number if all are numbers; −1 where it is blank."""
    codes, distinct = pd.factorize(np.where(text == "", np.array(None), text), sort=True)
    numbers = pd.to_numeric(pd.Series(distinct), errors="coerce").to_numpy(dtype=float)
    if not len(numbers) or np.isnan(numbers).any():
        return np.asarray(codes)
    return np.where(codes < 0, -1, np.argsort(np.argsort(numbers, kind="stable"))[codes])
