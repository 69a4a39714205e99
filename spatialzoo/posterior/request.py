"""What a user asks of `predict`, beside the locations."""

from dataclasses import dataclass, field

import numpy as np

from spatialzoo.base.errors import require, require_choice
from spatialzoo.base.progress import say, warn
from spatialzoo.families.normal import READING
from spatialzoo.observations.bands import Bands
from spatialzoo.observations.pieces import MODEL_SCALE, RESPONSE_SCALE
from spatialzoo.observations.targets import checked_threshold
from spatialzoo.posterior.posterior_predictive import PosteriorPredictive
from spatialzoo.space.zonal import Placed

AVERAGE = "average"
TOTAL = "total"


@dataclass(frozen=True)
class Request:
    """The arguments of `FitOrStack.predict`. `weights` is a raster, or the name of a column."""

    bands: Bands
    of: str | None = None
    exceeds: float | None = None
    weights: Placed | str | None = None
    by: list[str] = field(default_factory=list)
    kind: str = AVERAGE
    average_scale: str = RESPONSE_SCALE

    def check(self, fit: PosteriorPredictive) -> None:
        """Raise an `InputError` if the arguments contradict each other, or do not suit this fit."""
        require_choice("--kind", self.kind, (AVERAGE, TOTAL))
        check_average_scale(self.average_scale, fit.schema.transform)
        require(
            not (self.kind == TOTAL and self.average_scale == MODEL_SCALE and fit.schema.transform),
            "--kind total sums the values themselves, so it takes no --average-scale model.",
        )
        if self.exceeds is not None and self.kind == TOTAL:
            require(np.isfinite(self.exceeds), "--exceeds takes a number.")
        elif self.exceeds is not None:
            checked_threshold(self.exceeds, fit.schema)

    def with_nugget(self, fit: PosteriorPredictive) -> bool:
        """Whether a polygon averages new observations, or else the latent field. It does as its cells do."""
        return (self.of or fit.usual_target) == READING


def check_average_scale(average_scale: str, transform: str | None) -> None:
    """Refuse an unknown --average-scale, and tell the user what "model" means under this `transform`."""
    require_choice("--average-scale", average_scale, (RESPONSE_SCALE, MODEL_SCALE))
    if average_scale == MODEL_SCALE and transform is None:
        warn("--average-scale has no effect: the fit has no --transform.")
    elif average_scale == MODEL_SCALE:
        what = "a geometric mean" if transform == "log" else f"the inverse of the average {transform}"
        say(f"With --average-scale model, each average is {what}.")
