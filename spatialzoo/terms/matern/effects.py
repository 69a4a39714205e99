"""A Matérn process at the fitted locations, as effects with Vecchia's sparse precision."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from spatialzoo.base import limits
from spatialzoo.base.arrays import Array
from spatialzoo.gaussian.vecchia_process import VecchiaProcess
from spatialzoo.model.data import ModelData
from spatialzoo.model.distributions import SdPrior, UniformLength
from spatialzoo.model.effects import Effects, Precision, Values, placing
from spatialzoo.model.parameter import UNCHANGED, Parameter

_NEIGHBOURS_IF_DENSE = 30  # A sparse precision needs neighbours.


def sigma_and_range(on_sigma: SdPrior, on_range: UniformLength, smoothness: float) -> list[Parameter]:
    """In a bounded domain, data tell only σ over the range to the power of the smoothness (Zhang 2004)."""
    return [
        Parameter("sigma", on_sigma, "the spatial sd σ", start=-0.5, ridge=("range", smoothness)),
        Parameter("range", on_range, "the range", unit=UNCHANGED, start=0.0),
    ]


def _one_scale(values: Values) -> tuple[Array, Array]:
    """The sd and the practical range of a process that has one scale."""
    return values["sigma"], values["range"]


def vecchia_precision(process: VecchiaProcess, sd: Array, practical_range: Array) -> Precision:
    """In the process's own order."""
    whitening, variance = process.direct(float(practical_range))
    variance = sd**2 * variance
    whitening.data += 1e-100  # SciPy's product would drop an entry that is exactly 0 at this range alone.
    whitening.data /= np.repeat(np.sqrt(variance), np.diff(whitening.indptr))
    return Precision(sparse.csr_array(whitening.T) @ whitening, -np.log(variance).sum() / 2)


def process_effects(
    data: ModelData,
    process: VecchiaProcess,
    sd_and_range: Callable[[Values], tuple[Array, Array]] = _one_scale,
) -> Effects:
    """The process at the distinct locations, as `spatial`."""
    to_parameter = placing(process.order)
    design = sparse.csr_array(data.repeats.summing.T @ to_parameter)
    precision = partial(_precision, process, sd_and_range)
    return Effects("spatial", design, precision, to_parameter, xy=process.vecchia.xy)


def effects_of_scales(
    data: ModelData, smoothness: float, ranges: tuple[float, float], long_range: float
) -> list[Effects]:
    """Those of a process that Stan would integrate out: one set, or with a `long_range` two."""
    xy = data.repeats.xy
    limits.LATENT_PLACES.check(len(xy))
    chosen = data.setup.constants.attrs.get("neighbours")
    process = VecchiaProcess.of(xy, chosen or _NEIGHBOURS_IF_DENSE, smoothness, ranges)
    first = process_effects(data, process, _short_scale if long_range else _one_scale)
    if not chosen and len(xy) > _NEIGHBOURS_IF_DENSE + 1:
        note = (
            f"--method ep replaced the dense covariance by Vecchia's, with {_NEIGHBOURS_IF_DENSE} neighbours."
        )
        first = replace(first, note=note)
    if not long_range:
        return [first]
    return [first, process_effects(data, replace(process, smoothness=0.5), partial(_long_scale, long_range))]


def _short_scale(values: Values) -> tuple[Array, Array]:
    return values["sigma"] * np.sqrt(1 - values["long_share"]), values["range"]


def _long_scale(long_range: float, values: Values) -> tuple[Array, Array]:
    return values["sigma"] * np.sqrt(values["long_share"]), np.array(long_range)


def _precision(
    process: VecchiaProcess, sd_and_range: Callable[[Values], tuple[Array, Array]], values: Values
) -> Precision:
    return vecchia_precision(process, *sd_and_range(values))
