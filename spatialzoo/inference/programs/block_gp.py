"""The programs of the Block GP. The fast one interpolates each pair's correlation in the log scale."""

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array, Draws
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.covariance import SMOOTHNESS
from spatialzoo.inference.programs.program import InitialValues, Program, StanData
from spatialzoo.terms.matern.averaged import AveragedMatern


class AveragedProcessProgram(Program):
    """For fixed effects, and a process that is averaged over each row's support."""

    @property
    def fast_path(self) -> str:
        return "fast/block_gp"

    @property
    def _process(self) -> AveragedMatern:
        return self.predictor.term(AveragedMatern)

    @property
    def row_order(self) -> Array:
        return np.concatenate([block.rows for block in self._process.estimation.blocks])

    @property
    def outputs(self) -> list[str]:
        return ["beta", "sigma", "tau", "log_a"]

    def standardised(self, raw: Draws, seed: int) -> Draws:
        return super().standardised(raw, seed) | {"scale": np.exp(raw["log_a"])}

    def _in_common(self) -> tuple[StanData, InitialValues, list[Array]]:
        """Both programs' data and initial values; and for each block, the number of each pair of its rows."""
        estimation = self._process.estimation
        order = self.row_order
        weight = estimation.field.nugget_weight
        first_pair = np.cumsum([1] + [block.shares.shape[0] for block in estimation.blocks])
        pairs = [block.index + first for block, first in zip(estimation.blocks, first_pair[:-1], strict=True)]
        bounds = np.log(self._process.scale_prior.bounds)
        data = self.normal_rows(order, self.data.variance)
        data["nugget_weight"] = (weight * np.mean(1 / weight))[order]
        data["K"] = len(pairs)
        data["n_pairs"] = first_pair[-1] - 1
        data["log_a_bounds"] = bounds
        slope_spread = np.full(self.data.coefficients - 1, len(order) ** -0.5)
        initial = {
            "beta": InitialValue(np.zeros(self.data.coefficients), np.r_[0.5, slope_spread]),
            "sigma": InitialValue.positive(0.8, 0.25),
            "tau": InitialValue.positive(0.3, 0.5),
            "log_a": InitialValue(np.array(0.0), np.array(0.5), *bounds),
        }
        return data, initial, pairs

    def fast(self) -> tuple[StanData, InitialValues]:
        data, initial, pairs = self._in_common()
        series = self._process.estimation.correlation_series(self._process.covariance, data["log_a_bounds"])
        data["n"] = [len(index) for index in pairs]
        data["n_nodes"] = series.shape[1]
        data["R_series"] = series
        data["pair"] = np.concatenate([index.ravel() for index in pairs])
        return data, initial

    def plain(self) -> tuple[StanData, InitialValues]:
        data, initial, pairs = self._in_common()
        estimation = self._process.estimation
        covariance = self._process.covariance
        sizes = [len(index) for index in pairs]
        shares = sparse.block_diag([block.shares for block in estimation.blocks], format="csr")
        data |= {
            "first": np.cumsum(sizes) - sizes + 1,
            "last": np.cumsum(sizes),
            "largest_block": max(sizes),
            "pair": np.vstack([np.pad(index, [(0, 0), (0, max(sizes) - len(index))]) for index in pairs]),
            "n_distances": shares.shape[1],
            "d": np.concatenate([block.distance for block in estimation.blocks]),
            "n_shares": shares.nnz,
            "share": shares.data,
            "share_column": shares.indices + 1,
            "share_row_start": shares.indptr + 1,
            "nu": min(SMOOTHNESS[covariance], 100.0),  # JSON has no infinity.
            "jitter": estimation.binning_error(covariance),
        }
        return data, initial
