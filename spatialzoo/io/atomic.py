"""Write a file or a folder completely, or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spatialzoo.base.errors import InputError

SCRATCH_PREFIX = ".partial-"
# A whole new result, while its files replace an old one's. Readers prefer it.
INCOMING = ".incoming"


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    # Not mkdtemp: what is made in it would inherit permissions for the owner alone.
    scratch = folder / f"{SCRATCH_PREFIX}{uuid.uuid4().hex[:12]}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_writable(path: Path, is_folder: bool = False) -> None:
    """By trying, since permissions do not tell of a read-only disk or a name that is too long."""
    try:
        missing = [folder for folder in [path, *path.absolute().parents] if not folder.exists()]
        start = path if is_folder or path in missing else path.parent
        existing = next(folder for folder in [start, *start.absolute().parents] if folder.exists())
        with _scratch_in(existing) as scratch:
            for name in {part.name for part in missing} - {"", ".."}:
                (scratch / name).touch()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be written: {getattr(error, 'strerror', None) or error}.") from error


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yields a path to write to. It takes the place of `path` when the block ends well.

    Files written beside it, such as a Shapefile's, move with it and before it.
    """
    with _scratch_in(path.parent) as scratch:
        yield scratch / path.name
        for file in sorted(scratch.iterdir(), key=lambda file: file.name == path.name):
            _flush(file)
            file.replace(path.with_name(file.name))


@contextmanager
def atomic_folder(path: Path, seal: str) -> Iterator[Path]:
    """Yields a folder to fill. At any moment, `path` or its `INCOMING` holds one whole result.

    The file `seal` marks a result as whole. Other files already in `path` stay as they are.
    """
    with _scratch_in(path if path.is_dir() else path.parent) as scratch:
        draft = scratch / "draft"
        draft.mkdir()
        yield draft
        for file in draft.rglob("*"):
            if file.is_file():
                _flush(file)
        if not path.exists():
            draft.rename(path)
            return
        _settle(path, seal, scratch)  # Whatever an earlier stop left half done.
        draft.rename(path / INCOMING)
        _settle(path, seal, scratch)


def _settle(path: Path, seal: str, scratch: Path) -> None:
    if (incoming := path / INCOMING).is_dir():
        for item in sorted(incoming.iterdir(), key=lambda item: item.name == seal):
            put_copy(item, path / item.name)
        incoming.rename(scratch / uuid.uuid4().hex)


def put_copy(source: Path, path: Path) -> None:
    """A file is replaced in one step; a folder file by file."""
    if source.is_dir():
        path.mkdir(exist_ok=True)
        for item in source.iterdir():
            put_copy(item, path / item.name)
    else:
        with atomic_file(path) as draft:
            shutil.copyfile(source, draft)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8")
