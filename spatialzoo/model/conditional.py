"""The distribution of each fitted row given all the others, in parts that workers can take."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.families.family import Psi

_ROWS_PER_PART = 1000


@dataclass(frozen=True)
class Conditional:
    """`function(*arguments)` gives the mean and sd, (draws, rows), of each of these `rows` given the rest.

    Where the field is sampled, they are those of the linear predictor, and the family has yet to add its
    noise, whose parameters are `psi`.
    """

    rows: Array
    function: Callable[..., tuple[Array, Array]]
    arguments: tuple[Any, ...]
    psi: Psi | None = None

    @classmethod
    def known(cls, mean: Array, sd: Array, psi: Psi | None = None) -> list["Conditional"]:
        """The parts for a `mean` and an `sd`, (draws, rows), that are in hand already."""
        parts = _parts(mean.shape[1])
        return [cls(rows, _pair, (mean[:, rows], sd[:, rows]), psi) for rows in parts]

    @classmethod
    def interpolated(cls, weights: Array, mean: Array, log_sd: Array, psi: Psi) -> list["Conditional"]:
        """The parts for a `mean` and a `log_sd`, (nodes, rows), with `weights`, (draws, nodes)."""
        parts = _parts(mean.shape[1])
        return [cls(rows, _between_nodes, (weights, mean[:, rows], log_sd[:, rows]), psi) for rows in parts]

    def shifted(self, offsets: Array) -> "Conditional":
        """With these `offsets`, one for every fitted row, added to the means."""
        return replace(
            self, function=_shifted, arguments=(offsets[self.rows], self.function, *self.arguments)
        )


def _shifted(
    offsets: Array, function: Callable[..., tuple[Array, Array]], *arguments: Any
) -> tuple[Array, Array]:
    mean, sd = function(*arguments)
    return mean + offsets, sd


def _parts(count: int) -> list[Array]:
    return np.array_split(np.arange(count), -(-count // _ROWS_PER_PART))


def _between_nodes(weights: Array, mean: Array, log_sd: Array) -> tuple[Array, Array]:
    return weights @ mean, np.exp(weights @ log_sd)


def _pair(mean: Array, sd: Array) -> tuple[Array, Array]:
    return mean, sd
