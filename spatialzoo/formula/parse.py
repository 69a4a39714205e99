"""From a formula's syntax tree to its terms, by the rules of Wilkinson and Rogers (1973)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from formulae.expr import Assign, Binary, Call, Grouping, Literal, QuotedName, Unary, Variable

from spatialzoo.base.errors import InputError, nearest_names, require
from spatialzoo.formula.expression import COLUMN, FUNCTIONS, NEGATIVE, NUMBER, OPERATORS, Expression, Span
from spatialzoo.formula.formula import Formula, Group, Product, Smooth, fault
from spatialzoo.formula.syntax import SyntaxTree

MOST_TERMS = 200
FEWEST_KNOTS = 4
MOST_KNOTS = 100
_CLASS = ("C", "factor", "as.factor")
_TERM_FUNCTIONS = ("s", "offset", *_CLASS)
_TRANSFORMS = ("log", "logit")
_HINTS = {
    "poly": "Write the powers, as in x + x^2, or a smooth, s(x).",
    "scale": "Leave it out: covariates are standardised for the fit.",
    "center": "Leave it out: covariates are standardised for the fit.",
    **dict.fromkeys(("bs", "ns", "cr", "te", "t2"), "For a spline, write s(x)."),
    **dict.fromkeys(("f", "gp", "car"), "The spatial term is the --model's. For a group, write (1|g)."),
}
_ALWAYS_AN_INTERCEPT = "every model has an intercept. A class's first level is its baseline."

_Term = Product | Smooth | Group | Expression  # An expression alone is an offset.


def parse(text: str, column: Callable[[str], str] = str) -> Formula:
    """Parse a formula, or raise an `InputError` that marks what is wrong with it.

    Args:
        text: Such as "y ~ s(depth) + sex*age + (1|village)".
        column: Takes a name to the column that it means, or raises an `InputError`.

    >>> [[factor.label for factor in product.factors] for product in parse("y ~ a * log(b)^2").products]
    [['a'], ['log(b)^2'], ['a', 'log(b)^2']]
    """
    require(isinstance(text, str), f"A formula is text, such as 'y ~ x + (1|g)'; got {type(text).__name__}.")
    try:
        return _Reader(SyntaxTree(text), column).formula()
    except RecursionError:
        raise fault(text, (0, len(text)), "it is too long, or too deeply nested.") from None


class _Reader:
    """Walks the tree. Outside a function, + * : / ^ and - combine terms; inside one they are arithmetic."""

    def __init__(self, tree: SyntaxTree, column: Callable[[str], str]) -> None:
        self.tree = tree
        self.column = column
        self.classes: list[str] = []
        self.bare: list[Expression] = []  # The columns that are terms with no C().

    def _fault(self, node: Any, cause: str) -> InputError:
        return fault(self.tree.text, self.tree.span(node), cause)

    def formula(self) -> Formula:
        root = self.tree.root
        if _operator(root) != "~":
            raise self._fault(root, "it needs a response and a ~, as in y ~ x.")
        response, transform = self._response(root.left)
        terms = self._terms(root.right)
        for column in self.bare:
            if column.value in self.classes:
                cause = (
                    f"C() takes {column.label} as classes elsewhere, and a column is read in one way only."
                )
                raise fault(self.tree.text, column.span, f"{cause} Write C() here too, or copy the column.")
        smooths = [term for term in terms if isinstance(term, Smooth)]
        for k, smooth in enumerate(smooths):
            if smooth.of in [earlier.of for earlier in smooths[:k]]:
                raise fault(self.tree.text, smooth.span, f"{smooth.label} is there twice.")
        lines = [Product((term.of,), term.span) if isinstance(term, Smooth) else term for term in terms]
        products = [term for term in _distinct(lines) if isinstance(term, Product) and term.factors]
        offsets = [term for term in terms if isinstance(term, Expression)]
        return Formula(
            text=self.tree.text,
            response=response,
            transform=transform,
            products=tuple(sorted(products, key=lambda product: len(product.factors))),
            smooths=tuple(smooths),
            groups=tuple(term for term in terms if isinstance(term, Group)),
            offset=reduce(_sum, offsets) if offsets else None,
            classes=tuple(dict.fromkeys(self.classes)),
        )

    def _response(self, node: Any) -> tuple[Expression, str | None]:
        if _is_name(node):
            return self._column(node), None
        if _function(node) in _TRANSFORMS and len(node.args) == 1 and _is_name(node.args[0]):
            return self._column(node.args[0]), _function(node)
        remedy = "For any other function, make a column of it."
        if _function(node) == "cbind" or _operator(node) in ("/", "|"):
            remedy = "Give a count's denominator as --trials or --exposure."
        raise self._fault(node, f"the response is one column, or its log() or logit(). {remedy}")

    # Terms.

    def _terms(self, node: Any) -> list[_Term]:
        """The intercept is the product of no factors."""
        span = self.tree.span(node)
        operator = _operator(node)
        if isinstance(node, Grouping):
            is_group = _operator(node.expression) == "|"
            return self._groups(node.expression, span) if is_group else self._terms(node.expression)
        if isinstance(node, Literal):
            if node.value != 1:
                raise self._fault(node, "a number is no term." if node.value else _ALWAYS_AN_INTERCEPT)
            return [Product((), span)]
        if isinstance(node, Unary) and operator == "+":
            return self._terms(node.right)
        if isinstance(node, Unary):
            is_intercept = isinstance(node.right, Literal)
            raise self._fault(node, _ALWAYS_AN_INTERCEPT if is_intercept else "a term cannot start with -.")
        if operator == "^" and self._is_sum(node.left):
            return self._crossed_with_itself(node)
        if operator in ("+", "-", "*", ":", "/"):
            return self._combined(node, operator)
        if _function(node) in _TERM_FUNCTIONS:
            return [self._special(node, span)]
        expression = self._of_columns(node)
        if expression.kind == COLUMN:
            self.bare.append(expression)
        return [Product((expression,), span)]

    def _is_sum(self, node: Any) -> bool:
        """Whether a power of it means interactions. That of one column or function is arithmetic."""
        while isinstance(node, Grouping):
            node = node.expression
        return isinstance(node, Binary)

    def _combined(self, node: Any, operator: str) -> list[_Term]:
        if operator == "/":
            raise self._fault(node, "for a ratio write I(a/b), and for b within a write a + a:b.")
        left = self._terms(node.left)
        right = self._terms(node.right)
        if operator == "+":
            return self._checked(left + right, node)
        if operator == "-":
            return self._without(left, right, node.right)
        crossed = self._crossed(left, right, node)
        return self._checked(crossed if operator == ":" else left + right + crossed, node)

    def _without(self, terms: list[_Term], removed: list[_Term], node: Any) -> list[_Term]:
        if Product((), (0, 0)) in removed:
            raise self._fault(node, _ALWAYS_AN_INTERCEPT)
        keys = set(map(_key, removed))
        if not keys <= set(map(_key, terms)):
            raise self._fault(
                node, "- removes a term, and this one is not there. For a difference write I(a-b)."
            )
        return [term for term in terms if _key(term) not in keys]

    def _crossed(self, left: list[_Term], right: list[_Term], node: Any) -> list[_Term]:
        crossed: list[_Term] = []
        for first in left:
            for second in right:
                if not (isinstance(first, Product) and isinstance(second, Product)):
                    raise self._fault(node, "a smooth, a group or an offset cannot be in an interaction.")
                factors = tuple(dict.fromkeys(first.factors + second.factors))
                crossed.append(Product(factors, self.tree.span(node)))
            crossed = self._checked(crossed, node)
        return crossed

    def _crossed_with_itself(self, node: Any) -> list[_Term]:
        order = node.right.value if isinstance(node.right, Literal) else 0
        terms = self._terms(node.left)
        if order not in range(1, 5) or len(terms) < 2 or Product((), (0, 0)) in terms:
            cause = "(a + b)^n gives interactions up to the order n, from 1 to 4. For a power write I(…^n)."
            raise self._fault(node, cause)
        found = terms
        for _ in range(int(order) - 1):
            found = self._checked(found + self._crossed(found, terms, node), node)
        return found

    def _checked(self, terms: list[_Term], node: Any) -> list[_Term]:
        terms = _distinct(terms)
        if len(terms) > MOST_TERMS:
            raise self._fault(node, f"this makes more than {MOST_TERMS} terms.")
        return terms

    def _special(self, node: Any, span: Span) -> _Term:
        name = _function(node)
        if name == "s":
            return self._smooth(node, span)
        argument = self._only_argument(node)
        if name == "offset":
            return replace(self._of_columns(argument), span=span)
        if not _is_name(argument):
            raise self._fault(node, f"{name}() takes the name of a column.")
        column = self._column(argument)
        self.classes.append(str(column.value))
        return Product((column,), span)

    def _smooth(self, node: Any, span: Span) -> Smooth:
        settings = [argument for argument in node.args if isinstance(argument, Assign)]
        variables = [argument for argument in node.args if not isinstance(argument, Assign)]
        if len(variables) != 1:
            raise self._fault(node, "s() takes one covariate. The spatial field is the --model's.")
        knots = None
        for setting in settings:
            if setting.name.name.lexeme != "k" or knots:
                raise self._fault(node, "s() has one setting, the number of knots, as in s(x, k=8).")
            knots = setting.value.value if isinstance(setting.value, Literal) else 0
            if knots not in range(FEWEST_KNOTS, MOST_KNOTS + 1):
                raise self._fault(setting.value, f"k is a whole number from {FEWEST_KNOTS} to {MOST_KNOTS}.")
        return Smooth(self._of_columns(variables[0]), knots and int(knots), span)

    def _groups(self, node: Any, span: Span) -> list[_Term]:
        if not (isinstance(node.left, Literal) and node.left.value == 1):
            raise self._fault(node, "a group has a random intercept, (1|g), and no random slopes.")
        return [Group(columns, span) for columns in self._grouping_columns(node.right)]

    def _grouping_columns(self, node: Any) -> list[tuple[str, ...]]:
        """a:b is one grouping, and a/b is two: a, and a:b."""
        operator = _operator(node)
        if _function(node) in _CLASS and _is_name(self._only_argument(node)):
            node = node.args[0]
        if _is_name(node):
            return [(str(self._column(node).value),)]
        if not (isinstance(node, Binary) and operator in (":", "/")):
            raise self._fault(node, "a group is a column, as in (1|g); or several, as in (1|a:b) or (1|a/b).")
        outer = self._grouping_columns(node.left)
        (inner,) = self._grouping_columns(node.right)
        combined = tuple(dict.fromkeys(outer[-1] + inner))
        return [*outer, combined] if operator == "/" else [combined]

    # Arithmetic.

    def _of_columns(self, node: Any) -> Expression:
        expression = self._arithmetic(node)
        if not expression.columns:
            raise self._fault(node, "this is a constant. A term needs a column.")
        return expression

    def _arithmetic(self, node: Any) -> Expression:
        span = self.tree.span(node)
        operator = _operator(node)
        if _is_name(node):
            return self._column(node)
        if isinstance(node, Literal):
            return Expression(NUMBER, value=node.value, span=span)
        if isinstance(node, Grouping):
            return self._arithmetic(node.expression)
        if isinstance(node, Unary):
            operand = self._arithmetic(node.right)
            return Expression(NEGATIVE, (operand,), span=span) if operator == "-" else operand
        if isinstance(node, Call):
            return self._call(node, span)
        if operator == "^" and _operator(node.left) == "^":
            raise self._fault(node, "use brackets, to show which power comes first.")
        if operator == "^" and isinstance(node.left, Unary):  # The parser takes -x^2 for (-x)^2.
            power = Binary(node.left.right, node.operator, node.right)
            return self._arithmetic(Unary(node.left.operator, power))
        if operator not in OPERATORS:
            raise self._fault(node, "this is not arithmetic, which has + - * / and ^.")
        return Expression(operator, (self._arithmetic(node.left), self._arithmetic(node.right)), span=span)

    def _call(self, node: Any, span: Span) -> Expression:
        name = _function(node)
        if name == "I":
            return self._arithmetic(self._only_argument(node))
        if name in FUNCTIONS:
            return Expression(name, (self._arithmetic(self._only_argument(node)),), span=span)
        if name in _TERM_FUNCTIONS:
            raise self._fault(node, f"{name}() is a term of its own, and cannot be part of another.")
        if not name:
            raise self._fault(node, "a + or a * is missing before the bracket.")
        nearest = nearest_names(name[:40], [*FUNCTIONS, "I", *_TERM_FUNCTIONS])
        remedy = _HINTS.get(name, f"The nearest are {nearest}.")
        raise self._fault(node, f"there is no function {name[:40]!r}. {remedy}")

    def _only_argument(self, node: Any) -> Any:
        if len(node.args) != 1 or isinstance(node.args[0], Assign):
            raise self._fault(node, f"{_function(node)}() takes one argument.")
        return node.args[0]

    def _column(self, node: Any) -> Expression:
        name = node.name.lexeme if isinstance(node, Variable) else node.expression.lexeme[1:-1]
        try:
            return Expression(COLUMN, value=self.column(name), span=self.tree.span(node))
        except InputError as error:
            raise self._fault(node, str(error)) from None


def _is_name(node: Any) -> bool:
    return isinstance(node, Variable | QuotedName)


def _operator(node: Any) -> str:
    """Its sign, or "" if it is no operator."""
    return str(node.operator.lexeme).replace("**", "^") if isinstance(node, Binary | Unary) else ""


def _function(node: Any) -> str:
    """The name that it calls, or "" if it calls none."""
    return (
        str(node.callee.name.lexeme) if isinstance(node, Call) and isinstance(node.callee, Variable) else ""
    )


def _key(term: _Term) -> object:
    """a:b and b:a are one term."""
    if isinstance(term, Group):
        return "group", frozenset(term.columns)
    return frozenset(term.factors) if isinstance(term, Product) else term


def _distinct(terms: Sequence[_Term]) -> list[_Term]:
    first: dict[object, _Term] = {}
    for term in terms:
        first.setdefault(_key(term), term)
    return list(first.values())


def _sum(first: Expression, second: Expression) -> Expression:
    return Expression("+", (first, second), span=(first.span[0], second.span[1]))
