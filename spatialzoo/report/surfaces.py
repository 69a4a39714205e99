"""What there is to map of a fit: its data, and its predicted mean and sd."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.core.fit import Fit
from spatialzoo.core.multiscale import Multiscale
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.models.bradley import Bradley
from spatialzoo.report.maps import Layer
from spatialzoo.space.overlay import grid_over
from spatialzoo.space.places import centres

_GRID_CELLS, _MOST_PLACES = 3_000, 12_000


@dataclass(frozen=True)
class Surface:
    fit: Fit

    @property
    def unit(self) -> str:
        return self.fit.schema.projection.unit

    @property
    def observed(self) -> Array:
        values = self.fit.setup.constants["response"].values
        return TRANSFORMS[self.fit.schema.transform].inverse(values)

    @cached_property
    def _row_shapes(self) -> Array:
        """The rows' own polygons where the fit holds them, and otherwise their centres."""
        setup = self.fit.setup
        constants = setup.constants
        if "area_of_row" in constants:
            return np.asarray(setup.areas[constants["area_of_row"].values])
        if "share_unit" in constants:
            own = setup.areas[Multiscale(setup).shares.argmax(axis=1)]
            if np.allclose(centres(own), constants["xy"].values, rtol=1e-9):
                return np.asarray(own)
        return np.asarray(shapely.points(constants["xy"].values))

    @cached_property
    def rows(self) -> Layer:
        return Layer(self._row_shapes, self.unit)

    @property
    def where(self) -> str:
        """For a caption, when the covariates keep the map to the fitted rows."""
        at_rows = self.fit.schema.terms and self.fit.areas is None
        return " for the surface at each fitted row" if at_rows else ""

    @cached_property
    def predicted(self) -> tuple[Layer, Array, Array]:
        """On the finest units; on a grid; or, where covariates are needed, at the fitted rows."""
        fit, setup = self.fit, self.fit.setup
        x, transform = setup.constants["covariates"].values, fit.schema.transform
        if isinstance(fit.model, Bradley):
            draws = Multiscale(setup).on_units(fit.some_draws(fit.model.prediction_draws))
            return Layer(setup.areas, self.unit), *Mixture.of_draws(draws, np.zeros(1)).moments(transform)
        if x.shape[1] or fit.areas is not None:
            rows = evenly_spaced(len(x), _MOST_PLACES)
            shapes = self._row_shapes[rows]
            return Layer(shapes, self.unit), *fit.mixture(shapes, x[rows]).moments(transform)
        cells = grid_over(self._row_shapes, _GRID_CELLS)
        mixture = fit.mixture(shapely.centroid(cells), np.zeros((len(cells), 0)))
        return Layer(cells, self.unit, outlined=False), *mixture.moments(transform)

    def data(self, ax: Axes, scale: Normalize | None = None) -> None:
        self.rows.show(ax, self.observed, "The data", self.fit.schema.response, scale)

    def mean(self, ax: Axes, name: str, scale: Normalize | None = None) -> None:
        layer, mean, _ = self.predicted
        layer.show(ax, mean, f"{self._titled(name)}: mean", self.fit.schema.response, scale)

    def sd(self, ax: Axes, name: str, scale: Normalize | None = None) -> None:
        layer, _, sd = self.predicted
        layer.show(ax, sd, f"{self._titled(name)}: sd", f"sd of {self.fit.schema.response}", scale, "magma_r")

    def _titled(self, name: str) -> str:
        return f"{name} (approximate)" if self.fit.approximate else name
