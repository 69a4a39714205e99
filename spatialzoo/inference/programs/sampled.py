"""What the programs share whose random effects are sampled, and seen through a family."""

from functools import cached_property

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.inference.ep.mode import find_mode
from spatialzoo.inference.preliminary.blocks import CoefficientBlock, update_blocks
from spatialzoo.inference.preliminary.working_responses import (
    EffectsPrior,
    PreliminaryFit,
    WorkingModel,
    mode_on_own_scales,
    working_responses_at,
)
from spatialzoo.inference.programs.coefficients import fixed_block, level_blocks
from spatialzoo.inference.programs.formula import EFFECTS, SDS, FormulaTerms
from spatialzoo.inference.programs.observed import ObservedRows
from spatialzoo.inference.programs.program import InitialValues, Program, StanData
from spatialzoo.inference.reparameterisation.formula import formula_coordinates, given_dense_effects
from spatialzoo.model.effects import Values
from spatialzoo.model.noise import Noise
from spatialzoo.model.parameter import SITE_DIMS
from spatialzoo.model.term import SpatialEffects
from spatialzoo.terms.iid import IID
from spatialzoo.terms.penalised import Penalised


class SampledProgram(Program):
    """As it stands, it runs stan/NAME.stan on each term's `stan_data`, which is all that a new model needs.

    A site is a location or a finest unit that has random effects.
    """

    @cached_property
    def rows(self) -> ObservedRows:
        """The response, in Stan's order."""
        return ObservedRows.of(self.data, has_noise=self.predictor.find(Noise) is not None)

    @property
    def row_order(self) -> Array:
        return self.rows.order

    @property
    def _spatial(self) -> SpatialEffects | None:
        return self.predictor.find(SpatialEffects)  # type: ignore[type-abstract]

    @cached_property
    def site_order(self) -> Array:
        """The order in which Stan has the sites: that of the spatial effects, or else of the iid ones."""
        if self._spatial:
            return self._spatial.order
        iid = self.predictor.find(IID)
        return iid.levels.order if iid else np.zeros(0, dtype=int)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """(rows, sites), both in Stan's order."""
        iid = self.predictor.find(IID)
        if self._spatial:
            shares = self._spatial.shares
        elif iid:
            shares = iid.levels.shares
        else:
            return sparse.csr_array((self.data.setup.rows, 0))
        return shares[self.row_order][:, self.site_order].sorted_indices()

    @property
    def site_of_row(self) -> Array:
        """(rows,), in Stan's order: each one's site, or −1 where it has none or several."""
        has_one = np.diff(self.shares.indptr) == 1
        site = np.full(len(has_one), -1)
        site[has_one] = self.shares.indices[self.shares.indptr[:-1][has_one]]
        return site

    @cached_property
    def formula(self) -> FormulaTerms:
        """The smooths, groups and offset."""
        return FormulaTerms(self.predictor)

    @property
    def formula_variables(self) -> Array:
        """(rows, variables), in Stan's order: where the program needs those terms."""
        return self.data.setup.variables[self.row_order]

    def common_data(self) -> StanData:
        """The response, the number of sites `S`, each row's `location` among them, and each term's data."""
        data = self.rows.stan_data() | self.rows.psi_data(self.data.priors) | self.prior_scales()
        data["S"] = len(self.site_order)
        data["location"] = self.site_of_row + 1
        for term in self.predictor.terms:
            data |= term.stan_data(self.row_order)
        return data | self.formula.stan_data(self.formula_variables)

    def plain(self) -> tuple[StanData, InitialValues]:
        return self.common_data(), {}

    @property
    def outputs(self) -> list[str]:
        in_psi = [each.name for each in self.rows.parameters]
        own = [name for name in super().outputs if name not in (*in_psi, *SDS, *EFFECTS)]
        return own + (["psi"] if in_psi else []) + (["term_sd", "term_effect"] if self.formula.terms else [])

    def standardised(self, raw: Draws, seed: int) -> Draws:
        draws = super().standardised(raw, seed) | self.formula.scattered(raw)
        for k, own in enumerate(self.rows.parameters):
            draws[own.name] = raw["psi"].reshape(len(raw["psi"]), -1)[:, k]
        for name, parameter in self.predictor.parameters.items():
            if SITE_DIMS & set(parameter.dims):
                draws[name] = draws[name][:, np.argsort(self.site_order)]
        return draws

    # The preliminary fit, which follows from the terms alone.

    def _effects_prior(self, values: Values) -> EffectsPrior:
        """The prior of the sites' effects, at these values of the hyperparameters."""
        iid_sd: Array | float = 0.0
        if iid := self.predictor.find(IID):
            (sds,) = iid.sd({name: np.array([value]) for name, value in values.items()})
            iid_sd = sds[self.site_order] if len(sds) > 1 else sds[0]
        tau = float(values.get("tau", 0.0))
        if not self._spatial:
            return EffectsPrior(tau, iid_sd)
        return EffectsPrior(tau, iid_sd, self._spatial.precision(values).matrix, self._spatial.component)

    @cached_property
    def coefficient_blocks(self) -> list[CoefficientBlock]:
        """Those of any basis, and then the fixed effects. The preliminary fit estimates their scales."""
        return [*level_blocks(self.predictor.find(Penalised)), fixed_block(self.data)]

    @cached_property
    def preliminary(self) -> PreliminaryFit:
        """EP at the hyperparameters' mode. It gives the initial values and the fast program's coordinates."""
        model = self.rows.latent_model(self.predictor)
        mode = find_mode(model)
        values, _ = model.hyperparameters.at(mode.node.free)
        prior = self._effects_prior(values)
        psi = self.data.setup.family.psi_in(values)
        response, variance = working_responses_at(model, mode, psi)
        design = self.data.design
        if penalised := self.predictor.find(Penalised):
            design = np.hstack([penalised.design(), design])
            for block, scale in zip(self.coefficient_blocks, np.ravel(values["eta_sd"]), strict=False):
                block.scale = scale
        site = self.site_of_row
        sited = np.flatnonzero(site >= 0)
        summing = sparse.csr_array(
            (np.ones(len(sited)), (site[sited], sited)), (len(self.site_order), len(site))
        )
        offsets = self.data.offsets[self.row_order]
        effects, levels = self.formula.at_mode(model, mode.node, self.row_order)
        count = self.formula.dense_effects
        design = np.hstack([self.formula.design()[:, :count].toarray(), design])
        columns = np.column_stack([response - offsets, design[self.row_order]])
        linear = WorkingModel(columns, variance, summing, prior, levels)
        mean, covariance = update_blocks(
            self.coefficient_blocks, *given_dense_effects(linear.gram, effects[:count])
        )
        free, curvature = mode_on_own_scales(model.hyperparameters, mode)
        field = model.at_sites(mode.node.effects)[model.site_rows.site]
        return PreliminaryFit(
            linear, model.hyperparameters, free, curvature, mean, covariance, field, psi, effects, offsets
        )

    def estimate(self, name: str) -> tuple[Array, Array]:
        """A hyperparameter's unconstrained value and sd, each of length 1; or 0 if the model lacks it."""
        at = self.preliminary.hyperparameters.slices.get(name, slice(0))
        return self.preliminary.free[at], self.preliminary.spread[at]

    def initial_sds(self, name: str) -> InitialValue:
        """For an sd that Stan declares as a vector, of length 0 where the model has none."""
        return InitialValue(*self.estimate(name), lower=0.0)

    def initial_scalar(self, name: str, lower: float, upper: float | None = None) -> InitialValue:
        """For a hyperparameter that Stan declares as a real."""
        centre, spread = self.estimate(name)
        return InitialValue(centre[0], spread[0], lower, upper)

    def initial_beta(self) -> InitialValue:
        """For a program that samples β itself."""
        fixed = slice(-self.data.coefficients, None)
        preliminary = self.preliminary
        return InitialValue(preliminary.coefficients[fixed], np.sqrt(np.diag(preliminary.covariance)[fixed]))

    def initial_family(self) -> InitialValues:
        """For the family's parameters, which every program declares last."""
        return {
            "psi": self.rows.initial_psi(self.preliminary),
            "excess": self.rows.initial_excess(self.preliminary),
        }

    def beta_whitening(self) -> StanData:
        """For a fast program that samples β as its conditional mean plus a Cholesky factor times normals."""
        data = self.formula_coordinates(self.preliminary.working_model)
        return data | {"beta_root": np.linalg.cholesky(self.preliminary.covariance)}

    def formula_coordinates(self, model: WorkingModel) -> StanData:
        """What every fast program takes, from this form of the preliminary fit's working model."""
        dense = self.formula.blocks(self.preliminary)
        return formula_coordinates(dense, self.coefficient_blocks, model.gram, model.levels)


def group_by_site(initial: InitialValues) -> Array:
    """Marks each `z_iid` as a group, so that Laplace's method needs no matrix of sites by sites."""
    groups = []
    for name, value in initial.items():
        size = np.size(value.centre)
        groups.append(np.arange(size) if name == "z_iid" else np.full(size, -1))
    return np.concatenate(groups)
