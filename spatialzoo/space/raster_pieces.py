"""A polygon cut along the cells of several rasters at once, so that weights are conserved exactly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from spatialzoo.base.arrays import Array
from spatialzoo.space.places import centres
from spatialzoo.space.zonal import Placed

# Where two grids do not nest, a polygon is sampled at this many points to find how their cells overlap.
_SAMPLES = 10_000
_MOST_SAMPLES = 4_000_000
_EVEN = 1e-3  # A density that varies by less than this share is the same everywhere.


@dataclass(frozen=True)
class RasterPieces:
    """The cut follows the cells of `base`, with each side split `splits` times.

    Those pieces are split `finer` times more, where the other rasters' cells need it.
    """

    polygon: shapely.Geometry
    base: Placed
    is_weighted: bool
    splits: int
    finer: int

    @classmethod
    def of(
        cls, polygon: shapely.Geometry, weights: Placed | None, covariates: list[Placed], fewest: float
    ) -> "RasterPieces":
        """Along the weights, or else the finest covariate, into about `fewest` pieces or more."""
        centre = centres(np.array([polygon]))
        base = weights or min(covariates, key=lambda placed: placed.cell_area(centre)[0])
        splits = base.splits_for(polygon, fewest)
        finer = 1
        for other in covariates:
            if other.lattice == base.lattice:
                continue
            ratio = np.nan_to_num(np.sqrt(base.cell_area(centre)[0] / other.cell_area(centre)[0]))
            nested = max(round(ratio), 1)
            if base.lattice.holds_edges_of(other.lattice, nested):
                finer = int(np.lcm(finer, nested // np.gcd(nested, splits)))
            else:
                needed = max(ratio, base.splits_for(polygon, _SAMPLES))
                finer *= int(np.ceil(needed / splits / finer))
        if finer > 1:
            finer = max(min(finer, base.splits_for(polygon, _MOST_SAMPLES) // splits), 1)
        return cls(polygon, base, weights is not None, splits, finer)

    def tiles(self) -> Iterator[tuple[Array, Array, Array]]:
        """Tile by tile, the pieces whose weight is known: columns and rows of `base`, areas, and weights."""
        base = self.base
        for pixels, share in base.pieces(self.polygon, self.splits * self.finer):
            if self.is_weighted:
                is_known = ~np.isnan(base.raster.at(pixels, base.band))
                pixels, share = pixels[is_known], share[is_known]
            if len(pixels):
                area = share * base.area_at(pixels)
                yield pixels, area, share * base.amounts(pixels) if self.is_weighted else area


def is_even(densities: Array) -> bool:
    """Whether weights with these amounts in each unit of area are the same as none."""
    return bool(np.ptp(densities) <= _EVEN * np.max(densities))
