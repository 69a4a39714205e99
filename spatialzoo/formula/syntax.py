"""From a formula's text to its syntax tree, by the parser of the formulae package.

That package's scanner keeps no positions, knows no `^`, and calls `eval` on some names. So the tokens are
found here.
"""

import math
import re
from typing import Any

from formulae.parser import ParseError, Parser
from formulae.token import Token

from spatialzoo.formula.expression import NAME, Span
from spatialzoo.formula.formula import fault

MOST_TOKENS = 1000
_DEEPEST = 20
_SYMBOLS = {
    "**": "STAR_STAR",
    "^": "STAR_STAR",
    "(": "LEFT_PAREN",
    ")": "RIGHT_PAREN",
    ",": "COMMA",
    "+": "PLUS",
    "-": "MINUS",
    "*": "STAR",
    "/": "SLASH",
    ":": "COLON",
    "|": "PIPE",
    "~": "TILDE",
    "=": "EQUAL",
}
_TOKEN = re.compile(
    rf"(?P<IDENTIFIER>{NAME.pattern})"
    r"|(?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<BQNAME>`[^`]+`)"
    r"|(?P<symbol>\*\*|\S)"
)
_BACKQUOTES = "Put a name that has spaces or signs between backquotes, as in `lead (ppm)`."
_QUOTES = (
    f"a quotation mark has no meaning in a formula. s(x) takes no bs: for a group, write (1|g). {_BACKQUOTES}"
)


class SyntaxTree(Parser):
    """The `root` of the tree of this `text`, and the span of each of its nodes."""

    def __init__(self, text: str) -> None:
        self.text = text
        tokens, self._token_spans = _tokens(text)
        super().__init__(tokens)
        self._spans: dict[int, Span] = {}
        try:
            self.root = self.parse()
        except ParseError:
            raise self._stopped() from None
        if not self.at_end():
            raise self._stopped()

    def _stopped(self) -> Exception:
        span = self._token_spans[self.current]
        if self.at_end():
            return fault(self.text, span, "it ends too soon. A term or a closing bracket is missing.")
        token = self.peek()
        remedy = {
            "PIPE": "Put a group's effect in brackets, as in (1|village).",
            "TILDE": "A formula has one ~, with the response before it.",
            "RIGHT_PAREN": "A term or an opening bracket is missing.",
        }.get(token.kind, f"Join terms with +. {_BACKQUOTES}")
        return fault(self.text, span, f"{token.lexeme[:40]!r} cannot stand here. {remedy}")

    def call(self) -> Any:
        """The parser's rule for all that is no operator. Here it also notes the node's span."""
        start, _ = self._token_spans[self.current]
        node = super().call()
        _, end = self._token_spans[self.current - 1]
        self._spans[id(node)] = start, end
        return node

    def span(self, node: Any) -> Span:
        """Where the text has this node."""
        first = last = node
        while id(first) not in self._spans:
            first = next(getattr(first, side) for side in ("left", "right", "value") if hasattr(first, side))
        while id(last) not in self._spans:
            last = last.right if hasattr(last, "right") else last.value
        return self._spans[id(first)][0], self._spans[id(last)][1]


def _tokens(text: str) -> tuple[list[Token], list[Span]]:
    tokens: list[Token] = []
    spans = []
    depth = 0
    for match in _TOKEN.finditer(text):
        token = _token(text, match)
        depth += (token.kind == "LEFT_PAREN") - (token.kind == "RIGHT_PAREN")
        if depth > _DEEPEST:
            raise fault(text, match.span(), f"brackets may be nested {_DEEPEST} deep at most.")
        if len(tokens) == MOST_TOKENS:
            raise fault(text, match.span(), f"it may have {MOST_TOKENS:,} names, numbers and signs at most.")
        tokens.append(token)
        spans.append(match.span())
    end = len(text.rstrip())
    return [*tokens, Token("EOF", "")], [*spans, (end, end)]


def _token(text: str, match: re.Match[str]) -> Token:
    word = match.group()
    if match.lastgroup == "NUMBER":
        if not math.isfinite(float(word)):
            raise fault(text, match.span(), "this number is too large.")
        return Token("NUMBER", word, float(word))
    if match.lastgroup != "symbol":
        return Token(match.lastgroup, word)
    if word in _SYMBOLS:
        return Token(_SYMBOLS[word], word)
    cause = {
        "`": "this backquote encloses no name.",
        ".": "a dot does not stand for all the columns. Name each one.",
        **dict.fromkeys("'\"", _QUOTES),
        **dict.fromkeys("<>!&", "a formula makes no comparisons. Put the result in a column of its own."),
    }.get(word, f"{word!r} has no meaning in a formula. {_BACKQUOTES}")
    raise fault(text, match.span(), cause)
