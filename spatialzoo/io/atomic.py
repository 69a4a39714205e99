"""Write a file or a folder completely, or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SCRATCH_PREFIX = ".partial-"


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=path.parent))
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yields a path to write to. It takes the place of `path` when the block ends well.

    Files written beside it, such as a Shapefile's, move with it and before it.
    """
    with _scratch_beside(path) as scratch:
        yield scratch / path.name
        for file in sorted(scratch.iterdir(), key=lambda file: file.name == path.name):
            _flush(file)
            file.replace(path.with_name(file.name))


@contextmanager
def atomic_folder(path: Path, seal: str) -> Iterator[Path]:
    """Yields a folder to fill. The file `seal` marks the result as whole, so it arrives last.

    Other files already in `path` stay as they are.
    """
    with _scratch_beside(path) as scratch:
        draft = scratch / "draft"
        draft.mkdir()
        yield draft
        for file in draft.rglob("*"):
            if file.is_file():
                _flush(file)
        if not path.exists():
            draft.rename(path)
            return
        (path / seal).unlink(missing_ok=True)
        for item in sorted(draft.iterdir(), key=lambda item: item.name == seal):
            if (path / item.name).is_dir():
                shutil.rmtree(path / item.name)
            shutil.move(item, path / item.name)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8")
