"""The transformed coordinates, in which a model of points measures distance."""

from spatialzoo.gaussian.anisotropy import choose_anisotropy
from spatialzoo.model.data import ModelData
from spatialzoo.observations import Observations
from spatialzoo.space.anisotropy import AUTO, NONE


def add_anisotropy(
    data: ModelData, observations: Observations, setting: str, smoothness: float = 0.5
) -> None:
    """Add the anisotropy to the setup of `data`. It must come first, since all else lies in its coordinates.

    Args:
        data: The fitted rows.
        observations: The same rows, with their shapes.
        setting: "auto", "none", or RATIO@DEGREES.
        smoothness: Of the Matérn correlation by which "auto" estimates it.
    """
    setup = data.setup
    if setting == AUTO and not observations.are_points:  # Averages over areas blur it.
        setting = NONE
    values, errors = setup.family.empirical(setup.outcomes)
    values = values - setup.offsets
    found, notes = choose_anisotropy(setting, observations.xy, values, observations.x, errors, smoothness)
    if not found.is_isotropic:
        setup.constants["anisotropy"] = "ratio_and_bearing", [found.ratio, float(found.bearing)]
    setup.notes += notes
