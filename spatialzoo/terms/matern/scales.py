"""`--scales`: whether a process has a second, long-range scale."""

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, require
from spatialzoo.base.words import number
from spatialzoo.gaussian.covariance import NAMES
from spatialzoo.gaussian.patches import Sample, is_clear, take_sample
from spatialzoo.gaussian.scales import SHARE_BOUNDS, best_log_densities, short_smoothness
from spatialzoo.model.data import ModelData
from spatialzoo.space.blocks import diameter

_SETTINGS: dict[str, int | str] = {"auto": "auto", "1": 1, "2": 2}
_FEWEST_LOCATIONS = 500
_LEAST_GAIN = 0.01  # In log likelihood for each location: about 1% in the sd of its prediction.
_LEAST_OVER_SHORT = 3.0  # In log likelihood: a likelihood-ratio test at about the 1% level.


def checked_scales(setting: int | str) -> int | str:
    """The setting as "auto", 1 or 2, whether a number came as a number or as text."""
    if str(setting) not in _SETTINGS:
        raise InputError(f"--scales takes auto, 1 or 2; got {setting!r}.")
    return _SETTINGS[str(setting)]


def add_scales(data: ModelData, setting: int | str, smoothness: float, is_sampled: bool) -> None:
    """Add the long scale's range, if there is to be one. The anisotropy must be there already."""
    require(
        not (is_sampled and setting == 2),
        "--scales 2 needs exact values with normal noise. Under another family, or with censored values, the "
        "process has one scale. Use --scales 1.",
    )
    has_two = setting == 2
    if setting == "auto":
        has_two, reason = _choice(data, smoothness, is_sampled)
        data.setup.notes.append(f"--scales auto chose {'two scales' if has_two else 'one scale'}: {reason}")
    if has_two:
        data.setup.constants.attrs["long_range"] = float(diameter(data.xy))
        data.setup.notes.append(
            f"The process has {scales_in_words(data, smoothness)}. sigma is the sd of their sum, range is "
            "the short one's, and long_share is the long one's share of the variance."
        )


def long_range_of(data: ModelData) -> float:
    """What `add_scales` added: the long scale's practical range. 0 means one scale."""
    return float(data.setup.constants.attrs.get("long_range", 0.0))


def scales_in_words(data: ModelData, smoothness: float) -> str:
    """Of a process that has two."""
    length = f"{number(long_range_of(data))} {data.setup.schema.projection.unit}"
    return (
        f"two scales (a short-range {NAMES[short_smoothness(smoothness)]} covariance, plus an exponential "
        f"one whose range is fixed at the greatest distance, {length})"
    )


def notes_on_share(long_share: Array) -> list[str]:
    """A note if the posterior, (draws,), leans on a bound: 30% of it lies within 0.005 of one."""
    least, most = SHARE_BOUNDS
    notes = []
    for scale, bound in (("long", least), ("short", most)):
        if (abs(long_share - bound) < 0.005).mean() > 0.3:
            notes.append(
                f"long_share leans on its bound of {bound}, so the {scale} scale has the least variance that "
                "it may. Compare the fit with --scales 1."
            )
    return notes


def _choice(data: ModelData, smoothness: float, is_sampled: bool) -> tuple[bool, str]:
    """Whether two scales earn their place, and why."""
    if is_sampled:
        return False, "a second needs exact values with normal noise."
    if data.priors.range:
        return (
            False,
            "the prior on the range is taken as that of one. With --scales 2 it is the short scale's.",
        )
    if len(data.repeats.xy) < _FEWEST_LOCATIONS:
        return False, f"it tries a second from {_FEWEST_LOCATIONS} locations."
    setup = data.setup
    rows = data.sorted_rows
    sample = take_sample(
        data.xy[rows], setup.response_less_offset[rows], setup["covariates"][rows], setup.errors[rows]
    )
    if sample is None:
        return False, "the locations lie along a line, or the covariates leave nothing to explain."
    return _comparison(sample, smoothness)


def _comparison(sample: Sample, smoothness: float) -> tuple[bool, str]:
    """Two scales must beat one; and the short scale alone, or a field that is merely smooth would pass."""
    short = short_smoothness(smoothness)
    with_two = best_log_densities(sample, short, scales=2)
    gains = with_two - best_log_densities(sample, smoothness, scales=1)
    found = (
        f"at {len(gains):,} locations, two scales gain {gains.mean():z.3f} a location in log likelihood over "
        f"one {NAMES[smoothness]} covariance"
    )
    if gains.mean() < _LEAST_GAIN:
        return False, f"{found}, and {_LEAST_GAIN} is needed."
    if not is_clear(gains):
        return False, f"{found}, which may be chance."
    if (with_two - best_log_densities(sample, short, scales=1)).sum() < _LEAST_OVER_SHORT:
        return False, f"{found}, but only by being smoother. --covariance {NAMES[short]} fits as well."
    return True, f"{found}. --scales 1 turns the second off."
