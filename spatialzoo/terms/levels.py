"""What an unstructured random effect can have one value for: each location, or each finest unit."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import Outcomes
from spatialzoo.gaussian.repeats import place_among
from spatialzoo.model.data import ModelData
from spatialzoo.model.locations import Locations


def needs_place_effects(rows: Outcomes, location: Array) -> bool:
    """Whether locations can differ in a way that the family's own noise cannot stand for.

    Args:
        rows: The fitted rows.
        location: Each row's, numbered from 0.
    """
    if np.bincount(location).max() > 1:
        return True
    if rows.family.link == "logit" and rows.known.max() <= 1:
        return False  # One trial shows no overdispersion, whatever its location's effect.
    return not rows.family.has_dispersion


class Levels(ABC):
    """The levels of a random effect. `dim` names them in a fit."""

    dim: str

    def __init__(self, data: ModelData) -> None:
        self.data = data

    @property
    def count(self) -> int:
        """The number of levels."""
        return int(self.shares.shape[1])

    @property
    @abstractmethod
    def shares(self) -> sparse.csr_array:
        """(rows, levels): the effect's design."""

    @property
    @abstractmethod
    def order(self) -> Array:
        """The levels in an order that no file's order changes."""

    @abstractmethod
    def find(self, locations: Locations) -> tuple[Array, Array]:
        """For each location: its level, or −1 if it is none of them; and whether its effect is a new one.

        One that is neither has no effect, as where a polygon averages those of its points out.
        """


class LocationLevels(Levels):
    """One level for each distinct location.

    Args:
        data: The fitted rows.
        of_row: (rows,), each one's level. By default rows share a level where they share coordinates.
    """

    dim = "place"

    def __init__(self, data: ModelData, of_row: Array | None = None) -> None:
        super().__init__(data)
        self._of_row = of_row

    @property
    def of_row(self) -> Array:
        """(rows,): each one's level."""
        return self.data.repeats.place if self._of_row is None else self._of_row

    @cached_property
    def shares(self) -> sparse.csr_array:
        rows = len(self.of_row)
        return sparse.csr_array((np.ones(rows), (np.arange(rows), self.of_row)))

    @property
    def order(self) -> Array:
        return np.asarray(pd.unique(self.of_row[self.data.sorted_rows]))

    def find(self, locations: Locations) -> tuple[Array, Array]:
        level = np.full(len(locations), -1)
        if self.data.setup.rows_are_areas:  # Their outlines were not kept, so every location is a new one.
            return level, np.ones(len(locations), dtype=bool)
        points = locations.is_point
        if points.any():
            repeats = self.data.repeats
            fitted = place_among(locations.rows(points).xy, repeats.xy)
            level[points] = np.where(fitted >= 0, self.of_row[repeats.first_rows][fitted], -1)
        return level, points & (level < 0)


class UnitLevels(Levels):
    """One level for each finest unit. A row that spans several averages their effects."""

    dim = "unit"

    @property
    def count(self) -> int:
        return self.data.units.count

    @property
    def shares(self) -> sparse.csr_array:
        return self.data.units.shares

    @property
    def order(self) -> Array:
        return self.data.units.order

    def find(self, locations: Locations) -> tuple[Array, Array]:
        assert locations.unit is not None
        is_new = np.zeros(len(locations), dtype=bool) if locations.is_new is None else locations.is_new
        return locations.unit, is_new
