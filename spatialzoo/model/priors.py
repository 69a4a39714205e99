"""The priors that users can set."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from spatialzoo.base.errors import nearest_names, require

GAMMA_PRIORS = ("sigma_gamma", "tau_gamma", "spread_gamma")


@dataclass(frozen=True)
class Priors:
    """The priors' scales, in standard deviations of the (transformed) response.

    Covariates are standardised too. To state scales in the response's own unit, set
    `response_sd=1`. For counts, the priors are on the link's scale, centred on the overall rate.

    Attributes:
        coefficients: The sd of the normal prior on the intercept and on each slope.
        spread: The half-normal scale for the sd of the clusters' coefficients.
        basis: The half-normal scale for the sd of each level's basis coefficients.
        sigma: The half-normal scale for the process sd, or the Bradley model's fine-scale sd.
        tau: The half-normal scale for the nugget sd.
        range: Bounds on the practical range, the distance at which correlation falls to 0.05, in the
            fit's unit of length. By default, 1% and 99% of the greatest distance.
        nugget_ratio: Bounds on τ²/σ².
        inverse_gamma: Give the variances of the basis coefficients, and the Bradley model's
            fine-scale variance, that paper's IG(1, 1) prior in place of the half-normal.
        pooling: For partial pooling: the sd of the logarithms of the clusters' σ, τ and range about their
            mean. The priors above are then on that mean. 0 leaves each cluster alone, as the paper does.
        rho: The two shapes of the beta prior on BYM2's spatial share of the variance.
        sigma_gamma: The shape and scale of an inverse gamma prior on σ², in place of the half-normal
            on σ. For cGP, cGP₀, FSA and FR.
        tau_gamma: The same for τ².
        spread_gamma: The same for the variance of the clusters' coefficients.
        smooth: The half-normal scale for the sd of each smooth, s(x), about its straight line.
        group: The half-normal scale for the sd of each grouping's effects, (1|g).
        response_mean: The centre for standardising. By default, the response's mean.
        response_sd: The scale for standardising. By default, the response's sd.
    """

    coefficients: float = 2.5
    spread: float = 0.5
    basis: float = 1.0
    sigma: float = 1.0
    tau: float = 1.0
    range: tuple[float, float] | None = None
    nugget_ratio: tuple[float, float] = (1e-4, 1e2)
    inverse_gamma: bool = False
    response_mean: float | None = None
    response_sd: float | None = None
    pooling: float = 0.7
    rho: tuple[float, float] = (0.5, 0.5)
    sigma_gamma: tuple[float, float] | None = None
    tau_gamma: tuple[float, float] | None = None
    spread_gamma: tuple[float, float] | None = None
    smooth: float = 2.5
    group: float = 1.0

    @classmethod
    def from_names(cls, given: dict[str, Any]) -> "Priors":
        """From a dictionary of some of the attributes. An unknown name is refused, with the nearest."""
        known = [item.name for item in fields(cls)]
        for name in given:
            require(
                name in known, f"There is no prior {name!r}. The nearest are {nearest_names(name, known)}."
            )
        return cls(**given)

    def __post_init__(self) -> None:
        for name in ("coefficients", "spread", "basis", "sigma", "tau", "smooth", "group", "response_sd"):
            value = getattr(self, name)
            require(value is None or 0 < value < np.inf, f"The prior's {name} must be above 0.")
        require(0 <= self.pooling < np.inf, "The prior's pooling cannot be negative.")
        valid = np.shape(self.rho) == (2,) and 0 < min(self.rho) <= max(self.rho) < np.inf
        require(valid, "The prior's rho takes two shapes above 0, such as 0.5:0.5.")
        object.__setattr__(self, "rho", tuple(map(float, self.rho)))
        for name in ("range", "nugget_ratio"):
            if (bounds := getattr(self, name)) is not None:
                valid = np.shape(bounds) == (2,) and 0 < bounds[0] < bounds[1] < np.inf
                require(valid, f"The prior's {name} takes two rising bounds above 0.")
                object.__setattr__(self, name, tuple(map(float, bounds)))
        for name in GAMMA_PRIORS:
            if (pair := getattr(self, name)) is not None:
                valid = np.shape(pair) == (2,) and all(0 < x < np.inf for x in pair)
                require(valid, f"The prior's {name} takes a shape and a scale above 0, such as 2:1.")
                object.__setattr__(self, name, tuple(map(float, pair)))
