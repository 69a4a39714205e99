"""A formula's text becomes terms, or a message that marks the fault. Nothing in it is ever run."""

import json
import sys
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spatialzoo as sz
from spatialzoo.formula.design import design_columns
from spatialzoo.formula.formula import Formula
from spatialzoo.formula.parse import parse


def terms(text):
    formula = parse(f"y ~ {text}")
    fixed = [":".join(factor.label for factor in product.factors) for product in formula.products]
    return fixed + [term.label for term in (*formula.smooths, *formula.groups)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1", []),
        ("a*b", ["a", "b", "a:b"]),
        ("b:a + a*b", ["a", "b", "b:a"]),
        ("a*b*c - a:b:c", ["a", "b", "c", "a:b", "a:c", "b:c"]),
        ("(a + b + c)^2", ["a", "b", "c", "a:b", "a:c", "b:c"]),
        ("(a + b):c", ["a:c", "b:c"]),
        ("x + x^2 + x**3 + I(x^2)", ["x", "x^2", "x^3"]),
        ("log(x + 1)^2 + sqrt(`lead (ppm)`)", ["log(x + 1)^2", "sqrt(`lead (ppm)`)"]),
        ("I((a - b) / (c * 1e3))", ["(a - b) / (c * 1000)"]),
        ("x + s(x, k=6) + s(log(z))", ["x", "log(z)", "s(x)", "s(log(z))"]),
        ("(1|a/b) + (1 | C(c))", ["(1|a)", "(1|a:b)", "(1|c)"]),
        ("höhe + _n + Sepal.Length + True", ["höhe", "_n", "Sepal.Length", "True"]),
    ],
)
def test_terms_are_those_of_wilkinson_and_rogers(text, expected):
    assert terms(text) == expected


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("I(-x^2)", -9),
        ("I((-x)^2)", 9),
        ("I(2^-x)", 1 / 8),
        ("I(12 / x / 2 - x - 1)", -2),
        ("I(1 + 2*x^2)", 19),
    ],
)
def test_arithmetic_has_the_usual_precedence(text, value):
    (product,) = parse(f"y ~ {text}").products
    assert product.factors[0].at({"x": np.array([3.0])}) == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f*x", ["f=b", "f=c", "x", "f=b:x", "f=c:x"]),
        ("f + f:x", ["f=b", "f=c", "f=a:x", "f=b:x", "f=c:x"]),
        ("f*g", ["f=b", "f=c", "g=v", "f=b:g=v", "f=c:g=v"]),
        ("f:g", ["f=a:g=v", "f=b:g=u", "f=b:g=v", "f=c:g=u", "f=c:g=v"]),
    ],
)
def test_classes_are_coded_as_in_r(text, expected):
    levels = {"f": ["a", "b", "c"], "g": ["u", "v"], "x": None}
    assert [column.name for column in design_columns(parse(f"y ~ {text}"), levels)] == expected


@pytest.mark.parametrize(
    ("text", "marked", "cause"),
    [
        ("y ~ a + lgo(b)", "lgo(b)", "The nearest are 'log'"),
        ("y ~ a b", "b", "Join terms with +"),
        ("y ~ a + (b", "", "ends too soon"),
        ("y ~ `a", "`", "backquote"),
        ("y ~ 0 + a", "0", "every model has an intercept"),
        ("y ~ a - 1", "1", "every model has an intercept"),
        ("y ~ a - b", "b", "I(a-b)"),
        ("y ~ a/b", "a/b", "I(a/b)"),
        ("y ~ (x + 1)^2", "(x + 1)^2", "I(…^n)"),
        ("y ~ (x|g)", "x|g", "no random slopes"),
        ("y ~ a + 1|g", "|", "in brackets"),
        ("y ~ s(a):b", "s(a):b", "interaction"),
        ("y ~ s(a, b)", "s(a, b)", "one covariate"),
        ("y ~ s(a, k=2)", "2", "whole number"),
        ("y ~ s(a) + s(a, k=5)", "s(a, k=5)", "twice"),
        ("y ~ poly(a, 2)", "poly(a, 2)", "x + x^2"),
        ("cbind(a, b) ~ x", "cbind(a, b)", "--trials"),
        ("log(y + 1) ~ x", "log(y + 1)", "make a column"),
        ("y ~ I(a > 3)", ">", "no comparisons"),
        ("y ~ s(g, bs='re')", "'", "(1|g)"),
        ("y ~ g + C(g):a", "g", "Write C() here too"),
        ("a + b", "a + b", "needs a response"),
        ("y ~ __import__('os').system('x')", "'", "has no meaning"),
        ("y ~ eval(x)", "eval(x)", "no function 'eval'"),
        ("y ~ " + "*".join("abcdefghijklmnopqrstuvwxyz"), "a*b*c*d*e*f*g*h", "more than 200 terms"),
    ],
)
def test_a_fault_is_marked_where_it_lies(text, marked, cause):
    with pytest.raises(sz.InputError) as caught:
        parse(text)
    message, shown, marks = str(caught.value).split("\n")
    assert cause in message
    assert "".join(x for x, mark in zip(shown, marks, strict=False) if mark == "^") == marked


def test_a_formula_is_saved_as_data():
    formula = parse("log(y) ~ s(log(a), k=5) + C(b)*c^2 + offset(d / 2) + (1|e:f)")
    saved = json.loads(json.dumps(asdict(formula)))
    assert Formula.from_dict(saved) == formula
    saved["offset"]["kind"] = "system"
    with pytest.raises(KeyError):
        Formula.from_dict(saved)


PIECES = [*"~+-*/:^|(),=` .'\"[]{};\n0", "**", "1", "2.5", "1e999", "a", "b", "`c d`", "k=5", "True", "(1|"]
CALLS = ["s(", "C(", "I(", "log(", "offset(", "exec(", "os.system(", "__import__("]
EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "1", "0", "2", "`c d`", "k=4"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/:^|,=~"), inner).map("".join),
        st.tuples(st.sampled_from([*CALLS, "(", "-(", "(a)("]), inner, st.just(")")).map("".join),
        inner.map("-{}".format),
    ),
    max_leaves=12,
)
TEXTS = st.one_of(
    st.text(),
    st.lists(st.sampled_from(PIECES + CALLS), max_size=25).map("".join),
    EXPRESSIONS,
    st.tuples(st.sampled_from([*PIECES, *CALLS, "a+", "a*b:", "a^"]), st.integers(1, 3000)).map(
        lambda pair: pair[0] * pair[1] + "a"
    ),
)
RUNNING = ("exec", "compile", "import", "open", "os.", "subprocess.", "socket.")
seen = None


def note_event(event, _):
    if seen is not None and event.startswith(RUNNING):
        seen.append(event)


def events_of(function, *arguments):
    """What Python's audit hooks report of a call that compiles or runs code, or reaches outside."""
    global seen
    if not hasattr(note_event, "is_added"):
        sys.addaudithook(note_event)  # A hook cannot be removed, so it idles between calls.
        note_event.is_added = True
    seen = []
    try:
        function(*arguments)
    except sz.InputError as error:
        assert str(error).startswith("In the formula")
    finally:
        found, seen = seen, None
    return found


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["", "y ~ "]), TEXTS)
def test_no_text_makes_the_parser_crash_hang_or_run_anything(start, text):
    assert events_of(parse, start + text) == []


def test_that_running_code_would_be_seen():
    assert "exec" in events_of(eval, "1")
