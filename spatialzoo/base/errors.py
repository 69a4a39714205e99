"""The errors and warnings that spatialzoo raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause."""


class FitError(RuntimeError):
    """The input was accepted, but the computation failed."""


class FitWarning(UserWarning):
    """A fit finished, but should not be trusted as it stands."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_choice(what: str, value: object, choices: Iterable[object]) -> None:
    allowed = list(choices)
    listed = ", ".join(map(str, allowed))
    require(value in allowed, f"{what} must be one of {listed}; got {value!r}.")


def nearest_names(name: str, names: Iterable[str]) -> str:
    """The few names most like `name`, quoted, for an error message."""
    folded = {known.casefold(): known for known in names}
    matches = difflib.get_close_matches(name.casefold(), folded, n=5, cutoff=0)
    return ", ".join(repr(folded[match]) for match in matches)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
