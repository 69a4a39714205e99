"""Stan sees standardised data; users see their own units."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.families.named import FAMILIES
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.priors import Priors

Draws = dict[str, Array]  # Each variable has its draws along the first axis.


@dataclass(frozen=True)
class Scaling:
    y_mean: float
    y_sd: float
    x_mean: Array
    x_sd: Array

    @classmethod
    def of(cls, constants: xr.Dataset, priors: Priors) -> "Scaling":
        # Sorted, so that sums round in the same way for any order of rows.
        y, x = (np.sort(constants[name].values, axis=0) for name in ("response", "covariates"))
        mean, sd = y.mean(), y.std()
        if link := FAMILIES[constants.attrs.get("family", "normal")].link:
            overall = (y.sum() + 0.5) / (np.sort(constants["size"].values).sum() + (link == "logit"))
            mean, sd = TRANSFORMS[link].forward(overall), 1.0
            require(
                priors.response_sd in (None, 1),
                "Under a link, priors are on its scale: leave response_sd out.",
            )
        mean = mean if priors.response_mean is None else priors.response_mean
        return cls(float(mean), float(priors.response_sd or sd), x.mean(axis=0), x.std(axis=0))

    def response(self, y: Array) -> Array:
        return (y - self.y_mean) / self.y_sd

    def design(self, x: Array) -> Array:
        """The intercept, then the standardised covariates."""
        return np.column_stack([np.ones(len(x)), (x - self.x_mean) / self.x_sd])

    def to_user(self, coefficients: Array, suffix: str = "") -> Draws:
        """`alpha` and `beta` in the user's units, from standardised [..., intercept and slopes]."""
        slopes = coefficients[..., 1:] * self.y_sd / self.x_sd
        intercept = self.y_mean + coefficients[..., 0] * self.y_sd - slopes @ self.x_mean
        return {f"alpha{suffix}": intercept, f"beta{suffix}": slopes}

    def from_user(self, draws: Draws, suffix: str = "") -> Array:
        slopes = draws[f"beta{suffix}"]
        centred = draws[f"alpha{suffix}"] + slopes @ self.x_mean - self.y_mean
        return np.concatenate([centred[..., None], slopes * self.x_sd], axis=-1) / self.y_sd

    def spread_to_user(self, spread: Array) -> Draws:
        """The intercepts' spread is measured at the covariates' means."""
        return {"alpha_sd": spread[:, 0] * self.y_sd, "beta_sd": spread[:, 1:] * self.y_sd / self.x_sd}

    def spread_from_user(self, draws: Draws) -> Array:
        return np.column_stack([draws["alpha_sd"], draws["beta_sd"] * self.x_sd]) / self.y_sd
