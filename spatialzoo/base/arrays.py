"""Array types and the few array helpers that every stage uses."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Draws = dict[str, Array]  # Each variable has its draws along the first axis.
Record = TypeVar("Record")


def evenly_spaced(total: int, most: int) -> Array:
    """At most `most` indices, spread evenly over range(total).

    >>> evenly_spaced(10, 5).tolist()
    [1, 3, 5, 7, 9]
    """
    count = min(total, most)
    return ((np.arange(count) + 0.5) * total / count).astype(int)


def members_of(labels: Array, count: int | None = None) -> list[Array]:
    """For each label 0, 1, ..., the positions that carry it.

    >>> [part.tolist() for part in members_of(np.array([1, 0, 1]))]
    [[1], [0, 2]]
    """
    sizes = np.bincount(labels, minlength=count or 0)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])


def in_order_of_appearance(labels: Array) -> Array:
    """Renumber labels from 0, so that equal partitions get equal labels.

    >>> in_order_of_appearance(np.array([7, 2, 7, 5])).tolist()
    [0, 1, 0, 2]
    """
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def child_seed(seed: int, *keys: int) -> int:
    """An independent seed for one named part of a job, small enough for Stan."""
    return int(np.random.SeedSequence([seed, *keys]).generate_state(1)[0] >> 1)


def flatten(parts: list[Array]) -> Array:
    """Matrices of any sizes end to end, column by column, as Stan's to_matrix reads them."""
    return np.concatenate([np.zeros(0), *(part.ravel(order="F") for part in parts)])


def systematic_sample(weight: Array, most: int) -> Array:
    """New weights with the same total, of which at most `most` are not 0.

    >>> systematic_sample(np.ones(4), 2).tolist()
    [0.0, 2.0, 2.0, 0.0]
    """
    if len(weight) <= most:
        return weight
    running = np.cumsum(weight)
    step = running[-1] / most
    # Jittered, so that the step cannot fall in with the rows of a raster.
    marks = (np.arange(most) + np.random.default_rng(0).uniform(size=most)) * step
    return np.bincount(np.searchsorted(running, marks), minlength=len(weight)) * step


def with_rows(record: Record, rows: Array | slice) -> Record:
    """A copy of a dataclass, with just these rows of each array that it holds."""
    arrays = {name: x[rows] for name, x in vars(record).items() if isinstance(x, np.ndarray)}
    return replace(record, **arrays)  # type: ignore[type-var]
