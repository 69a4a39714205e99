"""What a comparison compares: each model under each formula and family, on the same split."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialzoo.base.arrays import Array
from spatialzoo.base.errors import InputError, nearest_names, require
from spatialzoo.evaluate.splits import Validation
from spatialzoo.evaluate.variants import Variant, attributed
from spatialzoo.models.linear import Linear
from spatialzoo.models.model import Model
from spatialzoo.observations import Observations


@dataclass(frozen=True)
class Contestant:
    """`name` is the model's own, without the formula or the family."""

    name: str
    model: Model
    variant: Variant
    validation: Validation


def contestants(
    models: Mapping[str, Model],
    variants: Sequence[Variant],
    skip: Sequence[str],
    *,
    holdout: int | None,
    folds: int | None,
    blocked: bool,
    fold_by: str | None,
    seed: int,
) -> dict[str, Contestant]:
    """By label, without those in `skip`."""
    valid = isinstance(models, Mapping) and all(isinstance(x, Model) for x in models.values())
    require(valid and models, "Give the models by name, as in {'cgp': sz.CGP(), 'fr': sz.FR()}.")
    require_labels(skip, models, variants)
    alike = [variant.data for variant in variants]
    validations = {}
    for variant in variants:
        validation = Validation.plan(
            variant.data, holdout, variant.test, folds, blocked, seed, fold_by, alike
        )
        validations[variant] = replace(validation, notes=[*validation.notes, *_on_seen_groups(validation)])
    found = {}
    for name, model in models.items():
        for variant, validation in validations.items():
            fair = model.as_baseline(validation.final) if isinstance(model, Linear) else model
            if variant.label_of(name) not in skip:
                found[variant.label_of(name)] = Contestant(name, fair, variant, validation)
    require(found, "--skip leaves nothing to compare.")
    return found


def require_labels(skip: Sequence[str], models: Iterable[str], variants: Sequence[Variant]) -> None:
    labels = [variant.label_of(name) for name in models for variant in variants]
    for label in skip:
        if label not in labels:
            raise InputError(
                f"--skip names {label!r}, which is not compared. The nearest are "
                f"{nearest_names(str(label), labels)}."
            )


def _on_seen_groups(validation: Validation) -> list[str]:
    """A random intercept predicts a group that it has seen far better than a new one."""
    notes = []
    for k, group in enumerate(validation.final.schema.groups):
        seen = np.concatenate([np.isin(_groups(x.held, k), _groups(x.train, k)) for x in validation.splits])
        if not seen.any():
            continue
        column = group.columns[0]  # A group of a:b lies within one of a.
        advice = f"For new groups, use --fold-by {column} (fold_by={column!r})"
        if validation.has_test:
            advice += " in place of --test"
        notes.append(
            f"{int(seen.sum()):,} of the {len(seen):,} scored rows share their {group.column!r} with "
            f"training rows, so their scores are for groups already seen. {advice}."
        )
    return notes


def _groups(data: Observations, number: int) -> Array:
    """The usable rows' codes, in one of the formula's groupings."""
    return np.asarray(data.variables[data.usable, data.schema.group_columns][:, number])


def notes_of(entered: Iterable[Contestant]) -> list[str]:
    """What the data and the split leave out or leave unshown, with the findings."""
    validations = {contestant.variant: contestant.validation for contestant in entered}
    return attributed({key: [*x.final.notes, *x.notes, *x.findings] for key, x in validations.items()})


def findings_of(entered: Iterable[Contestant]) -> list[str]:
    return attributed({contestant.variant: contestant.validation.findings for contestant in entered})
