"""Whether fits can be mixed: they must give one meaning to a new row and to a prediction."""

from collections.abc import Mapping
from itertools import combinations

from spatialzoo.base.errors import require
from spatialzoo.families.named import FAMILIES
from spatialzoo.observations.schema import Schema


def require_stackable(schemas: Mapping[str, Schema]) -> None:
    """Raise an `InputError` that names the first way in which two of these fits' schemas differ."""
    for first, second in combinations(schemas, 2):
        _require_one_kind(first, second, schemas)
        for what, ours, theirs in _shared(schemas[first], schemas[second]):
            require(
                ours == theirs,
                f"Stacked fits need the same {what}, but {first!r} has {ours or 'none'} and {second!r} has "
                f"{theirs or 'none'}.",
            )
        require(
            schemas[first].projection == schemas[second].projection,
            f"Stacked fits need the same locations, but {first!r} has one projection of them and {second!r} "
            "has another.",
        )


def _require_one_kind(first: str, second: str, schemas: Mapping[str, Schema]) -> None:
    ours = FAMILIES[schemas[first].family]
    theirs = FAMILIES[schemas[second].family]
    require(
        ours.response_kind == theirs.response_kind,
        f"Stacked fits need families of one kind of response, but {first!r} has {ours.name}, for "
        f"{ours.response_kind}, and {second!r} has {theirs.name}, for {theirs.response_kind}.",
    )


def _shared(first: Schema, second: Schema) -> list[tuple[str, object, object]]:
    """What must be equal, with its two values. Each member predicts under its own family and formula."""
    pairs: list[tuple[str, object, object]] = [
        ("response", first.response, second.response),
        ("--transform", first.transform, second.transform),
        ("--exposure or --trials", first.size, second.size),
    ]
    for name in first.covariates.keys() & second.covariates.keys():
        if name in first.classes and name in second.classes:
            pairs.append((f"levels of {name!r}", first.covariates[name], second.covariates[name]))
        pairs.append((f"reading of the dates in {name!r}", first.dates.get(name), second.dates.get(name)))
    return [*pairs, ("CRS", first.input_crs, second.input_crs)]
