"""A formula's smooths, groups and offset, as stan/include/formula.stan takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.basis.priors import PriorShape
from spatialzoo.inference.ep.latent_model import LatentModel
from spatialzoo.inference.ep.linear_posterior import LinearPosterior
from spatialzoo.inference.ep.propagation import Node
from spatialzoo.inference.preliminary.blocks import CoefficientBlock
from spatialzoo.inference.preliminary.working_responses import PreliminaryFit, SparseLevels
from spatialzoo.inference.programs.program import InitialValues, StanData
from spatialzoo.model.effects import Values
from spatialzoo.model.linear_predictor import LinearPredictor
from spatialzoo.model.offset import Offset
from spatialzoo.terms.groups import Groups
from spatialzoo.terms.smooths import Smooths

# The fit's parameters that Stan holds in `term_sd`, and those that it holds in `term_effect`.
SDS = "smooth_sd", "sd"
EFFECTS = "spline_coefficients", "group_effect"
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class _Term:
    """One smooth or one grouping.

    Attributes:
        sd, effects: The fit's parameters that hold its sd and its effects.
        position: That of its sd in the first.
        entries: Those of its effects in the second.
        scale: Of its sd's prior.
    """

    sd: str
    effects: str
    position: int
    entries: Array
    scale: float
    is_dense: bool


class FormulaTerms:
    """In Stan's order: the smooths, the groupings with few levels, and then the others."""

    def __init__(self, predictor: LinearPredictor) -> None:
        self.data = predictor.data
        self.smooths = predictor.find(Smooths)
        self.groups = predictor.find(Groups)
        self.is_empty = not (self.smooths or self.groups or predictor.find(Offset))

    @cached_property
    def terms(self) -> list[_Term]:
        schema = self.data.setup.schema
        priors = self.data.priors
        found = []
        for k in range(len(schema.smooths)):
            assert self.smooths
            entries = np.flatnonzero(self.smooths.smooth_of == k)
            found.append(_Term(SDS[0], EFFECTS[0], k, entries, priors.smooth, is_dense=True))
        for k in range(len(schema.groups)):
            assert self.groups
            entries = np.flatnonzero(self.groups.group_of == k)
            found.append(
                _Term(SDS[1], EFFECTS[1], k, entries, priors.group, self.groups.is_dense[entries[0]])
            )
        return sorted(found, key=lambda term: not term.is_dense)

    @cached_property
    def term_of(self) -> Array:
        """(effects,): each one's term, from 0."""
        return np.repeat(np.arange(len(self.terms)), [len(term.entries) for term in self.terms])

    @property
    def dense_effects(self) -> int:
        """The number of the dense terms' effects, which come first."""
        return sum(len(term.entries) for term in self.terms if term.is_dense)

    def sds(self, values: Values) -> Array:
        """(terms,), from the fit's hyperparameters."""
        return np.array([values[term.sd][term.position] for term in self.terms], dtype=float)

    def gathered(self, draws: Draws) -> Array:
        """(draws, effects), from the fit's parameters."""
        nothing = np.zeros((len(draws["beta"]), 0))
        return np.hstack([nothing, *(draws[term.effects][:, term.entries] for term in self.terms)])

    def scattered(self, raw: Draws) -> Draws:
        """The fit's parameters, from Stan's draws."""
        draws = {}
        for sd, effects in zip(SDS, EFFECTS, strict=True):
            own = [k for k, term in enumerate(self.terms) if term.sd == sd]
            if own:
                sds = raw["term_sd"].reshape(-1, len(self.terms))[:, own]
                draws[sd] = sds[:, np.argsort([self.terms[k].position for k in own])]
                draws[effects] = raw["term_effect"][:, self._positions(effects)]
        return draws

    def _positions(self, effects: str) -> Array:
        """Where each entry of that parameter is among Stan's effects."""
        own = [k for k, term in enumerate(self.terms) if term.effects == effects]
        entries = np.concatenate([self.terms[k].entries for k in own])
        return np.flatnonzero(np.isin(self.term_of, own))[np.argsort(entries)]

    def design(self) -> sparse.csr_array:
        """(rows, effects), with the rows in the fit's order."""
        parts = [sparse.csr_array((self.data.setup.rows, 0))]
        if self.smooths:
            parts.append(sparse.csr_array(self.smooths.design(self.data.setup.variables)))
        if self.groups:
            parts.append(self.groups.design[:, np.argsort(self._positions(EFFECTS[1]))])
        return sparse.csr_array(sparse.hstack(parts))

    def blocks(self, preliminary: PreliminaryFit) -> list[CoefficientBlock]:
        """One for each dense term, with its sd at the mode."""
        pairs = zip(self.terms, np.exp(self._initial_sds(preliminary).centre), strict=True)
        shapes = [(PriorShape.identity(len(term.entries)), sd) for term, sd in pairs if term.is_dense]
        return [CoefficientBlock(shape, sd, fixed=True) for shape, sd in shapes]

    def at_mode(self, model: LatentModel, node: Node, order: Array) -> tuple[Array, SparseLevels]:
        """The effects' means at EP's mode, and how the sparse ones follow the rest, for rows in `order`."""
        values, _ = model.hyperparameters.at(node.free)
        at_mode = model.parameters(node.effects[:, None])
        (means,) = self.gathered(at_mode)
        is_sparse = np.arange(len(means)) >= self.dense_effects
        design = self.design()[order][:, is_sparse]
        sds = self.sds(values)[self.term_of[is_sparse]]
        (columns,) = self._of_working_columns(at_mode)
        if not is_sparse.any():
            return means, SparseLevels(design, sds, np.zeros((0, 1 + len(columns))), np.zeros(0))

        # Each of EP's dense effects is raised by 1 in turn, and its sparse effects follow.
        posterior = LinearPosterior(model, model.prior(node.free), node.sites)
        raised = model.parameters(posterior.regression_on_dense)
        slopes = self.gathered(raised)[:, is_sparse].T @ self._of_working_columns(raised)
        regression = np.column_stack([means[is_sparse] - slopes @ columns, -slopes])
        variances = np.r_[posterior.sparse_variance, np.zeros(len(columns))]
        (variance,) = self.gathered(model.parameters(variances[:, None]))[:, is_sparse]
        return means, SparseLevels(design, sds, regression, np.maximum(variance, _LEAST_VARIANCE))

    def _of_working_columns(self, draws: Draws) -> Array:
        """(draws, columns): the dense effects, any basis's coefficients, and the fixed effects."""
        dense = self.gathered(draws)[:, : self.dense_effects]
        return np.hstack([dense, *(draws[name] for name in ("eta", "beta") if name in draws)])

    def stan_data(self, variables: Array) -> StanData:
        """The data of stan/include/formula_data.stan, for rows or pieces with these (rows, variables)."""
        variables = variables[:0] if self.is_empty else variables
        splines = self.smooths.design(variables) if self.smooths else np.zeros((len(variables), 0))
        level_at = np.zeros((0, len(variables)), dtype=int)
        if self.groups:
            level_at = self._positions(EFFECTS[1])[self.groups.levels(variables)] + 1
        return {
            "n_terms": len(self.terms),
            "n_effects": len(self.term_of),
            "n_splines": splines.shape[1],
            "n_groupings": len(level_at),
            "n_formula": len(variables),
            "term_of": self.term_of + 1,
            "term_scale": np.array([term.scale for term in self.terms], dtype=float),
            "row_offset": self.data.setup.schema.offsets(variables) / self.data.scaling.y_sd,
            "splines": splines,
            "level_at": level_at,
        }

    def _initial_sds(self, preliminary: PreliminaryFit) -> InitialValue:
        slices = preliminary.hyperparameters.slices
        at = np.array([slices[term.sd].start + term.position for term in self.terms], dtype=int)
        return InitialValue(preliminary.free[at], preliminary.spread[at], lower=0.0)

    def initial_plain(self, preliminary: PreliminaryFit) -> InitialValues:
        """For a plain program, which samples the effects over their sd."""
        sds = self._initial_sds(preliminary)
        standard = preliminary.term_effects / np.exp(sds.centre)[self.term_of]
        return {"term_sd": sds, "z_effect": InitialValue(standard, np.full(len(standard), 0.2))}

    def initial_fast(self, preliminary: PreliminaryFit) -> InitialValues:
        """For stan/fast/include/formula_parameters.stan."""
        return {
            "term_sd": self._initial_sds(preliminary),
            "z_dense": InitialValue.standard(self.dense_effects),
            "z_sparse": InitialValue.standard(len(self.term_of) - self.dense_effects),
        }
