"""The programs of GP under any family. The fast one interpolates Vecchia's regressions in the range."""

import numpy as np
from scipy.special import expit

from spatialzoo.base import limits
from spatialzoo.base.arrays import Draws, evenly_spaced
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.covariance import Correlation
from spatialzoo.gaussian.vecchia_process import JITTER
from spatialzoo.inference.programs.program import Checks, InitialValues, StanData, rough
from spatialzoo.inference.programs.sampled import SampledProgram
from spatialzoo.inference.reparameterisation.vecchia_process import (
    fast_data,
    later_pseudo_observations,
    plain_data,
)
from spatialzoo.inference.tables.vecchia import gain_at
from spatialzoo.terms.iid import IID
from spatialzoo.terms.matern.nearest_neighbour import neighbours_of
from spatialzoo.terms.matern.process import Matern

_CHECKED_DRAWS = 8


class SampledProcessProgram(SampledProgram):
    """For fixed effects, a Matérn process, and perhaps an iid effect of each location, of sd `nugget`."""

    plain_file = "latent/gp"

    @property
    def fast_path(self) -> str:
        return "fast/latent_gp"

    @property
    def _matern(self) -> Matern:
        return self.predictor.term(Matern)

    @property
    def _iid_effects(self) -> int:
        return len(self.site_order) if self.predictor.find(IID) else 0

    def check_size(self) -> None:
        limits.STAN_PLACES.check(len(self.data.repeats.xy))
        if not self.is_fast:
            limits.EXACT_ENTRIES.check(len(self.data.repeats.xy) * neighbours_of(self.data) ** 2)

    def common_data(self) -> StanData:
        return super().common_data() | {"has_nugget": int(self._iid_effects > 0)}

    def plain(self) -> tuple[StanData, InitialValues]:
        data = self.common_data() | plain_data(self._matern.process)
        shortest, longest = data["d0_bounds"]
        spatial = self.preliminary.spatial
        initial = self.formula.initial_plain(self.preliminary)
        initial |= {
            "beta": self.initial_beta(),
            "sigma": self.initial_scalar("sigma", lower=0.0),
            "d0": rough(-1.5, 0.3, lower=shortest, upper=longest),
            "spatial": InitialValue(spatial, np.full(len(spatial), 0.05)),
            "nugget": self.initial_sds("nugget"),
            "own": rough(0, 0.05, self._iid_effects),
        }
        return data, initial | self.initial_family()

    def fast(self) -> tuple[StanData, InitialValues]:
        """σ and the range lie along a ridge, so Stan samples log σ less a multiple of u, the log range."""
        process = self._matern.process
        preliminary = self.preliminary
        (log_sigma,), (log_sigma_sd,) = self.estimate("sigma")
        (logit_u,), (logit_u_sd,) = self.estimate("range")
        low, high = process.log_ranges
        share = expit(logit_u)
        slope_in_logit = -preliminary.curvature[0, 1] / max(preliminary.curvature[0, 0], 1.0)
        ridge = float(np.clip(slope_in_logit / (share * (1 - share) * (high - low)), 0, process.smoothness))
        practical_range = np.exp(low + share * (high - low))

        data = self.common_data() | fast_data(process) | self.beta_whitening()
        data |= self.rows.working_data(preliminary)
        data |= later_pseudo_observations(
            process, self.rows.as_imputed(preliminary), np.exp(log_sigma), practical_range
        )
        data["ridge"] = ridge
        initial = self.formula.initial_fast(self.preliminary)
        initial |= {
            "z_beta": InitialValue.standard(self.data.coefficients),
            "off_ridge": InitialValue(log_sigma - ridge * share * (high - low), log_sigma_sd),
            "u": InitialValue(logit_u, 2 * logit_u_sd, low, high),
            "z": InitialValue.standard(len(self.site_order)),
            "nugget": self.initial_sds("nugget"),
            "z_iid": InitialValue.standard(self._iid_effects),
        }
        return data, initial | self.initial_family()

    def neighbour_error(self, draws: Draws) -> float | None:
        process = self._matern.process
        neighbours = neighbours_of(self.data)
        if neighbours >= len(process.order) - 1:
            return None
        jitter = np.full(len(process.order), JITTER)
        typical = Correlation(process.smoothness, np.median(draws["range"]))
        return gain_at(process.vecchia.xy, jitter, typical, neighbours)

    def checks(self, draws: Draws) -> Checks:
        process = self._matern.process
        checks = Checks(neighbour_error=self.neighbour_error(draws))
        if self.is_fast:
            some = evenly_spaced(len(draws["sigma"]), _CHECKED_DRAWS)
            checks.table_error = process.table_error(
                draws["spatial"][some], draws["sigma"][some], draws["range"][some]
            )
        return checks
