"""The Bayesian version of change of support."""

from dataclasses import dataclass

from spatialzoo.base.errors import require_choice
from spatialzoo.gaussian.covariance import SMOOTHNESS
from spatialzoo.inference.programs.block_gp import AveragedProcessProgram
from spatialzoo.model.anisotropy import add_anisotropy
from spatialzoo.model.data import ModelData
from spatialzoo.model.term import Term
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations
from spatialzoo.space.anisotropy import Anisotropy
from spatialzoo.terms.fixed import Fixed
from spatialzoo.terms.matern.averaged import AveragedMatern, add_source_areas


@dataclass(frozen=True, kw_only=True)
class BlockGP(Model):
    """A stationary Gaussian process, seen as averages over areas or at points.

    This is the model of Gotway and Young (2007), with a posterior for its covariance. `tau` is the
    sd of the white noise at a point, or in an area of mean size; where areas have several rows, it is
    that of each row. For totals and weights, use `krige(..., method="bayes")`.

    Attributes:
        covariance: "exponential", "gaussian", "matern32" or "matern52".
        anisotropy: "auto", "none", or RATIO@DEGREES. For areas, "auto" is "none".
        priors: See `Priors`. Here `range` bounds the scale a, whose prior is log-uniform.
    """

    name = "block_gp"
    title = "Block GP"
    integrated_program = AveragedProcessProgram
    sampled_program = None
    least_rows = 5
    prediction_draws = 32  # Each one is a kriging run of its own.
    needs_places_ahead = True

    anisotropy: str = "auto"
    covariance: str = "exponential"

    def __post_init__(self) -> None:
        super().__post_init__()
        Anisotropy.parse(self.anisotropy)
        require_choice("--covariance", self.covariance, SMOOTHNESS)

    def prepare(self, data: ModelData, observations: Observations, seed: int) -> None:
        add_anisotropy(data, observations, self.anisotropy, SMOOTHNESS[self.covariance])
        add_source_areas(data, observations, self.title)

    def terms(self, data: ModelData) -> list[Term]:
        return [Fixed(data), AveragedMatern(data, self.covariance)]
