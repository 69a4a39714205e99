"""The programs of Linear under normal noise: one without effects of locations, and one with."""

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.engines.protocol import InitialValue
from spatialzoo.gaussian.iid import GroupedRows, best_sds
from spatialzoo.inference.preliminary.normal import Sds, fit_by_em
from spatialzoo.inference.programs.coefficients import fixed_block
from spatialzoo.inference.programs.program import InitialValues, Program, StanData
from spatialzoo.terms.iid import IntegratedLocationEffects

_EM_STEPS = 3


class LinearProgram(Program):
    """For fixed effects, and perhaps an iid effect of each location."""

    @property
    def _effects(self) -> IntegratedLocationEffects | None:
        return self.predictor.find(IntegratedLocationEffects)

    @property
    def plain_path(self) -> str:
        return "linear_iid" if self._effects else "linear"

    def _location_of_row(self, effects: IntegratedLocationEffects) -> Array:
        """Numbered as in Stan, from 0."""
        return np.argsort(effects.iid.levels.order)[effects.level]

    @property
    def row_order(self) -> Array:
        order = self.data.sorted_rows
        if not self._effects:
            return order
        return order[np.argsort(self._location_of_row(self._effects)[order], kind="stable")]

    def plain(self) -> tuple[StanData, InitialValues]:
        order = self.row_order
        data = self.normal_rows(order, self.data.variance)
        if not self._effects:
            return data, _by_least_squares(data["y"], data["X"], data["V"])
        location = self._location_of_row(self._effects)[order]
        counts = np.bincount(location)
        data["S"] = len(counts)
        data["location"] = location + 1
        data["location_starts"] = np.r_[0, np.cumsum(counts)] + 1
        return data, self._by_em(GroupedRows(location, np.column_stack([data["y"], data["X"]]), data["V"]))

    def _by_em(self, rows: GroupedRows) -> InitialValues:
        def normal_equations(sds: Sds) -> tuple[Array, Array]:
            gram = rows.gram(*sds)
            return gram[1:, 1:], gram[0, 1:]

        def better_sds(mean: Array, covariance: Array, sds: Sds) -> Sds:
            return best_sds([rows], [np.r_[1, -mean][:, None]], *sds)

        fit = fit_by_em([fixed_block(self.data)], normal_equations, better_sds, (0.5, 0.5), _EM_STEPS)
        sigma, tau = fit.sds
        locations = rows.level.max() + 1
        share_spread = 2 * min(locations, len(rows.level) - locations) ** -0.5
        return {
            "beta": InitialValue(fit.mean, np.sqrt(np.diag(fit.covariance))),
            "total": InitialValue.positive(np.hypot(sigma, tau), locations**-0.5),
            "share": InitialValue(2 * np.log(sigma / tau), np.array(share_spread), 0.0, 1.0),
        }


def _by_least_squares(y: Array, design: Array, known_variance: Array) -> InitialValues:
    beta = np.linalg.lstsq(design, y, rcond=None)[0]
    variance = max(float(np.mean((y - design @ beta) ** 2)), 1e-12)
    tau = np.sqrt(max(variance - known_variance.mean(), variance / 10))
    return {
        "beta": InitialValue(beta, np.sqrt(variance * np.diag(np.linalg.pinv(design.T @ design)))),
        "tau": InitialValue.positive(tau, len(y) ** -0.5),
    }
