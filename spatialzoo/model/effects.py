"""A term's effects as a Gaussian Markov random field, which is all that expectation propagation needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialzoo.base.arrays import Array

# One standardised value of each hyperparameter, by name. Each is an array of the parameter's own shape.
Values = dict[str, Array]


@dataclass(frozen=True)
class Precision:
    """The normal prior of some effects, at one value of the hyperparameters.

    Attributes:
        matrix: (effects, effects), standardised. A sparse one always stores the same entries, or fewer than
            at the hyperparameters' `start`. A dense one may be (components, effects, effects), for an equal
            mixture of normals with one determinant.
        half_log_det: Up to a constant, and within any constraints.
    """

    matrix: sparse.csr_array | Array
    half_log_det: float


@dataclass(frozen=True)
class Effects:
    """Effects that are jointly normal, of mean 0, given the hyperparameters.

    Attributes:
        name: Of the parameter that they are, or are a summand of.
        design: (rows, effects). If it is dense, so is the precision; otherwise both are sparse.
        precision: It is sent to workers, so it should hold no more than it needs.
        to_parameter: (the parameter's entries, effects).
        constraints: (constraints, effects): sparse effects are conditioned on constraints · effects = 0.
        xy: (effects, 2), where they lie, if the precision ties near ones together.
        note: For the user, if this prior only approximates the model's.
    """

    name: str
    design: sparse.csr_array | Array
    precision: Callable[[Values], Precision]
    to_parameter: sparse.csr_array
    constraints: Array | None = None
    xy: Array | None = None
    note: str | None = None

    @property
    def size(self) -> int:
        """The number of effects."""
        return int(self.design.shape[1])


def placing(entries: Array, size: int | None = None) -> sparse.csr_array:
    """A `to_parameter` for effects that are these `entries` of a parameter, by default its only ones."""
    count = len(entries)
    return sparse.csr_array((np.ones(count), (entries, np.arange(count))), (size or count, count))


def independent(sd: Array) -> Precision:
    """The sparse precision of independent effects with these sds, (effects,)."""
    each = np.arange(len(sd) + 1)
    return Precision(sparse.csr_array((sd**-2.0, each[:-1], each)), -float(np.log(sd).sum()))
