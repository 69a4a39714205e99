"""Stan sees standardised data; users see their own units."""

from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import require
from spatialzoo.families.transforms import TRANSFORMS
from spatialzoo.formula import design
from spatialzoo.model.priors import Priors
from spatialzoo.model.setup import Setup


@dataclass(frozen=True)
class Scaling:
    """The centres and scales of the response and of each covariate.

    Under a link, `y_mean` is the link of the overall rate, and `y_sd` is 1. Both are net of any offset.

    A continuous response under a link has a unit of its own. So Stan sees it, and its exposure, divided by
    its mean, `y_unit`.

    Attributes:
        residualising: (terms, terms), which takes from a power or an interaction its regression on the terms
            of lower order. Otherwise `year` and `year^2` would be all but collinear, and their priors would
            flatten the curve. `x_sd` is that of the result. It is None if there are no such terms.
    """

    y_mean: float
    y_sd: float
    x_mean: Array
    x_sd: Array
    y_unit: float = 1.0
    residualising: Array | None = None

    @classmethod
    def of(cls, setup: Setup, priors: Priors) -> "Scaling":
        """From the fitted rows, unless `priors` fix the response's mean or sd."""
        # Sorted, so that sums round in the same way for any order of rows.
        y = np.sort(setup["response"] if setup.family.link else setup.response_less_offset)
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
            mean = TRANSFORMS[link].forward(rate) - np.sort(setup.offsets).mean()
            sd = 1.0
        if priors.response_mean is not None:
            mean = priors.response_mean
        unit = 1.0
        if link and not setup.family.is_discrete:
            unit = float(np.exp(mean) * np.sort(setup["size"]).mean())
        x_mean = x.mean(axis=0)
        residualising = _residualising(setup, x_mean)
        if residualising is not None:
            x = (setup["covariates"][setup.sorted_rows] - x_mean) @ residualising
        return cls(float(mean), float(priors.response_sd or sd), x_mean, x.std(axis=0), unit, residualising)

    def response(self, y: Array) -> Array:
        """Standardised values, from those on the model's scale."""
        return (y - self.y_mean) / self.y_sd

    def restored(self, standardised: Array) -> Array:
        """The inverse of `response`."""
        return self.y_mean + self.y_sd * standardised

    def design(self, x: Array) -> Array:
        """(rows, 1 + covariates): the intercept, and then the standardised columns of `x`."""
        centred = x - self.x_mean
        if self.residualising is not None:
            centred = centred @ self.residualising
        return np.column_stack([np.ones(len(x)), centred / self.x_sd])

    def slopes(self, standardised: Array) -> Array:
        """The slopes of the user's own terms, (..., terms), from those of the standardised `design`."""
        slopes = standardised * self.y_sd / self.x_sd
        return slopes if self.residualising is None else slopes @ self.residualising.T

    def standardised_slopes(self, slopes: Array) -> Array:
        """The inverse of `slopes`."""
        if self.residualising is not None:
            slopes = slopes @ np.linalg.inv(self.residualising).T
        return np.asarray(slopes * self.x_sd / self.y_sd)


def _residualising(setup: Setup, x_mean: Array) -> Array | None:
    if setup.schema.is_plain:
        return None
    centred = setup["covariates"][setup.sorted_rows] - x_mean
    return design.residualising(setup.schema.design_columns, centred)
