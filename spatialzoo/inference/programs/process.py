"""The programs of cGP, cGP₀, FSA and GP under normal noise. The fast ones interpolate the likelihood."""

from functools import cached_property
from typing import Self

import numpy as np

from spatialzoo.base.arrays import Array, Draws, evenly_spaced, members_of
from spatialzoo.base.errors import FitError, plural
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.gaussian.scales import SHARE_BOUNDS
from spatialzoo.inference.programs.coefficients import BlockDesign, initial_scales
from spatialzoo.inference.programs.program import Checks, InitialValues, Program, StanData, rough
from spatialzoo.inference.programs.tabulation import Tabulation
from spatialzoo.inference.reparameterisation.whitening import whitening_data
from spatialzoo.inference.tables.vecchia import gain_from_doubling
from spatialzoo.terms.fixed import FixedByCluster
from spatialzoo.terms.matern.integrated import IntegratedMatern
from spatialzoo.terms.matern.nearest_neighbour import neighbours_of
from spatialzoo.terms.penalised import Penalised

_MOST_REFINEMENTS = 2
_CHECKED_DRAWS = 8
_MANY_ROWS = 200_000
_CHECKED_IF_MANY_ROWS = 3


class ProcessProgram(Program):
    """For fixed effects, perhaps a basis, and a process in blocks. `effort` is that of its tables."""

    effort = 0

    @property
    def fast_path(self) -> str:
        return f"fast/{self.name}"

    @property
    def process(self) -> IntegratedMatern:
        """The term that is integrated out."""
        return self.predictor.term(IntegratedMatern)

    @property
    def row_order(self) -> Array:
        return np.concatenate(self.process.blocks.rows)

    @property
    def threads_pay(self) -> bool:
        """The plain program factorises a matrix for each block, or each location, and threads share those."""
        has_several = len(self.process.blocks) > 1 or neighbours_of(self.data) > 0
        return has_several and not self.is_fast

    def plain_entries(self) -> int:
        return max(super().plain_entries(), int((self.process.blocks.partition.sizes**2).sum()))

    def plain(self) -> tuple[StanData, InitialValues]:
        sizes = self.process.blocks.partition.sizes
        data = self.normal_rows(self.row_order, self.data.floored_variance)
        data |= self.inverse_gammas()
        data["K"] = len(sizes)
        data["last"] = np.cumsum(sizes)
        data["first"] = data["last"] - sizes + 1

        initial: InitialValues = {}
        if self.predictor.find(Penalised):  # η is declared with `multiplier=eta_sd[level]`.
            initial["eta_sd"] = rough(-1.2, 0.3, data["L"], lower=0.0)
            initial["eta"] = rough(0, 0.5, data["G"], times="eta_sd", times_at=data["level"] - 1)
        if self.process.is_by_cluster:
            data["pooling"] = self.data.priors.pooling
            initial["beta_mean"] = rough(0, 0.2, data["P"])
            initial["beta_sd"] = rough(-1.2, 0.5, data["J"], lower=0.0)
            initial["beta_z"] = rough(0, 0.5, data["J"], data["K"])
        else:
            initial["beta"] = rough(0, 0.1, data["P"])
        shape = [len(sizes)] if self.process.is_by_cluster else []
        least_ratio, most_ratio = data["tau_over_sigma"]
        shortest, longest = data["d0_bounds"]
        initial["sigma"] = rough(-0.5, 0.15, *shape, lower=data["least_sigma"])
        initial["tau"] = rough(-3, 0.3, *shape, lower=least_ratio, upper=most_ratio, times="sigma")
        initial["d0"] = rough(-1.5, 0.4, *shape, lower=shortest, upper=longest)
        return data, initial

    @cached_property
    def tabulation(self) -> Tabulation:
        """The likelihood tables."""
        while True:
            design = BlockDesign.build(self.predictor, self.process.blocks)
            try:
                return Tabulation.build(self.process, design, self.effort)
            except np.linalg.LinAlgError as error:  # A table too coarse to be positive definite.
                if self.effort == _MOST_REFINEMENTS:
                    raise FitError(
                        "The likelihood is too rough for a table. Narrow the range prior."
                    ) from error
                self.effort += 1

    def refined(self) -> Self | None:
        if not self.is_fast or self.effort == _MOST_REFINEMENTS:
            return None
        finer = type(self)(self.name, self.predictor, wants_fast=True)
        finer.effort = self.effort + 1
        return finer

    def _table_data(self) -> StanData:
        """What all the fast programs take."""
        data = self.tabulation.design.stan_data() | self.tabulation.stan_data()
        data |= self.prior_scales() | self.inverse_gammas()
        if self.process.is_by_cluster:
            data["J"] = len(self.tabulation.design.spreads)
            data["spread_scale"] = self.data.priors.spread
            data["pooling"] = self.data.priors.pooling
        return data

    def fast(self) -> tuple[StanData, InitialValues]:
        """All the linear coefficients are whitened together."""
        design = self.tabulation.design
        information, score = design.linear.normal_equations(self.tabulation.preliminary.grams)
        data = self._table_data() | whitening_data(design.linear.blocks, information, score)
        initial = {"z": InitialValue.standard(len(score))}
        if penalised := self.predictor.find(Penalised):
            data |= penalised.prior_data()
            data["confounding"] = design.confounding
            initial["eta_sd"] = initial_scales(design.levels)
        if self.process.is_by_cluster:
            initial["beta_sd"] = initial_scales(design.spreads)
        return data, initial | self.tabulation.initial_values()

    def standardised(self, raw: Draws, seed: int) -> Draws:
        draws = super().standardised(raw, seed)
        if self.predictor.find(FixedByCluster):  # Stan's `beta` has a column for each cluster.
            draws["beta"] = draws["beta"].swapaxes(1, 2)
        return draws

    def checks(self, draws: Draws) -> Checks:
        checks = Checks()
        if self.is_fast:
            count = _CHECKED_IF_MANY_ROWS if self.data.setup.rows > _MANY_ROWS else _CHECKED_DRAWS
            chosen = evenly_spaced(len(draws["tau"]), count)
            some = {name: values[chosen] for name, values in draws.items()}
            checks.table_error = self.tabulation.largest_error(self.process.block_draws(some))
        if self.effort:
            checks.notes.append(f"The likelihood tables were refined {plural(self.effort, 'time')}.")
        if neighbours := neighbours_of(self.data):
            (whole,) = self.process.block_draws(draws)
            checks.neighbour_error = gain_from_doubling(whole, neighbours)
        return checks


