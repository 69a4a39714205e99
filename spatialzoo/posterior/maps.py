"""What there is to map of a fit: its data, and its predicted mean and sd."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from spatialzoo.base.arrays import Array, evenly_spaced
from spatialzoo.base.errors import listed
from spatialzoo.draw.views import MOST_SHAPES, Layer, Scale, View, common_scale, shaded
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.io.table import names_in
from spatialzoo.observations.groups import TYPICAL
from spatialzoo.observations.pieces import Targets
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive
from spatialzoo.space.gridding import MAP_CELLS, Domain
from spatialzoo.terms.groups import has_no_groups


@dataclass(frozen=True)
class _MappedData:
    """`values` colour the shapes of the `layer`, and `details` are further figures for each, by name."""

    layer: Layer
    values: Array
    details: dict[str, Array]


@dataclass
class FitMaps:
    """Draws a fit's three maps: `data`, `mean` and `sd`. The predictions are made once, when first needed."""

    fit: PosteriorPredictive

    @property
    def unit(self) -> str:
        """The unit of length of the maps' axes."""
        return self.fit.schema.projection.unit

    @property
    def has_places(self) -> bool:
        """Whether there is anything to map. Areas that have only names cannot be mapped."""
        return not self.fit.schema.placeless

    @property
    def observed(self) -> Array:
        """(rows,): the observations on the response's own scale. Counts are given as rates."""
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
    def _fitted(self) -> _MappedData:
        """The data as they are mapped. The rows of one area would hide each other, so they are combined."""
        schema = self.fit.schema
        setup = self.fit.setup
        details = {schema.response: setup["response"], schema.size: setup["size"]} if schema.size else {}
        if not schema.shares_areas:
            return _MappedData(self.rows, self.observed, details)
        areas = Repeats.of(setup["xy"])
        weight = setup["size"] if schema.link else np.ones(len(areas.place))
        totals = {name: areas.totals(values) for name, values in details.items()}
        return _MappedData(self._some_rows(areas.first_rows), areas.means(self.observed, weight), totals)

    def _some_rows(self, rows: Array) -> Layer:
        layer = self.rows
        assert layer.names is not None
        return Layer(layer.shapes[rows], self.unit, names=layer.names[rows])

    @cached_property
    def _backdrop(self) -> tuple[Array, Array] | None:
        """A grid and its covariates, if those are known away from the rows."""
        fit = self.fit
        setup = fit.setup
        if (xy := setup.get("map_xy")) is not None:
            return xy, setup["map_x"]
        if fit.schema.covariates or fit.fitted_to_areas:
            return None
        xy = Domain.of_about(self.rows.shapes, MAP_CELLS, fit.schema.projection).centres()
        return xy, np.full((len(xy), len(fit.schema.groups)), TYPICAL)

    @cached_property
    def predicted(self) -> tuple[Layer, Array, Array]:
        """Some shapes, and the latent field's mean and sd at them, (shapes,), on the response's scale.

        The shapes are the finest units; or a grid; or, where covariates are lacking, the fitted rows.
        """
        fit = self.fit
        if fit.units:
            names = names_in(fit.setup.layers["units"], fit.schema.id)
            layer = Layer(fit.setup.areas, self.unit, names=names)
            latent = fit.answer(fit.of_units()).mixture
        elif fit.schema.shares_areas:
            layer = self._fitted.layer
            latent = self._over_strata()
        else:
            layer, x = self._grid_or_rows()
            light, _ = fit.for_maps()
            latent = light.mixture(layer.shapes, x)
        mean, sd = latent.moments(fit.schema.scale)
        return layer, mean, sd

    def _grid_or_rows(self) -> tuple[Layer, Array]:
        """Where to predict for a model of points, and the covariates there."""
        if self._backdrop:
            xy, x = self._backdrop
            return Layer(shapely.points(xy), self.unit, are_cells=True), x
        x = self.fit.setup.variables
        rows = evenly_spaced(len(x), MOST_SHAPES)
        layer = self.rows if len(rows) == len(x) else self._some_rows(rows)
        return layer, x[rows]

    def _over_strata(self) -> Mixture:
        """Each fitted area's average over its rows, in a model that keeps no strata."""
        fit, _ = self.fit.for_maps()
        x = self.fit.setup.variables
        areas = Repeats.of(fit.setup["xy"])
        weight = fit.setup["size"] if fit.schema.link else np.ones(len(x))
        if not (fit.schema.link or fit.schema.groups):  # Block GP has no joint draws to sum.
            return fit.mixture(self._fitted.layer.shapes, areas.means(x, weight))
        rows = Targets.of_surface(self.rows.shapes, x)
        return fit.answer(replace(rows, group=areas.place, weight=weight)).mixture

    def scale_with(self, others: "Iterable[FitMaps]" = ()) -> Scale:
        """Return one colour scale for the data, this fit's mean, and the means of any `others`."""
        observed = self._fitted.values
        if not self.fit.schema.link:
            return common_scale([observed])
        # Raw rates vary far more than any latent field, so their extremes do not stretch the scale.
        usual = np.clip(observed, *np.quantile(observed, [0.1, 0.9]))
        scales = [common_scale([usual])]
        for maps in (self, *others):
            _, mean, _ = maps.predicted
            scales.append(common_scale([mean]))
        low = min(scale.low for scale in scales)
        high = max(scale.high for scale in scales)
        return Scale(max(low, 0), high)

    def data(self, scale: Scale | None = None) -> View:
        """Return the map of the observations, on this colour `scale` or else on one of its own."""
        schema = self.fit.schema
        fitted = self._fitted
        caption = "The rows that were fitted."
        if schema.shares_areas:
            caption += " Those of one area are combined."
        if schema.censored:
            caption += " A censored row is at its bound, or at the middle of its range."
        view = shaded(fitted.layer, fitted.values, "The data", schema.predicted, scale, caption=caption)
        view.details = fitted.details
        return view

    def mean(self, name: str, scale: Scale | None = None) -> View:
        """Return the map of the latent field's posterior mean. `name` is the model's, for the title."""
        layer, mean, sd = self.predicted
        title = f"{self._titled(name)}: mean"
        caption = f"The predicted latent field{self._where}."
        view = shaded(layer, mean, title, self.fit.schema.predicted, scale, caption=caption)
        view.details = {"sd": sd}
        return view

    def sd(self, name: str, scale: Scale | None = None) -> View:
        """Return the map of the latent field's posterior sd. `name` is the model's, for the title."""
        layer, _, sd = self.predicted
        _, notes = self.fit.for_maps()
        legend = f"sd of {self.fit.schema.predicted}"
        caption = " ".join(["The latent field's uncertainty.", *notes])
        return shaded(layer, sd, f"{self._titled(name)}: sd", legend, scale, "magma_r", caption)

    @property
    def _where(self) -> str:
        groups = self.fit.schema.groups
        if groups and self._is_of_a_typical_group:
            return f", for a typical {listed([group.column for group in groups])}"
        is_whole = self._backdrop or self.fit.fitted_to_areas
        return "" if is_whole else ", at the fitted rows: covariates are known only there"

    @property
    def _is_of_a_typical_group(self) -> bool:
        units = self.fit.units
        return has_no_groups(units) if units else self._backdrop is not None

    def _titled(self, name: str) -> str:
        return f"{name} (approximate)" if self.fit.approximate else name
