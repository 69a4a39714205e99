"""Which rows train a model, and which test it. No split looks at the response, or divides a location."""

import copy
from dataclasses import dataclass, field

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import plural, require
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
        require(
            not (blocked and data.schema.placeless),
            "--blocked needs locations, and the areas have only names.",
        )
        if test is not None:
            require(isinstance(test, Observations), "The test data must be Observations.")
            return cls._on_test(data, test.like(data))
        rng, rows, place = np.random.default_rng(seed), len(data), data.place
        places, notes = place.max() + 1, []
        if data.shares_places:
            notes.append(
                f"The {rows:,} rows lie at {places:,} locations, and each location is held out whole."
            )
        if folds is None:
            count = max(1, min(PAPER_HOLDOUT, rows // 5)) if holdout is None else holdout
            require(1 <= count < rows, f"--holdout must be from 1 to under the {rows:,} usable rows.")
            if holdout is None and data.shares_places:  # The paper's cap is on locations, in effect.
                count = max(1, min(PAPER_HOLDOUT, places // 5)) * rows // places
            turn = rng.permutation(places)[place]
            taken = np.searchsorted(np.cumsum(np.bincount(turn)), count) + 1
            require(
                taken < places, f"--holdout {count} would leave no location to fit: there are {places:,}."
            )
            split = _split(data, turn < taken, place, notes)
            return cls(plural(len(split.held), "held-out row"), [split], split.train, notes)
        what = "locations" if data.shares_places else "usable rows"
        require(2 <= folds <= places, f"--folds must be from 2 to the {places:,} {what}.")
        blocks = np.arange(places)
        if blocked:
            xy = data.xy[np.unique(place, return_index=True)[1]]
            for block, at in enumerate(compact_groups(xy, -(-places // (folds * _BLOCKS_PER_FOLD)))):
                blocks[at] = block
        fold = (rng.permutation(blocks.max() + 1) % folds)[blocks[place]]
        splits = [_split(data, fold == k, blocks[place], notes) for k in range(folds)]
        return cls(f"{folds} {'spatially blocked' if blocked else 'random'} folds", splits, data, notes)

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
        return cls(plural(len(test), "test row"), [split], data, [*notes, *far], [*findings, *far])

    @property
    def findings(self) -> list[str]:
        return [*self.final.findings, *self.final.findings_if_normal, *self.test_findings]

    @property
    def has_folds(self) -> bool:
        return len(self.splits) > 1


def _split(data: Observations, held: Array, blocks: Array, notes: list[str]) -> Split:
    for name, levels in data.schema.covariates.items():
        if levels:
            level = data.table.categories(name)[data.usable]
            if (unseen := held & ~np.isin(level, level[~held])).any():
                unseen = held & np.isin(data.place, data.place[unseen])
                notes.append(f"{plural(unseen.sum(), 'row')} not held out: no other has that {name!r}.")
                held = held & ~unseen
    require(held.any(), "No row can be held out: each has a covariate level of its own.")
    return Split(data.keeping(~held), data.keeping(held), blocks[held])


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
