"""Arithmetic on a row's columns, held as a tree that JSON can store."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialzoo.base.arrays import Array

# The first character of a part of the formula's text, and the one after its last.
Span = tuple[int, int]

COLUMN = "column"
NUMBER = "number"
NEGATIVE = "negative"
FUNCTIONS: dict[str, Callable[..., Array]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "exp": np.exp,
}
OPERATORS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_OPERATIONS = FUNCTIONS | OPERATORS | {NEGATIVE: np.negative}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, NEGATIVE: 3, "^": 4}
_TIGHTEST = 5
NAME = re.compile(r"[^\W\d][\w.]*")


@dataclass(frozen=True)
class Expression:
    """A column, a number, or an operation on other expressions.

    Attributes:
        kind: `COLUMN`, `NUMBER`, `NEGATIVE`, or one of `FUNCTIONS` or `OPERATORS`.
        value: The column's name, or the number.
        span: Where the formula has it.
    """

    kind: str
    operands: tuple["Expression", ...] = ()
    value: str | float | None = None
    span: Span = field(default=(0, 0), compare=False)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Expression":
        """The inverse of `dataclasses.asdict`."""
        if saved["kind"] not in (COLUMN, NUMBER, *_OPERATIONS):
            raise KeyError(saved["kind"])
        operands = tuple(map(cls.from_dict, saved["operands"]))
        return cls(saved["kind"], operands, saved["value"], tuple(saved["span"]))

    def parts(self) -> Iterator["Expression"]:
        """All its subexpressions, each after its own operands. It is itself the last."""
        for operand in self.operands:
            yield from operand.parts()
        yield self

    @property
    def columns(self) -> list[str]:
        """The columns that it reads, each once."""
        return list(dict.fromkeys(str(part.value) for part in self.parts() if part.kind == COLUMN))

    def at(self, columns: Mapping[str, Array]) -> Array:
        """Its value in each row of these columns, which are (rows,). Where it has none, that is NaN."""
        if self.kind == COLUMN:
            return columns[str(self.value)]
        if self.kind == NUMBER:
            return np.array(self.value, dtype=float)
        operands = [operand.at(columns) for operand in self.operands]
        with np.errstate(all="ignore"):
            found = _OPERATIONS[self.kind](*operands)
        return np.where(np.isfinite(found), found, np.nan)

    @property
    def label(self) -> str:
        """What tables call it. A column alone has its own name, with no quotes."""
        return str(self.value) if self.kind == COLUMN else _text(self)


def _text(expression: Expression, within: int = 0) -> str:
    """In brackets, if it binds less tightly than the precedence `within`."""
    kind = expression.kind
    operands = expression.operands
    if kind == COLUMN:
        name = str(expression.value)
        return name if NAME.fullmatch(name) else f"`{name}`"
    if kind == NUMBER:
        return f"{expression.value:.12g}"
    if kind in FUNCTIONS:
        return f"{kind}({_text(operands[0])})"
    own = _PRECEDENCE[kind]
    last = _text(operands[-1], own + 1)
    if kind == NEGATIVE:
        text = f"-{last}"
    elif kind == "^":
        text = f"{_text(operands[0], _TIGHTEST)}^{last}"
    else:
        text = f"{_text(operands[0], own)} {kind} {last}"
    return f"({text})" if own < within else text