class HierarchicalProgram(ProcessProgram):
    """For cGP₀. With no basis to tie the clusters, its fast program's cost is linear in their number."""

    def fast(self) -> tuple[StanData, InitialValues]:
        design = self.tabulation.design
        grams = np.array(self.tabulation.preliminary.grams)
        data = self._table_data()
        data["mean_estimate"] = design.hierarchy.mean_posterior(grams)[0]
        data["typical_covariance"] = design.hierarchy.typical_error(grams)
        initial = {
            "z_mean": InitialValue.standard(data["P"]),
            "z": rough(0, 1, data["J"], data["K"]),
            "beta_sd": initial_scales(design.spreads),
        }
        return data, initial | self.tabulation.initial_values()

    def independent_groups(self, initial: InitialValues) -> Array | None:
        if not self.is_fast:
            return None
        varying, clusters = initial["z"].centre.shape
        each = np.arange(clusters)
        of_mean = np.full(self.data.coefficients, -1)
        of_sds = np.full(varying, -1)
        return np.asarray(np.r_[of_mean, each.repeat(varying), of_sds, each, each, each])


class VecchiaProgram(ProcessProgram):
    """For GP. Its plain density is a product over sets of rows: one set, or one for each location."""

    def plain_entries(self) -> int:
        rows = self.data.setup.rows
        if neighbours := neighbours_of(self.data):
            return rows**2 * (neighbours + 1) ** 2 // len(self.data.repeats.xy)
        return rows**2

    def plain(self) -> tuple[StanData, InitialValues]:
        data, initial = super().plain()
        no_rows = np.zeros(0, dtype=int)
        given = [no_rows]
        responses = [np.arange(data["N"])]
        if vecchia := self.process.vecchia:
            location = Repeats.of(self.data.xy[self.row_order]).place
            rows_at = [*members_of(location), no_rows]  # A missing neighbour is −1.
            given = [np.concatenate([rows_at[each] for each in near]) for near in vecchia.sets[:, :-1]]
            responses = [rows_at[each] for each in vecchia.sets[:, -1]]
        sets = [np.r_[pair] for pair in zip(given, responses, strict=True)]
        last = np.cumsum([len(rows) for rows in sets])
        data["K"] = len(sets)
        data["M"] = last[-1]
        data["row"] = np.concatenate(sets) + 1
        data["first"] = np.r_[0, last[:-1]] + 1
        data["first_response"] = last + 1 - [len(rows) for rows in responses]
        data["last"] = last

        data["scales"] = self.process.scales
        data["long_range"] = self.process.long_range
        data["share_bounds"] = list(SHARE_BOUNDS)
        least, most = SHARE_BOUNDS
        initial["long_share"] = rough(0, 0.5, self.process.scales - 1, lower=least, upper=most)
        return data, initial

    def fast(self) -> tuple[StanData, InitialValues]:
        data, initial = super().fast()
        initial["w"] = self.tabulation.long_scale_initial_value()
        return data | self.tabulation.long_scale_data(), initial
