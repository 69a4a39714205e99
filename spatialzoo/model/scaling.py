"""Stan sees standardised data; users see their own units."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.model.priors import Priors
from spatialzoo.model.setup import Setup


@dataclass(frozen=True)
class Scaling:
    """The centres and scales of the response and of each covariate.

    Under a link, `y_mean` is the link of the overall rate, and `y_sd` is 1.

    A continuous response under a link has a unit of its own. So Stan sees it, and its exposure, divided by
    its mean, `y_unit`.
    """

    y_mean: float
    y_sd: float
    x_mean: Array
    x_sd: Array
    y_unit: float = 1.0

    @classmethod
    def of(cls, setup: Setup, priors: Priors) -> "Scaling":
        """From the fitted rows, unless `priors` fix the response's mean or sd."""
        # Sorted, so that sums round in the same way for any order of rows.
        y = np.sort(setup["response"])
        x = np.sort(setup["covariates"], axis=0)
        mean = y.mean()
        sd = y.std()
        if link := setup.family.link:
            require(
                priors.response_sd in (None, 1),
                "Under a link, priors are on its scale: leave response_sd out.",
            )
            rate = (y.sum() + 0.5 * setup.family.is_discrete) / (
                np.sort(setup["size"]).sum() + (link == "logit")
            )
            mean = TRANSFORMS[link].forward(rate)
            sd = 1.0
        if priors.response_mean is not None:
            mean = priors.response_mean
        unit = 1.0
        if link and not setup.family.is_discrete:
            unit = float(np.exp(mean) * np.sort(setup["size"]).mean())
        return cls(float(mean), float(priors.response_sd or sd), x.mean(axis=0), x.std(axis=0), unit)

    def response(self, y: Array) -> Array:
        """Standardised values, from those on the model's scale."""
        return (y - self.y_mean) / self.y_sd

    def restored(self, standardised: Array) -> Array:
        """The inverse of `response`."""
        return self.y_mean + self.y_sd * standardised

    def design(self, x: Array) -> Array:
        """(rows, 1 + covariates): the intercept, and then the standardised columns of `x`."""
        return np.column_stack([np.ones(len(x)), (x - self.x_mean) / self.x_sd])
