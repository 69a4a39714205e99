"""The programs of FR under normal noise. The fast one integrates out the locations' effects."""

from functools import cached_property

import numpy as np

from spatialzoo.base.arrays import Array, flatten
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.iid import GroupedRows, best_sds
from spatialzoo.gaussian.repeats import Repeats
from spatialzoo.inference.preliminary.normal import NormalFit, Sds, fit_by_em
from spatialzoo.inference.programs.coefficients import BlockDesign, initial_scales
from spatialzoo.inference.programs.program import InitialValues, Program, StanData, rough
from spatialzoo.inference.reparameterisation.whitening import whitening_data
from spatialzoo.model.blocks import Blocks
from spatialzoo.terms.iid import IntegratedLocationEffects
from spatialzoo.terms.penalised import Penalised

_EM_STEPS = 15


class FixedRankProgram(Program):
    """For fixed effects, a basis, and perhaps an iid effect of each location."""

    @property
    def fast_path(self) -> str:
        return "fast/fr"

    @cached_property
    def tiles(self) -> Blocks:
        """They keep the basis sparse and share out the work. They do not change the model."""
        return Blocks(self.data)

    @property
    def has_effects(self) -> bool:
        """Whether the locations have effects."""
        return self.predictor.find(IntegratedLocationEffects) is not None

    @property
    def row_order(self) -> Array:
        return np.concatenate(self.tiles.rows)

    def plain(self) -> tuple[StanData, InitialValues]:
        order = self.row_order
        stations = len(self.data.repeats.xy) if self.has_effects else 0
        data = self.normal_rows(order, self.data.floored_variance) | self.inverse_gammas()
        data["S"] = stations
        data["station"] = np.minimum(self.data.repeats.place[order] + 1, stations)
        initial = {
            "eta_sd": rough(-1.2, 0.3, data["L"], lower=0.0),
            "eta": rough(0, 0.2, data["G"]),
            "beta": rough(0, 0.1, data["P"]),
            "tau": rough(-0.7, 0.1, lower=0.0),
            "sigma": rough(-0.7, 0.2, int(self.has_effects), lower=0.0),
            "delta": rough(0, 0.2, stations),
        }
        return data, initial

    def fast(self) -> tuple[StanData, InitialValues]:
        design = BlockDesign.build(self.predictor, self.tiles)
        preliminary = self._preliminary_fit(design)
        data = design.stan_data() | self._tile_data(design)
        data |= whitening_data(design.linear.blocks, preliminary.information, preliminary.score)
        data |= self.predictor.term(Penalised).prior_data() | self.prior_scales() | self.inverse_gammas()
        data["confounding"] = design.confounding

        sigma, tau = preliminary.sds
        locations = len(self.data.repeats.xy)
        rows_informing_tau = np.sum((tau**2 / (tau**2 + self.data.floored_variance)) ** 2)
        if self.has_effects:
            rows_informing_tau *= 1 - locations / self.data.setup.rows
        sigmas = [sigma] if self.has_effects else []
        initial = {
            "z": InitialValue.standard(len(preliminary.score)),
            "eta_sd": initial_scales(design.levels),
            "tau": InitialValue.positive(tau, np.sqrt(0.5 / (rows_informing_tau + 0.5))),
            "sigma": InitialValue.positive(sigmas, np.full(len(sigmas), locations**-0.5)),
        }
        return data, initial

    def _preliminary_fit(self, design: BlockDesign) -> NormalFit:
        """Its sds are σ, or 0, and τ."""
        linear = design.linear
        tiles = [
            GroupedRows(Repeats.of(self.data.xy[rows]).place, matrix, self.data.floored_variance[rows])
            for rows, matrix in zip(self.tiles.rows, design.matrices, strict=True)
        ]

        def normal_equations(sds: Sds) -> tuple[Array, Array]:
            return linear.normal_equations([tile.gram(*sds) for tile in tiles])

        def better_sds(mean: Array, covariance: Array, sds: Sds) -> Sds:
            return best_sds(tiles, linear.factors(mean, covariance), *sds)

        start = (0.5 if self.has_effects else 0.0), 0.5
        return fit_by_em(linear.blocks, normal_equations, better_sds, start, _EM_STEPS)

    def _tile_data(self, design: BlockDesign) -> StanData:
        """Each tile's ZᵀZ is enough, unless its rows have known variances or share locations."""
        variance = self.data.floored_variance
        data: StanData = {
            "rowwise": 0,
            "ZtZ": [],
            "Z": [],
            "V": [],
            "stations": np.zeros(len(self.tiles), dtype=int),
            "first": np.zeros(0, dtype=int),
            "after": np.zeros(0, dtype=int),
        }
        if not (self.has_effects or variance.any()):
            data["ZtZ"] = flatten([matrix.T @ matrix for matrix in design.matrices])
            return data
        locations = [self.data.repeats.place[rows] for rows in self.tiles.rows]
        orders = [np.argsort(location, kind="stable") for location in locations]
        data["rowwise"] = 1
        data["Z"] = flatten([matrix[order] for matrix, order in zip(design.matrices, orders, strict=True)])
        data["V"] = flatten(
            [variance[rows[order]] for rows, order in zip(self.tiles.rows, orders, strict=True)]
        )
        if self.has_effects:
            counts = [np.unique(location, return_counts=True)[1] for location in locations]
            data["stations"] = [len(count) for count in counts]
            data["after"] = np.concatenate([np.cumsum(count) + 1 for count in counts])
            data["first"] = data["after"] - np.concatenate(counts)
        return data
