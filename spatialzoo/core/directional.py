"""A model that measures distance in a plane from which the field's grain has been taken out."""

from dataclasses import dataclass

from spatialzoo.gaussian.anisotropy import choose_anisotropy
from spatialzoo.gaussian.covariance import SMOOTHNESS
from spatialzoo.model.setup import Setup
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations
from spatialzoo.space.anisotropy import AUTO, NONE, Anisotropy


@dataclass(frozen=True, kw_only=True)
class Directional(Model):
    anisotropy: str = AUTO

    def __post_init__(self) -> None:
        super().__post_init__()
        Anisotropy.parse(self.anisotropy)

    def first_setup(self, data: Observations) -> Setup:
        """Areas' averages blur a grain, so only points can show one."""
        setup, smoothness = super().first_setup(data), SMOOTHNESS[getattr(self, "covariance", "exponential")]
        setting = NONE if self.anisotropy == AUTO and not data.are_points else self.anisotropy
        values, errors = setup.family.empirical(setup.outcomes)
        found, notes = choose_anisotropy(setting, data.xy, values, data.x, errors, smoothness)
        if not found.is_isotropic:
            setup.constants["anisotropy"] = "ratio_and_bearing", [found.ratio, float(found.bearing)]
        setup.notes += notes
        return setup
