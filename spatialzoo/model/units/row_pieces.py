"""How the rows of a table lie in an areal model's finest units: their shares, and the units' strata."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from spatialzoo.base.arrays import Array, with_rows
from spatialzoo.base.errors import InputError
from spatialzoo.io.table import Table
from spatialzoo.model.setup import variable_dim
from spatialzoo.observations import Observations

SUM_OF = "sum of "


@dataclass(frozen=True)
class RowPieces:
    """The part of each row that lies in each unit. Rows with no response have theirs too.

    Attributes:
        row: (pieces,), among all the table's rows.
        unit: (pieces,), the finest unit that it lies in.
        share: (pieces,), of its row: by people where those are known, and otherwise by area.
        x: (pieces, variables), the unit's covariates where it has its own, and otherwise the row's.
    """

    row: Array
    unit: Array
    share: Array
    x: Array

    @classmethod
    def of(
        cls, data: Observations, shares: sparse.csr_array, own_x: Array, density: Array | None
    ) -> "RowPieces":
        """Make a piece wherever a row has a share in a unit.

        Args:
            data: The rows.
            shares: (rows, units), the share of each row's area that lies in each unit.
            own_x: (units, variables), the units' own covariates, with NaN where they have none.
            density: (units,), people per area. If it is given, the shares become shares of people.
        """
        entries = shares.tocoo()
        row = entries.row
        unit = entries.col
        share = entries.data
        if density is not None:
            people = share * density[unit]
            total = np.bincount(row, people)[row]
            share = np.divide(people, total, out=share.copy(), where=total > 0)
        x = np.where(np.isnan(own_x[unit]), data.variables[row], own_x[unit])
        return cls(row, unit, share, x).taking(share > 0)

    def taking(self, kept: Array) -> "RowPieces":
        """Return the pieces for which `kept`, (pieces,), is true."""
        return with_rows(self, kept)

    def finest(self) -> "RowPieces":
        """Return these without the pieces of larger rows, in units that have rows of their own."""
        is_whole = np.bincount(self.row)[self.row] == 1
        return self.taking(is_whole | ~np.isin(self.unit, self.unit[is_whole]))

    def sizes(self, data: Observations) -> Array:
        """Return each piece's exposure or trials, (pieces,); or, for a continuous response, its area."""
        if data.schema.link:
            return np.asarray(self.share * np.nan_to_num(data.sizes[self.row]))
        return np.asarray(self.share * np.maximum(shapely.area(data.geometry[self.row]), 1e-300))

    def strata(self, data: Observations, unit_x: Array) -> dict[str, tuple[object, Array]]:
        """Return a fit's constants for the units' strata, if any unit has several, and for blank rows.

        `unit_x`, (units, variables), fills blank covariates, and describes the units that have no row.
        """
        # A blank covariate can be the unit's own, unless that covariate tells a unit's rows apart.
        values_in_unit = pd.DataFrame(self.x).groupby(self.unit).nunique()
        varies = (values_in_unit > 1).any().to_numpy(dtype=bool)
        is_blank = np.isnan(self.x[:, varies]).any(axis=1) | np.isnan(data.sizes[self.row])
        constants: dict[str, tuple[object, Array]] = {}
        if is_blank.any():
            has_blanks = np.bincount(self.unit, is_blank, len(unit_x)) > 0
            constants["unit_has_blanks"] = "unit", has_blanks.astype(np.int8)
        if np.bincount(self.unit).max(initial=0) <= 1:
            return constants
        rowless = np.setdiff1d(np.arange(len(unit_x)), self.unit)
        unit = np.r_[self.unit, rowless]
        filled_x = np.where(np.isnan(self.x), unit_x[self.unit], self.x)
        x = np.vstack([filled_x, unit_x[rowless]])
        size = np.r_[self.sizes(data) * ~is_blank, np.ones(len(rowless))]
        return constants | strata_constants(unit, x, size, variable_dim(data.schema))


def strata_constants(
    unit: Array, x: Array, size: Array, dim: str = "covariate"
) -> dict[str, tuple[object, Array]]:
    """Return the constants in which a fit keeps its strata, sorted by unit, each as (dimensions, values).

    `unit` and `size` are (strata,), and `x` is (strata, `dim`). A size is kept as a share of its unit's.
    """
    size = np.where(np.bincount(unit, size)[unit] > 0, size, 1.0)
    share = size / np.bincount(unit, size)[unit]
    order = np.lexsort((size, *x.T, unit))
    return {
        "stratum_unit": ("stratum", unit[order]),
        "stratum_x": (("stratum", dim), x[order]),
        "stratum_share": ("stratum", share[order]),
    }


def one_row_for_each_area(table: Table, unit: Array, first: Array, size: str | None) -> pd.DataFrame:
    """Return a row for each area. Of the columns that differ within one, numbers are summed and text is lost.

    Args:
        table: The user's rows.
        unit: (rows,), each row's area, or −1.
        first: (areas,), each area's first row.
        size: The column of exposures or trials, which keeps its name. Any other sum is "sum of NAME".
    """
    frame = pd.DataFrame(table.frame).reset_index(drop=True)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    areas = frame.iloc[first].copy()
    placed = unit >= 0
    if placed.sum() == len(first):
        return areas
    for name, cells in frame.select_dtypes(exclude="geometry").items():
        codes = pd.factorize(cells.astype(str))[0]
        if name != size and np.array_equal(codes[placed], codes[first][unit[placed]]):
            continue
        del areas[name]
        try:
            values = np.nan_to_num(table.numbers(name))
        except InputError:  # Text has no sum.
            continue
        areas[name if name == size else f"{SUM_OF}{name}"] = np.bincount(unit[placed], values[placed])
    return areas
