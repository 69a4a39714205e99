"""BYM2's field, for the pilot and for Stan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.special import expit

from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.graphs import Car
from spatialzoo.inference.preliminary.working_responses import EffectsPrior, PreliminaryFit, WorkingModel

_RIDGE = 1e-7  # For the pilot, so that a component with no data has a level.
_STEP = 2.0


@dataclass(frozen=True)
class ScaledCar:
    """The areas are in the order of their components."""

    car: Car
    scale: Array

    @cached_property
    def _precision(self) -> sparse.csr_array:
        proper = laplacian(self.car.adjacency) + _RIDGE * sparse.eye_array(self.car.count)
        return sparse.csr_array(sparse.diags_array(self.scale) @ proper)

    def prior(self, sigma: float, rho: float, log_density: float) -> EffectsPrior:
        car, signal = self.car, sigma**2 * rho
        iid_sd, rank = sigma * np.sqrt(1 - rho * (car.neighbours > 0)), car.count - car.component.max() - 1
        return EffectsPrior(
            log_density - rank * np.log(signal) / 2, 0, iid_sd, self._precision / signal, car.component
        )

    def stan_data(self) -> dict[str, Any]:
        car, sizes = self.car, np.bincount(self.car.component)
        return {
            **{"S": car.count, "E": len(car.edges), "K": len(sizes), "s": self.scale},
            **{
                "left": car.edges[:, 0] + 1,
                "right": car.edges[:, 1] + 1,
                "linked": 1.0 * (car.neighbours > 0),
            },
            **{"component": car.component + 1, "component_starts": np.r_[0, np.cumsum(sizes)] + 1},
        }

    def fast_data(self, linear: WorkingModel, preliminary: PreliminaryFit) -> dict[str, Any]:
        """The spatial effects' mean is fitted over every ratio of signal to noise that changes it."""
        precision = linear.summing @ (1 / linear.variance)
        typical = float(np.median(1 / precision[precision > 0]))
        noise = np.min(linear.prior.iid_sd) ** 2 + linear.prior.tau**2 + typical
        step_at = np.arange(np.log(2 / self.car.count), 4 + _STEP / 2, _STEP)
        ratios = np.r_[np.arange(step_at[0] - _STEP, step_at[-1] + 1.5 * _STEP, _STEP / 2), step_at[-1] + 12]
        means = [
            replace(
                linear, prior=replace(linear.prior, precision=self._precision / (noise * np.exp(ratio)))
            ).spatial
            for ratio in ratios
        ]
        # Where the noise vanishes, so must the error.
        weight = np.r_[np.ones(len(ratios) - 1), 1000]
        steps = np.tensordot(
            np.linalg.pinv(expit(ratios[:, None] - step_at) * weight[:, None]) * weight, means, 1
        )
        steps[..., 1:] *= -1
        root = np.linalg.cholesky(preliminary.covariance[::-1, ::-1])[::-1, ::-1].copy()
        root[:, 0] /= np.sqrt(noise)
        return {
            **{"neighbours": np.maximum(self.car.neighbours, 1.0), "typical_variance": typical},
            **{
                "n_steps": len(step_at),
                "step_at": step_at,
                "steps": steps.transpose(1, 2, 0).reshape(self.car.count, -1),
            },
            **{"beta_estimate": preliminary.coefficients, "beta_root": root},
        }
