"""The errors and warnings that spatialzoo raises on purpose."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause."""


class FitError(RuntimeError):
    """The input was accepted, but the computation failed."""


class FitWarning(UserWarning):
    """A fit finished, but it or its data should not be trusted as they stand."""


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


def rows_named(marked: Iterable[object], most: int = 5) -> str:
    """The first few of the marked rows. Rows count from 1, below the header.

    >>> rows_named([0, 1, 0]), rows_named([1, 1, 1], most=2)
    ('row 2', 'rows 1, 2 and 1 more')
    """
    rows = [str(i) for i, mark in enumerate(marked, start=1) if mark]
    shown = [*rows[:most], f"{len(rows) - most:,} more"] if len(rows) > most else rows
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(shown)}"


def listed(names: Sequence[str]) -> str:
    """
    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
