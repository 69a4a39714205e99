"""What there is to map of a fit: its data, and its predicted mean and sd."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.draw.views import MOST_SHAPES, Layer, Scale, View, common_scale, shaded
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.io.table import names_in
from spatialzoo.observations.pieces import Targets
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive
from spatialzoo.space.gridding import MAP_CELLS, Domain


@dataclass
class FitMaps:
    fit: PosteriorPredictive

    @property
    def unit(self) -> str:
        return self.fit.schema.projection.unit

    @property
    def has_places(self) -> bool:
        return not self.fit.schema.placeless

    @property
    def observed(self) -> Array:
        return TRANSFORMS[self.fit.schema.transform].inverse(self.fit.setup.outcomes.rates)

    @cached_property
    def rows(self) -> Layer:
        """The rows' own polygons where the fit holds them, and otherwise their centres."""
        setup = self.fit.setup
        names = setup.get("row_name")
        if names is None:
            names = np.char.add("Row ", (setup["row"] + 1).astype(str))
        shapes = self.fit.support.row_shapes
        if shapes is None:
            shapes = shapely.points(setup["xy"])
        return Layer(shapes, self.unit, names=names)

    @cached_property
    def _fitted(self) -> tuple[Layer, Array, dict[str, Array]]:
        """The data as they are mapped, and their details. The rows of one area would hide each other."""
        schema, setup, layer = self.fit.schema, self.fit.setup, self.rows
        details = {schema.response: setup["response"], schema.size: setup["size"]} if schema.size else {}
        if not schema.shares_areas:
            return layer, self.observed, details
        areas = Repeats.of(setup["xy"])
        weight = setup["size"] if schema.link else np.ones(len(areas.place))
        assert layer.names is not None
        layer = Layer(layer.shapes[areas.first_rows], self.unit, names=layer.names[areas.first_rows])
        return layer, areas.means(self.observed, weight), {x: areas.totals(v) for x, v in details.items()}

    @cached_property
    def _backdrop(self) -> tuple[Array, Array] | None:
        """A grid and its covariates, if those are known away from the rows."""
        fit, setup = self.fit, self.fit.setup
        if (xy := setup.get("map_xy")) is not None:
            return xy, setup["map_x"]
        if fit.schema.terms or fit.fitted_to_areas:
            return None
        xy = Domain.of_about(self.rows.shapes, MAP_CELLS, fit.schema.projection).centres()
        return xy, np.zeros((len(xy), 0))

    @cached_property
    def predicted(self) -> tuple[Layer, Array, Array]:
        """On the finest units; on a grid; or, where covariates are lacking, at the fitted rows."""
        fit, x, scale = self.fit, self.fit.setup["covariates"], self.fit.schema.scale
        if fit.units:
            areas, names = fit.setup.areas, names_in(fit.setup.layers["units"], fit.schema.id)
            found = fit.answer(fit.of_units()).mixture
            return Layer(areas, self.unit, names=names), *found.moments(scale)
        if fit.schema.shares_areas:
            return self._fitted[0], *self._over_strata().moments(scale)
        if self._backdrop:
            layer, x = Layer(shapely.points(self._backdrop[0]), self.unit, are_cells=True), self._backdrop[1]
        else:
            rows, whole = evenly_spaced(len(x), MOST_SHAPES), self.rows
            assert whole.names is not None
            layer, x = (
                whole
                if len(rows) == len(x)
                else Layer(whole.shapes[rows], self.unit, names=whole.names[rows]),
                x[rows],
            )
        return layer, *fit.for_maps()[0].mixture(layer.shapes, x).moments(scale)

    def _over_strata(self) -> Mixture:
        """Each fitted area's average over its rows, in a model that keeps no strata."""
        fit, x = self.fit.for_maps()[0], self.fit.setup["covariates"]
        areas = Repeats.of(fit.setup["xy"])
        if not fit.schema.link:
            return fit.mixture(self._fitted[0].shapes, areas.means(x, np.ones(len(x))))
        rows = Targets.of_surface(self.rows.shapes, x)
        return fit.answer(replace(rows, group=areas.place, weight=fit.setup["size"])).mixture

    def scale_with(self, others: "Iterable[FitMaps]" = ()) -> Scale:
        """For the data and the means. Raw rates are far wilder than any surface, so they stretch it less."""
        observed = self._fitted[1]
        if not self.fit.schema.link:
            return common_scale([observed])
        usual = np.clip(observed, *np.quantile(observed, [0.1, 0.9]))
        scales = [common_scale([values]) for values in (usual, *(x.predicted[1] for x in (self, *others)))]
        return Scale(max(min(x.low for x in scales), 0), max(x.high for x in scales))

    def data(self, scale: Scale | None = None) -> View:
        schema = self.fit.schema
        layer, values, details = self._fitted
        caption = "The rows that were fitted."
        if schema.shares_areas:
            caption += " Those of one area are combined."
        if schema.censored:
            caption += " A censored row is at its bound, or at the middle of its range."
        view = shaded(layer, values, "The data", schema.predicted, scale, caption=caption)
        view.details = details
        return view

    def mean(self, name: str, scale: Scale | None = None) -> View:
        (layer, mean, sd), caption = self.predicted, f"The predicted surface{self._where}."
        view = shaded(
            layer, mean, f"{self._titled(name)}: mean", self.fit.schema.predicted, scale, caption=caption
        )
        view.details = {"sd": sd}
        return view

    def sd(self, name: str, scale: Scale | None = None) -> View:
        (layer, _, sd), legend = self.predicted, f"sd of {self.fit.schema.predicted}"
        caption = " ".join(["The surface's uncertainty.", *self.fit.for_maps()[1]])
        return shaded(layer, sd, f"{self._titled(name)}: sd", legend, scale, "magma_r", caption)

    @property
    def _where(self) -> str:
        is_whole = self._backdrop or self.fit.fitted_to_areas
        return "" if is_whole else ", at the fitted rows: covariates are known only there"

    def _titled(self, name: str) -> str:
        return f"{name} (approximate)" if self.fit.approximate else name
