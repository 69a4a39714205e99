"""Whether fits can be mixed: they must give one meaning to a new row and to a prediction."""

from collections.abc import Mapping
from dataclasses import replace

from spatialzoo.base.errors import InputError, require
from spatialzoo.families.named import FAMILIES
from spatialzoo.observations.schema import Schema


def require_stackable(schemas: Mapping[str, Schema]) -> None:
    """Raise an `InputError` that names the first way in which two of these fits' schemas differ."""
    first, *others = schemas
    for name in others:
        _require_one_kind(first, name, schemas)
        # Each member predicts under its own family.
        if replace(schemas[name], family=schemas[first].family).reads_like(schemas[first]):
            continue
        what, ours, theirs = _difference(schemas[first], schemas[name])
        raise InputError(
            f"Stacked fits need the same {what}, but {first!r} has {ours} and {name!r} has {theirs}."
        )


def _require_one_kind(first: str, second: str, schemas: Mapping[str, Schema]) -> None:
    ours = FAMILIES[schemas[first].family]
    theirs = FAMILIES[schemas[second].family]
    require(
        ours.response_kind == theirs.response_kind,
        f"Stacked fits need families of one kind of response, but {first!r} has {ours.name}, for "
        f"{ours.response_kind}, and {second!r} has {theirs.name}, for {theirs.response_kind}.",
    )


def _difference(first: Schema, second: Schema) -> tuple[str, object, object]:
    """What differs, and its two values. A cause comes before what follows from it."""
    pairs: list[tuple[str, object, object]] = [
        ("response", first.response, second.response),
        ("--transform", first.transform, second.transform),
        ("--exposure or --trials", first.size, second.size),
        ("covariates", sorted(first.covariates), sorted(second.covariates)),
    ]
    for name, levels in first.covariates.items():
        pairs.append((f"levels of {name!r}", levels, second.covariates.get(name)))
        pairs.append((f"reading of the dates in {name!r}", first.dates.get(name), second.dates.get(name)))
    pairs.append(("CRS", first.input_crs, second.input_crs))
    for what, ours, theirs in pairs:
        if ours != theirs:
            return what, ours or "none", theirs or "none"
    return "locations", "one projection of them", "another"
