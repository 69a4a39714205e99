"""Which rows train a model, and which test it. No split looks at the response."""

import copy
from dataclasses import dataclass

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require
from spatialzoo.observations import Observations, combine
from spatialzoo.space.blocks import compact_groups
from spatialzoo.space.overlay import SLIVER, covered_share

PAPER_HOLDOUT = 500
_BLOCKS_PER_FOLD = 4


@dataclass(frozen=True)
class Split:
    """`blocks` groups the held rows that were held out together."""

    train: Observations
    held: Observations
    blocks: Array


@dataclass(frozen=True)
class Validation:
    """The `splits` are scored. With folds, `final` is all the data; else the one training set."""

    description: str
    splits: list[Split]
    final: Observations
    notes: list[str]

    @classmethod
    def plan(
        cls,
        data: Observations,
        holdout: int | None,
        test: Observations | None,
        folds: int | None,
        blocked: bool,
        seed: int,
    ) -> "Validation":
        given = sum(option is not None for option in (holdout, test, folds))
        require(given <= 1, "Give only one of --holdout, --test and --folds.")
        require(folds is not None or not blocked, "--blocked needs --folds.")
        if test is not None:
            require(isinstance(test, Observations), "The test data must be Observations.")
            split = Split(data, test.like(data), np.arange(len(test)))
            notes = [f"In the test data: {note}" for note in test.notes]
            return cls(plural(len(test), "test row"), [split], data, notes)
        rng, rows, notes = np.random.default_rng(seed), len(data), []
        if folds is None:
            count = max(1, min(PAPER_HOLDOUT, rows // 5)) if holdout is None else holdout
            require(1 <= count < rows, f"--holdout must be from 1 to under the {rows:,} usable rows.")
            split = _split(data, rng.permutation(rows) < count, np.arange(rows), notes)
            return cls(plural(len(split.held), "held-out row"), [split], split.train, notes)
        require(2 <= folds <= rows, f"--folds must be from 2 to the {rows:,} usable rows.")
        blocks = np.arange(rows)
        if blocked:
            for block, at in enumerate(compact_groups(data.xy, -(-rows // (folds * _BLOCKS_PER_FOLD)))):
                blocks[at] = block
        fold = (rng.permutation(blocks.max() + 1) % folds)[blocks]
        splits = [_split(data, fold == k, blocks, notes) for k in range(folds)]
        return cls(f"{folds} {'spatially blocked' if blocked else 'random'} folds", splits, data, notes)

    @property
    def has_folds(self) -> bool:
        return len(self.splits) > 1


def _split(data: Observations, held: Array, blocks: Array, notes: list[str]) -> Split:
    for name, levels in data.schema.covariates.items():
        if levels:
            level = data.table.categories(name)[data.usable]
            if (unseen := held & ~np.isin(level, level[~held])).any():
                notes.append(f"{plural(unseen.sum(), 'row')} not held out: no other has that {name!r}.")
                held = held & ~unseen
    require(held.any(), "No row can be held out: each has a covariate level of its own.")
    return Split(data.keeping(~held), data.keeping(held), blocks[held])


def with_room_for(train: Observations, held: Observations) -> Observations:
    """Adds the places of a test file, without responses, so that a model's units include them."""
    if held.table is train.table:
        return train
    hidden = copy.copy(held.keeping(np.zeros(0, dtype=int)))
    hidden.notes, hidden.has_variance = [], train.has_variance
    joined = combine([train, hidden])
    if not train.are_points:
        outside = covered_share(held.geometry, train.geometry) <= SLIVER
        joined.geometry[len(train.geometry) :][~outside | held.are_points] = None
    return joined
