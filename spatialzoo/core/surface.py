"""What there is to map of a fit: its data, and its predicted mean and sd."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.core.predictor import Predictor
from spatialzoo.draw.views import Layer, Scale, View, shaded
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.space.overlay import grid_over
from spatialzoo.space.places import centres

_GRID_CELLS, _MOST_PLACES = 3_000, 12_000


@dataclass(frozen=True)
class Surface:
    """`on_units` holds draws of the finest units, (units, draws), for a model that has some."""

    fit: Predictor
    on_units: Array | None

    @property
    def unit(self) -> str:
        return self.fit.schema.projection.unit

    @property
    def observed(self) -> Array:
        return TRANSFORMS[self.fit.schema.transform].inverse(self.fit.setup.outcomes.rates)

    @cached_property
    def rows(self) -> Layer:
        """The rows' own polygons where the fit holds them, and otherwise their centres."""
        setup = self.fit.setup
        if "area_of_row" in setup.constants:
            return Layer(setup.areas[setup["area_of_row"]], self.unit)
        if "share_unit" in setup.constants:
            own = setup.areas[Multiscale(setup).shares.argmax(axis=1)]
            if np.allclose(centres(own), setup["xy"], rtol=1e-9):
                return Layer(own, self.unit)
        return Layer(shapely.points(setup["xy"]), self.unit)

    @cached_property
    def predicted(self) -> tuple[Layer, Array, Array]:
        """On the finest units; on a grid; or, where covariates are needed, at the fitted rows."""
        fit, x, transform = self.fit, self.fit.setup["covariates"], self.fit.schema.scale
        if self.on_units is not None:
            return Layer(fit.setup.areas, self.unit), *Mixture.of_draws(self.on_units).moments(transform)
        if x.shape[1] or fit.areas is not None:
            rows = evenly_spaced(len(x), _MOST_PLACES)
            shapes = self.rows.shapes[rows]
            return Layer(shapes, self.unit), *fit.mixture(shapes, x[rows]).moments(transform)
        cells = grid_over(self.rows.shapes, _GRID_CELLS)
        mixture = fit.mixture(shapely.centroid(cells), np.zeros((len(cells), 0)))
        return Layer(cells, self.unit, outlined=False), *mixture.moments(transform)

    def data(self, scale: Scale | None = None) -> View:
        response = self.fit.schema.predicted
        return shaded(
            self.rows, self.observed, "The data", response, scale, caption="The rows that were fitted."
        )

    def mean(self, name: str, scale: Scale | None = None) -> View:
        (layer, mean, _), caption = self.predicted, f"The surface that {name} predicts{self._where}."
        return shaded(
            layer, mean, f"{self._titled(name)}: mean", self.fit.schema.predicted, scale, caption=caption
        )

    def sd(self, name: str, scale: Scale | None = None) -> View:
        (layer, _, sd), caption = self.predicted, f"The uncertainty of {name}'s surface{self._where}."
        legend = f"sd of {self.fit.schema.predicted}"
        return shaded(layer, sd, f"{self._titled(name)}: sd", legend, scale, "magma_r", caption)

    @property
    def _where(self) -> str:
        return " at the fitted rows" if self.fit.schema.terms and self.fit.areas is None else ""

    def _titled(self, name: str) -> str:
        return f"{name} (approximate)" if self.fit.approximate else name
