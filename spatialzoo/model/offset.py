"""A formula's offset: a term whose coefficient is 1. Under a log link it is an exposure instead."""

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.model.effects import Effects
from spatialzoo.model.locations import Locations
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.term import EVERY_ROW, Columns, Moments, Term


class Offset(Term):
    """The linear predictor adds this after a model's terms. One that is integrated out never sees it."""

    def parameters(self) -> list[Parameter]:
        return []

    def effects(self) -> list[Effects]:
        return []

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return Moments(self.data.setup.schema.offsets(locations.x)[:, None])

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return self.data.setup.offsets[rows, None]

    def columns(self, draws: Draws, rows: Array, block: int) -> Columns:
        """`ModelData.response` lacks it already."""
        return Columns(np.zeros((len(rows), 0)), np.zeros((len(draws["alpha"]), 0)))
