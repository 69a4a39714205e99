"""What a user asks about, and the pieces that it is cut into."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spatialzoo.base.arrays import Array, with_rows
from spatialzoo.families.normal import Wanted
from spatialzoo.observations.cells import RasterCells

RESPONSE_SCALE, MODEL_SCALE = "response", "model"


@dataclass(frozen=True)
class Targets:
    """Points and polygons to give results for: one for each row, or for each group of rows.

    Attributes:
        shapes: (rows,), projected.
        x: (rows, variables). In a model of areas, NaN stands for the areas' own values.
        wanted: For each row, whether a new observation is wanted, and its stated variance or its exposure.
        unit: (rows,), the fit's finest unit that each row lies in, where that is known without a search.
        cluster: (rows,), the cluster that the user gave each row, or −1.
        group: (rows,), the result that each row is summed into, from 0.
        weight: (rows,), each row's weight in its group. By default, that of its pieces.
        rasters: Covariates and weights that vary within the polygons.
        average_scale: The scale on which pieces are averaged, under a transform.
        with_nugget: Whether a polygon's average is of the observations within it, or of the latent field.
        as_total: Whether the weighted sum is wanted, in place of the average.
    """

    shapes: Array
    x: Array
    wanted: Wanted
    unit: Array | None = None
    cluster: Array | None = None
    group: Array | None = None
    weight: Array | None = None
    rasters: RasterCells | None = None
    average_scale: str = RESPONSE_SCALE
    with_nugget: bool = False
    as_total: bool = False

    @classmethod
    def of_surface(cls, shapes: Array, x: Array) -> Self:
        return cls(shapes, x, Wanted.everywhere(len(shapes), reading=False))

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def result(self) -> Array:
        """(rows,), the result that each row belongs to."""
        return np.arange(len(self)) if self.group is None else self.group

    def rows(self, rows: Array) -> Self:
        """These rows alone. Their groups keep their order, and count from 0 again."""
        taken = with_rows(self, rows)
        if taken.group is not None:
            taken = replace(taken, group=np.unique(taken.group, return_inverse=True)[1])
        return replace(taken, wanted=self.wanted.rows(rows))


@dataclass(frozen=True)
class Pieces:
    """Parts of the targets, each with one location, one set of covariates and a weight.

    Attributes:
        shapes: (pieces,), points; or polygons that a model takes whole.
        x: (pieces, variables).
        weight: (pieces,), an area, people, or 1 for a point.
        row: (pieces,), the target that each belongs to.
        is_spread: (pieces,), whether it stands for a stretch of a polygon. The iid random effects of
            that stretch's many locations average out.
        source: (pieces,), a number that pieces share if they share an observation's noise; −1 where
            that noise averages out too.
        unit: (pieces,), in a model of areas, the finest unit that each lies in.
        cluster: (pieces,), as in `Targets`.
    """

    shapes: Array
    x: Array
    weight: Array
    row: Array
    is_spread: Array
    source: Array
    unit: Array | None = None
    cluster: Array | None = None

    def __len__(self) -> int:
        return len(self.row)

    def rows(self, rows: Array | slice) -> Self:
        return with_rows(self, rows)


@dataclass(frozen=True)
class Coverage:
    """What the pieces make up of each target. Every array is (rows,).

    Attributes:
        weight: Its people, its area, or 1 for a point.
        covered: The share of it that lies within the fit's areas, and has data in the rasters.
        lacks_strata: Whether one of its areas lacks the strata that it names, or has rows whose
            exposure or stratum was blank.
        keeps_covariates: Whether a covariate that it gives was taken for the average of its areas' own.
    """

    weight: Array
    covered: Array
    lacks_strata: Array
    keeps_covariates: Array

    @classmethod
    def of(cls, weight: Array, covered: Array) -> Self:
        return cls(weight, covered, np.zeros(len(weight), dtype=bool), np.zeros(len(weight), dtype=bool))

    @classmethod
    def of_nothing(cls, rows: int) -> Self:
        return cls.of(np.zeros(rows), np.zeros(rows))

    def fill(self, rows: Array, part: "Coverage") -> None:
        """Set these rows to the part's."""
        for name, values in vars(self).items():
            values[rows] = getattr(part, name)


@dataclass(frozen=True)
class Cut:
    pieces: Pieces
    coverage: Coverage
