"""An unstructured (iid) random effect: sampled, or integrated out where the noise is normal."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.gaussian.unit_effects import UnitEffects
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import SdPrior
from spatialzoo.model.effects import Effects, Precision, Values, independent, placing
from spatialzoo.model.locations import Locations
from spatialzoo.model.noise import EXACT_VARIANCE
from spatialzoo.model.parameter import Parameter
from spatialzoo.model.residuals import Residuals
from spatialzoo.model.term import EVERY_ROW, IntegratedTerm, Moments, Term
from spatialzoo.terms.levels import Levels, LocationLevels, UnitLevels
from spatialzoo.terms.penalised import PAPER_GAMMA
from spatialzoo.terms.within_unit import variance_about_units


def location_sd(data: ModelData) -> Parameter:
    """σ, as the sd of the locations' effects."""
    prior = SdPrior(data.priors.sigma, data.priors.sigma_gamma)
    return Parameter("sigma", prior, "the sd σ of the locations' random effects", start=-1.0)


def unit_sd(data: ModelData) -> Parameter:
    """σ, as the sd of the finest units' effects."""
    prior = SdPrior(data.priors.sigma, PAPER_GAMMA if data.priors.inverse_gamma else None)
    return Parameter("sigma", prior, "the spatial sd σ", start=-1.0)


class IID(Term):
    """An independent normal effect for each of some levels.

    Args:
        data: The fitted rows.
        levels: The locations, or the finest units.
        sd: Its parameter; or a function from draws to (draws, levels), where another term declares that.
        name: Of the effects, in Stan and in the fit.
    """

    is_random_effect = True

    def __init__(
        self, data: ModelData, levels: Levels, sd: Parameter | Callable[[Draws], Array], name: str = "xi"
    ) -> None:
        super().__init__(data)
        self.levels = levels
        self.name = name
        self._sd = sd
        self.is_on_units = isinstance(levels, UnitLevels)
        # Several rows of one area differ by a noise τ, and units are integrated out only without one.
        self.allows_integrated_form = not (self.is_on_units and data.setup.schema.shares_areas)

    @property
    def has_area_effects(self) -> bool:
        return self.is_on_units or self.data.setup.rows_are_areas

    @property
    def includes_noise(self) -> bool:
        """Where each unit is observed once, normal noise cannot be told from the unit's effect."""
        is_normal = self.data.setup.family.name == "normal"
        return self.is_on_units and is_normal and bool(self.data.units.rows_in_unit.max() == 1)

    @property
    def sd_parameters(self) -> list[Parameter]:
        """Its sd, unless another term declares that."""
        return [self._sd] if isinstance(self._sd, Parameter) else []

    def sd(self, draws: Draws) -> Array:
        """(draws, levels), or (draws, 1) if all levels have the same."""
        return _sds(self._sd, draws)

    def parameters(self) -> list[Parameter]:
        return [*self.sd_parameters, Parameter(self.name, dims={self.levels.dim: self.levels.count})]

    def effects(self) -> list[Effects]:
        order = self.levels.order
        to_parameter = placing(order)
        precision = partial(_precision, self._sd, order)
        return [Effects(self.name, self.levels.shares @ to_parameter, precision, to_parameter)]

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        sd = self.sd(draws)
        return {self.name: sd * rng.standard_normal((len(sd), self.levels.count))}

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return self.given(draws, locations, lambda: (draws[self.name].T, None))

    def given(
        self, draws: Draws, locations: Locations, fitted: Callable[[], tuple[Array, Array | None]]
    ) -> Moments:
        """A new level takes the prior. `fitted` gives the others' (levels, draws) means and variances."""
        level, is_new = self.levels.find(locations)
        prior_variance = self.sd(draws).T ** 2
        if len(prior_variance) > 1:
            prior_variance = prior_variance[level]
        variance = is_new[:, None] * prior_variance
        mean = np.zeros_like(variance)
        is_fitted = (level >= 0) & ~is_new
        if is_fitted.any():
            means, variances = fitted()
            mean[is_fitted] = means[level[is_fitted]]
            if variances is not None:
                variance[is_fitted] = variances[level[is_fitted]]
        return Moments(mean, variance)

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return np.asarray(self.levels.shares[rows] @ draws[self.name].T)

    def left_out(self, draws: Draws) -> Moments:
        shares = self.levels.shares
        has_one_row = np.bincount(shares.indices, minlength=shares.shape[1]) == 1
        mean = (shares * ~has_one_row) @ draws[self.name].T
        prior_variance = np.broadcast_to(self.sd(draws).T ** 2, (shares.shape[1], mean.shape[1]))
        return Moments(mean, (shares * has_one_row).power(2) @ prior_variance)

    def iid_variance(self, draws: Draws) -> Array | float:
        return 0.0 if self.is_on_units else self.sd(draws)[:, 0] ** 2

    def integrated_out(self, earlier: list[Term]) -> Term:
        kind = IntegratedUnitEffects if self.is_on_units else IntegratedLocationEffects
        return kind(self, Residuals(self.data, earlier))


