"""The text of the Stan programs."""

import re

from spatialzoo.base.resources import shipped

_INCLUDE = re.compile(r"^[ \t]*#include\s+(\S+)[ \t]*$", re.MULTILINE)


def stan_source(name: str) -> str:
    """The program `name`.stan, as it is written."""
    return (shipped("stan") / f"{name}.stan").read_text(encoding="utf-8")


def with_includes(source: str) -> str:
    """One self-contained text, which can be hashed for a cache and sent to another machine."""
    return _INCLUDE.sub(lambda match: with_includes(stan_source(match[1].removesuffix(".stan"))), source)
