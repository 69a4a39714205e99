"""Progress bars and messages, on standard error."""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


@contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    token = _quiet.set(quiet or _quiet.get())
    try:
        yield
    finally:
        _quiet.reset(token)


def printable(text: str) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def warn(message: str) -> None:
    """Shown even in a quiet run."""
    print(printable(message), file=sys.stderr, flush=True)


def say(message: str) -> None:
    if not _quiet.get():
        warn(message)


def tell(notes: Iterable[str], findings: Collection[str] = ()) -> None:
    """Findings, and counts of rows that were left out or left empty, are shown even in a quiet run."""
    for note in notes:
        if note in findings:
            warn(f"Warning: {note}")
        else:
            (warn if " left " in note else say)(note)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share of the work that is done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, force_jupyter=False)
    if _quiet.get() or not description or not console.is_terminal:
        if description:
            say(f"{description} ...")
        yield lambda share: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def tracked(items: Sequence[Item], description: str) -> Iterator[Item]:
    with progress_bar(description) as show:
        for done, item in enumerate(items):
            show(done / len(items))
            yield item
