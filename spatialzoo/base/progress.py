"""Progress bars and messages, on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
LONGEST_SILENCE = 4.0  # Seconds.
_stages: list["_Stage"] = []
_last_line = [0.0]


@contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """Every command and fit runs within this. Unless it is quiet, no step stays silent for long."""
    token = _quiet.set(quiet or _quiet.get())
    try:
        with nullcontext() if _quiet.get() else _current_stage("Still working"):
            yield
    finally:
        _quiet.reset(token)


def printable(text: str) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def warn(message: str) -> None:
    """Shown even in a quiet run."""
    _last_line[0] = time.monotonic()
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
    if _quiet.get() or not description:
        yield lambda share: None
        return
    if not console.is_terminal:
        say(f"{description} ...")
        with _current_stage(description) as stage:
            yield stage.update
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, redirect_stdout=False) as bar, _current_stage(None):
        task = bar.add_task(description, total=None)
        yield lambda share: bar.update(task, completed=share, total=1.0)


def working(description: str, light: bool = False) -> AbstractContextManager[Callable[[float], None]]:
    """For a step that cannot tell how far it has got."""
    return progress_bar("" if light else description)


@dataclass(eq=False)
class _Stage:
    """With no description, it has a live bar, which needs no lines beside it."""

    description: str | None
    started: float = field(default_factory=time.monotonic)
    share: float = 0.0

    def update(self, share: float) -> None:
        self.share = share

    def __str__(self) -> str:
        done = f"{self.share:.0%}, " if self.share else ""
        return f"{self.description}: {done}{time.monotonic() - self.started:.0f} s"


@contextmanager
def _current_stage(description: str | None) -> Iterator[_Stage]:
    """The outermost stage keeps a thread that breaks any long silence."""
    stage, ended = _Stage(description), threading.Event()
    if not _stages:
        _last_line[0] = time.monotonic()
        threading.Thread(target=_break_silences, args=(ended,), daemon=True).start()
    _stages.append(stage)
    try:
        yield stage
    finally:
        _stages.remove(stage)
        ended.set()


def _break_silences(ended: threading.Event) -> None:
    while not ended.wait(LONGEST_SILENCE / 8):
        for stage in _stages[-1:]:
            if stage.description and time.monotonic() - _last_line[0] > LONGEST_SILENCE:
                warn(str(stage))


def tracked(items: Collection[Item], description: str) -> Iterator[Item]:
    with progress_bar(description) as show:
        for done, item in enumerate(items):
            show(done / len(items))
            yield item
