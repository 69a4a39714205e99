"""The text of the Stan programs."""

import re

from spatialzoo.base.resources import shipped

_INCLUDE = re.compile(r"^[ \t]*#include\s+(\S+)[ \t]*$", re.MULTILINE)


def stan_source(name: str) -> str:
    """The program `name`.stan, as it is written."""
    return (shipped("stan") / f"{name}.stan").read_text(encoding="utf-8")


def with_prior(source: str, prior: str) -> str:
    """The program with another of the include/prior_*.stan."""
    return re.sub(r"(?<=#include include/prior_)\w+", prior, source)


def with_family(source: str, family: str) -> str:
    """The same for the include/family_*.stan."""
    return re.sub(r"(?<=#include include/family_)\w+", family, source)


def with_lines_in(source: str, block: str, lines: str) -> str:
    """The program with these lines at the end of a block, such as "data"."""
    # An included function's last brace starts a line too, so a block ends only where the next begins.
    ending = rf"(^{block} \{{$.*?)^\}}\n(?=(?:transformed )?(?:data|parameters) \{{$)"
    found = re.search(ending, source, re.MULTILINE | re.DOTALL)
    assert found, f"The program has no {block} block."
    return f"{source[: found.end(1)]}\n{lines}\n{source[found.end(1) :]}"


def with_includes(source: str) -> str:
    """One self-contained text, which can be hashed for a cache and sent to another machine."""
    return _INCLUDE.sub(lambda match: with_includes(stan_source(match[1].removesuffix(".stan"))), source)
