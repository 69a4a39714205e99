"""The sum of a model's terms. Fitting, prediction, leave-one-out and simulation all go through it."""

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.families.family import Psi
from spatialzoo.families.mixture import Mixture
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.averaging import Averages, Independent
from spatialzoo.model.clusters import Clusters
from spatialzoo.model.conditional import Conditional
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import JointPrior, Prior
from spatialzoo.model.locations import Locations
from spatialzoo.model.noise import EXACT_VARIANCE, Noise
from spatialzoo.model.offset import Offset
from spatialzoo.model.parameter import SITE_DIMS, Parameter
from spatialzoo.model.residuals import Residuals
from spatialzoo.model.term import IntegratedTerm, JointErrors, Moments, Term
from spatialzoo.model.units.finest import FinestUnits
from spatialzoo.space.quadrature import quadrature

Kind = TypeVar("Kind")


def integrates_out(terms: list[Term], data: ModelData) -> bool:
    """Whether the latent field can be integrated out: that needs normal noise, and no censoring."""
    return not data.setup.schema.is_latent and all(term.allows_integrated_form for term in terms)


class LinearPredictor:
    """The sum of the terms, with the family's noise about it.

    Unless a method says otherwise, `draws` are a fit's variables, in the user's units.

    Args:
        data: The fitted rows.
        terms: The model's. A term that can be integrated out comes after those that it is conditioned on.
        is_sampled: Whether Stan samples the random effects, or integrates them out.
    """

    def __init__(self, data: ModelData, terms: list[Term], is_sampled: bool) -> None:
        self.data = data
        self.setup = data.setup
        self.is_sampled = is_sampled
        self.terms: list[Term] = []
        for term in terms:
            self.terms.append(term if is_sampled else term.integrated_out(list(self.terms)))
        if self.setup.schema.formula and self.setup.schema.formula.offset:
            self.terms.append(Offset(data))
        if self.setup.family.parameters and not any(term.includes_noise for term in self.terms):
            self.terms.append(Noise(data, any(term.has_area_effects for term in self.terms)))

    # Its structure.

    def find(self, kind: type[Kind]) -> Kind | None:
        """The first term of this class, or None."""
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def term(self, kind: type[Kind]) -> Kind:
        """The first term of this class, which the model must have."""
        found = self.find(kind)
        assert found is not None, f"The model has no {kind.__name__} term."
        return found

    @property
    def _integrated(self) -> IntegratedTerm | None:
        return self.find(IntegratedTerm)  # type: ignore[type-abstract]

    @property
    def units(self) -> FinestUnits | None:
        """The finest units, in a model of areas."""
        return self.data.units if any(term.is_on_units for term in self.terms) else None

    @property
    def clusters(self) -> Clusters | None:
        """The clusters, in a model whose parameters differ by cluster."""
        return next((term.blocks for term in self.terms if isinstance(term.blocks, Clusters)), None)

    @property
    def averages_in_closed_form(self) -> bool:
        """Whether `at` takes polygons, and gives their averages on the model's scale."""
        if self.clusters and self.clusters.are_soft:
            return False  # The closed form puts each point of a polygon wholly in its nearest cluster.
        return all(term.averages_in_closed_form for term in self.terms)

    # Its parameters.

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those of all the terms, by name."""
        return {parameter.name: parameter for term in self.terms for parameter in term.parameters()}

    @property
    def dims(self) -> dict[str, list[str]]:
        """The variables of a fit, each with its dimensions."""
        return {name: dims for each in self.parameters.values() for name, dims in each.variables.items()}

    @property
    def drawn_afterwards(self) -> list[str]:
        """The variables that have no chain to diagnose."""
        return [name for name, parameter in self.parameters.items() if parameter.is_drawn_afterwards]

    def to_user(self, standardised: Draws) -> Draws:
        """A fit's variables, from standardised draws of some or all of the parameters."""
        draws: Draws = {}
        for name, parameter in self.parameters.items():
            if name in standardised:
                draws |= parameter.to_user(standardised[name], self.data.scaling, draws)
        return draws

    def as_kept(self, standardised: Draws) -> Draws:
        """The same, with the many effects of units and locations in single precision."""
        draws = self.to_user(standardised)
        for name, dims in self.dims.items():
            if name in draws:
                kind = np.float32 if SITE_DIMS & set(dims) else np.float64
                draws[name] = draws[name].astype(kind, copy=False)
        return draws

    def prior_draws(self, count: int, rng: np.random.Generator) -> Draws:
        """`count` draws from the prior, of every variable that Stan samples."""
        standardised: Draws = {}
        for name, parameter in self.parameters.items():
            prior = parameter.prior
            if isinstance(prior, Prior):
                standardised[name] = prior.draw(rng, parameter.shape(count, self.data.scaling))
            elif prior and name not in standardised:
                standardised |= prior.draw(rng, count)
        draws = self.to_user(standardised)
        for term in self.terms:
            draws |= term.simulate(draws, rng)
        return draws

    def log_prior(self, draws: Draws) -> Array:
        """(draws,): the log density of the top-level priors, up to a constant."""
        top_level = {name: each for name, each in self.parameters.items() if each.prior}
        values = {name: each.from_user(draws, self.data.scaling) for name, each in top_level.items()}
        priors = {name: parameter.prior for name, parameter in top_level.items()}
        total = np.zeros(len(draws["alpha"]))
        for name, prior in priors.items():
            if isinstance(prior, Prior):
                total += prior.log_density(values[name])
        for joint in {prior for prior in priors.values() if isinstance(prior, JointPrior)}:
            total += joint.log_density(values)
        return total

    def priors_in_words(self) -> list[str]:
        """A clause on each prior, for a report's methods."""
        clauses = []
        for parameter in self.parameters.values():
            if isinstance(parameter.prior, JointPrior):
                clauses += parameter.prior.in_words()
            elif parameter.prior and parameter.meaning:
                clauses.append(parameter.prior.in_words(parameter.meaning))
        return list(dict.fromkeys(clauses))

    # At new locations.

    def at(self, draws: Draws, locations: Locations) -> Mixture:
        """(locations, draws): the sum given each draw and the data, with an observation's nugget."""
        if self.clusters and self.clusters.are_soft:
            tried, taken = self.clusters.candidates(locations, len(draws["alpha"]))
            found = self._sum(draws, tried)
            shape = len(tried), taken.shape[1]
            parts = (np.broadcast_to(part, shape) for part in (found.mean, found.variance, found.nugget))
            found = Moments(*(np.take_along_axis(part, taken, axis=0) for part in parts))
        else:
            found = self._sum(draws, locations)
        return found.as_mixture()

    def _sum(self, draws: Draws, locations: Locations) -> Moments:
        # All terms share one quadrature: that of the last to ask for one, which has the finest detail.
        for term in reversed(self.terms):
            if (count := term.nodes_in(draws, locations.shapes)) is not None:
                locations = replace(locations, nodes=quadrature(locations.shapes, count))
                break
        return sum((term.at(draws, locations) for term in self.terms), Moments())

    def on_units(self, draws: Draws) -> Array:
        """(units, draws): joint draws of the sum on the finest units, at their own covariates."""
        units = self.data.units
        whole = np.ones(units.count, dtype=bool)
        locations = Locations(units.shapes, units.x, unit=np.arange(units.count), is_spread=whole)
        return np.asarray(self._sum(draws, locations).mean)

    def pieces_in(self, draws: Draws, polygons: Array) -> Array | None:
        """(polygons,): into how many points each must be cut, if a term sets that."""
        counts = (term.pieces_in(draws, polygons) for term in self.terms)
        return next((count for count in counts if count is not None), None)

    def joint_errors(self, draws: Draws) -> JointErrors | None:
        """How the errors of `at` at several points go together. None means independently."""
        return next(filter(None, (term.joint_errors(draws) for term in self.terms)), None)

    def iid_variance(self, draws: Draws) -> Array:
        """(draws,): the part of a new point's variance that lies outside those joint errors."""
        return np.zeros(len(draws["alpha"])) + sum(term.iid_variance(draws) for term in self.terms)

    # At the fitted rows.

    def at_rows(self, draws: Draws, seed: int = 0) -> Array:
        """(draws, rows): joint draws of the sum, given the data. `seed` is for integrated effects."""
        if self._integrated:
            return np.asarray(self._integrated.draw_predictor(draws, seed) + self.setup.offsets)
        return self._sampled_part(draws, np.arange(self.setup.rows))

    def _sampled_part(self, draws: Draws, rows: Array) -> Array:
        """(draws, rows): the sum of the terms that the draws determine."""
        if self.units and self.units.rows_sum_rates:
            return np.asarray(self._over_pieces(draws, leave_out=False).mean)[rows].T
        return Residuals(self.data, self.terms).fitted(draws, rows).T

    def _over_pieces(self, draws: Draws, leave_out: bool) -> Moments:
        """(rows, draws): the link of the average rate of each row's pieces, where counts span units."""
        units = self.data.units
        row, unit, share = units.pieces
        is_new = (np.bincount(unit)[unit] == 1) & leave_out
        pieces = Locations(units.shapes[unit], units.piece_x, unit=unit, is_new=is_new)
        found = self._sum(draws, pieces)
        mean = np.asarray(found.mean)
        rates = Averages(TRANSFORMS[self.setup.family.link], self.setup.rows, mean.shape[1])
        rates.add(row, share, mean, [Independent(np.broadcast_to(found.variance, mean.shape), unit)])
        mean, variance, _ = rates.finished()
        return Moments(mean, variance)

    def leave_one_out(self, draws: Draws) -> list[Conditional]:
        """The distribution of each row given all the others and each draw."""
        if not self.is_sampled:
            parts = self._left_out_less_offset(draws)
            return [part.shifted(self.setup.offsets) for part in parts] if self.find(Offset) else parts
        if self.units and self.units.rows_sum_rates:
            found = self._over_pieces(draws, leave_out=True)
        else:
            found = sum((term.left_out(draws) for term in self.terms), Moments())
        mean = np.asarray(found.mean)
        sd = np.sqrt(np.broadcast_to(found.variance, mean.shape))
        return Conditional.known(mean.T, sd.T, self.psi_for_density(draws))

    def _left_out_less_offset(self, draws: Draws) -> list[Conditional]:
        """Where no effect is sampled."""
        if self._integrated:
            return self._integrated.leave_one_out(draws)
        no_effects = np.zeros(len(draws["alpha"]))
        explicit = [term for term in self.terms if not isinstance(term, Noise)]
        return Residuals(self.data, explicit).leave_one_out(draws, np.arange(self.setup.rows), no_effects)

    def psi(self, draws: Draws) -> Psi:
        """The family's parameters, each (draws, 1), where the effects are sampled."""
        return {name: x[:, None] for name, x in self.setup.family.psi_in(draws).items()}

    def psi_for_density(self, draws: Draws) -> Psi:
        """The same, with a little noise on exact values, so that they have a density."""
        if self.find(Noise) or self.setup.family.link:
            return self.psi(draws)
        return {"tau": np.full((len(draws["alpha"]), 1), np.sqrt(EXACT_VARIANCE) * self.data.scaling.y_sd)}

    def simulate(self, draws: Draws, rng: np.random.Generator, rows: Array | None = None) -> Array:
        """(draws, rows): a response from each draw, on the model's scale, at all the rows or at some."""
        rows = np.arange(self.setup.rows) if rows is None else rows
        mean = self._sampled_part(draws, rows)
        if self._integrated:
            return np.asarray(mean + self._integrated.draw_residuals(draws, rows, rng))
        family = self.setup.family
        size = self.setup.outcomes.known if family.link else self.setup.errors
        return family.draw(mean, size[rows], self.psi(draws), rng)

    def replicate(self, draws: Draws, rng: np.random.Generator, rows: Array) -> Array:
        """The same, with new random effects of the locations."""
        for term in self.terms:
            if term.is_random_effect:
                draws = draws | term.simulate(draws, rng)
        return self.simulate(draws, rng, rows)
