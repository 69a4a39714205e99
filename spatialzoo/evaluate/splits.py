"""Which rows train a model, and which test it. No split looks at the response, or divides a location."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require
from spatialzoo.evaluate.fold_groups import FoldGroups
from spatialzoo.observations import Observations, combine
from spatialzoo.observations.targets import far_in_covariates, far_in_space
from spatialzoo.space.blocks import compact_groups
from spatialzoo.space.overlay import SLIVER, covered_share
from spatialzoo.space.places import place_numbers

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
    test_findings: list[str] = field(default_factory=list)
    fold_by: str | None = None
    has_test: bool = False

    @classmethod
    def plan(
        cls,
        data: Observations,
        holdout: int | None,
        test: Observations | None,
        folds: int | None,
        blocked: bool,
        seed: int,
        fold_by: str | None = None,
        alike: Sequence[Observations] = (),
    ) -> "Validation":
        """`alike` holds these rows under every formula that is compared, so that all get one split."""
        given = sum(option is not None for option in (holdout, test, folds))
        require(given <= 1, "Give only one of --holdout, --test and --folds.")
        require(folds is not None or not blocked, "--blocked needs --folds.")
        require(
            not (blocked and data.schema.placeless),
            "--blocked needs locations, and the areas have only names.",
        )
        if test is not None:
            require(isinstance(test, Observations), "The test data must be Observations.")
            require(fold_by is None, "--fold-by is for --folds and --holdout. --test names its own rows.")
            return cls._on_test(data, test.like(data))
        groups = FoldGroups.of_locations(data) if fold_by is None else FoldGroups.by_column(data, fold_by)
        rng = np.random.default_rng(seed)
        if folds is None:
            blocks = groups.of_row
            chosen = [_holdout(groups, holdout, rng)]
        else:
            require(
                2 <= folds <= groups.count, f"--folds must be from 2 to the {groups.count:,} {groups.what}."
            )
            blocks = _blocks(groups, data.xy, folds) if blocked else groups.of_row
            fold = (rng.permutation(blocks.max() + 1) % folds)[blocks]
            chosen = [fold == k for k in range(folds)]
        notes = list(groups.notes)
        classes = _classes([data, *alike])
        chosen = [_with_known_classes(held, classes, groups, notes) for held in chosen]
        splits = [Split(data.keeping(~held), data.keeping(held), blocks[held]) for held in chosen]
        whole = f", in whole groups of {groups.column!r}" if groups.column else ""
        if folds is not None:
            description = f"{folds} {'spatially blocked' if blocked else 'random'} folds{whole}"
            return cls(description, splits, data, notes, fold_by=groups.column)
        (split,) = splits
        if groups.column and len(np.unique(split.blocks)) == 1:
            notes.append("Only one group is held out, so no gap has a standard error. Use --folds.")
        description = plural(len(split.held), "held-out row") + whole
        return cls(description, splits, split.train, notes, fold_by=groups.column)

    @classmethod
    def _on_test(cls, data: Observations, test: Observations) -> "Validation":
        notes, findings = ([f"In the test data: {x}" for x in told] for told in (test.notes, test.findings))
        if data.has_variance and not test.has_variance:
            notes.append("The test rows have no margins or variances, so they count as free of that error.")
        name, schema = test.table.name, data.schema
        design = np.where(test.usable[:, None], test.design, np.nan)
        far = far_in_covariates(design, data.x, schema.terms, name)
        if data.are_points and not schema.placeless:
            far += far_in_space(test.geometry, data.xy, name, schema.projection.unit)
            place = place_numbers(np.vstack([data.xy, test.xy]))
            if shared := int(np.isin(place[len(data) :], place[: len(data)]).sum()):
                far.append(
                    f"{shared:,} of the {len(test):,} test rows share their locations with training rows, so "
                    "the scores are better than they would be at new locations."
                )
        split = Split(data, test, test.place)
        description = plural(len(test), "test row")
        return cls(description, [split], data, [*notes, *far], [*findings, *far], has_test=True)

    @property
    def findings(self) -> list[str]:
        return [*self.final.findings, *self.final.findings_if_normal, *self.test_findings]

    @property
    def has_folds(self) -> bool:
        return len(self.splits) > 1

    @property
    def blocks(self) -> Array:
        """For each scored row, what it was held out with. Standard errors count these."""
        return np.concatenate([split.blocks for split in self.splits])


def _holdout(groups: FoldGroups, count: int | None, rng: np.random.Generator) -> Array:
    """Whether each row is held out."""
    rows = len(groups.of_row)
    if count is None:  # The paper's cap is on locations, in effect.
        count = max(1, min(PAPER_HOLDOUT, groups.count // 5)) * rows // groups.count
    require(1 <= count < rows, f"--holdout must be from 1 to under the {rows:,} usable rows.")
    turn = rng.permutation(groups.count)[groups.of_row]
    taken = np.searchsorted(np.cumsum(np.bincount(turn)), count) + 1
    require(
        taken < groups.count,
        f"--holdout {count} would leave no {groups.noun} to fit: there are {groups.count:,}.",
    )
    return np.asarray(turn < taken)


def _blocks(groups: FoldGroups, xy: Array, folds: int) -> Array:
    """Each row's compact block of whole groups."""
    blocks = np.arange(groups.count)
    most = -(-groups.count // (folds * _BLOCKS_PER_FOLD))
    for block, members in enumerate(compact_groups(groups.centres(xy), most)):
        blocks[members] = block
    return np.asarray(blocks[groups.of_row])


def _classes(readings: Sequence[Observations]) -> dict[str, Array]:
    """Each row's level of each categorical covariate."""
    return {
        name: data.table.categories(name)[data.usable] for data in readings for name in data.schema.classes
    }


def _with_known_classes(
    held: Array, classes: dict[str, Array], groups: FoldGroups, notes: list[str]
) -> Array:
    """`held`, less the groups that have a level of a covariate which no training row has."""
    cause = "each has a covariate level of its own."
    for name, level in classes.items():
        if (unseen := held & ~np.isin(level, level[~held])).any():
            unseen = held & np.isin(groups.of_row, groups.of_row[unseen])
            notes.append(f"{plural(unseen.sum(), 'row')} not held out: no other has that {name!r}.")
            held = held & ~unseen
            if groups.column:
                cause = (
                    f"a group of {groups.column!r} takes a whole level of the covariate {name!r} with it. "
                    f"A random intercept, (1|{name}), can predict a level that it has not seen."
                )
    require(held.any(), f"No row can be held out: {cause}")
    return held


def with_room_for(train: Observations, held: Observations) -> Observations:
    """Adds the locations of a test file, without responses, so that a model's units include them."""
    if held.table is train.table:
        return train
    hidden = copy.copy(held.keeping(np.zeros(0, dtype=int)))
    hidden.notes, hidden.findings, hidden.has_variance = [], [], train.has_variance
    joined = combine([train, hidden])
    if not train.are_points:
        outside = covered_share(held.geometry, train.geometry) <= SLIVER
        joined.geometry[len(train.geometry) :][~outside | held.are_points] = None
    return joined