def _sds(sd: Parameter | Callable[[Draws], Array], draws: Draws) -> Array:
    return draws[sd.name][:, None] if isinstance(sd, Parameter) else sd(draws)


def _precision(sd: Parameter | Callable[[Draws], Array], order: Array, values: Values) -> Precision:
    (sds,) = _sds(sd, {name: np.array([value]) for name, value in values.items()})
    return independent(np.broadcast_to(sds, order.shape)[order])


class _IntegratedIID(IntegratedTerm):
    def __init__(self, iid: IID, residuals: Residuals) -> None:
        super().__init__(iid.data)
        self.iid = iid
        self.residuals = residuals
        self.is_on_units = iid.is_on_units

    @property
    def has_area_effects(self) -> bool:
        return self.iid.has_area_effects

    def effects(self) -> list[Effects]:
        return self.iid.effects()


class IntegratedLocationEffects(_IntegratedIID):
    """Effects of locations, beside a noise τ. The fit does not keep them: each is normal given its rows."""

    @property
    def level(self) -> Array:
        """(rows,): each one's location."""
        assert isinstance(self.iid.levels, LocationLevels)
        return self.iid.levels.of_row

    def parameters(self) -> list[Parameter]:
        return self.iid.sd_parameters

    def _posterior(self, draws: Draws) -> tuple[Array, Array]:
        """The mean and variance, (levels, draws)."""
        y_sd = self.data.scaling.y_sd
        rows = np.arange(self.data.setup.rows)
        sd = self.iid.sd(draws)[:, 0]
        mean, variance = self.residuals.independent_rows(draws, rows, self.level, sd).effects()
        return y_sd * mean, y_sd**2 * variance

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return self.iid.given(draws, locations, lambda: self._posterior(draws))

    def draw_predictor(self, draws: Draws, seed: int) -> Array:
        mean, variance = self._posterior(draws)
        effects = np.random.default_rng(seed).normal(mean, np.sqrt(variance))
        return np.asarray(self.residuals.fitted(draws) + effects[self.level]).T

    def leave_one_out(self, draws: Draws) -> list[Conditional]:
        return self.residuals.leave_one_out(draws, self.level, self.iid.sd(draws)[:, 0])

    def draw_residuals(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        effects = self.iid.simulate(draws, rng)[self.iid.name][:, self.level[rows]]
        return rng.normal(effects, np.sqrt(draws["tau"][:, None] ** 2 + self.data.setup.errors[rows]))


class IntegratedUnitEffects(_IntegratedIID):
    """Effects of finest units, under known variances. They are drawn after Stan has run, and kept."""

    is_random_effect = True

    @property
    def includes_noise(self) -> bool:
        return True

    def parameters(self) -> list[Parameter]:
        *sd, effects = self.iid.parameters()
        return [*sd, replace(effects, is_drawn_afterwards=True)]

    @cached_property
    def solver(self) -> UnitEffects:
        """Standardised, with the rows and the units each in their sorted order."""
        rows = self.data.sorted_rows
        variance = np.maximum(variance_about_units(self.data) / self.data.scaling.y_sd**2, EXACT_VARIANCE)
        shares = self.data.units.shares[rows][:, self.data.units.order].sorted_indices()
        return UnitEffects.build(shares, variance[rows])

    def simulate(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return self.iid.simulate(draws, rng)

    def at(self, draws: Draws, locations: Locations) -> Moments:
        return self.iid.at(draws, locations)

    def at_rows(self, draws: Draws, rows: Array | slice = EVERY_ROW) -> Array:
        return self.iid.at_rows(draws, rows)

    def draw_predictor(self, draws: Draws, seed: int) -> Array:
        return np.asarray(self.residuals.fitted(draws) + self.at_rows(draws)).T

    def leave_one_out(self, draws: Draws) -> list[Conditional]:
        y_sd = self.data.scaling.y_sd
        rows = self.data.sorted_rows
        columns, c = self.residuals.factors(draws, rows)
        error, sd = self.solver.leave_one_out(columns, c, self.iid.sd(draws)[:, 0] / y_sd)
        back = np.argsort(rows)
        response = self.data.setup.response_less_offset
        return Conditional.known(response - y_sd * error[:, back], y_sd * sd[:, back])

    def draw_residuals(self, draws: Draws, rows: Array, rng: np.random.Generator) -> Array:
        sd = np.sqrt(variance_about_units(self.data)[rows])
        return rng.normal(0, sd, (len(draws["alpha"]), len(rows)))
