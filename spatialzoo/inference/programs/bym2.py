"""The programs of BYM2, under any family."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from spatialzoo.engines.protocol import InitialValue
from spatialzoo.inference.programs.program import InitialValues, StanData, rough
from spatialzoo.inference.programs.sampled import SampledProgram
from spatialzoo.terms.icar import ICAR

_STEP = 2.0  # In the log ratio of signal to noise.


class BYM2Program(SampledProgram):
    """For fixed effects, an ICAR, and an iid effect of each area."""

    @property
    def fast_path(self) -> str:
        return "fast/bym2"

    @property
    def _icar(self) -> ICAR:
        return self.predictor.term(ICAR)

    def _initial_sigma_and_rho(self) -> InitialValues:
        return {"sigma": self.initial_scalar("sigma", 0.0), "rho": self.initial_scalar("rho", 0.0, 1.0)}

    def _initial_levels(self) -> InitialValues:
        has_levels = int(self._icar.has_levels)
        components = self._icar.car.component.max() + 1
        return {
            "component_sd": self.initial_sds("component_sd"),
            "z_level": InitialValue.standard(has_levels * components),
        }

    def plain(self) -> tuple[StanData, InitialValues]:
        areas = len(self.site_order)
        initial = self.formula.initial_plain(self.preliminary)
        initial |= {"beta": self.initial_beta()} | self._initial_sigma_and_rho()
        initial["unconstrained"] = rough(0, 0.5, areas)
        initial["theta"] = rough(0, 0.5, areas)
        return self.common_data(), initial | self._initial_levels() | self.initial_family()

    def fast(self) -> tuple[StanData, InitialValues]:
        areas = len(self.site_order)
        data = self.common_data() | self.rows.working_data(self.preliminary) | self._centring_data()
        data |= self.formula_coordinates(self.preliminary.working_model)
        initial = self.formula.initial_fast(self.preliminary)
        initial |= {"z_beta": InitialValue.standard(self.data.coefficients)} | self._initial_sigma_and_rho()
        initial["z"] = InitialValue.standard(areas)
        initial["z_iid"] = InitialValue.standard(areas)
        return data, initial | self._initial_levels() | self.initial_family()

    def _centring_data(self) -> StanData:
        """The spatial effects' mean, as a sum of logistic steps in the log ratio of signal to noise."""
        car = self._icar.sorted_car
        model = self.rows.as_imputed(self.preliminary)
        precision = model.summing @ (1 / model.variance)
        typical_variance = float(np.median(1 / precision[precision > 0]))
        noise = np.min(model.prior.iid_sd) ** 2 + model.prior.tau**2 + typical_variance

        # The steps are fitted over every ratio that changes the mean.
        step_at = np.arange(np.log(2 / car.count), 4 + _STEP / 2, _STEP)
        ratios = np.r_[np.arange(step_at[0] - _STEP, step_at[-1] + 1.5 * _STEP, _STEP / 2), step_at[-1] + 12]
        means = []
        for ratio in ratios:
            prior = replace(model.prior, precision=self._icar.structure / (noise * np.exp(ratio)))
            means.append(replace(model, prior=prior).spatial)
        weight = np.r_[np.ones(len(ratios) - 1), 1000]  # Where the noise vanishes, so must the error.
        regression = np.linalg.pinv(expit(ratios[:, None] - step_at) * weight[:, None]) * weight
        steps = np.tensordot(regression, means, 1)
        steps[..., 1:] *= -1

        # Upper triangular, so that only the intercept's column needs to follow the noise.
        root = np.linalg.cholesky(self.preliminary.covariance[::-1, ::-1])[::-1, ::-1].copy()
        root[:, 0] /= np.sqrt(noise)
        return {
            "neighbours": np.maximum(car.neighbours, 1.0),
            "typical_variance": typical_variance,
            "n_steps": len(step_at),
            "step_at": step_at,
            "steps": steps.transpose(1, 2, 0).reshape(car.count, -1),
            "beta_root": root,
        }
