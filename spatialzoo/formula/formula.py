"""A parsed formula. It is plain data, and is saved with a fit as that."""

from dataclasses import dataclass, field
from typing import Any

from spatialzoo.base.errors import InputError
from spatialzoo.base.progress import printable
from spatialzoo.formula.expression import COLUMN, Expression, Span

_SHOWN = 60  # Characters on each side of a fault.


def fault(text: str, span: Span, cause: str) -> InputError:
    """An error that gives the `cause`, and marks this part of the formula's `text`."""
    start, end = span
    end = min(end, start + _SHOWN)
    before = _on_one_line(text[max(start - _SHOWN, 0) : start])
    part = _on_one_line(text[start:end])
    after = _on_one_line(text[end : end + _SHOWN])
    marks = " " * len(before) + "^" * max(len(part), 1)
    return InputError(
        f"In the formula, at character {start + 1}: {cause}\n  {before}{part}{after}\n  {marks}"
    )


def _on_one_line(text: str) -> str:
    return printable("".join(" " if character.isspace() else character for character in text))


@dataclass(frozen=True)
class Product:
    """A main effect, or with several `factors` an interaction."""

    factors: tuple[Expression, ...]
    span: Span = field(compare=False)


@dataclass(frozen=True)
class Smooth:
    """`s(x)`, or with a number of `knots`, `s(x, k=…)`."""

    of: Expression
    knots: int | None
    span: Span = field(compare=False)

    @property
    def label(self) -> str:
        return f"s({self.of.label})"


@dataclass(frozen=True)
class Group:
    """`(1|g)`. With several `columns`, as in `(1|a:b)`, each combination of their values is a level."""

    columns: tuple[str, ...]
    span: Span = field(compare=False)

    @property
    def column(self) -> str:
        """Its name, such as "village" or "district:village"."""
        return ":".join(self.columns)

    @property
    def label(self) -> str:
        return f"(1|{self.column})"


@dataclass(frozen=True)
class Formula:
    """The response, and the terms of its linear predictor beside the intercept and the spatial field.

    Attributes:
        text: As the user wrote it.
        response: Its column.
        transform: The function of the response, if it has one.
        products: The fixed effects, from the lowest order up. A smooth's straight line is among them.
        offset: The sum of the offsets.
        classes: The columns that `C()` names.
        exposure: Under a log link, the exponential of the offset, which then takes its place.
    """

    text: str
    response: Expression
    transform: str | None = None
    products: tuple[Product, ...] = ()
    smooths: tuple[Smooth, ...] = ()
    groups: tuple[Group, ...] = ()
    offset: Expression | None = None
    classes: tuple[str, ...] = ()
    exposure: Expression | None = None

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Formula":
        """The inverse of `dataclasses.asdict`."""
        read = Expression.from_dict
        return cls(
            text=saved["text"],
            response=read(saved["response"]),
            transform=saved["transform"],
            products=tuple(
                Product(tuple(map(read, x["factors"])), tuple(x["span"])) for x in saved["products"]
            ),
            smooths=tuple(Smooth(read(x["of"]), x["knots"], tuple(x["span"])) for x in saved["smooths"]),
            groups=tuple(Group(tuple(x["columns"]), tuple(x["span"])) for x in saved["groups"]),
            offset=saved["offset"] and read(saved["offset"]),
            classes=tuple(saved["classes"]),
            exposure=saved["exposure"] and read(saved["exposure"]),
        )

    @property
    def expressions(self) -> list[Expression]:
        """The factors of the fixed effects, and the offset."""
        factors = [factor for product in self.products for factor in product.factors]
        return list(dict.fromkeys(factors + ([self.offset] if self.offset else [])))

    @property
    def covariates(self) -> list[str]:
        """The columns that those read."""
        return list(dict.fromkeys(name for each in self.expressions for name in each.columns))

    @property
    def is_plain(self) -> bool:
        """Whether it only lists columns, and so says no more than `--covariates` can."""
        are_columns = all(len(x.factors) == 1 and x.factors[0].kind == COLUMN for x in self.products)
        return are_columns and not (self.smooths or self.groups or self.offset)

    def fault(self, span: Span, cause: str) -> InputError:
        """An error that gives the `cause`, and marks this part of the text."""
        return fault(self.text, span, cause)
